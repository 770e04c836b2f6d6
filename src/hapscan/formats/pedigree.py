"""Matching IDs from other files to the genotyped samples, and finding parents among them."""

import re
from collections.abc import Hashable, Iterator, Sequence
from itertools import islice, zip_longest
from pathlib import Path

import numpy as np
import pandas as pd

from hapscan.base.arrays import FEMALE, MALE, UNKNOWN_SEX, Ints
from hapscan.base.errors import InputError
from hapscan.base.text import read_lines, unquote
from hapscan.base.wording import listed, quoted
from hapscan.formats.samples import heading_column, read_sample_table, sample_labels

Keys = Sequence[Hashable]

_MOST_HEADINGS = 200  # Parents are not sought further to the right.


def match_samples(samples: pd.DataFrame, fids: list[str] | None, iids: list[str] | None) -> tuple[Ints, str]:
    """The sample that each ID names, or -1, and the kind of ID that matched. IDs are text."""
    for how, known, given in _ways_to_match(samples, fids, iids):
        rows = {key: row for row, key in enumerate(known)}
        if len(rows) == len(known):
            found = np.array([rows.get(key, -1) for key in given], dtype=np.int64)
            if (found >= 0).any():
                return found, how
    return np.full(len(iids or fids or []), -1), ""


def _ways_to_match(
    samples: pd.DataFrame, fids: list[str] | None, iids: list[str] | None
) -> Iterator[tuple[str, Keys, Keys]]:
    known_fids, known_iids = samples["fid"].tolist(), samples["iid"].tolist()
    if iids is None:
        yield "FID", known_fids, fids or []
        yield "IID", known_iids, fids or []
        return
    if fids is not None:
        pairs = list(zip(fids, iids, strict=True))
        yield "FID and IID", list(zip(known_fids, known_iids, strict=True)), pairs
        yield "FID_IID", known_iids, [f"{fid}_{iid}" for fid, iid in pairs]
        if len(set(pairs)) != len(set(iids)):
            return  # An IID alone names several people.
    yield "IID", known_iids, iids
    yield "IID_IID", known_iids, [f"{iid}_{iid}" for iid in iids]
    if len(set(known_iids)) == 1:
        yield "FID", known_fids, iids


def no_overlap(path: Path, given: list[str], samples: pd.DataFrame) -> InputError:
    """The error for a file that names none of the samples, with the likely cause."""
    known = set(samples["iid"])
    remedy = "Use the same IDs in both."
    if len(known) < len(samples):
        remedy = "The genotypes repeat IIDs across families, so give FID and IID."
    elif {name.lstrip("0") for name in known} & {name.removesuffix(".0").lstrip("0") for name in given}:
        remedy = "IDs are text, so 001, 1 and 1.0 differ: restore what a spreadsheet changed."
    elif {name.casefold() for name in known} & {name.casefold() for name in given}:
        remedy = "They differ in letter case: spell them alike."
    return InputError(
        f"{path}: none of its IDs ({listed(given, 3)}) is among the genotyped samples "
        f"({listed(sample_labels(samples), 3)}). {remedy}"
    )


def with_pedigree(samples: pd.DataFrame, path: Path) -> pd.DataFrame:
    """The samples, with the parents, sex and population that a table gives, and a phenotype they lack."""
    try:
        return _with_pedigree(samples, path)
    except InputError as error:
        if unread := unread_headings(path)[0]:
            raise InputError(
                f"{error} These of its headings are not understood: {listed(unread, 10)}. "
                "Use FID, IID, father, mother and sex."
            ) from None
        raise


def _headed_columns(path: Path) -> dict[str, list[str]]:
    """The cells under each heading, or nothing if the table has no header."""
    lines = [line for _, line in read_lines(path) if not line.startswith("##")] or [""]
    delimiter = next((mark for mark in "\t,;" if mark in lines[0]), None)
    header, *rows = ([unquote(cell.strip()) for cell in line.split(delimiter)] for line in lines)
    has_digits = [bool(re.search(r"\d", line)) for line in lines]
    is_in_words = bool(rows) and not has_digits[0] and all(has_digits[1:])
    if not is_in_words and not {"fid", "iid"} & set(map(heading_column, header)):
        return {}
    columns = zip_longest(header, *rows, fillvalue="")
    return {name: cells for name, *cells in islice(columns, min(len(header), _MOST_HEADINGS)) if name}


