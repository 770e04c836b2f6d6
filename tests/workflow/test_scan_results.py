"""The tables of a whole run."""

import gzip
import hashlib
import json
import shutil
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from project import ANALYSIS, NAME, SUBJECTS
from scipy import stats

from hapscan.base.columns import EFFECT_COLUMNS, TEST_COLUMNS
from hapscan.base.errors import InputError
from hapscan.formats.results import read_region, read_table
from hapscan.pipeline import chunks
from hapscan.pipeline.merge import merge_analysis
from hapscan.pipeline.pieces import TABLES, read_blocks, read_statuses, write_piece
from hapscan.pipeline.plans import AnalysisPlan


def study_calls(folder):
    packed = np.frombuffer((folder / "study.bed").read_bytes()[3:], np.uint8).reshape(-1, SUBJECTS // 4)
    codes = (packed[:, :, None] >> np.arange(0, 8, 2) & 3).reshape(len(packed), -1)
    ids = [line.split()[1] for line in (folder / "study.bim").read_text().splitlines()]
    people = [line.split()[1] for line in (folder / "study.fam").read_text().splitlines()]
    return pd.DataFrame(np.array([2, np.nan, 1, 0])[codes].T, index=people, columns=ids)


def test_typed_results_are_those_of_the_table_of_allele_counts(finished):
    # Without covariates, a rare disease and equilibrium make the alleles of cases and controls binomial.
    finished.configure(analyses={NAME: {"outcome": "case", "methods": ["independent"], "scans": ["typed"]}})
    finished.fit_all()
    tests = read_table(finished.output / NAME / "tests.tsv.gz").set_index("unit")
    effects = read_table(finished.output / NAME / "effects.tsv.gz").set_index("unit")
    status = pd.read_csv(finished.folder / "phenotypes.tsv", sep="\t", dtype={"IID": str}).set_index("IID")[
        "case"
    ]
    by_status = study_calls(finished.folder).groupby(status)
    copies, alleles = by_status.sum(), 2 * by_status.count()
    assert len(tests) >= 55
    for snp in tests.index:
        table = np.array([copies[snp], alleles[snp] - copies[snp]])
        g_test = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
        odds_ratio = table[0, 1] * table[1, 0] / (table[0, 0] * table[1, 1])
        assert tests.at[snp, "statistic"] == pytest.approx(g_test.statistic, abs=1e-4)
        assert effects.at[snp, "beta"] == pytest.approx(np.log(odds_ratio), abs=1e-4)
        assert effects.at[snp, "se"] == pytest.approx(np.sqrt((1 / table).sum()), rel=1e-4)


def test_every_unit_is_there_in_order(finished):
    folder = finished.output / NAME
    tests = read_table(folder / "tests.tsv.gz")
    assert list(tests.columns) == list(TEST_COLUMNS)
    assert list(read_table(folder / "effects.tsv.gz").columns) == list(EFFECT_COLUMNS)
    assert tests.equals(tests.sort_values(["chrom", "start"], kind="stable"))

    qc = pd.read_csv(folder / "qc.tsv.gz", sep="\t")
    passed = [part["id"].tolist() for _, part in qc[qc["status"] == "ok"].groupby("chrom")]
    units = tests[tests["test"] == "main"].groupby("scan")["unit"].agg(list)
    assert units["typed"] == passed[0] + passed[1]
    assert units["windows"] == [f"{a}..{b}" for ids in passed for a, b in zip(ids, ids[2:], strict=False)]
    assert len(units["untyped"]) == len(set(units["untyped"]) - set(qc["id"])) > 20
    counted = pd.read_csv(folder / "units.tsv", sep="\t").groupby("scan")["units"].sum()
    assert counted.to_dict() == units.map(len).to_dict()
    assert len(read_region(folder / "tests.tsv.gz", "2", 1, 10**9)) == (tests["chrom"] == "2").sum()


def test_chunk_size_and_batches_change_no_byte(finished, first_run, monkeypatch):
    monkeypatch.setattr(chunks, "MAX_BATCH_SNPS", 3)
    monkeypatch.setattr("hapscan.pipeline.pieces._MEMBER_BYTES", 200)
    finished.configure(genotypes="study.bed", execution={"chunk_size": 37_000})
    finished.fit_all()
    assert finished.tables() == first_run.tables


def test_chunks_and_regions_change_no_screened_row(finished, monkeypatch):
    finished.configure(defaults=2)
    finished.fit_all()
    whole, rows = finished.tables(), read_table(finished.output / NAME / "tests.tsv.gz")
    assert set(rows.loc[rows["fit"] == "score", "scan"]) == {"typed", "windows", "untyped"}
    monkeypatch.setattr(chunks, "MAX_BATCH_SNPS", 3)
    finished.configure(execution={"chunk_size": 37_000})
    finished.fit_all()
    assert finished.tables() == whole
    finished.configure(regions=["2"])
    finished.fit_all()
    inside = rows[rows["chrom"] == "2"].reset_index(drop=True)
    pd.testing.assert_frame_equal(
        read_table(finished.output / NAME / "tests.tsv.gz"), inside, check_exact=True
    )


def test_qc_in_parts_changes_no_byte(finished, first_run, monkeypatch):
    whole = (finished.output / NAME / "qc.tsv.gz").read_bytes()
    monkeypatch.setattr("hapscan.formats.store.TABLE_ROWS", 7)
    shutil.rmtree(finished.output / "work")
    finished.fit_all()
    assert (finished.output / NAME / "qc.tsv.gz").read_bytes() == whole
    assert finished.tables() == first_run.tables


def test_regions_and_chunks_change_no_row_of_stepped_windows(finished):
    finished.configure(windows={"size": 4, "step": 3})
    finished.fit_all()
    whole = read_table(finished.output / NAME / "tests.tsv.gz")
    first, last = whole["start"][whole["chrom"] == "2"].quantile([0.3, 0.7]).astype(int)
    finished.configure(regions=[f"2:{first}-{last}"], execution={"chunk_size": 40_000})
    finished.fit_all()
    inside = whole[(whole["chrom"] == "2") & whole["start"].between(first, last)].reset_index(drop=True)
    pd.testing.assert_frame_equal(
        read_table(finished.output / NAME / "tests.tsv.gz"), inside, check_exact=True
    )


def test_methods_fitted_apart_or_together_give_the_same_bytes(finished):
    finished.configure(analyses={NAME: ANALYSIS | {"methods": ["independent", "dependent"]}})
    finished.fit_all()
    apart = finished.tables()
    finished.configure(analyses={NAME: ANALYSIS | {"methods": ["dependent", "independent"]}})
    shutil.rmtree(finished.output / "work")
    finished.fit_all()
    assert finished.tables() == apart


def test_an_explicit_window_reaches_across_chunks(finished):
    snps = pd.read_csv(finished.output / NAME / "qc.tsv.gz", sep="\t").query("status == 'ok'")["id"].tolist()
    window = [snps[1], snps[9], snps[20]]
    finished.configure(analyses={NAME: ANALYSIS | {"window": window}}, execution={"chunk_size": 20_000})
    finished.fit_all()
    tests = read_table(finished.output / NAME / "tests.tsv.gz")
    assert tests.query("test == 'main'")[["unit", "status"]].to_numpy().tolist() == [
        [f"{snps[1]}..{snps[20]}", "ok"]
    ]

    for change, message in (({"regions": ["2"]}, "has no `window`"), ({"qc": {"min_maf": 0.5}}, "failed QC")):
        finished.configure(**{"regions": []} | change)
        with pytest.raises(InputError, match=message):
            finished.plan()


def test_a_region_without_snps_gives_empty_tables_and_a_warning(finished):
    finished.configure(regions=["1:1-10"])
    finished.fit_all()
    assert read_table(finished.output / NAME / "tests.tsv.gz").empty
    assert "has no units" in (finished.output / NAME / "accounts.json").read_text()


def drop_a_unit(path):
    with write_piece(path) as piece:
        piece.statuses = read_statuses(path) - Counter(ok=1)
        for table in TABLES:
            piece.add(table, b"".join(read_blocks(path, table)))


def drop_a_row(path):
    with zipfile.ZipFile(path) as piece:
        members = {name: piece.read(name) for name in piece.namelist()}
    members["tests/0"] = gzip.compress(gzip.decompress(members["tests/0"]).partition(b"\n")[2])
    with zipfile.ZipFile(path, "w") as piece:
        for name, content in members.items():
            piece.writestr(name, content)


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-30])


