"""A look at the first few thousand units, for what the studies' settings do not say."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from hapscan.base.wording import quoted
from hapscan.meta import scales
from hapscan.meta.alignment import Strands
from hapscan.meta.fits import Fits
from hapscan.meta.stream import Tables
from hapscan.meta.studies import Study
from hapscan.meta.units import Matcher

_ENOUGH_SHARED = 3000  # Units that each study has in common with another.
_MOST_KEPT = 50_000  # Of a study's units.
_FEWEST_SAME = 3  # SNPs that must show two studies to be one.


class Preview:
    def __init__(self, matcher: Matcher, tables: Tables) -> None:
        self._matcher, studies = matcher, matcher.studies
        self.strands = Strands(len(studies))
        shared, kept = np.zeros((2, len(studies)), dtype=np.int64)
        described = []
        for stretch in tables.stretches():
            for method, windows, fits in matcher.fits(stretch):
                if method or fits.units.empty:
                    continue
                alignment = matcher.match(method, windows, fits, self.strands).alignment
                study = fits.units["study"].to_numpy()
                is_shared = np.bincount(alignment.unit)[alignment.unit] > 1
                shared += np.bincount(study[is_shared], minlength=len(studies))
                is_kept = kept[study] < _MOST_KEPT
                kept += np.bincount(study[is_kept], minlength=len(studies))
                described.append(self._described(fits).assign(chrom=stretch.chrom, window=windows)[is_kept])
            if (shared >= _ENOUGH_SHARED).all():
                break
        self._shared = shared
        units = pd.concat(described or [pd.DataFrame(columns=["study"])])
        self._units = [units[units["study"] == k] for k in range(len(studies))]
        self.scales = scales.of_studies(studies, self._units)

    def _described(self, fits: Fits) -> pd.DataFrame:
        units = fits.units[["study", "start", "end", "unit", "n", "frequency"]]
        return units.assign(**scales.implied(fits, self._matcher.model))

    def objections(self) -> Iterator[str]:
        studies, found = self._matcher.studies, list[str]()
        for pair in combinations(range(len(studies)), 2):
            own, tables = [studies[k] for k in pair], [self._units[k] for k in pair]
            if not any(rows.empty for rows in tables):
                found += [*_other_builds(own, tables), *_same_subjects(own, tables)]
        yield from found
        if not found:
            for study, shared, units in zip(studies, self._shared, self._units, strict=True):
                if not shared and (self._matcher.options.min_studies > 1 or units.empty):
                    yield (
                        f"{study.label} has no result for any SNP that another study has. Check that all "
                        "are on one genome build and cover the same regions, or leave it out."
                    )
        yield from scales.objections(studies, self.scales, self._matcher.options.same_scale)


def _other_builds(studies: Sequence[Study], units: Sequence[pd.DataFrame]) -> Iterator[str]:
    """Most IDs that both have stand at different positions."""
    named = [rows[rows["unit"] != "."].drop_duplicates("unit", keep=False) for rows in units]
    both = named[0].merge(named[1], on="unit")
    both = both[both["unit"].str.match(r"rs\d")]  # Other IDs may be each study's own.
    moved = both[(both["start_x"] != both["start_y"]) | (both["chrom_x"] != both["chrom_y"])]
    if len(moved) > len(both) / 2:
        first, (one, other) = moved.iloc[0], (study.label for study in studies)
        yield (
            f"{one} and {other} are on different genome builds: {len(moved):,} of {len(both):,} IDs have "
            f"moved, as {quoted(first['unit'])} from {first['chrom_x']}:{first['start_x']} to "
            f"{first['chrom_y']}:{first['start_y']}. Lift the genotypes to one build, and rerun."
        )


def _genotype_files(study: Study) -> set[str]:
    """Their checksums."""
    path = str(study.config.genotypes)
    start, _, end = path.partition("{chrom}")
    return {
        file["sha256"]
        for file in study.provenance.get("inputs", ())
        if (own := file.get("path", "")) == path or (end and own.startswith(start) and own.endswith(end))
    }


def _same_subjects(studies: Sequence[Study], units: Sequence[pd.DataFrame]) -> Iterator[str]:
    one, other = studies
    counts = [study.samples["subjects"] for study in studies]
    both = units[0].merge(units[1], on=["chrom", "start", "end", "window"])
    gaps = np.abs(np.abs(both["frequency_x"] - 0.5) - np.abs(both["frequency_y"] - 0.5))
    is_alike = counts[0] == counts[1] and one.samples["cases"] == other.samples["cases"]
    checksums = [study.provenance.get("results", {}).get(study.name, {}).get("sha256") for study in studies]
    is_copy = checksums[0] is not None and checksums[0] == checksums[1]
    if is_copy or (is_alike and (gaps < 1e-7).sum() >= max(_FEWEST_SAME, len(both) / 2)):
        yield (
            f"{one.label} and {other.label} are the same study: they have {counts[0]:,} subjects each, with "
            "the same allele frequencies. Give it once."
        )
    elif _genotype_files(one) & _genotype_files(other) and sum(counts) > one.samples["genotyped"]:
        yield (
            f"{one.label} and {other.label} share subjects: they have {counts[0]:,} and {counts[1]:,} of the "
            f"{one.samples['genotyped']:,} in one genotype file. Put each subject into one study only."
        )
