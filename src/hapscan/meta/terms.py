"""The terms of the pooled units, and each study's estimates in relation to them.

A pooled unit has the first study's baseline, and a term for each other haplotype that is common over all
studies. A study's term is the difference of two of those. A study that gives its haplotypes' scores is
estimated anew in the pooled terms. Otherwise a haplotype without a term there is estimated from the others.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.meta.alignment import Alignment
from hapscan.meta.fits import Fits, Model, places_in_runs, starts_of_runs
from hapscan.meta.pooling import Estimates, from_scores
from hapscan.meta.sites import MIXTURE, TWO_COPIES, Sites, baseline_frequencies, distinct_rows, spell

_NUMBERS_AT_ONCE = 500_000  # In the covariance matrices of a block.
_CARRIERS = ("carriers", "case_carriers", "control_carriers")


class Terms(NamedTuple):
    # Each pooled unit's baseline and then its terms, with `unit anchor name frequency` and carriers.
    table: pd.DataFrame
    column: Ints  # [row of `Fits.terms`]: its place among its unit's terms, or -1 for the pooled baseline.
    less: Ints  # [row of `Fits.terms`, 2]: the places of terms that are subtracted from it, or -1.


class Block(NamedTuple):
    """Pooled units with equally many terms."""

    fits: Ints  # [unit, study], or -1 where the study is not pooled.
    rows: Ints  # [unit, term] of `Terms.table`. The baseline's comes before the first.
    estimates: list[Estimates]  # By model. Coefficients go by ending, then by term.
    tested: list[Estimates]  # The same, but from scores wherever a study gives them.

    def of_unit(self, k: int) -> "Block":
        estimates, tested = (
            [Estimates(*(values[[k]] for values in own)) for own in models]
            for models in (self.estimates, self.tested)
        )
        return Block(self.fits[[k]], self.rows[[k]], estimates, tested)


def _aligned(haplotypes: Ints, swapped: Ints) -> Ints:
    return np.where(haplotypes < MIXTURE, haplotypes ^ swapped, haplotypes)


def objections(fits: Fits, sites: Sites, alignment: Alignment, model: Model, windows: bool) -> np.ndarray:
    """By fit: why its terms cannot be expressed by the first study's, or nothing."""
    baselines, fit = _aligned(sites.baselines, alignment.swapped), fits.terms["fit"].to_numpy()
    reason = np.full(len(baselines), "", dtype=object)
    if model.mode != "additive":
        # Carrying one allele is not the opposite of carrying the other. Only two terms span all genotypes.
        is_whole = (np.bincount(fit) == 2) & (model.mode == "codominant" and not windows)
        is_other = baselines != baselines[alignment.anchor]
        reason[is_other & ~(is_whole & is_whole[alignment.anchor])] = "other_baseline"
    if windows and model.haplotypes:
        chosen = distinct_rows(
            np.column_stack([alignment.unit[fit], _aligned(sites.terms, alignment.swapped[fit]) % TWO_COPIES])
        )
        counts = np.bincount(alignment.unit[fit[np.unique(chosen, return_index=True)[1]]])
        is_later = alignment.anchor != np.arange(len(reason))
        reason[(counts[alignment.unit] > model.haplotypes) & is_later] = "other_haplotypes"
    return reason


