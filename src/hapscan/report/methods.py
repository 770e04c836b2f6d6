"""A methods paragraph, which says only what ran."""

from collections.abc import Iterator

from hapscan.base.version import VERSION
from hapscan.base.wording import counted
from hapscan.config.analysis import Analysis
from hapscan.config.combinations import SCREENED_METHODS
from hapscan.config.report import FAMILY_WISE_ERROR
from hapscan.report.causes import SHRINKAGE_METHODS
from hapscan.report.findings import SECOND_SIGNAL, WINDOW, followed_up
from hapscan.report.measures import CODINGS, has_robust_tests, listing, threshold_text
from hapscan.report.preparation import preparation
from hapscan.report.run import Run
from hapscan.report.thresholds import Thresholds

HU, SPINKA, CHEN, HSU, GRAHAM = (
    "Hu et al. 2010",
    "Spinka et al. 2005",
    "Chen et al. 2009",
    "Hsu et al. 2009",
    "Graham et al.",
)
LIN, MURCRAY, GAUDERMAN, IONITA, ZOU = (
    "Lin 2005",
    "Murcray et al. 2009",
    "Gauderman et al. 2013",
    "Ionita-Laza et al. 2007",
    "Zou 2008",
)
REFERENCES = {
    GAUDERMAN: "Gauderman et al. (2013). Genetic Epidemiology 37:603.",
    IONITA: "Ionita-Laza et al. (2007). American Journal of Human Genetics 81:607.",
    LIN: "Lin (2005). Bioinformatics 21:781.",
    MURCRAY: "Murcray et al. (2009). American Journal of Epidemiology 169:219.",
    ZOU: "Zou (2008). American Journal of Epidemiology 168:212.",
    CHEN: "Chen YH, Chatterjee N, Carroll RJ (2009). Shrinkage estimators for robust and efficient inference "
    "in haplotype-based case-control studies. Journal of the American Statistical Association 104:220–233.",
    GRAHAM: "Graham J, McNeney B, Shin JH. Semiparametric likelihood inference of rare disease associations "
    "with a genetic factor and independent continuous attribute in a case-control study. "
    "Simon Fraser University.",
    HSU: "Hsu L, Starr JR, Zheng Y, Schwartz SM (2009). On combining triads and unrelated subjects data in "
    "candidate gene studies: an application to data on testicular cancer. Human Heredity.",
    HU: "Hu YJ, Lin DY, Zeng D (2010). A general framework for studying genetic effects and "
    "gene–environment interactions with missing data. Biostatistics.",
    SPINKA: "Spinka C, Carroll RJ, Chatterjee N (2005). Analysis of case-control studies of genetic and "
    "environmental factors with missing genetic information and haplotype-phase ambiguity. "
    "Genetic Epidemiology 29:108–127.",
}
_SHRUNK = "the model-free estimate shrunk toward the one that assumes independence"
METHODS = {
    "dependent": "maximum likelihood, letting {correlated} depend on genotype through an odds-ratio model "
    f"and leaving the covariates' distribution unspecified ({HU})",
    "independent": f"maximum likelihood, assuming genotype to be independent of the covariates "
    f"({SPINKA}; {HU})",
    "stratified": f"maximum likelihood, with genetic frequencies log-linear in {{correlated}} ({SPINKA})",
    "prospective": f"the modified prospective score equations, with a sandwich variance ({SPINKA})",
    "model-free": f"the model-free estimator, with a sandwich variance ({CHEN})",
    "eb": f"{_SHRUNK}, term by term, by empirical Bayes ({CHEN})",
    "eb-multivariate": f"{_SHRUNK} by multivariate empirical Bayes ({CHEN})",
    "lasso": f"{_SHRUNK} by an L1 penalty ({CHEN})",
    "ridge": f"{_SHRUNK} by an L2 penalty ({CHEN})",
    "eb-dependent": "the estimate that lets {correlated} depend on genotype, shrunk by empirical Bayes "
    f"toward the one that assumes independence ({HU}; {CHEN})",
    "regression": "ordinary regression on the expected copies of each allele or haplotype",
    "combined": f"the pseudo-likelihood of the triads and the unrelated controls, "
    f"with a sandwich variance ({HSU})",
    "transmission": f"the transmissions from parents to cases alone ({HSU})",
    "unrelated": f"the cases and the unrelated controls alone ({HSU})",
}
LIKELIHOOD_METHODS = ("dependent", "independent", "stratified")
POPULATIONS = {
    "hwe": "Hardy–Weinberg equilibrium",
    "inbreeding": f"an inbreeding coefficient for departures from Hardy–Weinberg equilibrium ({HU})",
    "niu": f"the model of Niu for departures from Hardy–Weinberg equilibrium ({HU})",
    "free": f"unrestricted genotype frequencies ({GRAHAM})",
}
REGRESSIONS = {"gaussian": "linear", "binomial": "logistic", "poisson": "Poisson"}


