"""Which analyses may share work on the genotypes, as the `outcomes` of one study mostly can."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable

import numpy as np

from hapscan.base.arrays import Bools
from hapscan.study.calls import Pedigree
from hapscan.study.subjects import Subjects


def grouped(places: Iterable[int], key: Callable[[int], Hashable]) -> list[list[int]]:
    groups = defaultdict(list)
    for place in places:
        groups[key(place)].append(place)
    return list(groups.values())


def _digest(arrays: Iterable[np.ndarray | None]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(b"none" if array is None else f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


def cleaning_key(pedigree: Pedigree, haploid_males: Bools) -> str:
    """Equal where the same calls are blanked. Those are on X, or contradict the parents'."""
    return _digest(pedigree) if haploid_males.any() or pedigree.has_parents() else ""


def units_key(subjects: Subjects, design: str) -> str:
    """Equal where the same SNPs give the same units. Those of triads depend on who is affected."""
    status = subjects.outcome if design == "triads" else None
    return _digest([subjects.samples, subjects.sex, subjects.fathers, subjects.mothers, status])


def for_qc(subjects: Subjects, has_binary_outcome: bool) -> tuple[Subjects, str]:
    """The subjects with only what the QC of SNPs takes from them, and a checksum of that."""
    kept = slice(None if has_binary_outcome else 0)
    arrays = {name: getattr(subjects, name) for name in ("samples", "sex", "fathers", "mothers", "ancestry")}
    arrays |= {"subject": subjects.subject[kept], "outcome": subjects.outcome[kept]}
    bare = Subjects(
        **arrays,
        families=subjects.families[:0],
        covariates=subjects.covariates[:0, :0],
        time=None,
        entry=None,
        covariate_names=(),
        covariate_sources=(),
        condition_calls=subjects.condition_calls[:0],
        condition_sites=(),
        sample_digest=subjects.sample_digest,
    )
    return bare, _digest(arrays.values()) + subjects.sample_digest
