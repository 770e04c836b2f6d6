"""The genes of `report.genes`, kept in the cache: a whole GTF takes longer to read than a report to make."""

from pathlib import Path

import pandas as pd

from hapscan.base.layout import Layout, read_json
from hapscan.formats.atomic import write_json
from hapscan.formats.genes import read_genes
from hapscan.pipeline.keys import checksum, key_of, require_unchanged, scan_code


def saved_genes(layout: Layout, path: Path, autosomes: int) -> pd.DataFrame:
    """As `read_genes` gives them."""
    sha256 = checksum(layout, path)
    saved = layout.cached("genes", key_of(sha256, autosomes, scan_code()))
    if saved.exists():
        return pd.DataFrame(read_json(saved))
    genes = read_genes(path, autosomes)
    require_unchanged(layout, {str(path): sha256})
    write_json(saved, {name: column.tolist() for name, column in genes.items()})
    return genes
