"""The disagreements with Hsu's tables."""

from functools import cache, partial
from itertools import product
from unittest.mock import patch

import numpy as np
from scipy.special import expit, ndtr

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.engine.genetics.transmissions import Imputation, Trios, impute_parents
from hapscan.engine.inference.triads import markers
from papers import hsu
from papers.causes import Cause, Evidence, Prediction, from_printed, from_reference, markdown_table
from papers.experiment import Experiment
from papers.figures import LIMIT, Cell, printed_value

_STUDIES = 200_000


def _rerun(evidence: Evidence, pattern: str, change: str, simulate: partial) -> list[tuple[Cell, Cell]]:
    """Each matching cell, and the same printed figure against a changed method."""
    pairs = []
    for model in hsu.PARTNER:
        cells = [cell for cell in evidence.select(pattern) if cell.printed.setting == model]
        setting = f"{model} {change}"
        own = Experiment(cells[0].printed.table, setting, partial(simulate, model=model), hsu.terms(model))
        pairs += zip(
            cells, evidence.measure(own, [c.printed._replace(setting=setting) for c in cells]), strict=True
        )
    return pairs


def _outliers(evidence: Evidence) -> str:
    rows = []
    for table in ("Table 3", "Table 4"):
        sd, se, larger = (
            evidence.one(f"{table}/n={n}/unrelated/b5/{statistic}")
            for n, statistic in ((250, "sd"), (250, "mean se"), (500, "sd"))
        )
        scaled = f"{float(larger.printed.text) * np.sqrt(2):.2f}"
        rows.append([table, sd.printed.text, se.printed.text, scaled, f"{sd.value:.2f}"])
    return (
        "This is plain logistic regression. The printed SD is nearly twice the standard error beside it, "
        "and twice what the row for n = 500 implies. One estimate near 28 among the 1,000 would do that. "
        "Now and then no control has both risk factors, and the estimate is infinite: hapscan reports "
        "`separated`.\n\n"
    ) + markdown_table(["", "Printed SD", "Printed mean SE", "Printed SD at n = 500, × √2", "Our SD"], rows)


def _printed_beside(cell: Cell, **changes: str) -> float:
    """The printed figure whose label is the cell's but for `changes`."""
    return printed_value(hsu.PRINTED, cell.printed._replace(**changes).label)


def _without_outlier(cell: Cell, evidence: Evidence) -> Prediction:
    return from_printed(cell, _printed_beside(cell, setting="n=500") * np.sqrt(2))


def _implied_coverage(cell: Cell, evidence: Evidence) -> Prediction:
    mean, sd, se = (_printed_beside(cell, statistic=own) for own in ("mean", "sd", "mean se"))
    bias = mean - hsu.INTERACTION
    return from_printed(cell, ndtr((1.96 * se - bias) / sd) - ndtr((-1.96 * se - bias) / sd))


def _coverage(evidence: Evidence) -> str:
    cell = evidence.one("Table 4/n=250/combined/b5/coverage")
    return (
        "The mean, SD and standard error printed in the same entry imply a coverage of "
        f"{_implied_coverage(cell, evidence).low:.3f}, not {cell.printed.text}."
    )


def _copied(evidence: Evidence) -> str:
    full, complete = (
        ", ".join(cell.printed.text for cell in evidence.select(f"Table 5/GxG/{method}/b5/.*"))
        for method in ("full", "complete")
    )
    return f"The entry for 100 triads ({complete}) repeats that for 250 triads in the line above ({full})."


def _scaled_to_hundred(cell: Cell, evidence: Evidence) -> Prediction:
    ratios = [
        _printed_beside(cell, setting=model, term=term, statistic="mean se")
        / _printed_beside(cell, setting=model, term=term, statistic="mean se", method="full")
        for model, term in product(hsu.PARTNER, ("b1", "b2", "b3", "b5"))
        if (model, term) != (cell.printed.setting, cell.printed.term)
    ]
    return from_printed(cell, *(_printed_beside(cell, method="full") * ratio for ratio in ratios))


