"""Which files make up a set of genotypes. Only names and first bytes are looked at."""

import codecs
import glob
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from hapscan.base.chromosomes import HUMAN_AUTOSOMES, chromosome_key, normalise_chromosome
from hapscan.base.errors import InputError
from hapscan.base.text import open_bytes
from hapscan.base.wording import listed

PLACEHOLDER = "{chrom}"

# Per format: the ending of the main file, and the endings that each companion may have.
_LAYOUTS: dict[str, tuple[tuple[str, ...], dict[str, tuple[str, ...]]]] = {
    "bed": ((".bed",), {"variants": (".bim",), "samples": (".fam",)}),
    "ped": ((".ped",), {"variants": (".map",)}),
    "pgen": ((".pgen",), {"variants": (".pvar", ".pvar.zst", ".bim"), "samples": (".psam", ".fam")}),
    "vcf": ((".vcf",), {}),
    "bcf": ((".bcf",), {}),
    "bgen": ((".bgen",), {"samples": (".sample",)}),
    "impute": ((".haps", ".hap"), {"variants": (".legend",), "samples": (".sample", ".samples")}),
    "hapmap2": (
        ("_phased", ".phased", ".phase", "_phased.txt"),
        {"variants": ("_legend.txt", "_legend"), "samples": ("_sample.txt", "_sample")},
    ),
}
_OPTIONAL = {("bgen", "samples"), ("impute", "variants"), ("impute", "samples")}
_COMPANION_ENDINGS = (".bim", ".fam", ".map", ".pvar", ".psam", ".sample", ".legend", "_legend.txt")
_CHROM_IN_NAME = re.compile(
    r"[._-]?(?<![a-z])chr(?:om)?[_.]?(\d{1,2}|X[._-]?(?:NON?[._-]?PAR|PAR[12]?)|XY|X|Y|MT|M)(?![a-z0-9])",
    re.IGNORECASE,
)
# How files start. These of "text" are HapMap's, which `source` tells apart.
_STARTS = {
    "vcf": re.compile(rb"\s*(##fileformat=VCF|#CHROM\t)"),
    "bcf": re.compile(rb"BCF\x02"),
    "bed": re.compile(rb"\x6c\x1b[\x00\x01]"),
    "pgen": re.compile(rb"\x6c\x1b[\x02-\x04\x10\x11]"),
    "bgen": re.compile(rb".{16}bgen.{0,65536}\x00", re.DOTALL),
    "text": re.compile(rb"\s*(#[^\n]*\n)*rs(#|id)?[ \t]+(\w*alleles|pos\w*[ \t]+\S+_A)\s", re.IGNORECASE),
}
_BYTES_GLANCED_AT = 4096


@dataclass(frozen=True)
class FileSet:
    """A genotype file with the files that describe its SNPs and samples."""

    format: str
    path: Path
    companions: dict[str, Path]
    code: str | None = None  # What stands in the place of `{chrom}`.
    autosomes: int = HUMAN_AUTOSOMES

    @property
    def chrom(self) -> str | None:
        """The one chromosome that a template says this set holds."""
        return None if self.code is None else normalise_chromosome(self.code, self.autosomes)

    @property
    def files(self) -> list[Path]:
        """Every file whose content matters."""
        return [self.path, *self.companions.values()]

    def chromosome_from_name(self) -> str:
        """For the layouts that do not record their chromosome."""
        codes = [self.code] if self.code else _CHROM_IN_NAME.findall(self.path.name)
        if len(set(codes)) != 1:
            raise InputError(
                f"{self.path}: this layout does not record its chromosome. Put it in the file's name, as in "
                f"'chr7', or write {PLACEHOLDER} in its place in the configuration."
            )
        return codes[0]


def file_sets(genotypes: Path | str, autosomes: int = HUMAN_AUTOSOMES) -> list[FileSet]:
    """The sets that a path or a template names, in order of chromosome."""
    pieces = str(genotypes).split(PLACEHOLDER)
    if len(pieces) == 1:
        return [replace(_file_set(Path(genotypes)), autosomes=autosomes)]
    first, *rest = map(re.escape, pieces)
    pattern = re.compile(first + "([^/]+)" + r"(?:\1)".join(rest))
    sets = [
        replace(_file_set(Path(name)), code=match[1], autosomes=autosomes)
        for name in sorted(glob.glob("*".join(map(glob.escape, pieces))))  # noqa: PTH207 (absolute pattern)
        if (match := pattern.fullmatch(name))
    ]
    if not sets:
        raise InputError(
            f"{genotypes}: no file has this name with a chromosome for {PLACEHOLDER}. Check the path."
        )
    return sorted(sets, key=lambda found: chromosome_key(found.chrom or ""))


