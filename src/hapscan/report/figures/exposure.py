"""The effect of an allele or haplotype along the exposures that it interacts with."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.report.figures import canvas
from hapscan.report.figures.drawing import BLACK, DASHED, DOTTED, SOLID, Figure, Mark, Pen
from hapscan.report.figures.panel import Panel
from hapscan.report.figures.scales import effect_ticks, limits_around, round_ticks
from hapscan.report.measures import Z_95, Measure, listing
from hapscan.report.units import UnitRows, by_strength
from hapscan.study.subjects import Subjects

MOST_EXPOSURES = 3
STYLES = ((canvas.BLUE, SOLID, "circle"), (canvas.VERMILION, DASHED, "square"), (BLACK, DOTTED, "triangle"))
SHOWN_PERCENTILES = (2.5, 97.5)
MOST_DISCRETE_VALUES = 5
MOST_LEVEL_LABELS = 4  # More are slanted.


@dataclass(frozen=True)
class Exposure:
    """Where to evaluate the effect: at each place, one column of the covariates has a value."""

    name: str
    columns: list[str]
    values: Floats
    labels: list[str] | None  # For separate levels, as opposed to a curve.


def describe_exposure(subjects: Subjects, source: str, reference_levels: dict[str, str]) -> Exposure:
    indices = [index for index, name in enumerate(subjects.covariate_sources) if name == source]
    names = [subjects.covariate_names[index] for index in indices]
    if names != [source]:
        levels = [name.removeprefix(f"{source}[").removesuffix("]") for name in names]
        return Exposure(
            source,
            [names[0], *names],
            np.array([0.0] + [1] * len(names)),
            [reference_levels[source], *levels],
        )
    observed = subjects.covariates[:, indices[0]]
    observed = observed[~np.isnan(observed)]
    distinct = np.unique(observed)
    if len(distinct) <= MOST_DISCRETE_VALUES:
        return Exposure(source, names * len(distinct), distinct, [f"{value:g}" for value in distinct])
    low, high = np.percentile(observed, SHOWN_PERCENTILES)
    if low == high:
        low, high = distinct[0], distinct[-1]
    values = np.linspace(low, high, 60)
    return Exposure(source, names * len(values), values, None)


def effect_along(unit: UnitRows, method: str, term: str, exposure: Exposure) -> tuple[Floats, Floats]:
    """Beta and its standard error at each place, with any other interacting covariate at 0."""
    main = unit.terms(method, "interaction").set_index("genetic").reindex([term]).iloc[0]
    slopes = unit.terms(method, "interaction", interactions=True)
    slopes = slopes[slopes["genetic"] == term].set_index("covariate").reindex(exposure.columns)
    beta, se, covariance = (slopes[column].to_numpy(float) for column in ("beta", "se", "cov_main"))
    values = exposure.values
    variance = main["se"] ** 2 + 2 * values * covariance + (values * se) ** 2
    return main["beta"] + values * beta, np.sqrt(np.where(variance > 0, variance, np.nan))


def draw_exposure(
    unit: UnitRows,
    term: str,
    lead: str,
    methods: Sequence[str],
    exposures: dict[str, Exposure],
    measure: Measure,
) -> tuple[Figure, str] | None:
    """None if the lead's method has no interaction for the term."""
    fitted = {method: unit.terms(method, "interaction", interactions=True) for method in methods}
    fitted = {method: rows[rows["genetic"] == term] for method, rows in fitted.items()}
    if fitted[lead].empty:
        return None
    others = [method for method, rows in fitted.items() if len(rows) and method != lead]
    # In the configuration's order, so that a method keeps its colour from one locus to the next.
    methods = [method for method in methods if method in (lead, *others[: len(STYLES) - 1])]
    source_of = {column: source for source, exposure in exposures.items() for column in exposure.columns}
    sources = list(dict.fromkeys(source_of[name] for name in by_strength(fitted[lead])["covariate"]))
    shown = sources[:MOST_EXPOSURES]
    width = canvas.ONE_COLUMN if len(shown) == 1 else canvas.TWO_COLUMNS
    is_crowded = any(len(exposures[source].labels or ()) > MOST_LEVEL_LABELS for source in shown)
    margins = canvas.Margins(
        left=0.62, bottom=0.45, between_columns=0.5, label_depth=0.32 if is_crowded else 0.23
    )
    figure, (row,) = canvas.panels(width, [1.8], len(shown), margins)
    allele, baseline, trait = fitted[lead][["allele", "baseline", "trait"]].iloc[0]
    name = measure.title + f", {canvas.shortened(trait, 12)}" * bool(trait)
    for panel, exposure in zip(row, map(exposures.__getitem__, shown), strict=True):
        _draw_panel(panel, exposure, [effect_along(unit, method, term, exposure) for method in methods])
        panel.y_axis(*effect_ticks(measure, *panel.y_limits), name * (panel is row[0]))
    row[0].title(canvas.shortened(f"{unit.name}: {allele} vs {baseline}", 46))
    pens = (Pen(colour, dashes=dashes) for colour, dashes, _ in STYLES)
    canvas.add_legend(figure, list(zip(methods, pens, strict=False)))
    effect = measure.name + f" of {trait}" * bool(trait)
    caption = f"The {effect} for {allele} against {baseline} along {listing(shown)},"
    caption += " with pointwise 95% intervals."
    if any(exposures[source].labels is None for source in shown):
        caption += " Curves span the middle 95% of the subjects; the model makes them straight on this scale."
    if len(sources) > 1:
        caption += " In each panel the other interacting covariates are at 0, or at their reference level."
    return figure, caption


def _draw_panel(panel: Panel, exposure: Exposure, estimates: list[tuple[Floats, Floats]]) -> None:
    values, labels, name = exposure.values, exposure.labels, canvas.shortened(exposure.name, 30)
    reached = [beta + side * Z_95 * np.nan_to_num(se) for beta, se in estimates for side in (-1, 1)]
    panel.x_limits = limits_around(values) if labels is None else (-0.5, len(labels) - 0.5)
    panel.y_limits = limits_around(np.append(reached, 0))
    panel.level(0, canvas.GUIDE)
    for rank, ((beta, se), (colour, dashes, shape)) in enumerate(zip(estimates, STYLES, strict=False)):
        low, high, pen = beta - Z_95 * se, beta + Z_95 * se, Pen(colour, dashes=dashes)
        if labels is None:
            panel.band(values, low, high, colour, canvas.SHADE)
            panel.segments(values[0], beta[0], values[-1], beta[-1], pen)  # Beta is linear in the exposure.
        else:
            places = np.arange(len(beta)) + 0.16 * (rank - (len(estimates) - 1) / 2)
            panel.segments(places, low, places, high, pen)
            panel.points(places, beta, Mark(shape, colour, 4))
    if labels is None:
        panel.x_axis(*round_ticks(*panel.x_limits, 6), name)
    else:
        crowded = len(labels) > MOST_LEVEL_LABELS
        texts = [canvas.shortened(label, 5 if crowded else 11) for label in labels]
        panel.x_axis(range(len(labels)), texts, name, degrees=30 * crowded)
