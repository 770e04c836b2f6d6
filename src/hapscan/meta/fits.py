"""The studies' rows as arrays: each fit of a unit in a study, with its tests, terms and coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.config.units import Windows
from hapscan.meta.stream import WINDOWS, Stretch
from hapscan.meta.studies import Study
from hapscan.report.measures import ASSOCIATION_TESTS

RECESSIVE = "(rec)"
_UNIT = ["study", "start", "end", "scan"]


@dataclass(frozen=True)
class Model:
    """What the analyses of all studies share."""

    mode: str
    traits: tuple[str, ...]  # As they end a term: `@hdl`, or nothing for a single outcome.
    exposures: tuple[str, ...]  # Their columns.
    is_one_factor: bool  # Whether those are the levels of one categorical exposure.
    haplotypes: int  # How many were chosen, if any.
    windows: Windows  # The first study's.
    all_have_covariances: bool

    @classmethod
    def of(cls, studies: Sequence[Study]) -> "Model":
        first = studies[0]
        analysis = first.analysis
        return cls(
            analysis.mode,
            first.trait_endings,
            tuple(column for columns in first.exposure_columns.values() for column in columns),
            len(analysis.interactions) == 1 and first.levels(analysis.interactions[0]) is not None,
            len(analysis.haplotypes),
            first.config.windows,
            all(study.has_covariances for study in studies),
        )

    @cached_property
    def endings(self) -> tuple[str, ...]:
        """What may follow an allele or haplotype in a term. Those of the main model come first."""
        modifiers = ("", *(f":{column}" for column in self.exposures))
        return tuple(modifier + trait for modifier in modifiers for trait in self.traits)

    def split(self, term: str) -> tuple[str, int]:
        """The allele or haplotype, and the place of the ending. Names may hold colons."""
        ending = max((ending for ending in self.endings if term.endswith(ending)), key=len, default="")
        return term.removesuffix(ending), self.endings.index(ending) if ending in self.endings else -1

    @property
    def has_one_snp_column(self) -> bool:
        return self.mode != "codominant" and len(self.traits) == 1

    @property
    def reads_snp_covariances(self) -> bool:
        return self.all_have_covariances and not (self.has_one_snp_column and len(self.exposures) < 2)

    def can_test_snps(self, test: str) -> bool:
        """Whether the covariances that a SNP's test needs are known."""
        is_simple = test == "main" or len(self.exposures) < 2 or self.is_one_factor
        return self.all_have_covariances or (self.has_one_snp_column and is_simple)


class OwnTests(NamedTuple):
    """[fit, test]: what the studies reported."""

    value: Floats  # The χ² of the p-value, or NaN without a result.
    df: Floats
    correction: Floats
    notes: Ints


class Fits(NamedTuple):
    """Of one method, for SNPs or for windows."""

    # A row for each fit: study start end scan unit baseline n n_cases carriers r2 fit snps is_scored
    units: pd.DataFrame
    tests: OwnTests
    terms: pd.DataFrame  # fit rank name frequency carriers case_carriers control_carriers
    # The finite ones: fit model place term rank ending beta se cov_main. `term` is a row of `terms`.
    coefficients: dict[str, np.ndarray]
    triangles: Floats  # Covariances by rows, each from its offset.
    offsets: Ints  # [fit, model], or -1 without one.
    without_result: pd.DataFrame  # study start end scan unit
    scored: pd.DataFrame  # The rows of the covariances that have haplotypes' scores, by `fit` and `model`.
    endings: dict[str, Ints]  # fit model ending: those of each model, in the study's order.


def starts_of_runs(*columns: np.ndarray) -> Bools:
    is_first = np.arange(len(columns[0])) == 0
    for values in columns:
        is_first[1:] |= values[1:] != values[:-1]
    return is_first


def places_in_runs(is_first: Bools) -> Ints:
    rows = np.arange(len(is_first))
    return rows - np.maximum.accumulate(rows * is_first)


