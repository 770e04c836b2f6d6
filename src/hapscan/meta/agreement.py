"""What studies must have in common to be pooled. Each objection names the studies and what they have."""

from collections.abc import Callable, Iterator, Sequence

from hapscan.base.errors import InputError
from hapscan.base.wording import listed
from hapscan.meta.studies import Study
from hapscan.report.causes import SHRINKAGE_METHODS
from hapscan.report.measures import measure_of

_RERUN = "Run them with the same setting."


def refuse(name: str, objections: Sequence[str]) -> None:
    if objections:
        raise InputError(
            f"the studies of {name} cannot be pooled:" + "".join(f"\n- {one}" for one in objections)
        )


def differences(studies: Sequence[Study], value_of: Callable[[Study], object]) -> str:
    """Who has which value, or nothing if all agree. None is unknown, and agrees with any."""
    groups: dict[str, list[str]] = {}
    for study in studies:
        if (value := value_of(study)) is not None:
            groups.setdefault(str(value), []).append(study.label)
    return "; ".join(f"{value} in {', '.join(labels)}" for value, labels in groups.items()) * (
        len(groups) > 1
    )


def _measure(study: Study) -> str:
    """Case-control, triad and cross-sectional studies of a disease all estimate an odds ratio."""
    analysis = study.analysis
    name = measure_of(analysis).name
    if analysis.design != "cohort" or name == "hazard ratio":
        return f"the {name}"
    return f"a cohort's {name}" + f" with r = {analysis.hazard}" * (name != "odds ratio")


def _names(names: Sequence[str]) -> str:
    return listed(sorted(names), 20) or "none"


def _levels(study: Study, exposure: str) -> str:
    levels = study.levels(exposure)
    return "a number" if levels is None else f"{listed(levels[1:], 100)} against {listed(levels[:1])}"


def objections(studies: Sequence[Study]) -> Iterator[str]:
    """Those that the settings and the accounts show."""
    checks: list[tuple[str, Callable[[Study], object], str]] = [
        ("genome builds", lambda one: one.config.genome_build, "Lift the genotypes to one build, and rerun."),
        ("numbers of autosomes", lambda one: one.config.autosomes, "Pool one species at a time."),
        ("designs' measures of effect", _measure, "Pool each kind by itself."),
        ("modes", lambda one: one.analysis.mode, _RERUN),
        ("transforms of the trait", lambda one: one.analysis.transform, _RERUN),
        ("`traits`", lambda one: _names(one.analysis.traits), "Give them the same names in every study."),
        ("`condition` SNPs", lambda one: _names(one.analysis.condition), _RERUN),
        ("numbers of `haplotypes`", lambda one: len(one.analysis.haplotypes), _RERUN),
        (
            "`interactions`",
            lambda one: _names(one.analysis.interactions),
            "Use the same exposures, under the same names.",
        ),
    ]
    for what, value_of, remedy in checks:
        if found := differences(studies, value_of):
            yield f"The {what} differ: {found}. {remedy}"
    for exposure in studies[0].analysis.interactions:
        having = [study for study in studies if exposure in study.analysis.interactions]
        if found := differences(having, lambda one, name=exposure: _levels(one, name)):  # type: ignore[misc]
            yield f"The levels of {exposure} differ: {found}. Code it alike in every study."
    for study in studies:
        if not _unshrunk(study):
            yield (
                f"{study.label} has only shrinkage methods ({', '.join(study.analysis.chosen_methods)}), "
                "whose bias adds up over studies. Add a method such as `stratified`."
            )


def _unshrunk(study: Study) -> list[str]:
    return [method for method in study.analysis.chosen_methods if method not in SHRINKAGE_METHODS]


def choose_methods(studies: Sequence[Study]) -> tuple[dict[str, tuple[str, ...]], list[str]]:
    """Each pooled method's name, with the method that each study gives to it. Also warnings."""
    own = [_unshrunk(study) for study in studies]
    methods = {name: (name,) * len(own) for name in own[0] if all(name in others for others in own)}
    warnings = []
    if not methods:
        firsts = tuple(names[0] for names in own)
        methods = {"+".join(sorted(set(firsts))): firsts}
        warnings.append(
            "No method is common to all studies, so the first of each is pooled: "
            f"{differences(studies, lambda one: _unshrunk(one)[0])}. "
            "The result rests on the assumptions of all."
        )
    for k, study in enumerate(studies):
        pooled = {names[k] for names in methods.values()}
        if unused := [f"`{name}`" for name in study.analysis.chosen_methods if name not in pooled]:
            warnings.append(
                f"{study.label}: {', '.join(unused)} is not pooled. A method must be in every study, "
                "and must not be a shrinkage method."
            )
    return methods, warnings


def doubts(studies: Sequence[Study]) -> Iterator[str]:
    """Differences that need not be faults."""
    if found := differences(studies, lambda one: _names(one.analysis.outcome_columns)):
        yield f"The outcome's name differs: {found}. It is taken to be the same outcome."
    analysis = studies[0].analysis
    for snp in analysis.condition:
        if snp in analysis.interactions:
            yield f"{snp} is an exposure, and is not aligned. Check that every study counts the same allele."
    if lacking := [study.label for study in studies if study.has_windows and not study.has_covariances]:
        yield (
            f"The windows of {', '.join(lacking)} are not pooled. For that, run each study with "
            "`covariances: true` in the analysis."
        )