@cache
def closed_form_estimates(triads: int, studies: int) -> Floats:
    """b1 and b5 of the GxE model, without hapscan, in the studies where both are finite.

    The likelihood factors by locus and exposure. With one heterozygous parent a child carries the allele at
    odds R, and with two at 3R, so the score equation is a quadratic in R.
    """
    others, their_shares = hsu.MAIN * np.arange(3), np.array([0.81**2, 2 * 0.81 * 0.19, 0.19**2])
    # Families: one heterozygous parent and no other copy, two heterozygous parents, and the rest.
    informative = np.outer([2 * 0.18 * 0.81, 0.18**2], [1, 1]) * [[1 / 2, 1 / 2], [1 / 4, 3 / 4]]
    families = np.vstack([informative, [0.81, 0.19] - informative.sum(axis=0)])
    risk = np.zeros((2, 1, 2))
    for x, carries in product((0, 1), repeat=2):
        logit = -3 + hsu.EXPOSURE * x + (hsu.MAIN + hsu.INTERACTION * x) * carries + others
        risk[x, 0, carries] = (0.8, 0.2)[x] * their_shares @ expit(logit)
    shares = (risk * families).ravel()
    counts = np.random.default_rng(1).multinomial(triads, shares / shares.sum(), studies)
    counts = counts.reshape(-1, 2, 3, 2)[:, :, :2]
    counts = counts[(counts.sum(axis=2) > 0).all(axis=(1, 2))]
    (one, two), (without, carriers) = (np.moveaxis(counts.sum(axis=k), 2, 0) for k in (3, 2))
    middle = one + 3 * two - 4 * carriers
    log_ratio = np.log((np.sqrt(middle**2 + 12 * without * carriers) - middle) / (6 * without))
    return np.array([log_ratio[:, 0], log_ratio[:, 1] - log_ratio[:, 0]])


def _hundred_triads(evidence: Evidence) -> str:
    main, interaction = closed_form_estimates(100, _STUDIES)
    rows = [
        [name, cell.printed.text, f"{cell.value:.3f} ± {cell.error:.3f}", f"{exact:.3f}"]
        for name, label, exact in (
            ("SD of b1", "b1/sd", main.std()),
            ("Mean of b5", "b5/mean", interaction.mean()),
        )
        for cell in [evidence.one(f"Table 5/GxE/complete/{label}")]
    ]
    return (
        f"These two estimates have a closed form, here taken over {_STUDIES:,} studies without hapscan. In "
        f"{1 - len(main) / _STUDIES:.1%} of them one is infinite, and those are left out. The paper does not "
        "say what it did with such studies; counting them at a large finite value would raise the mean.\n\n"
    ) + markdown_table(["", "Printed", "Ours", "Closed form"], rows)


def _without_infinite(cell: Cell, evidence: Evidence) -> Prediction:
    main, interaction = closed_form_estimates(100, _STUDIES)
    if cell.printed.statistic == "sd":
        return from_reference(main.std(), side=-1)
    printed, kept = float(cell.printed.text), len(main) / _STUDIES
    widest = _printed_beside(cell, statistic="sd") * (1 + LIMIT / np.sqrt(2 * cell.printed.replicates))
    # A share q of the studies that moves the mean by d adds d² (1 − q) / q to the variance.
    most = np.sqrt((widest**2 - kept * interaction.var()) * (1 - kept) / kept)
    return from_printed(cell, printed - most, printed)


class _Unweighted(np.random.Generator):
    def standard_gamma(self, counts: Ints, size: tuple[int, int]) -> Floats:
        return np.broadcast_to(counts, size).astype(float)


def _impute_as_printed(random: np.random.Generator, model: str) -> dict:
    def impute(
        trios: Trios, dyads: Bools, copies: int, random: np.random.Generator, family: Ints, families: int
    ) -> tuple[Ints, Imputation]:
        return impute_parents(trios, dyads, copies, _Unweighted(random.bit_generator), family, families)

    fit = hsu.three_loci(random, model, 250, 0)
    fit.keywords["fathers"][100:] = np.nan
    with patch.object(markers, "impute_parents", impute):
        return {"imputed": fit(imputations=5)}


def _imputation(evidence: Evidence) -> str:
    pairs = _rerun(evidence, "Table 5/.*/imputed/b[123]/mean se", "unweighted", partial(_impute_as_printed))
    rows = [
        [
            ours.printed.setting,
            ours.printed.term,
            ours.printed.text,
            f"{plain.value:.3f}",
            f"{ours.value:.3f}",
        ]
        + [f"{sd.value:.3f} ± {sd.error:.3f}"]
        for (ours, plain), sd in zip(pairs, evidence.select("Table 5/.*/imputed/b[123]/sd"), strict=True)
    ]
    return (
        "This difference is intended. As its Discussion says, the paper imputes as if the frequencies of "
        "the triads' configurations were known. hapscan [reweights the "
        "families](triads.md#incomplete-families) to allow for their error. With that switched off, "
        f"{sum(plain.agrees for _, plain in pairs)} of {len(pairs)} mean standard errors agree.\n\n"
    ) + markdown_table(["Model", "Term", "Printed", "Not reweighted", "Ours", "Our SD"], rows)


