"""GP, HDS and DS of one line of a VCF, for all samples at once."""

import numpy as np

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.formats.probabilities import Imputed, as_haploid, from_dosages, from_haplotypes

KEYS = ("GP", "HDS", "DS")  # The most informative first.

_TAB, _COLON, _COMMA, _POINT, _ZERO = b"\t:,.0"
_WORD = 8
_PLACE_VALUES = np.array([10**6, 0, *10 ** np.arange(5, -1, -1)], dtype=np.float32)
_KEPT_BYTES = np.array([2 ** (8 * length) - 1 for length in range(_WORD + 1)], dtype=np.uint64)
_TEMPLATE = np.uint64(int.from_bytes(b"0.000000", "little"))
_LONGEST_NUMBER = 40
_SLACK = 0.021  # Three numbers that are rounded to two decimals.


class BadValueError(Exception):
    """Its arguments are the sample's index, the key, and what the value should have been."""


class SampleFields:
    """Where the fields of each sample lie, and the numbers of each field."""

    def __init__(self, text: str, keys: list[str]) -> None:
        self.keys = keys
        self._text = f"\t{text}\t".encode() + bytes(_LONGEST_NUMBER)
        codes = np.frombuffer(self._text, dtype=np.uint8)
        self._borders = np.flatnonzero((codes == _TAB) | (codes == _COLON) | (codes == _COMMA))
        marks = codes.take(self._borders)
        self._fields = np.flatnonzero(marks != _COMMA)
        self._samples = np.flatnonzero(marks.take(self._fields) == _TAB)
        self.sample_count = len(self._samples) - 1

    def numbers(self, key: str, most: int) -> tuple[Floats, Ints]:
        """[place, sample], NaN where there is none, and how many each sample has. A lone `.` is none."""
        fields = self._samples[:-1] + self.keys.index(key)
        is_there = fields < self._samples[1:]  # Trailing fields may be dropped.
        fields = np.where(is_there, fields, 0)
        firsts = self._fields.take(fields)
        counts = (self._fields.take(fields + 1) - firsts) * is_there
        _require(counts <= most, key, f"at most {most} numbers")
        values = np.full((most, self.sample_count), np.nan)
        for place in range(counts.max()):
            own = np.flatnonzero(counts > place)
            starts, ends = (self._borders.take(firsts.take(own) + place + step) for step in (0, 1))
            values[place, own] = self._parse(starts + 1, ends - starts - 1, own, key)
        if np.isnan(values[0]).any():
            counts[np.isnan(values).all(axis=0)] = 0
        return values, counts

    def _parse(self, starts: Ints, lengths: Ints, samples: Ints, key: str) -> Floats:
        """Numbers like 0.123 are read eight bytes at a time, and any others one by one."""
        words = np.ndarray(len(self._text) - _WORD, "<u8", self._text, strides=(1,))[starts]
        # What is left is each digit's value, if the second letter is the point.
        words = (words ^ _TEMPLATE) & _KEPT_BYTES.take(np.minimum(lengths, _WORD))
        digits = words.view(np.uint8).reshape(-1, _WORD)
        values = (digits.astype(np.float32) @ _PLACE_VALUES).astype(np.float64) / 10**6
        is_plain = ((digits > 9).view(np.uint64)[:, 0] | words & np.uint64(0xFF00)) == 0
        is_blank = (lengths == 0) | (words == _POINT ^ _ZERO) & (lengths == 1)
        values[is_blank] = np.nan
        for row in np.flatnonzero(~is_blank & (~is_plain | (lengths > _WORD))).tolist():
            try:
                values[row] = float(self._text[starts[row] : starts[row] + lengths[row]])
            except ValueError:
                raise BadValueError(int(samples[row]), key, "a number") from None
        return values


