"""The Bartlett correction of a window's likelihood ratios.

With many terms of a few dozen carriers, and more so where their phase is uncertain, a likelihood ratio is a
few percent above its degrees of freedom on average. The excess is Lawley's (1956, Biometrika 43:295) term of
order 1/n. Under the null the genotype is independent of the outcome and the covariates, so the term is a sum
of products: of a moment of the genotypes and one of the hat matrix.

In a case-control study the model is the regression of the genotype on the outcome and the covariates. In the
other designs the outcome is random too, and a subject's Hessian has three parts: from the unknown phases,
the genotypes' distribution and the outcome's. Both kinds of moments are arrays [4, part, part].
"""

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine.genetics.patterns import ALONE
from hapscan.engine.genetics.unit import Unit
from hapscan.engine.inference.estimator import SharedFits
from hapscan.engine.model.null import NullModel

# No cell of a table adds more than this to a likelihood ratio, on average and per degree of freedom. The
# expansion gives more only where it fails, as for a term with a single carrier.
_MOST = 1.16
_MOST_CELLS = 10**7  # Of patterns by groups by groups. More would take gigabytes.


def _is_correctable(unit: Unit, null: NullModel) -> bool:
    """Not a SNP, whose tests hold their level as they are, nor a model that the expansion is not for."""
    if not unit.is_window or null.design.settings.mode not in ("additive", "dominant"):
        return False
    cells = unit.diplotypes.patterns * (unit.diplotypes.terms + 1) ** 2
    return null.sample.subject is None and cells <= _MOST_CELLS


def _products(rows: list[Floats]) -> Floats:
    return np.array([[np.vdot(left, right) for right in rows] for left in rows])


def hat_moments(parts: list[Floats], count: Floats) -> Floats:
    """With one part: Σ Z_ii² twice, Σ Z_il³ and Σ Z_ii Z_il Z_ll, over subjects.

    Each part is [column, profile]. The first gives the score, and any others give the information.
    """
    values, vectors = np.linalg.eigh(sum((part * count) @ part.T for part in parts[1:] or parts))
    is_spanned = values > 1e-10 * values[-1]
    bases = [(vectors[:, is_spanned] / np.sqrt(values[is_spanned])).T @ part for part in parts]
    leverages, weighted = np.array([np.sum(basis**2, axis=0) for basis in bases]), bases[0] * count
    squares = [[count @ np.sum(left * right, axis=0) ** 2 for right in bases] for left in bases]
    cubes = sum(_products([(basis * row) @ basis.T for basis in bases]) for row in weighted)
    drifts = _products([weighted @ leverage for leverage in leverages])
    return np.array([squares, (leverages * count) @ leverages.T, cubes, drifts])


def _has_random_outcome(null: NullModel) -> bool:
    """Whether the expansion is that of a random sample with one outcome and no gaps."""
    sample = null.sample
    return not (null.design.is_retrospective or sample.ungenotyped or sample.supports or sample.traits)


def _design_moments(null: NullModel, assumption: str) -> dict[str, Floats]:
    """The `hat_moments` of what the genotype may depend on, in each model."""
    regression, merged = null.regression, null.sample.merged
    tilting = np.vstack([regression.modifiers[:1], null.joint(assumption).odds_ratio.values])
    if not _has_random_outcome(null):
        columns, signal = null.expected(tilting).T, null.genetic_scores().T
        if null.design.is_retrospective:
            signal = null.expected(regression.modifiers * merged.outcome).T
        return {
            model: hat_moments(
                [np.vstack([columns, signal[: regression.modifiers_in(model)]])], np.ones(signal.shape[1])
            )
            for model in regression.models
        }
    (residual, weight), moments = null.residuals, {}
    factors = [(tilting, residual), (tilting, 0 * weight), (0 * tilting, np.sqrt(weight))]
    for model in regression.models:
        modifiers = regression.modifiers[: regression.modifiers_in(model)]
        moments[model] = hat_moments(
            [np.vstack([top, modifiers * row]) for top, row in factors], merged.subjects
        )
    return moments


