"""The disagreements with Hu's tables."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import product

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import expit, ndtr, ndtri

from hapscan.base.arrays import Floats
from papers import hu
from papers.causes import Cause, Evidence, Prediction, from_printed, markdown_table
from papers.figures import Cell, printed_value

_STEPS = 200
_APPROXIMATELY = 0.05  # How far the paper's "approximately" is taken to stretch a number of cases.
_PAIRS = np.array(list(product(range(len(hu.HAPLOTYPES.names)), repeat=2)))
_CALLS = hu.HAPLOTYPES.genotypes(_PAIRS)
_TAGS = np.unique(np.delete(_CALLS, hu.UNTYPED, axis=1), axis=0, return_inverse=True)[1]
_SAME_TAGS, _COPIES = np.eye(_TAGS.max() + 1)[_TAGS], _CALLS[:, hu.UNTYPED]


def _outcomes(beta: Floats, exposed: Floats, tau: float) -> Iterator[tuple[Floats, Floats]]:
    """By exposure and status: the chance of each time and diplotype, and its logarithm's slopes in `beta`.

    `beta` has the hazard's log scale first. `exposed` is each diplotype's chance of exposure.
    """
    time = ((np.arange(_STEPS) + 0.5) * tau / _STEPS)[:, None]
    for x, event in product((0, 1), repeat=2):
        share = hu.HAPLOTYPES.frequency[_PAIRS].prod(axis=1) * np.abs(1 - x - exposed)
        design = np.array([_COPIES**0, _COPIES, x * _COPIES**0, x * _COPIES])
        hazard = time**2 * np.exp(beta @ design)
        density = np.exp(-hazard) * (2 * hazard / time * (1 - time / tau) if event else 1 / tau)
        yield density * share * tau / _STEPS, design[:, None] * (event - hazard)


def _truth(interaction: float, tau: float) -> list[tuple[Floats, Floats]]:
    return list(_outcomes(np.r_[0, hu.COHORT_EFFECTS, interaction], hu.chance_of_exposure(_PAIRS), tau))


@cache
def least_standard_error(interaction: float, tau: float) -> float:
    """The information bound for β3, with the frequencies, ζ and the hazard's shape all known."""
    information = np.zeros((4, 4))
    for mass, scores in _truth(interaction, tau):
        slopes = (scores * mass @ _SAME_TAGS).reshape(4, -1)
        information += slopes / (mass @ _SAME_TAGS).ravel() @ slopes.T
    return float(np.sqrt(np.linalg.inv(hu.COHORT * information)[3, 3]))


@cache
def bias_of_one_tilt(interaction: float, tau: float) -> float:
    """The large-sample bias of β3 if the exposure is taken to depend on the untyped allele alone."""
    observed = [mass @ _SAME_TAGS for mass, _ in _truth(interaction, tau)]

    def loss(theta: Floats) -> float:
        fitted = _outcomes(theta[:4], expit(theta[4] + theta[5] * _COPIES), tau)
        logarithms = [np.log(mass @ _SAME_TAGS) for mass, _ in fitted]
        return -float(np.vdot(observed, logarithms))

    start = np.r_[0, hu.COHORT_EFFECTS, interaction, -1, 0]
    return float(minimize(loss, start, jac="3-point", tol=1e-8).x[3] - interaction)


def _implied_follow_up(interaction: float, se: float) -> float:
    return brentq(lambda tau: least_standard_error(interaction, tau) - se, 0.1, 2, xtol=1e-4)


def _case_counts(evidence: Evidence) -> str:
    rows, below = [], 0
    for cases, effect in product((250, 500, 1000), sorted(hu.EFFECTS)):
        cell, tau = (
            evidence.one(f"Table 4/β3={effect} cases={cases}/dependent/β3/mean se"),
            hu.follow_up(effect, cases),
        )
        printed, bound = float(cell.printed.text), least_standard_error(effect, tau)
        below += printed + 0.0005 < bound
        figures = printed, bound, cell.value, tau, _implied_follow_up(effect, printed)
        rows.append([cases, effect, *(f"{own:.3f}" for own in figures)])
    return (
        'The paper gives no τ, only that it yields "approximately" these numbers of cases. We solve for the '
        "τ that yields them on average. The information bound is the least standard error that such a study "
        "allows, by numerical integration, with the frequencies, ζ and the hazard's shape known. In "
        f"{below} of {len(rows)} rows the printed figure is below it, so those studies had more cases. The τ "
        "at which it equals the printed figure hardly changes with β3: the paper seems to have kept one τ "
        "for each size, which gives more cases as β3 grows. SD and power follow the standard error.\n\n"
    ) + markdown_table(
        ["Cases", "β3", "Printed mean SE", "Information bound", "Ours", "Our τ", "Implied τ"], rows
    )


