"""Per chromosome: convert the genotypes, run QC and align the panel, unless the cache has the result."""

import gzip
import logging
import shutil
from collections.abc import Callable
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
from hapscan.pipeline.chunks import ALIGNED
from hapscan.pipeline.divide import plan_jobs
from hapscan.pipeline.plans import ChromosomePlan, Sources
from hapscan.pipeline.request import Request, local_panel_files, scans_of, used_reference
from hapscan.pipeline.saved_qc import save_qc
from hapscan.study.genotypes import convert_study, open_store, open_study, require_phases
from hapscan.study.qc import qc_blocks
from hapscan.study.subjects import load_subjects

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
    for chrom in study["chromosomes"][lane :: request.lanes]:
        chromosome = _Chromosome(request, study, chrom, references.get(chrom), source)
        plans[chrom] = {name: chromosome.plan(name).model_dump() for name in study["subjects"]}
    write_json(request.planning(f"lane-{lane}"), plans)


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

    def plan(self, name: str) -> ChromosomePlan:
        if self.config.analyses[name].phase == "use":
            require_phases(self._open_store())
        aligned = self.aligned if "untyped" in scans_of(self.config, name) else None
        sources = Sources(chrom=self.chrom, store=self.store, qc=self._qc(name), aligned=aligned)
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

    def _qc(self, name: str) -> str:
        analysis, subjects = self.config.analyses[name], self.study["subjects"][name]
        settings = (self.config.qc.model_dump(), analysis.design, analysis.has_binary_outcome)
        key = keys.key_of(self.code, self.store_content, subjects, settings)
        target = self.layout.cached("qc", key)
        if not target.exists():
            log.info("Chromosome %s: quality control for %s.", self.chrom, name)
            store = self._open_store()
            people = load_subjects(self.layout.cached("subjects", subjects))
            with atomic_folder(target) as folder:
                save_qc(folder, store, qc_blocks(store, people, self.config.qc, analysis))
        return key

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
