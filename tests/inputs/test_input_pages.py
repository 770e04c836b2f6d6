"""The manual explains every reason that the input code can give, and states the true limits."""

from pathlib import Path

import pytest

from hapscan.base.text import MAX_LINE_LENGTH
from hapscan.config.regions import MAX_POSITION
from hapscan.config.units import MAX_TAGS, MAX_WINDOW_SIZE
from hapscan.formats import screening
from hapscan.panel import align
from hapscan.study import qc
from hapscan.study.coding import MAX_LEVELS
from hapscan.study.estimable import MAX_COLUMNS

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize(
    ("page", "reasons"),
    [("inputs", screening.REASONS), ("inputs", qc.REASONS), ("alignment", align.STATUSES)],
)
def test_every_reason_is_explained(page, reasons):
    text = (DOCS / f"{page}.md").read_text(encoding="utf-8")
    assert [reason for reason in reasons if f"`{reason}`" not in text] == []


def test_the_limits_are_the_true_ones():
    text = (DOCS / "inputs.md").read_text(encoding="utf-8")
    for limit in (MAX_WINDOW_SIZE, MAX_TAGS, MAX_LEVELS, MAX_COLUMNS, MAX_LINE_LENGTH, MAX_POSITION):
        assert f"| {limit:,} " in text
