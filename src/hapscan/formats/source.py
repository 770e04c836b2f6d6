"""Genotypes in any format, in one file or in one per chromosome."""

import hashlib
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd

from hapscan.base.arrays import MISSING, Ints, Phases
from hapscan.base.chromosomes import (
    HUMAN,
    HUMAN_AUTOSOMES,
    UNPLACED,
    chromosome_code,
    chromosome_key,
    is_beyond,
    normalise_chromosome,
)
from hapscan.base.errors import InputError
from hapscan.base.text import read_lines
from hapscan.base.wording import listed, quoted
from hapscan.config.inputs import CallRules
from hapscan.formats.imputed import InputFile, arranged
from hapscan.formats.layout import FileSet, file_sets, sets_of
from hapscan.formats.pedigree import with_pedigree
from hapscan.formats.probabilities import Imputed
from hapscan.formats.records import Genotypes, Reader, Record
from hapscan.formats.samples import read_sample_table, sample_labels

# By name, so that a format's library is imported only for its own files.
_READERS = {
    "bed": "bed.BedReader",
    "ped": "ped.PedReader",
    "pgen": "pgen.PgenReader",
    "vcf": "vcf.VcfReader",
    "bcf": "vcf.BcfReader",
    "bgen": "bgen.BgenReader",
    "hapmap": "hapmap.DumpReader",
    "hapmap2": "haplotypes.Phase2Reader",
    "hapmap3": "haplotypes.Phase3Reader",
    "impute": "haplotypes.ImputeReader",
}
_HUMAN_LENGTHS = {"24": 63_000_000, "26": 17_000}  # No build's Y and MT are longer.


class GenotypeSource:
    """The samples are those of the first file; other files may order them otherwise or lack some."""

    def __init__(
        self,
        genotypes: Path | str | list[FileSet],
        rules: CallRules | None = None,
        pedigree: Path | str | None = None,
        autosomes: int = HUMAN_AUTOSOMES,
    ) -> None:
        """A list of sets brings its own number of `autosomes`."""
        self.sets = genotypes if isinstance(genotypes, list) else file_sets(genotypes, autosomes)
        self.autosomes = self.sets[0].autosomes
        self.rules = rules or CallRules.model_validate({})
        self._readers: dict[Path, Reader] = {}
        self.samples = self._reader(self.sets[0]).samples
        if pedigree is not None:
            if self._reader(self.sets[0]).is_nameless:
                self.samples = _named_by_order(self.samples, self.sets[0].path, Path(pedigree))
            self.samples = with_pedigree(self.samples, Path(pedigree))

    @cached_property
    def sample_digest(self) -> str:
        """Changes when the samples or their order do."""
        return sample_digest(self.samples)

    def chromosomes(self) -> list[str]:
        """The chromosomes in order, without PLINK's 0."""
        return sorted(self._chromosomes - {UNPLACED}, key=chromosome_key)

    def unplaced(self) -> list[str]:
        """IDs of the records that are on no chromosome."""
        return [record.id for record in self.records(UNPLACED)] if UNPLACED in self._chromosomes else []

    def check_files(self) -> None:
        """Open every file, which refuses those whose sizes or samples do not fit."""
        for files in self.sets:
            self._sample_order(self._reader(files))
            if files.chrom is not None and not (files.chrom.isdigit() or files.chrom in HUMAN):
                next(self.records(files.chrom), None)  # A stray file that happens to fit {chrom}.

    def chromosome_of(self, record: Record) -> str:
        return normalise_chromosome(record.chrom, self.autosomes)

    def records(self, chrom: str | None = None) -> Iterator[Record]:
        """The records, or one chromosome's, in the order of the files, with calls in that of `samples`."""
        for number, files in enumerate(sets_of(self.sets, chrom)):
            reader = self._reader(files)
            order = self._sample_order(reader)
            for record in reader.records(partial(_is_wanted, files, chrom)):
                if number:
                    record = record._replace(file=number)
                if order is not None:
                    record = record._replace(
                        read=partial(_reordered, record.read, order),
                        read_packed=None,
                        is_rearranged=True,
                        read_imputed=record.read_imputed and partial(_rearranged, record.read_imputed, order),
                        read_phases=record.read_phases and partial(_phases_in, record.read_phases, order),
                    )
                yield record

    def input_files(self, chrom: str) -> list[InputFile]:
        """Those that the chromosome's records number as their `file`."""
        readers = map(self._reader, sets_of(self.sets, chrom))
        return [
            InputFile(own.files.format, own.path, self._sample_order(own), own.allele_counts)
            for own in readers
        ]

    @cached_property
    def _chromosomes(self) -> set[str]:
        if self.sets[0].code is None:
            places = dict.fromkeys(sorted(self._reader(self.sets[0]).chromosome_names()), self.sets[0])
        else:
            places = {files.code: files for files in self.sets if files.code}
        for name, files in places.items():
            if evidence := self._against_species(name, files):
                raise InputError(
                    f"{files.path}: has {evidence}, so this is not a genome of {self.autosomes} autosomes. "
                    "Set `autosomes` to the species' number, such as 29 for cattle or 26 for sheep."
                )
        return {normalise_chromosome(name, self.autosomes) for name in places}

    def _against_species(self, name: str, files: FileSet) -> str | None:
        """Read as human, another species' chromosomes 23 to 26 would pass for X, Y and MT."""
        if is_beyond(normalise_chromosome(name, self.autosomes), self.autosomes):
            return f"a chromosome {name}"
        code = chromosome_code(name)
        if self.autosomes == HUMAN_AUTOSOMES and code in _HUMAN_LENGTHS:
            for record in self._reader(files).records(lambda other: chromosome_code(other) == code):
                if record.pos > _HUMAN_LENGTHS[code]:
                    human = normalise_chromosome(code)
                    return (
                        f"a SNP at {record.pos:,} on chromosome {name}, beyond the end of the human {human}"
                    )
        return None

    def _reader(self, files: FileSet) -> Reader:
        if files.path not in self._readers:
            layout = _text_layout(files.path) if files.format == "text" else files.format
            module, name = _READERS[layout].split(".")
            reader = getattr(import_module(f"hapscan.formats.{module}"), name)
            self._readers[files.path] = reader(files, self.rules)
        return self._readers[files.path]

    def _sample_order(self, reader: Reader) -> Ints | None:
        """Where each of `samples` is in this file, or -1; None if they are in place."""
        if reader is self._reader(self.sets[0]):
            return None
        names = [table[["fid", "iid"]] for table in (self._reader(self.sets[0]).samples, reader.samples)]
        if np.array_equal(names[0], names[1]):
            return None
        known, own = map(pd.MultiIndex.from_frame, names)
        if (extra := ~own.isin(known)).any():
            raise InputError(
                f"{reader.path}: has {extra.sum():,} samples that {self.sets[0].path.name} lacks: "
                f"{listed(sample_labels(reader.samples[extra]), 3)}. Export every chromosome for the same "
                "samples."
            )
        return own.get_indexer(known)


