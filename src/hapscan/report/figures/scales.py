"""Axes of p-values and of effects."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.report.figures.canvas import GREY
from hapscan.report.figures.drawing import BLACK, DASHED, DOTTED, Pen
from hapscan.report.measures import Measure, threshold_text
from hapscan.report.thresholds import Thresholds

LINEAR_UP_TO = 20
KNEE, SOFTNESS = 10, 4
HIGHEST = 1e6
_LEAST_RANGE = 1e-12  # As a share of the limits. In a narrower range, ticks would be rounding errors.
ROUND_RATIOS = (1, 10, 0.1, 2, 0.5, 5, 0.2, 20, 0.05, 50, 0.02, 3, 0.3, 1.5, 0.7)  # In order of preference.

Ticks = tuple[list[float], list[str]]  # Places on an axis, and their labels.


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
            step = _round_step(self.largest, most, integer=True)
            return _multiples(step, 0, self.largest * 1.08)
        kept = [0.0]
        for tick in (5, 10, *(step * 10**power for power in range(1, 6) for step in (2, 5, 10))):
            if self(tick) <= self.top * 1.08 and self(tick) - self(kept[-1]) >= self.top / (most + 1):
                kept.append(tick)
        return kept

    def labelled_ticks(self, signs: tuple[int, ...] = (1,)) -> Ticks:
        places = {sign * float(self(tick)): f"{tick:g}" for sign in signs for tick in self.ticks()}
        return list(places), list(places.values())


def threshold_lines(thresholds: Thresholds) -> list[tuple[float, str, Pen]]:
    """Each threshold with its line's label and style."""
    pens = {thresholds.suggestive: Pen(GREY, 0.6, DOTTED), thresholds.significant: Pen(BLACK, 0.6, DASHED)}
    return [(value, f"p = {threshold_text(value)}", pen) for value, pen in sorted(pens.items(), reverse=True)]


def limits_around(values: Any, margin: float = 0.05) -> tuple[float, float]:
    """Limits that hold all that is finite, with a share of their range to spare."""
    finite = np.asarray(values, float)[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    spare = (high - low) * margin or max(abs(high) * margin, 0.1)
    return low - spare, high + spare


def _round_step(span: float, most: int, integer: bool) -> float:
    """The smallest of 1, 2 or 5 times a power of ten that cuts the span into at most so many parts."""
    power = 10.0 ** math.floor(math.log10(span / most))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power * most >= span * (1 - 1e-9))
    return max(step, 1) if integer else step


def _multiples(step: float, low: float, high: float) -> list[float]:
    return [k * step for k in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]


def round_ticks(low: float, high: float, most: int, integer: bool = False) -> Ticks:
    """Round numbers between two limits: two or more, if they need not be whole."""
    if high - low <= _LEAST_RANGE * max(abs(low), abs(high)):
        return [], []
    places = _multiples(_round_step(high - low, most, integer), low, high)
    if len(places) < 2 and not integer:
        return round_ticks(low, high, most + 1)
    return places, [f"{place:.9g}".replace("-", "−") for place in places]


def effect_ticks(measure: Measure, low: float, high: float, most: int = 5) -> Ticks:
    """For an axis of beta, labelled as ratios where the measure is one."""
    if not measure.is_ratio:
        return round_ticks(low, high, most)
    if high - low < math.log(2.2):
        ratios = [ratio for ratio in round_ticks(measure.of(low), measure.of(high), most)[0] if ratio > 0]
    elif high - low < math.log(100):
        ratios = []
        for ratio in ROUND_RATIOS:
            clear = all(abs(math.log(ratio / other)) > (high - low) / (most + 2) for other in ratios)
            if clear and low <= math.log(ratio) <= high:
                ratios.append(ratio)
    else:
        powers = round_ticks(low / math.log(10), high / math.log(10), most, integer=True)[0]
        ratios = [10.0**power for power in powers if abs(power) < 300]
    ratios = [ratio for ratio in ratios if low <= math.log(ratio) <= high]
    labels = [f"{ratio:.9g}" if 1e-4 <= ratio < 1e5 else f"{ratio:.0e}" for ratio in ratios]
    return [math.log(ratio) for ratio in ratios], labels


def megabase_ticks(first: float, last: float, most: int) -> Ticks:
    """At positions in bases."""
    step = _round_step(last - first, most, integer=True)
    decimals = max(0, 6 - math.floor(math.log10(step) + 1e-9))
    # A label at the very end would run off the figure.
    ticks = _multiples(step, max(first, 0), last - 0.2 * (last - first) / most)
    return ticks, [f"{tick / 1e6:.{decimals}f}" for tick in ticks]
