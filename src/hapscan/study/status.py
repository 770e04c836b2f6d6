"""A column of the phenotype table as a status or an event."""

from collections import Counter
from dataclasses import replace

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.base.errors import InputError
from hapscan.base.wording import listed, quoted
from hapscan.config.analysis import Analysis
from hapscan.formats.cells import Column, spelling
from hapscan.study.estimable import Unfittable

_STATUS_WORDS = (
    ("0", "1"),
    ("1", "2"),
    ("no", "yes"),
    ("n", "y"),
    ("control", "case"),
    ("controls", "cases"),
    ("ctrl", "case"),
    ("false", "true"),
    ("unaffected", "affected"),
    ("censored", "event"),
)
_PLINK_CODES = {"0", "1", "2"}  # Missing, control and case.


def code_status(
    column: Column, analysis: Analysis, is_from_plink: bool, warnings: list[str]
) -> tuple[Floats, str]:
    """1, 0 or NaN for each row, and a sentence on how the values were read."""
    label_of = {cell: spelling(cell) for cell in column.values}
    labels = [label_of.get(cell, "") for cell in column.cells]
    counts = Counter(label for label in labels if label)
    case, controls = _status_values(column, analysis, counts, is_from_plink)
    meanings = {label: 1.0 if label == case else 0.0 if label in controls else np.nan for label in counts}
    names = ("event", "censored") if analysis.design == "cohort" else ("case", "control")
    reading = ", ".join(
        f"{label} = {'missing' if np.isnan(meaning) else names[meaning == 0]} ({counts[label]:,})"
        for label, meaning in sorted(meanings.items())
    )
    lost = sum(count for label, count in counts.items() if np.isnan(meanings[label]))
    if lost and analysis.design == "cohort":
        warnings.append(
            f"{lost:,} rows are left out because {column.name} is neither the event nor censoring. If they "
            "had another event, that biases the hazard ratios: add their values to `control_values`."
        )
    elif lost and not analysis.control_values and not is_from_plink:
        warnings.append(
            f"{column.name} is taken to be coded as PLINK's, so the {lost:,} rows with 0 are left out. "
            "Say which values mark a control with `control_values`."
        )
    return np.array([meanings.get(label, np.nan) for label in labels]), f"{column.name} is read as {reading}."


def _known_coding(labels: set[str], is_plinks: bool) -> tuple[str, set[str]] | None:
    if is_plinks and labels <= _PLINK_CODES and labels != {"0", "1"}:
        return "2", {"1"}
    return next(((case, {control}) for control, case in _STATUS_WORDS if labels <= {control, case}), None)


def _status_values(
    column: Column, analysis: Analysis, counts: Counter[str], is_from_plink: bool
) -> tuple[str, set[str]]:
    seen = set(counts)
    found = f"{column.table.path}: column {quoted(column.name)} holds " + (
        ", ".join(f"{quoted(label)} ({count:,})" for label, count in counts.most_common(6))
        + (", ..." if len(seen) > 6 else "")
        or "no values"
    )
    # PLINK's coding is of a disease status. In a cohort, 0 is far more often censoring.
    may_be_plinks = analysis.design in ("case-control", "triads") or (
        analysis.design == "cross-sectional" and is_from_plink
    )
    controls = set(map(spelling, analysis.control_values))
    if analysis.case_value is None:
        # The subjects alone may lack a value that tells the coding.
        whole = replace(column, rows=list(range(len(column.table.rows))))
        for labels in (set(map(spelling, whole.values)), seen):
            if coding := _known_coding(labels, is_from_plink and may_be_plinks):
                if controls - coding[1]:
                    raise InputError(f"{found}. With `control_values`, set `case_value` too.")
                return coding
        others = "" if len(seen) <= 2 else " and `control_values`"
        quantity = " For a quantity, use `design: cross-sectional`." if len(seen) > 6 else ""
        raise InputError(
            f"{found}, which is no known coding of a status. Set `case_value`{others}.{quantity}"
        )

    case = spelling(analysis.case_value)
    # The outcomes of one list share these settings, and need not each have every value.
    absent = ({case} | (set() if analysis.listed_under and controls & seen else controls)) - seen
    if absent:
        raise Unfittable(
            f"{found}, but not {listed(sorted(absent))}. Correct `case_value` or `control_values`."
        )
    if controls:
        return case, controls - {case}
    if seen == _PLINK_CODES and case == "2" and may_be_plinks:
        return case, {"1"}
    if len(seen) > 2:
        role = "mark censoring, other events included," if analysis.design == "cohort" else "mark a control"
        raise InputError(f"{found}. Besides `case_value`, say which {role} with `control_values`.")
    return case, seen - {case}
