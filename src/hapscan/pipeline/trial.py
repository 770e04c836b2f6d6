"""A trial of the conversion, QC and alignment, which leaves nothing behind unless it fails."""

import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd

from hapscan.base.errors import InputError
from hapscan.base.statuses import OK
from hapscan.base.wording import counted
from hapscan.config.root import Config
from hapscan.formats.atomic import copy_file
from hapscan.formats.convert import CALLS_PER_RECORD
from hapscan.formats.store import Store
from hapscan.panel.align import align_panel
from hapscan.panel.extract import untyped_positions
from hapscan.panel.genotypes import convert_panel
from hapscan.panel.overlap import LowOverlapError
from hapscan.pipeline.forecast import Forecast, within
from hapscan.pipeline.plan import dosage_warnings
from hapscan.study.genotypes import convert_study, require_phases
from hapscan.study.qc import run_qc

# Calls that take a few seconds to read.
EFFORT = 10**8


def survey(forecast: Forecast, effort: int | None = EFFORT) -> Iterator[str]:
    """Lines on each chromosome, the short autosomes first, until about `effort` calls have been read."""
    config, source, found = forecast.config, forecast.source, forecast.found
    autosomes = [chrom for chrom in found.chromosomes if chrom.isdigit()]
    order = autosomes[::-1] + [chrom for chrom in found.chromosomes if chrom not in autosomes]
    reference, spent, remarks = config.reference, 0, set()
    with tempfile.TemporaryDirectory(prefix="hapscan-") as scratch:
        folder = Path(scratch)
        for done, chrom in enumerate(order):
            if effort is not None and spent >= effort:
                yield f"Chromosomes whose calls were not read: {', '.join(order[done:])}. --all reads them."
                break
            convert_study(config, chrom, folder / "study", source, effort)
            stores = [Store(folder / "study")]
            require_phases(stores[0])
            yield from _records(f"Chromosome {chrom}", stores[0])
            remarks |= stores[0].account["remarks"].keys()
            qc = {
                name: run_qc(stores[0], subjects, config.qc, config.analyses[name])
                for name, subjects in found.subjects.items()
            }
            yield from _qc(config, stores[0], qc)
            aligned = folder / f"aligned-{done}"
            if reference is not None and not reference.needs_download:
                rules, build = config.calls, config.genome_build
                convert_panel(reference, chrom, folder / "panel", rules, build, effort, config.autosomes)
                stores.append(Store(folder / "panel"))
                yield from (f"  {line}" for line in _records("panel", stores[1]))
                yield from _alignment(config, stores[0], stores[1], aligned)
            forecast.add(stores[0], qc, untyped_positions(aligned) if aligned.exists() else None)
            aligned.unlink(missing_ok=True)
            spent += sum(len(store) * (store.sample_count + CALLS_PER_RECORD) for store in stores)
    yield from (f"Warning: {warning}" for warning in dosage_warnings(remarks))


def _counts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{name} {count:,}" for name, count in counts.items())


def _records(title: str, store: Store) -> Iterator[str]:
    account = store.account
    left_out = f"; left out: {_counts(account['left_out'])}" if account["left_out"] else ""
    first = "" if account["complete"] else "the first "
    kept, records = counted(account["kept"], "SNP"), counted(account["records"], "record")
    yield f"{title}: {kept} of {first}{records}{left_out}"
    yield from (f"  {remark}: {count:,}" for remark, count in account["remarks"].items())


def _qc(config: Config, store: Store, qc: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    inside = within(config, store.chrom, store.positions)
    for name, whole in qc.items():
        table = whole[inside]
        counts = Counter(table["status"])
        passed, where = counts.pop(OK, 0), " in the regions" if config.regions else ""
        line = f"  {name}: {counted(passed, 'SNP')}{where} {'passes' if passed == 1 else 'pass'} QC"
        faults = {
            "Mendel errors": table["mendel_errors"].sum(),
            "heterozygous male calls": table["haploid_hets"].sum(),
        }
        line += f"; failed: {_counts(counts)}" if counts else ""
        yield line + (f"; made missing: {_counts(+Counter(faults))}" if any(faults.values()) else "")


def _alignment(config: Config, study: Store, panel: Store, aligned: Path) -> Iterator[str]:
    assert config.reference is not None
    report = aligned.with_name("alignment.tsv")
    try:
        summary = align_panel(study, panel, aligned, report, config.alignment, config.reference.chain)
    except LowOverlapError as error:
        if not (study.account["complete"] and panel.account["complete"]):
            yield "  Warning: the parts that were read overlap little. --all tells whether the wholes do."
            return
        kept = config.output / "logs" / "check-alignment.tsv"
        copy_file(report, kept)
        raise InputError(str(error).replace(str(report), str(kept))) from None
    yield (
        f"  alignment: {counted(summary['aligned'], 'typed SNP')} ({_counts(summary['actions']) or 'none'}), "
        f"{summary['untyped']:,} untyped; {summary['people']:,} people, "
        f"{'phased' if summary['phased'] else 'unphased'}, "
        f"{counted(summary['mendel_errors'], 'Mendel error')}"
    )
    if summary["left_out"]:
        yield f"    not used: {_counts(summary['left_out'])}"
    yield from (f"  Warning: {warning}" for warning in summary["warnings"])
