"""Windows whose studies give the scores of their haplotypes, which then stand for their terms."""

import numpy as np
import pandas as pd

from hapscan.base.errors import InputError
from hapscan.engine.genetics.terms import RARE
from hapscan.meta.fits import Fits, listed_numbers, places_in_runs, starts_of_runs


def with_scores(fits: Fits) -> tuple[Fits, Fits]:
    """For the tests, and for the effects, where an exact fit is better than one step from the scores.

    In both, a fit with scores has a term for each haplotype. If it `is_scored`, its `beta` are the scores.
    """
    is_exact = fits.units["fit"].to_numpy() == 1
    # An exact estimate for `rare` is that of no haplotype in the list.
    unfit = fits.terms["fit"][is_exact[fits.terms["fit"]] & (fits.terms["name"] == RARE)]
    if (rows := fits.scored[~fits.scored["fit"].isin(unfit)]).empty:
        return fits, fits
    scored = _scored(fits, rows)
    keys = pd.MultiIndex.from_frame(scored.terms[["fit", "name"]])
    term = keys.get_indexer(pd.MultiIndex.from_frame(fits.terms[["fit", "name"]]))
    own, other = fits.coefficients | {"term": term[fits.coefficients["term"]]}, scored.coefficients
    is_own, is_other = is_exact[own["fit"]], ~is_exact[other["fit"]]
    return scored, scored._replace(
        units=scored.units.assign(is_scored=scored.units["is_scored"] & ~is_exact),
        coefficients={name: np.concatenate([own[name][is_own], other[name][is_other]]) for name in own},
        offsets=np.where(is_exact[:, None], fits.offsets, scored.offsets),
    )


def _scored(fits: Fits, rows: pd.DataFrame) -> Fits:
    fit, model = rows["fit"].to_numpy(), rows["model"].to_numpy()
    is_scored = np.isin(np.arange(len(fits.units)), fit)
    haplotypes = _haplotypes(rows[model == 0])
    terms = pd.concat([fits.terms, haplotypes], ignore_index=True)
    terms = terms.drop(np.flatnonzero(is_scored[fits.terms["fit"]])).sort_values("fit", kind="stable")
    own = fits.coefficients
    is_replaced, counts = is_scored[own["fit"]], np.bincount(terms["fit"])

    endings = np.flatnonzero(is_scored[fits.endings["fit"]])
    source = np.repeat(endings, counts[fits.endings["fit"][endings]])
    scores: dict[str, np.ndarray] = dict.fromkeys(own, np.zeros(len(source), dtype=np.int64))
    scores |= {name: values[source] for name, values in fits.endings.items()}
    scores["rank"] = places_in_runs(starts_of_runs(source))
    scores["place"] = places_in_runs(starts_of_runs(scores["fit"], scores["model"]))
    (scores["beta"], sizes), (information, lengths) = (
        listed_numbers(rows[name]) for name in ("scores", "information")
    )
    expected = np.bincount(2 * scores["fit"] + scores["model"], minlength=fits.offsets.size)[2 * fit + model]
    if (is_wrong := (sizes != expected) | (lengths != sizes * (sizes + 1) // 2)).any():
        raise InputError(
            f"the scores of the window at {rows['start'].to_numpy()[is_wrong][0]} do not fit its effects. "
            "Copy all tables again from the study, from one run."
        )
    coefficients = {name: np.concatenate([own[name][~is_replaced], scores[name]]) for name in own}
    coefficients["term"] = (np.cumsum(counts) - counts)[coefficients["fit"]] + coefficients["rank"]
    offsets = fits.offsets.copy()
    offsets[fit, model] = len(fits.triangles) + np.cumsum(lengths) - lengths
    return fits._replace(
        units=fits.units.assign(is_scored=is_scored),
        terms=terms,
        coefficients=coefficients,
        triangles=np.concatenate([fits.triangles, information]),
        offsets=offsets,
    )


def _haplotypes(rows: pd.DataFrame) -> pd.DataFrame:
    """As rows of `Fits.terms`."""
    frequency, counts = listed_numbers(rows["frequencies"])
    fit, carriers = np.repeat(rows["fit"].to_numpy(), counts), listed_numbers(rows["haplotype_carriers"])[0]
    has_cases, cases = rows["haplotype_cases"].notna().to_numpy(), np.full(len(fit), np.nan)
    cases[np.repeat(has_cases, counts)] = listed_numbers(rows["haplotype_cases"][has_cases])[0]
    names, rank = ",".join(rows["haplotypes"]).split(","), places_in_runs(starts_of_runs(fit))
    return pd.DataFrame(
        {"fit": fit, "rank": rank, "name": names, "frequency": frequency, "carriers": carriers}
        | {"case_carriers": cases, "control_carriers": carriers - cases}
    )
