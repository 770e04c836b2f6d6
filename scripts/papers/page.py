"""The results as a page of Markdown."""

import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from papers.causes import Cause, Evidence, markdown_table, unexplained
from papers.figures import LIMIT, Cell

INTRODUCTION = """\
# The papers' simulation tables

`scripts/paper_tables.py` writes this page. It simulates each published set-up and fits it with
[`hapscan.fit` or `hapscan.fit_triads`](python.md).

```sh
{command}
```

That takes about an hour of CPU. `--keep` saves each finished setting, so empty that folder after a change
to the code. `--papers` and `--replicates` make a run shorter. `make test-slow` runs a few settings of each
paper.

A cell reads "ours ± its Monte Carlo error (printed)". It **differs** if the gap, less half a unit of the last
printed digit, is over {limit:g} standard errors of the difference; z is that ratio. The paper's error is
taken to be ours at its number of replicates. Chance alone would put up to 3 cells in 1,000 over the limit.
Studies are drawn until every method has fitted enough. A study that a method cannot fit is left out of that
method's figures, and counted under the table. Tests and intervals are Wald's.

Each cause has a **bound**: it predicts what our figure should be if that cause is the only fault. A cell that
differs is explained only if ours is on the predicted side of the printed figure, and within {limit:g}
standard errors of the prediction. These count our Monte Carlo error and the prediction's. A prediction made
from printed figures is also allowed their rounding. Any other cell that differs is unexplained, and makes the
script exit with status 1.
"""
_HEADINGS = {"sd": "SD", "mse": "MSE", "mean se": "Mean SE", "se bias": "SE bias"}


class Outcome(NamedTuple):
    """All that was found for one paper."""

    title: str
    reading: str  # How the paper's set-up was understood.
    evidence: Evidence
    causes: Sequence[Cause]
    failures: dict[tuple[str, str, str], tuple[Counter[str], int]]  # By table, setting and method.

    def unexplained(self) -> list[Cell]:
        """The cells that differ by more than any cause accounts for."""
        return unexplained(self.evidence, self.causes)


def _wrap(text: str) -> str:
    return "\n\n".join(
        own if own.startswith(("|", "-")) else textwrap.fill(own, 120, break_on_hyphens=False)
        for own in text.strip().split("\n\n")
    )


def _figure(cell: Cell) -> str:
    digits = 4 if cell.error < 0.0005 and cell.printed.statistic != "power" else 3
    return f"{cell.value:z.{digits}f} ± {cell.error:.{digits}f}"


def _entry(cell: Cell) -> str:
    text = f"{_figure(cell)} ({cell.printed.text})"
    return text if cell.agrees else f"**{text}, z = {cell.distance:.1f}**"


def _summary(outcomes: Sequence[Outcome]) -> str:
    rows = []
    for own in outcomes:
        left = own.unexplained()
        for table, group in groupby(own.evidence.cells, lambda cell: cell.printed.table):
            cells = list(group)
            differing = [cell for cell in cells if not cell.agrees]
            unknown = sum(cell.printed.table == table for cell in left)
            counts = len(cells), len(cells) - len(differing), len(differing) - unknown, unknown
            rows.append([f"[{own.title}](#{own.title.lower()}), {table}", *counts])
    rows.append(["All", *(f"{sum(row[k] for row in rows):,}" for k in range(1, 5))])
    return markdown_table(["Table", "Cells", "Agree", "Differ, explained", "Differ, unexplained"], rows)


def _table(cells: list[Cell]) -> str:
    statistics = list(dict.fromkeys(cell.printed.statistic for cell in cells))
    rows = []
    for key, group in groupby(cells, lambda cell: cell.printed[1:4]):
        own = {cell.printed.statistic: cell for cell in group}
        verdict = "agrees" if all(cell.agrees for cell in own.values()) else "**differs**"
        entries = [_entry(own[name]) if name in own else "" for name in statistics]
        rows.append([*key, min(cell.fitted for cell in own.values()), *entries, verdict])
    headings = [_HEADINGS.get(name, name.capitalize()) for name in statistics]
    return markdown_table(["Setting", "Method", "Term", "Studies", *headings, "Verdict"], rows)


def _failures(outcome: Outcome, table: str) -> str:
    shared: dict[tuple[str, str], list[str]] = {}
    for (own, setting, method), (counts, tried) in outcome.failures.items():
        if own == table and counts:
            text = ", ".join(f"{count} `{status}`" for status, count in counts.most_common())
            shared.setdefault((setting, f"{text} of {tried:,}"), []).append(method)
    rows = [[setting, ", ".join(methods), text] for (setting, text), methods in shared.items()]
    return markdown_table(["Setting", "Methods", "Not fitted"], rows) if rows else "Every study was fitted."


def _bounds(cause: Cause, cells: list[Cell], evidence: Evidence) -> str:
    rows = []
    for cell in cells:
        span = " to ".join(dict.fromkeys(f"{own:z.3f}" for own in cause.predict(cell, evidence)[:2]))
        verdict = "within" if cause.excuses(cell, evidence) else "**outside**"
        rows.append([cell.printed.label, cell.printed.text, _figure(cell), span, verdict])
    return markdown_table(["Cell", "Printed", "Ours", "Predicted", "Bound"], rows)


def _section(outcome: Outcome) -> Iterator[str]:
    yield from (f"## {outcome.title}", _wrap(outcome.reading))
    for cause in outcome.causes:
        if cells := [cell for cell in outcome.evidence.cells if not cell.agrees and cause.matches(cell)]:
            tables = " and ".join(dict.fromkeys(cell.printed.table for cell in cells))
            count = f"{len(cells)} cell" + "s" * (len(cells) > 1)
            yield from (
                f"### {cause.title}",
                _wrap(f"{count} of {tables}. {cause.explain(outcome.evidence)}"),
                _wrap(f"**Bound.** {cause.bound}"),
                _bounds(cause, cells, outcome.evidence),
            )
    if cells := outcome.unexplained():
        yield "### Unexplained"
        yield "\n".join(f"- {cell.printed.label}: {_entry(cell)}" for cell in cells)
    for table, group in groupby(outcome.evidence.cells, lambda cell: cell.printed.table):
        yield from (f"### {outcome.title}, {table}", _table(list(group)), _failures(outcome, table))


def render(command: str, outcomes: Sequence[Outcome]) -> str:
    """The whole page."""
    head = [INTRODUCTION.format(command=command, limit=LIMIT).strip(), _summary(outcomes)]
    return "\n\n".join(head + [block for own in outcomes for block in _section(own)]) + "\n"
