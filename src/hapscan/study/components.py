"""The principal components of a study: those that `components` asks for, and rough ones for QC."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.base.errors import InputError
from hapscan.engine.genetics.components import principal_components, prune, spread_over
from hapscan.engine.genetics.kinship import RelatedPairs
from hapscan.engine.genetics.unrelated import unrelated_set
from hapscan.formats.arrayfile import ArrayWriter
from hapscan.study.genome import FEW_SNPS, MANY_SNPS, MAX_ESTIMATED, Genome, digest
from hapscan.study.kinship import Kinship

MOST_FITTED = 10_000  # Their calls take up to 1.3 GB.

_FEWEST_SNPS, _ENOUGH_SNPS = 50, 1000
_ROUGH_COMPONENTS, _ROUGHLY_FITTED = 10, 1500
_CLEAR_OF_NOISE = 1.2
_LEAST_SHIFT, _STANDARD_ERRORS = 0.1, 4


@dataclass(frozen=True)
class StudyComponents:
    scores: Floats  # [sample, component], NaN for those who were not asked about.
    table: pd.DataFrame  # By name, for the results folder.
    account: dict[str, Any]
    remark: str
    warnings: list[str]


def study_components(genome: Genome, kinship: Kinship, people: Bools, count: int) -> StudyComponents:
    """The first `count` components of `people` [sample]."""
    samples = np.flatnonzero(people)
    is_fitted, pairs = _fitted(genome, kinship, people)
    if is_fitted.sum() <= 2 * count:
        raise InputError(
            f"{count} components need more than {2 * count} unrelated samples, and there are "
            f"{is_fitted.sum()}. Lower `components`."
        )

    def write(writer: ArrayWriter) -> None:
        sample = genome.common(MANY_SNPS)
        snps = prune(sample.calls, sample.sound(samples[is_fitted]), sample.places, samples[is_fitted])
        if sample.is_one_locus or len(snps) < max(_FEWEST_SNPS, 4 * count):
            raise InputError(
                f"the genotypes have {len(snps):,} common, well-called autosomal SNPs that are not in LD"
                f"{', all in one locus' if len(snps) and sample.is_one_locus else ''}, which cannot tell "
                "ancestry. Remove `components`, and list components from genome-wide data under `covariates`."
            )
        found = principal_components(sample.calls, snps, sample.places, samples, is_fitted, count, pairs)
        writer.add("scores", found.scores)
        writer.details.update(
            snps=found.snps, variance=found.variance.round(6).tolist(), regions=found.regions
        )

    file = genome.recall("components", f"{count} {digest(samples, is_fitted, *pairs)}", write)
    names, snps, fitted = [f"PC{k + 1}" for k in range(count)], file.details["snps"], int(is_fitted.sum())
    scores = np.full((len(people), count), np.nan)
    scores[samples] = file["scores"]
    table = genome.source.samples.loc[people, ["fid", "iid"]].reset_index(drop=True)
    table = pd.concat([table, pd.DataFrame(scores[samples], columns=names)], axis=1)
    account = {
        "names": names,
        "snps": snps,
        "fitted": fitted,
        "projected": len(samples) - fitted,
        "variance": file.details["variance"],
        "regions_removed": file.details["regions"],
    }
    remark = f"{count} principal components are computed from {snps:,} pruned SNPs in {fitted:,} samples."
    if account["projected"]:
        remark += f" {account['projected']:,} others are projected onto them."
    if account["regions_removed"]:
        remark += (
            f" Regions of long-range LD that would make a component: {account['regions_removed']}, left out."
        )
    few = (
        f"The components rest on only {snps:,} SNPs. They may miss ancestry, and take up part of the effects "
        "of those SNPs. If you have components from genome-wide data, list them under `covariates` instead."
    )
    table = table.assign(role=np.where(is_fitted, "fitted", "projected"))
    return StudyComponents(scores, table, account, remark, [few] if snps < _ENOUGH_SNPS else [])


def _fitted(genome: Genome, kinship: Kinship, people: Bools) -> tuple[Bools, RelatedPairs]:
    """Among `people`: the unrelated ones who define the components, and the known pairs of relatives."""
    samples, considered = np.flatnonzero(people), people
    if len(samples) > MAX_ESTIMATED and genome.config.kinship is None:
        considered = np.isin(genome.everyone, spread_over(samples, MOST_FITTED))
    pairs = kinship.among(considered).pairs
    unrelated = np.flatnonzero(unrelated_set(pairs, considered) & considered)
    return np.isin(samples, spread_over(unrelated, MOST_FITTED)), pairs.among(people)


def rough_components(genome: Genome, samples: Ints, fitted: Ints) -> Floats:
    """[one of `samples`, component]: only those that stand clear of noise, each scaled by how far."""

    def write(writer: ArrayWriter) -> None:
        sample, scores = genome.common(FEW_SNPS), np.empty((len(samples), 0))
        snps = prune(sample.calls, sample.sound(fitted), sample.places, fitted)
        count = min(_ROUGH_COMPONENTS, len(fitted) // 4)
        if count and len(snps) >= _FEWEST_SNPS and not sample.is_one_locus:
            is_fitted = np.isin(samples, fitted)
            found = principal_components(sample.calls, snps, sample.places, samples, is_fitted, count)
            is_clear = found.excess > _CLEAR_OF_NOISE
            scores = found.scores[:, is_clear] * np.sqrt(found.excess[is_clear] - 1)
        writer.add("scores", scores)

    return np.array(genome.recall("components", f"rough {digest(samples, fitted)}", write)["scores"])


def hidden_ancestry(genome: Genome, people: Bools) -> Floats | None:
    """[sample, component], if `people` lack heterozygotes across the genome and components can tell why."""
    samples, sample = np.flatnonzero(people), genome.common(FEW_SNPS)
    counts = sample.counts(samples)
    none, one, two = counts[sample.sound(samples, counts)].T.astype(float)
    if len(one) < _FEWEST_SNPS:
        return None
    # Each SNP's inbreeding coefficient over its standard error.
    shifts = (4 * none * two - one**2) / ((2 * none + one) * (2 * two + one)) * np.sqrt(none + one + two)
    if shifts.mean() < max(_LEAST_SHIFT, _STANDARD_ERRORS / np.sqrt(len(one))):
        return None
    found = rough_components(genome, samples, spread_over(samples, _ROUGHLY_FITTED))
    scores = np.full((len(people), found.shape[1]), np.nan)
    scores[samples] = found
    return scores if found.shape[1] else None
