"""The result folders to pool, and the analyses that they have in common."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hapscan.base.errors import InputError
from hapscan.base.layout import ACCOUNTS, COVARIANCES, EFFECTS, FORMAT_VERSION, TESTS, Layout, read_json
from hapscan.base.wording import listed, quoted, suggestion
from hapscan.config.analysis import Analysis
from hapscan.config.root import Config
from hapscan.formats.results import read_batches
from hapscan.formats.tabix import index_path


@dataclass(frozen=True, eq=False)
class Study:
    """One analysis of one result folder."""

    label: str
    output: Path
    name: str
    config: Config
    provenance: dict[str, Any]

    @property
    def folder(self) -> Path:
        return self.output / self.name

    @property
    def analysis(self) -> Analysis:
        return self.config.analyses[self.name]

    @property
    def has_covariances(self) -> bool:
        # The file alone may be left over from a run with other settings.
        return self.analysis.covariances and (self.folder / COVARIANCES).exists()

    @property
    def has_windows(self) -> bool:
        return "windows" in self.analysis.chosen_scans(False)

    @property
    def tables(self) -> tuple[str, ...]:
        return (TESTS, EFFECTS, COVARIANCES) if self.has_covariances else (TESTS, EFFECTS)

    @cached_property
    def samples(self) -> dict[str, Any]:
        """The account of the subjects."""
        return _read(self.folder / ACCOUNTS, "samples")["samples"]

    @property
    def trait_endings(self) -> tuple[str, ...]:
        return tuple(f"@{trait}" for trait in sorted(self.analysis.traits)) or ("",)

    @cached_property
    def exposure_columns(self) -> dict[str, tuple[str, ...]]:
        """Those of each exposure, as terms spell them: `dose`, or `centre[Leeds]` and `centre[York]`."""
        factors = [name for name in self.analysis.interactions if name in self.samples["reference_levels"]]
        terms = self._first_interaction_terms() if factors else set()
        columns: dict[str, tuple[str, ...]] = {name: (name,) for name in sorted(self.analysis.interactions)}
        for name in factors:
            parts = [term.removesuffix(self.trait_endings[0]).partition(f":{name}[") for term in terms]
            columns[name] = tuple(sorted({f"{name}[{rest}" for *_, rest in parts if rest.endswith("]")}))
        return columns

    def _first_interaction_terms(self) -> set[str]:
        """Every fit has every level, so the first few fits name them all."""
        found: list[str] = []
        for rows in read_batches(self.folder / EFFECTS, ["model", "term"], rows=5000):
            is_enough = bool(found)
            found += rows["term"][rows["model"] == "interaction"].tolist()
            if is_enough:
                break
        return set(found)

    def levels(self, exposure: str) -> list[str] | None:
        """The reference first. None for a number."""
        if (reference := self.samples["reference_levels"].get(exposure)) is None:
            return None
        return [reference, *(column[len(exposure) + 1 : -1] for column in self.exposure_columns[exposure])]


def open_studies(folders: Sequence[Path], names: Sequence[str]) -> tuple[dict[str, list[Study]], list[str]]:
    """The studies of each analysis that two folders have, or of each of `names`. Also warnings."""
    if len(folders) < 2:
        raise InputError("give at least two result folders to pool.")
    resolved = [folder.resolve() for folder in folders]
    if twice := [folder for k, folder in enumerate(folders) if resolved[k] in resolved[:k]]:
        raise InputError(f"{twice[0]}: this folder is given twice. Give each study once.")
    found: dict[str, list[Study]] = {}
    labels = _labels(resolved)
    for folder, label in zip(folders, labels, strict=True):
        config, provenance = _settings(folder)
        for name in config.analyses:
            found.setdefault(name, []).append(Study(label, folder, name, config, provenance))

    shared = {name: studies for name, studies in found.items() if len(studies) > 1}
    if not shared:
        held = "; ".join(f"{studies[0].label} has {quoted(name)}" for name, studies in found.items())
        raise InputError(
            f"no two folders have an analysis of the same name: {held}. Give it one name in every study's "
            "configuration, and run them again."
        )
    for name in names:
        if name not in shared:
            raise InputError(f"no two folders have the analysis {quoted(name)}. {suggestion(name, shared)}")
    chosen = {name: shared[name] for name in names or shared}
    warnings = []
    if not names and (alone := [name for name in found if name not in shared]):
        warnings.append(f"Not pooled, since only one folder has each: {listed(alone, 20)}.")
    for name, studies in chosen.items():
        if lacking := [label for label in labels if label not in {study.label for study in studies}]:
            warnings.append(
                f"{name} is pooled without {', '.join(lacking)}, where there is no such analysis."
            )
        for study in studies:
            _check_files(study)
    return chosen, warnings


def _labels(folders: Sequence[Path]) -> list[str]:
    """What tells the folders apart: of leeds/results and york/results, leeds and york."""
    parts = [list(folder.parts) for folder in folders]
    for end in (-1, 0):
        while min(map(len, parts)) > 1 and len({own[end] for own in parts}) == 1:
            for own in parts:
                own.pop(end)
    names = [own[-1] for own in parts]
    return names if len(set(names)) == len(names) else [Path(*own).as_posix() for own in parts]


def _read(path: Path, key: str) -> dict[str, Any]:
    try:
        content = read_json(path)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error}). Copy it again from the study.") from None
    if not isinstance(content, dict) or key not in content:
        raise InputError(f"{path}: has no {quoted(key)}, so hapscan did not write it.")
    return content


def _settings(folder: Path) -> tuple[Config, dict[str, Any]]:
    path = Layout(folder).provenance
    if not path.exists():
        hint = (
            f"Give {folder.parent}." if (folder / TESTS).exists() else "Give the `output` of a finished run."
        )
        raise InputError(f"{folder}: is not a finished result folder, since it has no {path.name}. {hint}")
    provenance = _read(path, "results_format")
    if "studies" in provenance:
        raise InputError(f"{folder}: holds pooled results. Give the folders of its studies in its place.")
    newer = f"{path}: was written by a version of hapscan that this one cannot read"
    if provenance["results_format"] != FORMAT_VERSION:
        raise InputError(f"{newer} (format {quoted(provenance['results_format'])}). Upgrade hapscan.")
    try:
        return Config.model_validate(provenance.get("configuration")), provenance
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"])) or "configuration"
        raise InputError(f"{newer} ({key}: {first['msg']}). Upgrade hapscan.") from None


def _check_files(study: Study) -> None:
    tables = [study.folder / name for name in study.tables]
    for path in (*tables, *map(index_path, tables), study.folder / ACCOUNTS):
        if not path.is_file():
            raise InputError(
                f"{path}: is missing. Copy it from the study's result folder, or run that again."
            )
