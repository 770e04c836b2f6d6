"""The people of each study. No genotype affects an outcome."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import expit

from hapscan.base.arrays import Floats
from hapscan.engine.model.donors import draw_donors
from hapscan.engine.model.sample import Sample
from hapscan.engine.model.settings import ModelSettings
from messy.genotypes import Heredity

SUBJECTS = 2000
Random = np.random.Generator


def with_donors(sample: Sample, names: Sequence[str]) -> Sample:
    """In which the ungenotyped have borrowed those covariates, whatever values they had."""
    if not (names and sample.ungenotyped):
        return sample
    is_lacked, covariates = np.isin(sample.names, names), sample.covariates.copy()
    outcomes = [values for values in (sample.outcome, sample.time, sample.entry) if values is not None]
    known = np.column_stack([*outcomes, covariates[:, ~is_lacked]])
    donors = draw_donors(known, covariates[:, is_lacked], np.arange(sample.size) < sample.genotyped.size, 1)
    covariates[:, is_lacked] = covariates[np.ix_(donors, is_lacked)]
    return replace(sample, covariates=covariates, borrowed=names)


@dataclass(frozen=True)
class Study:
    """The first covariate is the exposure, and the third is being male."""

    outcome: Floats
    covariates: Floats
    settings: dict[str, Any] = field(default_factory=dict)
    heredity: Heredity = Heredity()
    arrays: dict[str, Any] = field(default_factory=dict)  # More fields of the sample.
    on_x: bool = False

    @property
    def sample(self) -> Sample:
        count, size = self.covariates.shape[1], SUBJECTS + self.arrays.get("ungenotyped", 0)
        visits = len(self.outcome) // size
        names = ("dose", "age", "male", *(f"PC{k}" for k in range(1, count - 2)))
        haploid, every = (self.covariates[::visits, 2] == 1) & self.on_x, tuple(range(count))
        more = self.arrays | {"related": self.heredity.related, "components": every[3:]}
        whole = Sample(
            self.outcome.astype(float), self.covariates, haploid, (0,), every, names, names, **more
        )
        return with_donors(whole, names[3:])

    @property
    def is_exchangeable(self) -> bool:
        """Whether anyone could have anyone else's genotypes."""
        heredity = self.heredity
        return (
            heredity.origin is None
            and heredity.miscalled is None
            and (heredity.switched is None or np.ptp(heredity.switched) == 0)
            and not (heredity.siblings or self.on_x or self.arrays)
        )

    def shuffled(self, random: Random) -> "Study":
        order = random.permutation(SUBJECTS)
        return replace(self, outcome=self.outcome[order], covariates=self.covariates[order])

    @property
    def model(self) -> ModelSettings:
        usual = {"p_values": "robust", "flexible": True, "has_traits": "traits" in self.arrays}
        return ModelSettings(**usual | self.settings)


def _people(random: Random, size: int = SUBJECTS, smokers: float = 1.0) -> Floats:
    dose = np.round(random.gamma(3, 5, size)) * (random.random(size) < smokers)
    return np.column_stack([dose, np.round(random.normal(58, 9, size)), random.random(size) < 0.5])


def _predictor(people: Floats) -> Floats:
    return (people[:, :3] - [15, 58, 0.5]) @ [0.05, 0.02, 0.3]


