"""Per chromosome: convert the genotypes, run QC and align the panel, unless the cache has the result."""

import gzip
import logging
import shutil
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

from hapscan.base.layout import ACCOUNT, TABLE, read_json
from hapscan.base.presets import PRESETS
from hapscan.config.reference import Reference
from hapscan.formats.atomic import atomic_folder, atomic_path, write_json
from hapscan.formats.layout import source_files
from hapscan.formats.source import GenotypeSource
from hapscan.formats.store import Store
from hapscan.panel.align import align_panel
from hapscan.panel.genotypes import convert_panel
from hapscan.pipeline import keys
from hapscan.pipeline.batches import MOST_OUTCOMES
from hapscan.pipeline.chunks import ALIGNED
from hapscan.pipeline.divide import plan_jobs
from hapscan.pipeline.plans import ChromosomePlan, Sources
from hapscan.pipeline.request import Request, local_panel_files, scans_of, used_reference
from hapscan.pipeline.saved_qc import save_qc
from hapscan.study.genotypes import convert_study, open_store, open_study, require_phases
from hapscan.study.qc import SnpChecker
from hapscan.study.sharing import for_qc
from hapscan.study.subjects import Subjects, load_subjects

_MOST_SAMPLES = 2_000_000  # Over the analyses whose QC is run together.

log = logging.getLogger(__name__)


def prepare_lane(request: Request, lane: int) -> None:
    study = read_json(request.planning("study"))
    references = dict.fromkeys(study["chromosomes"], used_reference(request.configuration))
    if request.needs_download:
        download = read_json(request.planning("download"))
        study["checksums"] |= download["checksums"]
        references = {chrom: Reference(**local) for chrom, local in download["references"].items()}
    config, plans = request.configuration, {}
    # Opening a file may read through its list of SNPs, so the chromosomes share the opened one.
    source = cache(partial(open_study, config))
    inputs = {name: _QcInput(request, name, key) for name, key in study["subjects"].items()}
    for chrom in study["chromosomes"][lane :: request.lanes]:
        chromosome = _Chromosome(request, study, chrom, references.get(chrom), source)
        plans[chrom] = {
            name: chromosome.plan(name, qc).model_dump() for name, qc in chromosome.check(inputs).items()
        }
    write_json(request.planning(f"lane-{lane}"), plans)


class _QcInput:
    """What an analysis gives to the QC of SNPs. Analyses that give the same have the same `key`."""

    def __init__(self, request: Request, name: str, subjects: str) -> None:
        config, analysis = request.configuration, request.configuration.analyses[name]
        self._path, self._is_binary = request.layout.cached("subjects", subjects), analysis.has_binary_outcome
        self.key = (
            for_qc(load_subjects(self._path), self._is_binary)[1],
            config.qc.model_dump(),
            analysis.design,
            self._is_binary,
        )

    def subjects(self) -> Subjects:
        """Read anew, since there may be too many analyses to keep them."""
        return for_qc(load_subjects(self._path), self._is_binary)[0]


