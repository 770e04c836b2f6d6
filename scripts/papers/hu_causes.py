"""The disagreements with Hu's tables."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from scipy.optimize import brentq

from papers import hu
from papers.causes import Cause, Evidence, markdown_table

_STEPS = 200


def least_standard_error(interaction: float, tau: float) -> float:
    """The information bound for β3, with the frequencies, ζ and the hazard's shape all known."""
    pairs = np.array(list(product(range(len(hu.HAPLOTYPES.names)), repeat=2)))
    calls = hu.HAPLOTYPES.genotypes(pairs)
    tags = np.unique(np.delete(calls, hu.UNTYPED, axis=1), axis=0, return_inverse=True)[1]
    same_tags, copies = np.eye(tags.max() + 1)[tags], calls[:, hu.UNTYPED]
    time = ((np.arange(_STEPS) + 0.5) * tau / _STEPS)[:, None]
    information = np.zeros((4, 4))
    for x, event in product((0, 1), repeat=2):
        share = hu.HAPLOTYPES.frequency[pairs].prod(axis=1) * np.abs(1 - x - hu.chance_of_exposure(pairs))
        hazard = time**2 * hu.hazard_ratio(pairs, x, interaction)
        density = np.exp(-hazard) * (2 * hazard / time * (1 - time / tau) if event else 1 / tau)
        mass = density * share * tau / _STEPS
        design = np.array([copies**0, copies, x * copies**0, x * copies])
        slopes = (design[:, None] * mass * (event - hazard) @ same_tags).reshape(4, -1)
        information += slopes / (mass @ same_tags).ravel() @ slopes.T
    return float(np.sqrt(np.linalg.inv(hu.COHORT * information)[3, 3]))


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
        "τ that yields them on average. The bound is the least standard error that such a study allows, by "
        f"numerical integration, with the frequencies, ζ and the hazard's shape known. In {below} of "
        f"{len(rows)} rows the printed figure is below it, so those studies had more cases. The τ at which "
        "the bound equals the printed figure hardly changes with β3: the paper seems to have kept one τ for "
        "each size, which gives more cases as β3 grows. SD and power follow the standard error.\n\n"
    ) + markdown_table(["Cases", "β3", "Printed mean SE", "Bound", "Ours", "Our τ", "Implied τ"], rows)


def _against_typed(evidence: Evidence) -> str:
    rows = []
    for experiment in hu.experiments():
        for cell in evidence.select(f"Table 4/{experiment.setting}/.*/bias"):
            if experiment.table == "Table 4" and not cell.agrees:
                simulate = partial(experiment.simulate, is_typed=True)
                (typed,) = evidence.measure(
                    replace(experiment, simulate=simulate, variant=" typed"), [cell.printed]
                )
                figures = cell.value, typed.value, cell.value - typed.value
                rows.append([experiment.setting, cell.printed.text, *(f"{own:.3f}" for own in figures)])
    return (
        "Fitted with the SNP's own calls, the same studies show over half of this bias, so that part is "
        "chance or the Cox model's own. The rest belongs to the untyped fit, and is 1 to 2% of β3. We have "
        "not found whether it comes from the small panel or from fitting ζ for the allele alone.\n\n"
    ) + markdown_table(["Setting", "Printed", "Ours", "With the SNP typed", "The rest"], rows)


CAUSES = [
    Cause("More cases than the row's label", "Table 4/.*/(sd|mean se|power)", _case_counts),
    Cause(
        "Chance, and a small bias of the untyped fit",
        "Table 4/β3=0.5 cases=(500|1000)/.*/bias",
        _against_typed,
    ),
]
