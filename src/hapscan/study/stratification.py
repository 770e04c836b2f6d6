"""Covariates that are taken as independent of genotype, but go with it across the genome."""

import numpy as np

from hapscan.base.arrays import MISSING, Floats, Ints
from hapscan.base.wording import listed
from hapscan.config.analysis import Analysis
from hapscan.formats.store import blocks_of
from hapscan.study.genome import FEW_SNPS, Genome
from hapscan.study.snp_sample import SnpSample
from hapscan.study.subjects import Subjects

MAX_INFLATION = 1.2

_FEWEST_SNPS = 200
_MOST_SUBJECTS = 10_000
_STANDARD_ERRORS = 6
_MOST_NOISE = 0.2  # With more, the SNPs are a few loci and not a genome.
_NULL_COLUMNS = 64
_MEDIAN_CHI_SQUARE = 0.4549


def stratification_warnings(genome: Genome, subjects: Subjects, analysis: Analysis) -> list[str]:
    if analysis.correlated is None or analysis.design == "triads":
        return []
    sources = np.array(subjects.covariate_sources, dtype=str)
    is_tested = ~np.isin(sources, analysis.correlated + analysis.condition + subjects.computed_components)
    is_complete = ~np.isnan(np.column_stack([subjects.outcome, subjects.covariates])).any(axis=1)
    rows = np.flatnonzero((np.diff(subjects.subject, prepend=-1) > 0) & is_complete)  # First visits.
    if not (is_tested.any() and len(rows)):
        return []
    rows = rows[:: -(-len(rows) // _MOST_SUBJECTS)]
    samples, covariates = subjects.samples[subjects.subject[rows]], subjects.covariates[rows]
    # Among cases and controls together, any two risk factors go with each other.
    given = np.column_stack([subjects.outcome[rows], covariates[:, ~is_tested]])
    inflation = _clear_inflation(genome.common(FEW_SNPS), samples, covariates[:, is_tested], given)
    found: dict[str, float] = {}
    for column in np.argsort(-inflation, kind="stable")[: np.count_nonzero(inflation)]:
        found.setdefault(str(sources[is_tested][column]), inflation[column])
    return _worded(found, analysis)


def _clear_inflation(sample: SnpSample, samples: Ints, tested: Floats, given: Floats) -> Floats:
    """[column of `tested`]: the inflation of its tests of association with the SNPs, or 0 if that is slight.

    Columns of random signs show how far chance takes it, whatever the SNPs' linkage.
    """
    snps, count = sample.sound(samples), tested.shape[1]
    if len(snps) < _FEWEST_SNPS or sample.is_one_locus:
        return np.zeros(count)
    basis = np.linalg.qr(np.column_stack([np.ones(len(given)), given - given.mean(axis=0)]))[0]
    residuals = tested - basis @ (basis.T @ tested)
    varies = (np.ptp(tested, axis=0) > 0) & (residuals.std(axis=0) > 1e-6 * tested.std(axis=0))
    residuals /= np.where(varies, residuals.std(axis=0), np.inf)
    signs = np.random.default_rng(1).choice([-1.0, 1.0], (len(samples), _NULL_COLUMNS))
    columns = np.column_stack([residuals, signs]).astype(np.float32)
    known, scores, spread = basis.astype(np.float32), [], np.zeros(len(samples))
    for block in blocks_of(snps, len(samples)):
        calls = sample.calls(block, samples)
        is_called = calls != MISSING
        means = np.maximum(calls, 0).sum(axis=1) / is_called.sum(axis=1)
        values = (calls - means.astype(np.float32)[:, None]) * is_called
        values -= values @ known @ known.T
        values /= np.sqrt(np.einsum("ij,ij->i", values, values))[:, None] + np.float32(1e-3)
        scores.append(values @ columns)
        spread += np.einsum("ij,ij->j", values, values)
    # A few people may carry a covariate, so its variance is taken from their own genotypes.
    squares = np.vstack(scores) ** 2 / np.maximum(spread @ columns**2 / len(snps), 1e-12)
    # The median, so that a gene for the covariate does not count as the genome.
    inflation = np.median(squares, axis=0) / _MEDIAN_CHI_SQUARE
    noise = inflation[count:].std()
    is_clear = inflation[:count] > max(MAX_INFLATION, 1 + _STANDARD_ERRORS * noise)
    # Ancestry adds to the noise as measured here, but it moves nearly every SNP.
    is_genome_wide = (noise < _MOST_NOISE) | (np.quantile(squares[:, :count], 0.25, axis=0) > 1)
    return np.where(is_clear & is_genome_wide, inflation[:count], 0)


def _worded(found: dict[str, float], analysis: Analysis) -> list[str]:
    exposures = [name for name in found if name in analysis.interactions]
    others = [name for name in found if name not in exposures]
    if analysis.p_values == "robust":
        harm = "The p-values of the main test are adjusted all the same, but the estimates may be biased."
    else:
        harm = "The tests are then not adjusted for that, and can give false hits."
    harms = (
        (exposures, "The interaction test assumes otherwise, and can give false hits."),
        (others, harm),
    )
    warnings = []
    for names, effect in harms:
        if names:
            goes, up_to, them = ("goes", "", "it") if len(names) == 1 else ("go", "up to ", "them")
            warnings.append(
                f"{listed(names, 10)} {goes} with genotype across the genome (inflation {up_to}"
                f"{found[names[0]]:.1f}, where chance gives 1), but `correlated` leaves {them} out. {effect} "
                f"Add {them} there, or remove that key."
            )
    return warnings
