"""Regions such as `15:78500000-79200000` and `22`."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from hapscan.base.chromosomes import HUMAN_AUTOSOMES, normalise_chromosome

MAX_POSITION = 2**31 - 1

_NUMBER = r"\d{1,12}|\d{1,3}(?:[,_ ]\d{3}){1,3}"
_REGION = re.compile(rf"([^\s:,]+)(?:\s*:\s*({_NUMBER})\s*[-–]\s*({_NUMBER}))?")


class Region(NamedTuple):
    """A closed interval of positions."""

    chrom: str
    start: int
    end: int


def parse_region(text: str, autosomes: int = HUMAN_AUTOSOMES) -> Region:
    """Read `CHROM` or `CHROM:START-END`."""
    match = _REGION.fullmatch(text.strip())
    if not match:
        raise ValueError(f"{text!r} is not a region. Write a chromosome, or one like '15:78500000-79200000'")
    chrom = normalise_chromosome(match[1], autosomes)
    if match[2] is None:
        return Region(chrom, 1, MAX_POSITION)
    start, end = (int(re.sub(r"\D", "", number)) for number in match.group(2, 3))
    if start > end:
        raise ValueError(f"the region {text!r} ends before it starts. Swap the two positions")
    if end < 1 or start > MAX_POSITION:
        raise ValueError(f"the region {text!r} has no position from 1 to {MAX_POSITION:,}. Correct it")
    return Region(chrom, max(start, 1), min(end, MAX_POSITION))


def merged_spans(
    regions: Iterable[str], chrom: str, autosomes: int = HUMAN_AUTOSOMES
) -> tuple[tuple[int, int], ...]:
    """The regions on one chromosome, in order, with those that touch joined."""
    spans: list[tuple[int, int]] = []
    for region in sorted(parse_region(text, autosomes) for text in regions):
        if region.chrom != chrom:
            continue
        if spans and region.start <= spans[-1][1] + 1:
            spans[-1] = (spans[-1][0], max(spans[-1][1], region.end))
        else:
            spans.append((region.start, region.end))
    return tuple(spans)
