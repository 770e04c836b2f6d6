"""The effect of an allele or haplotype along the exposures that it interacts with."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hapscan.base.arrays import Floats
from hapscan.report.figures import canvas
from hapscan.report.figures.scales import key, mark_effects, round_ticks
from hapscan.report.measures import Z_95, Measure, listing
from hapscan.report.units import UnitRows, by_strength
from hapscan.study.subjects import Subjects

MOST_EXPOSURES = 3
STYLES = ((canvas.BLUE, "-", "o"), (canvas.VERMILION, "--", "s"), ("black", ":", "^"))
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
    for axes, exposure in zip(row, map(exposures.__getitem__, shown), strict=True):
        _draw_panel(
            axes, exposure, [effect_along(unit, method, term, exposure) for method in methods], measure
        )
    allele, baseline, trait = fitted[lead][["allele", "baseline", "trait"]].iloc[0]
    row[0].set_title(canvas.shortened(f"{unit.name}: {allele} vs {baseline}", 46))
    row[0].set_ylabel(measure.title + f", {canvas.shortened(trait, 12)}" * bool(trait))
    keys = [
        key(color=colour, linestyle=dashes, label=method)
        for method, (colour, dashes, _) in zip(methods, STYLES, strict=False)
    ]
    canvas.add_legend(figure, keys)
    effect = measure.name + f" of {trait}" * bool(trait)
    caption = f"The {effect} for {allele} against {baseline} along {listing(shown)},"
    caption += " with pointwise 95% intervals."
    if any(exposures[source].labels is None for source in shown):
        caption += " Curves span the middle 95% of the subjects; the model makes them straight on this scale."
    if len(sources) > 1:
        caption += " In each panel the other interacting covariates are at 0, or at their reference level."
    return figure, caption


def _draw_panel(
    axes: Axes, exposure: Exposure, estimates: list[tuple[Floats, Floats]], measure: Measure
) -> None:
    axes.axhline(0, color=canvas.GREY, linewidth=0.6)
    for rank, ((beta, se), (colour, dashes, marker)) in enumerate(zip(estimates, STYLES, strict=False)):
        low, high = beta - Z_95 * se, beta + Z_95 * se
        if exposure.labels is None:
            axes.fill_between(exposure.values, low, high, color=colour, alpha=0.16, linewidth=0)
            axes.plot(exposure.values, beta, color=colour, linestyle=dashes)
        else:
            places = np.arange(len(beta)) + 0.16 * (rank - (len(estimates) - 1) / 2)
            axes.vlines(places, low, high, colour, dashes)  # type: ignore[arg-type]
            axes.plot(places, beta, linestyle="", marker=marker, color=colour, markersize=4)
    if labels := exposure.labels:
        crowded = len(labels) > MOST_LEVEL_LABELS
        texts = [canvas.shortened(label, 5 if crowded else 11) for label in labels]
        canvas.set_ticks(axes.xaxis, range(len(labels)), texts, rotation=30 * crowded)
        axes.set_xlim(-0.5, len(labels) - 0.5)
    else:
        canvas.set_ticks(axes.xaxis, *round_ticks(*axes.get_xlim(), 6))
    axes.set_xlabel(canvas.shortened(exposure.name, 30))
    limits = axes.get_ylim()
    mark_effects(axes.yaxis, measure, *limits)
    axes.set_ylim(limits)
