"""A block's pooled tests and effects, as the columns of the tables."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.base.statuses import OK
from hapscan.engine.numerics.tails import chi_squared_tail, normal_tails
from hapscan.formats.results import TEXT_COLUMNS, Column, format_columns
from hapscan.formats.spelling import Repeated
from hapscan.meta.columns import HETEROGENEOUS, NEEDS_COVARIANCES, TOO_FEW_STUDIES
from hapscan.meta.pooling import Estimates, Pooled, given_shared_mains, pool
from hapscan.meta.stream import MODELS, NOTES, SCANS
from hapscan.meta.tails import FAR_TAIL, correction, score_skewness
from hapscan.meta.terms import Block
from hapscan.meta.units import Matcher, Units
from hapscan.report.measures import ASSOCIATION_TESTS

Rows = dict[str, Any]  # Arrays that broadcast to [unit, row of that unit].
MAIN, INTERACTION, JOINT = range(3)
_NOTED_SHARE = 0.25  # A note is kept if the studies that have it give more than this share of a result.


class PooledBlock:
    def __init__(self, matcher: Matcher, units: Units, block: Block) -> None:
        self._matcher, self._units, self._block, self._model = matcher, units, block, matcher.model
        self._is_member = block.fits >= 0
        self._own_mains, self._mains = block.estimates[0].design.shape[2:]
        self.tests = [MAIN, INTERACTION, JOINT] if self._model.exposures else [MAIN]

    def _of_fits(self, values: Any, absent: float = 0) -> np.ndarray:
        """[unit, study]."""
        return np.where(self._is_member, np.asarray(values)[self._block.fits], absent)

    def estimates(self, test: int) -> Estimates:
        """Those of the studies that have a result for the test."""
        return self._of_test(self._block.estimates, test)

    def _of_test(self, models: Sequence[Estimates], test: int) -> Estimates:
        own = models[min(test, 1)]
        if test == INTERACTION:
            own = own.part(slice(self._own_mains, None), slice(self._mains, None))
        return self._with_result(own, test)

    def _with_result(self, own: Estimates, test: int) -> Estimates:
        has_result = np.isfinite(self._of_fits(self._units.fits.tests.value[:, test], np.nan))
        return own._replace(covariance=own.covariance * has_result[:, :, None, None])

    @cached_property
    def pooled(self) -> list[Pooled]:
        """By test. Interactions are pooled by themselves, so that no difference between the studies' main
        effects can pass for one."""
        return [pool(self._of_test(self._block.tested, test)) for test in self.tests]

    def _estimated(self, test: int) -> Pooled:
        is_same = self._block.estimates is self._block.tested
        return self.pooled[test] if is_same else pool(self.estimates(test))

    def _sum(self, column: str, is_used: Bools) -> Floats:
        return np.where(is_used, self._of_fits(self._units.fits.units[column]), 0).sum(axis=1)

    @cached_property
    def _labels(self) -> Rows:
        fits, rows = self._units.fits.units, self._block.rows
        table, method = self._units.terms.table, list(self._matcher.methods)[self._units.method]
        anchor = table["anchor"].to_numpy()[rows[:, :1]]
        return {name: fits[name].to_numpy()[anchor] for name in ("start", "end", "unit")} | {
            "number": table["unit"].to_numpy()[rows[:, :1]],
            "scan": self._of_fits(fits["scan"]).max(axis=1, keepdims=True),
            "method": np.array(method, dtype=object),
            "fit": np.array(["score", "exact"], dtype=object)[
                (self._of_fits(fits["fit"], 1) == 1).all(axis=1, keepdims=True).astype(int)
            ],
        }

    def test_rows(self) -> Iterator[Rows]:
        for test, pooled in zip(self.tests, self.pooled, strict=True):
            is_used, name = pooled.study_df > 0, ASSOCIATION_TESTS[test]
            status = np.full(len(is_used), str(OK), dtype=object)
            status[is_used.sum(axis=1) < self._matcher.options.min_studies] = TOO_FEW_STUDIES
            if not (self._units.are_windows or self._model.can_test_snps(name)):
                status[:] = NEEDS_COVARIANCES
            blank, numbers = np.where(status == OK, 1, np.nan), self._test_numbers(test, pooled)
            if test == INTERACTION and self._units.are_windows:
                numbers = self._with_shared_mains(numbers)
            columns = {column: values * blank for column, values in numbers.items()} | self._described(
                is_used
            )
            columns |= {"status": status, "note": self._notes(test, pooled, numbers["p"] < FAR_TAIL)}
            rows = {column: values[:, None] for column, values in columns.items()}
            yield self._labels | rows | {"test": np.array(name, dtype=object), "order": np.array(test)}

    def _test_numbers(self, test: int, pooled: Pooled) -> Rows:
        own = self._units.fits.tests
        value, df, own_factor = (
            self._of_fits(values[:, test], np.nan) for values in (own.value, own.df, own.correction)
        )
        # Scores are summed into other terms than the study tested, so only its correction carries over.
        is_scored = self._of_fits(self._units.fits.units["is_scored"]) > 0
        value = np.where(is_scored, pooled.study_statistic / own_factor, value)
        df = np.where(is_scored, pooled.study_df, df)
        factor = correction(pooled, value, df, self._skewness() if test == MAIN else None)
        df, q_df = (np.where(count > 0, count, np.nan) for count in (pooled.df, pooled.q_df))
        columns = {"statistic": pooled.fixed.statistic, "df": df, "correction": factor, "q_df": q_df}
        columns["p"], columns["neglog10p"] = chi_squared_tail(pooled.fixed.statistic / factor, df)
        columns["p_random"], columns["neglog10p_random"] = chi_squared_tail(
            pooled.random.statistic / factor, df
        )
        return columns | {
            "q": np.where(q_df > 0, pooled.q, np.nan),
            "p_heterogeneity": chi_squared_tail(pooled.q, q_df)[0],
            "i2": 1 - q_df / np.maximum(pooled.q, q_df),
        }

    def _with_shared_mains(self, numbers: Rows) -> Rows:
        """A window's test of interactions gains by that, unless the studies' main effects differ."""
        main, alone, _ = self.pooled
        both = self._with_result(self._block.tested[1], INTERACTION)
        shared = pool(given_shared_mains(both, self._mains))
        tested = alone._replace(fixed=shared.fixed, random=shared.random, scores=shared.scores)
        agree = (chdtrc(main.q_df, main.q) >= HETEROGENEOUS) & (shared.df == alone.df)
        found = self._test_numbers(INTERACTION, tested)
        return {name: np.where(agree, values, numbers[name]) for name, values in found.items()}

    def _skewness(self) -> Floats | None:
        if self._units.are_windows or self._mains > 1:
            return None
        fits, is_swapped = self._units.fits.units, self._units.alignment.swapped > 0
        frequency = np.where(is_swapped, 1 - fits["frequency"], fits["frequency"])
        subjects, cases = (fits[name].to_numpy() for name in ("n", "n_cases"))
        # Transmissions are as likely as not, whatever the number of cases.
        is_triads = np.array([study.analysis.design == "triads" for study in self._matcher.studies])
        return self._of_fits(score_skewness(frequency, subjects, cases, self._model.mode)) * ~is_triads

    def _described(self, is_used: Bools) -> Rows:
        table, fits, rows = self._units.terms.table, self._units.fits.units, self._block.rows
        subjects, cases, r2 = (
            self._sum("n", is_used),
            self._sum("n_cases", is_used),
            self._of_fits(fits["r2"]),
        )
        # A study that has the SNP itself has an R² of 1.
        informative = (np.nan_to_num(r2, nan=1) * self._of_fits(fits["n"]) * is_used).sum(axis=1)
        has_r2 = (is_used & np.isfinite(r2)).any(axis=1)
        return {
            "studies": is_used.sum(axis=1).astype(float),
            "n": subjects,
            "n_cases": cases,
            "n_controls": subjects - cases,
            "r2": np.where(has_r2, informative / np.maximum(subjects, 1), np.nan),
            "frequency": table["frequency"].to_numpy()[rows].min(axis=1),
            "carriers": table["carriers"].to_numpy()[rows].min(axis=1)
            if self._units.are_windows
            else self._sum("carriers", is_used),
        }

    def _notes(self, test: int, pooled: Pooled, is_small: Bools) -> np.ndarray:
        """Those of studies that give much of the information, or much of a small p-value."""
        bits = self._of_fits(self._units.fits.tests.notes[:, test])
        signal = pooled.study_statistic / np.maximum(
            pooled.study_statistic.sum(axis=1, keepdims=True), 1e-300
        )
        kept, present = np.zeros(len(bits), dtype=np.int64), int(np.bitwise_or.reduce(bits, axis=None))
        for bit in (1 << place for place in range(len(NOTES)) if present >> place & 1):
            weight, part = (((bits & bit > 0) * shares).sum(axis=1) for shares in (pooled.weight, signal))
            kept += bit * (np.maximum(weight, part * is_small) > _NOTED_SHARE)
        sets, own = np.unique(kept, return_inverse=True)
        texts = [";".join(note for k, note in enumerate(NOTES) if bits >> k & 1) for bits in sets.tolist()]
        return np.array(texts, dtype=object)[own]

    def effect_rows(self) -> Iterator[Rows]:
        yield self._effects(0, 0, self._estimated(MAIN))
        if self._model.exposures:
            whole, mains = self._block.estimates[1], slice(self._own_mains)
            at_zero, slopes = pool(whole.part(mains, slice(self._mains))), self._estimated(INTERACTION)
            yield self._effects(1, 0, at_zero)
            between = (slopes.gain @ whole.covariance[..., self._own_mains :, mains] @ at_zero.gain.mT).sum(
                axis=1
            )
            own = np.arange(between.shape[1])
            with_main = between[:, own, own % self._mains] + 0 * slopes.fixed.beta
            yield self._effects(1, self._mains, slopes) | {"cov_main": with_main}

    def _effects(self, model: int, first: int, pooled: Pooled) -> Rows:
        table, order = self._units.terms.table, first + np.arange(pooled.tau2.shape[1])
        ending, term = np.divmod(order, self._block.rows.shape[1])
        rows, (codes, names) = self._block.rows[:, term], pd.factorize(table["name"].to_numpy(dtype=object))
        spelled = np.add.outer(names, np.array(self._model.endings, dtype=object))
        columns = {
            name: table[name].to_numpy()[rows]
            for name in ("frequency", "carriers", "case_carriers", "control_carriers")
        }
        for suffix, mean in (("", pooled.fixed), ("_random", pooled.random)):
            se = np.sqrt(mean.variance)
            columns |= {
                f"beta{suffix}": mean.beta,
                f"se{suffix}": se,
                f"p{suffix}": normal_tails(mean.beta / se),
            }
        design = self._block.estimates[model].design[..., order] != 0
        has_term = design.any(axis=2) & (pooled.study_df > 0)[..., None]
        return (
            self._labels
            | columns
            | {
                "order": model * len(self._model.endings) * self._block.rows.shape[1] + order,
                "model": np.array(MODELS[model], dtype=object),
                "term": spelled[codes[rows], ending],
                "baseline": names[codes[self._block.rows[:, :1] - 1]],
                "tau2": pooled.tau2,
                "studies": has_term.sum(axis=1).astype(float),
            }
        )


def stacked(parts: Sequence[Rows]) -> dict[str, np.ndarray]:
    """In the order of the tables. A column that a part lacks is missing there."""
    shapes = [np.broadcast_shapes(*(np.shape(values) for values in part.values())) for part in parts]
    names = dict.fromkeys(name for part in parts for name in part)
    rows = {
        name: np.concatenate(
            [
                np.broadcast_to(own.get(name, np.nan), shape).ravel()
                for own, shape in zip(parts, shapes, strict=True)
            ]
        )
        for name in names
    }
    method: Ints = pd.factorize(rows["method"], sort=True)[0]
    order = np.lexsort((rows["order"], rows["number"], rows["end"], method, rows["scan"], rows["start"]))
    return {name: values[order] for name, values in rows.items()}


def lines(chrom: str, rows: dict[str, np.ndarray], names: Sequence[str]) -> bytes:
    """A column that `rows` lack is missing."""
    everywhere = np.zeros(len(rows["start"]), dtype=np.int64)
    columns: dict[str, Column] = {}
    for name in names:
        if name == "chrom":
            columns[name] = Repeated([chrom], everywhere)
        elif name == "scan":
            columns[name] = Repeated(SCANS, rows[name])
        elif name not in rows:
            columns[name] = Repeated([None] if name in TEXT_COLUMNS else np.array([np.nan]), everywhere)
        elif name in TEXT_COLUMNS:
            codes, values = pd.factorize(rows[name])
            columns[name] = Repeated([*values, None], codes % (len(values) + 1))
        else:
            columns[name] = rows[name]
    return format_columns(columns)
