"""The results that the page holds for its zoomable plot and its search."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from hapscan.report.closeups import Closeup, Snp
from hapscan.report.figures.scales import HIGHEST
from hapscan.report.loci import Locus
from hapscan.report.packing import Data
from hapscan.report.survey import POINT_COLUMNS, SERIES, Series, Survey

DECIMALS = 4  # Of -log10 p, so that two digits of p are those of the tables.


def describe(
    survey: Survey, loci: Sequence[Locus], closeups: Sequence[Closeup], ld: Mapping[int, Mapping[Snp, float]]
) -> Data:
    """Each series has its `best` results, by falling -log10 p, and then the others around the loci."""
    points = (survey.best if survey.is_thinned else survey.points)[POINT_COLUMNS].assign(is_best=True)
    if survey.is_thinned:
        around = (closeup.rows[POINT_COLUMNS].assign(is_best=False) for closeup in closeups)
        points = pd.concat([points, *around]).drop_duplicates(POINT_COLUMNS)
    chroms = pd.Index(list(survey.extents))
    series = [
        _series(Series(*key), own, chroms, survey)  # type: ignore[arg-type]
        for key, own in points.groupby(SERIES, observed=True)
    ]
    return {
        "chroms": [[chrom, *extent] for chrom, extent in survey.extents.items()],
        "thresholds": [survey.thresholds.significant, survey.thresholds.suggestive],
        "series": series,
        "loci": [
            {"number": locus.number, "chrom": locus.chrom, "start": locus.start, "end": locus.end}
            | {key: locus.lead[key] for key in ("unit", "method", "test")}
            for locus in loci
        ],
        "closeups": [
            {
                "number": one.locus.number,
                "chrom": one.locus.chrom,
                "span": one.span,
                "index": one.index_snp[2] if one.index_snp else None,
                "ld": {f"{start} {unit}": r2 for (_, start, unit), r2 in ld[one.locus.number].items()},
            }
            for one in closeups
        ],
        "has_whole_closeups": True,
    }


def _series(series: Series, points: pd.DataFrame, chroms: pd.Index, survey: Survey) -> Data:
    best = int(points["is_best"].sum())
    return series._asdict() | {
        "best": best,
        "is_whole": best >= survey.shown[series],
        "chrom": chroms.get_indexer(pd.Index(points["chrom"])).tolist(),
        "start": points["start"].tolist(),
        "span": (points["end"] - points["start"]).tolist(),
        "unit": points["unit"].tolist(),
        "value": np.minimum(points["neglog10p"].to_numpy(), HIGHEST).round(DECIMALS).tolist(),
        "doubt": points["doubt"].tolist(),
    }


def describe_genes(genes: pd.DataFrame | None, survey: Survey) -> Data | None:
    if genes is None:
        return None
    return {str(name): values.tolist() for name, values in genes[genes["chrom"].isin(survey.extents)].items()}
