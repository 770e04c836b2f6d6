"""Keeping subjects' IDs off a page that may be mailed.

Messages about the inputs quote whatever they take from a user's file. No rule can tell an ID from another
such value, so the page shows a quoted value only if it names a column or a region that was asked for.
"""

import re
from collections.abc import Collection, Sequence

from hapscan.base.wording import quoted
from hapscan.config.analysis import Analysis
from hapscan.config.root import Config

WITHHELD = "(named in the log)"
SMALLEST_GROUP = 5

_OPENING = re.compile(r"""(?<!\w)['"]""")
# To the last closing quote, so that no quote inside a value or a path can end it early.
_VALUES = re.compile(r""".*['"](?!\w)(, \.\.\.)?|.*""", re.DOTALL)


def public_names(config: Config, analysis: Analysis) -> set[str]:
    columns = (*analysis.outcome_columns, *analysis.covariates, analysis.time, analysis.entry)
    return {*filter(None, columns), *analysis.condition, *config.regions}


def group_names(values: Sequence[str], subjects: int) -> str:
    """The values by which that many subjects were chosen, unless they may be IDs."""
    if subjects < SMALLEST_GROUP * len(values):
        return "among those listed in the configuration"
    return " or ".join(values)


def without_ids(message: str, public: Collection[str]) -> str:
    """The message without what lies between its first quoted value that is not `public` and its last."""
    start, allowed = 0, [quoted(name) for name in public]
    while opening := _OPENING.search(message, start):
        start = opening.start()
        if name := next((name for name in allowed if message.startswith(name, start)), None):
            start += len(name)
        else:
            return message[:start] + _VALUES.sub(WITHHELD, message[start:], count=1)
    return message
