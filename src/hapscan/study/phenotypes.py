"""The phenotype tables, joined to each other and to the genotyped samples."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from hapscan.base.arrays import FEMALE, MALE, UNKNOWN_SEX, Bools, Ints
from hapscan.base.errors import InputError
from hapscan.base.wording import listed, quoted, suggestion
from hapscan.config.analysis import Analysis
from hapscan.config.root import Config
from hapscan.formats.cells import Column
from hapscan.formats.layout import file_sets
from hapscan.formats.pedigree import unread_headings
from hapscan.formats.samples import SEXES, heading_column, sample_labels, sample_table
from hapscan.formats.table import TextTable, folded
from hapscan.study.coding import Covariate
from hapscan.study.keyed_tables import KeyedTable, TableReader
from hapscan.study.shared_columns import disagreement, merged

# As an `outcome`, the phenotype that the genotype file gives.
FAM = "fam"


class _Files:
    """Each table is read once, however many analyses use it."""

    def __init__(self, config: Config, samples: pd.DataFrame) -> None:
        self.config, self.samples = config, samples
        names = {name for analysis in config.analyses.values() for name in analysis.columns}
        self.expected = sorted(names | {config.sex_column or "FID"})
        reader, problems = TableReader(config, samples), []
        self.given: list[KeyedTable] = []
        for path in dict.fromkeys(config.tables):
            try:
                self.given.append(reader.read(path, self.expected))
            except InputError as error:
                problems.append(str(error))
        if problems:
            raise InputError("\n".join(problems))
        self.ungenotyped = reader.ungenotyped
        if config.id_column and self.given and not self.holding(config.id_column):
            raise self.no_column(config.id_column)

    @cached_property
    def own(self) -> KeyedTable:
        """What the genotype file or `pedigree` says of the samples."""
        samples = self.samples
        columns = {FAM: samples["phenotype"].tolist()}
        if (samples["sex"] != UNKNOWN_SEX).any():
            columns["sex"] = samples["sex"].map({MALE: "M", FEMALE: "F", UNKNOWN_SEX: ""}).tolist()
        rows, lines = list(zip(*columns.values(), strict=True)), list(range(1, len(samples) + 1))
        table = TextTable(self.sample_file or self.config.genotypes, list(columns), rows, lines)
        return KeyedTable(table, np.arange(len(samples)), sample_labels(samples))

    @cached_property
    def sample_file(self) -> Path | None:
        return file_sets(self.config.genotypes, self.config.autosomes)[0].companions.get("samples")

    @cached_property
    def companion(self) -> KeyedTable | None:
        """The genotypes' .psam or .sample, which may have any columns. Those without a header have none."""
        if self.sample_file is not None and {".psam", ".sample"} & set(self.sample_file.suffixes):
            with suppress(InputError):
                return TableReader(self.config, self.samples).read(self.sample_file, self.expected)
        return None

    @cached_property
    def of_pedigree(self) -> tuple[list[str], list[str]]:
        """Remarks and warnings on the headings of `pedigree`."""
        if (path := self.config.pedigree) is None:
            return [], []
        unread, may_matter = unread_headings(path)
        texts = (
            [f"In {path.name}, these headings are not understood: {listed(unread, 10)}."] if unread else []
        )
        return (
            ([], [f"{text} Use FID, IID, father, mother and sex." for text in texts])
            if may_matter
            else (texts, [])
        )

    def holding(self, name: str) -> list[KeyedTable]:
        """The tables of `phenotypes` that have a column."""
        return [keyed for keyed in self.given if keyed.table.find(name) is not None]

    def beside_genotypes(self, name: str) -> tuple[KeyedTable, str]:
        """The table and the heading of a column that `phenotypes` lacks."""
        if name.casefold() == FAM and (self.samples["phenotype"] == "").all():
            return self._named_phenotype()
        if self.own.table.find(name) is not None:
            return self.own, name
        if self.companion is not None and self.companion.table.find(name) is not None:
            return self.companion, name
        raise self.no_column(name)

    def _named_phenotype(self) -> tuple[KeyedTable, str]:
        path, table = self.own.table.path, self.companion and self.companion.table
        names = [
            name
            for name in (table.headings if table else ())
            if not heading_column(name) and folded(name) not in ("sid", "missing")
        ]
        if table and table.types:
            names = [name for name in names if table.types[name] in ("B", "P")]
        if self.companion is None or not names:
            raise InputError(f"{path}: has no phenotype for `outcome: {FAM}`. Name a column of `phenotypes`.")
        if len(names) > 1:
            raise InputError(f"{path}: has the phenotypes {listed(names, 10)}. Name one in place of `{FAM}`.")
        return self.companion, names[0]

    def no_column(self, name: str) -> InputError:
        if not self.given:
            return InputError(
                f"there is no table to hold {quoted(name)}. Set `phenotypes`, or use `outcome: {FAM}` for "
                "the phenotype in the genotype file."
            )
        paths = ", ".join(str(keyed.table.path) for keyed in self.given)
        headings = [heading for keyed in self.given for heading in keyed.table.headings]
        lack = "has no" if len(self.given) == 1 else "none has a"
        return InputError(f"{paths}: {lack} column {quoted(name)}. {suggestion(name, headings)}")


