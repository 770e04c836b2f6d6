"""Is a locus more than one SNP? Does its best window add to its best SNP, and does a second signal remain?

What is tested was chosen as the best of many, so each p-value is multiplied by the number it was chosen from.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
import pandas as pd
from scipy.special import chdtri

from hapscan.config.analysis import Analysis
from hapscan.engine.analysis.conditional import Added, Conditioned, squared_correlation
from hapscan.engine.genetics.kinship import RelatedPairs
from hapscan.engine.genetics.unit import Unit
from hapscan.engine.numerics.tails import chi_squared_tail
from hapscan.pipeline.chunks import ChunkReader
from hapscan.pipeline.locus_units import Rebuilt, rebuild
from hapscan.report.closeups import Closeup
from hapscan.report.findings import SECOND_SIGNAL, SIGNAL_COLUMNS, WINDOW
from hapscan.report.measures import ASSOCIATION_TESTS, p_text
from hapscan.report.tables import P_DIGITS, Row
from hapscan.report.thresholds import ALPHA
from hapscan.scan.setup import design_of
from hapscan.study.subjects import Subjects

MOST_PARTNERS = 10
MOST_TESTED = {"typed": 200, "windows": 50}  # For a second signal: those with the smallest p-values.
SAME_SIGNAL = 0.5  # A window that explains less of a SNP's variance is of another signal.
LINKED = 0.1  # With a larger r², a second unit may tag the same unseen variant as the lead.

Find = Callable[[pd.DataFrame], Iterator[Rebuilt]]


def signal_rows(closeup: Closeup, reader: ChunkReader, subjects: Subjects) -> list[Row]:
    analysis = reader.analysis
    if analysis.design == "triads":
        if closeup.locus.lead["method"] == "transmission" or subjects.outcome.all():
            return [
                _row(closeup, question, reason="The lead's test has no controls.")
                for question in (WINDOW, SECOND_SIGNAL)
            ]
        analysis, subjects = analysis.model_copy(update={"design": "case-control"}), _as_unrelated(subjects)
    return judge(closeup, analysis, partial(rebuild, reader=reader, subjects=subjects, analysis=analysis))


def judge(closeup: Closeup, analysis: Analysis, find: Find) -> list[Row]:
    """A row for each question. `find` gives the units of some rows of the results."""
    questions = _Questions(closeup, analysis, find)
    first, given = questions.on_window()
    return [first, questions.on_second_signal(given)]


class _Questions:
    """Those on one locus, by the lead's method."""

    def __init__(self, closeup: Closeup, analysis: Analysis, find: Find) -> None:
        self.closeup, self.analysis, self._find, locus = closeup, analysis, find, closeup.locus
        (self.lead,) = find(locus.hits.head(1))
        self.tests, rows = [name for name in ASSOCIATION_TESTS if name in locus.tests], closeup.rows
        rows = rows[(rows["method"] == locus.lead["method"]) & rows["test"].isin(self.tests)]
        self.rows = rows.sort_values("neglog10p", ascending=False, kind="stable")

    def _units(self, rows: pd.DataFrame) -> Iterator[Rebuilt]:
        """Not those across the border of a pseudo-autosomal region, where the subjects differ."""
        return (one for one in self._find(rows) if one.sample is self.lead.sample)

    def _conditioned(self, given: Sequence[Rebuilt]) -> Conditioned:
        units, design = [one.unit for one in given], design_of(self.analysis)
        return Conditioned(
            self.lead.sample, design, units, self.analysis.min_carriers, self.tests != ["main"]
        )

    def _partner(self, others: pd.DataFrame) -> Rebuilt | None:
        """The best of `others` that is of the lead's own signal. One that overlaps it is the last resort."""
        lead = self.closeup.locus.lead
        overlapping = others[(others["end"] >= lead["start"]) & (others["start"] <= lead["end"])]
        tried = pd.concat([others.head(MOST_PARTNERS), overlapping.head(1)])
        units = chain.from_iterable(self._units(tried.iloc[[k]]) for k in range(len(tried)))
        return next(
            (one for one in units if squared_correlation(one.unit, [self.lead.unit]) > SAME_SIGNAL), None
        )

    def _best(self, adjusted: Conditioned, scan: str, tests: Sequence[str]) -> tuple[Rebuilt, Added] | None:
        """The unit of a scan that adds most. Units are long, so none is kept while the others are tested."""
        chosen = (
            self.rows[self.rows["scan"] == scan].drop_duplicates(["start", "unit"]).head(MOST_TESTED[scan])
        )
        names = []

        def units() -> Iterator[Unit]:
            for one in self._units(chosen):
                names.append(one.name)
                yield one.unit

        if not (sound := [added for added in adjusted.test(units(), tests) if added.neglog10p > 0]):
            return None
        best = max(sound, key=lambda added: added.neglog10p)
        return next(self._units(chosen[chosen["unit"] == names[best.unit]])), best

    def on_window(self) -> tuple[Row, list[Rebuilt]]:
        """The answer, and the units that stand for the lead's signal."""
        locus, lead, rows = self.closeup.locus, self.lead, self.rows
        test, is_window = locus.lead["test"], lead.scan == "windows"
        rows = rows[(rows["test"] == test) & (rows["end"] >= locus.start) & (rows["start"] <= locus.end)]
        if (partner := self._partner(rows[(rows["scan"] == "windows") != is_window])) is None:
            reason = f"The scan has no result for a {'SNP' if is_window else 'window'} in LD with the lead."
            return _row(self.closeup, WINDOW, reason=reason), [lead]
        window, snp = (lead, partner) if is_window else (partner, lead)
        given_snp = self._conditioned([snp])
        (added,) = given_snp.test([window.unit], [test])
        was_needed = (locus.hits["scan"] == "windows").all()
        head_start = _to_be_found(added, locus.lead, self.closeup.hit_level) if was_needed else 0.0
        row = self._answer(WINDOW, window, [snp], added, int((rows["scan"] == "windows").sum()), head_start)
        if row["answer"] == "yes" and (best := self._best(given_snp, "typed", [test])):
            (left,) = self._conditioned([snp, best[0]]).test([window.unit], [test])
            row["explained_by"] = best[0].name if left.neglog10p < -math.log10(ALPHA) else ""
        # What the lead misses of its own signal is no second one.
        return row, [lead, partner] if is_window or row["answer"] == "yes" else [lead]

    def on_second_signal(self, given: Sequence[Rebuilt]) -> Row:
        rows = self.rows[~self.rows["unit"].isin([one.name for one in given])]
        if (rows := rows[rows["scan"].isin(list(MOST_TESTED))]).empty:
            return _row(
                self.closeup, SECOND_SIGNAL, reason="No other typed SNP or window there has a result."
            )
        adjusted, answers = self._conditioned(given), []
        for scan in MOST_TESTED:
            if best := self._best(adjusted, scan, self.tests):
                answers.append(self._answer(SECOND_SIGNAL, best[0], given, best[1], len(rows)))
                if answers[-1]["answer"] != "no":  # A SNP that will do is a simpler account than a window.
                    return answers[-1]
        failed = _row(
            self.closeup,
            SECOND_SIGNAL,
            reason="The others all but repeat the lead, or have too few carriers.",
        )
        return max(answers, key=lambda row: row["neglog10p"], default=failed)

    def _answer(
        self,
        question: str,
        tested: Rebuilt,
        given: Sequence[Rebuilt],
        added: Added,
        chosen_from: int,
        head_start: float = 0.0,
    ) -> Row:
        if math.isnan(added.neglog10p):
            return _row(self.closeup, question, reason="The test failed, or rests on too few carriers.")
        r2 = squared_correlation(tested.unit, [one.unit for one in given])
        adjusted = max(added.neglog10p - head_start - math.log10(chosen_from), 0.0)
        answer = "yes" if adjusted > -math.log10(ALPHA) else "no"
        return _row(
            self.closeup,
            question,
            answer="linked" if answer == "yes" and question == SECOND_SIGNAL and r2 > LINKED else answer,
            unit=tested.name,
            scan=tested.scan,
            given=",".join(one.name for one in given),
            **{key: getattr(added, key) for key in ("test", "statistic", "df", "neglog10p")},
            p=p_text(added.neglog10p, P_DIGITS),
            chosen_from=chosen_from,
            p_adjusted=p_text(adjusted, P_DIGITS),
            r2=round(r2, 3),
        )


