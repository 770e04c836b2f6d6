"""The panel's genotypes, for the chosen people."""

from pathlib import Path

import numpy as np
import pandas as pd

from hapscan.base.arrays import Bools
from hapscan.base.chromosomes import HUMAN_AUTOSOMES
from hapscan.base.errors import InputError
from hapscan.base.presets import PRESETS
from hapscan.base.wording import quoted, suggestion
from hapscan.config.inputs import CallRules
from hapscan.config.reference import Reference
from hapscan.formats.convert import Screen, convert
from hapscan.formats.layout import file_sets
from hapscan.formats.lists import SnpLists, choose_samples
from hapscan.formats.pedigree import parent_rows, sex_with_roles
from hapscan.formats.samples import sample_labels
from hapscan.formats.source import GenotypeSource
from hapscan.study.account import Tally

_CONTINENTS = {name: codes for preset in PRESETS.values() for name, codes in preset.groups.items()}


def open_panel(
    reference: Reference,
    rules: CallRules | None = None,
    chrom: str | None = None,
    autosomes: int = HUMAN_AUTOSOMES,
) -> GenotypeSource:
    """A panel on disk. With `chrom`, the samples are those of that chromosome's own file."""
    if reference.genotypes is None or reference.needs_download:
        raise InputError("The panel has not been downloaded yet. `hapscan run` does that first.")
    sets = file_sets(reference.genotypes, autosomes)
    own = [files for files in sets if files.chrom == chrom]
    return GenotypeSource(own or sets, rules, reference.pedigree)


def choose_people(reference: Reference, samples: pd.DataFrame) -> tuple[Tally, list[str]]:
    """Who stays in the panel, and warnings."""
    tally = Tally(sample_labels(samples), np.ones(len(samples), dtype=bool))
    unlisted, warnings = choose_samples(samples, reference.keep, reference.exclude)
    for reason, dropped in unlisted.items():
        tally.drop(reason, dropped)
    # HapMap typed some people twice.
    originals = samples["iid"].str.replace(r"\.dup$", "", regex=True)
    tally.drop(
        "duplicate of another sample",
        ((originals != samples["iid"]) & originals.isin(samples["iid"])).to_numpy(),
    )
    if reference.populations:
        tally.drop("in another population, or in none", ~_members(reference, samples))
    elif len(mixed := sorted(set(samples["population"][tally.remaining]) - {""})) > 1:
        warnings.append(
            f"The panel mixes the populations {', '.join(mixed)}. Set `reference.population` to choose."
        )
    if not tally.remaining.any():
        raise InputError(
            f"{reference.genotypes}: no sample remains. Check `population`, `keep` and `exclude`."
        )
    return tally, warnings


def _members(reference: Reference, samples: pd.DataFrame) -> Bools:
    labels = samples[["population", "group"]].map(str.upper)
    known = sorted(set(labels.to_numpy().ravel()) - {""})
    if not known:
        raise InputError(
            f"{reference.genotypes}: nothing says who is in population {quoted(reference.population)}. "
            "Give a `reference.pedigree` table with a population column, or remove `population`."
        )
    members = np.zeros(len(samples), dtype=bool)
    for population in map(str.upper, reference.populations):
        found = labels.isin([population, *_CONTINENTS.get(population, ())]).any(axis=1).to_numpy()
        if not found.any():
            raise InputError(
                f"{reference.genotypes}: has nobody of population {quoted(population)}. "
                f"{suggestion(population, known)}"
            )
        members |= found
    return members


def convert_panel(
    reference: Reference,
    chrom: str,
    path: Path,
    rules: CallRules | None = None,
    build: str | None = None,
    effort: int | None = None,
    autosomes: int = HUMAN_AUTOSOMES,
) -> None:
    """Write one chromosome's store, with the phase if it is known. `build` is the panel's."""
    source = open_panel(reference, rules, chrom, autosomes)
    samples = source.samples
    chosen = np.flatnonzero(choose_people(reference, samples)[0].remaining)
    fathers, mothers = parent_rows(samples)
    # The last place serves the -1 of an absent parent.
    new_rows = np.full(len(samples) + 1, -1)
    new_rows[chosen] = np.arange(len(chosen))
    people = samples[["fid", "iid"]].assign(
        sex=sex_with_roles(samples["sex"].to_numpy(), fathers, mothers),
        father=new_rows[fathers],
        mother=new_rows[mothers],
    )
    lists = SnpLists.read(reference.keep_snps, reference.exclude_snps)
    screen = Screen(chrom, build, source.rules.keep_filtered, lists, chosen)
    convert(source, screen, path, people.iloc[chosen], effort)
