"""Numbers that probably stand for a missing value."""

import numpy as np

from hapscan.base.arrays import Floats

# Refused, does not know and not asked, as surveys code them.
_HIGH_CODES = [7, 8, 9] + [
    int(code)
    for width in range(2, 7)
    for code in ("7" * width, "8" * width, *("9" * (width - 1) + last for last in "6789"))
]
_MOST_NEGATIVE_CODES = 4


def code_warnings(name: str, numbers: Floats) -> list[str]:
    """A 999 far above all other values, or UK Biobank's -1 and -3 among values that are never negative."""
    distinct = np.unique(numbers[~np.isnan(numbers)])
    return [
        f"{name} is {' or '.join(f'{code:g}' for code in codes)} in {np.isin(numbers, codes).sum():,} rows "
        f"and {rest} in the rest. If that means missing, list it under `table.missing`."
        for codes, rest in (_high_codes(distinct), _negative_codes(distinct))
        if len(codes)
    ]


def _high_codes(distinct: Floats) -> tuple[Floats, str]:
    first = len(distinct)
    while first > 1 and distinct[first - 1] in _HIGH_CODES:
        first -= 1
    for place in range(first, len(distinct)):
        is_outlier = distinct[place] < 10 and (distinct[:place] % 1).any()  # One digit is a code among codes.
        if distinct[place] > 3 * distinct[place - 1] and not is_outlier:
            return distinct[place:], f"at most {distinct[place - 1]:g}"
    return distinct[:0], ""


def _negative_codes(distinct: Floats) -> tuple[Floats, str]:
    codes, rest = distinct[distinct < 0], distinct[distinct >= 0]
    if not 0 < len(codes) <= _MOST_NEGATIVE_CODES or len(rest) < 2 or (codes % 1).any():
        return distinct[:0], ""
    is_scale = codes[0] == -len(codes) and rest[-1] <= len(codes) + 1  # Such as -2 to 2.
    return (distinct[:0], "") if is_scale else (codes, f"at least {rest[0]:g}")