def unread_headings(path: Path) -> tuple[list[str], bool]:
    """A pedigree's headings that stand for nothing known, and whether parents or sex may be under them."""
    meanings = {name: heading_column(name) for name in _headed_columns(path)}
    unread = [name for name, meaning in meanings.items() if meaning is None]
    return unread, not {"father", "mother", "sex"} <= set(meanings.values())


def _check_parents_are_read(path: Path) -> None:
    """Under an unknown heading, parents would be lost, and their children taken for unrelated."""
    columns = _headed_columns(path)
    known = {heading_column(name): cells for name, cells in columns.items()}
    roles = {"father", "mother"} & set(known)
    if "iid" not in known or len(roles) == 2:
        return
    people = set(known["iid"]) - {"0", ""}
    for name, cells in columns.items():
        others = [
            cell for cell, own in zip(cells, known["iid"], strict=True) if cell in people and cell != own
        ]
        # Numbers may be ages or batches, but then few are 0, as the parents of founders are.
        are_people = bool(roles) or not all(map(str.isdigit, others)) or 3 * cells.count("0") > len(cells)
        if heading_column(name) is None and others and are_people:
            raise InputError(
                f"{path}: column {quoted(name)} seems to name parents. If it does not, remove the column."
            )


def _with_pedigree(samples: pd.DataFrame, path: Path) -> pd.DataFrame:
    table = read_sample_table(path)
    _check_parents_are_read(path)
    fids = list(table["fid"]) if (table["fid"] != "").all() else None
    rows, _ = match_samples(samples, fids, list(table["iid"]))
    matched = rows >= 0
    if not matched.any():
        raise no_overlap(path, sample_labels(table), samples)
    iids = samples["iid"].tolist()
    # The genotype file may spell a parent's ID in another way than the table does.
    spelling = {
        (family, name): iids[row]
        for family, name, row in zip(table["family"], table["iid"], rows, strict=True)
        if row >= 0
    }
    for parent in ("father", "mother"):
        table[parent] = [
            spelling.get(key, key[1]) for key in zip(table["family"], table[parent], strict=True)
        ]
    merged = samples.copy()
    for column in ("father", "mother", "family", "sex", "population", "group"):
        values = table[column].to_numpy()
        given = matched & (values != (UNKNOWN_SEX if column == "sex" else ""))
        if column in ("father", "mother", "family"):
            given = matched & names_parents(table)
        merged.loc[rows[given], column] = values[given]
    if (samples["phenotype"] == "").all():
        merged.loc[rows[matched].tolist(), "phenotype"] = table["phenotype"].to_numpy()[matched]
    return merged


def names_parents(samples: pd.DataFrame) -> bool:
    return bool((samples[["father", "mother"]] != "").any(axis=None))


def parent_rows(samples: pd.DataFrame) -> tuple[Ints, Ints]:
    """Each sample's father and mother among the samples, or -1."""
    if not names_parents(samples):
        return np.full(len(samples), -1), np.full(len(samples), -1)
    families, names = samples["family"].tolist(), samples["iid"].tolist()
    within = {key: row for row, key in enumerate(zip(families, names, strict=True))}
    anywhere = {name: row for row, name in enumerate(names)} if len(set(names)) == len(names) else {}

    def find(family: str, name: str) -> int:
        if (family, name) in within or name not in anywhere:
            return within.get((family, name), -1)
        # A number counts people within one family, so it is not sought in another.
        has_no_family = families[anywhere[name]] in ("", "0", name)
        return anywhere[name] if has_no_family or not name.isdigit() else -1

    fathers, mothers = (
        np.array(
            [
                find(family, name) if name else -1
                for family, name in zip(families, samples[role].tolist(), strict=True)
            ],
            dtype=np.int64,
        )
        for role in ("father", "mother")
    )
    own = np.arange(len(samples))
    impossible = (fathers == own) | (mothers == own) | np.isin(own, np.intersect1d(fathers, mothers))
    if impossible.any():
        raise InputError(
            f"In the pedigree, {listed(sample_labels(samples[impossible]))} is their own parent, or both "
            "a father and a mother. Mend the .fam file or the `pedigree` table."
        )
    return fathers, mothers


def sex_with_roles(sex: Ints, fathers: Ints, mothers: Ints) -> Ints:
    """Fathers are male and mothers female, where their sex is not given."""
    filled = np.array(sex)
    for parents, code in ((fathers, MALE), (mothers, FEMALE)):
        present = parents[parents >= 0]
        filled[present[filled[present] == UNKNOWN_SEX]] = code
    return filled
