"""Our figure for each printed one, with its Monte Carlo error and the verdict."""

import csv
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from hapscan.base.arrays import Floats
from papers.experiment import Experiment, Replicates

LIMIT = 3.0  # Standard errors of the difference.
BIASED = "not 0"  # What a paper reports in words only.

_KEYS = ("table", "setting", "method", "term")
_SHARES = ("coverage", "coverage bias", "power")


class Printed(NamedTuple):
    """A published figure, as printed. With no `replicates` it is an exact value."""

    table: str
    setting: str
    method: str
    term: str
    statistic: str
    text: str
    replicates: int | None

    @property
    def label(self) -> str:
        """Such as `Table 3/n=250/combined/b1/sd`."""
        return "/".join(self[:5])

    @property
    def rounding(self) -> float:
        """Half a unit of the last digit."""
        return 0.5 * 10.0 ** -len(self.text.partition(".")[2]) if self.replicates else 0.0


class Cell(NamedTuple):
    """A printed figure and ours. `distance` is in standard errors of the difference, less the rounding."""

    printed: Printed
    value: float
    error: float
    distance: float
    fitted: int

    @property
    def agrees(self) -> bool:
        """The verdict. A figure that could not be worked out never agrees."""
        return abs(self.distance) > LIMIT if self.printed.text == BIASED else abs(self.distance) <= LIMIT


def read_printed(paper: str, replicates: int) -> list[Printed]:
    """The figures in `published/`, which has a column for each statistic."""
    with (Path(__file__).parent / "published" / f"{paper}.tsv").open(encoding="utf-8") as file:
        return [
            Printed(*(row[key] for key in _KEYS), statistic, text, replicates)
            for row in csv.DictReader(file, delimiter="\t")
            for statistic, text in row.items()
            if statistic not in _KEYS and text != "NA"
        ]


def printed_value(figures: Iterable[Printed], label: str) -> float:
    """The figure with that label, whether or not its setting is being run."""
    return float({own.label: own.text for own in figures}[label])


def _contributions(statistic: str, values: Floats, full: Floats, truth: float, level: float) -> Floats:
    """A number for each study. Their mean is the figure, and their spread its error (the delta method)."""
    estimate, se = values.T
    squares = (estimate - estimate.mean()) ** 2
    sd = estimate.std(ddof=1)
    spread = sd + (squares - squares.mean()) / (2 * sd)
    if statistic == "efficiency":
        others = (full - full.mean()) ** 2
        return others.mean() / squares.mean() * (1 + others / others.mean() - squares / squares.mean())
    margin = ndtri((1 + level) / 2) * se
    covers = 1.0 * (np.abs(estimate - truth) <= margin)
    return {
        "mean": estimate,
        "bias": estimate - truth,
        "mse": (estimate - truth) ** 2,
        "sd": spread,
        "mean se": se,
        "se bias": se - spread,
        "coverage": covers,
        "coverage bias": covers - level,
        "power": 1.0 * (np.abs(estimate) > margin),
    }[statistic]


def _judge(printed: Printed, contributions: Floats, level: float) -> Cell:
    ours, theirs = len(contributions), printed.replicates
    value, variance = contributions.mean(), contributions.var(ddof=1)
    error = np.sqrt(variance / ours)
    target = 0.0 if printed.text == BIASED else float(printed.text)
    if printed.statistic in _SHARES:  # Pooled, since either share may be 0 or 1.
        share = (value * ours + target * theirs) / (ours + theirs) if theirs else target
        share += level * (printed.statistic == "coverage bias")
        variance = share * (1 - share)
    gap = max(abs(value - target) - printed.rounding, 0.0)
    # The paper's own error is taken to be ours, at its number of replicates.
    distance = gap and gap / np.sqrt(variance * (1 / ours + (1 / theirs if theirs else 0)))
    return Cell(printed, float(value), float(error), float(np.copysign(distance, value - target)), ours)


def compare(experiment: Experiment, found: Replicates, figures: Iterable[Printed]) -> Iterator[Cell]:
    """A cell for each of the experiment's figures, from the studies that its method could fit."""
    for printed in figures:
        if (printed.table, printed.setting) != (experiment.table, experiment.setting):
            continue
        place = list(experiment.terms).index(printed.term)
        values = np.array(found.values[printed.method])[:, place]
        full = np.array(found.values["full" if printed.statistic == "efficiency" else printed.method])
        fitted = np.isfinite(values + full[:, place]).all(axis=1)
        if fitted.sum() < 2:
            yield Cell(printed, np.nan, np.nan, np.nan, int(fitted.sum()))
            continue
        truth, level = experiment.terms[printed.term].truth, experiment.level
        own = _contributions(printed.statistic, values[fitted], full[fitted, place, 0], truth, level)
        yield _judge(printed, own, level)