def _to_be_found(added: Added, window: pd.Series, hit_level: float) -> float:
    """-log10 of the chance that a window with nothing of its own adds enough to the SNP to be a hit.

    Where no SNP is a hit, the locus is known only because the window added that much. Its p-value is then
    taken among such cases, or every chance finding of the genome would seem to be a haplotype.
    """
    margin = window["statistic"] / window.get("correction", 1.0) - chdtri(window["df"], 10**-hit_level)
    needed = np.array([max(added.statistic - margin, 0.0)])
    return float(chi_squared_tail(needed, np.array([added.df or 1.0]))[1][0])


def _row(closeup: Closeup, question: str, **found: object) -> Row:
    known = {"locus": closeup.locus.number, "lead": closeup.locus.lead["unit"], "question": question}
    return dict.fromkeys(SIGNAL_COLUMNS, "") | known | found


def _as_unrelated(subjects: Subjects) -> Subjects:
    """A triad study's cases and controls, with those of one family taken for siblings."""
    order = np.argsort(subjects.families, kind="stable")
    family = subjects.families[order]
    pairs = [
        (order[:-lag][is_pair], order[lag:][is_pair])
        for lag in range(1, np.bincount(family).max())
        for is_pair in [family[:-lag] == family[lag:]]
    ]
    if not pairs:
        return subjects
    first, second = np.concatenate(pairs, axis=1)
    return replace(subjects, related=RelatedPairs(first, second, np.full(len(first), 0.25)))
