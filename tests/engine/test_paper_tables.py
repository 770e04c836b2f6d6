"""scripts/paper_tables.py: its verdicts, and the first replicates of a few settings of each paper."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import paper_tables
import pytest
from papers.causes import CHANCE, Evidence, Prediction, unexplained
from papers.experiment import Experiment, Replicates, Term, run
from papers.figures import BIASED, Cell, Printed, compare
from scipy.special import ndtr

PAGE = (Path(__file__).parents[2] / "docs" / "validation-tables.md").read_text(encoding="utf-8")
# The references of these papers take seconds to work out.
EACH_PAPER = [
    "hu",
    "hsu",
    *(pytest.param(own, marks=pytest.mark.slow) for own in ("chen", "graham", "spinka")),
]
NORMAL = Experiment("t", "s", lambda random: {}, {"b": Term("b", 2.0)})
EXACT = {"bias": 0.1, "mse": 1.01, "sd": 1, "mean se": 1, "se bias": 0, "power": 0.5557, "efficiency": 0.64}


def normal_cells(random, figures):
    estimate, se = random.normal(2.1, 1, 1000), random.normal(1, 0.001, 1000)
    full = 0.6 * estimate + random.normal(0, np.sqrt(0.28), 1000)
    values = {
        name: list(np.column_stack([own, se])[:, None]) for name, own in (("m", estimate), ("full", full))
    }
    return list(compare(NORMAL, Replicates(values, {}, 1000), figures))


def test_monte_carlo_errors_are_the_spread_of_the_figures():
    random = np.random.default_rng(0)
    figures = [Printed("t", "s", "m", "b", name, str(value), None) for name, value in EXACT.items()]
    distances = np.array([[cell.distance for cell in normal_cells(random, figures)] for _ in range(200)])
    assert distances.mean(axis=0) == pytest.approx(0, abs=0.25)
    assert distances.std(axis=0) == pytest.approx(1, abs=0.15)


def test_the_verdict_allows_for_rounding_and_for_the_papers_error():
    def agrees(statistic, text, replicates):
        figure = Printed("t", "s", "m", "b", statistic, text, replicates)
        return normal_cells(np.random.default_rng(0), [figure])[0].agrees

    assert agrees("bias", "0.50", 10)
    assert not agrees("bias", "0.50", 1000)
    assert agrees("mse", "1", 1000)
    assert agrees("mean se", "1.000", 1000)
    assert not agrees("mean se", "1.001", 1000)
    assert not agrees("se bias", "not 0", None)
    assert agrees("mean", "not 0", None)


@pytest.mark.parametrize("paper", list(paper_tables.PAPERS))
def test_every_printed_figure_has_one_experiment(paper):
    module = paper_tables.PAPERS[paper][0]
    made = Counter((own.table, own.setting, term) for own in module.experiments() for term in own.terms)
    assert {made[own.table, own.setting, own.term] for own in module.PRINTED} == {1}


def recorded_cells(paper):
    """The full run's cells by label, as the page rounds them."""
    printed, cells = {own.label: own for own in paper_tables.PAPERS[paper][0].PRINTED}, {}
    for table, body in re.findall(rf"### {paper.capitalize()}, (.+)\n\n((?:\|.*\n)+)", PAGE):
        header, _, *rows = ([own.strip() for own in line.split("|")[1:-1]] for line in body.splitlines())
        for row in rows:
            for name, entry in zip(header, row, strict=True):
                if found := re.search(r"([-\d.]+) ± ([\d.]+) \((.+)\)(?:, z = ([-\d.]+))?", entry):
                    label = "/".join([table, *row[:3], name.lower()])
                    # Only a cell that differs has its z shown, and 3.0 there is a little over 3.
                    z = 1.001 * float(found[4]) if found[4] else np.inf if found[3] == BIASED else 0.0
                    cells[label] = Cell(printed[label], float(found[1]), float(found[2]), z, int(row[3]))
    omitted = re.findall(r"`(.+?)`", "".join(re.findall(r"This page has no figures for (.+?)\. ", PAGE)))
    assert cells.keys() == {label for label, own in printed.items() if own.method not in omitted}
    return cells


def test_a_prediction_admits_a_gap_of_its_size_and_sign():
    def admitted(prediction, *values):
        figure = Printed("t", "s", "m", "b", "mean", "1.00", 1000)
        return [prediction.admits(Cell(figure, value, 0.03, 9.0, 1000)) for value in values]

    assert admitted(Prediction(1.5, 1.6), 1.40, 1.42, 1.68, 1.70, np.nan) == [False, True, True, False, False]
    assert admitted(Prediction(1.5, 1.5, error=0.04), 1.64, 1.66) == [True, False]
    assert admitted(Prediction(1.5, 1.5, rounding=0.05), 1.63, 1.65) == [True, False]
    assert admitted(Prediction(1.02, 1.02), 0.98, 1.06) == [False, True]
    assert admitted(Prediction(1.02, 1.02, side=-1), 0.98, 1.06) == [True, False]


def test_chance_has_the_stated_limit():
    cells = sum(len(module.PRINTED) for module, _ in paper_tables.PAPERS.values())
    assert 0.03 < cells * 2 * ndtr(-CHANCE) < 0.05
    cause = next(own for own in paper_tables.PAPERS["chen"][1] if own.farthest == CHANCE)
    (cell,) = filter(cause.matches, recorded_cells("chen").values())
    assert cause.excuses(cell._replace(distance=-4.1), None)
    assert not cause.excuses(cell._replace(distance=-4.3), None)


