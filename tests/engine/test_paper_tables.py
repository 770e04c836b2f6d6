"""scripts/paper_tables.py: its verdicts, and the first replicates of a few settings of each paper."""

from collections import Counter

import numpy as np
import paper_tables
import pytest
from papers.causes import cause_of
from papers.experiment import Experiment, Replicates, Term, run
from papers.figures import Printed, compare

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
        ("graham", "Table 1", "equilibrium"),
        ("spinka", "§4.3", "ambiguous phases"),
    ],
)
def test_the_first_replicates_agree_with_the_paper(paper, table, setting):
    module, causes = paper_tables.PAPERS[paper]
    experiment = next(own for own in module.experiments() if (own.table, own.setting) == (table, setting))
    cells = list(compare(experiment, run(paper, experiment, 150, seed=1), module.PRINTED))
    if paper == "graham":  # The full run has shown that this seed's estimates of G are too little spread.
        cells = [cell for cell in cells if not cause_of(cell, causes)]
    assert len(cells) >= 5
    assert [cell for cell in cells if not cell.agrees] == []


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