def software() -> str:
    return f"hapscan {VERSION}"


def methods_paragraph(run: Run, thresholds: Thresholds) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    outcomes = listing([f"“{name}”" for name in run.analysis.outcome_columns])
    sentences = [f"Using {software()}, we analysed {outcomes} in {_subjects(run)}.", *preparation(run)]
    if run.fitted:
        sentences += [*_units(run), *_model(run), *_missing_data(run), *_relatives(run), *_tests(run)]
        sentences += [_thresholds(run, thresholds), *_basis(run, thresholds), *_two_step(run)]
        sentences += _follow_up(run)
    else:
        sentences.append("No SNP or window could be tested.")
    sentences += [
        f"We set aside {counted(count, 'result')} that rested on {reason}, unless significant."
        for reason, count in run.set_aside.items()
    ]
    paragraph = " ".join(sentences)
    return paragraph, sorted(reference for key, reference in REFERENCES.items() if key in paragraph)


def _subjects(run: Run) -> str:
    analysis, samples = run.analysis, run.samples
    if analysis.design == "cohort":
        return f"a cohort of {samples['subjects']:,} subjects with {samples['cases']:,} events"
    if analysis.design == "cross-sectional":
        repeats = f" ({samples['observations']:,} measurements)" if analysis.repeated else ""
        return f"a cross-sectional sample of {samples['subjects']:,} subjects{repeats}"
    text = f"{samples['cases']:,} cases"
    if families := samples["families"]:
        dyads = f" and {families['dyads']:,} with one" * bool(families["dyads"])
        text += f" ({families['triads']:,} with both parents{dyads})"
    uses_controls = bool(samples["controls"]) and run.methods != ["transmission"]
    return text + f" and {samples['controls']:,} controls" * uses_controls


def _units(run: Run) -> Iterator[str]:
    analysis, windows, untyped = run.analysis, run.config.windows, run.config.untyped
    if "typed" in run.scans:
        yield "Each typed SNP was tested alone."
    if "windows" in run.scans:
        where = (
            f"of {listing(analysis.window)}"
            if analysis.window
            else f"in sliding windows of {windows.size} SNPs (step {windows.step}, "
            f"at most {windows.max_span / 1000:g} kb)"
        )
        terms = (
            f"{listing(analysis.haplotypes)} against all others"
            if analysis.haplotypes
            else f"each with a frequency of at least {windows.min_frequency * 100:g}% against the commonest"
        )
        unknown = "missing calls" if analysis.phase == "use" else "unknown phases and missing calls"
        yield f"Haplotypes {where} were tested, {terms}, summing over {unknown}."
        if windows.rare == "nearest" and not analysis.haplotypes:
            yield "Each rarer haplotype was counted with the common one that it differed least from."
    if "untyped" in run.scans and (reference := run.config.reference):
        panel = " ".join(filter(None, [reference.preset, reference.population]))
        yield (
            f"Untyped SNPs of the reference panel{f' ({panel})' if panel else ''} were predicted by up to "
            f"{untyped.tags} typed SNPs within {untyped.distance / 1000:g} kb and tested if Stram's R² was "
            f"at least {untyped.min_r2:g}"
            + (
                ". In the tests, the panel served only to map the tags' haplotypes to alleles."
                if has_robust_tests(analysis) or run.methods == ["regression"]
                else f", using the study and the panel jointly, without imputation ({HU})."
            )
        )
    if analysis.phase == "use" and run.scans != ["typed"]:
        yield (
            f"The phases in the genotype file were taken as known within its phase sets ({SPINKA}), and any "
            "that it left open were summed over."
        )
    if analysis.effect_allele == "minor" and run.scans != ["windows"]:
        yield "The effects of SNPs were those of the minor allele."


def _outcome_model(analysis: Analysis) -> str:
    if analysis.design == "cohort":
        hazard = analysis.hazard
        model = f"{hazard} model" if isinstance(hazard, str) else f"transformation model (r = {hazard:g})"
        return f"a {model} of {analysis.time}" + (
            f" with entry at {analysis.entry}" if analysis.entry else ""
        )
    if analysis.traits:
        return f"a joint linear regression of the traits, normal with a free covariance ({HU})"
    if analysis.design == "cross-sectional":
        return f"a {REGRESSIONS[analysis.family]} regression" + " with a random intercept" * analysis.repeated
    if analysis.design == "triads":
        return "a log-linear model of risk"
    if analysis.chosen_methods == ("regression",):
        return "a logistic regression"
    if analysis.prevalence == "rare":
        return "a logistic regression for a rare disease"
    if analysis.prevalence == "estimate":
        low, high = analysis.prevalence_bounds
        return f"a logistic regression with the prevalence estimated between {low:g} and {high:g}"
    return f"a logistic regression with a prevalence of {analysis.prevalence:g}"


