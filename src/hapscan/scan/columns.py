"""The columns of the result tables, with their meanings."""

OK = "ok"

# The notes that the scan writes and the report acts on.
FEW_CARRIERS, APPROXIMATE_POSITION = "few_carriers", "approximate_position"
PANEL_OVERRULED, PANEL_MISMATCH = "panel_overruled", "panel_mismatch"
RARE_HOMOZYGOTES, RARE_POOLED = "rare_homozygotes_pooled", "rare_terms_pooled"
RARE_UNTESTED = "rare_terms_untested"
# A result with one of these notes is never plotted, ranked or exported. The report gives the reason.
SET_ASIDE = {
    FEW_CARRIERS: "too few carriers",
    PANEL_MISMATCH: "a panel that differs from the controls",
    PANEL_OVERRULED: "a fit that contradicts the panel",
}

_UNIT = {
    "chrom": "Chromosome.",
    "start": "Position of the SNP, or of the window's first SNP.",
    "end": "Position of the SNP, or of the window's last SNP.",
    "unit": "The SNP's ID, or `FIRST..LAST` for a window.",
    "scan": "`windows`, `typed` or `untyped`.",
    "method": "The method fitted.",
}

TEST_COLUMNS = _UNIT | {
    "test": "`main`, `interaction`, `joint`, `dependence` or `heterogeneity`.",
    "statistic": "Chi-squared statistic.",
    "df": "Its degrees of freedom.",
    "p": "P-value. It underflows to 0 below about 1e-308.",
    "neglog10p": "Minus the base-10 logarithm of the p-value, which does not underflow.",
    "n": "Subjects in the fit.",
    "r2": "Untyped SNPs: Stram's R² between the SNP and its unphased tags.",
    "status": "`ok`, or why there is no result.",
    "n_cases": "Cases or events among the subjects.",
    "n_controls": "Controls, or subjects without an event.",
    "frequency": "Frequency of the effect allele, or of a window's rarest term.",
    "carriers": "Expected carriers of the minor allele, or of a window's rarest term.",
    "tags": "Untyped SNPs: the tags, separated by commas.",
    "note": "Remarks on a result, separated by semicolons.",
    "correction": "`p` is that of `statistic` divided by this, which keeps a test at its level.",
}

EFFECT_COLUMNS = _UNIT | {
    "model": "`main` or `interaction`.",
    "term": "Haplotype, `rare` or effect allele. An interaction is `TERM:COVARIATE`.",
    "baseline": "What the term is compared with: the commonest haplotype or the other allele.",
    "frequency": "Frequency of the haplotype or allele among all subjects.",
    "beta": "Log odds ratio, log hazard ratio, log rate ratio or difference in means.",
    "se": "Standard error of `beta`.",
    "p": "Wald p-value.",
    "carriers": "Expected carriers of the haplotype or allele.",
    "case_carriers": "Expected carriers among the cases or events.",
    "control_carriers": "Expected carriers among the other subjects.",
    "cov_main": "Interaction terms: covariance with the same haplotype's main term in that model.",
    "weight": "Shrinkage methods: the weight put on the model-based estimate.",
}

# Units that were never meant to be fitted, as opposed to fits that failed.
SKIPPED = {
    "unsupported_chromosome": "The unit is on Y or MT.",
    "span_too_long": "The window is longer than `windows.max_span`.",
    "mixed_ploidy": "The window crosses the border of a pseudo-autosomal region.",
    "sex_unknown": "The unit is on X, and half the subjects or more have no known sex.",
    "too_many_haplotypes": "The window has more than 600 haplotypes. Use a smaller `windows.size`.",
    "no_tags": "No typed SNP within `untyped.distance` predicts the untyped SNP.",
    "low_r2": "The tags predict the untyped SNP less well than `untyped.min_r2`.",
    "is_condition": "The unit is a `condition` SNP, or a window that holds one.",
    "linked_to_condition": (
        "The unit is within 2 Mb of a `condition` SNP, which this method takes as unlinked."
    ),
    "no_triads": "Triads: no family says anything about transmission at this unit.",
    "no_controls": "Triads: no control has a call at this unit.",
    "monomorphic": "There is no genetic term to test.",
}

FAILED = {
    "separated": "An estimate runs to infinity, as when all carriers are cases.",
    "singular": "The data cannot tell some parameters apart.",
    "not_converged": "No maximum was found.",
    "error": "The fit stopped on an unexpected error, which `note` names.",
}

NOTES = {
    FEW_CARRIERS: (
        "A tested term has fewer expected carriers than `min_carriers` asks in a group that is compared."
    ),
    RARE_HOMOZYGOTES: "The fit is without the recessive terms of haplotypes that have few homozygotes.",
    RARE_POOLED: "The fit failed with every term, so those with few carriers have joined the baseline.",
    RARE_UNTESTED: "The Wald test leaves out the terms with few carriers. They stay in the model.",
    "infinite_estimate": (
        "Nobody in some group carries a term, whose effects are `NA`. The likelihood ratio is its limit."
    ),
    "terms_capped": "More than 40 haplotypes reach `min_frequency`. The rarer ones are in `rare`.",
    "chosen_haplotype_absent": "Nobody carries one of `haplotypes`, so it has no term.",
    PANEL_OVERRULED: "The fit puts the untyped allele on haplotypes against the panel's evidence.",
    PANEL_MISMATCH: "The untyped allele's frequency differs between the controls and the panel (p < 0.001).",
    APPROXIMATE_POSITION: "The untyped SNP's position was estimated from its neighbours.",
    "flat_prevalence_profile": "The 95% interval of the prevalence covers all of `prevalence_bounds`.",
    "prevalence_at_bound": "The estimated prevalence is at a bound, and is taken as known there.",
    "dependence_penalised": "A term is absent at a level of a covariate. A faint penalty keeps ζ finite.",
    "rho_held_at_zero": "A negative ρ gave some subject an invalid probability, so equilibrium is assumed.",
    "covariates_not_estimable": "Triads alone say nothing about the covariates' main effects.",
    "dyads_not_imputed": (
        "Fewer than 10 triads are complete, which is too few to impute missing parents from."
    ),
    "no_triads": "`combined` is the case-control part alone.",
    "no_controls": "`combined` is the transmission part alone.",
}
