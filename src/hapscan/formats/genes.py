"""Genes from a GTF, GFF3 or BED file."""

import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

import pandas as pd

from hapscan.base.chromosomes import HUMAN_AUTOSOMES, normalise_chromosome
from hapscan.base.errors import InputError
from hapscan.base.text import read_lines

GENE_COLUMNS = ["chrom", "start", "end", "name"]

_GFF_FIELDS = 9
_GTF_ATTRIBUTE = re.compile(r'(\w+) +"([^"]*)"')
_GFF3_ATTRIBUTE = re.compile(r"(\w+)=([^;]*)")
# RefSeq's files name a human chromosome by its accession.
_ACCESSION = re.compile(r"NC_0000(0[1-9]|1\d|2[0-4])\.\d+")

Feature = tuple[str, int, int, str]


def read_genes(path: Path, autosomes: int = HUMAN_AUTOSOMES) -> pd.DataFrame:
    """A row per gene, on closed 1-based intervals. Overlapping records of one name are joined."""
    spans: dict[tuple[str, str, str], tuple[int, int]] = {}
    for identity, (chrom, start, end, name) in _features(path, autosomes):
        first, last = spans.get((chrom, name, identity), (start, end))
        spans[chrom, name, identity] = min(first, start), max(last, end)
    if not spans:
        raise InputError(f"{path}: holds no named gene. Give a GTF, GFF3 or BED file of genes.")
    genes: list[Feature] = []
    for chrom, name, (start, end) in sorted((*key[:2], span) for key, span in spans.items()):
        if genes and (genes[-1][0], genes[-1][3]) == (chrom, name) and start <= genes[-1][2]:
            genes[-1] = chrom, genes[-1][1], max(end, genes[-1][2]), name
        else:
            genes.append((chrom, start, end, name))
    return pd.DataFrame(sorted(genes), columns=GENE_COLUMNS)


def _features(path: Path, autosomes: int) -> Iterator[tuple[str, Feature]]:
    """Records, each with what tells its gene from another of the same name."""
    first_record = True
    for number, line in read_lines(path):
        if line == "##FASTA":
            return
        if line.startswith("#") or line.split(maxsplit=1)[0] in ("track", "browser"):
            continue
        fields = line.split("\t") if "\t" in line else line.split()
        is_bed = len(fields) != _GFF_FIELDS or fields[1].isdecimal()
        is_header = first_record and len(fields) > 1 and "start" in fields[1].lower()
        first_record = False
        if is_header:
            continue
        if len(fields) < 4:
            raise InputError(
                f"{path}, line {number}: has {len(fields)} fields. "
                "A BED file of genes needs four: chromosome, start, end and name."
            )
        start, end = fields[1:3] if is_bed else fields[3:5]
        if not (start.isdecimal() and end.isdecimal() and int(start) <= int(end)):
            raise InputError(
                f"{path}, line {number}: {start!r} to {end!r} is not a range of positions. "
                "Give a GTF, GFF3 or BED file."
            )
        identity, name = (str(number), fields[3]) if is_bed else _gene_of(fields[2], fields[8])
        if name:
            accession = _ACCESSION.fullmatch(fields[0])
            chrom = (
                normalise_chromosome(accession[1])
                if accession
                else normalise_chromosome(fields[0], autosomes)
            )
            yield identity, (chrom, int(start) + is_bed, int(end), name)


def _gene_of(kind: str, attributes: str) -> tuple[str, str]:
    if gtf := dict(_GTF_ATTRIBUTE.findall(attributes)):
        # Some GTF files have no `gene` records, so every record of a gene counts.
        identity = gtf.get("gene_id", "")
        return identity, gtf.get("gene_name") or gtf.get("gene") or identity
    if not kind.endswith("gene"):
        return "", ""
    gff3 = dict(_GFF3_ATTRIBUTE.findall(attributes))
    identity = gff3.get("ID", "")
    return identity, unquote(gff3.get("gene_name") or gff3.get("Name") or identity)
