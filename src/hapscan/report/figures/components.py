"""The subjects on the principal components that hapscan computed."""

from collections.abc import Sequence

import numpy as np

from hapscan.report.figures import canvas
from hapscan.report.figures.drawing import Figure, Mark
from hapscan.report.figures.scales import limits_around, round_ticks
from hapscan.study.subjects import Subjects

MOST_PANELS = 3
MARKS = Mark("circle", canvas.BLUE, 2.2, opacity=0.6), Mark("triangle", canvas.VERMILION, 2.2, opacity=0.6)


def draw_components(subjects: Subjects, shares: Sequence[float], groups: Sequence[str]) -> tuple[Figure, str]:
    """`groups` names the subjects with an outcome of 0 and of 1, or is empty for a trait."""
    names = subjects.computed_components
    _, firsts = np.unique(subjects.subject, return_index=True)
    scores = subjects.covariates[firsts][:, [subjects.covariate_names.index(name) for name in names]]
    labels = [f"{name} ({share:.1%})" for name, share in zip(names, shares, strict=True)]
    if len(names) == 1:
        scores, labels = np.column_stack([np.arange(len(scores)), scores]), ["Order in the file", *labels]
    count = min(len(labels) // 2, MOST_PANELS)
    margins = canvas.Margins(left=0.64, right=0.16, top=0.3, between_columns=0.66)
    figure, (row,) = canvas.panels(
        canvas.TWO_COLUMNS if count > 1 else canvas.ONE_COLUMN, [2], count, margins
    )
    members = [subjects.outcome[firsts] == status for status in (0, 1)] if groups else [slice(None)]
    for rank, panel in enumerate(row):
        x, y = scores[:, 2 * rank : 2 * rank + 2].T
        panel.x_limits, panel.y_limits = limits_around(x), limits_around(y)
        for own, mark in zip(members, MARKS, strict=False):
            panel.points(x[own], y[own], mark)
        panel.x_axis(*round_ticks(*panel.x_limits, 5), labels[2 * rank])
        panel.y_axis(*round_ticks(*panel.y_limits, 5), labels[2 * rank + 1])
    if groups:
        marks = (mark._replace(size=4, opacity=1) for mark in MARKS)
        canvas.add_legend(figure, list(zip(groups, marks, strict=True)))
    return figure, (
        "The subjects on the first principal components, with each one's share of the variance. Clusters are "
        "ancestries or batches, and a lone point may be a bad sample."
    )
