"""The biases in Spinka's set-ups."""

from dataclasses import replace
from functools import partial

from papers import spinka
from papers.causes import Cause, Evidence, Prediction, from_reference, markdown_table
from papers.figures import Cell
from papers.spinka_reference import first_order_bias, pooled_phases_bias

_LARGER, _STUDIES = 10, 100
_FINITE = r"§4\.[12]/.*/(independent/h3:X|stratified/H:X)/bias"
_POOLED = "§4.2/two strata/prospective/S/bias"


def _in_larger_studies(evidence: Evidence, cell: Cell, has_phases: bool = False) -> str:
    own = next(own for own in spinka.experiments() if own.setting == cell.printed.setting)
    larger = replace(
        own,
        setting=f"{own.setting}, {_LARGER} times larger",
        simulate=partial(
            spinka.stratification_with_phases if has_phases else own.simulate, each=_LARGER * spinka.EACH
        ),
        replicates=_STUDIES,
        variant=" phased" * has_phases,
    )
    return _figure(evidence.measure(larger, [cell.printed._replace(setting=larger.setting)])[0])


def _figure(cell: Cell) -> str:
    return f"{cell.value:z.4f} ± {cell.error:.4f}"


def _finite_samples(evidence: Evidence) -> str:
    rows = [
        [*cell.printed[:4], _figure(cell), _in_larger_studies(evidence, cell)]
        for cell in evidence.select(_FINITE)
    ]
    return (
        "A bias of exactly 0 is too strict a target: maximum-likelihood estimates have a bias of order 1/n, "
        "which 1,000 replicates can detect. Such a bias fades in larger studies, and that of a fault would "
        "not. These coefficients are 0.2.\n\n"
    ) + markdown_table(["Set-up", "Setting", "Method", "Term", "Bias", f"At {_LARGER} times the size"], rows)


def _pooled_phases(evidence: Evidence) -> str:
    cell = evidence.one(_POOLED)
    return (
        "`prospective` weighs each subject's phases by frequencies that pool the strata, so it is not quite "
        f"consistent where the strata differ. The bias of S, which is 0.69, is {_figure(cell)}. At {_LARGER} "
        f"times the size it is still {_in_larger_studies(evidence, cell)}, and with the true phases of those "
        f"studies it is {_in_larger_studies(evidence, cell, has_phases=True)}. `stratified` has no such bias."
    )


def _first_order(cell: Cell, evidence: Evidence) -> Prediction:
    return from_reference(first_order_bias(has_strata=cell.printed.table == "§4.2"))


def _pooled_limit(cell: Cell, evidence: Evidence) -> Prediction:
    return from_reference(pooled_phases_bias())


CAUSES = [
    Cause(
        "Bias of finite samples",
        _FINITE,
        _finite_samples,
        _first_order,
        "Ours should be the bias of order 1/n that logistic regression has in such a study with known "
        "phases, by Cox and Snell's formula. It stands in for that of the retrospective likelihood.",
    ),
    Cause(
        "Phases from pooled frequencies",
        _POOLED,
        _pooled_phases,
        _pooled_limit,
        "Ours should be the bias in an endless study, from the root of the paper's expected score (19), "
        "by numerical integration without hapscan.",
    ),
]
