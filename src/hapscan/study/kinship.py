"""The related pairs among an analysis's subjects: from `kinship`, or from the genotypes and the pedigree."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hapscan.base.arrays import Bools, Ints
from hapscan.engine.genetics.king import FEWEST_PEOPLE, Estimate, estimate_kinship
from hapscan.engine.genetics.kinship import DEGREE_BORDERS, LEAST_KINSHIP, RelatedPairs, ordered_pairs
from hapscan.formats.arrayfile import ArrayWriter
from hapscan.formats.kinship import KinshipFile, read_kinship
from hapscan.formats.layout import kinship_files
from hapscan.study.genome import MANY_SNPS, MAX_ESTIMATED, Genome, digest
from hapscan.study.relatives import pedigree_pairs

DEGREES = ("duplicate", "first", "second", "third")

_CLEAR_MARGIN = 2.5  # Relatives this many times closer than the least that is found are never missed.
_MANY_RELATIVES = 50
MOST_HETEROZYGOSITY = 1.3  # Parents from two continents give up to about 1.2.
_HOW_TO_MAKE = "`plink2 --make-king-table --king-table-filter 0.0442`"
_ARRAYS = (*RelatedPairs._fields, "least", "heterozygosity")


@dataclass
class Relatives:
    """Pairs of samples, numbered as in the genotype file. No message names anyone."""

    pairs: RelatedPairs
    source: str  # `file`, `genotypes` or `pedigree`.
    from_pedigree: Bools  # [pair]
    snps: int | None = None
    least: float = LEAST_KINSHIP
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def account(self) -> dict[str, Any]:
        counts = np.bincount(self.pairs.degrees(), minlength=len(DEGREES)).tolist()
        return {
            "source": self.source,
            "snps": self.snps,
            "least_kinship": round(self.least, 4),
            "pairs": dict(zip(DEGREES, counts, strict=True)),
            "subjects": len(np.union1d(self.pairs.first, self.pairs.second)),
        }

    def table(self, samples: pd.DataFrame, kept: Bools) -> pd.DataFrame:
        """The closest pairs first. `kept` [sample] are those that the analysis uses."""
        first, second, kinship = self.pairs
        fids, iids = samples["fid"].to_numpy(), samples["iid"].to_numpy()
        columns = {"fid1": fids[first], "iid1": iids[first], "fid2": fids[second], "iid2": iids[second]}
        table = pd.DataFrame(columns).assign(
            kinship=kinship,
            degree=np.array(DEGREES)[self.pairs.degrees()],
            source=np.where(self.from_pedigree, "pedigree", self.source),
            kept=np.array(["neither", "1", "2", "both"])[kept[first] + 2 * kept[second]],
        )
        return table.sort_values("kinship", ascending=False, kind="stable")


class Kinship:
    """Reads only what an analysis asks for, and once for all analyses."""

    def __init__(self, genome: Genome) -> None:
        self._config, self._source, self._genome = genome.config, genome.source, genome

    def among(self, subjects: Bools, population: Bools | None = None) -> Relatives:
        """The pairs within `subjects` [sample].

        They are estimated in their `population` unless that is far larger, so that outcomes share the work.
        """
        if population is None or population.sum() > min(2 * subjects.sum(), MAX_ESTIMATED):
            population = subjects
        path = self._config.kinship
        found = self._from_file(path, subjects) if path else self._from_study(subjects, population)
        counts = found.account()
        found.remarks.append(
            "Pairs of relatives: {duplicate:,} duplicate, {first:,} of the first degree, {second:,} of the "
            "second and {third:,} of the third.".format(**counts["pairs"])
        )
        if duplicates := counts["pairs"]["duplicate"]:
            found.warnings.append(
                f"{duplicates:,} pairs of subjects are duplicates or identical twins. `relatives.tsv` names "
                "them. List one of each duplicate under `exclude`."
            )
        if (each := 2 * len(found.pairs.kinship) / subjects.sum()) > _MANY_RELATIVES:
            found.warnings.append(
                f"A subject has {each:,.0f} relatives on average. Unless the study is of large families, "
                f"shared ancestry or chance is taken for kinship: make a `kinship` file with {_HOW_TO_MAKE}."
            )
        return found

    @cached_property
    def _file(self) -> KinshipFile:
        assert self._config.kinship is not None
        return read_kinship(self._config.kinship, self._source.samples)

    @cached_property
    def _pedigree(self) -> RelatedPairs:
        return pedigree_pairs(self._source.samples)

    def _from_file(self, path: Path, subjects: Bools) -> Relatives:
        file, names = self._file, " and ".join(found.name for found in kinship_files(path))
        pairs = _within(file.pairs, subjects)
        found = Relatives(pairs, "file", np.zeros(len(pairs.kinship), dtype=bool))
        distant = f" Its {file.distant:,} pairs under {LEAST_KINSHIP:.4f} are taken as unrelated."
        found.remarks.append(f"Kinship is read from {names}.{distant if file.distant else ''}")
        if file.unmatched:
            found.warnings.append(
                f"{path.name}: {file.unmatched:,} of its {file.people:,} IDs are not genotyped, and their "
                "pairs are not used."
            )
        if file.unknown:
            found.warnings.append(
                f"{path.name}: {file.unknown:,} pairs have no value of kinship, and are taken as unrelated."
            )
        declared = _within(self._pedigree, subjects)
        if lacking := np.count_nonzero((declared.kinship > DEGREE_BORDERS[1]) & ~declared.within(pairs)):
            found.warnings.append(
                f"{lacking:,} pairs are of the first degree by the pedigree, but not related by {path.name}, "
                "which is followed. KING writes pairs within families to a .kin: put it beside the .kin0."
            )
        return found

    def _from_study(self, subjects: Bools, population: Bools) -> Relatives:
        samples, declared = np.flatnonzero(subjects), _within(self._pedigree, subjects)
        found = Relatives(declared, "pedigree", np.ones(len(declared.kinship), dtype=bool))
        alone = "so relatives are taken from the pedigree alone"
        if len(samples) > MAX_ESTIMATED:
            found.warnings.append(
                f"Kinship is estimated for at most {MAX_ESTIMATED:,} subjects, and there are "
                f"{len(samples):,}, {alone}. Other relatives make p-values too small: set `kinship` to the "
                f"file of {_HOW_TO_MAKE}."
            )
            return found
        if len(samples) < FEWEST_PEOPLE:
            found.remarks.append(f"The subjects are too few to estimate kinship, {alone}.")
            return found
        estimate, snps = self._estimate(np.flatnonzero(population))
        own = subjects[population]
        estimate = Estimate(estimate.pairs.among(own), estimate.least[own], estimate.heterozygosity[own])
        if np.isinf(estimate.least).all():
            found.remarks.append(
                f"The {snps:,} common autosomal SNPs are too few or too closely linked to tell relatives, "
                f"{alone}. If there may be others, set `kinship`."
            )
            return found
        return _combine(estimate, snps, samples, declared)

    def _estimate(self, samples: Ints) -> tuple[Estimate, int]:
        """With the number of SNPs."""

        def write(writer: ArrayWriter) -> None:
            sample = self._genome.common(MANY_SNPS)
            snps = sample.sound(samples)
            usable = snps[:0] if sample.is_one_locus else snps
            estimate = estimate_kinship(partial(sample.calls, samples=samples), usable, len(samples))
            for name, values in zip(_ARRAYS, (*estimate.pairs, *estimate[1:]), strict=True):
                writer.add(name, values)
            writer.details["snps"] = len(snps)

        file = self._genome.recall("kinship", digest(samples), write)
        first, second, kinship, least, heterozygosity = (np.array(file[name]) for name in _ARRAYS)
        return Estimate(RelatedPairs(first, second, kinship), least, heterozygosity), file.details["snps"]


def _within(pairs: RelatedPairs, subjects: Bools) -> RelatedPairs:
    return pairs.take(subjects[pairs.first] & subjects[pairs.second])


def _combine(estimate: Estimate, snps: int, samples: Ints, declared: RelatedPairs) -> Relatives:
    """The estimated pairs, and those of the pedigree that are too distant for the genotypes to judge."""
    first, second, kinship = estimate.pairs
    estimated = RelatedPairs(samples[first], samples[second], kinship)
    least = estimate.least[np.searchsorted(samples, [declared.first, declared.second])].max(axis=0)
    is_refuted = ~declared.within(estimated) & (declared.kinship > _CLEAR_MARGIN * least)
    pairs = ordered_pairs(estimated, declared.take(~is_refuted))
    found = Relatives(pairs, "genotypes", ~pairs.within(estimated), snps, float(np.median(estimate.least)))
    found.remarks.append(
        f"Kinship is estimated from {snps:,} SNPs, which tell relatives down to {found.least:.3f}."
    )
    if refuted := np.count_nonzero(is_refuted):
        found.warnings.append(
            f"{refuted:,} pairs are close relatives by the pedigree, but not by their genotypes, and are "
            "taken as unrelated. Check for swapped samples."
        )
    if mixed := np.count_nonzero(estimate.heterozygosity > MOST_HETEROZYGOSITY):
        found.warnings.append(
            f"{mixed:,} subjects are far more heterozygous than the others, as contaminated samples are, "
            "and their relatives may be missed."
        )
    return found
