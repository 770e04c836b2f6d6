"""The reference panel's likelihood, Hu §2.6, which is maximised jointly with the study's.

It is the product of its families' probabilities under equilibrium, in the study's haplotype frequencies.
"""

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine.genetics.unit import Panel
from hapscan.engine.model.index import ParameterIndex
from hapscan.engine.numerics.polynomial import ONE, Logarithms, Polynomials, differentiate

_GONE = -2


def panel_likelihood(panel: Panel, index: ParameterIndex) -> Logarithms:
    """The families' log-likelihood in the parameters of `index`, when only the unit's haplotypes exist."""
    (start, coefficient, factors), counts = panel.families()
    parameter = np.full(max(factors.max(), panel.number.max()) + 2, _GONE)
    parameter[panel.number], parameter[ONE] = index.frequencies + np.arange(len(panel.number)), ONE
    is_possible = (parameter[factors] != _GONE).all(axis=1)
    start = np.append(0, is_possible.cumsum())[start]
    remains = np.diff(start) > 0
    kept = Polynomials(
        np.append(0, start[1:][remains]), coefficient[is_possible], parameter[factors[is_possible]]
    )
    return Logarithms(kept, counts[remains])


def panel_loss(
    panel: Panel, families: Logarithms, frequencies: slice, fitted: Floats, start: Floats
) -> float:
    """How much worse the `families` fit the natural parameters `fitted` than they could.

    The comparison is with the same tag haplotypes, each with the untyped alleles that it had at `start`.
    """
    tag, kept = panel.tag_haplotype, start.copy()
    kept[frequencies] *= (
        np.bincount(tag, fitted[frequencies])[tag] / np.bincount(tag, start[frequencies])[tag]
    )
    with_kept, with_fitted = (differentiate(families.polynomials, x).value for x in (kept, fitted))
    return float(families.counts @ np.log(with_kept / with_fitted))
