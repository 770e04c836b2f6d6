"""Which results the report shows, and which of them come with a caution."""

import pandas as pd

from hapscan.base.statuses import OK, SET_ASIDE, Note
from hapscan.report.measures import TESTS

# The robust, flexible test does not confirm a result with one of these.
UNCONFIRMED: dict[str, str] = {
    Note.NOT_ROBUST: "failed the robust test",
    Note.NEEDS_FLEXIBLE: "failed the test that lets the exposure curve",
}
DOUBTS = (*SET_ASIDE, *UNCONFIRMED)


def doubts_in(notes: object) -> list[str]:
    """Those of a cell of `note`. One that sets the result aside comes first."""
    items = notes.split(";") if isinstance(notes, str) else []
    return [str(note) for note in DOUBTS if note in items]


def with_doubts(rows: pd.DataFrame) -> pd.DataFrame:
    """Add each test's first `doubt`, or an empty one, and whether it `is_aside`."""
    codes, notes = pd.factorize(rows["note"])
    # A missing note has the code -1.
    firsts = pd.Categorical([next(iter(doubts_in(text)), "") for text in (*notes, None)])
    return rows.assign(doubt=firsts[codes], is_aside=firsts.isin(list(SET_ASIDE))[codes])


def reported(rows: pd.DataFrame) -> pd.DataFrame:
    """Without the tests that only rank units for `two_step`."""
    wanted = rows["test"].isin(list(TESTS))
    return rows if wanted.all() else rows[wanted]


def has_result(rows: pd.DataFrame) -> pd.Series:
    return (rows["status"] == OK) & rows["neglog10p"].notna()


def is_shown(rows: pd.DataFrame, significant: float) -> pd.Series:
    """Whether a test of `with_doubts` is plotted and ranked. No note hides a significant one."""
    return has_result(rows) & (~rows["is_aside"] | (rows["neglog10p"] >= significant))
