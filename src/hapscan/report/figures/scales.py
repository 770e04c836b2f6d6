"""Axes of p-values and of effects."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from hapscan.base.arrays import Floats
from hapscan.report.figures.canvas import GREY, set_ticks
from hapscan.report.measures import Measure, threshold_text
from hapscan.report.thresholds import Thresholds

LINEAR_UP_TO = 20
KNEE, SOFTNESS = 10, 4
HIGHEST = 1e6
ROUND_RATIOS = (1, 10, 0.1, 2, 0.5, 5, 0.2, 20, 0.05, 50, 0.02, 3, 0.3, 1.5, 0.7)  # In order of preference.


@dataclass(frozen=True)
class PScale:
    """-log10 p. Under a towering peak it is compressed, so that the thresholds stay readable."""

    largest: float

    @property
    def is_compressed(self) -> bool:
        return bool(self.largest > LINEAR_UP_TO)

    @property
    def top(self) -> float:
        return float(self(self.largest))

    @property
    def remark(self) -> str:
        return f" The axis of p-values is compressed above {KNEE}." * self.is_compressed

    def __call__(self, neglog10p: Any) -> Floats:
        values = np.minimum(np.asarray(neglog10p, float), HIGHEST)
        if not self.is_compressed:
            return values
        return np.minimum(values, KNEE) + SOFTNESS * np.log1p(np.maximum(values - KNEE, 0) / SOFTNESS)

    def ticks(self, most: int = 5) -> list[float]:
        if not self.is_compressed:
            ticks = MaxNLocator(most, integer=True, steps=[1, 2, 5, 10]).tick_values(0, self.largest)
            return [float(tick) for tick in ticks if tick <= self.largest * 1.08]
        kept = [0.0]
        for tick in (5, 10, *(step * 10**power for power in range(1, 6) for step in (2, 5, 10))):
            if self(tick) <= self.top * 1.08 and self(tick) - self(kept[-1]) >= self.top / (most + 1):
                kept.append(tick)
        return kept

    def mark(self, axis: Axis, signs: tuple[int, ...] = (1,)) -> None:
        places = {sign * float(self(tick)): f"{tick:g}" for sign in signs for tick in self.ticks()}
        set_ticks(axis, places, list(places.values()))


def threshold_lines(thresholds: Thresholds) -> list[tuple[float, dict[str, Any]]]:
    """Each threshold with its line's style and label."""
    lines: dict[float, dict[str, Any]] = {
        thresholds.suggestive: {"color": GREY, "linestyle": ":"},
        thresholds.significant: {"color": "black", "linestyle": "--"},
    }
    return [
        (value, style | {"linewidth": 0.6, "label": f"p = {threshold_text(value)}"})
        for value, style in sorted(lines.items(), reverse=True)
    ]


def key(**style: Any) -> Line2D:
    """An entry of a legend."""
    return Line2D([], [], **style)


def round_ticks(low: float, high: float, most: int, integer: bool = False) -> tuple[list[float], list[str]]:
    """Round numbers between two limits, and their labels."""
    ticks = MaxNLocator(most, integer=integer, steps=[1, 2, 5, 10]).tick_values(low, high)
    step = ticks[1] - ticks[0]
    places = [float(round(tick / step) * step) for tick in ticks if low <= tick <= high]
    return places, [f"{place:.9g}".replace("-", "−") for place in places]


def mark_effects(axis: Axis, measure: Measure, low: float, high: float, most: int = 5) -> None:
    """Ticks for an axis of beta, labelled as ratios where the measure is one."""
    if not measure.is_ratio:
        set_ticks(axis, *round_ticks(low, high, most))
        return
    if high - low < math.log(2.2):
        ratios = [ratio for ratio in round_ticks(measure.of(low), measure.of(high), most)[0] if ratio > 0]
    elif high - low < math.log(100):
        ratios = []
        for ratio in ROUND_RATIOS:
            clear = all(abs(math.log(ratio / other)) > (high - low) / (most + 2) for other in ratios)
            if clear and low <= math.log(ratio) <= high:
                ratios.append(ratio)
    else:
        powers = MaxNLocator(most - 1, integer=True).tick_values(low / math.log(10), high / math.log(10))
        ratios = [10.0**power for power in powers if abs(power) < 300]
    ratios = [ratio for ratio in ratios if low <= math.log(ratio) <= high]
    set_ticks(
        axis, np.log(ratios), [f"{ratio:.9g}" if 1e-4 <= ratio < 1e5 else f"{ratio:.0e}" for ratio in ratios]
    )


def megabase_ticks(first: float, last: float, most: int) -> tuple[Floats, list[str]]:
    """Positions in bases, and their labels."""
    ticks = np.asarray(MaxNLocator(most, integer=True, steps=[1, 2, 5, 10]).tick_values(first, last))
    decimals = max(0, 6 - math.floor(math.log10(ticks[1] - ticks[0]) + 1e-9))
    # A label at the very end would run off the figure.
    ticks = ticks[(ticks >= max(first, 0)) & (ticks <= last - 0.2 * (last - first) / most)]
    return ticks, [f"{tick / 1e6:.{decimals}f}" for tick in ticks]
