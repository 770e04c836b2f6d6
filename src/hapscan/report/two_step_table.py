"""`two_step.tsv`, and what the page shows of it."""

import math
from pathlib import Path
from typing import Any

from hapscan.base.layout import TESTS
from hapscan.config.analysis import Analysis
from hapscan.config.report import Report
from hapscan.report import outputs
from hapscan.report.measures import p_text
from hapscan.report.tables import write_rows

FEWEST_ON_PAGE, MOST_ON_PAGE = 5, 50


def report_two_step(folder: Path, analysis: Analysis, settings: Report) -> dict[str, Any] | None:
    (folder / outputs.TWO_STEP).unlink(missing_ok=True)
    if not analysis.two_step:
        return None
    # The engine is slow to import.
    from hapscan.report.two_step import TWO_STEP_COLUMNS, two_step_tests

    found = two_step_tests(folder / TESTS, analysis.two_step_methods, settings.top)
    rows = [{str(key): value for key, value in row.items()} for row in found.to_dict("records")]
    write_rows(folder / outputs.TWO_STEP, TWO_STEP_COLUMNS, rows)
    significant = [(row["chrom"], row["start"], row["unit"]) for row in rows if row["significant"]]
    rows.sort(key=lambda row: row["p"] / row["threshold"])
    return {
        "significant": len(set(significant)),
        "without": [method for method in analysis.chosen_methods if method not in analysis.two_step_methods],
        "rows": [
            {key: row[key] for key in ("unit", "scan", "method", "rank", "significant")}
            | {key: p_text(-math.log10(row[key])) if row[key] else "0" for key in ("p", "threshold")}
            | {
                "place": f"{row['chrom']}:{row['start']:,}",
                "note": row["note"] if isinstance(row["note"], str) else "",
            }
            for row in rows[: min(max(len(significant), FEWEST_ON_PAGE), MOST_ON_PAGE)]
        ],
    }
