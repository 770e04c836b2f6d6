"""Combinations of an analysis's settings that have no meaning, each with the reason."""

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from hapscan.config.units import MAX_WINDOW_SIZE

if TYPE_CHECKING:
    from hapscan.config.analysis import Analysis

TRIAD_METHODS = ("combined", "transmission", "unrelated")
ROBUST_METHODS = ("prospective", "model-free", "eb", "eb-multivariate", "lasso", "ridge")
SCREENED_METHODS = ("dependent", "independent", "stratified", "prospective", "model-free", "regression")
LIKELIHOOD_METHODS = ("dependent", "independent", "stratified")
MAX_TRAITS = 10

_DESIGN_OF_KEY = {
    "prevalence": "case-control",
    "prevalence_bounds": "case-control",
    "family": "cross-sectional",
    "repeated": "cross-sectional",
    "traits": "cross-sectional",
    "time": "cohort",
    "entry": "cohort",
    "hazard": "cohort",
    "imputations": "triads",
}
_LISTS = (
    "outcomes",
    "traits",
    "covariates",
    "categorical",
    "condition",
    "interactions",
    "correlated",
    "scans",
    "methods",
    "window",
    "haplotypes",
)


def _columns(analysis: "Analysis") -> Iterator[str]:
    for key in _LISTS:
        for value, count in Counter(getattr(analysis, key) or ()).items():
            if count > 1:
                yield f"`{key}` lists {value} twice. Remove one."
    for key in ("scans", "methods"):
        if getattr(analysis, key) == ():
            yield (
                f"`{key}` is empty, so nothing would be fitted. Name one, or remove the key for the default."
            )
    for key in ("where", "without"):
        for name, values in getattr(analysis, key).items():
            if not values:
                yield f"`{key}` has no value for {name}. Write them as in `{key}: {{sex: [F]}}`."
    adjusted = analysis.covariates + analysis.condition
    for key, allowed in (
        ("interactions", adjusted),
        ("correlated", adjusted),
        ("categorical", analysis.covariates),
    ):
        if absent := sorted(set(getattr(analysis, key) or ()) - set(allowed)):
            yield (
                f"`{key}` has {', '.join(absent)}, which is not among the covariates {list(allowed)}. "
                "Add it to `covariates`."
            )
    for name in sorted(set(analysis.covariates).intersection([*analysis.outcome_columns, analysis.time])):
        yield f"{name} is part of the outcome, so it cannot be a covariate. Remove it from `covariates`."
    for name in sorted(set(analysis.covariates) & set(analysis.condition)):
        yield f"{name} is in both `covariates` and `condition`. Remove it from one."


def _outcome(analysis: "Analysis") -> Iterator[str]:
    given = [f"`{key}`" for key in ("outcome", "outcomes", "traits") if getattr(analysis, key)]
    if not given:
        yield "`outcome` is required: name the column with the status, the trait or the event."
    if len(given) > 1:
        yield f"{' and '.join(given)} each say what to analyse. Keep one."
    if analysis.transform != "none" and (analysis.design, analysis.family) != ("cross-sectional", "gaussian"):
        yield (
            "`transform` is for a quantitative trait, with `design: cross-sectional` and `family: gaussian`. "
            "Remove it, or change those."
        )
    if not analysis.traits:
        return
    if not 2 <= len(analysis.traits) <= MAX_TRAITS:
        yield (
            f"`traits` takes 2 to {MAX_TRAITS} columns, and has {len(analysis.traits)}. "
            "To analyse each by itself, use `outcome` or `outcomes`."
        )
    if analysis.family != "gaussian":
        yield f"`traits` are jointly normal. Remove `family: {analysis.family}`, or use `outcomes`."
    if analysis.repeated:
        yield "`traits` takes one row for each subject. Remove `repeated`, or use `outcomes`."


def _design(analysis: "Analysis") -> Iterator[str]:
    design = analysis.design
    for key, owner in _DESIGN_OF_KEY.items():
        if design != owner and getattr(analysis, key) != type(analysis).model_fields[key].default:
            yield (
                f"`{key}` belongs to `design: {owner}`, and this analysis is {design}. "
                "Remove it or change the design."
            )
    if design == "cohort" and analysis.time is None:
        yield "A cohort needs `time`, the column with the time of the event or of censoring."
    if not analysis.prevalence_bounds[0] < analysis.prevalence_bounds[1]:
        yield f"`prevalence_bounds` is {list(analysis.prevalence_bounds)}. Give the lower bound first."
    if design != "triads":
        return
    if analysis.population != "hwe" or analysis.correlated is not None:
        yield (
            "Triads are compared within families and with controls as observed. "
            "Remove `population` and `correlated`."
        )
    if "untyped" in (analysis.scans or ()):
        yield (
            "Triads have no `untyped` scan: "
            "their pseudo-likelihood cannot be joined with a panel's likelihood."
        )
    if analysis.imputations == 1:
        yield "One imputation gives no variance between imputations. Set `imputations` to 0, or to 2 or more."


