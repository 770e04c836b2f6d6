"""The likelihoods as the papers print them, with every jump of F and Λ a free parameter.

Nothing here comes from the engine. Each function takes a batch of parameter vectors, so that one
call gives a whole gradient by complex steps.
"""

from itertools import product

import numpy as np
from scipy.optimize import minimize


def expit(x):
    return 1 / (1 + np.exp(-x))


def softmax(scores, axis=-1):
    return np.exp(scores) / np.exp(scores).sum(axis=axis, keepdims=True)


def fits_calls(first, second, calls):
    """[person, state]: whether two haplotypes give a person's calls."""
    return ((calls[:, None] == first + second) | (calls[:, None] < 0)).all(axis=2)


def fits_phases(first, second, phases):
    """[person, state]: whether each two calls of one phase set lie as the `phases` [person, SNP] say."""
    fits, sides = np.ones((len(phases), len(first)), dtype=bool), first - second
    for j, k in product(range(phases.shape[1]), repeat=2):
        is_linked = (phases[:, j] != 0) & (abs(phases[:, j]) == abs(phases[:, k]))
        agree = np.sign(phases[:, j] * phases[:, k])[:, None] == sides[:, j] * sides[:, k]
        fits &= agree | ~is_linked[:, None]
    return fits


def code(copies, mode):
    return {
        "additive": copies,
        "dominant": copies > 0,
        "recessive": copies == 2,
        "codominant": np.hstack([copies, copies == 2]),
    }[mode] * 1.0


