"""The tests of a SNP's quality that look at who the subjects are: their ancestry, and their status."""

import numpy as np

from hapscan.base.arrays import FEMALE, MISSING, Bools, Calls, Floats, Ints
from hapscan.config.analysis import Analysis
from hapscan.formats.packing import GroupCounter
from hapscan.formats.store import Store, blocks_of
from hapscan.study.calls import pedigree_of, read_calls
from hapscan.study.hardy_weinberg import hardy_weinberg_p, log_factorials
from hapscan.study.subjects import Subjects

_TIE = 1e-7
_RIDGE = 1e-9  # A component may be constant among those with a call.
_MOST_INBREEDING = 0.999


def hardy_weinberg_given_ancestry(
    store: Store, rows: Ints, subjects: Subjects, tested: Bools, counts: Ints, plain: Floats, least: float
) -> Floats:
    """The p-values `plain`, with a second chance for the SNPs that fail by a lack of heterozygotes.

    A mixture of ancestries lacks them even if each is in equilibrium (Wahlund's effect). The exact test is
    repeated against the lack that the SNP's frequencies along `subjects.ancestry` predict.

    Args:
        rows: Of the store.
        tested: [sample]: whose genotypes `counts` [row, 3] holds. On X, only the females among them.
        least: The p-value under which a SNP fails.
    """
    is_lacking = counts[:, 1] ** 2 < 4 * counts[:, 0] * counts[:, 2]
    again = np.flatnonzero((plain < least) & is_lacking)
    if subjects.ancestry is None or not len(again):
        return plain
    known = tested & ~np.isnan(subjects.ancestry).any(axis=1)
    females = known & (pedigree_of(subjects, store).sex == FEMALE)
    on_x, inbreeding = store.column("haploid_males", rows[again]), np.zeros(len(again))
    for snps, people in ((~on_x, known), (on_x, females)):
        if not (snps.any() and people.any()):
            continue
        ancestry = subjects.ancestry[people]
        basis = np.linalg.qr(np.column_stack([np.ones(len(ancestry)), ancestry - ancestry.mean(axis=0)]))[0]
        for block in blocks_of(np.flatnonzero(snps), store.sample_count):
            calls = read_calls(store, rows[again[block]], subjects).compress(people, axis=1)
            inbreeding[block] = [_wahlund(snp, basis) for snp in calls]
    p = plain.copy()
    p[again] = np.maximum(plain[again], hardy_weinberg_p(counts[again], inbreeding))
    return p


def _wahlund(calls: Calls, basis: Floats) -> float:
    """Var(π) / π̄(1 - π̄), where a person's allele frequency π is linear in the orthonormal `basis`."""
    is_called, slopes = calls != MISSING, basis.shape[1] - 1
    count = np.count_nonzero(is_called)
    if count <= slopes + 1 or not 0 < (mean := calls[is_called].mean()) < 2:
        return 0.0
    centred, absent = (calls - mean) * is_called, basis[~is_called]
    products = centred @ basis
    explained = products @ np.linalg.solve((1 + _RIDGE) * np.eye(slopes + 1) - absent.T @ absent, products)
    by_chance = slopes * (centred @ centred - explained) / (count - slopes - 1)
    return min(max(float((explained - by_chance) / (count * mean * (2 - mean))), 0), _MOST_INBREEDING)


def missingness_p(store: Store, rows: Ints, subjects: Subjects, analysis: Analysis) -> Floats:
    """[row]: the p-value for equal call rates in cases and controls, or NaN without both.

    Calls are counted as the file has them, since those that an analysis blanks say nothing of the assay.
    """
    if not analysis.has_binary_outcome:
        return np.full(len(rows), np.nan)
    cases, controls = np.zeros((2, store.sample_count), dtype=bool)
    controls[subjects.samples] = True
    cases[subjects.samples[subjects.subject[subjects.outcome == 1]]] = True
    controls &= ~cases
    if not (cases.any() and controls.any()):
        return np.full(len(rows), np.nan)
    sizes, count = np.array([cases.sum(), controls.sum()]), GroupCounter([cases, controls])
    missing = np.zeros((len(rows), 2), dtype=np.int64)
    for block in blocks_of(np.arange(len(rows)), store.sample_count):
        missing[block] = sizes - np.sum(count(store.packed_calls(rows[block])), axis=2).T
    return fisher_p(missing, *sizes.tolist())


def fisher_p(counts: Ints, first: int, second: int) -> Floats:
    """Fisher's exact two-sided p-values for `counts` [row, 2] in two groups of these sizes."""
    p, totals = np.ones(len(counts)), counts.sum(axis=1)
    log_factorial = log_factorials(max(first, second))
    for total in np.unique(totals[totals > 0]).tolist():
        own = totals == total
        possible = np.arange(max(0, total - second), min(first, total) + 1)
        cells = [possible, first - possible, total - possible, second - total + possible]
        logs = -log_factorial[np.array(cells)].sum(axis=0)
        weights = np.exp(logs - logs.max())
        rising = np.sort(weights)
        limits, tails = weights[counts[own, 0] - possible[0]] * (1 + _TIE), np.cumsum(rising)
        p[own] = tails[np.searchsorted(rising, limits, side="right") - 1] / tails[-1]
    return p
