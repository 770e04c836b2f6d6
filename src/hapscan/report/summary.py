"""What a run found and what to doubt, in a few lines for the terminal. The page shows the same section."""

from collections.abc import Iterator, Sequence
from typing import Any

from hapscan.report.outputs import LOCI, TWO_STEP
from hapscan.report.overview import common_warnings

MOST_LOCI = 10


def run_summary(sections: Sequence[dict[str, Any]]) -> list[str]:
    """The warnings on the inputs come last, and once each."""
    lines = [line for section in sections for line in summary_lines(section)]
    common = common_warnings(sections)
    for section in sections:
        lines += [
            f"Warning: {section['name']}: {text}"
            for text in section["flow"]["warnings"]
            if text not in common
        ]
    return lines + [f"Warning: {text}" for text in common]


def summary_lines(section: dict[str, Any]) -> Iterator[str]:
    name, counts = section["name"], section["locus_counts"]
    significant = counts["significant"]
    yield (
        f"{name}: {significant:,} significant {'locus' if significant == 1 else 'loci'} "
        f"(p < {section['significant']}) and {counts['suggestive']:,} suggestive."
    )
    for locus in section["loci"][: min(significant, MOST_LOCI)]:
        codes = ", ".join(dict.fromkeys(caution["code"] for caution in locus["cautions"]))
        yield (
            f"  {locus['number']}. {locus['unit']} at {locus['place']}: {locus['test']} test by "
            f"{locus['method']}, p = {locus['p']}." + f" Caution: {codes}." * bool(codes)
        )
    if significant > MOST_LOCI:
        yield f"  The rest are in {name}/{LOCI}."
    if two_step := section["two_step"]:
        passed = two_step["significant"]
        yield f"  Units that pass the two-step test of interaction: {passed:,} ({name}/{TWO_STEP})."
    yield from _inflation_lines(section)
    if section["failures"]["count"]:
        yield f"  {section['failures']['text']}"
    for caution in section["cautions"]:
        yield f"Warning: {name}: {caution['title']}. {caution['finding']} {caution['advice']}"


def _inflation_lines(section: dict[str, Any]) -> Iterator[str]:
    """One for each method."""
    for method in section["methods"]:
        rows = [row for row in section["inflation"] if row["method"] == method]
        tests = [test for test in section["tests"] if test["is_association"]]
        scans = [
            f"{row['key']} {' / '.join(cell['text'] if cell else '-' for cell in row['cells'][: len(tests)])}"
            for row in rows
        ]
        if scans:
            names = " / ".join(test["test"] for test in tests)
            remark = " The scan is too small to be judged by it." * section["is_small"]
            yield f"  Inflation by {method} ({names}): {', '.join(scans)}.{remark}"