def _methods(analysis: "Analysis") -> Iterator[str]:
    for method in analysis.chosen_methods:
        if analysis.design == "triads" and method not in TRIAD_METHODS:
            yield (
                f"The method {method} is for unrelated subjects. "
                f"For triads choose from {list(TRIAD_METHODS)}."
            )
        if analysis.design != "triads" and method in TRIAD_METHODS:
            yield f"The method {method} compares cases with their parents, so it needs `design: triads`."
        if method == "regression" and analysis.repeated:
            yield "The method regression takes rows as independent. With `repeated`, choose another method."
        if method not in ROBUST_METHODS:
            continue
        if analysis.design != "case-control":
            yield f"The method {method} is for case-control studies. For other designs use eb-dependent."
        if analysis.population != "hwe":
            yield f"The method {method} already allows for departure from equilibrium. Remove `population`."
        if analysis.prevalence == "estimate":
            yield (
                f"The method {method} has no likelihood in which to profile the prevalence. "
                "Give a number or `rare`."
            )
        if analysis.prevalence != "rare" and method != "prospective":
            yield (
                f"The method {method} takes the controls for the population, so it needs `prevalence: rare`."
            )


def _missing_data(analysis: "Analysis") -> Iterator[str]:
    has_ungenotyped, models_covariates = (
        analysis.ungenotyped == "include",
        analysis.missing_covariates == "model",
    )
    in_use = {
        "`traits`": bool(analysis.traits),
        "`ungenotyped: include`": has_ungenotyped,
        "`missing_covariates: model`": models_covariates,
    }
    others = [method for method in analysis.chosen_methods if method not in LIKELIHOOD_METHODS]
    for setting in (setting for setting, is_used in in_use.items() if is_used):
        if analysis.design == "triads":
            yield f"{setting} needs the likelihood of unrelated subjects, which triads lack. Remove it."
        elif others:
            yield (
                f"{setting} needs one of the methods {list(LIKELIHOOD_METHODS)}. "
                f"Take {', '.join(others)} out of `methods`, or give it another analysis."
            )
    for name in sorted(set(analysis.condition) & set(analysis.interactions)) if has_ungenotyped else ():
        yield (
            f"The ungenotyped have no call at {name}, and borrowed ones would pass for evidence of an "
            "interaction with it. Take it out of `interactions`, or remove `ungenotyped: include`."
        )
    if models_covariates and analysis.repeated:
        yield (
            "`missing_covariates: model` takes each row's gaps as independent of the other rows, and with "
            "`repeated` a subject's visits are not. Remove it: a subject then stays with the complete visits."
        )


def _two_step(analysis: "Analysis") -> Iterator[str]:
    if not analysis.two_step:
        return
    if not analysis.interactions:
        yield "`two_step` tests interactions, and there are none. Name the exposure in `interactions`."
    if not analysis.two_step_methods:
        yield (
            "`two_step` needs a method whose test of interaction is independent of the ranking, such as "
            "stratified with the exposures among `correlated`. Add one, or remove `two_step`."
        )
    if analysis.missing_covariates == "model" or analysis.ungenotyped == "include":
        yield "The steps of `two_step` are not independent when missing data are modelled. Remove one."


def _units(analysis: "Analysis") -> Iterator[str]:
    scans = analysis.chosen_scans(has_reference=False)
    if analysis.population == "free" and scans != ("typed",):
        yield (
            "With `population: "
            "free` nothing tells the phases of a genotype apart, so haplotypes and untyped SNPs "
            "cannot be fitted. Use `scans: [typed]` or another population."
        )
    if analysis.window and scans != ("windows",):
        yield "`window` names one window, so `scans` can only be [windows]."
    if len(analysis.window) > MAX_WINDOW_SIZE:
        yield f"`window` has {len(analysis.window)} SNPs. The limit is {MAX_WINDOW_SIZE}."
    if analysis.haplotypes and not analysis.window:
        yield "`haplotypes` needs `window`, the list of the SNPs that they are spelled over."
    if len({haplotype.upper() for haplotype in analysis.haplotypes}) < len(analysis.haplotypes):
        yield f"`haplotypes` is {list(analysis.haplotypes)}, which spells one twice. Remove one."
    for haplotype in analysis.haplotypes:
        if len(haplotype) != len(analysis.window):
            yield (
                f"The haplotype {haplotype} needs one base for each of the {len(analysis.window)} "
                "SNPs of `window`."
            )


def _phase(analysis: "Analysis") -> Iterator[str]:
    if analysis.phase == "ignore":
        return
    if analysis.design == "triads":
        yield "Triads are phased by their parents' calls. Remove `phase: use`."
    elif analysis.chosen_scans(has_reference=False) == ("typed",):
        yield (
            "`phase: use` is for windows and untyped SNPs, and this analysis has only typed SNPs, each "
            "alone. Remove it, or add `windows` to `scans`."
        )


def objections(analysis: "Analysis") -> Iterator[str]:
    """Each reason why the analysis cannot be fitted, with what to do about it."""
    for rules in (_outcome, _columns, _design, _methods, _missing_data, _two_step, _units, _phase):
        yield from rules(analysis)