@dataclass(frozen=True, eq=False)
class Phenotypes:
    """Some tables side by side: the rows of the first, then one for each person that only the others have."""

    files: _Files
    tables: tuple[KeyedTable, ...]
    has_ungenotyped: bool = False
    # Analyses of several outcomes differ in little else, and share what is coded.
    coded: dict[object, tuple[Covariate, list[str]]] = field(default_factory=dict)
    _joins: dict[object, "Phenotypes"] = field(default_factory=dict)

    def for_analysis(self, analysis: Analysis) -> "Phenotypes":
        """The tables that hold an analysis's columns. One may have several rows for a person."""
        needed = [keyed for name in analysis.columns for keyed in self.files.holding(name)]
        tables = [keyed for keyed in self.tables if keyed in needed] or [self.tables[0]]
        tables.sort(key=lambda keyed: not keyed.has_repeats)
        for keyed in tables[1:]:
            keyed.check_unique(
                f"Rows are joined by ID alone, and {tables[0].table.path.name} repeats IDs too. "
                "Put all repeated measurements in one table."
            )
        holding = self.files.holding(analysis.outcome) if analysis.repeated else []
        if holding and tables[0] not in holding:
            tables[0].check_unique(
                f"It lacks {analysis.outcome}, so it can have only one row for each subject."
            )
        key = (tuple(tables), analysis.ungenotyped == "include")
        if key not in self._joins:
            self._joins[key] = replace(self, tables=key[0], has_ungenotyped=key[1], coded={})
        return self._joins[key]

    @cached_property
    def people(self) -> pd.DataFrame:
        """The genotyped samples, and under `ungenotyped: include` the tables' other people after them."""
        samples, others = self.files.samples, self.files.ungenotyped
        if not self.has_ungenotyped or not others:
            return samples
        added = sample_table(others, ("fid", "iid"), self.tables[0].table.path)
        return pd.concat([samples, added], ignore_index=True)

    @cached_property
    def _rows(self) -> tuple[Ints, list[str]]:
        people, labels = self.tables[0].people, list(self.tables[0].labels)
        for keyed in self.tables[1:]:
            new = np.flatnonzero((keyed.people < 0) | ~np.isin(keyed.people, people))
            people = np.append(people, keyed.people[new])
            labels += [keyed.labels[row] for row in new.tolist()]
        return people, labels

    @cached_property
    def samples(self) -> Ints:
        """The one of `people` that each row describes, or -1."""
        return np.where(self._rows[0] < len(self.people), self._rows[0], -1)

    @property
    def labels(self) -> list[str]:
        return self._rows[1]

    @property
    def headings(self) -> list[str]:
        """The columns of all the tables, but for their IDs."""
        names = (name for keyed in self.tables if keyed in self.files.given for name in keyed.data_headings)
        return list({folded(name): name for name in names}.values())

    @property
    def remarks(self) -> list[str]:
        return [remark for keyed in self.tables for remark in keyed.table.remarks] + self.files.of_pedigree[0]

    @cached_property
    def warnings(self) -> list[str]:
        """Tables that differ in a column, though it is not used, may have their IDs mixed up."""
        warnings, rows = list(self.files.of_pedigree[1]), np.arange(len(self.samples))
        for one, other in combinations(self.tables, 2):
            shared = set(map(folded, other.data_headings))
            for name in (name for name in one.data_headings if folded(name) in shared):
                with suppress(InputError):  # A column that is not used need not be readable.
                    warnings += disagreement(self._column(one, name, rows), self._column(other, name, rows))
        return warnings

    def check_unique(self, among: Bools | None = None) -> None:
        """Refuse a second row for anyone, among some rows or all."""
        self.tables[0].check_unique(
            "Keep one row for each subject, choose one with `where`, or set `repeated: true` for repeated "
            "measurements.",
            None if among is None else among[: len(self.tables[0].people)],
        )

    def column(self, name: str, rows: Ints) -> Column:
        """Some rows of a column, from its tables or else from beside the genotypes. Row -1 is missing."""
        if holding := self.files.holding(name):
            return merged([self._column(keyed, name, rows) for keyed in holding])
        return self._column(*self.files.beside_genotypes(name), rows)

    def _column(self, keyed: KeyedTable, name: str, rows: Ints) -> Column:
        if keyed is self.tables[0]:
            own = np.where(rows < len(keyed.people), rows, -1)
        else:
            own = keyed.rows_of(np.append(self._rows[0], -1)[rows])
        return Column(keyed.table, name, own.tolist(), self.files.config.table)

    def is_from_plink(self, column: Column) -> bool:
        """Whether a status in a column is coded as in a .fam file."""
        return not self.files.holding(column.name) or ".psam" in column.table.path.suffixes


