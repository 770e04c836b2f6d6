"""Where a store finds its SNPs' probabilities: in the study's BGEN or .pgen, or in its own packed blocks."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import deflate
import numpy as np

from hapscan.base.arrays import Ints, Probabilities
from hapscan.base.errors import InputError
from hapscan.formats.probabilities import Imputed, are_present, dosages_of
from hapscan.formats.records import Opened

PACKED = -1  # In the place of a file.

_STEPS = 10_000  # VCF's numbers have three decimals, or four.
_HEADER = np.dtype([("size", "<u4"), ("step", "<u2", 2)])


class Place(NamedTuple):
    file: int
    offset: int
    allele: int
    keeps_haploid: int  # At a diploid site, a haploid sample is missing.
    checksum: int


class InputFile(NamedTuple):
    """What it takes to read a file's probabilities again without its lists of samples and SNPs."""

    format: str
    path: Path
    order: Ints | None  # Where each of the store's samples is in the file, or -1.
    allele_counts: Ints | None  # Of each SNP of a .pgen, if any has more than two.


def arranged(imputed: Imputed, order: Ints) -> Imputed:
    """In the order of the study's samples."""
    probabilities, haploid, _ = imputed
    is_there = order >= 0
    return Imputed(
        probabilities.take(order, axis=1) * is_there,
        None if haploid is None else haploid[order] & is_there,
        int(np.count_nonzero(order < 0)),
    )


def without_haploid(imputed: Imputed) -> Probabilities:
    return imputed.probabilities if imputed.haploid is None else imputed.probabilities * ~imputed.haploid


def pack_probabilities(probabilities: Probabilities) -> bytes:
    """Keeps the dosage, and how much likelier two copies are than the dosage alone implies."""
    dosages = np.rint(dosages_of(probabilities) * _STEPS).astype(np.int32).clip(0, 2 * _STEPS)
    least = np.maximum(dosages - _STEPS, 0)
    beyond = np.rint(probabilities[2] * _STEPS).astype(np.int32).clip(least, dosages // 2) - least
    steps = [int(np.gcd.reduce(values)) or 1 for values in (dosages, beyond)]
    codes = np.array(
        [(dosages // steps[0] + 1) * are_present(probabilities), beyond // steps[1]], dtype="<u2"
    )
    content = deflate.deflate_compress(codes.view(np.uint8).reshape(2, -1, 2).transpose(0, 2, 1).tobytes(), 1)
    return np.array((len(content), steps), dtype=_HEADER).tobytes() + bytes(content)


def unpack_probabilities(read: Callable[[int, int], bytes], offset: int, count: int) -> Probabilities:
    """`read` gives some bytes from an offset."""
    size, steps = np.frombuffer(read(offset, _HEADER.itemsize), _HEADER)[0]
    content = deflate.deflate_decompress(read(offset + _HEADER.itemsize, int(size)), 4 * count)
    halves = np.frombuffer(content, np.uint8).reshape(2, 2, count).astype(np.int32)
    codes, beyond = halves[:, 0] | halves[:, 1] << 8
    dosages = (codes - 1) * steps[0]
    two = beyond * steps[1] + np.maximum(dosages - _STEPS, 0)
    whole = np.array([_STEPS - dosages + two, dosages - 2 * two, two]) * (codes > 0)
    return whole.astype(np.float32) / np.float32(_STEPS)


@contextmanager
def open_probabilities(
    files: Sequence[InputFile], read_packed: Callable[[int, int], bytes], count: int
) -> Iterator[Callable[[Place], Probabilities]]:
    """Gives the function that reads them."""
    opened: dict[int, Opened] = {}

    def read(place: Place) -> Probabilities:
        if place.file == PACKED:
            return unpack_probabilities(read_packed, place.offset, count)
        file = files[place.file]
        if place.file not in opened:
            opened[place.file] = stack.enter_context(closing(_open(file)))
        if opened[place.file].checksum(place.offset) != place.checksum:
            raise InputError(f"{file.path}: changed during the run. Run again once the file is complete.")
        imputed = opened[place.file].imputed(place.offset, place.allele)
        imputed = imputed if file.order is None else arranged(imputed, file.order)
        return imputed.probabilities if place.keeps_haploid else without_haploid(imputed)

    with ExitStack() as stack:
        yield read


def _open(file: InputFile) -> Opened:
    """A format's library is imported only for its own files."""
    if not file.path.is_file():
        raise InputError(f"{file.path}: is gone, but its dosages are read as they are fitted. Put it back.")
    if file.format == "bgen":
        from hapscan.formats.bgen_file import BgenFile

        return BgenFile(file.path)
    from hapscan.formats.pgen_file import PgenFile

    return PgenFile(file.path, file.allele_counts)
