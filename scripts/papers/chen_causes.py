"""The disagreements with Chen's tables."""

from functools import cache
from itertools import product

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from hapscan.base.arrays import Floats, Ints
from papers import chen
from papers.causes import CHANCE, Cause, Evidence, Prediction, from_printed, from_reference, markdown_table
from papers.chen_reference import STUDIES, given_status, recessive_errors
from papers.figures import Cell, printed_value

_X, _IS_HOMOZYGOUS = chen.STATES[:, 0], 1 * (chen.COPIES == 2)
_IS_PAIR = chen.STATES[:, 1] == chen.STATES[:, 2]
_RECESSIVE = _IS_HOMOZYGOUS[None]
_OTHERS = [name for name in chen.HAPLOTYPES.names[1:] if name != chen.CAUSAL]
_DOMINANT = np.sign([chen.HAPLOTYPES.copies(chen.STATES[:, 1:], name) for name in [chen.CAUSAL, *_OTHERS]])


def model_based_bias(joint: Floats, terms: Ints, is_inbred: bool = False) -> float:
    """That of the first term in an infinite study: the expected log-likelihood's peak, without hapscan."""
    seen = np.column_stack([_X, chen.HAPLOTYPES.genotypes(chen.STATES[:, 1:])])
    kind = np.unique(seen, axis=0, return_inverse=True)[1]
    same, design = np.eye(kind.max() + 1)[kind], np.vstack([terms, terms * _X, _X])
    observed = given_status(joint, terms[0]) @ same

    def loss(p: Floats) -> float:
        first, second = softmax(np.r_[0, p[-6:]])[chen.STATES[:, 1:].T]
        fixation = is_inbred * p[-8] / 100  # In percent, so that no step leaves a frequency negative.
        controls = np.log(first * ((1 - fixation) * second + fixation * _IS_PAIR)) + p[-7] * _X
        return -np.sum(observed * np.log(softmax([controls, controls + p[:-8] @ design], axis=1) @ same))

    return minimize(loss, np.zeros(len(design) + 8), jac="3-point", tol=1e-9).x[0] - chen.EFFECT


def model_free_variance(joint: Floats, n: int) -> float:
    """That of the recessive H:X by Woolf's formula. Homozygotes have no ambiguous phase."""
    shares = given_status(joint, _IS_HOMOZYGOUS) @ np.eye(4)[2 * _X + _IS_HOMOZYGOUS]
    return float(np.sum(1 / (n * shares)))


def _other_population(evidence: Evidence) -> str:
    rows = []
    for gamma, fixation in product((0, -0.4), (0, 0.05)):
        row, joint = [str(fixation), str(gamma)], chen.joint_distribution(fixation, gamma)
        for label, exact in (
            ("independent/H/bias", model_based_bias(joint, _RECESSIVE)),
            ("model-free/H:X/mse", model_free_variance(joint, 1000)),
        ):
            cell = evidence.one(f"Table 3/f={fixation} γ={gamma} n=1000/{label}")
            row += [cell.printed.text, f"{cell.value:.2f}", f"{exact:.2f}"]
        rows.append(row)
    return (
        "The blocks of Table 3 with γ = −0.4 cannot come from (11) and (12). Two of their figures have "
        "large-sample values that need no simulation and no hapscan: the bias of `independent` for H, from "
        "the expected log-likelihood, and the variance of `model-free` for H:X, from Woolf's formula. At n "
        "= 1,000 ours are near both in every block, and the printed ones only where γ = 0. The other "
        "estimators are built from these two, and differ with them.\n\n"
    ) + markdown_table(["f", "γ", "Bias: printed", "Ours", "Limit", "MSE: printed", "Ours", "Woolf"], rows)


def _more_carriers(evidence: Evidence) -> str:
    rows = []
    for gamma, fixation in product((0, -0.4), (0, 0.05)):
        cell = evidence.one(f"Table 2/f={fixation} γ={gamma} n=600/independent/H/bias")
        limit = model_based_bias(chen.joint_distribution(fixation, gamma), _DOMINANT)
        rows.append(
            [fixation, gamma, cell.printed.text, f"{cell.value:z.3f} ± {cell.error:.3f}", f"{limit:z.3f}"]
        )
    return (
        "The same calculation for the dominant model, at n = 600. Where γ = −0.4 the printed bias of the "
        "model-based estimators for H is about 0.03 above what (11) and (12) give, and their MSE with it. "
        "Here and in Table 3 the gap has the sign that an excess of heterozygotes would give it.\n\n"
    ) + markdown_table(["f", "γ", "Bias of `independent`: printed", "Ours", "Limit"], rows)


