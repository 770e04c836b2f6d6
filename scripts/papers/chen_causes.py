"""The disagreements with Chen's tables."""

from itertools import product

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, softmax

from hapscan.base.arrays import Floats, Ints
from papers import chen
from papers.causes import Cause, Evidence, markdown_table

_X, _IS_HOMOZYGOUS = chen.STATES[:, 0], 1 * (chen.COPIES == 2)
_RECESSIVE = _IS_HOMOZYGOUS[None]
_OTHERS = [name for name in chen.HAPLOTYPES.names[1:] if name != chen.CAUSAL]
_DOMINANT = np.sign([chen.HAPLOTYPES.copies(chen.STATES[:, 1:], name) for name in [chen.CAUSAL, *_OTHERS]])


def _given_status(joint: Floats, at_risk: Ints) -> Floats:
    """P(X, H) in the controls and in the cases."""
    risk = expit(-3 + chen.EFFECT * (at_risk + _X + at_risk * _X))
    both = joint * np.array([1 - risk, risk])
    return both / both.sum(axis=1, keepdims=True)


def model_based_bias(joint: Floats, terms: Ints) -> float:
    """That of the first term in an infinite study: the expected log-likelihood's peak, without hapscan."""
    seen = np.column_stack([_X, chen.HAPLOTYPES.genotypes(chen.STATES[:, 1:])])
    kind = np.unique(seen, axis=0, return_inverse=True)[1]
    same, design = np.eye(kind.max() + 1)[kind], np.vstack([terms, terms * _X, _X])
    observed = _given_status(joint, terms[0]) @ same

    def loss(p: Floats) -> float:
        controls = np.r_[0, p[-6:]][chen.STATES[:, 1:]].sum(axis=1) + p[-7] * _X
        return -np.sum(observed * np.log(softmax([controls, controls + p[:-7] @ design], axis=1) @ same))

    return minimize(loss, np.zeros(len(design) + 7), jac="3-point", tol=1e-9).x[0] - chen.EFFECT


def model_free_variance(joint: Floats, n: int) -> float:
    """That of the recessive H:X by Woolf's formula. Homozygotes have no ambiguous phase."""
    shares = _given_status(joint, _IS_HOMOZYGOUS) @ np.eye(4)[2 * _X + _IS_HOMOZYGOUS]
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


CAUSES = [
    Cause("A bias out of line with its neighbours", "Table 3/f=0 γ=0 n=300/independent/H/bias", _chance),
    Cause("Another population than the one described", r"Table 3/f=\S+ γ=-0.4 .*", _other_population),
    Cause(
        "The same in the dominant model",
        r"Table 2/.* γ=-0.4 .*/(independent|inbreeding)/H/.*",
        _more_carriers,
    ),
]