def _sampled(random: Random, people: Floats, risk: Floats | float = 0.0, cases: int = SUBJECTS // 2) -> Study:
    """Cases of a rare disease, and then controls, from a large population."""
    odds = np.exp(_predictor(people) + risk)
    rows = np.r_[random.choice(len(odds), cases, p=odds / odds.sum()), : SUBJECTS - cases]
    return Study(np.arange(SUBJECTS) < cases, people[rows])


def _trait(people: Floats, values: Floats, **settings: Any) -> Study:
    return Study(values, people, {"design": "cross-sectional"} | settings)


def _with_components(random: Random, study: Study) -> Study:
    """The last covariate is ancestry. It becomes the first of ten components."""
    origin = study.covariates[:, -1]
    components = random.normal(size=(len(origin), 10))
    components[:, 0] = origin + 0.01 * components[:, 0]
    return replace(
        study,
        covariates=np.hstack([study.covariates[:, :-1], components]),
        heredity=Heredity(origin[:SUBJECTS]),
    )


def balanced(random: Random) -> Study:
    return _sampled(random, _people(random, 100_000))


def few_cases(random: Random) -> Study:
    """100 cases."""
    return _sampled(random, _people(random, 100_000), cases=100)


def rare_exposure(random: Random) -> Study:
    """3% are exposed."""
    people = _people(random, 100_000)
    people[:, 0] = random.random(len(people)) < 0.03
    return _sampled(random, people, 0.4 * people[:, 0])


def outliers(random: Random) -> Study:
    """A skewed trait, of which one value in 200 is seven times the usual."""
    logs = random.normal(0, 0.5, SUBJECTS) + 2 * (random.random(SUBJECTS) < 0.005)
    return _trait(_people(random), np.exp(logs))


def never_smokers(random: Random) -> Study:
    """45% never smoke, and genotype changes the amount among the others."""
    study = _sampled(random, _people(random, 100_000, smokers=0.55))
    dose = study.covariates[:, 0]
    return replace(study, heredity=Heredity(expit((dose > 0) * (dose - 15) / 10), fst=0.05))


def unequal_variance(random: Random) -> Study:
    """A trait's mean bends with the exposure, which also raises its variance and goes with genotype."""
    people = _people(random)
    z = (people[:, 0] - 15) / 9
    study = _trait(people, random.normal(0.3 * z + 0.2 * z**2, np.exp(0.25 * z)))
    return replace(study, heredity=Heredity(expit(z), fst=0.05))


def overdispersed(random: Random) -> Study:
    people = _people(random)
    counts = random.poisson(np.exp(0.5 * _predictor(people)) * random.gamma(1.5, size=SUBJECTS))
    return _trait(people, counts, family="poisson")


def tied_times(random: Random) -> Study:
    """Events are seen at five visits, and the hazards are not proportional."""
    people = _people(random)
    onset = random.weibull(np.exp(0.02 * (people[:, 0] - 15))) / np.exp(_predictor(people))
    return Study(onset < 1, people, {"design": "cohort"}, arrays={"time": np.minimum(np.ceil(5 * onset), 5)})


def repeated(random: Random) -> Study:
    """Three visits of a skewed trait. Each subject has a slope, which the model lacks."""
    people, subject = _people(random).repeat(3, axis=0), np.arange(SUBJECTS).repeat(3)
    people[:, 0] += random.gamma(2, 2, len(people))
    level, slope = random.normal(size=(2, SUBJECTS))[:, subject]
    study = _trait(
        people, level + slope * _predictor(people) + random.lognormal(0, 0.6, len(people)), repeated=True
    )
    return replace(study, arrays={"subject": subject})


def two_ancestries(random: Random) -> Study:
    """Ancestry changes the exposure and the risk."""
    people, origin = _people(random, 100_000), random.random(100_000) < 0.4
    people[:, 0] += 5 * origin
    return _with_components(random, _sampled(random, np.column_stack([people, origin]), 0.7 * origin))


def varying_minority(random: Random) -> Study:
    """A tenth are of another ancestry, whose trait has four times the variance."""
    people, origin = _people(random), random.random(SUBJECTS) < 0.1
    values = random.normal(_predictor(people), 1 + origin)
    return _with_components(random, _trait(np.column_stack([people, origin]), values))


def _following(dose: Floats) -> Heredity:
    """Genotypes that go with the exposure."""
    return Heredity(expit((dose - 15) / 9), fst=0.05)


def _partly_genotyped(study: Study, priority: Floats) -> Study:
    """Those of the highest priority are genotyped, and genotype goes with their exposure."""
    order = np.argsort(-priority)
    arrays = {name: values[order] for name, values in study.arrays.items()}
    arrays["ungenotyped"], people = len(order) - SUBJECTS, study.covariates[order]
    return Study(study.outcome[order], people, study.settings, _following(people[:SUBJECTS, 0]), arrays)


def case_cohort(random: Random) -> Study:
    """Of 12,000, every case and a subcohort are genotyped. The hazards are not proportional."""
    people = _people(random, 12_000)
    onset = random.weibull(np.exp(0.01 * (people[:, 0] - 15))) * 20 / np.exp(_predictor(people))
    study = Study(onset < 1, people, {"design": "cohort"}, arrays={"time": np.minimum(onset, 1)})
    return _partly_genotyped(study, study.outcome + random.random(len(people)))


def extreme_trait(random: Random) -> Study:
    """The outer tenths of a skewed trait are genotyped."""
    people = _people(random, 5 * SUBJECTS)
    values = random.lognormal(0.3 * _predictor(people), 0.5)
    return _partly_genotyped(_trait(people, values), np.abs(values.argsort().argsort() - len(values) / 2))


def two_phase(random: Random) -> Study:
    """Of 2,000 cases and 6,000 controls, mostly the cases and the heavily exposed are genotyped."""
    people = _people(random, 100_000)
    odds = np.exp(_predictor(people))
    people = people[np.r_[random.choice(len(odds), 2000, p=odds / odds.sum()), :6000]]
    study = Study(np.arange(8000) < 2000, people)
    return _partly_genotyped(study, study.outcome + (people[:, 0] > 25) + random.logistic(size=8000))


def _mixed_people(random: Random, size: int) -> Floats:
    """The last column is ancestry, which changes the exposure."""
    people, origin = _people(random, size), random.random(size) < 0.4
    people[:, 0] += 5 * origin
    return np.column_stack([people, origin])


def mixed_case_cohort(random: Random) -> Study:
    """As `case_cohort`, with two ancestries that differ in risk. Only the genotyped have components."""
    people = _mixed_people(random, 12_000)
    scale = 30 / np.exp(_predictor(people) + 0.7 * people[:, 3])
    onset = random.weibull(np.exp(0.01 * (people[:, 0] - 15))) * scale
    study = Study(onset < 1, people, {"design": "cohort"}, arrays={"time": np.minimum(onset, 1)})
    return _with_components(random, _partly_genotyped(study, study.outcome + random.random(len(people))))


def mixed_extreme_trait(random: Random) -> Study:
    """As `extreme_trait`, with two ancestries that differ in it. Only the genotyped have components."""
    people = _mixed_people(random, 5 * SUBJECTS)
    values = random.lognormal(0.3 * _predictor(people) + 0.3 * people[:, 3], 0.5)
    priority = np.abs(values.argsort().argsort() - len(values) / 2)
    return _with_components(random, _partly_genotyped(_trait(people, values), priority))


def _with_gaps(random: Random, study: Study, column: int, chance: Floats | float) -> Study:
    covariates = study.covariates.copy()
    covariates[random.random(SUBJECTS) < chance, column] = np.nan
    return replace(study, covariates=covariates)


def missing_exposure(random: Random) -> Study:
    """As `never_smokers`, with the exposure missing in 40% of the cases and 20% of the controls."""
    study = never_smokers(random)
    return _with_gaps(random, study, 0, 0.2 + 0.2 * study.outcome)


def missing_covariates(random: Random) -> Study:
    """As `unequal_variance`, with the exposure missing more often at a high trait, and age in a tenth."""
    study = unequal_variance(random)
    return _with_gaps(random, _with_gaps(random, study, 0, expit(0.5 * study.outcome - 1)), 1, 0.1)


def three_traits(random: Random) -> Study:
    """One is skewed, and two have gaps. A tenth are of another ancestry, whose traits vary more."""
    people, origin = _people(random), random.random(SUBJECTS) < 0.1
    noise = (random.normal(size=(SUBJECTS, 3)) + random.normal(size=(SUBJECTS, 1))) * (
        1 + origin[:, None] / 2
    )
    traits = _predictor(people)[:, None] + noise
    traits[:, 2] = np.exp(traits[:, 2] / 2)
    traits[random.random(SUBJECTS) < expit(traits[:, 2] - 3), 0] = np.nan
    traits[random.random(SUBJECTS) < 0.1, 1] = np.nan
    study = _with_components(random, _trait(np.column_stack([people, origin]), traits))
    return replace(study, arrays={"traits": ("hdl", "ldl", "triglycerides")})


def _bred(make: Callable[[Random], Study], **heredity: Any) -> Callable[[Random], Study]:
    return lambda random: replace(make(random), heredity=Heredity(**heredity))


def _switched(make: Callable[[Random], Study], chance: float) -> Callable[[Random], Study]:
    """Its phases are used, and have switch errors."""

    def switched(random: Random) -> Study:
        study = make(random)
        return replace(study, heredity=replace(study.heredity, switched=np.full(SUBJECTS, chance)))

    return switched


def _coded(make: Callable[[Random], Study], mode: str) -> Callable[[Random], Study]:
    def coded(random: Random) -> Study:
        return replace(study := make(random), settings=study.settings | {"mode": mode})

    return coded


STUDIES: dict[str, Callable[[Random], Study]] = {
    make.__name__.replace("_", "-"): make
    for make in (
        balanced,
        few_cases,
        rare_exposure,
        outliers,
        never_smokers,
        unequal_variance,
        overdispersed,
        tied_times,
        repeated,
        two_ancestries,
        varying_minority,
        case_cohort,
        extreme_trait,
        two_phase,
        mixed_case_cohort,
        mixed_extreme_trait,
        missing_exposure,
        missing_covariates,
        three_traits,
    )
} | {
    "inbred": _bred(balanced, inbreeding=0.05),
    "siblings": _bred(balanced, siblings=400),
    "miscalled-cases": _bred(balanced, miscalled=0.01 * (np.arange(SUBJECTS) < SUBJECTS // 2)),
    "foreign-panel": _bred(balanced, foreign_panel=True),
    "phased": _switched(balanced, 0.01),
    "phased-two-ancestries": _switched(two_ancestries, 0.01),
    "phased-x": _switched(lambda random: replace(outliers(random), on_x=True), 0.01),
    "x-two-ancestries": lambda random: replace(two_ancestries(random), on_x=True),
    "x-outliers": lambda random: replace(outliers(random), on_x=True),
    "dominant": _coded(two_ancestries, "dominant"),
    "recessive": _coded(_bred(balanced, inbreeding=0.05), "recessive"),
    "codominant": _coded(outliers, "codominant"),
}
