"""Tables of samples: .fam, .psam, .sample, and HapMap's and 1000 Genomes' pedigrees."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from hapscan.base.arrays import FEMALE, MALE, UNKNOWN_SEX
from hapscan.base.errors import InputError
from hapscan.base.text import read_lines, unquote
from hapscan.base.wording import listed, quoted
from hapscan.formats.records import wrong_field_count

# `family` is the one within which parents are named: `fid`, unless a pedigree table says otherwise.
COLUMNS = ("fid", "iid", "father", "mother", "sex", "phenotype", "population", "group", "family")
SEXES = dict.fromkeys(("1", "m", "male", "man"), MALE) | dict.fromkeys(("2", "f", "female", "woman"), FEMALE)

_FAM = COLUMNS[:6]
_NOBODY = ("0", "NA", ".", "-9")
_HEADINGS = {
    heading: column
    for column, headings in {
        "fid": "fid familyid famid family id1 pedigree ped pedid pedigreeid fam kindred",
        "iid": "iid individualid individual sampleid sample samplename id id2 indid ind indiv personid "
        "person subjectid subject participantid eid",
        "father": "father fatherid dad pat paternalid pid fatid fa faid dadid fath paternal sire sireid",
        "mother": "mother motherid mom mum mat maternalid mid matid mo moid momid mumid moth maternal "
        "dam damid",
        "sex": "sex gender",
        "phenotype": "phenotype pheno pheno1 plinkpheno aff affection affected",
        "population": "population pop populationcode",
        "group": "group superpop superpopulation superpopulationcode",
    }.items()
    for heading in headings.split()
}


def heading_column(heading: str) -> str | None:
    """The sample column that a heading stands for, however it is spelled."""
    return _HEADINGS.get(re.sub(r"[\W_]", "", heading.casefold()))


def sample_table(rows: Iterable[Sequence[str]], columns: Sequence[str], path: Path) -> pd.DataFrame:
    """A table with every one of COLUMNS. Text that is unknown is empty."""
    table = pd.DataFrame(list(rows), columns=list(columns), dtype=str)
    if table.empty:
        raise InputError(f"{path}: lists no samples. Check that it is the right file.")
    table = table.reindex(columns=COLUMNS, fill_value="").astype(str)
    table["sex"] = [SEXES.get(code.lower(), UNKNOWN_SEX) for code in table["sex"].tolist()]
    for parent in ("father", "mother"):
        table[parent] = table[parent].mask(table[parent].isin(_NOBODY), "")
    table["family"] = table["fid"]
    for column in ("population", "group"):  # bcftools fills both with the sample's name.
        table[column] = table[column].mask(table[column] == table["iid"], "")
    repeated = table[table.duplicated(["fid", "iid"])]
    if len(repeated):
        raise InputError(
            f"{path}: lists these samples more than once: {listed(sample_labels(repeated))}. "
            "Give each sample an ID of its own."
        )
    return table


def named_samples(names: Iterable[str], path: Path) -> pd.DataFrame:
    """Samples of which a file gives only the names."""
    return sample_table(([unquote(name.strip())] for name in names), ["iid"], path)


def sample_labels(samples: pd.DataFrame) -> list[str]:
    """How messages name the samples."""
    return [
        iid if fid in ("", "0", iid) else f"{fid} {iid}"
        for fid, iid in zip(samples["fid"].tolist(), samples["iid"].tolist(), strict=True)
    ]


def read_fam(path: Path) -> pd.DataFrame:
    """A .fam file. Every line counts, since the genotypes are matched to it by order."""
    rows: list[tuple[str, ...]] = []
    width = 0
    for number, line in read_lines(path):
        fields = line.split()
        if len(fields) != len(_FAM) and line.count("\t") >= len(_FAM) - 1:
            fields = [field.strip() for field in line.split("\t")]
        width = width or max(len(fields), len(_FAM))
        # Further phenotypes may follow, but a space inside an ID would shift the columns.
        is_shifted = width > len(_FAM) and len(fields) == width and rows and not _is_sex(unquote(fields[4]))
        if len(fields) != width or is_shifted:
            expected = width if width > len(_FAM) and not is_shifted else 6
            raise wrong_field_count(
                path, number, len(fields), f"{expected} (FID, IID, father, mother, sex, phenotype)"
            )
        rows.append(tuple(map(unquote, fields[:6]) if '"' in line else fields[:6]))
    if (
        rows
        and [heading_column(field) for field in rows[0][:2]] == ["fid", "iid"]
        and not rows[0][4].isdigit()
    ):
        del rows[0]
    return sample_table(rows, _FAM, path)


def _is_sex(code: str) -> bool:
    return code.lower() in SEXES or code.upper() in (*_NOBODY, "U", "UNKNOWN", "OTHER", "")


def _columns_of(headings: list[str]) -> list[str | None]:
    """PLINK's own heading wins over another for the same column. `patid` may also be a patient's ID."""
    spelled = [re.sub(r"[\W_]", "", heading.casefold()) for heading in headings]
    columns = [
        _HEADINGS.get(name, "father" if name == "patid" and "matid" in spelled else None) for name in spelled
    ]
    firsts = {"iid": ("iid", "id2"), "fid": ("fid", "id1")}
    for column, preferred in firsts.items():
        if any(name in preferred for name in spelled):
            columns = [
                None if own == column and name not in preferred else own
                for own, name in zip(columns, spelled, strict=True)
            ]
    return columns


def read_sample_table(path: Path) -> pd.DataFrame:
    """A table of samples in any of the known layouts, told apart by its first line."""
    lines = [(number, line) for number, line in read_lines(path) if not line.startswith("##")]
    if not lines:
        return named_samples([], path)
    first = lines[0][1]
    delimiter = next((mark for mark in "\t,;" if mark in first), None)
    header = _columns_of([unquote(field.strip()) for field in first.split(delimiter)])
    if "iid" not in header and "fid" not in header:
        return _without_header(path, lines, None if delimiter == "\t" else delimiter)
    if "iid" not in header:
        header[header.index("fid")] = "iid"  # Oxford's ID_1 alone.
    columns = [column for column in COLUMNS if column in header]
    places = [header.index(column) for column in columns]
    rows = []
    for number, line in lines[1:]:
        fields = [unquote(field.strip()) for field in line.split(delimiter)]
        if number == lines[1][0] and _is_oxford_type_line(fields):
            continue
        if len(fields) <= max(places) or len(fields) > len(header):
            raise wrong_field_count(path, number, len(fields), len(header))
        rows.append([fields[place] for place in places])
    return sample_table(rows, columns, path)


def _is_oxford_type_line(fields: list[str]) -> bool:
    return fields[0] == "0" and set(fields) <= set("0DCPB")


def _without_header(path: Path, lines: list[tuple[int, str]], delimiter: str | None) -> pd.DataFrame:
    rows = [[unquote(field.strip()) for field in line.split(delimiter)] for _, line in lines]
    width = len(rows[0])
    for (number, _), row in zip(lines, rows, strict=True):
        if len(row) != width:
            raise wrong_field_count(path, number, len(row), width)
    if width == 7 and rows[0][6].lower().startswith("urn:lsid:"):
        return _from_pedinfo(rows, path)
    if width == 2:
        return sample_table(
            rows, ["iid", "sex"] if {row[1] for row in rows} <= set("012") else _FAM[:2], path
        )
    if width == 1:
        return sample_table(rows, ["iid"], path)
    if width > 7 and all(_is_sex(row[4]) for row in rows):  # A .fam with further phenotypes.
        return sample_table((row[:6] for row in rows), _FAM, path)
    if 4 <= width <= 7:
        return sample_table(rows, COLUMNS[:width], path)
    raise InputError(
        f"{path}, line {lines[0][0]}: {quoted(lines[0][1])} starts no known table of samples. "
        "Use the columns of a .fam file, or a header with IID, father, mother and sex."
    )


def _from_pedinfo(rows: list[list[str]], path: Path) -> pd.DataFrame:
    """HapMap's first table numbers people within families; the sample's name is inside its last URN."""
    names = {(row[0], row[1]): row[6].rsplit(":", 2)[-2] if row[6].count(":") > 1 else row[6] for row in rows}
    renamed = ([row[0], *(names.get((row[0], person), "0") for person in row[1:4]), row[4]] for row in rows)
    return sample_table(renamed, _FAM[:5], path)
