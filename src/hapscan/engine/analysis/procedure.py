"""One method on one unit: the screen, the exact fit where it is called for, and the check of a hit."""

from functools import cached_property

from hapscan.base.statuses import FAILED, OK, Note, Status
from hapscan.engine.analysis.carriers import count_carriers
from hapscan.engine.analysis.haplotype_scores import HaplotypeScores, with_finer_terms
from hapscan.engine.analysis.proxies import AdjustedSnps
from hapscan.engine.analysis.remedies import Safeguards
from hapscan.engine.analysis.sparse_terms import SparseTerms
from hapscan.engine.genetics.unit import NoUnit, Unit
from hapscan.engine.inference.estimates import COMPARISONS, Details, Estimates, ScoredUnits
from hapscan.engine.inference.estimator import SharedFits, attempt
from hapscan.engine.inference.methods import MethodEntry
from hapscan.engine.inference.projection import Stack
from hapscan.engine.inference.reconcile import confirms, widened, with_covariance, with_exact_estimates
from hapscan.engine.inference.robust_screen import RobustScreen, has_large_main_effect
from hapscan.engine.inference.screen import ModelScreen, is_below
from hapscan.engine.model.null import NullModel
from hapscan.engine.model.splines import with_splines

_HIT = 1e-4  # A smaller p-value is checked by the robust, flexible test.


def _flexible(null: NullModel) -> SharedFits:
    return SharedFits(NullModel(with_splines(null.sample), null.design))


