"""BGEN, as hard calls. The second allele is the effect allele."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import bgen
import numpy as np
import pandas as pd

from hapscan.base.arrays import MISSING
from hapscan.base.errors import InputError
from hapscan.formats.records import Genotypes, Reader, Record, Wanted
from hapscan.formats.samples import named_samples, read_sample_table, sample_labels

# Probabilities come in single precision, where 0.9 is a little under 0.9.
_ROUNDING = 1e-6


class BgenReader(Reader):
    def read_samples(self) -> pd.DataFrame:
        with self._opened() as file:
            count = file.header.nsamples
            own = named_samples(file.samples, self.path) if file.header.has_sample_ids else None
        path = self.files.companions.get("samples")
        if path is None:
            if own is None:
                raise InputError(f"{self.path}: names no samples. Put {self.path.stem}.sample beside it.")
            return own
        samples = read_sample_table(path)
        if len(samples) != count:
            raise InputError(
                f"{path}: lists {len(samples):,} samples, but {self.path.name} holds {count:,}. "
                "Use the .sample file that was made with it."
            )
        if own is not None and _is_reordered(list(own["iid"]), samples):
            raise InputError(f"{path}: lists the samples in another order than {self.path.name}. Remove it.")
        return samples

    def records(self, wanted: Wanted) -> Iterator[Record]:
        size, seen = self.path.stat().st_size, 0
        with self._opened() as file:
            for site in file:
                seen += 1
                if site.next_variant_offset > size:
                    raise ValueError(f"SNP {seen:,} ends at byte {site.next_variant_offset:,} of {size:,}")
                chrom = site.chrom or self.files.chromosome_from_name()
                if wanted(chrom):
                    name = site.rsid if site.rsid not in ("", ".") else site.varid
                    yield Record(chrom, name, site.pos, tuple(site.alleles), partial(self._decode, site))
            if seen != file.header.nvariants:
                raise ValueError(f"it holds {seen:,} of its {file.header.nvariants:,} SNPs")

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        with self._explained(), bgen.BgenReader(str(self.path), delay_parsing=True) as file:
            yield file

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (ValueError, RuntimeError, IndexError, OSError) as error:
            raise InputError(
                f"{self.path}: is truncated or is not BGEN ({error}). Copy or export it again."
            ) from None

    def _decode(self, site: Any) -> Genotypes:
        with self._explained():
            given, ploidy = site.probabilities, site.ploidy
        if ploidy.max() > 2:
            raise InputError(f"{self.path}: {site.rsid} has a ploidy of {ploidy.max()}. Remove that SNP.")
        haploid = ploidy == 1
        probabilities = np.zeros((len(ploidy), 3), dtype=np.float32)
        if not haploid.all() and site.is_phased:
            first, second = given[:, 1], given[:, 3]
            probabilities[:, 0], probabilities[:, 2] = (1 - first) * (1 - second), first * second
            probabilities[:, 1] = 1 - probabilities.sum(axis=1)
        elif not haploid.all():
            probabilities[:] = given
        probabilities[haploid] = np.insert(given[haploid, :2], 1, 0, axis=1)

        threshold = self.rules.min_probability - _ROUNDING
        calls = np.full(len(ploidy), MISSING, dtype=np.int8)
        for copies in range(3):
            calls[probabilities[:, copies] >= threshold] = copies
        uncertain = int(np.count_nonzero((calls == MISSING) & (probabilities.sum(axis=1) > 0)))

        haplotypes = None
        heterozygous = calls == 1
        if site.is_phased and (given[heterozygous, :2].max(axis=1) >= threshold).all():
            haplotypes = np.repeat(calls[:, None] // 2, 2, axis=1)
            haplotypes[heterozygous, (given[heterozygous, 0] > 0.5).astype(int)] = 1
        return Genotypes(calls, haplotypes, haploid & (calls != MISSING), uncertain=uncertain)


def _is_reordered(own: list[str], samples: pd.DataFrame) -> bool:
    spellings = (list(samples["iid"]), [label.replace(" ", "_") for label in sample_labels(samples)])
    return any(names != own and set(names) == set(own) for names in spellings)
