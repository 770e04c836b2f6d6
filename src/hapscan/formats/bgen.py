"""BGEN's samples and records. The second allele is the effect allele."""

from collections.abc import Iterator
from contextlib import closing
from functools import cached_property, partial

import numpy as np
import pandas as pd

from hapscan.base.arrays import MISSING, Calls, Phases, Probabilities
from hapscan.base.errors import InputError
from hapscan.base.wording import quoted
from hapscan.formats.bgen_file import BgenFile, Site
from hapscan.formats.probabilities import confident_calls
from hapscan.formats.records import Genotypes, Reader, Record, Wanted, from_probabilities, parse_position
from hapscan.formats.samples import named_samples, read_sample_table


class BgenReader(Reader):
    def read_samples(self) -> pd.DataFrame:
        with closing(BgenFile(self.path)) as file:
            count, own = file.sample_count, file.sample_names()
        path = self.files.companions.get("samples")
        if path is None:
            if own is None:
                raise InputError(f"{self.path}: names no samples. Put {self.path.stem}.sample beside it.")
            return named_samples(own, self.path)
        samples = read_sample_table(path)
        if len(samples) != count:
            raise InputError(
                f"{path}: lists {len(samples):,} samples, but {self.path.name} holds {count:,}. "
                "Use the .sample file that was made with it."
            )
        if own is not None and (moved := _first_moved(own, samples)) is not None:
            raise InputError(
                f"{path}: lists the samples in another order than {self.path.name}, whose sample "
                f"{moved + 1:,} is {quoted(own[moved])} and not {quoted(samples['iid'].iloc[moved])}. "
                "Use the .sample file that was made with it, or remove this one."
            )
        return samples

    def records(self, wanted: Wanted) -> Iterator[Record]:
        with closing(BgenFile(self.path)) as file:
            offset, numbers = file.start, range(file.site_count)
            if self.files.code is None:
                if not (chosen := [stretch for chrom, stretch in self._stretches.items() if wanted(chrom)]):
                    return
                offset, numbers = min(chosen)[0], range(min(chosen)[1], max(own[2] for own in chosen))
            for number, _, chrom, site in self._sites(file, offset, numbers):
                if wanted(chrom):
                    yield Record(
                        chrom,
                        site.id,
                        parse_position(str(site.pos), self.path, f"of record {number + 1}"),
                        site.alleles,
                        partial(self._decode, file, site),
                        read_imputed=partial(file.imputed, site.block, alleles=len(site.alleles)),
                        place=site.block,
                        opened=file,
                        read_phases=partial(self._phases, file, site),
                    )

    def chromosome_names(self) -> set[str]:
        return set(self._stretches)

    @cached_property
    def _stretches(self) -> dict[str, list[int]]:
        """Each chromosome's first byte and range of records, so that the others can be passed over."""
        stretches: dict[str, list[int]] = {}
        with closing(BgenFile(self.path)) as file:
            for number, offset, chrom, _ in self._sites(file, file.start, range(file.site_count)):
                stretches.setdefault(chrom, [offset, number, 0])[2] = number + 1
        return stretches

    def _sites(self, file: BgenFile, offset: int, numbers: range) -> Iterator[tuple[int, int, str, Site]]:
        for number in numbers:
            site = file.site(offset)
            yield (
                number,
                offset,
                site.chrom if site.chrom not in ("", "NA") else self._unnamed(site.chrom),
                site,
            )
            offset = site.end

    def _unnamed(self, name: str) -> str:
        """QCTOOL writes NA where it was not told the chromosome."""
        return self.files.chromosome_from_name() if self.files.code or not name else name

    def _decode(self, file: BgenFile, site: Site, allele: int = 1) -> Genotypes:
        block, least = file.block(site.block, allele, len(site.alleles)), self.rules.min_probability
        found, first = from_probabilities(block.imputed(), least), block.first_haplotype
        if first is None:
            return found
        heterozygous = found.calls == 1
        if not (sides := _sides(first[heterozygous], least)).all():
            return found
        haplotypes = np.repeat(found.calls[:, None] // 2, 2, axis=1)
        haplotypes[heterozygous, (1 - sides) // 2] = 1
        return found._replace(haplotypes=haplotypes)

    def _phases(self, file: BgenFile, site: Site) -> Phases:
        first = file.block(site.block, 1, len(site.alleles)).first_haplotype
        if first is None:
            return np.zeros(self.sample_count, np.int8)
        return _sides(first, self.rules.min_probability)


def _sides(first: Probabilities, least: float) -> Calls:
    """The phases of heterozygous calls, given the chance that the first haplotype has the allele."""
    calls = confident_calls(np.array([1 - first, np.zeros_like(first), first]), least)
    return (calls - 1) * (calls != MISSING) * (first != 0.5) * (first >= 0)


def _first_moved(own: list[str], samples: pd.DataFrame) -> int | None:
    """The first sample that the table lists in another place, however the two spell its name.

    Where most names differ altogether, the table renames the samples, and a few may agree by chance.
    """
    fids, iids = samples["fid"].tolist(), samples["iid"].tolist()
    spellings = [iids, fids, [f"{iid}_{iid}" for iid in iids], [f"0_{iid}" for iid in iids]]
    spellings += [list(map(f"{{}}{mark}{{}}".format, fids, iids)) for mark in "_ :"]
    pairs = [(own, names) for names in spellings]
    pairs += [([name.partition("_")[2] for name in own], iids)]  # FID_IID, where the table has no FID.
    moved = []
    for given, names in pairs:
        known = set(names)
        if len(known) == len(names) and 2 * sum(name in known for name in given) > len(given):
            places = (row for row, name in enumerate(given) if name != names[row] and name in known)
            moved.append(next(places, None))
    return None if None in moved or not moved else moved[0]
