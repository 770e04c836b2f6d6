"""The linear predictor, Hu (2.1): η = α'x + β'Z(H, x).

Z holds the genetic columns of the diplotype H, times each *modifier*: 1 and the interacting covariates.
Covariates are standardised inside, and coefficients are reported on the user's scale.
"""

from collections.abc import Sequence

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.model.outcomes import Family
from hapscan.engine.model.sample import Sample
from hapscan.engine.model.settings import INTERACTION, MAIN, NULL
from hapscan.engine.numerics.memory import remembering

BORROWED = "borrowed"  # The kind of a coefficient whose column the ungenotyped have from donors.


def expected_columns(copies: Floats, carried: Floats, mode: str) -> Floats:
    """The genetic columns [..., column], from each term's expected `copies` and chance of being `carried`.

    Codominant adds the recessive columns to the additive ones.
    """
    if mode == "dominant":
        return carried
    if mode == "recessive":
        return copies - carried
    return np.concatenate([copies, copies - carried], axis=-1) if mode == "codominant" else copies


def code_copies(copies: Floats | Ints, mode: str) -> Floats:
    """The genetic columns [..., column] for known `copies` [..., term]."""
    return expected_columns(copies.astype(float), (copies >= 1).astype(float), mode)


def column_names(terms: Sequence[str], mode: str) -> list[str]:
    return [*terms, *(f"{term}(rec)" for term in terms)] if mode == "codominant" else list(terms)


class Regression:
    """The columns of η that are not genetic, and the modifiers of those that are."""

    outcomes = 1  # Each has a genetic effect of its own, and so the first that many modifiers are 1.

    def __init__(
        self, sample: Sample, family: Family, has_intercept: bool, added: dict[str, tuple[Floats, float]]
    ) -> None:
        """`added` has the design's columns, in the form of `Family.columns`."""
        self.sample, self.family, self.has_intercept = sample, family, has_intercept
        self.added = added | family.columns(sample)
        first = sample.merged.first
        values, ones = sample.by_profile(range(sample.covariates.shape[1])), np.ones(len(first))
        borrowed = {
            name for name, of in zip(sample.names, sample.sources, strict=False) if of in sample.borrowed
        }
        columns, self.labels = (
            [*values],
            [(name, BORROWED if name in borrowed else "covariate") for name in sample.names],
        )
        if has_intercept:
            columns, self.labels = [ones, *columns], [("intercept", "intercept"), *self.labels]
        if sample.adds_sex:
            columns.append(sample.merged.haploid.astype(float))
            self.labels.append(("male (added on X)", "covariate"))
        for k, exposure in sample.borrowed_products:
            columns.append(values[k] * values[exposure])
            self.labels.append((f"{sample.names[k]}:{sample.names[exposure]}", BORROWED))
        columns += [column[first] for column, _ in self.added.values()]
        # Both are [column, profile].
        self.columns = np.reshape(columns, (-1, len(ones)))
        self.modifiers = np.vstack([ones, values[list(sample.interacting)]])
        self.size = len(self.columns)  # The coefficients that come before β.
        self.models = (NULL, MAIN, INTERACTION) if sample.interacting else (NULL, MAIN)
        self.scaling = remembering(self._scaling)

    def modifiers_in(self, model: str) -> int:
        """How many of the modifiers, the 1 included, multiply the genetic columns in `model`."""
        return len(self.modifiers) if model == INTERACTION else self.outcomes * (model == MAIN)

    def genetic_labels(self, model: str, columns: Sequence[str]) -> list[tuple[str, str]]:
        """The names and kinds of the genetic coefficients, given those of the main model's `columns`."""
        exposures = [self.sample.names[k] for k in self.sample.interacting] if model == INTERACTION else []
        products = [(f"{name}:{exposure}", "interaction") for exposure in exposures for name in columns]
        return [(name, "effect") for name in columns] + products

    def _uncentre(self, columns: Sequence[int]) -> Floats:
        """Takes the coefficients of 1 and of these standardised covariates to the user's scale."""
        _, mean, scale = self.sample.standardised
        matrix = np.diag(np.r_[1.0, 1 / scale[list(columns)]])
        matrix[0, 1:] = -(mean / scale)[list(columns)]
        return matrix

    def _scaling(self, model: str, columns: int) -> Floats:
        """The matrix that undoes the standardising of α and then β, with that many genetic columns."""
        first, modifiers = len(self.columns), self.modifiers_in(model)
        matrix = np.eye(first + modifiers * columns)
        covariates = self._uncentre(range(self.sample.covariates.shape[1]))
        if not self.has_intercept:
            covariates = covariates[1:, 1:]
        matrix[: len(covariates), : len(covariates)] = covariates
        interacting = self._uncentre(self.sample.interacting)[:modifiers, :modifiers]
        matrix[first:, first:] = np.kron(interacting, np.eye(columns))
        return matrix

    def on_user_scale(self, model: str, columns: int, x: Floats) -> tuple[Floats, Floats]:
        """α and then β at `x`, as [k], and their slopes in the first k parameters, as [k, k]."""
        scaling = self.scaling(model, columns)
        values = scaling.dot(x[: len(scaling)])
        return self.family.rescale(self.sample, len(self.columns) - 1, x, values, scaling)
