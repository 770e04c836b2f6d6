"""The files of a report, from made-up results."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from made_up_results import SUBJECTS, Results, read_section, read_tsv, small_scan, z_of
from PIL import Image

from hapscan.base.columns import TEST_COLUMNS
from hapscan.report.figures.png import png_bytes
from hapscan.report.page import render_page
from hapscan.report.tables import LOCUS_COLUMNS

pytestmark = pytest.mark.xdist_group("report_files")

BOTH = {"methods": ["dependent", "independent"]}


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    output = tmp_path_factory.mktemp("scan")
    (output / "genes.bed").write_text("chr1\t1400000\t1500000\tNEAR\nchr1\t1600000\t1700000\tFAR\n")
    return small_scan(sites=20).report(output, BOTH, loci=1, genes=output / "genes.bed", suggestive=1e-6)


def test_loci_have_their_lead_effects_and_genes(scan):
    loci = read_tsv(scan / "loci.tsv")
    assert list(loci.columns[:3]) == ["chrom", "start", "end"]
    real, false = loci.to_dict("records")
    tests = 3 * (2 * 20 * 3 + 2)
    expected = {
        "unit": "rs_lead",
        "method": "dependent",
        "test": "main",
        "p": "1.00e-14",
        "p_bonferroni": f"{tests / 100:.2f}e-12",
        "methods": "dependent,independent",
        "hits": 4,
        "genes": "NEAR",
        "gene_distance": 500,
        "measure": "odds ratio",
        "case_carriers": 300,
        "covariate": "dose",
    }
    assert {key: real[key] for key in expected} == expected
    for suffix, z in (("", 0), ("_low", -1.959964), ("_high", 1.959964)):
        assert real[f"effect{suffix}"] == pytest.approx(math.exp(0.1 * (z_of(14) + z)), rel=1e-5)
        assert false[f"interaction{suffix}"] == pytest.approx(math.exp(0.01 * (z_of(25) + z)), rel=1e-5)
    # The smaller p-value ranks second, since only the second method finds it.
    assert (false["unit"], false["locus"], false["warnings"]) == ("rs_false", 2, "dependence")
    assert false["p_dependence"] == pytest.approx(1e-30, abs=0)


def test_top_results_cover_every_scan_method_and_test(scan):
    top = read_tsv(scan / "top.tsv")
    groups = top.groupby(["scan", "method", "test"])["neglog10p"]
    assert groups.size().tolist() == [20] * 3 * 7
    assert groups.is_monotonic_decreasing.all()
    assert top["p_fdr"].isna().tolist() == (top["test"] == "dependence").tolist()


def test_the_page_tells_the_whole_story(scan):
    page = (scan.parent / "report.html").read_text()
    text = " ".join(re.sub(r"<[^>]*>", " ", page).split())
    for phrase in (
        "2 significant loci",
        "The interaction at rs_false under independent may be false",
        "Report the result of dependent , which allows for this: p = 0.79",
        "left out: no value of dose 12",
        "left out: indel It is an insertion or deletion; see calls.indels . 3",
        "400 cases and 600 controls",
        "Spinka C, Carroll RJ",
        "genes.bed has none on 2",
    ):
        assert phrase in text
    assert "Chen YH" not in text
    assert re.findall(r'data-name="(\w+)"', page) == [
        *(
            f"{kind}_{test}"
            for test in ("main", "interaction", "joint", "dependence")
            for kind in ("manhattan", "qq")
        ),
        *(f"locus1_{kind}" for kind in ("region", "forest", "exposure")),
    ]
    assert not re.search(r'(src|href)="(?!data:|#|\./)', page)


def test_many_analyses_still_fit_the_page(scan):
    sections = [read_section(scan)] * 6
    whole = render_page(sections)
    for share in (0.9, 0.2):
        page = render_page(sections, int(share * len(whole)))
        assert len(page.encode()) <= share * len(whole)
        assert page.count("Locus 2: rs_false") == 6
        assert "left out to keep this page small" in page


def test_the_manual_describes_every_column_of_the_loci():
    manual = (Path(__file__).parents[2] / "docs" / "report.md").read_text()
    assert [name for name in LOCUS_COLUMNS if f"`{name}`" not in manual] == []


def test_figures_are_print_ready_and_reproducible(tmp_path):
    # Dollar signs would be mathematics, and a syntax error here.
    results = Results().add(r"$\bad{$", 100, main=441.5)
    folder = results.report(tmp_path, {"interactions": []}, loci=1, figure_formats=["png", "pdf", "svg"])
    files = {
        path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and "meta" not in path.name
    }
    stems = ("manhattan_main", "qq_main", "locus1_region", "locus1_forest")
    assert {path.name for path in files if path.parent.name == "figures"} == {
        f"{stem}.{suffix}" for stem in stems for suffix in ("png", "pdf", "svg")
    }
    for stem in stems:
        with Image.open(folder / "figures" / f"{stem}.png") as image:
            assert image.info["dpi"] == pytest.approx((300, 300), abs=0.01)
            assert image.width / 300 * 25.4 <= 180
        assert b"/Type3" not in files[folder / "figures" / f"{stem}.pdf"]
    assert read_tsv(folder / "loci.tsv")["p"].tolist() == ["3.16e-442"]

    (folder / "figures" / "locus2_region.png").touch()
    results.report(tmp_path, {"interactions": []}, loci=1, figure_formats=["png", "pdf", "svg"])
    assert [path.name for path, content in files.items() if path.read_bytes() != content] == []
    assert not (folder / "figures" / "locus2_region.png").exists()


@pytest.mark.parametrize(
    ("results", "phrase"),
    [
        (Results(), "No unit was planned"),
        (
            Results().add("a", 1, status="separated").add("b", 2, status="low_r2"),
            "An estimate runs to infinity",
        ),
        (Results().add("a", 1, main=0.0), "These came closest"),
        (Results().add("a", 1, main=7, row={"note": "few_carriers"}), "We set aside 1 result that"),
        (
            Results()
            .add("a", 1, main=7, scan="untyped", row={"note": "panel_overruled"})
            .add("b", 2, main=7, scan="untyped", row={"note": "approximate_position;panel_mismatch"}),
            "the controls, unless significant. We set aside 1 result that rested on a fit that contradicts",
        ),
    ],
    ids=["nothing planned", "nothing fitted", "no hit", "only a flagged hit", "only hits against the panel"],
)
def test_a_scan_without_loci_has_a_report(tmp_path, results, phrase):
    folder = results.report(tmp_path, loci=5)
    assert phrase in (tmp_path / "report.html").read_text()
    assert (folder / "loci.tsv").read_text() == "\t".join(LOCUS_COLUMNS) + "\n"


def test_a_window_leads_with_its_strongest_haplotype(tmp_path):
    results = Results().add(
        "a..e",
        10,
        end=90,
        scan="windows",
        terms=("ACG", "ATG"),
        slopes=["centre[York]"],
        main=1,
        interaction=9,
    )
    results.effects[-1]["beta"] = -0.5
    analysis = {"design": "cross-sectional", "covariates": ["centre"], "interactions": ["centre"]}
    folder = results.report(tmp_path, analysis, loci=1)
    assert read_section(folder)["opening_test"] == "interaction"
    (locus,) = read_tsv(folder / "loci.tsv").to_dict("records")
    assert (locus["start"], locus["end"], locus["term"], locus["covariate"]) == (
        10,
        90,
        "ATG",
        "centre[York]",
    )
    assert (locus["measure"], locus["interaction"]) == ("difference in means", -0.5)


def test_warnings_are_raised_by_their_cause_alone(tmp_path):
    results, expected = Results(), {}

    def case(code, *rows):
        name = f"case{len(expected)}"
        expected[name] = code
        for row in rows:
            results.add(name, 10**6 * len(expected), **row)

    interaction = {"method": "independent", "main": 1, "interaction": 12}
    case("", {"main": 9})
    case("", {"main": 9, "scan": "untyped"})
    case("low_r2", {"main": 9, "scan": "untyped", "row": {"r2": 0.4}})
    case("few_carriers", {"main": 9, "effect": {"carriers": 12}})
    case("few_carriers", {"main": 9, "effect": {"control_carriers": 2}})
    case(
        "few_carriers",
        {"main": 9, "effect": {"frequency": 0.995, "carriers": SUBJECTS}, "row": {"carriers": 10}},
    )
    case("", {"main": 9, "effect": {"control_carriers": 0}, "row": {"n_controls": 0}})
    case("", {"main": 9, "scan": "windows", "row": {"carriers": 10}})
    case("dependence", interaction, {"main": 1, "dependence": 2})
    case("", interaction, {"main": 1, "dependence": 1})
    case("untested_independence", interaction)
    case("dependence", {"method": "independent", "main": 12, "joint": 11}, {"main": 1, "dependence": 9})
    case("", {"method": "independent", "main": 12, "joint": 11}, {"main": 10, "dependence": 9})
    case("", {"method": "independent", "main": 12})
    case("infinite_estimate", {"main": 9, "scan": "windows", "effect": {"beta": math.nan, "se": math.nan}})
    case("heterogeneity", {"main": 9, "heterogeneity": 3})
    loci = read_tsv(results.report(tmp_path, BOTH, suggestive=1e-6) / "loci.tsv").fillna({"warnings": ""})
    assert dict(zip(loci["unit"], loci["warnings"], strict=True)) == expected


def test_an_exposure_that_is_not_among_the_correlated_is_an_untested_assumption(tmp_path):
    results = Results().add("rs1", 1, main=1, interaction=9, dependence=0.1)
    analysis = {"covariates": ["dose", "centre"], "correlated": ["centre"]}
    assert read_tsv(results.report(tmp_path, analysis) / "loci.tsv")["warnings"][0] == "untested_independence"
    assert "taking dose to be independent" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("inflation", "spacing", "codes"),
    [(1.0, 60_000, []), (1.4, 60_000, ["inflation"]), (0.7, 60_000, ["deflation"]), (1.4, 100, [])],
)
def test_inflation_is_reported_where_chance_cannot_explain_it(tmp_path, inflation, spacing, codes):
    results = Results()
    for rank, z in enumerate(np.random.default_rng(0).normal(size=2000), start=1):
        results.add(
            f"rs{rank}",
            rank * spacing,
            terms=(),
            main=-math.log10(math.erfc(abs(z) * (inflation / 2) ** 0.5)),
        )
    section = read_section(results.report(tmp_path))
    assert [caution["code"] for caution in section["cautions"]] == codes
    assert float(section["inflation"][0]["cells"][0]["text"]) == pytest.approx(inflation, rel=0.1)


def test_the_best_results_have_their_correction_also_from_a_table_without_one(tmp_path, monkeypatch):
    results = Results().add("a..b", 1, end=2, scan="windows", main=9, row={"correction": 1.02})
    assert read_tsv(results.report(tmp_path / "with") / "top.tsv")["correction"].tolist() == [1.02]
    monkeypatch.setattr(
        "made_up_results.TEST_COLUMNS", [name for name in TEST_COLUMNS if name != "correction"]
    )
    assert read_tsv(results.report(tmp_path / "without") / "top.tsv")["correction"].tolist() == [1]


@pytest.mark.parametrize("mode", ["RGB", "P"])
def test_a_png_reads_back_with_its_pixels_and_resolution(tmp_path, mode):
    pixels = np.random.default_rng(0).integers(0, 256, (7, 5, 3), dtype=np.uint8)
    written = Image.fromarray(pixels).convert(mode)
    (tmp_path / "noise.png").write_bytes(png_bytes(written, 300))
    with Image.open(tmp_path / "noise.png") as image:
        image.verify()
    with Image.open(tmp_path / "noise.png") as image:
        np.testing.assert_array_equal(image.convert("RGB"), written.convert("RGB"))
        assert image.info["dpi"] == pytest.approx((300, 300), abs=0.01)


def test_the_page_is_the_same_whatever_the_state_of_the_compiled_templates(tmp_path, monkeypatch):
    sections = [read_section(Results().add("a", 100, main=3).report(tmp_path, {"interactions": []}))]
    monkeypatch.setenv("HAPSCAN_CACHE", str(tmp_path / "cache"))
    pages = [render_page(sections), render_page(sections)]
    largest = max((tmp_path / "cache" / "templates").iterdir(), key=lambda path: path.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:30])
    pages.append(render_page(sections))
    monkeypatch.setenv("HAPSCAN_CACHE", str(largest))  # No folder can be made there.
    assert pages == [render_page(sections)] * 3