def gather(stretch: Stretch, method: int, windows: bool, model: Model) -> Fits:
    tests, effects, covariances = (
        rows[(rows["method"] == method) & ((rows["scan"] == WINDOWS) == windows)] for rows in stretch[1:]
    )
    codes, spelled = pd.factorize(effects["term"], use_na_sentinel=False)
    parts = [model.split(str(term)) for term in spelled]
    name_codes, names = pd.factorize(np.array([name for name, _ in parts], dtype=object))
    name, ending = name_codes[codes], np.array([ending for _, ending in parts], dtype=np.int64)[codes]

    keys = [effects[key].to_numpy() for key in (*_UNIT, "unit", "baseline")]
    if not windows:  # The alleles of one site may share an ID.
        alleles = np.array([text.removesuffix(RECESSIVE) for text in names], dtype=object)
        keys += [pd.factorize(alleles)[0][name], effects["frequency"].fillna(0).to_numpy()]
    is_first = starts_of_runs(*keys)
    fit, of_model = np.cumsum(is_first) - 1, effects["model"].to_numpy()
    _, firsts, term = np.unique(fit * len(names) + name, return_index=True, return_inverse=True)
    terms = effects.iloc[firsts][["frequency", "carriers", "case_carriers", "control_carriers"]].assign(
        fit=fit[firsts], rank=places_in_runs(starts_of_runs(fit[firsts])), name=names[name[firsts]]
    )
    coefficients = {key: effects[key].to_numpy() for key in ("model", "beta", "se", "cov_main")}
    coefficients |= {"fit": fit, "term": term, "rank": terms["rank"].to_numpy()[term], "ending": ending}
    coefficients["place"] = places_in_runs(starts_of_runs(fit, of_model))
    endings = {key: coefficients[key][coefficients["rank"] == 0] for key in ("fit", "model", "ending")}
    is_finite = np.isfinite(coefficients["beta"] + coefficients["se"]) & (coefficients["se"] > 0)
    coefficients = {key: values[is_finite & (ending >= 0)] for key, values in coefficients.items()}
    units = effects.loc[is_first, [*_UNIT, "unit", "baseline", "frequency"]].reset_index(drop=True)
    units, own, without_result = _with_tests(units, tests[tests["test"] >= 0], windows)
    if not (windows or model.reads_snp_covariances):
        covariances = covariances[:0]
    sizes = np.bincount(2 * fit + of_model, minlength=2 * len(units)).reshape(-1, 2)
    snps, triangles, offsets, scored = _covariances(units, sizes, covariances)
    units = units.assign(snps=snps, is_scored=False)
    return Fits(units, own, terms, coefficients, triangles, offsets, without_result, scored, endings)


def _matches(rows: pd.DataFrame, others: pd.DataFrame, keys: list[str]) -> Ints:
    """For each row the place of its like among the `others`, or -1. Rows that are alike pair up in order."""
    group = pd.concat([rows[keys], others[keys]]).groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
    own, other = (
        part * len(group) + pd.Series(part).groupby(part).cumcount().to_numpy()
        for part in np.split(group, [len(rows)])
    )
    return pd.Index(other).get_indexer(pd.Index(own))


def _with_tests(
    units: pd.DataFrame, tests: pd.DataFrame, windows: bool
) -> tuple[pd.DataFrame, OwnTests, pd.DataFrame]:
    """Also the units that have no estimates."""
    is_main = (tests["test"] == 0).to_numpy()  # A unit's first row.
    mains = tests[is_main].reset_index(drop=True)
    place = _matches(units, mains, _UNIT if windows else [*_UNIT, "frequency"])

    def by_test(values: pd.Series, absent: float) -> np.ndarray:
        table = np.full((len(mains) + 1, len(ASSOCIATION_TESTS)), absent)  # The last row serves for -1.
        table[np.cumsum(is_main) - 1, tests["test"].to_numpy()] = values
        return table[place]

    correction = tests["correction"].fillna(1)
    value = (tests["statistic"] / correction).where(tests["status"] == 1)
    values, df, factor = (by_test(column, np.nan) for column in (value, tests["df"], correction))
    own = OwnTests(values, df, factor, by_test(tests["note"], 0))
    described = mains[["n", "n_cases", "carriers", "r2", "fit"]].reindex(place).reset_index(drop=True)
    without_result = mains.drop(place[place >= 0])[[*_UNIT, "unit"]]
    return pd.concat([units, described], axis=1), own, without_result


def _covariances(
    units: pd.DataFrame, sizes: Ints, rows: pd.DataFrame
) -> tuple[np.ndarray, Floats, Ints, pd.DataFrame]:
    """The `snps`, `triangles`, `offsets` and `scored` of `Fits`. `sizes` [fit, model] count coefficients."""
    snps, offsets = np.full(len(units), "", dtype=object), np.full(sizes.shape, -1)
    if rows.empty:
        return snps, np.zeros(0), offsets, rows.assign(fit=0)
    triangles, counts = listed_numbers(rows["covariance"])
    fit, model = np.nonzero(sizes)
    place = _matches(units.iloc[fit].assign(model=model), rows, [*_UNIT, "model"])
    is_found = (place >= 0) & (counts[place] == sizes[fit, model] * (sizes[fit, model] + 1) // 2)
    offsets[fit, model] = np.where(is_found, (np.cumsum(counts) - counts)[place], -1)
    snps[fit[is_found]] = rows["snps"].to_numpy(dtype=object)[place[is_found]]
    snps[fit[~is_found]] = ""
    scored = rows.iloc[place].assign(fit=fit)[snps[fit] != ""].dropna(subset="haplotypes")
    return snps, triangles, offsets, scored


def listed_numbers(cells: pd.Series) -> tuple[Floats, Ints]:
    """Those of all cells, and how many each has."""
    texts = cells.fillna("NA").tolist()
    counts = np.array([text.count(",") + 1 for text in texts])
    return np.fromstring(",".join(texts).replace("NA", "nan"), sep=","), counts
