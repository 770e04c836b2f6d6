"""The subjects on the principal components that hapscan computed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hapscan.report.figures import canvas
from hapscan.report.figures.scales import key, round_ticks
from hapscan.study.subjects import Subjects

MOST_PANELS = 3


def draw_components(subjects: Subjects, shares: Sequence[float], groups: Sequence[str]) -> tuple[Figure, str]:
    """`groups` names the subjects with an outcome of 0 and of 1, or is empty for a trait."""
    names = subjects.computed_components
    _, firsts = np.unique(subjects.subject, return_index=True)
    scores = subjects.covariates[firsts][:, [subjects.covariate_names.index(name) for name in names]]
    labels = [f"{name} ({share:.1%})" for name, share in zip(names, shares, strict=True)]
    if len(names) == 1:
        scores, labels = np.column_stack([np.arange(len(scores)), scores]), ["Order in the file", *labels]
    count = min(len(labels) // 2, MOST_PANELS)
    margins = canvas.Margins(top=0.3, between_columns=0.5)
    figure, (row,) = canvas.panels(
        canvas.TWO_COLUMNS if count > 1 else canvas.ONE_COLUMN, [2], count, margins
    )
    marks: list[dict[str, Any]] = [
        {"color": canvas.BLUE, "marker": "o"},
        {"color": canvas.VERMILION, "marker": "^"},
    ]
    members = [subjects.outcome[firsts] == status for status in (0, 1)] if groups else [slice(None)]
    for rank, axes in enumerate(row):
        for own, mark in zip(members, marks, strict=False):
            x, y = scores[own, 2 * rank : 2 * rank + 2].T
            dense = len(scores) > canvas.MOST_VECTOR_POINTS
            axes.plot(x, y, linestyle="", markersize=2.2, alpha=0.6, rasterized=dense, **mark)
        canvas.set_ticks(axes.xaxis, *round_ticks(*axes.get_xlim(), 5))
        canvas.set_ticks(axes.yaxis, *round_ticks(*axes.get_ylim(), 5))
        axes.set(xlabel=labels[2 * rank], ylabel=labels[2 * rank + 1])
    if groups:
        keys = [
            key(linestyle="", markersize=4, label=name, **mark)
            for name, mark in zip(groups, marks, strict=True)
        ]
        canvas.add_legend(figure, keys)
    return figure, (
        "The subjects on the first principal components, with each one's share of the variance. Clusters are "
        "ancestries or batches, and a lone point may be a bad sample."
    )
