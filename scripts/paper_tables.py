#!/usr/bin/env python3
"""Repeat the papers' simulations, and write our figures beside theirs as Markdown.

The exit status is 1 if a figure differs and is not within the bound of a known cause.
"""

import argparse
import shlex
import sys
from collections.abc import Iterable
from pathlib import Path

from papers import (
    chen,
    chen_causes,
    graham,
    graham_causes,
    hsu,
    hsu_causes,
    hu,
    hu_causes,
    spinka,
    spinka_causes,
)
from papers.causes import Evidence
from papers.experiment import Experiment, run
from papers.figures import Cell, Printed, compare
from papers.page import Outcome, render

PAPERS = {
    "hu": (hu, hu_causes.CAUSES),
    "chen": (chen, chen_causes.CAUSES),
    "hsu": (hsu, hsu_causes.CAUSES),
    "graham": (graham, graham_causes.CAUSES),
    "spinka": (spinka, spinka_causes.CAUSES),
}


def reproduce(paper: str, replicates: int | None, seed: int, keep: Path | None) -> Outcome:
    """Run every experiment of one paper."""
    (module, causes), failures = PAPERS[paper], {}

    def measure(experiment: Experiment, figures: Iterable[Printed]) -> list[Cell]:
        print(paper, experiment.table, experiment.setting, file=sys.stderr, flush=True)
        found = run(paper, experiment, replicates or experiment.replicates, seed, keep)
        for method in found.statuses:
            failures[experiment.table, experiment.setting, method] = found.failures(method), found.count
        return list(compare(experiment, found, figures))

    cells = [cell for experiment in module.experiments() for cell in measure(experiment, module.PRINTED)]
    return Outcome(paper.capitalize(), module.READING, Evidence(cells, measure), causes, dict(failures))


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--papers", nargs="+", choices=list(PAPERS), default=list(PAPERS))
    parser.add_argument("--replicates", type=int, help="for each setting; by default 1,000 or more")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a folder in which to save finished settings, and resume")
    parser.add_argument("--output", type=Path, help="the page to write; by default it is printed")
    options = parser.parse_args(arguments)
    if options.seed < 0 or (options.replicates is not None and options.replicates < 2):
        parser.error("--seed is 0 or more, and --replicates 2 or more.")
    outcomes = [reproduce(paper, options.replicates, options.seed, options.keep) for paper in options.papers]
    page = render(shlex.join([".venv/bin/python", "scripts/paper_tables.py", *arguments]), outcomes)
    if options.output:
        options.output.write_text(page, encoding="utf-8")
    else:
        print(page, end="")
    return int(any(own.unexplained() for own in outcomes))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
