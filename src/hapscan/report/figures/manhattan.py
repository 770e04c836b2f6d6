"""A test across the genome: a panel for each method, SNPs upwards and windows mirrored below."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hapscan.base.arrays import Floats
from hapscan.base.statuses import SET_ASIDE
from hapscan.report.figures import canvas
from hapscan.report.figures.drawing import POINTS_PER_INCH, Figure, Pen
from hapscan.report.figures.labels import label_peaks
from hapscan.report.figures.panel import CENTRE, CHARACTER_WIDTH, LINE_HEIGHT, MIDDLE, Panel, write
from hapscan.report.figures.scales import PScale, megabase_ticks, threshold_lines
from hapscan.report.loci import nearest_genes
from hapscan.report.measures import SCANS, TESTS
from hapscan.report.survey import Survey
from hapscan.report.thresholds import Thresholds

HALF_HEIGHT, WHOLE_HEIGHT = 0.95, 1.45
HEADROOM = 1.28
FEWEST_LABELS, MOST_LABELS = 5, 30  # Significant peaks, made up to the fewest with suggestive ones.
MOST_LONG_LABELS = 4
PEAK_BASES, PEAK_SHARE = 300_000, 0.005  # Points closer than either look like one peak.
MARGINS = canvas.Margins(left=0.62)


class Genome:
    """Chromosomes laid end to end."""

    def __init__(self, extents: dict[str, tuple[int, int]]) -> None:
        self.extents = extents
        total = sum(last - first for first, last in extents.values())
        self.gap = max(total * (0.02 if len(extents) < 8 else 0.004), 4000)
        self.offsets, self.length = {}, 0.0
        for chrom, (first, last) in extents.items():
            self.offsets[chrom] = self.length + self.gap / 2 - first
            self.length += last - first + self.gap

    def place(self, rows: pd.DataFrame) -> Floats:
        return (rows["chrom"].map(self.offsets) + (rows["start"] + rows["end"]) / 2).to_numpy(float)

    def shade(self, panel: Panel) -> None:
        """Every other chromosome."""
        for chrom, (first, last) in list(self.extents.items())[1::2]:
            left, right = (
                self.offsets[chrom] + first - self.gap / 2,
                self.offsets[chrom] + last + self.gap / 2,
            )
            width = (right - left) / self.length * panel.width * POINTS_PER_INCH
            panel.upright((left + right) / 2, Pen("#EEEEEE", width))

    def draw_axis(self, panel: Panel, labelled: bool) -> None:
        if len(self.extents) == 1:
            ((chrom, offset),) = self.offsets.items()
            ticks, labels = megabase_ticks(-offset, self.length - offset, 8)
            panel.x_axis(np.add(ticks, offset), labels * labelled, f"Chromosome {chrom} (Mb)" * labelled)
            return
        names, free_from = {}, -np.inf
        for chrom, (first, last) in self.extents.items():
            middle = self.offsets[chrom] + (first + last) / 2
            half = (len(chrom) + 0.3) * CHARACTER_WIDTH / panel.width * self.length / 2
            if labelled and middle - half >= free_from:
                names[middle], free_from = chrom, middle + half
        panel.x_axis(names, list(names.values()), "Chromosome" * labelled)


def draw_manhattan(
    survey: Survey, test: str, methods: Sequence[str], genes: pd.DataFrame | None
) -> tuple[Figure, str]:
    scans, genome = survey.scans(test), Genome(survey.extents)
    mirrored = "windows" in scans and len(scans) > 1
    signs = (1, -1) if mirrored else (1,)
    points = survey.points[survey.points["test"] == test]
    lines = threshold_lines(survey.thresholds)
    scale = PScale(max(points["neglog10p"].max(), *(value for value, _, _ in lines)))
    points = points.assign(
        x=genome.place(points),
        y=scale(points["neglog10p"]) * np.where(mirrored & (points["scan"] == "windows"), -1, 1),
    )
    crossed = points[(points["doubt"] != "") & (points["neglog10p"] >= survey.thresholds.suggestive)]
    height = 2 * HALF_HEIGHT if mirrored else WHOLE_HEIGHT
    figure, grid = canvas.panels(canvas.TWO_COLUMNS, [height] * len(methods), 1, MARGINS)
    unlabelled = 0
    for (panel,), method in zip(grid, methods, strict=True):
        own = points[points["method"] == method]
        places, own_scans = own[["x", "y"]].to_numpy(), own["scan"].to_numpy()
        panel.x_limits = 0, genome.length
        panel.y_limits = -scale.top * (HEADROOM if mirrored else 0.02), scale.top * HEADROOM
        genome.shade(panel)
        # Untyped SNPs go first: they are the most numerous, and would hide the typed ones.
        for scan in reversed(scans):
            cloud = places[own_scans == scan]
            panel.points(cloud[:, 0], cloud[:, 1], canvas.MARKS[scan])
        if len(doubtful := crossed[crossed["method"] == method]):
            panel.points(doubtful["x"], doubtful["y"], canvas.DOUBT_MARK)
        for value, _, pen in lines:
            panel.level(scale(value) * np.array(signs), pen)
        genome.draw_axis(panel, labelled=method == methods[-1])
        panel.y_axis(*scale.labelled_ticks(signs), canvas.NEGLOG10P * (not mirrored))
        panel.title(f"{TESTS[test]}, method {method}")
        if mirrored:
            panel.level(0, Pen(width=0.4))
            for share, side in ((0.75, "SNPs"), (0.25, "Windows")):
                for rank, line in enumerate((side, canvas.NEGLOG10P)):
                    x, y = panel.left - 0.48 + rank * LINE_HEIGHT, panel.bottom + share * panel.height
                    write(figure, x, y, line, (CENTRE, MIDDLE), degrees=90)
        peaks = _peaks(own, survey.thresholds, max(PEAK_BASES, PEAK_SHARE * genome.length), genes)
        unlabelled += label_peaks(panel, peaks, places)
    keys: list[canvas.Key] = [(SCANS[scan], canvas.MARKS[scan]._replace(size=4.5)) for scan in scans]
    keys += [("Caution", canvas.DOUBT_MARK)] * bool(len(crossed))
    canvas.add_legend(figure, [*keys, *((label, pen) for _, label, pen in lines)])
    caption = f"{TESTS[test]}: Manhattan plot." + " Haplotype windows are mirrored below the SNPs." * mirrored
    caption += canvas.DOUBT_REMARK * bool(len(crossed))
    caption += scale.remark + " Overlapping points are thinned." * survey.is_thinned
    caption += " Some peaks had no room for a label." * bool(unlabelled)
    return figure, caption


def _peaks(
    points: pd.DataFrame, thresholds: Thresholds, apart: float, genes: pd.DataFrame | None
) -> list[tuple[float, float, str]]:
    """The peaks to label, each at its best SNP, or at a window if that is a level above any SNP."""
    points = points[points["neglog10p"] >= thresholds.suggestive]
    if points.empty:
        return []
    points = points.assign(
        weak=points["neglog10p"] < thresholds.significant,
        aside=points["doubt"].isin(list(SET_ASIDE)),
        window=points["scan"] == "windows",
    )
    points = points.sort_values(["weak", "aside", "window"], kind="stable")
    peaks: list[pd.Series] = []
    while len(points) and len(peaks) < (FEWEST_LABELS if points["weak"].iloc[0] else MOST_LABELS):
        peaks.append(peak := points.iloc[0])
        points = points[(points["chrom"] != peak["chrom"]) | (abs(points["x"] - peak["x"]) > apart)]
    labels = []
    for peak in peaks:
        text = canvas.shortened(peak["unit"], 27)
        if names := nearest_genes(genes, peak["chrom"], peak["start"], peak["end"])[0]:
            gene = canvas.shortened(names[0], 14)
            text = f"{text} ({gene})" if len(peaks) <= MOST_LONG_LABELS else gene
        labels.append((peak["x"], peak["y"], text))
    return labels