@pytest.mark.parametrize("paper", EACH_PAPER)
def test_the_page_lists_the_cells_outside_their_bounds(paper):
    evidence = Evidence(list(recorded_cells(paper).values()), None)
    section = PAGE.partition(f"\n## {paper.capitalize()}\n")[2].partition("\n## ")[0]
    left = unexplained(evidence, paper_tables.PAPERS[paper][1])
    assert [cell.printed.label for cell in left] == re.findall(r"^- (.+?): \*\*", section, re.MULTILINE)
    for cause in paper_tables.PAPERS[paper][1]:
        assert f"**Bound.** {cause.bound}" in " ".join(section.split())


@pytest.mark.parametrize("paper", EACH_PAPER)
def test_no_cause_excuses_a_reversed_or_much_wider_gap(paper):
    evidence = Evidence(list(recorded_cells(paper).values()), None)
    for cause in paper_tables.PAPERS[paper][1]:
        cells = [cell for cell in evidence.cells if not cell.agrees and cause.matches(cell)]
        assert cells
        for cell in cells:
            printed = float(cell.printed.text)
            for factor in (-1, 6):
                moved = cell._replace(value=printed + factor * (cell.value - printed))
                assert not cause.excuses(moved, evidence), (cell, factor)


@pytest.mark.parametrize(
    ("statistic", "value", "status"),
    [
        pytest.param("mean se", 0.226, 0, id="as measured"),
        pytest.param("mean se", 0.240, 1, id="too wide a gap"),
        pytest.param("mean se", 0.210, 1, id="too narrow a gap"),
        pytest.param("mean se", 0.178, 1, id="the wrong side"),
        pytest.param("sd", 0.270, 1, id="too large an SD"),
        pytest.param("power", 0.567, 1, id="more power from fewer cases"),
        pytest.param("sd", np.nan, 1, id="no figure"),
    ],
)
def test_the_program_fails_on_a_cell_outside_its_bound(statistic, value, status, monkeypatch, capsys):
    def replay(experiment, found, figures):
        return [cells[own.label] for own in figures if own[:2] == (experiment.table, experiment.setting)]

    cells, label = recorded_cells("hu"), f"Table 4/β3=0.5 cases=250/dependent/β3/{statistic}"
    cells[label] = cells[label]._replace(value=value)
    assert any(cause.matches(cells[label]) for cause in paper_tables.PAPERS["hu"][1])
    monkeypatch.setattr(paper_tables, "run", lambda *_: Replicates())
    monkeypatch.setattr(paper_tables, "compare", replay)

    assert paper_tables.main(["--papers", "hu"]) == status
    page = capsys.readouterr().out
    assert f"| All | 335 | 314 | {21 - status} | {status} |" in page
    assert (f"### Unexplained\n\n- {label}: " in page) == bool(status)
    assert page.count("**outside**") == status


@pytest.mark.slow
@pytest.mark.parametrize(
    ("paper", "table", "setting"),
    [
        ("hu", "Table 2", "α=-3 β3=0"),
        ("hu", "Table 3", "correct"),
        ("hu", "Table 4", "β3=-0.5 cases=250"),
        ("chen", "Table 2", "f=0.05 γ=-0.4 n=600"),
        ("chen", "Table 3", "f=0.05 γ=0 n=1000"),
        ("hsu", "Table 3", "n=500"),
        ("hsu", "Table 7", "p=0.2 α=-1 β=0.693"),
        ("spinka", "§4.3", "ambiguous phases"),
    ],
)
def test_the_first_replicates_agree_with_the_paper(paper, table, setting):
    module = paper_tables.PAPERS[paper][0]
    experiment = next(own for own in module.experiments() if (own.table, own.setting) == (table, setting))
    cells = list(compare(experiment, run(paper, experiment, 150, seed=1), module.PRINTED))
    assert len(cells) >= 5
    assert [cell for cell in cells if not cell.agrees] == []


@pytest.mark.slow
def test_each_of_grahams_cells_agrees_or_is_within_its_bound():
    """The whole run, since this seed's first 1,000 studies have too little spread in G for any fitter."""
    outcome = paper_tables.reproduce("graham", None, seed=1, keep=None)
    assert len(outcome.evidence.cells) == 45
    assert outcome.unexplained() == []


@pytest.mark.slow
def test_the_program_resumes_and_fails_on_a_wrong_figure(tmp_path, monkeypatch):
    def page(*options):
        output = tmp_path / "page.md"
        status = paper_tables.main(["--papers", "graham", "--output", str(output), *options])
        return status, output.read_text(encoding="utf-8").partition("| Table |")[2]

    graham = paper_tables.PAPERS["graham"][0]
    monkeypatch.setattr(graham, "PRINTED", [own for own in graham.PRINTED if own.statistic == "bias"])
    page("--replicates", "10", "--keep", str(tmp_path))
    status, resumed = page("--replicates", "30", "--keep", str(tmp_path))
    assert (status, resumed) == (0, page("--replicates", "30")[1])
    assert "| All | 9 | 9 | 0 | 0 |" in resumed

    monkeypatch.setattr(graham, "PRINTED", [graham.PRINTED[0]._replace(text="0.500")])
    status, wrong = page("--replicates", "30", "--keep", str(tmp_path))
    assert status == 1
    assert "| All | 1 | 0 | 0 | 1 |" in wrong
