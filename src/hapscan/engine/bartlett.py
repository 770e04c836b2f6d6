"""The Bartlett correction of a window's likelihood ratios.

With many terms of a few dozen carriers, and more so where their phase is uncertain, a likelihood ratio is a
few percent above its degrees of freedom on average. The excess is Lawley's (1956, Biometrika 43:295) term of
order 1/n, for the regression of the genotype on the outcome and the covariates. As the two are independent
under the null, it is a sum of three products: of a moment of the genotypes and one of the hat matrix.
"""

import numpy as np

from hapscan.arrays import Floats
from hapscan.engine.sample import Sample
from hapscan.engine.unit import Structure, Unit, pair_chances

# No cell of a table adds more than this to a likelihood ratio, on average and per degree of freedom. The
# expansion gives more only where it fails, as for a term with a single carrier.
_MOST = 1.16
_MOST_CELLS = 10**7  # Of patterns by groups by groups. More would take gigabytes.


def is_correctable(structure: Structure, sample: Sample) -> bool:
    """Not a SNP, whose tests hold their level as they are, nor a model that the expansion is not for."""
    is_window = len(structure.bits) > 2 and structure.panel is None
    is_covered = sample.model.mode in ("additive", "dominant") and sample.data.subject is None
    return (
        is_window and is_covered and len(structure.patterns.seen) * (structure.terms + 1) ** 2 <= _MOST_CELLS
    )


def hat_moments(columns: Floats, count: Floats) -> Floats:
    """Σ Z_ii², Σ Z_il³ and Σ Z_ii Z_il Z_ll over subjects. `columns` is [column, profile]."""
    values, vectors = np.linalg.eigh((columns * count) @ columns.T)
    is_spanned = values > 1e-10 * values[-1]
    basis = (vectors[:, is_spanned] / np.sqrt(values[is_spanned])).T @ columns
    leverage = np.sum(basis**2, axis=0)
    cubes = sum(np.sum(((basis * (count * row)) @ basis.T) ** 2) for row in basis)
    return np.array([count @ leverage**2, cubes, np.sum((basis @ (count * leverage)) ** 2)])


def genotype_moments(unit: Unit) -> Floats:
    """What multiplies each of the `hat_moments`, from the score and the Hessian of one subject's genotype."""
    (first, second, chance), structure = pair_chances(unit), unit.structure
    patterns, groups = len(structure.pairs.start) - 1, structure.terms + 1
    cell = (structure.pair_pattern * groups + first) * groups + second
    pairs = np.bincount(cell, chance, patterns * groups**2).reshape(patterns, groups, groups)
    share = np.bincount(unit.pattern, minlength=patterns) / len(unit.pattern)
    hessian = pairs + pairs.transpose(0, 2, 1)
    copies = (hessian.reshape(-1, groups) @ np.ones(groups)).reshape(patterns, groups)
    hessian.reshape(patterns, -1)[:, :: groups + 1] += copies
    hessian -= np.einsum("pg,ph->pgh", copies, copies, out=pairs)

    tested = [1 + term for term in range(groups - 1) if term not in unit.structure.omitted]
    centred, terms = (copies - share @ copies)[:, tested], len(tested)
    whitening = np.zeros((groups, terms))
    whitening[tested] = np.linalg.inv(np.linalg.cholesky((centred.T * share) @ centred)).T
    score = centred @ whitening[tested]
    curvature = (hessian.reshape(-1, groups) @ (whitening @ whitening.T)).reshape(patterns, -1)
    curvature -= share @ curvature

    def squared(matrices: Floats) -> Floats:
        square = matrices.reshape(-1, groups, groups)
        return np.einsum("pgh,phg->p", square, square)

    weighted = score.T * share
    trace = np.einsum("pa,pa->p", score, score) + curvature[:, :: groups + 1].sum(axis=1)
    skewness, drift = weighted @ np.einsum("pa,pb->pab", score, score).reshape(patterns, -1), weighted @ trace
    kurtosis = share @ trace**2 - terms * (terms + 2)
    return np.array(
        [
            share @ squared(curvature) / 2 - kurtosis / 4,
            np.vdot(skewness, skewness) / 6 - squared(weighted @ curvature).sum() / 2,
            drift @ drift / 4,
        ]
    )


def correction(excess: float, df: int) -> float:
    """What a likelihood ratio with that expected excess is divided by. It never makes a p-value smaller."""
    return min(max(1 + excess / df, 1.0), _MOST)
