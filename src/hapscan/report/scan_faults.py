"""Warnings on p-values that are not uniform, and on hits that the robust test does not confirm."""

from collections.abc import Iterator, Mapping, Sequence

from hapscan.base.statuses import Note
from hapscan.base.wording import counted
from hapscan.report.calibration import REGION_LEVEL, Calibration
from hapscan.report.causes import FLEXIBLE, ROBUST, Cause, Causes, explain
from hapscan.report.cautions import Caution
from hapscan.report.doubts import UNCONFIRMED
from hapscan.report.loci import Locus
from hapscan.report.measures import ASSOCIATION_TESTS, SCANS, listing
from hapscan.report.survey import Series

SMALL_SCAN = 50  # Regions.
QUIET_SHARE = 0.25  # A cause common to two series gives each at least this share of the other's inflation.
QUIET_INFLATION = 1.05
MOST_LOCI_NAMED = 8

Calibrations = Mapping[Series, Calibration]

_TITLES = {
    "inflation": "The {tests} of `{method}` are inflated",
    "heavy_tail": "The {tests} of `{method}` have small p-values all over the genome",
    "deflation": "The {tests} of `{method}` are deflated",
}
_TESTS = {"main": "main tests", "interaction": "interaction tests"}


def calibration_cautions(calibrations: Calibrations, causes: Causes) -> Iterator[Caution]:
    """One for each method, fault and kind of test."""
    groups: dict[tuple[str, str, str], list[Series]] = {}
    for name in causes.analysis.chosen_methods:
        for series in (Series(scan, name, test) for test in ASSOCIATION_TESTS for scan in SCANS):
            if series in calibrations and (own := calibrations[series].fault):
                groups.setdefault((name, own, _kind(series, calibrations)), []).append(series)
    for (method, fault, kind), members in groups.items():
        if fault == "deflation":
            finding = f"{_inflations(members, calibrations)} True signals may be missed."
            found = list(causes.of_deflation(method, (one.scan for one in members), kind == "interaction"))
        else:
            describe = _inflations if fault == "inflation" else _peaks
            pattern, found = _diagnose(members, kind, calibrations, causes)
            finding = describe(members, calibrations) + pattern
        why, advice = explain(found)
        title = _TITLES[fault].format(tests=_TESTS[kind], method=method)
        yield Caution(fault, title, f"{finding} {why}", advice)


def _kind(series: Series, calibrations: Calibrations) -> str:
    """A joint test follows whichever of its two parts is at fault, or else lies further its way."""
    if series.test != "joint":
        return series.test
    joint = calibrations[series]
    sign = -1 if joint.fault == "deflation" else 1
    likeness = {
        test: (
            part.fault == joint.fault,
            part.peaks if joint.fault == "heavy_tail" else sign * part.inflation,
        )
        for test in _TESTS
        if (part := calibrations.get(series._replace(test=test)))
    }
    return max(likeness, key=likeness.__getitem__, default="main")


def _inflations(members: Sequence[Series], calibrations: Calibrations) -> str:
    each = [
        f"{calibrations[one].inflation:.2f} for the {one.test} test of the {one.scan} scan" for one in members
    ]
    return f"The genomic inflation is {listing(each)}; it should be near 1."


def _peaks(members: Sequence[Series], calibrations: Calibrations) -> str:
    each = [
        f"{calibrations[one].peaks:,} of {calibrations[one].regions:,} for the {one.test} test "
        f"of the {one.scan} scan"
        for one in members
    ]
    return f"Chance gives at most {REGION_LEVEL:.0%} of the megabases a peak, but there are {listing(each)}."


def _are_spared(members: Sequence[Series], calibrations: Calibrations, **change: str) -> bool:
    """Whether the series that differ from these by `change` were scanned, and look sound."""
    for one in members:
        other = calibrations.get(one._replace(**change))
        most = max(QUIET_INFLATION, 1 + QUIET_SHARE * (calibrations[one].inflation - 1))
        if other is None or other.fault in ("inflation", "heavy_tail") or other.inflation > most:
            return False
    return True


def _diagnose(
    members: Sequence[Series], kind: str, calibrations: Calibrations, causes: Causes
) -> tuple[str, list[Cause]]:
    """What the other tests and scans add, and the causes that fit."""
    method, scans = members[0].method, list(dict.fromkeys(one.scan for one in members))
    of_scans = [cause for scan in scans for cause in causes.of_scan(scan)] * ("typed" not in scans)
    if kind == "interaction":
        found = list(causes.of_interactions(method))
        if _are_spared(members, calibrations, test="main"):
            return " The main tests are not, which speaks against ancestry.", found
        return "", found + list(causes.of_main_tests(method))
    if _are_spared(members, calibrations, scan="typed"):
        return " The typed SNPs show nothing like it.", [*causes.of_trait(), *of_scans]
    is_small = max(calibrations[one].regions for one in members) < SMALL_SCAN
    signals = "a strong true signal, in a scan this small" if is_small else "many true effects (polygenicity)"
    return "", [*causes.of_main_tests(method), *of_scans, Cause(signals)]


def unconfirmed_causes(note: str, series: Sequence[Series], causes: Causes) -> list[Cause]:
    """Why hits of these series may have that note. The note's own setting comes first."""
    if note == Note.NEEDS_FLEXIBLE:
        return list(causes.of_curves()) or [
            Cause("an exposure whose effect is not a straight line", FLEXIBLE)
        ]
    found = list(causes.of_trait())
    for one in series:
        if one.test != "main":
            found += [*causes.of_variance(), *causes.of_dependence(one.method)]
        if one.test != "interaction":
            found += causes.of_uncorrelated(causes.analysis.covariates)
        found += [cause for cause in causes.of_scan(one.scan) if cause.remedy == ROBUST]
    found = found or [Cause("few carriers, or genotypes out of equilibrium as under mixed ancestry")]
    return [found[0]._replace(remedy=ROBUST), *found]


def unconfirmed_cautions(
    loci: Sequence[Locus], calibrations: Calibrations, causes: Causes
) -> Iterator[Caution]:
    for note in UNCONFIRMED:
        noted = {locus.number: hits for locus in loci if len(hits := locus.noted(note))}
        if not noted:
            continue
        series = sorted({one for hits in noted.values() for one in Series.of_rows(hits)})
        numbers = [str(number) for number in noted][:MOST_LOCI_NAMED]
        numbers += [f"{len(noted) - len(numbers):,} more"] * (len(noted) > len(numbers))
        finding = (
            f"The {listing(list(dict.fromkeys(one.test for one in series)))} tests of "
            f"{'locus' if len(noted) == 1 else 'loci'} {listing(numbers)} have hits noted `{note}`."
        )
        why, advice = explain(unconfirmed_causes(note, series, causes))
        if any(
            calibrations[one].fault in ("inflation", "heavy_tail") for one in calibrations.keys() & series
        ):
            finding += " Those tests also have too many small p-values elsewhere."
        title = f"Hits at {counted(len(noted), 'locus', 'loci')} {UNCONFIRMED[note]}"
        yield Caution(note, title, f"{finding} {why}", advice)
