"""The account of an analysis's subjects, which the log and the report give."""

from typing import Any

import numpy as np

from hapscan.base.arrays import UNKNOWN_SEX, Bools, Floats, Ints
from hapscan.base.wording import listed
from hapscan.config.analysis import Analysis
from hapscan.study.account import Tally
from hapscan.study.kinship import Relatives
from hapscan.study.measurements import Measurements
from hapscan.study.phenotypes import Phenotypes
from hapscan.study.roster import Roster
from hapscan.study.subjects import Subjects
from hapscan.study.triads import family_counts

_MANY_UNGENOTYPED = 0.2
_LOPSIDED = 0.1  # By which the shares of the genotyped and of the others that are left out may differ.
_FEW_VALUES = 5


def account_of(
    analysis: Analysis,
    table: Phenotypes,
    roster: Roster,
    tally: Tally,
    found: Measurements,
    rows: Ints,
    subjects: Subjects,
    relatives: Relatives | None,
) -> dict[str, Any]:
    """`rows` are those of `found` that are used."""
    others, is_triads, count = subjects.ungenotyped, analysis.design == "triads", len(roster.samples)
    warnings = roster.warnings + found.warnings
    absent = [table.labels[row] or "(no ID)" for row in np.flatnonzero(table.samples < 0).tolist()]
    if absent:
        warnings.append(f"{len(absent):,} rows of phenotypes have no genotypes: {listed(absent)}.")
    related = np.count_nonzero(np.bincount(subjects.families)[subjects.families] > 1)
    factors = [covariate for covariate in found.covariates if covariate.is_categorical]
    remarks = table.remarks + found.remarks + [factor.describe(rows) for factor in factors]
    if relatives is not None:
        remarks += relatives.remarks
        warnings += relatives.warnings
    elif related and not is_triads:
        warnings.append(
            f"{related:,} subjects have relatives among the subjects, but are taken as unrelated. "
            "Set `relatives: adjust`."
        )
    elif analysis.relatives == "exclude":
        warnings.append("`relatives: exclude` does nothing for triads, which go by the pedigree.")

    def cases_in(outcome: Floats) -> int | None:
        return int(outcome.sum()) if analysis.has_binary_outcome else None

    cases = cases_in(found.outcome[rows])
    ungenotyped = {
        "listed": len(roster.labels) - count,
        "subjects": others.count if others else 0,
        "cases": cases_in(others.outcome if others else np.empty(0)),
        "unknown_sex": int(np.count_nonzero(others.sex == UNKNOWN_SEX)) if others else 0,
        "borrowed": list(subjects.borrowed),
    }
    return {
        "design": analysis.design,
        "genotyped": count,
        "phenotyped": len(set(table.labels)),
        "subjects": int(tally.remaining.sum()),
        "observations": len(rows),
        "cases": cases,
        "controls": None if cases is None else len(rows) - cases,
        "unknown_sex": int(np.count_nonzero(subjects.sex == UNKNOWN_SEX)),
        "left_out": tally.left_out,
        "families": family_counts(roster, subjects, analysis, warnings) if is_triads else None,
        "reference_levels": {factor.name: factor.levels(rows)[0] for factor in factors},
        "remarks": remarks,
        "warnings": warnings,
        "relatives": None if relatives is None else relatives.account(),
        "ungenotyped": ungenotyped if analysis.ungenotyped == "include" else None,
        "missing_patterns": _missing_patterns(analysis, found, rows),
        "scales": _scales(analysis, found, rows),
        "hardy_weinberg_components": 0 if subjects.ancestry is None else subjects.ancestry.shape[1],
    }


def _scales(analysis: Analysis, found: Measurements, rows: Ints) -> dict[str, dict[str, float]]:
    """Of the numeric exposures and traits, by which studies that are pooled can be compared."""
    columns = {
        one.name: one.values[rows]
        for one in found.covariates
        if one.name in analysis.interactions and not one.is_categorical
    }
    if not analysis.has_binary_outcome:
        columns |= zip(analysis.outcome_columns, found.outcome[rows].reshape(len(rows), -1).T, strict=True)
    scales = {}
    for name, column in columns.items():
        values = column[~np.isnan(column)]
        distinct = len(np.unique(values))
        # The extremes of a measurement could tell who is in the study.
        least, most = np.quantile(values, (0.025, 0.975) if distinct > _FEW_VALUES else (0, 1)).tolist()
        spread = {"mean": float(values.mean()), "sd": float(values.std()), "least": least, "most": most}
        scales[name] = spread | {"distinct": distinct}
    return scales


def _missing_patterns(analysis: Analysis, found: Measurements, rows: Ints) -> list[dict[str, Any]] | None:
    """Each combination of missing values with its number of rows, the commonest first."""
    if analysis.missing_covariates == "exclude" and not analysis.traits:
        return None
    names = np.array([*analysis.outcome_columns, *(one.name for one in found.covariates)])
    is_missing = np.column_stack([np.isnan(found.outcome), *(~one.present for one in found.covariates)])[rows]
    patterns, own, counts = np.unique(is_missing, axis=0, return_inverse=True, return_counts=True)
    cases = np.bincount(own.ravel(), found.outcome[rows]) if analysis.has_binary_outcome else None
    return [
        {
            "missing": names[patterns[place]].tolist(),
            "count": int(counts[place]),
            "cases": None if cases is None else int(cases[place]),
        }
        for place in np.argsort(-counts, kind="stable")
    ]


def ungenotyped_advice(analysis: Analysis, table: Phenotypes, blank: int) -> list[str]:
    """`blank` samples are in the genotype file without any call."""
    lacking = len({table.labels[row] for row in np.flatnonzero(table.samples < 0).tolist()}) + blank
    if analysis.ungenotyped == "include" or analysis.design == "triads" or not lacking:
        return []
    if lacking <= _MANY_UNGENOTYPED * len(set(table.labels)):
        return []
    return [
        f"{lacking:,} people have phenotypes but no genotypes. If the genotyped were chosen from among "
        "them, as in a case-cohort, nested case-control, extreme-trait or two-phase study, set "
        "`ungenotyped: include`."
    ]


def lopsided_losses(found: Measurements, genotyped: Bools, others: Bools) -> list[str]:
    """Where the rows that remain no longer stand for those from which the genotyped were chosen."""
    warnings = []
    for one in found.covariates if genotyped.any() and others.any() else ():
        if (lacks := found.unusable.get(f"no value of {one.name}")) is None:
            continue
        if abs(lacks[others].mean() - lacks[genotyped].mean()) > _LOPSIDED:
            warnings.append(
                f"{lacks[genotyped].mean():.0%} of the genotyped and {lacks[others].mean():.0%} of the "
                f"others are left out for lack of {one.name}. That can bias the effects, since the outcome "
                "decides who is genotyped. Set `missing_covariates: model`, or remove that covariate."
            )
    return warnings
