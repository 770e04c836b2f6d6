"""Who is a case, a parent or a control in a study of triads."""

import numpy as np

from hapscan.base.arrays import FEMALE, MALE, Bools
from hapscan.base.wording import listed
from hapscan.config.analysis import Analysis
from hapscan.study.account import Tally
from hapscan.study.estimable import Unfittable
from hapscan.study.measurements import Measurements
from hapscan.study.relatives import dependent_controls, parents_of
from hapscan.study.roster import Roster
from hapscan.study.subjects import Subjects


def keep_to_cases_and_unrelated(roster: Roster, found: Measurements, tally: Tally) -> Bools:
    """Returns the cases that remain."""
    cases, controls = (roster.marked(found.samples[found.outcome == status]) for status in (1, 0))
    fathers, mothers, families = roster.fathers, roster.mothers, roster.families
    tally.drop("parent of a case (used as a parent only)", parents_of(cases, fathers, mothers))
    tally.drop("unaffected relative of a case", controls & np.isin(families, families[cases]))
    dependent = dependent_controls(roster.samples, controls & tally.remaining, fathers, mothers)
    tally.drop("child or sibling of another control", dependent)
    return cases & tally.remaining


def family_counts(
    roster: Roster, subjects: Subjects, analysis: Analysis, warnings: list[str]
) -> dict[str, int]:
    cases = subjects.outcome == 1
    parents = np.stack([subjects.fathers, subjects.mothers])[:, cases]
    singletons, dyads, triads = np.bincount((parents >= 0).sum(axis=0), minlength=3).tolist()
    if not triads + dyads and analysis.chosen_methods != ("unrelated",):
        raise Unfittable(
            "no case has a genotyped parent. Name the parents in the .fam file, or set `pedigree`."
        )
    named = (roster.samples[["father", "mother"]] != "").to_numpy()[subjects.samples[cases]].T
    if absent := np.count_nonzero(named & (parents < 0)):
        warnings.append(f"{absent:,} parents of cases are named but are not genotyped, or are excluded.")
    swapped = parents[(parents >= 0) & (roster.sex[parents] != np.array([[MALE], [FEMALE]]))]
    if len(swapped):
        names = listed(roster.labels[row] for row in swapped)
        warnings.append(f"The sex of {names} does not fit their role as a parent. The role is used.")
    return {"triads": triads, "dyads": dyads, "singletons": singletons}
