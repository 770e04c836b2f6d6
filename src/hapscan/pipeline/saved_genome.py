"""Sampled SNPs, kinship and components in the cache, since they take minutes in a large study."""

import os
from functools import partial

from hapscan.base.layout import Layout
from hapscan.config.root import Config
from hapscan.formats.arrayfile import ArrayFile, write_arrays
from hapscan.formats.atomic import PARTIAL_PREFIX
from hapscan.formats.layout import source_files
from hapscan.formats.source import GenotypeSource
from hapscan.pipeline import keys
from hapscan.study.genome import Genome, Write, without_cache


def cached_genome(config: Config, source: GenotypeSource) -> Genome:
    """It uses the output folder's cache if a run has made one, and leaves nothing behind otherwise."""
    has_cache = Layout(config.output).work.is_dir() and os.access(Layout(config.output).work, os.W_OK)
    return Genome(config, source, partial(_recall, config) if has_cache else without_cache)


def _recall(config: Config, kind: str, about: str, write: Write) -> ArrayFile:
    layout, lists = Layout(config.output), (config.keep_snps, config.exclude_snps)
    files = [*source_files(config.genotypes), *filter(None, lists)]
    checksums = {str(path): keys.checksum(layout, path) for path in files}
    key = keys.key_of(
        keys.scan_code(),
        [(path.name, checksums[str(path)]) for path in files],
        [bool(path) for path in lists],
        config.model_dump(include={"calls", "genome_build", "autosomes"}),
        about,
    )
    target = layout.cached(kind, key)
    if not target.exists():
        if kind == "snps":  # These are large, so only the newest stay.
            for older in layout.all_cached(kind):
                if not older.name.startswith(PARTIAL_PREFIX):
                    older.unlink(missing_ok=True)
        with write_arrays(target) as writer:
            write(writer)
            keys.require_unchanged(layout, checksums)
    return ArrayFile(target)
