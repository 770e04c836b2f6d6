"""Settings of one analysis."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from hapscan.config.combinations import LIKELIHOOD_METHODS, SCREENED_METHODS, objections
from hapscan.config.section import Section, refuse

DesignName = Literal["case-control", "cross-sectional", "cohort", "triads"]
Scan = Literal["windows", "typed", "untyped"]
Method = Literal[
    "dependent",
    "independent",
    "stratified",
    "prospective",
    "model-free",
    "eb",
    "eb-multivariate",
    "lasso",
    "ridge",
    "eb-dependent",
    "regression",
    "combined",
    "transmission",
    "unrelated",
]
Probability = Annotated[float, Field(gt=0, lt=1)]


class Analysis(Section):
    """An outcome, its covariates and the models to fit."""

    design: DesignName = "case-control"
    """How the subjects were sampled."""
    outcome: str = ""
    """Column with the status, the trait or a cohort's event indicator. `fam` is the genotype file's own."""
    outcomes: tuple[str, ...] = ()
    """In place of `outcome`: several columns, each with an analysis of its own called NAME.column."""
    listed_under: SkipJsonSchema[str] = ""
    """Set when `outcomes` is expanded: the name of the analysis that listed this outcome."""
    traits: tuple[str, ...] = ()
    """In place of `outcome`: 2 to 10 columns of correlated normal traits, to be tested jointly."""
    case_value: str | None = None
    """The value of `outcome` that marks a case or an event, where the coding is not recognised."""
    control_values: tuple[str, ...] = ()
    """The values of `outcome` that mark a control, where several occur. Any others are missing."""
    transform: Literal["none", "log", "rank-normal"] = "none"
    """A quantitative trait as it is, its natural logarithm, or the normal scores of its ranks."""
    where: dict[str, tuple[str, ...]] = {}
    """Use only subjects with one of these values in each of these columns, as in `{sex: [F]}`."""
    without: dict[str, tuple[str, ...]] = {}
    """Leave out subjects with any of these values, as in `{diabetes: [yes]}`."""
    covariates: tuple[str, ...] = ()
    """Columns to adjust for. Text columns are categorical."""
    categorical: tuple[str, ...] = ()
    """Covariates whose numbers are codes of categories."""
    components: int = Field(0, ge=0, le=100)
    """Principal components of the genotypes to compute and add as covariates, always `correlated`."""
    condition: tuple[str, ...] = ()
    """Typed SNPs to adjust for, as copies of the effect allele."""
    interactions: tuple[str, ...] = ()
    """Covariates or `condition` SNPs that interact with the genetic terms."""
    correlated: tuple[str, ...] | None = None
    """Covariates that may depend on genotype. By default all of them. `condition` SNPs always may."""
    scans: tuple[Scan, ...] | None = None
    """By default `windows` and `typed`, and `untyped` where there is a reference."""
    methods: tuple[Method, ...] | None = None
    """By default `dependent`, or with `defaults: 2` `stratified`. For triads, `combined`."""
    mode: Literal["additive", "dominant", "recessive", "codominant"] = "additive"
    """How the copies of a haplotype or allele are coded."""
    effect_allele: Literal["alt", "minor"] = "alt"
    """The allele of a SNP whose copies are counted: the file's alternative one, or the rarer one."""
    population: Literal["hwe", "inbreeding", "niu", "free"] = "hwe"
    """How haplotypes pair up in the population."""
    window: tuple[str, ...] = ()
    """The SNPs of a single window to fit in place of the sliding ones."""
    haplotypes: tuple[str, ...] = ()
    """Haplotypes of `window` to test against all others."""
    min_carriers: float = Field(5, ge=0)
    """Expected carriers that a term needs in each group compared. A sparser one is pooled or noted."""
    exact_below: float = Field(1, gt=0, le=1)
    """A unit gets the exact fit if a score test has a smaller p. With `defaults: 2`, 1e-4."""
    p_values: Literal["model", "robust"] = "model"
    """`robust` ones hold whatever the distribution of outcome and genotypes. With `defaults: 2`, `robust`."""
    flexible: bool = False
    """Adjust for each numeric exposure as a curve, and not as a line. With `defaults: 2`, true."""
    two_step: bool = False
    """Also rank the units by other evidence, and test interactions with thresholds that favour the first."""
    covariances: bool = False
    """Write the covariance of each unit's effects, which `hapscan meta` needs to pool windows."""
    relatives: Literal["ignore", "adjust", "exclude"] = "ignore"
    """Whether the tests allow for relatives, or leave them out. With `defaults: 2`, `adjust`."""
    ungenotyped: Literal["exclude", "include"] = "exclude"
    """Whether rows of `phenotypes` without genotypes stay in the likelihood."""
    missing_covariates: Literal["exclude", "model"] = "exclude"
    """Whether a subject who lacks a covariate is left out, or summed over its possible values."""
    phase: Literal["ignore", "use"] = "ignore"
    """Whether windows and tags sum over every phase, or take the phases that the genotype file gives."""
    prevalence: Literal["rare", "estimate"] | Probability = "rare"
    """Case-control: the share of the population with the disease."""
    prevalence_bounds: tuple[Probability, Probability] = (0.001, 0.5)
    """Case-control: the range searched by `prevalence: estimate`."""
    family: Literal["gaussian", "binomial", "poisson"] = "gaussian"
    """Cross-sectional: the distribution of the trait."""
    repeated: bool = False
    """Cross-sectional: subjects may have several rows, which share a random intercept."""
    time: str | None = None
    """Cohort: column with the time of the event or of censoring."""
    entry: str | None = None
    """Cohort: column with the time of entry, where it is delayed."""
    hazard: Literal["proportional-hazards", "proportional-odds"] | Annotated[float, Field(ge=0)] = (
        "proportional-hazards"
    )
    """Cohort: the transformation model, or r in Q(x) = log(1 + rx) / r."""
    imputations: int = Field(10, ge=0, le=1000)
    """Triads: imputations of a missing parent. 0 uses complete triads only."""
    seed: int = Field(1, ge=0)
    """Seed of the random draws, for triads, for borrowed covariates and for `significance: empirical`."""

    @model_validator(mode="after")
    def _has_a_meaning(self) -> Self:
        refuse(objections(self))
        return self

    def __hash__(self) -> int:
        """Caches go by the settings, and `where` and `without` cannot be hashed."""
        return hash((self.design, self.outcome_columns, self.covariates))

    @property
    def outcome_columns(self) -> tuple[str, ...]:
        """`traits` or `outcomes`, or `outcome` alone."""
        return self.traits or self.outcomes or (self.outcome,)

    @property
    def outcome_label(self) -> str:
        """What is analysed, for a sentence."""
        return ", ".join(self.outcome_columns)

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column of the tables that the analysis names."""
        names = (*self.outcome_columns, self.time, self.entry, *self.covariates, *self.where, *self.without)
        return tuple(dict.fromkeys(name for name in names if name))

    @property
    def chosen_methods(self) -> tuple[Method, ...]:
        """`methods`, or the design's default."""
        return self.methods or (("combined",) if self.design == "triads" else ("dependent",))

    def chosen_scans(self, has_reference: bool) -> tuple[Scan, ...]:
        """`scans`, or every scan that has a meaning for this analysis."""
        if self.scans:
            return self.scans
        if self.window:
            return ("windows",)
        if self.population == "free":
            return ("typed",)
        if has_reference and self.design != "triads":
            return ("windows", "typed", "untyped")
        return ("windows", "typed")

    @property
    def two_step_methods(self) -> tuple[Method, ...]:
        """Those whose test of interaction does not assume what the ranking tests, and so is free of it."""
        is_free = self.correlated is None or set(self.interactions) <= {*self.correlated, *self.condition}
        return tuple(
            method
            for method in self.chosen_methods
            if method in SCREENED_METHODS
            and (
                self.design != "case-control"
                or method not in LIKELIHOOD_METHODS
                or (is_free and method != "independent")
            )
        )

    def uses_phases(self, scan: Scan) -> bool:
        """A lone SNP has no phase."""
        return self.phase == "use" and scan != "typed"

    @property
    def seeks_relatives(self) -> bool:
        """Whether kinship is needed. Triads have their own handling of families."""
        return self.relatives != "ignore" and self.design != "triads"

    @property
    def has_binary_outcome(self) -> bool:
        """Whether `outcome` is a status or an event, not a quantity."""
        return self.design != "cross-sectional" or self.family == "binomial"