def pooled_terms(
    fits: Fits, sites: Sites, alignment: Alignment, is_pooled: Bools, model: Model, windows: bool
) -> Terms:
    count, own = len(fits.units), fits.terms
    fit = np.concatenate([np.arange(count), own["fit"]])  # The baselines come before the terms.
    haplotype = _aligned(np.concatenate([sites.baselines, sites.terms]), alignment.swapped[fit])
    frequency = np.concatenate([baseline_frequencies(fits), own["frequency"]])
    subjects = fits.units["n"].to_numpy()[fit]
    # Carriers of a study's baseline are not reported, and are those of equilibrium.
    carriers = {name: np.concatenate([np.full(count, np.nan), own[name]]) for name in _CARRIERS}
    carriers["carriers"][:count] = (subjects * (1 - (1 - frequency) ** 2))[:count]
    is_turned = (haplotype == TWO_COPIES) & (not windows)  # The recessive term of a SNP that is swapped.
    haplotype[is_turned] += 1
    for values in (frequency, *carriers.values()):
        values[is_turned] = values[fit[is_turned]]

    rows = pd.DataFrame(
        {"unit": alignment.unit[fit], "haplotype": haplotype, "anchor": alignment.anchor[fit]}
        | {"copies": frequency * subjects, "subjects": subjects}
        | carriers
    )[is_pooled[fit]]
    if windows and model.mode == "additive" and not model.haplotypes and len(rows):
        rows["haplotype"] = _without_rare(rows, sites, model)
        rows = _counted_once(rows, fit[rows.index])
    # A study with scores lists all its haplotypes, so its subjects count for every term.
    is_scored = fits.units["is_scored"].to_numpy()
    rows.loc[is_scored[fit[rows.index]], "subjects"] = 0
    groups = rows.groupby(["unit", "haplotype", "anchor"], sort=False)
    table = groups.sum(skipna=False).reset_index()
    scored = np.bincount(alignment.unit, (fits.units["n"] * is_scored * is_pooled).fillna(0))
    table["frequency"] = table["copies"] / (table["subjects"] + scored[table["unit"]])
    haplotypes, anchors = table["haplotype"].to_numpy(), table["anchor"].to_numpy()
    is_term = haplotypes != sites.baselines[anchors]
    keys = -table["frequency"], haplotypes >= MIXTURE, haplotypes & TWO_COPIES, is_term, table["unit"]
    order = np.lexsort((haplotypes, *keys))
    table = table.assign(name=spell(sites, anchors, haplotypes)).iloc[order].reset_index(drop=True)

    place, column = np.empty(len(order), dtype=np.int64), np.full(len(fit), -1)
    place[order] = places_in_runs(starts_of_runs(table["unit"].to_numpy())) - 1
    column[rows.index] = place[groups.ngroup().to_numpy()]
    # With b for each copy and r more for two, the other allele has -b - r and r.
    has_turned = np.isin(fit, fit[is_turned]) & ~is_turned
    less = np.column_stack([np.where(is_turned, -1, column[fit]), np.where(has_turned, 1, -1)])
    return Terms(table, column[count:], less[count:])


def _without_rare(rows: pd.DataFrame, sites: Sites, model: Model) -> Ints:
    """Each row's haplotype, or the one that it joins. The first rows of `rows` are the baselines'.

    Chance lifts many a haplotype over `min_frequency` in one study, and each would cost a degree of freedom.
    So it must reach that among all subjects, by the copies in the studies that list it.
    """
    is_baseline = rows.index < len(sites.baselines)
    everyone = rows["subjects"].where(is_baseline, 0).groupby(rows["unit"]).transform("sum")
    least = model.windows.min_frequency * everyone
    groups = rows.assign(least=least).groupby(["unit", "haplotype"], sort=False)
    table = groups.agg({"copies": "sum", "least": "first", "anchor": "first"}).reset_index()
    is_kept = (
        (table["copies"] >= table["least"])
        | (table["haplotype"] >= MIXTURE)
        | (table["haplotype"] == sites.baselines[table["anchor"]])
    )
    joined = table["haplotype"].to_numpy(copy=True)
    if model.windows.rare == "pooled":
        together = table["copies"].mask(is_kept, 0).groupby(table["unit"]).transform("sum")
        is_pooled = ~is_kept & (together >= table["least"])
        joined[is_pooled], is_kept = MIXTURE, is_kept | is_pooled
    # Where nothing would be left to test, the commonest of the others keeps its term.
    is_next = table["copies"].mask(is_kept).groupby(table["unit"]).rank("first", ascending=False) == 1
    is_kept |= is_next & (is_kept.groupby(table["unit"]).transform("sum") < 2)
    pairs = table[~is_kept].reset_index().merge(table[is_kept], on="unit", suffixes=("_rare", ""))
    differences = np.bitwise_count(pairs["haplotype_rare"].to_numpy() ^ pairs["haplotype"].to_numpy())
    distance = differences if model.windows.rare == "nearest" else 1
    pairs = pairs.assign(distance=np.where(pairs["haplotype"] >= MIXTURE, 0, distance))
    nearest = pairs.sort_values(["distance", "copies", "haplotype"], ascending=[True, False, True])
    nearest = nearest.drop_duplicates("index")
    joined[nearest["index"]] = nearest["haplotype"]
    return joined[groups.ngroup().to_numpy()]


def _counted_once(rows: pd.DataFrame, fit: Ints) -> pd.DataFrame:
    """Where a fit's haplotypes were joined, with those who carry two of them as in equilibrium."""
    frequency = rows["copies"] / rows["subjects"]
    shares = rows.assign(fit=fit, frequency=frequency, carrying=frequency * (2 - frequency))
    terms = shares.groupby(["fit", "haplotype"])
    frequency, carrying = (terms[name].transform("sum") for name in ("frequency", "carrying"))
    share = (frequency * (2 - frequency) / carrying).fillna(1)
    return rows.assign(
        subjects=rows["subjects"].where(terms.cumcount() == 0, 0),
        **{name: rows[name] * share for name in _CARRIERS},
    )


