"""The disagreements with Graham's table."""

import numpy as np
from scipy.special import expit, ndtri

from hapscan.base.arrays import Floats
from papers import graham
from papers.causes import Cause, Evidence, markdown_table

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


def _chance(evidence: Evidence) -> str:
    random = np.random.default_rng(1)
    error, se = np.array([_logistic_regression(random) for _ in range(_STUDIES)]).T
    sd, coverage = error.std(), np.mean(np.abs(error) <= ndtri(0.975) * se)
    rows = []
    for statistic, value, spread in (
        ("sd", sd, sd / np.sqrt(2)),
        ("se bias", se.mean() - sd, sd / np.sqrt(2)),
        ("coverage bias", coverage - 0.95, np.sqrt(coverage * (1 - coverage))),
    ):
        cell = evidence.one(f"Table 1/equilibrium/model-free/G/{statistic}")
        ours, plain = f"{cell.value:z.4f} ± {cell.error:.4f}", f"{value:z.4f} ± {spread / _STUDIES**0.5:.4f}"
        rows.append([statistic, cell.printed.text, ours, plain])
    return (
        "All concern the spread of G, whose estimates under the three methods nearly coincide. A plain "
        f"logistic regression, written without hapscan and fitted to {_STUDIES:,} further studies, lies "
        "between the two: the paper's studies were more spread than usual, and ours less.\n\n"
    ) + markdown_table(["G, by logistic regression", "Printed", "Ours", "Further studies"], rows)


CAUSES = [Cause("Chance, in opposite directions", "Table 1/.*/G/(sd|se bias|coverage bias)", _chance)]
