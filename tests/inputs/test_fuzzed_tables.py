"""Damaged tables, lists, pedigrees and configurations are read or refused, and never crash or hang."""

import os
from functools import partial

import pytest
from fuzzing import mutants, survives
from input_files import configure, from_calls, write_bed

from hapscan.config.inputs import Table
from hapscan.config.load import load_config
from hapscan.config.regions import parse_region
from hapscan.config.root import Config
from hapscan.formats.lists import SnpLists, listed_samples
from hapscan.formats.pedigree import parent_rows, unread_headings, with_pedigree
from hapscan.formats.table import read_table
from hapscan.study.genotypes import open_study
from hapscan.study.selection import select_subjects

# For a longer search: FUZZ_CASES=2000 FUZZ_SEED=7 pytest -m slow tests/inputs/test_fuzzed_tables.py
CASES, SEED = int(os.environ.get("FUZZ_CASES", "100")), int(os.environ.get("FUZZ_SEED", "1"))

pytestmark = pytest.mark.slow

CONFIGURATION = b"""\
defaults: 2
genotypes: "chr{chrom}.bed"
phenotypes: [a.csv, ~/b.eigenvec]
regions: ["15:78,500,000-79200000", X]
table: {missing: [-1], encoding: cp1250}
reference: {genotypes: panel.vcf, population: CEU}
analyses:
  one: &shared
    design: cross-sectional
    outcomes: [hdl, ldl]
    covariates: !!seq [age, !!str sex]
    where: {sex: [F]}
  two:
    <<: *shared
    min_carriers: !!int 5
"""
ROWS = [
    (f"s{k}", k % 2, f"{k * k % 7}.5", "ab"[k // 2 % 2], 3 + k * 5 % 11, k % 3, k * 3 % 4) for k in range(10)
]
HEADER = ("IID", "case", "dose", "site", "years", "start", "count")
TABLES = {
    "table.csv": [HEADER, *ROWS],
    "table.txt": [HEADER[1:], *ROWS],
    "table.sample": [("ID_1", "ID_2", *HEADER[1:]), "00BCDPCP", *((row[0], *row) for row in ROWS)],
}
ANALYSES = {
    "status": {"outcome": "case", "covariates": ["dose", "site", "PC1"], "without": {"count": ["NA"]}},
    "cohort": {"design": "cohort", "outcome": "case", "time": "years", "entry": "start"},
    "trait": {
        "design": "cross-sectional",
        "outcome": "dose",
        "transform": "log",
        "covariates": ["years", "site"],
        "missing_covariates": "model",
        "ungenotyped": "include",
    },
}


def text(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows).encode()


@pytest.fixture
def config(tmp_path):
    return configure(tmp_path, write_bed(from_calls([[0] * 10]), tmp_path / "study"))


def test_configuration(tmp_path):
    def read():
        config = load_config(tmp_path / "config.yaml")
        assert Config.model_validate_json(config.model_dump_json()).analyses == config.analyses

    assert survives(read, tmp_path / "config.yaml", CONFIGURATION, 2 * CASES, SEED)


def test_regions():
    refused = []
    for mutant in mutants(b"chr15:78,500,000-79200000", 10 * CASES, SEED):
        try:
            region = parse_region(mutant.decode(errors="replace"))
        except ValueError as error:
            refused.append(str(error))
        else:
            assert 1 <= region.start <= region.end < 2**31
    assert refused
    assert all("region" in message for message in refused)


@pytest.mark.parametrize(
    ("name", "analysis"),
    [*zip(TABLES, ANALYSES, strict=True), ("study.eigenvec", "status")],
)
def test_tables(name, analysis, config, tmp_path):
    contents = {file: text(rows, "," if file.endswith("csv") else " ") for file, rows in TABLES.items()}
    contents["study.eigenvec"] = text((row[0], row[0], k // 2 / 10) for k, row in enumerate(ROWS))
    for file, content in contents.items():
        (tmp_path / file).write_bytes(content)
    tables = sorted({"table.csv", "study.eigenvec", name})
    config = configure(tmp_path, config.genotypes, phenotypes=tables, analyses=ANALYSES)
    source = open_study(config)
    read = partial(select_subjects, config, analysis, source)
    assert survives(read, tmp_path / name, contents[name], CASES, SEED)


@pytest.mark.parametrize(
    "content", [b"#FID\tIID\tSEX\ns1\ts1\t1\ns2\ts2\t2\n", b'"IID"\n"1" "s1"\n"2" "s4"\n']
)
def test_lists(content, config, tmp_path):
    samples, path = open_study(config).samples, tmp_path / "list"

    def read():
        SnpLists.read(path, path)
        listed_samples(path, samples, must_match=True)

    assert survives(read, path, content, CASES, SEED)


@pytest.mark.parametrize("header", [b"", b"FID IID father mother sex note\n"])
def test_pedigrees(header, config, tmp_path):
    samples, path = open_study(config).samples, tmp_path / "pedigree"

    def read():
        unread_headings(path)
        parent_rows(with_pedigree(samples, path))

    assert survives(read, path, header + b"F s0 0 0 1 1\nF s1 0 0 2 1\nF s2 s0 s1 1 2\n", CASES, SEED)


def test_a_cell_in_a_sheet_s_far_corner_costs_no_memory(tmp_path):
    from openpyxl import Workbook

    book, path = Workbook(), tmp_path / "table.xlsx"
    for row in [HEADER, *ROWS]:
        book.active.append(row)
    book.active["XFD5000"].number_format = "0.00"
    book.save(path)
    read = partial(read_table, path, HEADER, Table())
    assert (read().headings, len(read().rows)) == (list(HEADER), len(ROWS))
    assert survives(read, path, path.read_bytes(), CASES // 5, SEED)
