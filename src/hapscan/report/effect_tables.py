"""A unit's effects laid out as a paper prints them, for the page and for `Fit.summary`."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hapscan.report.measures import Measure, interval_text

FEWEST_IN_MEAN = 5  # That of fewer would tell of a subject's own value.
_WIDTH = 100

Cell = tuple[str, str]  # The text, and a lesser one to go with it.
Record = dict[Any, Any]


class Grid(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[Cell]]
    note: str

    def as_text(self) -> str:
        lines = [self.headings, *(["  ".join(filter(None, cell)) for cell in row] for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        table = ["   ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        return "\n".join(filter(None, [self.title, *table, textwrap.fill(self.note, _WIDTH)]))


def overall_grid(effects: pd.DataFrame, measure: Measure) -> Grid:
    """Every term's effect in the model without interactions."""
    rows = [
        [(_name(row), ""), (_copies(row["copies"]), ""), (_interval(row), _transmissions(row))]
        for row in effects[effects["table"] == "overall"].to_dict("records")
    ]
    return Grid(
        "Effects in the main model", ["Term", "Genotype", f"{measure.title} (95% interval)"], rows, ""
    )


def strongest(effects: pd.DataFrame, measure: Measure) -> tuple[str, str]:
    """The term and the trait whose effect or interaction lies most standard errors from none."""
    rows = effects[effects["table"].isin(["overall", "interaction"])]
    with np.errstate(all="ignore"):
        numbers = rows[["estimate", "low", "high"]].to_numpy(float).T
        estimate, low, high = np.log(numbers) if measure.is_ratio else numbers
        best = rows.iloc[int(np.nan_to_num(np.abs(estimate) / (high - low)).argmax())]
    return best["term"], best["trait"]


def term_grids(effects: pd.DataFrame, term: str, trait: str, baseline: str, measure: Measure) -> list[Grid]:
    """One term's effects by level and its joint table for each exposure, or else its effects by genotype."""
    own = effects[(effects["term"] == term) & (effects["trait"] == trait)].to_dict("records")
    if not own:
        return []
    exposures, name = list(dict.fromkeys(row["exposure"] for row in own if row["exposure"])), _name(own[0])
    others = " Other exposures are at their means." * (len(exposures) > 1)
    # Only in a window does each term have subjects of its own.
    totals = effects[(effects["table"] == "genotype") & (effects["trait"] == trait)].groupby("term")[
        "subjects"
    ]
    counted = f" Subjects with a haplotype other than {term} and {baseline} are fitted, but not counted."
    counted *= totals.sum().round(3).nunique() > 1
    grids = []
    for exposure in exposures:
        rows = [row for row in own if row["exposure"] == exposure]
        grids.append(_by_level(rows, name, measure, others))
        grids.append(_joint(rows, "joint", f"{name} and {exposure} together", measure, counted))
    return grids or [_joint(own, "genotype", f"{name} by genotype", measure, counted)]


def _of(rows: Sequence[Record], table: str) -> dict[tuple[str, str], Record]:
    return {(row["level"], row["copies"]): row for row in rows if row["table"] == table}


def _by_level(rows: Sequence[Record], name: str, measure: Measure, others: str) -> Grid:
    exposure, effects, excess = rows[0]["exposure"], _of(rows, "by_level"), _of(rows, "reri")
    comparison = "Ratio to the first row" if measure.is_ratio else "Difference from the first row"
    columns = {measure.title: effects, comparison: _of(rows, "interaction")}
    if any(not math.isnan(row["estimate"]) for row in excess.values()):
        columns["RERI"] = excess
    headings, cells = [exposure], [[_level(row)] for row in _first_of_each_level(effects)]
    for title, found in columns.items():
        for copies in dict.fromkeys(copies for _, copies in found):
            headings.append(f"{title}, {_copies(copies)}")
            for line in cells:
                row = found.get((line[0][0], copies))
                line.append((_interval(row), _transmissions(row)) if row else ("", ""))
    note = "With 95% intervals." + others + "".join(_on_reri(list(excess.values())))
    return Grid(f"Effect of {name} at each level of {exposure}", headings, cells, note)


def _on_reri(excess: Sequence[Record]) -> Iterator[str]:
    known = [row for row in excess if not math.isnan(row["estimate"])]
    if known:
        yield " RERI is 0 if the two excess risks add up, and above 0 if together they do more."
    elif excess:
        yield " There is no RERI, since this fit does not estimate the exposure's own effect."
    if any(row["protective"] for row in known):
        yield " Here the genotype or a level lowers the risk, so read the RERI's sign and not its size."


def _joint(rows: Sequence[Record], table: str, title: str, measure: Measure, counted: str) -> Grid:
    found = _of(rows, table)
    genotypes, cells = list(dict.fromkeys(copies for _, copies in found)), []
    for first in _first_of_each_level(found):
        own = [found[first["level"], copies] for copies in genotypes]
        cells.append([_level(first), *((_interval(row), _counts(row)) for row in own)])
    cells[0][1] = (f"{int(measure.is_ratio)} (reference)", cells[0][1][1])
    shown = "subjects and their mean" if math.isnan(first["cases"]) else "cases / others"
    note = f"{measure.title} with its 95% interval, from the model; then the {shown}."
    if any(abs(row["subjects"] - round(row["subjects"])) > 0.001 for row in found.values()):
        note += " Genotypes are in doubt, so the counts are expected ones."
    return Grid(title, [first["exposure"], *map(_copies, genotypes)], cells, note + counted)


def _first_of_each_level(found: dict[tuple[str, str], Record]) -> list[Record]:
    first = next(iter(found))[1]
    return [row for (_, copies), row in found.items() if copies == first]


def _name(row: Record) -> str:
    return f"{row['term']}@{row['trait']}" if row["trait"] else str(row["term"])


def _copies(copies: str) -> str:
    return copies if copies == "per copy" else f"{copies} {'copy' if copies == '1' else 'copies'}"


def _level(row: Record) -> Cell:
    is_range = row["level"].startswith(("up to ", "over ")) and not math.isnan(row["at"])
    return row["level"] or "All", f"at {row['at']:.5g}" if is_range else ""


def _interval(row: Record) -> str:
    return interval_text(row["estimate"], row["low"], row["high"])


def _counts(row: Record) -> str:
    if not math.isnan(row["cases"]):
        return f"{row['cases']:,.0f} / {row['controls']:,.0f}"
    return f"{row['subjects']:,.0f}" + f", mean {row['mean']:.4g}" * (row["subjects"] >= FEWEST_IN_MEAN)


def _transmissions(row: Record) -> str:
    if math.isnan(row["transmitted"]):
        return ""
    return f"{row['transmitted']:,.0f} transmitted, {row['untransmitted']:,.0f} not"
