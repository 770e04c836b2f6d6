"""A locus up close: the lead's test by each method, coloured by LD, over the genes."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from hapscan.report.closeups import Closeup, Snp
from hapscan.report.figures import canvas
from hapscan.report.figures.colours import LD_COLOURS
from hapscan.report.figures.drawing import BLACK, Figure, Mark, Pen
from hapscan.report.figures.font import ITALIC
from hapscan.report.figures.panel import BASELINE, CENTRE, CHARACTER_WIDTH, Panel, write
from hapscan.report.figures.scales import PScale, megabase_ticks, threshold_lines
from hapscan.report.measures import SCANS, TESTS
from hapscan.report.thresholds import Thresholds

MOST_METHODS = 3
LEAD_HEIGHT, OTHER_HEIGHT, LANE_HEIGHT = 2.3, 1.2, 0.22
GENE_LANES = 6
MARKER_SIZE = 4.6
LD_EDGES = [step / len(LD_COLOURS) for step in range(1, len(LD_COLOURS))]
NO_LD = "#AAAAAA"
LEAD_MARK = Mark("diamond", BLACK, 8.5, edge=0.9)
CROSS = canvas.DOUBT_MARK._replace(colour=BLACK)  # The usual colour would pass for high LD.


def draw_region(
    closeup: Closeup,
    ld: Mapping[Snp, float],
    thresholds: Thresholds,
    order: Sequence[str],
    genes: pd.DataFrame | None,
) -> tuple[Figure, str]:
    locus, lead, (first, last) = closeup.locus, closeup.locus.lead, closeup.span
    margin = max((last - first) * 0.02, 2000)
    limits = first - margin, last + margin
    rows = closeup.rows[closeup.rows["test"] == lead["test"]]
    snps = zip(*(rows[name].tolist() for name in ("scan", "start", "unit")), strict=True)
    rows = rows.assign(
        crossed=(rows["doubt"] != "") & (rows["neglog10p"] >= thresholds.suggestive),
        ld=[ld.get(snp, np.nan) for snp in snps],
    )
    methods = [name for name in dict.fromkeys([lead["method"], *order]) if name in set(rows["method"])]
    methods, scans = methods[:MOST_METHODS], [scan for scan in SCANS if scan in set(rows["scan"])]
    if genes is not None:
        genes = genes[(genes["chrom"] == locus.chrom) & (genes["end"] >= first) & (genes["start"] <= last)]

    lanes = [] if genes is None else _lanes(genes, limits, canvas.TWO_COLUMNS - 0.6)
    heights = [LEAD_HEIGHT] + [OTHER_HEIGHT] * (len(methods) - 1) + [LANE_HEIGHT * len(lanes)] * bool(lanes)
    margins = canvas.Margins(top=0.6, between_rows=0.26)
    figure, grid = canvas.panels(canvas.TWO_COLUMNS, heights, 1, margins)
    column = [panel for (panel,) in grid]
    for panel in column:
        panel.x_limits = limits
    lines = threshold_lines(thresholds)
    scale = PScale(max(rows["neglog10p"].max(), thresholds.significant))
    for panel, method in zip(column, methods, strict=False):
        panel.y_limits = -0.03 * scale.top, 1.1 * scale.top
        _draw_results(panel, rows[rows["method"] == method], lead, scale, has_ld=bool(ld))
        for value, _, pen in lines:
            panel.level(scale(value), pen)
        panel.title(f"{TESTS[lead['test']]}, method {method}")
        panel.y_axis(*scale.labelled_ticks(), canvas.NEGLOG10P)
    if lanes:
        _draw_genes(column[-1], lanes)
    ticks, labels = megabase_ticks(*limits, 7)
    for panel in column[:-1]:
        panel.x_axis(ticks)
    column[-1].x_axis(ticks, labels, f"Chromosome {locus.chrom} (Mb)")

    keys = _keys(scans, has_ld=bool(ld))
    keys += [(canvas.shortened(lead["unit"], 21), LEAD_MARK._replace(size=6))]
    keys += [(label, pen) for _, label, pen in lines]
    canvas.add_legend(figure, keys, -(-len(keys) // 2) if ld else None)

    caption = f"The {lead['test']} test around {lead['unit']}, which a diamond marks."
    caption += _on_colours(closeup, scans) if ld else ""
    caption += " Each window is a segment from its first SNP to its last." * ("windows" in scans)
    caption += canvas.DOUBT_REMARK * bool(rows["crossed"].any()) + scale.remark
    if genes is None:
        caption += " Set report.genes for a track of genes."
    elif genes.empty:
        caption += " No gene lies here."
    elif hidden := len(genes) - sum(map(len, lanes)):
        caption += f" {hidden} of {len(genes)} genes did not fit."
    return figure, caption


def _on_colours(closeup: Closeup, scans: Sequence[str]) -> str:
    assert closeup.index_snp is not None
    scan, _, name = closeup.index_snp
    which = ", the locus's best SNP" * (closeup.locus.lead["scan"] == "windows")
    source = "the study" + ", or the panel for untyped SNPs" * ("untyped" in scans)
    return (
        f" Colours give the linkage disequilibrium (r²) with {name}{which}, in "
        f"{'the panel' if scan == 'untyped' else source}; grey is unknown."
    )


def _keys(scans: Sequence[str], has_ld: bool) -> list[canvas.Key]:
    edges = (0, *LD_EDGES, 1)
    keys: list[canvas.Key] = [
        (f"r² {low:g} to {high:g}", Mark("square", colour, 6))
        for colour, low, high in zip(LD_COLOURS, edges, edges[1:], strict=False)
        if has_ld
    ]
    keys.reverse()
    for scan in scans:
        mark = _mark(scan, NO_LD if has_ld else None)
        keys.append((SCANS[scan], Pen(mark.colour) if scan == "windows" else mark))
    return keys


def _mark(scan: str, colour: str | None) -> Mark:
    return canvas.MARKS[scan]._replace(size=MARKER_SIZE, colour=colour or canvas.MARKS[scan].colour)


def _draw_results(panel: Panel, rows: pd.DataFrame, lead: pd.Series, scale: PScale, has_ld: bool) -> None:
    heights, starts, ends = scale(rows["neglog10p"]), rows["start"].to_numpy(), rows["end"].to_numpy()
    scans, r2, middles = rows["scan"].to_numpy(), rows["ld"].to_numpy(), (starts + ends) / 2
    windows, pen = scans == "windows", Pen(NO_LD if has_ld else canvas.GREEN, 1.1, overhangs=True)
    panel.segments(starts[windows], heights[windows], ends[windows], heights[windows], pen)
    levels = np.where(np.isnan(r2), 0, 1 + np.digitize(r2, LD_EDGES))
    for level, colour in enumerate((NO_LD, *LD_COLOURS)):
        for scan in ("untyped", "typed"):
            if (own := (scans == scan) & (levels == level)).any():
                panel.points(starts[own], heights[own], _mark(scan, colour if has_ld else None))
    crossed = rows["crossed"].to_numpy()
    panel.points(middles[crossed], heights[crossed], CROSS)
    is_lead = (rows["unit"].to_numpy() == lead["unit"]) & (scans == lead["scan"]) & (starts == lead["start"])
    panel.points(middles[is_lead], heights[is_lead], LEAD_MARK)


Gene = tuple[float, float, float, str]  # Start, end, the middle of the label, and its text.


def _lanes(genes: pd.DataFrame, limits: tuple[float, float], inches: float) -> list[list[Gene]]:
    """Genes stacked so that neither they nor their names overlap."""
    lanes: list[list[Gene]] = []
    free_from: list[float] = []
    for start, end, name in zip(genes["start"], genes["end"], genes["name"], strict=True):
        label = canvas.shortened(name, 14)
        half = (len(label) + 1) * CHARACTER_WIDTH / inches * (limits[1] - limits[0]) / 2
        middle = float(np.clip(np.clip([start, end], *limits).mean(), limits[0] + half, limits[1] - half))
        lane = next(
            (lane for lane, free in enumerate(free_from) if free < min(start, middle - half)), len(lanes)
        )
        if lane == GENE_LANES:
            continue
        if lane == len(lanes):
            lanes.append([])
            free_from.append(0)
        lanes[lane].append((start, end, middle, label))
        free_from[lane] = max(end, middle + half)
    return lanes


def _draw_genes(panel: Panel, lanes: list[list[Gene]]) -> None:
    genes = [(level, *gene) for level, lane in enumerate(lanes) for gene in lane]
    levels, starts, ends, _, _ = zip(*genes, strict=True)
    panel.y_limits, heights = (len(lanes), 0), np.add(levels, 0.75)
    panel.segments(starts, heights, ends, heights, Pen(canvas.GREY, 2.2, overhangs=True))
    for level, _, _, middle, label in genes:
        x, y = panel.inches(middle, level + 0.52)
        write(panel.figure, x, y, label, (CENTRE, BASELINE), face=ITALIC)