class Literal:
    """`haplotypes` has a row of alleles each, and `terms` marks the haplotypes of each term."""

    def __init__(self, table, snps, haplotypes, terms, model, options):
        self.table, self.options, self.get = table, options, options.get
        self.design, self.method = self.get("design", "case-control"), self.get("method", "dependent")
        self.population, self.prevalence = self.get("population", "hwe"), self.get("prevalence", "rare")
        self.haplotypes, self.terms, count = haplotypes, terms, len(haplotypes)
        on_x = "haploid" in options
        states = [(k, m, 0) for k, m in product(range(count), repeat=2)] + [
            (k, k, 1) for k in range(count * on_x)
        ]
        self.first, self.second, self.alone = np.array(states).T
        typed = haplotypes[:, : len(snps)]
        self.possible = fits_calls(typed[self.first], typed[self.second], table[snps].to_numpy())
        if "phases" in options:
            self.possible &= fits_phases(typed[self.first], typed[self.second], options["phases"])

        keys = table[["dose", "male"]].assign(entry=table["entry"] if "entry" in options else 0)
        self.points = np.unique(keys.dropna().to_numpy(float), axis=0)
        # A row is a subject at a point of F. One who lacks a covariate has a row for each point that fits.
        values = keys.to_numpy(float)[:, None]
        self.owner, self.point = np.nonzero(((values == self.points) | np.isnan(values)).all(axis=2))
        self.covariates = len(self.get("covariates", ["dose", "male"]))
        self.same_ploidy = (self.points[:, 1] * on_x)[:, None] == self.alone
        correlated = [] if self.method == "independent" else self.get("correlated", ["dose", "male"])
        chosen = [["dose", "male"].index(name) for name in correlated]
        self.tilted = self.points[:, chosen] - keys[correlated].mean().to_numpy(float)

        copies = terms[self.first] + terms[self.second]
        self.genetic = code(copies, self.get("mode", "additive"))
        self.distance = (
            np.hstack([copies * (1 - self.alone[:, None]), terms[self.first] * self.alone[:, None]])
            if on_x
            else copies
        )
        if self.population == "free" and self.method == "stratified":
            self.distance = (copies == [1, 2]) * 1.0
        self.y = table[options.get("outcome") or options["traits"][0]].to_numpy(float)
        self.times = np.unique(table["years"][self.y == 1]) if self.design == "cohort" else []
        self.family = self.get("family", "gaussian") if self.design == "cross-sectional" else None
        has_intercept = self.family is not None or (
            self.design == "case-control" and self.prevalence == "estimate"
        )
        columns = self.genetic.shape[1]
        sizes = {
            "effects": columns * (model != "null"),
            "interactions": columns * (model == "interaction"),
            "covariates": self.covariates,
            "intercept": int(has_intercept),
            "log_sd": int(self.family == "gaussian"),
            "subject_sd": int("subject" in options),
            "zeta": len(chosen) * self.distance.shape[1],
            "frequencies": 2 if self.population == "free" else count - 1,
            "rho": int(self.population in ("inbreeding", "niu")),
            "males": int(on_x and self.method != "stratified"),
            "jumps": len(self.points) - 1 - int(on_x and self.method != "stratified"),
            "hazards": len(self.times),
        }
        ends = np.cumsum(list(sizes.values()))
        self.block = {
            name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)
        }
        self.start = np.zeros(ends[-1])
        self.start[self.block["hazards"]] = -2
        self.start[self.block["subject_sd"]] = 1
        if self.family == "gaussian":
            self.start[self.block["intercept"]], self.start[self.block["log_sd"]] = (
                self.y.mean(),
                np.log(self.y.std()),
            )

    def diplotypes(self, frequency, rho):
        """P(H) from haplotype frequencies on the last axis: Hu (2.2) to (2.4)."""
        same, one, other = self.first == self.second, frequency[..., self.first], frequency[..., self.second]
        if self.population == "niu":
            pair = (
                (1 - rho + same * rho)
                * one
                * other
                / (1 - rho + rho * (frequency**2).sum(axis=-1, keepdims=True))
            )
        else:
            pair = (1 - rho) * one * other + same * rho * one
        return np.where(self.alone, one, pair)

    def genes_and_covariates(self, p):
        """P(X, H) by [batch, support point, state]."""
        batch, pad = len(p["covariates"]), ((0, 0), (1, 0))
        frequency = softmax(np.pad(p["frequencies"], pad))[:, None]
        rho = p["rho"].sum(axis=1)[:, None, None]
        zeta = p["zeta"].reshape(batch, self.tilted.shape[1], self.distance.shape[1])
        tilt = np.exp(self.tilted @ zeta @ self.distance.T) * self.same_ploidy
        if self.population == "free":
            copies = self.haplotypes[self.first, 0] + self.haplotypes[self.second, 0]
            population = frequency[:, :, copies] / np.where(copies == 1, 2, 1)
        else:
            population = self.diplotypes(frequency, rho)
        scores = np.zeros((batch, len(self.points)), dtype=tilt.dtype)
        if self.method == "stratified":
            scores[:, 1:] = p["jumps"]
            if self.population == "inbreeding":
                given = self.diplotypes(softmax(np.log(frequency) + self.tilted @ zeta @ self.terms.T), rho)
            else:
                given = population * tilt / (population * tilt).sum(axis=2, keepdims=True)
            return softmax(scores)[:, :, None] * given
        is_first = np.isin(np.arange(len(self.points)), self.same_ploidy.argmax(axis=0))
        scores[:, ~is_first] = p["jumps"]
        if p["males"].size:
            population = population * np.where(self.alone, expit(p["males"]), expit(-p["males"]))[:, None]
        weights = np.exp(scores)[:, :, None] * tilt
        return population * weights / weights.sum(axis=1, keepdims=True)

    def survival(self, p, times, eta):
        """The cumulative hazard and its derivative in Λ, in Hu §2.4."""
        r = {"proportional-hazards": 0, "proportional-odds": 1}.get(hazard := self.get("hazard", 0), hazard)
        x = (np.exp(p["hazards"]) @ (self.times[:, None] <= times))[:, :, None] * np.exp(eta)
        return (np.log(1 + r * x) / r if r else x), np.exp(eta) / (1 + r * x)

    def density(self, p, y, eta):
        if self.family == "gaussian":
            sd = np.exp(p["log_sd"]).reshape(-1, *[1] * (eta.ndim - 1))
            return np.exp(-(((y - eta) / sd) ** 2) / 2) / sd
        return (
            np.exp(y * eta - np.exp(eta)) if self.family == "poisson" else np.exp(y * eta) / (1 + np.exp(eta))
        )

    def panel(self, frequency):
        calls, parents = self.options["reference"].to_numpy(), self.options["reference_parents"]
        fits = fits_calls(self.haplotypes[self.first], self.haplotypes[self.second], calls)
        fits = np.concatenate([fits, np.ones_like(fits[:1])]).reshape(
            len(calls) + 1, len(self.haplotypes), -1
        )
        youngest = np.setdiff1d(np.arange(len(calls)), parents)
        # Each parent passes on one haplotype, and keeps any other that fits.
        father, mother = (
            np.einsum("fkl,bk,bl->bfk", fits[parents[youngest, side]], frequency, frequency)
            for side in (0, 1)
        )
        return np.log(np.einsum("bfk,fkl,bfl->bf", father, fits[youngest], mother)).sum(axis=1)

    def log_likelihood(self, batch):
        p = {name: batch[:, where] for name, where in self.block.items()}
        joint, y = self.genes_and_covariates(p), self.y[self.owner, None]
        eta = (
            p["covariates"] @ self.points[:, : self.covariates].T + p["intercept"].sum(axis=1, keepdims=True)
        )[:, :, None] + 0 * joint
        if p["effects"].size:
            eta = eta + (p["effects"] @ self.genetic.T)[:, None]
        if p["interactions"].size:
            eta = eta + self.points[:, :1] * (p["interactions"] @ self.genetic.T)[:, None]
        point, possible, total = self.point, self.possible[self.owner], 0
        if "reference" in self.options:
            total = self.panel(softmax(np.pad(p["frequencies"], ((0, 0), (1, 0)))))
        if self.design == "case-control" and self.prevalence == "rare":
            total = total - self.y.sum() * np.log((joint * np.exp(eta)).sum(axis=(1, 2)))
            outcome = np.where(y, np.exp(eta)[:, point], 1)
        elif self.design == "case-control":
            for step in range(
                0 if self.prevalence == "estimate" else 7
            ):  # The prevalence fixes the intercept.
                risk = expit(eta)
                rate = (joint * risk).sum(axis=(1, 2), keepdims=True)
                slope = (
                    (joint * risk * (1 - risk)).sum(axis=(1, 2), keepdims=True) / rate / (1 - rate)
                    if step
                    else 1
                )
                eta = eta - np.log(rate / (1 - rate) * (1 - self.prevalence) / self.prevalence) / slope
            rate = (joint * expit(eta)).sum(axis=(1, 2))
            total = total - self.y.sum() * np.log(rate) - (1 - self.y).sum() * np.log(1 - rate)
            outcome = np.where(y, expit(eta)[:, point], expit(-eta)[:, point])
        elif self.design == "cohort":
            years = self.table["years"].to_numpy()[self.owner]
            cumulative, slope = self.survival(p, years, eta[:, point])
            jump = np.exp(p["hazards"]) @ (self.times[:, None] == years)
            outcome = np.where(y, jump[:, :, None] * slope, 1) * np.exp(-cumulative)
            entered = joint * np.exp(-self.survival(p, self.points[:, 2], eta)[0])
            total = total - len(self.y) * np.log(entered.sum(axis=(1, 2)))
        elif "subject" in self.options:
            grid, first = np.linspace(-6, 6, 41), np.flatnonzero(~self.table["subject"].duplicated())
            shifted = eta[:, point, :, None] + p["subject_sd"][:, :, None, None] * grid
            visits = np.multiply.reduceat(self.density(p, y[:, :, None], shifted), first, axis=1)
            outcome, point, possible = visits @ softmax(-(grid**2) / 2), point[first], possible[first]
        else:
            outcome = self.density(p, y, eta[:, point])
        of_rows = (possible * joint[:, point] * outcome).sum(axis=2)
        starts = np.flatnonzero(np.diff(self.owner[: len(point)], prepend=-1))
        return total + np.log(np.add.reduceat(of_rows, starts, axis=1)).sum(axis=1)


def value_and_gradient(function, x):
    values = function(x + 1e-30j * np.eye(len(x)))
    return values.real[0], values.imag * 1e30


def jacobian(function, x, step=1e-5):
    return np.column_stack(
        [(function(x + move) - function(x - move)) / (2 * step) for move in step * np.eye(len(x))]
    )


def maximum(function, start):
    """The maximiser of a function of batches, and the value there."""

    def loss(x):
        with np.errstate(all="ignore"):
            value, gradient = value_and_gradient(function, x)
        return (-value, -gradient) if np.isfinite(value) else (np.inf, 0 * x)

    options = {"gtol": 1e-5, "hess_inv0": np.eye(len(start)) / 30}
    found = minimize(loss, start, jac=True, method="BFGS", options=options)
    assert np.abs(found.jac).max() < 1e-4, found.message
    return found.x, -found.fun


def covariance(function, x):
    return np.linalg.inv(-jacobian(lambda at: value_and_gradient(function, at)[1], x))
