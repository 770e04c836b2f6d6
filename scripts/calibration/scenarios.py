"""The simulations: each is a world, an analysis of it, and a number of units for each scan."""

from dataclasses import dataclass, field
from typing import Any

from calibration.people import World
from hapscan.config.analysis import Analysis, Method, Scan
from hapscan.config.units import Untyped

MODEL: dict[str, Any] = {
    "outcome": "case",
    "covariates": ("cigarettes", "age", "male"),
    "interactions": ("cigarettes",),
    "correlated": ("cigarettes",),
}


@dataclass(frozen=True)
class Scenario:
    """Scenarios with the same `title` are pooled in the tables."""

    title: str
    world: World
    methods: tuple[Method, ...]
    units: dict[Scan, int]
    options: dict[str, Any] = field(default_factory=dict)
    untyped: Untyped = field(default_factory=Untyped)

    @property
    def analysis(self) -> Analysis:
        return Analysis(**MODEL | self.options, methods=self.methods)


_PLAIN, _FAMILIES = World(), World(cases=400, controls=400, triads=True)
_TRIADS = {"design": "triads", "correlated": None}
_TRIAD_METHODS: tuple[Method, ...] = ("combined", "transmission", "unrelated")
_ROBUST: tuple[Method, ...] = ("prospective", "model-free", "eb", "eb-multivariate", "lasso", "ridge")
_THREE: tuple[Method, ...] = ("dependent", "independent", "model-free")

NULL = {
    "dependent": Scenario(
        "null", _PLAIN, ("dependent",), {"typed": 52_000, "windows": 25_000, "untyped": 10_000}
    ),
    "case-control": Scenario(
        "null",
        _PLAIN,
        ("dependent", "independent", "stratified", *_ROBUST, "eb-dependent"),
        {"typed": 50_000, "windows": 8000, "untyped": 4000},
    ),
    "combined": Scenario("null", _FAMILIES, ("combined",), {"typed": 70_000}, _TRIADS),
    "triads": Scenario("null", _FAMILIES, _TRIAD_METHODS, {"typed": 60_000, "windows": 10_000}, _TRIADS),
}

_ANCESTRIES = World(two_ancestries=True)
_ADJUSTED = {"covariates": (*MODEL["covariates"], "ancestry"), "correlated": ("cigarettes", "ancestry")}
_EXPOSED = {
    "covariates": ("exposed", "age", "male"),
    "interactions": ("exposed",),
    "correlated": ("exposed",),
}
_INBRED, _RECESSIVE = World(inbreeding=0.05), {"mode": "recessive"}
_LEVELS = {"covariates": ("smoking", "age", "male"), "interactions": ("smoking",), "correlated": ("smoking",)}
_MORE: dict[Scan, int] = {"typed": 6000, "windows": 6000}
_BOTH: dict[Scan, int] = {"typed": 1000, "windows": 300}
_TYPED: dict[Scan, int] = {"typed": 1000}

HARD = {
    "levels": Scenario("three-level exposure", _PLAIN, _THREE, _MORE, _LEVELS),
    "trait": Scenario(
        "gaussian trait", _PLAIN, ("dependent",), _MORE, {"design": "cross-sectional", "outcome": "trait"}
    ),
    "binary": Scenario(
        "binomial trait",
        _PLAIN,
        ("dependent",),
        _MORE,
        {"design": "cross-sectional", "outcome": "event", "family": "binomial"},
    ),
    "cohort": Scenario(
        "cohort", _PLAIN, ("dependent",), _MORE, {"design": "cohort", "outcome": "event", "time": "time"}
    ),
    "complete-triads": Scenario(
        "`imputations: 0`", _FAMILIES, ("transmission",), {"typed": 20_000}, _TRIADS | {"imputations": 0}
    ),
    "few-exposed": Scenario("20 exposed", World(exposed=20), _THREE, _BOTH, _EXPOSED),
    "few-cases": Scenario("40 cases", World(cases=40, controls=2000), _THREE, _BOTH),
    "few-triads": Scenario(
        "200 triads, 3,000 controls",
        World(200, 3000, triads=True),
        _TRIAD_METHODS,
        {"typed": 4000, "windows": 1500},
        _TRIADS,
    ),
    "recessive": Scenario("recessive", _PLAIN, (*_THREE, "prospective"), _BOTH, _RECESSIVE),
    "nearby": Scenario(
        "dependence nearby",
        World(dependence=0.04),
        (*_THREE, "stratified", "eb", "eb-dependent"),
        _BOTH | {"untyped": 250},
    ),
    "weak": Scenario(
        "weak dependence",
        World(dependence=0.012),
        ("dependent", "independent", "eb", "eb-multivariate", "lasso", "ridge", "eb-dependent"),
        {"typed": 5000},
    ),
    "ancestries": Scenario("two ancestries", _ANCESTRIES, (*_THREE, "stratified"), _BOTH, _ADJUSTED),
    "ancestries-rho": Scenario(
        "two ancestries, `inbreeding`",
        _ANCESTRIES,
        ("dependent",),
        _TYPED,
        _ADJUSTED | {"population": "inbreeding"},
    ),
    "ancestries-triads": Scenario(
        "two ancestries, unadjusted",
        World(400, 400, two_ancestries=True, triads=True),
        _TRIAD_METHODS,
        _TYPED,
        _TRIADS,
    ),
    "inbred": Scenario("inbred", _INBRED, _THREE, _BOTH),
    "inbred-recessive": Scenario("inbred, recessive", _INBRED, _THREE, _TYPED, _RECESSIVE),
    "inbred-rho": Scenario(
        "inbred, recessive, `inbreeding`",
        _INBRED,
        ("dependent",),
        _TYPED,
        _RECESSIVE | {"population": "inbreeding"},
    ),
    "errors": Scenario("errors in all", World(error=(0.02, 0.02)), _THREE, _BOTH),
    "errors-cases": Scenario("errors in cases", World(error=(0.0, 0.02)), _THREE, _BOTH),
    "errors-triads": Scenario(
        "errors in triads", World(400, 400, error=(0.02, 0.02), triads=True), _TRIAD_METHODS, _BOTH, _TRIADS
    ),
    "foreign-panel": Scenario("foreign panel", World(foreign_panel=True), _THREE, {"untyped": 750}),
    "low-r2": Scenario("low r²", _PLAIN, _THREE, {"untyped": 1500}, untyped=Untyped(tags=1, min_r2=0)),
}
