"""The first step: check the inputs, record their checksums and choose each analysis's subjects."""

import shutil
from pathlib import Path

import pandas as pd

from hapscan.base.layout import Layout
from hapscan.formats.atomic import partial_path, write_json, write_text
from hapscan.formats.checksums import file_sha256
from hapscan.formats.genes import read_genes
from hapscan.formats.layout import source_files
from hapscan.pipeline import keys
from hapscan.pipeline.request import Request, listed_files, local_panel_files, used_reference
from hapscan.pipeline.validation import validate
from hapscan.study.genotypes import open_study
from hapscan.study.subjects import Subjects, save_subjects


def validate_inputs(request: Request) -> list[str]:
    """Returns an account of what will be analysed."""
    config, layout = request.configuration, request.layout
    # Were an older plan kept, going back to its settings would skip the step that retires stale results.
    for folder in layout.plannings.glob("*"):
        if folder.name != request.scan_key:
            shutil.rmtree(folder)

    files = [
        *source_files(config.genotypes, None, config.autosomes),
        *filter(Path.exists, listed_files(config)),
    ]
    checksums = {str(path): keys.checksum(layout, path) for path in files}
    source = open_study(config)
    validation = validate(config, source)
    if config.report.genes:
        read_genes(config.report.genes)
    keys.require_unchanged(layout, checksums)

    if reference := used_reference(config):
        files = [
            path
            for chrom in validation.chromosomes
            for path in local_panel_files(reference, chrom, config.autosomes)
        ]
        checksums |= {str(path): keys.checksum(layout, path) for path in files}
    # Analyses share most of their tables.
    shared = {id(table): table for own in validation.tables.values() for table in own.values()}
    saved = {identity: _cache_table(layout, table) for identity, table in shared.items()}
    write_json(
        request.planning("study"),
        {
            "checksums": checksums,
            "chromosomes": validation.chromosomes,
            "samples": source.sample_digest,
            "subjects": {name: _cache(layout, subjects) for name, subjects in validation.subjects.items()},
            "relatives": {name: _cache_table(layout, pairs) for name, pairs in validation.relatives.items()},
            "tables": {
                name: {file: saved[id(table)] for file, table in own.items()}
                for name, own in validation.tables.items()
            },
            "accounts": validation.accounts,
            "unfitted": getattr(validation, "unfitted", {}),
            "warnings": validation.warnings,
        },
    )
    return validation.lines()


def _cache_table(layout: Layout, pairs: pd.DataFrame) -> str:
    text = pairs.replace("", None).to_csv(sep="\t", index=False, na_rep="NA", float_format="%.4f")
    key = keys.key_of(text)
    write_text(layout.cached("relatives", key), text)
    return key


def _cache(layout: Layout, subjects: Subjects) -> str:
    temporary = partial_path(layout.work / "subjects.npz")
    save_subjects(subjects, temporary)
    key = keys.key_of(file_sha256(temporary))
    target = layout.cached("subjects", key)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary.replace(target)
    return key