def _model(run: Run) -> Iterator[str]:
    analysis, components = run.analysis, run.subjects.computed_components

    def named(covariates: tuple[str, ...]) -> str:
        others = [name for name in covariates if name not in components]
        return listing(others + [counted(len(components), "principal component")] * bool(components))

    # A case and its pseudo-siblings share their covariates, which cancel.
    is_adjusted = run.adjusted and not (run.methods == ["transmission"] or _lacks_controls(run))
    adjusted = named(run.adjusted) if is_adjusted else listing(analysis.condition)
    yield (
        f"The model was {_outcome_model(analysis)}, with {analysis.mode} genetic effects "
        f"({CODINGS[analysis.mode]})" + (f", adjusted for {adjusted}." if adjusted else " and no covariates.")
    )
    if curved := listing(run.curved):
        yield (
            f"The effect of {curved} entered the model as a natural spline, with an indicator of the least "
            "value if many subjects shared that; interactions stayed linear."
        )
    if analysis.design != "triads":
        if run.methods != ["regression"]:
            yield f"The population was modelled with {POPULATIONS[analysis.population]}."
    elif run.imputes_parents:
        yield (
            f"Where one parent's genotype at a SNP was missing, it was imputed {analysis.imputations} times "
            f"(seed {analysis.seed})."
        )
    elif run.uses_families:
        yield "Transmissions were taken from complete triads only."
    chosen = run.adjusted if analysis.correlated is None else (*analysis.correlated, *analysis.condition)
    correlated = named(tuple(dict.fromkeys(chosen))) or "no covariate"
    for method in run.methods:
        used = METHODS["transmission" if method == "combined" and _lacks_controls(run) else method]
        yield f"The method “{method}” used {used.format(correlated=correlated)}."


def _lacks_controls(run: Run) -> bool:
    return run.analysis.design == "triads" and not run.samples["controls"]


def _missing_data(run: Run) -> Iterator[str]:
    if (ungenotyped := run.samples.get("ungenotyped")) and ungenotyped["subjects"]:
        yield (
            f"The {counted(ungenotyped['subjects'], 'subject')} without genotypes stayed in the likelihood, "
            f"which summed over their genotypes ({HU}). That assumes that being genotyped depended only on "
            "the outcome and the covariates."
        )
        if borrowed := listing(ungenotyped.get("borrowed", ())):
            yield (
                f"They lacked {borrowed}, and each was given the values of one genotyped subject, drawn "
                "given the outcome and the other covariates by an odds-ratio model "
                f"(seed {run.analysis.seed}). The outcome's model also had the products of those covariates "
                "with any exposure."
            )
    patterns, traits = run.samples.get("missing_patterns") or [], set(run.analysis.traits)
    if lacking := sum(one["count"] for one in patterns if set(one["missing"]) - traits):
        yield (
            f"The {counted(lacking, 'subject')} who lacked a covariate stayed in the likelihood, which "
            f"took it as missing at random and summed over its observed values, by Gauss quadrature if "
            f"they were many, with a chain of odds-ratio functions for their distribution ({HU})."
        )
    if lacking := sum(one["count"] for one in patterns if set(one["missing"]) & traits):
        yield f"The {counted(lacking, 'subject')} who lacked some of the traits contributed the others."


def _relatives(run: Run) -> Iterator[str]:
    if (found := run.samples.get("relatives")) is None:
        return
    if found["source"] == "genotypes":
        yield (
            f"Kinship was estimated by KING-robust from {found['snps']:,} common autosomal SNPs, and pairs "
            f"above {found['least_kinship']:.3f} were taken as related, with any more from the pedigree."
        )
    else:
        yield f"Kinship was taken from {'a file of pairs' if found['source'] == 'file' else 'the pedigree'}."
    if not (pairs := sum(found["pairs"].values())):
        yield "That showed no relatives."
    elif run.analysis.relatives == "exclude":
        yield "We kept a largest set of unrelated subjects."
    else:
        yield f"Relatives were kept, and the variances allowed for {counted(pairs, 'related pair')}."


def _tests(run: Run) -> Iterator[str]:
    analysis, what = run.analysis, "main effects"
    if "interaction" in run.tests:
        what += f", interactions with {listing(analysis.interactions)}, and both jointly"
    what += ", each on all the traits at once," * bool(analysis.traits)
    if has_robust_tests(analysis):
        yield from _robust_tests(analysis, what)
    else:
        yield from _model_tests(run, what)