def flip_a_byte_of_the_effects(path):
    with zipfile.ZipFile(path) as piece:
        place = piece.getinfo("effects/0").header_offset + 100
    content = bytearray(path.read_bytes())
    content[place] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    "damage", [drop_a_unit, drop_a_row, cut_short, flip_a_byte_of_the_effects, Path.unlink]
)
def test_the_merge_refuses_damaged_results_and_the_next_run_mends_them(finished, first_run, damage):
    layout = finished.plan().layout
    job = AnalysisPlan.read(layout.analysis_plan(NAME)).jobs[1]
    damage(layout.cached("pieces", job.pieces["typed"]["independent"]))
    with pytest.raises(InputError, match=f"not merged.*{job.name}, typed"):
        merge_analysis(layout, NAME)
    assert not layout.fitted(NAME, job.name).exists()
    finished.fit_all()
    assert finished.tables() == first_run.tables


def test_provenance(finished, first_run):
    provenance = json.loads((finished.output / "provenance.json").read_text())
    inputs = {Path(entry["path"]): entry["sha256"] for entry in provenance["inputs"]}
    genotypes = {f"chr{chrom}.{suffix}" for chrom in "12" for suffix in ("bed", "bim", "fam")}
    assert {path.name for path in inputs} == genotypes | {"phenotypes.tsv", "panel.txt.gz", "pedigree.txt"}
    assert all(hashlib.sha256(path.read_bytes()).hexdigest() == sha256 for path, sha256 in inputs.items())
    result = provenance["results"][NAME]
    assert result["sha256"]["tests.tsv.gz"] == hashlib.sha256(first_run.tables["tests.tsv.gz"]).hexdigest()
    assert result["units"].pop("planned") == sum(result["units"].values())
    assert provenance["configuration"]["analyses"][NAME]["scans"] == ["windows", "typed", "untyped"]
    assert provenance["packages"]["numpy"] == np.__version__
    assert (provenance["seeds"], provenance["results_format"]) == ({NAME: 1}, 1)