class _Chromosome:
    def __init__(
        self,
        request: Request,
        study: dict[str, Any],
        chrom: str,
        reference: Reference | None,
        source: Callable[[], GenotypeSource],
    ):
        self.config, self.layout, self.code = request.configuration, request.layout, request.code
        self.study, self.chrom, self.reference, self.source = study, chrom, reference, source

    def plan(self, name: str, qc: str) -> ChromosomePlan:
        if self.config.analyses[name].phase == "use":
            require_phases(self._open_store())
        aligned = self.aligned if "untyped" in scans_of(self.config, name) else None
        sources = Sources(chrom=self.chrom, store=self.store, qc=qc, aligned=aligned)
        jobs, has_window = plan_jobs(self.config, name, sources, self.study["subjects"][name], self.code)
        return ChromosomePlan(
            sources=sources,
            jobs=jobs,
            has_window=has_window,
            snps=read_json(self.layout.cached("qc", sources.qc) / ACCOUNT),
            panel=read_json(self.layout.cached("aligned", aligned) / ACCOUNT) if aligned else None,
        )

    def _checksums(self, files: list[Path]) -> dict[str, str]:
        return {str(path): self.study["checksums"][str(path)] for path in files}

    def _key(self, checksums: dict[str, str], *settings: object) -> str:
        # A file's name can decide its format and its chromosome; its folder cannot.
        files = [(Path(path).name, sha256) for path, sha256 in checksums.items()]
        return keys.key_of(
            self.code, self.chrom, files, self.config.calls.model_dump(), self.config.autosomes, *settings
        )

    @cached_property
    def store(self) -> str:
        config = self.config
        lists = (config.pedigree, config.keep_snps, config.exclude_snps)
        checksums = self._checksums(
            [*source_files(config.genotypes, self.chrom, config.autosomes), *filter(None, lists)]
        )
        settings = (config.genome_build, [bool(path) for path in lists], config.uses_phases)
        key = self._key(checksums, self.study["samples"], *settings)
        target = self.layout.cached("store", key)
        if not target.exists():
            log.info("Chromosome %s: reading the study's genotypes.", self.chrom)
            with atomic_path(target) as temporary:
                convert_study(config, self.chrom, temporary, self.source())
                keys.require_unchanged(self.layout, checksums)
        return key

    @cached_property
    def store_content(self) -> str:
        """Stays the same when only other chromosomes of the genotype file change."""
        return keys.checksum(self.layout, self.layout.cached("store", self.store))

    def _open_store(self) -> Store:
        return open_store(self.config, self.chrom, self.layout.cached("store", self.store))

    def check(self, inputs: dict[str, _QcInput]) -> dict[str, str]:
        """Run the QC that is not cached. Returns its keys, by analysis."""
        found = {name: keys.key_of(self.code, self.store_content, one.key) for name, one in inputs.items()}
        folders = {self.layout.cached("qc", key): name for name, key in found.items()}
        missing = [(folder, name) for folder, name in folders.items() if not folder.exists()]
        while missing:
            store, checkers = self._open_store(), {}
            count = max(1, min(MOST_OUTCOMES, _MOST_SAMPLES // store.sample_count))
            some, missing = missing[:count], missing[count:]
            with ExitStack() as stack:
                for folder, name in some:
                    log.info("Chromosome %s: quality control for %s.", self.chrom, name)
                    subjects, analysis = inputs[name].subjects(), self.config.analyses[name]
                    checker = SnpChecker(store, subjects, self.config.qc, analysis)
                    checkers[stack.enter_context(atomic_folder(folder))] = checker
                save_qc(store, checkers)
        return found

    @cached_property
    def aligned(self) -> str | None:
        if self.reference is None:
            return None
        reference, config = self.reference, self.config
        preset = config.reference.preset if config.reference else None
        build = PRESETS[preset].build if preset else config.genome_build
        checksums = self._checksums(local_panel_files(reference, self.chrom))
        roles = sorted(reference.model_dump(exclude_none=True, exclude={"cache"}))
        panel_key = self._key(checksums, roles, reference.populations, build)
        key = keys.key_of(panel_key, self.store_content, config.alignment.model_dump())
        if self.layout.cached("aligned", key).exists():
            return key

        panel = self.layout.cached("panel", panel_key)
        if not panel.exists():
            log.info("Chromosome %s: reading the panel.", self.chrom)
            with atomic_path(panel) as temporary:
                convert_panel(
                    reference, self.chrom, temporary, config.calls, build, autosomes=config.autosomes
                )
                keys.require_unchanged(self.layout, checksums)
        log.info("Chromosome %s: aligning the panel.", self.chrom)
        # Written among the logs, so that it outlives an alignment that is refused.
        report = self.layout.logs / "alignment" / f"{keys.plain_name(self.chrom)}.tsv"
        report.parent.mkdir(parents=True, exist_ok=True)
        with atomic_folder(self.layout.cached("aligned", key)) as folder:
            study = self._open_store()
            chain = Path(reference.chain) if reference.chain else None
            account = align_panel(study, Store(panel), folder / ALIGNED, report, config.alignment, chain)
            keys.require_unchanged(self.layout, checksums)
            write_json(folder / ACCOUNT, account)
            with report.open("rb") as plain, gzip.open(folder / TABLE, "wb", compresslevel=1) as packed:
                shutil.copyfileobj(plain, packed)
        return key
