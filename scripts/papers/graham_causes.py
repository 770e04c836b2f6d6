"""The disagreements with Graham's table."""

from functools import cache

import numpy as np
from scipy.special import expit, ndtri

from hapscan.base.arrays import Floats
from papers import graham
from papers.causes import CHANCE, Cause, Evidence, Prediction, from_reference, markdown_table
from papers.figures import Cell, printed_value

_STUDIES = 20_000


def _logistic_regression(random: np.random.Generator) -> Floats:
    """The error and the standard error of G in one study, without hapscan."""
    copies, attribute = np.hstack([graham.draw_group(random, 1), graham.draw_group(random, 0)])
    design, status = (
        np.array([copies**0, copies, attribute, copies * attribute]),
        np.repeat([1, 0], graham.EACH),
    )
    beta = np.array([-0.5, graham.GENE, graham.ATTRIBUTE, graham.INTERACTION])
    for _ in range(4):
        risk = expit(beta @ design)
        covariance = np.linalg.inv(design * (risk * (1 - risk)) @ design.T)
        beta += covariance @ (design @ (status - risk))
    return np.array([beta[1] - graham.GENE, np.sqrt(covariance[1, 1])])


@cache
def _further_studies() -> dict[str, tuple[float, float]]:
    """Each figure of G's spread, and its Monte Carlo error."""
    random = np.random.default_rng(1)
    error, se = np.array([_logistic_regression(random) for _ in range(_STUDIES)]).T
    sd, coverage = error.std(), np.mean(np.abs(error) <= ndtri(0.975) * se)
    return {
        "sd": (sd, sd / np.sqrt(2 * _STUDIES)),
        "se bias": (se.mean() - sd, sd / np.sqrt(2 * _STUDIES)),
        "coverage bias": (coverage - 0.95, np.sqrt(coverage * (1 - coverage) / _STUDIES)),
    }


def _usual_spread(cell: Cell, evidence: Evidence) -> Prediction:
    value, error = _further_studies()[cell.printed.statistic]
    if cell.printed.method == "model-free":
        return from_reference(value, error)
    # The paper's methods share their studies, so chance cancels in the difference between them.
    plain = printed_value(graham.PRINTED, cell.printed._replace(method="model-free").label)
    shifted = from_reference(value + float(cell.printed.text) - plain, error)
    return shifted._replace(rounding=cell.printed.rounding)


def _chance(evidence: Evidence) -> str:
    rows = []
    for statistic, (value, error) in _further_studies().items():
        cell = evidence.one(f"Table 1/equilibrium/model-free/G/{statistic}")
        ours, plain = f"{cell.value:z.4f} ± {cell.error:.4f}", f"{value:z.4f} ± {error:.4f}"
        rows.append([statistic, cell.printed.text, ours, plain])
    return (
        "All concern the spread of G, whose estimates under the three methods nearly coincide. A plain "
        f"logistic regression, written without hapscan and fitted to {_STUDIES:,} further studies, lies "
        "between the two: the paper's studies were more spread than usual, and ours less.\n\n"
    ) + markdown_table(["G, by logistic regression", "Printed", "Ours", "Further studies"], rows)


CAUSES = [
    Cause(
        "Chance, in opposite directions",
        "Table 1/.*/G/(sd|se bias|coverage bias)",
        _chance,
        _usual_spread,
        "Ours should be the figure of the further studies, plus the printed difference between the method "
        f"and logistic regression. Also z may not pass {CHANCE} either way, which chance does anywhere on "
        "this page in under 1 run in 20.",
        farthest=CHANCE,
    )
]