def _chance(evidence: Evidence) -> str:
    rows = []
    for n, method in product((300, 600, 1000), ("independent", "inbreeding")):
        cell = evidence.one(f"Table 3/f=0 γ=0 n={n}/{method}/H/bias")
        rows.append([n, method, cell.printed.text, f"{cell.value:z.3f} ± {cell.error:.3f}"])
    limit = model_based_bias(chen.joint_distribution(0, 0), _RECESSIVE)
    return (
        "It is at the limit, and is probably chance. With f = 0 and γ = 0 these two estimators of H nearly "
        f"coincide, and their bias should shrink as 1/n toward {limit:.3f}. The printed figure for "
        "`independent` at n = 300 is the one that breaks both patterns.\n\n"
    ) + markdown_table(["n", "Method", "Printed bias", "Ours"], rows)


def _setting(cell: Cell) -> tuple[float, float, int]:
    """f, γ and n."""
    fixation, gamma, n = (own.partition("=")[2] for own in cell.printed.setting.split())
    return float(fixation), float(gamma), int(n)


def _printed_beside(cell: Cell, **changes: str) -> float:
    """The printed figure whose label is the cell's but for `changes`."""
    return printed_value(chen.PRINTED, cell.printed._replace(**changes).label)


def _as_neighbour(cell: Cell, evidence: Evidence) -> Prediction:
    return from_printed(cell, _printed_beside(cell, method="inbreeding"))


def _recessive_as_stated(cell: Cell, evidence: Evidence) -> Prediction:
    errors, is_mse = recessive_errors(*_setting(cell)), cell.printed.statistic == "mse"
    term, printed = ("H", "H:X").index(cell.printed.term), float(cell.printed.text)
    figures = {method: own[term] ** (2 if is_mse else 1) for method, own in errors.items()}
    if (own := figures.get(cell.printed.method)) is not None:
        return from_reference(own.mean(), own.std() / np.sqrt(len(own)))
    guides = [(figures[own].mean(), _printed_beside(cell, method=own)) for own in ("model-free", "eb")]
    moved = [printed * stated / theirs if is_mse else printed + stated - theirs for stated, theirs in guides]
    return from_printed(cell, *moved)


@cache
def _dominant_limit(fixation: float, gamma: float, method: str) -> float:
    return model_based_bias(chen.joint_distribution(fixation, gamma), _DOMINANT, method == "inbreeding")


def _dominant_as_stated(cell: Cell, evidence: Evidence) -> Prediction:
    limit = _dominant_limit(*_setting(cell)[:2], cell.printed.method)
    if cell.printed.statistic == "bias":
        return from_reference(limit)
    variance = float(cell.printed.text) - _printed_beside(cell, statistic="bias") ** 2
    return from_printed(cell, variance + limit**2)


CAUSES = [
    Cause(
        "A bias out of line with its neighbours",
        "Table 3/f=0 γ=0 n=300/independent/H/bias",
        _chance,
        _as_neighbour,
        f"Ours should be the printed bias of `inbreeding`. Also z may not pass {CHANCE} either way, which "
        "chance does anywhere on this page in under 1 run in 20.",
        farthest=CHANCE,
    ),
    Cause(
        "Another population than the one described",
        r"Table 3/f=\S+ γ=-0.4 .*",
        _other_population,
        _recessive_as_stated,
        "The paper's population is not known, so the bound comes from the stated one. For `model-free`, "
        f"`independent`, `inbreeding` and `eb`, ours should be the figure of {STUDIES:,} studies of that "
        "population, fitted from their tables of counts without hapscan. The other three shrinkage "
        "estimators have no such reference. They should differ from their printed figures as the references "
        "of `model-free` and `eb` do from theirs, or in between: by a difference in bias, and a ratio in "
        "MSE.",
    ),
    Cause(
        "The same in the dominant model",
        r"Table 2/.* γ=-0.4 .*/(independent|inbreeding)/H/.*",
        _more_carriers,
        _dominant_as_stated,
        "Our bias should be the method's limit in the stated population. Our MSE should be the printed one, "
        "with the square of that limit in place of the square of the printed bias.",
    ),
]
