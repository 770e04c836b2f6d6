"""What the report says of pooled results."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from hapscan.base.version import VERSION
from hapscan.base.wording import counted
from hapscan.config.root import Config
from hapscan.meta.analysis import KINDS, PooledAnalysis
from hapscan.meta.by_study import estimates_by_study
from hapscan.meta.columns import BY_STUDY, HETEROGENEOUS, LEFT_OUT, NEEDS_COVARIANCES, REASONS, STATUSES
from hapscan.meta.forest import draw_studies
from hapscan.report import flow
from hapscan.report.causes import Cause, Causes
from hapscan.report.cautions import Caution
from hapscan.report.figures.exposure import Exposure
from hapscan.report.loci import Locus
from hapscan.report.measures import CODINGS, listing, measure_of, p_text, threshold_text
from hapscan.report.origin import Drawings, Origin
from hapscan.report.survey import Survey

MOST_LOST = 0.5  # The share of a study's units that may go unpooled without a caution.
_TITLES = {"snps": "SNPs", "windows": "Windows"}
_ALIGNED = {
    "swapped": "with alleles swapped",
    "flipped": "on the other strand",
    "resolved": "with an A/T or C/G SNP",
}
_REMEDIES = {
    "not_shared": "Impute the studies to one panel, or scan `untyped` SNPs. For windows, give all the same "
    "`keep_snps` and `windows`.",
    "other_baseline": "Give every study the same effect alleles, as `effect_allele: minor` mostly does.",
    "ambiguous_strand": "If all studies are on one strand, add `--ambiguous same-strand`.",
    "no_result": "See that study's own report.",
}
_REFERENCES = [
    "DerSimonian R, Laird N (1986). Meta-analysis in clinical trials. Controlled Clinical Trials 7:177–188."
]


class _PooledCauses(Causes):
    """No setting of the pooling can mend a study."""

    def of_main_tests(self, method: str) -> Iterator[Cause]:
        yield Cause("subjects or relatives who are in two studies", "keep each family to one study")
        yield Cause("a fault in one study, or a slight one in many", "read each study's own report")

    def of_interactions(self, method: str) -> Iterator[Cause]:
        yield from self.of_dependence(method)
        yield from self.of_main_tests(method)


class PooledStudies(Origin):
    def __init__(self, config: Config, pooled: PooledAnalysis) -> None:
        self._pooled, self._analysis = pooled, config.analyses[pooled.name]
        self.covariate_names = pooled.matcher.model.exposures
        self.exposures = {name: self._exposure(name) for name in self._analysis.interactions}
        self.causes = _PooledCauses(config, self._analysis, None)
        self.by_study: list[pd.DataFrame] = []  # For the loci that have been drawn.

    def _exposure(self, name: str) -> Exposure:
        first = self._pooled.studies[0]
        if levels := first.levels(name):
            columns = list(first.exposure_columns[name])
            return Exposure(name, [*columns[:1], *columns], np.array([0.0] + [1] * len(columns)), levels)
        scales = self._pooled.scales[name]
        if all(scale.distinct == 2 for scale in scales):
            values = np.array([scales[0].least, scales[0].most])
            return Exposure(name, [name] * 2, values, [f"{value:g}" for value in values])
        ends = [
            (one.least, one.most) if one.distinct else (one.mean - one.sd, one.mean + one.sd)
            for one in scales
        ]
        known = [end for pair in ends for end in pair if np.isfinite(end)] or [0, 1]
        return Exposure(name, [name] * 60, np.linspace(min(known), max(known), 60), None)

    def flow(self, survey: Survey) -> dict[str, Any]:
        studies = self._pooled.studies
        subjects = sum(study.samples["subjects"] for study in studies)
        steps = {
            "Subjects": [_step(one.label, one.samples["subjects"], _groups(one.samples)) for one in studies]
        }
        steps["Subjects"].append(_step("All", subjects, is_total=True))
        for kind in KINDS:
            for study, fates in zip(studies, self._pooled.fates, strict=True):
                if counts := +fates[kind]:
                    steps[f"{_TITLES[kind]} of {study.label}"] = _unit_steps(counts)
        units = flow.unit_flow(survey, self._analysis.chosen_methods)
        units["reasons"] = {status: STATUSES.get(status, text) for status, text in units["reasons"].items()}
        return {
            "studies": len(studies),
            "subjects": subjects,
            "steps": steps,
            "has_panel": False,
            "warnings": self._pooled.warnings,
            "remarks": [
                f"`{LEFT_OUT}` names each unit that is left out. The counts are of the first method."
            ],
            "missing": None,
            "units": units,
        }

    def paragraph(self, survey: Survey) -> tuple[str, list[str]]:
        studies, analysis, options = self._pooled.studies, self._analysis, self._pooled.matcher.options
        sizes = listing([f"{study.label}, {study.samples['subjects']:,} subjects" for study in studies])
        ambiguous = {
            "resolve": "were aligned by frequency or by the strand of the other SNPs, or else left out",
            "same-strand": "were taken to be on one strand",
            "drop": "were left out",
        }
        sentences = [
            f"The results of {counted(len(studies), 'study', 'studies')} ({sizes}) were pooled with hapscan "
            f"{VERSION}, from their estimates of the {measure_of(analysis).name} ({CODINGS[analysis.mode]}) "
            f"by {listing(analysis.chosen_methods)}.",
            "SNPs were matched by position, alleles and strand.",
            f"A/T and C/G SNPs {ambiguous[options.ambiguous]}.",
            f"A result needed at least {counted(options.min_studies, 'study', 'studies')}.",
        ]
        if any(survey.scans(test).count("windows") for test in survey.tests):
            sentences.append(
                "Windows of the same SNPs were pooled against one baseline, with terms for the haplotypes "
                "that were common over all studies, and tested from the studies' scores where given."
            )
        sentences.append("Estimates were weighted by their inverse covariances, and given Wald tests.")
        if analysis.interactions:
            sentences.append(
                f"Interactions with {listing(analysis.interactions)} were tested alone, and jointly with the "
                "main effects."
            )
        sentences += [
            "A p-value under 0.005 was raised where the studies' own tests, or the skewness of a rare "
            "allele's score, did not support it.",
            "Heterogeneity was tested by Cochran's Q, and random effects were estimated by moments "
            "(DerSimonian and Laird 1986).",
            f"A fixed-effect p-value under {threshold_text(survey.thresholds.significant)}"
            + " (Bonferroni's level)" * (survey.thresholds.basis == "bonferroni")
            + " was significant.",
        ]
        return " ".join(sentences), _REFERENCES

    def cautions(self, survey: Survey) -> Iterator[Caution]:
        for kind in KINDS:
            for study, fates in zip(self._pooled.studies, self._pooled.fates, strict=True):
                # Windows without covariances have a warning of their own.
                lost = {
                    key: n for key, n in fates[kind].items() if key in REASONS and key != "no_covariances"
                }
                total = sum(lost.values()) + fates[kind]["pooled"] + fates[kind]["no_covariances"]
                if sum(lost.values()) > MOST_LOST * total:
                    reason = max(lost, key=lost.__getitem__)
                    yield Caution(
                        "not_pooled",
                        f"Most {_TITLES[kind].replace('W', 'w')} of {study.label} are not pooled",
                        f"{sum(lost.values()):,} of {total:,} are left out, most as `{reason}`. "
                        + REASONS[reason],
                        _REMEDIES.get(reason, f"See {LEFT_OUT}."),
                    )
        if tests := sorted(
            {series.test for series, status in survey.statuses if status == NEEDS_COVARIANCES}
        ):
            yield Caution(
                NEEDS_COVARIANCES,
                f"SNPs have no pooled {listing(tests)} test",
                f"{STATUSES[NEEDS_COVARIANCES]} Each term's effect is pooled by itself.",
                "Run every study with `covariances: true`.",
            )

    def files(self) -> dict[str, str]:
        return {
            BY_STUDY: "each study's effects at the loci that have figures",
            LEFT_OUT: "each study's SNPs and windows that are not pooled, and why",
        }

    def locus_facts(self, locus: Locus) -> Iterator[str]:
        lead = locus.lead
        fact = f"The {lead['test']} test pools {counted(int(lead['studies']), 'study', 'studies')}."
        if lead["q_df"] > 0:
            fact += (
                f" With random effects p = {p_text(lead['neglog10p_random'])}. Heterogeneity: "
                f"I² = {lead['i2']:.0%}, p = {lead['p_heterogeneity']:.2g}."
            )
        yield fact

    def locus_cautions(self, locus: Locus) -> Iterator[Caution]:
        lead = locus.lead
        if lead["p_heterogeneity"] < HETEROGENEOUS:
            yield Caution(
                "studies_differ",
                f"The studies disagree at {lead['unit']}",
                f"Their effects differ by more than chance (p = {lead['p_heterogeneity']:.2g}). With random "
                f"effects, the {lead['test']} test has p = {p_text(lead['neglog10p_random'])}.",
                "See whether one study carries the hit, and check its genotypes and coding there.",
                locus.number,
            )

    def locus_figures(self, locus: Locus) -> Drawings:
        self.by_study.append(studies := estimates_by_study(self._pooled, locus))
        drawn = draw_studies(locus, studies, measure_of(self._analysis))
        return {"studies": drawn} if drawn else {}


def _step(label: str, count: int, meaning: str = "", is_total: bool = False) -> dict[str, Any]:
    return {"label": label, "count": count, "total": is_total, "meaning": meaning}


def _groups(samples: dict[str, Any]) -> str:
    if samples["cases"] is None:
        return ""
    return f"{samples['cases']:,} are {'events' if samples['design'] == 'cohort' else 'cases'}."


def _unit_steps(counts: dict[str, int]) -> list[dict[str, Any]]:
    lost, pooled = {reason: counts[reason] for reason in REASONS if reason in counts}, counts.get("pooled", 0)
    return [
        _step("In the study", pooled + sum(lost.values()), is_total=True),
        *(_step(f"left out: {reason.replace('_', ' ')}", n, REASONS[reason]) for reason, n in lost.items()),
        _step("Pooled", pooled, is_total=True),
        *(_step(label, counts[kind]) for kind, label in _ALIGNED.items() if kind in counts),
    ]