def read_phenotypes(config: Config, samples: pd.DataFrame) -> Phenotypes:
    """The tables of `phenotypes`, or without any a table of the samples alone."""
    files = _Files(config, samples)
    return Phenotypes(files, tuple(files.given) or (files.own,))


def sample_sexes(config: Config, phenotypes: Phenotypes, samples: pd.DataFrame) -> Ints:
    """Each sample's sex, from the genotypes or the pedigree and from `sex_column`."""
    sex = samples["sex"].to_numpy(dtype=np.int64, copy=True)
    if config.sex_column is None:
        return sex
    files = phenotypes.files
    for keyed in files.holding(config.sex_column) or [files.beside_genotypes(config.sex_column)[0]]:
        rows = np.flatnonzero((keyed.people >= 0) & (keyed.people < len(samples)))
        given = _sexes(Column(keyed.table, config.sex_column, rows.tolist(), config.table))
        chosen, given = keyed.people[rows][given != UNKNOWN_SEX], given[given != UNKNOWN_SEX]
        sex[chosen] = np.where(sex[chosen] == UNKNOWN_SEX, given, sex[chosen])
        if len(differing := np.unique(chosen[sex[chosen] != given])):
            raise InputError(
                f"{keyed.table.path}: column {quoted(config.sex_column)} contradicts the sex in the genotype "
                f"or pedigree file, or in another row, for {len(differing):,} samples: "
                f"{listed(sample_labels(samples.iloc[differing]))}. Mend one of them, or remove `sex_column`."
            )
    return sex


def _sexes(column: Column) -> Ints:
    codes = {cell: SEXES.get(cell.casefold().removesuffix(".0"), UNKNOWN_SEX) for cell in column.values}
    for cell, code in codes.items():
        # Beside 1 and 2, a 0 is PLINK's unknown. Beside 1 alone, it could be either sex.
        is_unknown = cell.casefold() in ("u", "unknown") or (cell == "0" and "2" in codes)
        if code == UNKNOWN_SEX and not is_unknown:
            raise column.error(cell, "is not a sex. Write M and F, or 1 for male and 2 for female.")
    return np.array([codes.get(cell, UNKNOWN_SEX) for cell in column.cells], dtype=np.int64)
