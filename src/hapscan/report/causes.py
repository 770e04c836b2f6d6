"""What can spoil each kind of test in one analysis, and the settings that it has not yet tried."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.config.analysis import Analysis
from hapscan.config.root import Config
from hapscan.report.measures import has_robust_tests, listing
from hapscan.study.subjects import Subjects

SKEWED, HEAVY_TAILED = 1, 3  # Skewness and excess kurtosis.
OVERDISPERSED = 1.2  # Variance over mean.
TIED = 0.5  # Distinct event times over events.
SPIKE = 0.1  # The share of subjects at an exposure's least value.
SHRINKAGE_METHODS = ("eb", "eb-multivariate", "eb-dependent", "lasso", "ridge")

ROBUST, FLEXIBLE = "set `p_values: robust`", "set `flexible: true`"


class Cause(NamedTuple):
    text: str
    remedy: str = ""


def explain(causes: Iterable[Cause]) -> tuple[str, str]:
    """A sentence on the causes, and one on what to do."""
    listed = list(causes)
    texts = list(dict.fromkeys(cause.text for cause in listed))
    advice = "; ".join(dict.fromkeys(cause.remedy for cause in listed if cause.remedy))
    advice = advice or "replicate a hit before reporting it"
    start = "The likely cause is" if len(texts) == 1 else "Likely causes are"
    return f"{start} {'; '.join(texts)}.", f"{advice[0].upper()}{advice[1:]}."


@dataclass(frozen=True)
class Causes:
    config: Config
    analysis: Analysis
    subjects: Subjects | None  # Pooled results have none.

    @property
    def is_robust(self) -> bool:
        return has_robust_tests(self.analysis)

    def of_main_tests(self, method: str) -> Iterator[Cause]:
        """Those that reach every scan."""
        analysis = self.analysis
        if analysis.design == "triads":
            if method == "transmission":
                yield Cause("miscalled genotypes, which distort transmissions", "raise `qc.min_call_rate`")
            else:
                yield Cause("controls of another ancestry than the cases", self._switch("transmission"))
            return
        yield from self.of_trait()
        yield from self.of_uncorrelated(analysis.covariates)
        remedy = "set `components` for more principal components, and add batches to `covariates`"
        yield Cause("ancestry or genotyping batches", remedy)
        if not self.is_robust and method in ("dependent", "independent", "eb-dependent"):
            yield Cause("ancestry or genotyping batches", self._switch("stratified"))
        if analysis.relatives == "ignore":
            yield Cause("relatives among the subjects", "set `relatives: adjust`")

    def of_trait(self) -> Iterator[Cause]:
        """What the values of the outcome show."""
        if self.subjects is None:
            return
        columns = self.subjects.outcome.reshape(len(self.subjects.outcome), -1).T
        for name, values in zip(self.analysis.outcome_columns, columns, strict=True):
            yield from self._of_values(name, values[~np.isnan(values)])

    def _of_values(self, name: str, values: Floats) -> Iterator[Cause]:
        analysis = self.analysis
        if analysis.has_binary_outcome or not values.std():
            return
        standard = (values - values.mean()) / values.std()
        skewness, kurtosis = np.mean(standard**3), np.mean(standard**4) - 3
        if analysis.family == "poisson":
            if not self.is_robust and (ratio := values.var() / values.mean()) > OVERDISPERSED:
                yield Cause(f"overdispersion (the variance of {name} is {ratio:.1f} times its mean)", ROBUST)
            return
        remedy = "set `transform: rank-normal`" if self.is_robust else ROBUST
        if abs(skewness) > SKEWED:
            yield Cause(f"a skewed trait ({name} has skewness {skewness:.1f})", remedy)
        elif kurtosis > HEAVY_TAILED:
            yield Cause(f"outliers ({name} has excess kurtosis {kurtosis:.1f})", remedy)

    def of_interactions(self, method: str) -> Iterator[Cause]:
        exposures = listing(self.analysis.interactions)
        causes = [*self.of_curves(), *self.of_variance(), *self.of_dependence(method)]
        yield from causes
        if self.is_robust or not causes:
            yield Cause(
                f"a covariate that goes with genotype and changes the effect of {exposures}",
                f"add the products of {exposures} and such covariates to `covariates`",
            )

    def of_variance(self) -> Iterator[Cause]:
        """Why the model's variance of an interaction may be wrong."""
        analysis, exposures = self.analysis, listing(self.analysis.interactions)
        if self.is_robust or analysis.design == "triads":
            return
        if analysis.design == "cohort":
            yield Cause(f"hazards that are not as modelled along {exposures}", ROBUST)
        elif analysis.has_binary_outcome:
            yield Cause(f"rare or extreme values of {exposures}", ROBUST)
        else:
            yield Cause(f"a variance of {analysis.outcome_label} that changes with {exposures}", ROBUST)
            yield from self.of_trait()

    def of_curves(self) -> Iterator[Cause]:
        if self.subjects is None or self.analysis.flexible or self.analysis.design == "triads":
            return
        for name, column in zip(self.subjects.covariate_names, self.subjects.covariates.T, strict=True):
            values = column[~np.isnan(column)]
            if name in self.analysis.interactions and len(np.unique(values)) > 2:
                text = f"an effect of {name}, or of genotype on it, that is not a straight line"
                if (share := np.mean(values == values.min())) >= SPIKE:
                    text += f" ({share:.0%} of the subjects have {values.min():g})"
                yield Cause(text, FLEXIBLE)

    def of_dependence(self, method: str) -> Iterator[Cause]:
        analysis = self.analysis
        if analysis.design != "case-control":
            return
        if method == "independent":
            text = f"genotypes that go with {listing(analysis.interactions)}, which `independent` rules out"
            yield Cause(text, self._switch("stratified"))
        else:
            yield from self.of_uncorrelated(analysis.interactions)

    def of_uncorrelated(self, among: Iterable[str]) -> Iterator[Cause]:
        covariates, correlated = self.analysis.covariates, self.analysis.correlated
        if self.is_robust or correlated is None:
            return
        if names := listing([name for name in among if name in covariates and name not in correlated]):
            yield Cause(f"genotypes that go with {names}", f"add {names} to `correlated`")

    def of_scan(self, scan: str) -> Iterator[Cause]:
        """Those that spare the typed SNPs."""
        is_modelled = not self.is_robust and self.analysis.design != "triads"
        if scan == "windows":
            miscalls = "miscalled genotypes, which make rare haplotypes"
            if self.config.windows.rare == "pooled" and not self.analysis.haplotypes:
                yield Cause(miscalls, "set `windows.rare: nearest`")
            yield Cause(miscalls, "raise `windows.min_frequency` or `qc.min_call_rate`")
            if is_modelled:
                yield Cause("phases inferred under an equilibrium that does not hold", ROBUST)
        elif scan == "untyped":
            if is_modelled:
                yield Cause(
                    "a panel of another population, which the likelihood takes for the study's", ROBUST
                )
            yield Cause(
                "tags that are miscalled, or misaligned with the panel",
                "check alignment.tsv.gz, and use a closer panel or raise `untyped.min_r2`",
            )

    def of_deflation(self, method: str, scans: Iterable[str], has_interaction: bool) -> Iterator[Cause]:
        analysis, subjects = self.analysis, self.subjects
        if subjects and subjects.time is not None and not self.is_robust:
            events = subjects.time[subjects.outcome == 1]
            if (times := len(np.unique(events))) < TIED * len(events):
                yield Cause(f"tied event times ({len(events):,} events at {times:,} times)", ROBUST)
        if method in SHRINKAGE_METHODS:
            yield Cause("shrinkage, whose tests are cautious", self._switch("stratified"))
        if has_interaction:
            yield from self.of_variance()
        elif analysis.family == "poisson" and not self.is_robust:
            yield Cause("counts that vary less than Poisson's", ROBUST)
        limits = dict.fromkeys("`windows.min_frequency`" if s == "windows" else "`qc.min_maf`" for s in scans)
        yield Cause("terms with few carriers", f"raise {listing(list(limits))}")

    def _switch(self, method: str) -> str:
        return f"{'rely on' if method in self.analysis.chosen_methods else 'use'} the method `{method}`"
