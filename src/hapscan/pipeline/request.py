"""A run's settings and the state of its inputs, frozen so that all its jobs see the same."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from pydantic import BaseModel

from hapscan.base.chromosomes import HUMAN_AUTOSOMES
from hapscan.base.errors import InputError
from hapscan.base.layout import Layout, read_json
from hapscan.base.version import VERSION
from hapscan.config.analysis import Scan
from hapscan.config.reference import Reference, is_url
from hapscan.config.regions import parse_region
from hapscan.config.root import Config
from hapscan.config.section import Section
from hapscan.formats.atomic import write_text
from hapscan.formats.layout import file_sets, kinship_files, source_files
from hapscan.pipeline import keys
from hapscan.pipeline.resources import reading_mb, reading_minutes

# Chromosomes are not known before the genotypes are read, so they are dealt out to a number of lanes.
MAX_LANES = 23
BYTES_PER_LANE = 10_000_000
_BED_SPEED = 100  # Its calls are copied, not decoded.
# A guess at how much larger than the study a panel is that has yet to be downloaded.
REMOTE_PANEL_FACTOR = 100


class Request(BaseModel):
    configuration: Config
    version: str
    code: str
    scan_key: str  # Changes with all that the plan may depend on, even the date of an input.
    report_key: str
    input_bytes: int
    reading_mb: float = 0  # The memory that the records of all chromosomes together would take.
    reading_minutes: float = 0
    phenotype_bytes: int = 0
    lanes: int

    @classmethod
    def of(cls, config: Config) -> Self:
        # As the jobs will read it back: a default of 20 and a given 20.0 must make one key.
        config = Config.model_validate_json(config.model_dump_json())
        study, reference = source_files(config.genotypes, None, config.autosomes), used_reference(config)
        panel = local_panel_files(reference, None, config.autosomes) if reference else []
        files = [*study, *listed_files(config), *panel]
        stamps = {str(path): keys.stamp_or_none(path) for path in files}
        sizes = {path: stamp[0] for path, stamp in stamps.items() if stamp}
        # The rest, such as the phenotypes, is not divided among the lanes.
        divided = {*study, *panel}
        return cls(
            configuration=config,
            version=VERSION,
            code=keys.scan_code(),
            scan_key=keys.key_of(
                config.model_dump(exclude={"report"}),
                config.report.significance == "empirical",
                stamps,
                keys.scan_code(),
            ),
            report_key=keys.key_of(
                config.report.model_dump(),
                [keys.stamp_or_none(path) for path in listed_files(config.report)],
                keys.report_code(),
            ),
            input_bytes=sum(sizes.values()),
            reading_mb=sum(reading_mb(path, size) for path, size in sizes.items()),
            reading_minutes=sum(reading_minutes(path, size) for path, size in sizes.items()),
            phenotype_bytes=sum(sizes.get(str(path), 0) for path in config.tables),
            lanes=_lanes(config, {path: size for path, size in sizes.items() if Path(path) in divided}),
        )

    @classmethod
    def read(cls, path: Path) -> Self:
        return cls.model_validate_json(path.read_bytes())

    def save(self) -> Path:
        """The report's settings are saved apart too, so that its jobs do not depend on the rest."""
        try:
            for key, content in ((self.key, self), (self.report_key, self.configuration.report)):
                if not self.layout.request(key).exists():
                    write_text(self.layout.request(key), content.model_dump_json(indent=1))
        except OSError as error:
            raise InputError(
                f"{self.layout.output}: cannot write there ({error.strerror}). Choose another `output`."
            ) from error
        return self.layout.request(self.key)

    @property
    def key(self) -> str:
        return keys.key_of(self.scan_key, self.report_key, self.version)

    @property
    def layout(self) -> Layout:
        return Layout(self.configuration.output)

    @property
    def needs_download(self) -> bool:
        reference = used_reference(self.configuration)
        return reference is not None and reference.needs_download

    def planning(self, name: str) -> Path:
        return self.layout.planning(self.scan_key, name)

    def unfitted(self) -> dict[str, str]:
        """Those of `outcomes` that validation found cannot be fitted, with the reasons. None before it."""
        study = self.planning("study")
        return dict(read_json(study).get("unfitted", {})) if study.exists() else {}

    def fitted_configuration(self) -> Config:
        """The configuration without the analyses that cannot be fitted."""
        config, unfitted = self.configuration, self.unfitted()
        analyses = {name: analysis for name, analysis in config.analyses.items() if name not in unfitted}
        return config.model_copy(update={"analyses": analyses})


def _lanes(config: Config, sizes: dict[str, int]) -> int:
    input_bytes = sum(size / (_BED_SPEED if path.endswith(".bed") else 1) for path, size in sizes.items())
    reference = used_reference(config)
    if reference is not None and (reference.preset or is_url(reference.genotypes)):
        input_bytes = sum(sizes.values()) * REMOTE_PANEL_FACTOR
    in_regions = {parse_region(region, config.autosomes).chrom for region in config.regions}
    in_files = {files.chrom for files in file_sets(config.genotypes, config.autosomes) if files.chrom}
    limits = (MAX_LANES, math.ceil(input_bytes / BYTES_PER_LANE), len(in_regions), len(in_files))
    return min(filter(None, limits))


def scans_of(config: Config, name: str) -> tuple[Scan, ...]:
    return config.analyses[name].chosen_scans(config.reference is not None)


def used_reference(config: Config) -> Reference | None:
    """The reference, if some analysis has an untyped scan."""
    return config.reference if any("untyped" in scans_of(config, name) for name in config.analyses) else None


def listed_files(section: Section) -> Iterator[Path]:
    """The single files that a section names, and their companions."""
    for name, value in section:
        if isinstance(value, Path) and name == "kinship":
            yield from kinship_files(value)
        elif isinstance(value, Path) and name not in ("genotypes", "output", "cache"):
            yield value
        elif isinstance(value, tuple):
            yield from (path for path in value if isinstance(path, Path))


def local_panel_files(
    reference: Reference, chrom: str | None = None, autosomes: int = HUMAN_AUTOSOMES
) -> list[Path]:
    files = list(listed_files(reference))
    files += [Path(name) for name in (reference.pedigree, reference.chain) if name and not is_url(name)]
    if reference.genotypes and not is_url(reference.genotypes):
        files += source_files(reference.genotypes, chrom, autosomes)
    return files
