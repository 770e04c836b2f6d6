"""Samples whose calls are too few, contradict their sex, or are heterozygous too often or too seldom."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hapscan.base.arrays import FEMALE, MALE, UNKNOWN_SEX, Bools, Floats, Ints
from hapscan.base.layout import FLAGGED_SAMPLES
from hapscan.base.wording import listed
from hapscan.engine.genetics.components import spread_over
from hapscan.formats.samples import sample_labels
from hapscan.study.components import rough_components
from hapscan.study.genome import FEW_SNPS, Genome
from hapscan.study.kinship import MOST_HETEROZYGOSITY
from hapscan.study.snp_sample import SnpSample

ADVISED_CALL_RATE = 0.9
_ENOUGH_SNPS = 50
_MANY = 0.2  # Of the samples.

# Heterozygosity on X, over what a female would have.
_MOST_OF_MALE, _LEAST_OF_FEMALE = 0.5, 0.2
_FEWEST_HETS_ON_X, _FEWEST_HETS = 15, 60  # Expected in a sample.
_FEWEST_SAMPLES = 20
_STANDARD_DEVIATIONS = 5
_MAD_OF_NORMAL = 0.6745
_NEIGHBOURS, _POOL, _JUDGED_AT_ONCE = 5, 500, 1024
_NAMED = 10


class Review(NamedTuple):
    account: dict[str, Any]
    warnings: list[str]
    table: pd.DataFrame | None  # The flagged samples by name, if there are any.


@dataclass
class SampleQuality:
    """Each sample is measured once, against the whole file, so that all analyses agree on it."""

    genome: Genome

    @cached_property
    def _calls(self) -> tuple[Ints, int]:
        sample = self.genome.assayed
        called = sample.counts(self.genome.everyone).sum(axis=1)
        # An assay that failed for most samples says nothing of them.
        snps = np.flatnonzero(2 * called >= max(np.median(called), 1)) if len(called) else called
        return sample.by_sample(snps)[0], len(snps)

    @property
    def snps(self) -> int:
        """How many the call rates rest on."""
        return self._calls[1]

    @cached_property
    def call_rates(self) -> Floats:
        """[sample]: 1 if there is no SNP to tell by."""
        called, snps = self._calls
        return called / snps if snps else np.ones(len(called))

    @cached_property
    def is_poor(self) -> Bools:
        """[sample]: under the advised call rate, and by more than the chance of a few SNPs."""
        called, snps = self._calls
        usual = np.quantile(snps - called[called > 0], 0.25) if snps else 0
        is_far = snps - called > usual + _STANDARD_DEVIATIONS * np.sqrt(usual + 1)
        return (self.call_rates == 0) | ((self.call_rates < ADVISED_CALL_RATE) & is_far)

    def _heterozygosity(self, sample: SnpSample, fewest: int) -> tuple[Floats, Floats]:
        """[sample]: heterozygous calls over the number expected (NaN under `fewest`), and that number."""
        good = np.flatnonzero(~self.is_poor)
        counts = sample.counts(good)
        snps = sample.sound(good, counts)
        if not len(snps) or sample.is_one_locus or len(good) < _FEWEST_SAMPLES:
            return np.full(sample.sample_count, np.nan), np.ones(sample.sample_count)
        frequencies = counts[snps] @ [0, 0.5, 1] / counts[snps].sum(axis=1)
        called, hets = sample.by_sample(snps)
        expected = called * np.mean(2 * frequencies * (1 - frequencies))
        return hets / np.where(expected >= fewest, expected, np.nan), expected

    @cached_property
    def _on_x(self) -> Floats:
        return self._heterozygosity(self.genome.on_x, _FEWEST_HETS_ON_X)[0]

    @cached_property
    def _on_autosomes(self) -> tuple[Floats, Bools]:
        """[sample]: the heterozygosity, and whether it lies out."""
        ratios, expected = self._heterozygosity(self.genome.common(FEW_SNPS), _FEWEST_HETS)
        known = np.flatnonzero(~np.isnan(ratios))
        if not len(known):
            return ratios, np.zeros(len(ratios), dtype=bool)
        gaps = np.abs(ratios - np.median(ratios[known]))
        # A sample with few calls varies more by chance.
        chance = np.sqrt(np.median(expected[known]) / np.maximum(expected, 1))
        spread = max(np.median(gaps[known]) / _MAD_OF_NORMAL, 0.5 / np.sqrt(np.median(expected[known])))
        limits = _STANDARD_DEVIATIONS * spread * chance
        lies_out = gaps > limits
        doubtful = np.flatnonzero(lies_out & (ratios <= MOST_HETEROZYGOSITY))
        if len(doubtful):
            lies_out[doubtful] = (
                np.abs(ratios[doubtful] - self._of_peers(doubtful, known, ratios)) > limits[doubtful]
            )
        return ratios, lies_out

    def _of_peers(self, samples: Ints, known: Ints, values: Floats) -> Floats | float:
        """The median of `values` [sample] among the closest in ancestry to each of `samples`."""
        pool = np.union1d(spread_over(known, _POOL), spread_over(samples, _POOL))
        placed = np.union1d(pool, samples)
        scores = rough_components(self.genome, placed, pool)
        if not scores.shape[1]:
            return float(np.median(values[known]))
        of_pool, medians = scores[np.searchsorted(placed, pool)], []
        for start in range(0, len(samples), _JUDGED_AT_ONCE):
            own = samples[start : start + _JUDGED_AT_ONCE]
            distances = (of_pool**2).sum(axis=1) - 2 * scores[np.searchsorted(placed, own)] @ of_pool.T
            distances[own[:, None] == pool] = np.inf
            nearest = np.argpartition(distances, _NEIGHBOURS, axis=1)[:, :_NEIGHBOURS]
            medians.append(np.median(values[pool[nearest]], axis=1))
        return np.concatenate(medians)

    def review(self, used: Bools, sex: Ints, failed: Bools) -> Review:
        """Of the samples that an analysis `used`, and those that `failed` the call rate. All are [sample]."""
        (ratios, lies_out), on_x = self._on_autosomes, self._on_x
        contradicted = ((sex == MALE) & (on_x > _MOST_OF_MALE)) | (
            (sex == FEMALE) & (on_x < _LEAST_OF_FEMALE)
        )
        poor = used & self.is_poor & (self.genome.config.qc.min_sample_call_rate == 0)
        contradicted, lies_out = contradicted & used, lies_out & used
        messages = (
            (
                poor,
                f"lack over {1 - ADVISED_CALL_RATE:.0%} of their calls, which counts against each SNP's call "
                f"rate. Set `qc.min_sample_call_rate: {ADVISED_CALL_RATE}` to leave them out first",
            ),
            (
                contradicted,
                "have a sex that their calls on X contradict, and may be swapped. Mend the sex, or list them "
                "under `exclude`",
            ),
            (
                lies_out,
                "are far more or far less heterozygous than others of their ancestry, as contaminated or "
                "inbred samples are. Check them, and list the faulty ones under `exclude`",
            ),
        )
        samples = self.genome.source.samples
        warnings = [
            f"{flagged.sum():,} samples {message}. {FLAGGED_SAMPLES} names them: "
            f"{listed(sample_labels(samples[flagged].head(_NAMED + 1)), _NAMED)}."
            for flagged, message in messages
            if flagged.any()
        ]
        warnings += self._advice_on_call_rates(int(used.sum()), int(failed.sum()), poor)
        problems = (
            ("call_rate", failed | poor, self.call_rates),
            ("sex", contradicted, on_x),
            ("heterozygosity", lies_out, ratios),
        )
        parts = [
            samples.loc[flagged, ["fid", "iid"]].assign(
                problem=problem, value=values[flagged], calls_used=np.where(failed[flagged], "no", "yes")
            )
            for problem, flagged, values in problems
            if flagged.any()
        ]
        has_sex_check = (used & (sex != UNKNOWN_SEX) & ~np.isnan(on_x)).any()
        account = {
            "snps": self.snps,
            "low_call_rate": int((failed | poor).sum()),
            "sex_contradicted": int(contradicted.sum()) if has_sex_check else None,
            "heterozygosity_outliers": None if np.isnan(ratios).all() else int(lies_out.sum()),
        }
        return Review(account, warnings, pd.concat(parts, ignore_index=True) if parts else None)

    def _advice_on_call_rates(self, used: int, failed: int, poor: Bools) -> list[str]:
        advice = []
        if failed and self.snps < _ENOUGH_SNPS:
            advice.append(
                f"The call rate of samples rests on {self.snps} SNPs, so a few missing calls fail one, as "
                f"for {failed:,} here. The fits allow for missing calls: consider "
                "`qc.min_sample_call_rate: 0`."
            )
        elif failed > _MANY * (used + failed):
            advice.append(
                f"{failed:,} samples fail the call rate. If the file merges several chips, or holds hard "
                "calls of imputed SNPs, lower `qc.min_sample_call_rate`, or list the good SNPs under "
                "`keep_snps`."
            )
        if (blank := np.count_nonzero(poor & (self.call_rates == 0))) > _MANY * used:
            advice.append(
                f"{blank:,} subjects have no call at all. If they were not meant to be genotyped, set "
                "`ungenotyped: include`, so that QC does not count them."
            )
        return advice