def sets_of(sets: list[FileSet], chrom: str | None) -> list[FileSet]:
    """Those that may hold one chromosome, or all."""
    return [found for found in sets if chrom is None or found.chrom in (None, chrom)]


def source_files(
    genotypes: Path | str, chrom: str | None = None, autosomes: int = HUMAN_AUTOSOMES
) -> list[Path]:
    """The files that hold one chromosome, or all of them."""
    sets = sets_of(file_sets(genotypes, autosomes), chrom)
    return list(dict.fromkeys(path for found in sets for path in found.files))


def grm_ids(path: Path) -> Path | None:
    """The list of people that belongs to GCTA's pairs, or None if the name is not one of GCTA's."""
    match = re.fullmatch(r"(.*\.grm)(\.sp)?(\.gz)?", path.name, re.IGNORECASE)
    return path.with_name(f"{match[1]}.id") if match else None


def kinship_files(path: Path) -> list[Path]:
    """A `kinship` file with its companion. KING parts the pairs within families from those between them."""
    match = re.fullmatch(r"(.*\.kin)(0?)(\.gz)?", path.name)
    other = path.with_name(f"{match[1]}{'' if match[2] else '0'}{match[3] or ''}") if match else grm_ids(path)
    return [path, other] if other and other.is_file() else [path]


def _file_set(path: Path) -> FileSet:
    name = _unpacked(path.name)
    if not path.is_file():
        near = sorted(other.name for other in path.parent.glob(glob.escape(name) + ".*"))
        remedy = f"Name one of {listed(near)}." if near else "Check the path."
        raise InputError(f"{path}: there is no such file. {remedy}")
    layout, options = _layout_of(name)
    content = _format_by_content(path)
    if content is None and name.lower().endswith(_COMPANION_ENDINGS):
        raise InputError(f"{path}: holds no genotypes. Name the file that it describes, such as the .bed.")
    if content is not None and content != layout and (layout, content) != ("pgen", "bed"):
        layout, options = content, _companions(content, Path(name).stem, str.lower)
    companions = {}
    for role, names in options.items():
        if found := [path.with_name(other) for other in names if path.with_name(other).is_file()]:
            companions[role] = found[0]
    if layout == "hapmap2" and not companions and not name.endswith("_phased"):
        return FileSet("text", path, {})  # HapMap 3's phased files end alike but stand alone.
    for role, names in options.items():
        if role not in companions and (layout, role) not in _OPTIONAL:
            raise InputError(f"{path}: needs {names[0]} beside it. Put that file there.")
    return FileSet(layout, path, companions)


def companion_names(name: str) -> list[list[str]]:
    """For each companion of a genotype file, the names that it may have, the likeliest first."""
    return list(_layout_of(_unpacked(name))[1].values())


def _unpacked(name: str) -> str:
    return re.sub(r"\.(b?gz|zst)$", "", name, flags=re.IGNORECASE)


def _format_by_content(path: Path) -> str | None:
    """Where the first bytes tell. A file that cannot be read is left for its reader to explain."""
    try:
        with open_bytes(path) as stream:
            start = stream.read(_BYTES_GLANCED_AT).removeprefix(codecs.BOM_UTF8)
    except InputError:
        return None
    layout = next((layout for layout, pattern in _STARTS.items() if pattern.match(start)), None)
    return None if layout == "vcf" and ".pvar" in path.suffixes else layout


def _layout_of(name: str) -> tuple[str, dict[str, list[str]]]:
    for layout, (endings, _) in _LAYOUTS.items():
        for ending in endings:
            if name.lower().endswith(ending):
                case = str.upper if name[-1].isupper() else str.lower
                return layout, _companions(layout, name[: -len(ending)], case)
    return "text", {}


def _companions(layout: str, stem: str, case: Callable[[str], str]) -> dict[str, list[str]]:
    """IMPUTE's panels have one table of samples for all chromosomes."""
    options = {}
    for role, endings in _LAYOUTS[layout][1].items() if layout in _LAYOUTS else ():
        stems = [stem]
        if (layout, role) == ("impute", "samples") and (
            shared := _CHROM_IN_NAME.sub("", stem).lstrip("._-")
        ) not in (stem, ""):
            stems.append(shared)
        options[role] = [
            own + case(ending) + packing for own in stems for ending in endings for packing in ("", ".gz")
        ]
    return options
