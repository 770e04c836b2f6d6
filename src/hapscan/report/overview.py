"""All analyses at a glance: a row for each, and the significant loci that they share."""

from collections.abc import Sequence
from typing import Any

from hapscan.base.chromosomes import chromosome_key

MOST_LOCI = 50
LOSSES = ("snps_lost", "units_skipped", "units_set_aside")

Section = dict[str, Any]


def analysis_row(section: Section) -> dict[str, Any]:
    cells = [cell for row in section["inflation"] for cell in row["cells"] if cell and cell["is_association"]]
    values = sorted((cell["text"] for cell in cells), key=float)
    return {
        "inflation": " to ".join(dict.fromkeys(values[:1] + values[-1:])),
        "flags": list(dict.fromkeys(cell["flag"] for cell in cells if cell["flag"])),
        "best": next(iter(section["loci"] or section["top"]), None),
    }


def shared_loci(sections: Sequence[Section]) -> list[list[tuple[int, dict[str, Any]]]]:
    """Groups of significant loci that lie together, each with its analysis's place. The best come first."""
    loci = [
        (place, locus)
        for place, section in enumerate(sections)
        for locus in section["loci"]
        if locus["level"] == "significant"
    ]
    groups: list[list[tuple[int, dict[str, Any]]]] = []
    chrom, reach = None, 0
    for place, locus in sorted(loci, key=lambda one: (chromosome_key(one[1]["chrom"]), one[1]["start"])):
        if locus["chrom"] != chrom or locus["start"] > reach:
            groups.append([])
            chrom, reach = locus["chrom"], 0
        groups[-1].append((place, locus))
        reach = max(reach, locus["end"] + sections[place]["merge_distance"])
    groups = [sorted(group, key=lambda one: -one[1]["neglog10p"]) for group in groups]
    return sorted(groups, key=lambda group: -group[0][1]["neglog10p"])


def losses(sections: Sequence[Section]) -> list[tuple[dict[str, Any], list[str]]]:
    """The first notice of each kind of loss, with the analyses that have one like it."""
    found: dict[tuple[str, str], tuple[dict[str, Any], list[str]]] = {}
    for section in sections:
        for caution in section["cautions"]:
            if caution["code"] in LOSSES:
                _, names = found.setdefault((caution["code"], caution["advice"]), (caution, []))
                names += [section["name"]] * (section["name"] not in names)
    return list(found.values())


def common_warnings(sections: Sequence[Section]) -> list[str]:
    """Those on the inputs that every analysis has."""
    first, *others = (section["flow"]["warnings"] for section in sections)
    return [warning for warning in first if all(warning in other for other in others)]
