"""The simulations' results as Markdown tables."""

import numpy as np
import pandas as pd

from calibration.masking import TRUTHS
from calibration.verdicts import CONSERVATIVE, FITTED, HOLDS, LIBERAL, TAIL, WITHIN_ERROR, levels

R2_BANDS = {"under 0.1": 0.1, "0.1 to 0.3": 0.3, "0.3 to 0.8": 0.8, "0.8 or more": np.inf}
_MARKS = {HOLDS: "", WITHIN_ERROR: " ~", CONSERVATIVE: " **low**", LIBERAL: " **high**"}
POWER_LEVEL = 0.001
_HEADINGS = {"r2": "r²", **{name: name for name in ("p < 0.05", f"p < {POWER_LEVEL}")}}


def markdown(table: pd.DataFrame) -> str:
    """`table` with its index."""
    flat = table.reset_index().fillna("").astype(str)
    lines = [
        [_HEADINGS.get(name, name[0].upper() + name[1:]) for name in flat.columns],
        ["---"] * flat.shape[1],
        *flat.to_numpy(),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def r2_band(rows: pd.DataFrame) -> pd.Series:
    return pd.cut(rows["r2"], [0, *R2_BANDS.values()], labels=list(R2_BANDS), right=False)


def _cell(level: pd.Series) -> str:
    if not level["ranked"]:
        return level["verdict"]
    ratio = level["below_tail"] / level["ranked"] / TAIL
    return f"{level['inflation']:.2f}, {ratio:.1f}{_MARKS[level['verdict']]}"


def level_table(rows: pd.DataFrame, keys: list[str]) -> str:
    """A row for each group of `keys`. A test's cell has its inflation, its tail ratio and its verdict."""
    found = levels(rows, [*keys, "test"])
    groups = found.groupby(keys, sort=False)
    fitted, ranked = groups["fitted"].min(), groups["ranked"].min()
    table = pd.DataFrame(
        {
            "units": groups["units"].max().map("{:,}".format),
            "fitted": fitted.map(lambda share: f"{share:.2%}" + " **low**" * (share < FITTED)),
            "ranked": (ranked / groups["units"].max()).map("{:.0%}".format),
        }
    )
    cells = found.apply(_cell, axis=1).unstack("test")
    return markdown(table.join(cells[rows["test"].unique()]))


def _masked_figures(rows: pd.DataFrame) -> pd.Series:
    main, per_cigarette = TRUTHS[rows["truth"].iloc[0]]
    truth, fitted = main + per_cigarette, rows.dropna(subset=["p", "beta"])
    error, digits = fitted["beta"] - truth, 3 if rows["test"].iloc[0] == "main" else 4
    return pd.Series(
        {
            "studies": f"{len(fitted):,} of {len(rows):,}",
            "bias": f"{error.mean():.{digits}f} ± {error.sem():.{digits}f}",
            "SD": f"{error.std():.{digits}f}",
            "95% coverage": f"{(error.abs() < 1.96 * fitted['se']).mean():.3f}",
            "p < 0.05": f"{(rows['p'] < 0.05).mean():.3f}",
            f"p < {POWER_LEVEL}": f"{(rows['p'] < POWER_LEVEL).mean():.3f}",
        }
    )


def masking_table(rows: pd.DataFrame, keys: list[str]) -> str:
    """Estimates, coverage and rejections for each group of `keys`, which holds one truth and test."""
    groups = rows.groupby(keys, sort=False, observed=True)
    return markdown(pd.DataFrame({key: _masked_figures(own) for key, own in groups}).T.rename_axis(keys))