def blocks(fits: Fits, exact: Fits, terms: Terms, members: Ints, model: Model) -> Iterator[Block]:
    """`members` [pooled unit, study] are the fits, in the order of the units of `terms`.

    `exact` are the `fits` with their exact estimates, where they have both those and scores.
    """
    has_both = np.append(fits.units["is_scored"] != exact.units["is_scored"], False)
    firsts = np.flatnonzero(starts_of_runs(terms.table["unit"].to_numpy()))
    sizes = np.diff(firsts, append=len(terms.table)) - 1
    own_sizes = np.append(np.bincount(fits.terms["fit"]), 0)[members].max(axis=1)
    models = [len(model.traits), *[len(model.endings)] * bool(model.exposures)]
    for size in np.unique(sizes).tolist():
        units = np.flatnonzero(sizes == size)
        width = max(size, own_sizes[units].max()) * models[-1]
        step = max(1, _NUMBERS_AT_ONCE // (members.shape[1] * width**2))
        for own in np.split(units, range(step, len(units), step)):
            shape = max(int(own_sizes[own].max()), size), size
            found = [
                [_estimates(one, terms, members[own], shape, *kind, model) for kind in enumerate(models)]
                for one in ([exact, fits] if has_both[members[own]].any() else [fits])
            ]
            yield Block(members[own], firsts[own, None] + 1 + np.arange(size), found[0], found[-1])


def _estimates(
    fits: Fits, terms: Terms, members: Ints, shape: tuple[int, int], of_model: int, endings: int, model: Model
) -> Estimates:
    """`shape` is the room for a study's terms, and the number of pooled ones."""
    (size, pooled), flat = shape, members.ravel()
    width = size * endings
    cell_of = np.full(len(fits.units), -1)
    cell_of[flat[flat >= 0]] = np.flatnonzero(flat >= 0)
    rows = fits.coefficients
    wanted = np.flatnonzero((cell_of[rows["fit"]] >= 0) & (rows["model"] == of_model))
    rows = {name: values[wanted] for name, values in rows.items()}
    cell, term, ending, rank = cell_of[rows["fit"]], rows["term"], rows["ending"], rows["rank"]
    slot = ending * size + rank

    beta = np.zeros((len(flat), width))
    covariance, design = np.zeros((*beta.shape, width)), np.zeros((*beta.shape, pooled * endings))
    beta[cell, slot] = rows["beta"]
    for sign, column in ((1, terms.column[term]), *((-1, less) for less in terms.less[term].T)):
        has = column >= 0
        design[cell[has], slot[has], (ending * pooled + column)[has]] += sign

    covariance[cell, slot, slot] = rows["se"] ** 2
    if of_model:
        main = ending % len(model.traits) * size + rank
        with_main = np.where(main == slot, rows["se"] ** 2, rows["cov_main"])
        covariance[cell, slot, main] = covariance[cell, main, slot] = with_main
        if model.is_one_factor and width == endings:
            _share_reference_level(covariance)
    place = np.full((len(flat), width), -1)
    place[cell, slot] = rows["place"]
    offsets = np.where(flat >= 0, fits.offsets[flat, of_model], -1)
    if len(given := np.flatnonzero(offsets >= 0)):
        own = np.maximum(place[given], 0)
        row, column = np.maximum(own[:, :, None], own[:, None]), np.minimum(own[:, :, None], own[:, None])
        covariance[given] = fits.triangles[offsets[given, None, None] + row * (row + 1) // 2 + column]
    covariance = np.where((place[:, :, None] >= 0) & (place[:, None] >= 0), covariance, 0)
    covariance[~np.isfinite(covariance).all(axis=(1, 2))] = 0
    if (is_scored := (flat >= 0) & fits.units["is_scored"].to_numpy()[flat]).any():
        summed = design[is_scored].mT
        found = from_scores(np.matvec(summed, beta[is_scored]), summed @ covariance[is_scored] @ summed.mT)
        beta[is_scored] = covariance[is_scored] = design[is_scored] = 0
        cells, slots = np.flatnonzero(is_scored), np.flatnonzero(np.arange(width) % size < pooled)
        beta[np.ix_(cells, slots)], design[np.ix_(cells, slots)] = found.beta, found.design
        covariance[np.ix_(cells, slots, slots)] = found.covariance
    return Estimates(*(own.reshape(*members.shape, *own.shape[1:]) for own in (beta, covariance, design)))


def _share_reference_level(covariance: Floats) -> None:
    """Fill in a SNP's covariances between the levels of one factor, which `effects.tsv.gz` does not have.

    Each level's interaction is its own effect less the reference level's. So any two share the variance of
    that effect, which is minus their covariance with the main term.
    """
    shared = -(covariance[:, 1:, :1] + covariance[:, :1, 1:]) / 2
    covariance[:, 1:, 1:] += shared * (1 - np.eye(shared.shape[1]))