def _robust_tests(analysis: Analysis, what: str) -> Iterator[str]:
    yield (
        f"We tested {what} by robust score tests, adjusted for every covariate. Their variance was taken "
        "over the genotypes, within strata of subjects with like residual variance, so that they assume "
        "neither the outcome's distribution nor Hardy–Weinberg equilibrium."
    )
    if not analysis.has_binary_outcome:
        yield "Extreme residuals of the trait were pulled in."
    yield "Small p-values had a saddlepoint approximation."
    if (below := analysis.exact_below) < 1:
        yield (
            f"The exact fit gave the estimates of units with p < {below:g}, and no p-value. "
            "Other units had one-step estimates."
        )
    else:
        yield "The exact fit gave the estimates, and no p-value."


def _model_tests(run: Run, what: str) -> Iterator[str]:
    analysis, methods, has_windows = run.analysis, run.methods, "windows" in run.scans
    ratios = [method for method in methods if method in LIKELIHOOD_METHODS]
    how = "likelihood-ratio tests" if ratios else "Wald tests"
    if 0 < len(ratios) < len(methods):
        how += f" for {listing([f'“{method}”' for method in ratios])} and Wald tests otherwise"
    if analysis.design == "triads":
        scored = ["windows"] * has_windows + ["“transmission”"] * ("transmission" in methods)
        if methods == ["transmission"] or run.scans == ["windows"]:
            how = "score tests"
        elif scored:
            how = f"score tests for {listing(scored)} and Wald tests otherwise"
    yield f"We tested {what} by {how}."
    if (below := analysis.exact_below) < 1 and set(methods) & set(SCREENED_METHODS):
        yield (
            f"Those tests were made where a score test had p < {below:g}. Other units kept their score "
            "tests, with a saddlepoint approximation below p = 0.01, and one-step estimates."
        )
    if ratios and has_windows and analysis.mode in ("additive", "dominant") and not analysis.repeated:
        yield "The likelihood ratios of windows had Bartlett's correction."
    if corrected := [f"“{name}”" for name in methods if name not in (*ratios, "regression")]:
        causes = ["small samples"]
        causes += ["shrinkage"] * any(name in SHRINKAGE_METHODS for name in methods)
        causes += ["imputation"] * run.imputes_parents
        yield f"The p-values of {listing(corrected)} had hapscan's corrections for {listing(causes)}."


def _thresholds(run: Run, thresholds: Thresholds) -> str:
    return (
        f"We called p < {threshold_text(thresholds.significant)} significant"
        + f" and p < {threshold_text(thresholds.suggestive)} suggestive"
        * (thresholds.suggestive < thresholds.significant)
        + f", and merged hits within {run.config.report.merge_distance / 1000:g} kb into loci."
    )


def _basis(run: Run, thresholds: Thresholds) -> Iterator[str]:
    if thresholds.basis == "bonferroni":
        yield f"The threshold of significance was Bonferroni's, for an error of {FAMILY_WISE_ERROR:g}."
    elif thresholds.basis == "empirical":
        yield (
            f"The threshold of significance held a method's family-wise error over all units and tests at "
            f"{FAMILY_WISE_ERROR:g}, in {run.accounts['empirical']['draws']:,} draws of the score tests "
            f"under the null hypothesis, with the study's own linkage disequilibrium ({LIN})."
        )


def _two_step(run: Run) -> Iterator[str]:
    analysis = run.analysis
    methods = [f"“{method}”" for method in run.methods if method in analysis.two_step_methods]
    if not (analysis.two_step and methods and "interaction" in run.tests):
        return
    exposure = " and their association with the exposures" * (analysis.design == "case-control")
    yield (
        f"Under {listing(methods)} we also tested interactions in two steps ({MURCRAY}; {GAUDERMAN}). Each "
        f"scan's units were ranked by their main effect{exposure}. The first five shared half of the scan's "
        f"part of a family-wise error of {FAMILY_WISE_ERROR:g}, the next ten a quarter, and so on ({IONITA})."
    )


def _follow_up(run: Run) -> Iterator[str]:
    done = followed_up(run.config.output / run.name)
    if "reri" in done:
        yield (
            "At the top loci, additive interaction was measured by the relative excess risk due to "
            f"interaction (RERI), with limits by the method of variance estimates recovery ({ZOU})."
        )
    questions = {WINDOW: "a window added to the best SNP", SECOND_SIGNAL: "a second signal remained"}
    if asked := [f"whether {text}" for name, text in questions.items() if name in done]:
        yield f"Conditional robust score tests at the top loci asked {listing(asked)}."