def read_imputed(fields: SampleFields, alleles: int, allele: int, haploid: Bools | None) -> Imputed:
    """Each sample's probabilities from the best field that it has. `haploid` is what GT says."""
    count = fields.sample_count
    probabilities, alone = np.zeros((3, count), dtype=np.float32), np.zeros(count, dtype=bool)
    lacking = np.ones(count, dtype=bool)
    for key in KEYS:
        if key in fields.keys and lacking.any():
            if key == "DS":
                found = _from_dosages(fields, alleles, allele, haploid)
            else:
                found = (_from_genotypes if key == "GP" else _from_haplotypes)(fields, alleles, allele)
            given = lacking & found.probabilities.any(axis=0)
            np.copyto(probabilities, found.probabilities, where=given)
            if found.haploid is not None:
                alone |= given & found.haploid
            lacking &= ~given
    return Imputed(probabilities, alone)


def _require(holds: Bools | np.bool_, key: str, expected: str) -> None:
    if not holds.all():
        raise BadValueError(int(holds.argmin()), key, expected)


def _within(values: Floats, most: float, key: str) -> Floats:
    """Rounding may take a value a little beyond its range."""
    _require(~((values < -_SLACK) | (values > most + _SLACK)).any(axis=0), key, f"between 0 and {most}")
    return values.clip(0, most)


def _from_dosages(fields: SampleFields, alleles: int, allele: int, haploid: Bools | None) -> Imputed:
    values, counts = fields.numbers("DS", alleles - 1)
    _require((counts == 0) | (counts == alleles - 1), "DS", "one number for each ALT allele")
    dosages = _within(np.where(values == -1, np.nan, values), 2, "DS")[allele - 1]
    probabilities = from_dosages(dosages)
    if haploid is not None and (own := haploid & ~np.isnan(dosages)).any():
        # Imputation programs count a haploid dosage up to 1, and some converters up to 2.
        is_doubled = dosages[own].max() > 1 + _SLACK
        probabilities[:, own] = as_haploid(dosages[own] if is_doubled else 2 * dosages[own].clip(0, 1))
    return Imputed(probabilities, haploid)


def _from_haplotypes(fields: SampleFields, alleles: int, allele: int) -> Imputed:
    width = alleles - 1
    values, counts = fields.numbers("HDS", 2 * width)
    _require(counts % width == 0, "HDS", "one number for each haplotype and ALT allele")
    first, second = _within(values, 1, "HDS")[[allele - 1, width + allele - 1]]
    probabilities, haploid = from_haplotypes(first, second), np.isnan(second) & ~np.isnan(first)
    probabilities[:, haploid] = as_haploid(2 * first[haploid])
    return Imputed(probabilities, haploid)


def _from_genotypes(fields: SampleFields, alleles: int, allele: int) -> Imputed:
    larger, smaller = np.tril_indices(alleles)  # 0/0, 0/1, 1/1, 0/2 and so on.
    values, counts = fields.numbers("GP", len(larger))
    _require(np.isin(counts, (0, alleles, len(larger))), "GP", "one number for each genotype")
    _require(~((values < 0) | np.isinf(values)).any(axis=0), "GP", "probabilities")
    is_given = ~np.isnan(values)
    if np.max(values, initial=0, where=is_given) > 1 + _SLACK:  # VCF 4.2 has them on the Phred scale.
        values = 10 ** (-values / 10)
        _require((counts == 0) | (values > 0.3).any(axis=0), "GP", "probabilities, plain or Phred-scaled")
    else:
        _require(np.nansum(values, axis=0) < 1.1, "GP", "probabilities that add up to 1")
    values = np.where(is_given & (is_given.sum(axis=0) == counts), values, 0)
    totals = values.sum(axis=0)
    values /= np.where((totals > 0) & (np.abs(totals - 1) > _SLACK), totals, 1)
    copies, haploid = (larger == allele).astype(np.int64) + (smaller == allele), counts == alleles
    probabilities = np.array([values[copies == count].sum(axis=0) for count in range(3)])
    probabilities[:, haploid] = as_haploid(2 * values[allele, haploid]) * (totals[haploid] > 0)
    # The likeliest genotype takes up the rounding, so that an impossible one stays so.
    likeliest, everyone = probabilities.argmax(axis=0), np.arange(len(totals))
    probabilities[likeliest, everyone] += (1 - probabilities.sum(axis=0)) * (totals > 0)
    return Imputed(probabilities.astype(np.float32), haploid)
