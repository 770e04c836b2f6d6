"""The columns of the result tables, with their meanings."""

_UNIT = {
    "chrom": "Chromosome.",
    "start": "Position of the SNP, or of the window's first SNP.",
    "end": "Position of the SNP, or of the window's last SNP.",
    "unit": "The SNP's ID, or `FIRST..LAST` for a window.",
    "scan": "`windows`, `typed` or `untyped`.",
    "method": "The method fitted.",
}

TEST_COLUMNS = _UNIT | {
    "test": "`main`, `interaction`, `joint`, `dependence`, `exposure` or `heterogeneity`.",
    "statistic": "Chi-squared statistic.",
    "df": "Its degrees of freedom.",
    "p": "P-value. It underflows to 0 below about 1e-308.",
    "neglog10p": "Minus the base-10 logarithm of the p-value, which does not underflow.",
    "n": "Subjects in the fit.",
    "r2": "Untyped SNPs: Stram's R² between the SNP and its unphased tags. Imputed SNPs: the dosages' R².",
    "status": "`ok`, or why there is no result.",
    "n_cases": "Cases or events among the subjects.",
    "n_controls": "Controls, or subjects without an event.",
    "frequency": "Frequency of the effect allele, or of a window's rarest term.",
    "carriers": "Expected carriers of the minor allele, or of a window's rarest term.",
    "tags": "Untyped SNPs: the tags, separated by commas.",
    "note": "Remarks on a result, separated by semicolons.",
    "correction": "`p` is that of `statistic` divided by this, which keeps a test at its level.",
    "fit": "`exact`, or `score` for a score test of a unit that `exact_below` did not select.",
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
    "fit": "`exact`, or `score` for a one-step estimate.",
}

COVARIANCE_COLUMNS = _UNIT | {
    "model": "`main` or `interaction`.",
    "baseline": "What the terms are compared with.",
    "snps": "`POSITION:REF:ALT` of each SNP of the unit, separated by commas.",
    "terms": "The model's genetic terms, separated by commas.",
    "betas": "Their estimates.",
    "covariance": "The lower triangle of their covariance matrix, row by row.",
    "haplotypes": "Windows with robust score tests: the haplotypes of 0.1% or more, besides the baseline.",
    "frequencies": "Their frequencies.",
    "haplotype_carriers": "Their expected carriers.",
    "haplotype_cases": "Their expected carriers among the cases or events.",
    "scores": "Their score statistics, by exposure and trait in the order of `terms`.",
    "information": "The lower triangle of the scores' covariance matrix, which is also their slope in β.",
}
