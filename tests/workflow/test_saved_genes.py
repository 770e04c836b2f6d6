"""A file of genes is parsed once for all analyses."""

import pandas as pd

from hapscan.base.layout import Layout
from hapscan.formats.genes import read_genes
from hapscan.pipeline import saved_genes as module


def test_genes_are_parsed_again_only_when_the_file_or_the_chromosomes_change(tmp_path, monkeypatch):
    path, layout, parsed = tmp_path / "genes.bed", Layout(tmp_path / "results"), []
    monkeypatch.setattr(module, "read_genes", lambda *given: parsed.append(given) or read_genes(*given))
    for text, autosomes in (("23\t9\t20\tNA\n", 22), ("23\t9\t20\tNA\n", 29), ("1\t9\t300\t007\n", 29)):
        path.write_text(text)
        for _ in range(2):
            found = module.saved_genes(layout, path, autosomes)
            pd.testing.assert_frame_equal(found, read_genes(path, autosomes))
    assert len(parsed) == 3