def test_a_gap_a_short_chromosome_and_an_emptied_chunk_give_valid_tables(finished):
    def snps(chrom):
        return pd.read_csv(finished.folder / f"chr{chrom}.bim", sep=r"\s+", header=None)

    first, second = snps(1), snps(2)
    first.loc[10:, 3] += 5_000_000
    first.loc[20:, 3] += 5_000_000
    first.to_csv(finished.folder / "chr1.bim", sep="\t", header=False, index=False)
    bed, width = bytearray((finished.folder / "chr1.bed").read_bytes()), SUBJECTS // 4
    bed[3 + 10 * width : 3 + 20 * width] = b"\x55" * 10 * width  # No calls, so QC empties that chunk.
    (finished.folder / "chr1.bed").write_bytes(bed)
    (finished.folder / "excluded.txt").write_text("\n".join(second[1][2:]))
    analyses = {NAME: ANALYSIS | {"scans": ["windows", "typed"]}}
    finished.configure(analyses=analyses, exclude_snps="excluded.txt", execution={"chunk_size": 1_000_000})
    finished.fit_all()
    tests = read_table(finished.output / NAME / "tests.tsv.gz").query("test == 'main'")
    assert tests.loc[tests["chrom"] == "2", ["scan", "status"]].to_numpy().tolist() == [["typed", "ok"]] * 2
    assert not tests["unit"].isin(first[1][10:20]).any()
    crosses = tests["end"] - tests["start"] > 5_000_000
    assert tests.loc[crosses, "status"].tolist() == ["span_too_long"] * 2
    assert (tests.loc[~crosses, "status"] == "ok").all()