class Procedure:
    """A method with the analysis's settings. Without `safeguards`, each unit is fitted as it is."""

    def __init__(self, shared: SharedFits, method: MethodEntry, safeguards: Safeguards | None) -> None:
        self.shared, self.method, self.safeguards = shared, method, safeguards
        self.estimator, design = method.estimator(shared), shared.null.design
        self._has_scores, self._is_flexible = design.has_score_tests, design.settings.flexible
        self._is_robust = self._has_scores and design.settings.p_values == "robust"
        self._exact_below = safeguards.exact_below if safeguards and method.is_screened else 1.0
        self._snps = shared.prepared(AdjustedSnps, shared.null.sample, design.settings.mode)
        # Their score tests are the same.
        self._assumption = "dependent" if method.assumption == "stratified" else method.assumption

    @cached_property
    def _model_screen(self) -> ModelScreen:
        return self.shared.prepared(ModelScreen, self.shared, self._assumption)

    @cached_property
    def _robust_screen(self) -> RobustScreen:
        return self.shared.prepared(RobustScreen, self.shared, self._assumption)

    @cached_property
    def _flexible_screen(self) -> RobustScreen:
        shared = self.shared if self._is_flexible else self.shared.prepared(_flexible, self.shared.null)
        return shared.prepared(RobustScreen, shared, self._assumption)

    def fit(self, unit: Unit | NoUnit, terms: SparseTerms | None) -> Estimates:
        """The estimates that are reported, or tests that say why there are none."""
        if isinstance(unit, Unit) and terms and unit.is_near_condition and not self.method.allows_linkage:
            unit = NoUnit(Status.LINKED_TO_CONDITION)
        return self.estimator.or_status(attempt(self._fit, unit, terms) if isinstance(unit, Unit) else unit)

    @property
    def screens_blocks(self) -> bool:
        """Whether `screen` gives what `fit` does for an unlinked unit with no sparse term or small p."""
        settings = self.shared.null.design.settings
        return (
            self._is_robust
            and self._exact_below < 1
            and settings.mode == "additive"
            and not settings.has_traits
        )

    def is_unlinked(self, unit: Unit) -> bool:
        """Whether the SNPs among the covariates leave it alone. That is the same for every method."""
        return not (unit.is_near_condition or self._snps.are_repeated_by(unit))

    def screen(self, stack: Stack) -> ScoredUnits:
        return self._robust_screen.score_stack(stack, self._exact_below)

    def details(self, estimates: Estimates) -> Details | None:
        """All that was estimated with `estimates`, which are of the current unit."""
        if (unit := estimates.unit) is None:
            return None
        if estimates.kind == "score":
            return (self._robust_screen if self._is_robust else self._model_screen).details(unit, estimates)
        found = self.estimator.details(unit, estimates)
        return with_covariance(found, estimates) if self._is_robust or self._has_relatives else found

    def haplotype_scores(self, estimates: Estimates) -> HaplotypeScores | None:
        """Those of a window with additive terms, if its tests are the robust score tests at β = 0."""
        unit, guards = estimates.unit, self.safeguards
        if not (self._is_robust and self.method.is_screened and guards and guards.limits.may_pool):
            return None
        if not (unit and unit.is_window and self._robust_screen.mode == "additive") or unit.omitted:
            return None
        if estimates.has_failed or has_large_main_effect(estimates):
            return None
        finer = with_finer_terms(unit)
        models = self._robust_screen.efficient_scores(finer)
        return HaplotypeScores(finer.term_names, count_carriers(finer, guards.status), models)

    @property
    def _has_relatives(self) -> bool:
        return self._has_scores and self.shared.null.sample.related is not None

    def _fit(self, unit: Unit, terms: SparseTerms | None) -> Estimates:
        if self.shared.once(self._snps.are_repeated_by, unit):
            return self.estimator.or_status(NoUnit(Status.SINGULAR))
        is_scored = self._is_robust and self.method.is_screened
        estimates = self._robust(unit, terms) if is_scored else self._modelled(unit, terms)
        if terms is None or not self._has_scores or (is_scored and self._is_flexible):
            return estimates
        checked = attempt(self._checked, estimates, terms)
        return (
            checked
            if isinstance(checked, Estimates)
            else estimates._replace(notes=(*estimates.notes, *checked.notes))
        )

    def _is_selected(self, scored: Estimates) -> bool:
        tests = [test for name, test in scored.tests.items() if name in COMPARISONS]
        # A statistic that its saddlepoint shrinks is of an effect too large for one step.
        return any(is_below(test, self._exact_below, 1.0) for test in (*tests, *(scored.triggers or ())))

    def _robust(self, unit: Unit, terms: SparseTerms | None) -> Estimates:
        screen = self._robust_screen
        scored = terms.robustly(screen) if terms else screen.fit_unit(unit)
        if not (scored.unit and scored.effects and (self._exact_below == 1 or self._is_selected(scored))):
            return scored
        both = attempt(self._with_estimates, scored, scored.unit)
        return both if isinstance(both, Estimates) else scored.remarking(Note.EXACT_FIT_DISAGREES)

    def _with_estimates(self, scored: Estimates, unit: Unit) -> Estimates | None:
        is_hit = any(is_below(test, _HIT) for name, test in scored.tests.items() if name in COMPARISONS)
        exact = self._noting_panel(self.estimator.fit_effects(unit, is_hit))
        return with_exact_estimates(scored, exact, self._robust_screen)

    def _modelled(self, unit: Unit, terms: SparseTerms | None) -> Estimates:
        if terms is None:
            estimates = self.estimator.fit_unit(unit)
        else:
            if self._exact_below < 1:
                scored = terms.screened(self._model_screen, self.estimator)
                if not (scored.has_failed or self._is_selected(scored)):
                    return scored
            estimates = terms.mend(
                self.estimator, self.estimator.fit_unit(terms.first_choice(self.estimator))
            )
            estimates = self._noting_panel(estimates)
            # A Wald test has no limit where the estimate is infinite, but the score test needs no estimate.
            if self._has_scores and estimates.tests["main"].status == Status.SEPARATED:
                scored = terms.screened(self._model_screen, self.estimator)
                if not scored.has_failed:
                    tests = {name: scored.tests[name] for name in estimates.tests}
                    return scored._replace(tests=tests).remarking(Note.EXACT_FIT_DISAGREES)
        if self._is_robust:
            return widened(estimates, self._robust_screen)
        if self._has_relatives and estimates.unit:
            estimates = widened(estimates, self._model_screen)
            if "dependence" in estimates.tests and estimates.unit:
                scored = self._model_screen.fit_unit(estimates.unit)
                estimates = estimates._replace(
                    tests={**estimates.tests, "dependence": scored.tests["dependence"]}
                )
        return estimates

    def _noting_panel(self, estimates: Estimates) -> Estimates:
        unit, guards = estimates.unit, self.safeguards
        if unit and guards and not self.method.allows_foreign_panel and guards.has_foreign_panel(unit):
            return estimates.noting(Note.PANEL_MISMATCH, ("main", "joint"))
        return estimates

    def _checked(self, estimates: Estimates, terms: SparseTerms) -> Estimates:
        """With a note on each hit that the robust, flexible test does not bear out."""
        hits = {
            name: test
            for name, test in estimates.tests.items()
            if name in COMPARISONS and is_below(test, _HIT)
        }
        if not hits:
            return estimates
        checks = terms.robustly(self._flexible_screen)
        for name, hit in hits.items():
            if checks.tests[name].status in FAILED or confirms(checks.tests[name], hit):
                continue
            straight = terms.robustly(self._robust_screen).tests[name]
            if straight.status == OK and confirms(straight, hit):
                estimates = estimates.noting(Note.NEEDS_FLEXIBLE, [name])
            elif self._is_robust:  # A shrinkage method, whose own tests rest on the likelihood.
                replaced = straight._replace(notes=(*straight.notes, Note.EXACT_FIT_DISAGREES))
                estimates = estimates._replace(tests={**estimates.tests, name: replaced})
            else:
                estimates = estimates.noting(Note.NOT_ROBUST, [name])
        return estimates
