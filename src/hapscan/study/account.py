"""Who was left out of an analysis, and why."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hapscan.base.arrays import Bools

_EXAMPLES = 5


@dataclass
class Tally:
    """Each sample is counted under the first reason that leaves it out."""

    labels: list[str]
    remaining: Bools
    left_out: list[dict[str, Any]] = field(default_factory=list)

    def drop(self, reason: str, samples: Bools, examples: list[str] | None = None) -> None:
        """`examples` stand in place of the first few IDs, which the report would show."""
        dropped = np.flatnonzero(samples & self.remaining)
        self.remaining = self.remaining & ~samples
        if len(dropped):
            examples = examples or [self.labels[sample] for sample in dropped[:_EXAMPLES]]
            self.left_out.append({"reason": reason, "count": len(dropped), "examples": examples})


def describe_left_out(left_out: list[dict[str, Any]]) -> list[str]:
    return [
        f"left out, {entry['reason']}: {entry['count']:,} "
        f"({', '.join(entry['examples'])}{', ...' if entry['count'] > len(entry['examples']) else ''})"
        for entry in left_out
    ]


def describe(account: dict[str, Any]) -> list[str]:
    """An account of `select_subjects` as lines for a log."""
    summary = f"{account['subjects']:,} subjects of {account['genotyped']:,} genotyped"
    if others := account.get("ungenotyped"):
        summary = (
            f"{account['subjects']:,} subjects of {account['genotyped'] + others['listed']:,}, "
            f"{others['subjects']:,} of them without genotypes"
        )
    if account["observations"] != account["subjects"]:
        summary += f", with {account['observations']:,} observations"
    if account["cases"] is not None:
        first, second = ("events", "censored") if account["design"] == "cohort" else ("cases", "controls")
        summary += f": {account['cases']:,} {first}, {account['controls']:,} {second}"
    lines = [summary]
    if families := account["families"]:
        lines.append(
            "cases with both parents: {triads:,}, with one: {dyads:,}, with none: {singletons:,}".format(
                **families
            )
        )
    lines += describe_left_out(account["left_out"])
    lacking = [pattern for pattern in account.get("missing_patterns") or () if pattern["missing"]]
    lines += [f"kept without {' and '.join(one['missing'])}: {one['count']:,}" for one in lacking[:_EXAMPLES]]
    if rarer := sum(one["count"] for one in lacking[_EXAMPLES:]):
        lines.append(f"kept with other patterns of missing values: {rarer:,}")
    return lines + account["remarks"] + [f"Warning: {warning}" for warning in account["warnings"]]
