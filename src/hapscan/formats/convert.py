"""One pass over a chromosome's records, which writes a store and accounts for every record."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from hapscan.base.arrays import FEMALE, MALE, UNKNOWN_SEX
from hapscan.formats.arrayfile import write_arrays
from hapscan.formats.catalogue import Catalogue, open_catalogue
from hapscan.formats.imputed import Place
from hapscan.formats.packer import Packer
from hapscan.formats.packing import Packed
from hapscan.formats.phases import PhaseWriter
from hapscan.formats.records import Genotypes, Record
from hapscan.formats.screen import Screen
from hapscan.formats.screening import DOSAGES_USED
from hapscan.formats.source import GenotypeSource, sample_digest
from hapscan.formats.store import BLOCK_CALLS, write_table

# Apart from its calls, a record takes about as long as this many of them.
CALLS_PER_RECORD = 2000

_MOST_RECORDS_AT_ONCE = 4096


def convert(
    source: GenotypeSource,
    screen: Screen,
    path: Path,
    panel: pd.DataFrame | None = None,
    effort: int | None = None,
) -> None:
    """Write the store of `screen.chrom`. A panel gives its table of samples, and keeps its phase.

    For a trial, `effort` bounds the work, counted in calls; the account says if that cut it short.
    """
    screen.autosomes, rules = source.autosomes, screen.rules
    samples = source.samples[["fid", "iid", "sex"]] if panel is None else panel
    with (
        write_arrays(path) as writer,
        open_catalogue(screen.chrom, screen.remarks) as catalogue,
        ExitStack() as stack,
    ):

        def new_spill() -> IO[bytes]:
            return stack.enter_context(tempfile.TemporaryFile(dir=Path(path).parent))

        packer = Packer(len(samples), new_spill, keeps_phase=panel is not None)
        records = source.records(screen.chrom)
        most = None if effort is None else effort // (len(source.samples) + CALLS_PER_RECORD) + 1
        phases = PhaseWriter(new_spill) if screen.reads_phases else None
        may_stay_undecoded = panel is None and screen.columns is None and phases is None
        calls = _calls(islice(records, most), screen, may_stay_undecoded, packer, catalogue, phases)
        writer.add_blocks("calls", calls, np.uint8, (packer.width,))
        if packer.saw_phase and not packer.phased:
            screen.remarks["partly phased files, read as unphased"] = 1
        if phases is not None:
            phases.write(writer)
            screen.remarks.update(phases.counts)
        screen.remarks[DOSAGES_USED] = packer.imputed
        files = source.input_files(screen.chrom)
        packer.write(writer, files)
        heeds_marks = (
            rules is not None and (rules.dosages or packer.imputed > 0) and not rules.imputed_windows
        )
        with packer.copies(writer, files) as copies:
            kept, left_out = catalogue.write(writer, copies, rules is not None and rules.indels, heeds_marks)
        write_table(writer, "samples", samples if panel is None else _with_sex_from_ploidy(samples, screen))
        writer.details.update(
            chrom=screen.chrom,
            origin=", ".join(file.path.name for file in files),
            sample_digest=source.sample_digest if panel is None else sample_digest(panel),
            min_probability=source.rules.min_probability,
            account={
                "records": kept + sum(left_out.values()),
                "complete": next(records, None) is None,
                "kept": kept,
                "left_out": left_out,
                "remarks": dict(sorted((+screen.remarks).items())),
            },
        )


def _calls(
    records: Iterator[Record],
    screen: Screen,
    may_stay_undecoded: bool,
    packer: Packer,
    catalogue: Catalogue,
    phases: PhaseWriter | None,
) -> Iterator[Packed]:
    """The calls of the SNPs that have only calls, in blocks. What the screen notes moves to the catalogue."""
    step = max(1, min(BLOCK_CALLS // (2 * packer.samples), _MOST_RECORDS_AT_ONCE))
    while True:
        block: list[Genotypes | bytes] = []
        is_imputed, some = [], islice(records, step)
        rows = screen.rows(some, screen.packed_or_placed) if may_stay_undecoded else screen.usable(some)
        for found in rows:
            if phases is not None and isinstance(found, Genotypes):
                phases.add(found)
            called = len(block)
            if isinstance(found, Place):
                packer.note(found)
            elif isinstance(found, bytes) or found.probabilities is None:
                block.append(found)
            else:
                packer.put_aside(found.probabilities, screen.places[-1], screen.snps[-1][-1])
            is_imputed.append(len(block) == called)
        if not (screen.snps or screen.left_out):
            return
        packed = packer.pack(block)
        catalogue.add(screen.snps, packer.last_slots(np.array(is_imputed, dtype=bool)), screen.left_out)
        screen.forget()
        yield packed


def _with_sex_from_ploidy(samples: pd.DataFrame, screen: Screen) -> pd.DataFrame:
    """A panel that writes males as haploid on X needs no table to tell who they are.

    It even overrules one, since bcftools writes every sample as female unless it is told otherwise.
    """
    if screen.chrom != "X" or isinstance(screen.haploid_counts, int):
        return samples
    counts = screen.haploid_counts if screen.columns is None else screen.haploid_counts[screen.columns]
    implied = np.select([counts > screen.haploid_counts.max() / 2, counts == 0], [MALE, FEMALE], UNKNOWN_SEX)
    overruled = (samples["sex"].to_numpy() == FEMALE) & (counts > screen.haploid_sites / 2)
    screen.remarks["samples listed as female but haploid on X, taken as male"] = int(overruled.sum())
    return samples.assign(sex=np.where((samples["sex"] == UNKNOWN_SEX) | overruled, implied, samples["sex"]))
