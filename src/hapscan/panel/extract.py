"""The aligned panel of a chromosome on disk, and stretches of it in memory."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from hapscan.base.arrays import MISSING, UNKNOWN_SEX, Calls, Ints
from hapscan.formats.arrayfile import write_arrays
from hapscan.formats.packing import Packed, pack, packed_width
from hapscan.formats.store import Store, blocks_of, write_table
from hapscan.panel.aligned import AlignedPanel
from hapscan.study.calls import Faults, Pedigree, clean_calls
from hapscan.study.qc import genotype_counts

_COLUMNS = ["id", "pos", "ref", "alt", "study_id", "haploid_males", "approximate"]


@dataclass(frozen=True)
class Written:
    people: int
    untyped: int
    mendel_errors: int
    left_out: dict[str, int]
    warnings: list[str]


def write_aligned(path: Path, panel: Store, variants: pd.DataFrame) -> Written:
    """Save the panel's `variants.row` as a store, with alleles exchanged where `variants.swap` says."""
    people = panel.samples
    pedigree = Pedigree(*(people[column].to_numpy() for column in ("sex", "father", "mother")))
    # A child's haplotypes are copies of its parents', so a phased panel counts only founders.
    used = ((pedigree.fathers < 0) & (pedigree.mothers < 0)) | (not panel.is_phased)
    rows, swap, haploid = (variants[column].to_numpy() for column in ("row", "swap", "haploid_males"))
    is_untyped = (variants["study_id"] == "").to_numpy()
    monomorphic, looks_diploid = np.zeros((2, len(variants)), dtype=bool)
    errors = np.zeros(len(variants), dtype=np.int64)

    def cleaned(block: Ints) -> tuple[Calls, Faults]:
        calls = panel.calls(rows[block])
        faults = clean_calls(calls, haploid[block], pedigree)
        return np.where(swap[block, None] & (calls != MISSING), 2 - calls, calls)[:, used], faults

    def call_blocks() -> Iterator[Packed]:
        for block in blocks_of(np.arange(len(rows)), len(people)):
            calls, faults = cleaned(block)
            counts = genotype_counts(calls, np.ones(calls.shape[1], dtype=bool))
            monomorphic[block] = is_untyped[block] & (counts[:, 1] + counts[:, [0, 2]].min(axis=1) == 0)
            looks_diploid[block] = is_untyped[block] & faults.looks_diploid
            errors[block] = faults.mendel_errors
            yield pack(calls[~(monomorphic[block] | looks_diploid[block])])

    def haplotype_blocks(kept: Ints) -> Iterator[Packed]:
        for block in blocks_of(kept, 2 * len(people)):
            haplotypes = panel.haplotypes(rows[block])
            assert haplotypes is not None
            haplotypes = haplotypes[:, np.repeat(used, 2)] ^ swap[block, None]
            haplotypes[np.repeat(cleaned(block)[0] == MISSING, 2, axis=1)] = MISSING
            yield pack(haplotypes)

    count = int(used.sum())
    with write_arrays(path) as writer:
        writer.add_blocks("calls", call_blocks(), np.uint8, (packed_width(count),))
        kept = np.flatnonzero(~(monomorphic | looks_diploid))
        if panel.is_phased:
            writer.add_blocks("haplotypes", haplotype_blocks(kept), np.uint8, (packed_width(2 * count),))
        writer.add("slots", np.arange(len(kept)))
        write_table(writer, "variants", variants[_COLUMNS].assign(untyped=is_untyped).iloc[kept])
        write_table(writer, "samples", people[used])
        writer.details.update(chrom=panel.chrom, origin=panel.origin, sample_digest="", account={})

    warnings = []
    if haploid.any() and (unknown := np.count_nonzero(pedigree.sex[used] == UNKNOWN_SEX)):
        warnings.append(
            f"{unknown:,} people of the panel have no sex and are not used on X. Set `reference.pedigree`."
        )
    left_out = {
        "monomorphic_in_panel": int((monomorphic & ~looks_diploid).sum()),
        "heterozygous_males": int(looks_diploid.sum()),
    }
    return Written(count, int(is_untyped[kept].sum()), int(errors.sum()), left_out, warnings)


def extract_panel(path: Path, start: int, end: int, passed: Collection[str]) -> AlignedPanel:
    """The untyped SNPs in a closed interval, and the typed ones whose study IDs are in `passed`."""
    store = Store(path)
    stretch = store.between(start, end)
    variants = store.variants(stretch)
    chosen = (variants["untyped"] | variants["study_id"].isin(list(passed))).to_numpy()
    rows = stretch.start + np.flatnonzero(chosen)
    fathers, mothers, sex = (
        store.samples[column].to_numpy(copy=True) for column in ("father", "mother", "sex")
    )
    variants = variants.loc[chosen, _COLUMNS].reset_index(drop=True)
    return AlignedPanel(variants, store.calls(rows), store.haplotypes(rows), fathers, mothers, sex)


def untyped_positions(path: Path) -> Ints:
    """The positions of the untyped SNPs, in order."""
    store = Store(path)
    return store.positions[store.column("untyped")]