def _setting(cell: Cell) -> tuple[float, int]:
    """β3 and the number of cases."""
    effect, cases = (own.partition("=")[2] for own in cell.printed.setting.split())
    return float(effect), int(cases)


def _power(effect: float, se: float) -> float:
    return float(ndtr(effect / se - ndtri(0.995)) + ndtr(-effect / se - ndtri(0.995)))


def _with_fewer_cases(cell: Cell, evidence: Evidence) -> Prediction:
    (effect, cases), printed = _setting(cell), float(cell.printed.text)
    ours = least_standard_error(effect, hu.follow_up(effect, cases))
    taus = [hu.follow_up(min(hu.EFFECTS), cases * more) for more in (1, 1 + _APPROXIMATELY)]
    ratios = [ours / least_standard_error(effect, tau) for tau in taus]
    if cell.printed.statistic != "power":
        return from_printed(cell, *(printed * ratio for ratio in ratios))
    se = printed_value(hu.PRINTED, cell.printed._replace(statistic="mean se").label)
    return from_printed(cell, *(printed + _power(effect, se * own) - _power(effect, se) for own in ratios))


def _with_one_tilt(cell: Cell, evidence: Evidence) -> Prediction:
    effect, cases = _setting(cell)
    limit = bias_of_one_tilt(effect, hu.follow_up(effect, cases))
    return from_printed(cell, float(cell.printed.text) + limit)


def _against_typed(evidence: Evidence) -> str:
    rows, experiments = [], {own.setting: own for own in hu.experiments() if own.table == "Table 4"}
    for effect, cases in product(hu.EFFECTS, (250, 500, 1000)):
        experiment = experiments[f"β3={effect} cases={cases}"]
        if not (cell := evidence.one(f"Table 4/{experiment.setting}/dependent/β3/bias")).agrees:
            simulate = partial(experiment.simulate, is_typed=True)
            (typed,) = evidence.measure(
                replace(experiment, simulate=simulate, variant=" typed"), [cell.printed]
            )
            limit = bias_of_one_tilt(effect, hu.follow_up(effect, cases))
            figures = cell.value, typed.value, cell.value - typed.value, limit
            rows.append([experiment.setting, cell.printed.text, *(f"{own:.3f}" for own in figures)])
    return (
        "Fitted with the SNP's own calls, the same studies show over half of this bias, so that part is "
        "chance or the Cox model's own. The rest is the price of one ζ for the untyped allele, where the "
        "exposure depends on three haplotypes. The last column is the bias that this leaves in an endless "
        "cohort with known frequencies, by numerical integration without hapscan. The paper does not say "
        "which ζ it fitted.\n\n"
    ) + markdown_table(["Setting", "Printed", "Ours", "With the SNP typed", "The rest", "Its limit"], rows)


CAUSES = [
    Cause(
        "More cases than the row's label",
        "Table 4/.*/(sd|mean se|power)",
        _case_counts,
        _with_fewer_cases,
        "The paper's τ for each size is taken to yield the stated cases, or up to "
        f"{_APPROXIMATELY:.0%} more, at β3 = −0.5, where they are fewest. That margin is our reading of "
        '"approximately". Our SD and mean SE should be the printed ones times the ratio of the information '
        "bounds at our τ and at the paper's. Our power should be lower by what that ratio costs a Wald test.",
    ),
    Cause(
        "Chance, and one ζ for three haplotypes",
        "Table 4/β3=0.5 cases=(500|1000)/.*/bias",
        _against_typed,
        _with_one_tilt,
        "Ours should exceed the printed bias by the limit in the last column.",
    ),
]