def _true_spread(cell: Cell, evidence: Evidence) -> Prediction:
    sd = evidence.one(cell.printed._replace(statistic="sd").label)
    # Allowing for an error cannot shrink a standard error, wherever chance has put the SD.
    return from_reference(sd.value, sd.error, side=1)


def _fewer_siblings(random: np.random.Generator, model: str) -> dict:
    fit = hsu.three_loci(random, model, 500, 0)
    return {"full": fit()} | {
        f"{printed} {kind}": fit(pseudo_siblings=kind, siblings=printed // 2 + 1)
        for printed, kind in ((5, "random"), (9, "random"), (5, "counter-matched"))
    }


def _subsets(evidence: Evidence) -> str:
    pattern = "Table 6/.*/(5 counter-matched|[59] random)/.*"
    pairs = _rerun(evidence, pattern, "fewer siblings", partial(_fewer_siblings))
    rows = []
    for count in (1, 5, 9):
        cells = evidence.select(f"Table 6/.*/{count} random/.*")
        printed, ours = np.mean([(float(cell.printed.text), cell.value) for cell in cells], axis=0)
        rows.append([count, *(f"{own:.2f}" for own in (printed, ours, count / (count + 1) * 64 / 63))])
    return (
        "For small effects, m random controls have m / (m + 1) of the information of infinitely many. Ours "
        "follow that rule. The printed rows for 5 and 9 are those of 3 and 5, as if each pair that the text "
        "adds to the first sibling had been one sibling. With 3 for 5 (random or counter-matched) and 5 for "
        f"9 (random), {sum(fewer.agrees for _, fewer in pairs)} of {len(pairs)} figures agree.\n\n"
    ) + markdown_table(["Random siblings", "Printed, mean of 8", "Ours", "By the rule, against 63"], rows)


def _with_stated_siblings(cell: Cell, evidence: Evidence) -> Prediction:
    stated = int(cell.printed.method.split()[0])
    loss = 1 / float(cell.printed.text) - 1
    return from_printed(cell, 1 / (1 + loss * (stated // 2 + 1) / stated))


CAUSES = [
    Cause(
        "An SD inflated by an outlier",
        "Table [34]/n=250/unrelated/b5/sd",
        _outliers,
        _without_outlier,
        "Ours should be the printed SD at n = 500, times √2.",
    ),
    Cause(
        "A misprinted coverage",
        "Table 4/n=250/combined/b5/coverage",
        _coverage,
        _implied_coverage,
        "Ours should be the implied coverage.",
    ),
    Cause(
        "An entry printed twice",
        "Table 5/GxG/complete/b5/(sd|mean se)",
        _copied,
        _scaled_to_hundred,
        "Ours should be the figure for 250 triads, times the ratio of the printed mean SEs for 100 and 250 "
        "triads. The range is that of the table's seven other ratios.",
    ),
    Cause(
        "Infinite estimates in 100 triads",
        "Table 5/GxE/complete/(b1/sd|b5/mean)",
        _hundred_triads,
        _without_infinite,
        "Counting such studies can only raise an SD, so ours should be the closed form's and below the "
        "printed one. Values large enough to raise a mean raise its SD too. So ours should be below the "
        "printed mean by no more than the SD printed beside it leaves room for, even if that SD is "
        f"{LIMIT:g} standard errors too low.",
    ),
    Cause(
        "Standard errors after imputation",
        "Table 5/.*/imputed/b[123]/mean se",
        _imputation,
        _true_spread,
        "Our mean SE should be above the printed one, and equal to the SD of our estimates.",
    ),
    Cause(
        "Fewer pseudo-siblings than stated",
        "Table 6/.*/(5 counter-matched|[59] random)/.*",
        _subsets,
        _with_stated_siblings,
        "By that rule the loss, 1 / efficiency − 1, falls as 1 / m. Our loss should be 3/5 of the printed "
        "one for 5 siblings, and 5/9 of it for 9.",
    ),
]