def genotype_moments(unit: Unit, random_outcome: bool) -> Floats | None:
    """What multiplies each of the `hat_moments`, from the score and the Hessian of one subject's genotype.

    None if the genotypes cannot tell the terms apart.
    """
    listed, group = unit.diplotypes.pairs, unit.diplotypes.group
    patterns, groups = len(listed.start) - 1, unit.diplotypes.terms + 1
    first, second = group[listed.first], group[np.where(listed.second == ALONE, listed.first, listed.second)]
    cell = (listed.pattern * groups + first) * groups + second
    pairs = np.bincount(cell, unit.phasing.posterior, patterns * groups**2).reshape(patterns, groups, groups)
    share = np.bincount(unit.pattern, minlength=patterns) / len(unit.pattern)
    hessian = pairs + pairs.transpose(0, 2, 1)
    copies = (hessian.reshape(-1, groups) @ np.ones(groups)).reshape(patterns, groups)
    hessian.reshape(patterns, -1)[:, :: groups + 1] += copies
    hessian -= np.einsum("pg,ph->pgh", copies, copies, out=pairs)

    tested = [1 + term for term in range(groups - 1) if term not in unit.omitted]
    centred, terms = (copies - share @ copies)[:, tested], len(tested)
    whitening = np.zeros((groups, terms))
    try:
        whitening[tested] = np.linalg.inv(np.linalg.cholesky((centred.T * share) @ centred)).T
    except np.linalg.LinAlgError:
        return None
    score = centred @ whitening[tested]
    phases = (hessian.reshape(-1, groups) @ (whitening @ whitening.T)).reshape(patterns, groups, groups)
    variance = np.tensordot(share, phases, 1) + (copies.T * share) @ score @ whitening.T
    if random_outcome:
        known = (copies - share @ copies)[:, :, None] * (score @ whitening.T)[:, None, :]
        parts = [phases, np.broadcast_to(-variance, phases.shape), -phases - known]
    else:
        parts = [np.subtract(phases, variance, out=phases)]
    traces = np.array([np.einsum("pgg->p", part) for part in parts])
    traces[0] += np.einsum("pa,pa->p", score, score)

    def paired(stacks: list[Floats], weight: Floats) -> Floats:
        return np.array([[weight @ np.einsum("pgh,phg->p", a, b) for b in stacks] for a in stacks])

    weighted = score.T * share
    slopes = [(weighted @ part.reshape(patterns, -1)).reshape(terms, groups, groups) for part in parts]
    drift = traces @ weighted.T
    squares, cubes = paired(parts, share) / 2, -paired(slopes, np.ones(terms)) / 2
    moments = np.array([squares, -(traces * share) @ traces.T / 4, cubes, drift @ drift.T / 4])
    skewness = weighted @ np.einsum("pa,pb->pab", score, score).reshape(patterns, -1)
    moments[2, 0, 0] += np.vdot(skewness, skewness) / 6
    return moments


def expected_excess(shared: SharedFits, unit: Unit, assumption: str) -> dict[str, float]:
    """For each model, how far twice its log-likelihood exceeds the usual on average, where that is known."""
    null, moments = shared.null, None
    if _is_correctable(unit, null):
        moments = shared.once(genotype_moments, unit, _has_random_outcome(null))
    if moments is None:
        return dict.fromkeys(null.regression.models, 0.0)
    of_design = shared.prepared(_design_moments, null, assumption)
    return {model: float(np.vdot(moments, of_design[model])) for model in of_design}


def correction(excess: float, df: int) -> float:
    """What a likelihood ratio with that expected excess is divided by. It never makes a p-value smaller."""
    first = max(excess / df, 0.0)
    # A cell that expects m adds 1/(6m) + 1/(6m²), which gives the term of order 1/n².
    return min(1 + first + 6 * first**2, _MOST)