def sample_digest(samples: pd.DataFrame) -> str:
    """A fingerprint of the samples' IDs and order."""
    return hashlib.sha256("\n".join((samples["fid"] + "\t" + samples["iid"]).tolist()).encode()).hexdigest()


def _named_by_order(samples: pd.DataFrame, genotypes: Path, pedigree: Path) -> pd.DataFrame:
    """For a file that names no samples, unless the table uses the names that hapscan made up."""
    table = read_sample_table(pedigree)
    if table["iid"].isin(samples["iid"]).any():
        return samples
    if len(table) != len(samples):
        raise InputError(
            f"{pedigree}: lists {len(table):,} samples, but {genotypes.name} holds {len(samples):,} and "
            "does not name them. List exactly its samples, in its order."
        )
    return table


def _is_wanted(files: FileSet, chrom: str | None, name: str) -> bool:
    found = normalise_chromosome(name, files.autosomes)
    if files.chrom is None:
        return chrom in (None, found)
    if chromosome_code(files.chrom) != chromosome_code(found):
        raise InputError(
            f"{files.path}: is named for chromosome {files.chrom} but has records on {quoted(name)}. "
            "Rename it, move it away or split it by chromosome, or give its path without {chrom}."
        )
    return True


def _rearranged(read: Callable[..., Imputed | None], order: Ints, **which: int) -> Imputed | None:
    return (found := read(**which)) and arranged(found, order)


def _phases_in(read: Callable[[], Phases], order: Ints) -> Phases:
    return read()[order] * (order >= 0)


def _reordered(read: Callable[..., Genotypes], order: Ints, **which: int) -> Genotypes:
    found = read(**which)

    def arrange(values: np.ndarray, absent: int) -> np.ndarray:
        ordered = values[order]
        ordered[order < 0] = absent
        return ordered

    return found._replace(
        calls=arrange(found.calls, MISSING),
        haplotypes=None if found.haplotypes is None else arrange(found.haplotypes, MISSING),
        haploid=None if found.haploid is None else arrange(found.haploid, False),
        too_uncertain=None if found.too_uncertain is None else arrange(found.too_uncertain, False),
        absent=int(np.count_nonzero(order < 0)),
    )


def _text_layout(path: Path) -> str:
    """HapMap's files have no ending of their own, so the first line decides."""
    for _, line in read_lines(path):
        fields = line.lower().split(None, 2)
        if line.startswith(("##fileformat=VCF", "#CHROM")):
            return "vcf"
        if line.startswith("BCF"):
            return "bcf"
        if fields[0] in ("rsid", "rs#", "rs") and len(fields) == 3:
            return "hapmap3" if fields[1].startswith("pos") else "hapmap"
        if not line.startswith("#"):
            cause = (
                "is a web page, perhaps from a failed download"
                if line[0] == "<"
                else f"starts {quoted(line)}"
            )
            break
    else:
        cause = "is empty"
    raise InputError(
        f"{path}: {cause}, which is no known genotype format. Give a .bed, .ped, .pgen, .vcf, .bcf, .bgen, "
        "IMPUTE .haps or HapMap file; a phase II file needs its _legend.txt and _sample.txt beside it."
    )
