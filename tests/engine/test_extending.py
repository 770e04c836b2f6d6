"""What the engine's shape promises: weights that are not calls, and a family that it does not have."""

import math
from dataclasses import replace

import made_up
import numpy as np
import pytest
from literal import Literal, covariance, maximum
from scipy.optimize import minimize

from hapscan.engine.analysis.fit import fit_units
from hapscan.engine.genetics.patterns import Pairs
from hapscan.engine.genetics.snps import snp_unit
from hapscan.engine.genetics.unit import Diplotypes, Unit
from hapscan.engine.model.designs.table import FAMILIES, choose_design
from hapscan.engine.model.kernels.density import SOFTPLUS, Density
from hapscan.engine.model.outcomes import Family
from hapscan.engine.model.settings import ModelSettings


@pytest.mark.parametrize("population", ["hwe", "inbreeding"])
def test_diplotypes_with_real_weights_enter_the_likelihood_where_calls_do(population):
    table, random = made_up.study(1).query("a >= 0"), np.random.default_rng(0)
    n = len(table)
    weights = np.eye(3)[table["a"]] + 0.3 * random.random((n, 3))
    # A pattern for each subject, then the pairs of anyone diploid and of anyone haploid.
    pairs = Pairs(
        np.r_[3 * np.arange(n + 2), 3 * n + 5],
        np.r_[np.repeat(np.arange(n + 1), 3), n + 1, n + 1],
        np.r_[np.tile([0, 0, 1], n + 1), 0, 1],
        np.r_[np.tile([0, 1, 1], n + 1), -1, -1],
        np.r_[(weights * [1, 2, 1]).ravel(), 1, 2, 1, 1, 1],
    )
    diplotypes = Diplotypes(pairs, np.ones(n), np.array([1, 2]), np.arange(2), 1)
    unit = Unit(diplotypes, np.arange(n), np.full(2, 0.5), [("A", "G")], "A", ["G"])
    design = choose_design(ModelSettings(population=population))
    effects = fit_units(made_up.sample_of(table), design, [unit], ["dependent"], None).effects

    options = {"outcome": "case", "correlated": ["dose"], "population": population}
    literal = Literal(table, ["a"], np.array([[0], [1]]), np.array([[0.0], [1.0]]), "interaction", options)
    literal.possible = weights[:, literal.first + literal.second]
    x, _ = maximum(literal.log_likelihood, literal.start)
    assert effects.beta[1:] == pytest.approx(x[:2], abs=1e-4)
    assert effects.se[1:] == pytest.approx(
        np.sqrt(covariance(literal.log_likelihood, x).diagonal()[:2]), rel=1e-3
    )


def test_a_new_family_needs_a_class_and_a_line_in_the_table(monkeypatch):
    class Geometric(Family):
        density = Density(SOFTPLUS, weight_per_y=1.0)

        def intercept(self, mean):
            return math.log(mean)

    monkeypatch.setitem(FAMILIES, "geometric", Geometric())
    table = made_up.study(2).query("a >= 0")
    sample = replace(made_up.sample_of(table, "visits"), interacting=())
    unit = snp_unit(table["a"].to_numpy(np.int8), sample.haploid, ("A", "G"))
    design = choose_design(ModelSettings("cross-sectional", "geometric"))
    results = fit_units(sample, design, [unit], ["independent"], None)

    def loss(beta):
        eta = beta[0] + table[["a", "dose", "male"]].to_numpy() @ beta[1:]
        return np.sum((1 + sample.outcome) * np.logaddexp(0, eta) - sample.outcome * eta)

    assert results.effects.beta == pytest.approx(minimize(loss, np.zeros(4)).x[1], abs=1e-4)
