"""What the pooled tables have beyond a study's."""

from hapscan.base.columns import EFFECT_COLUMNS, TEST_COLUMNS

LEFT_OUT = "left_out.tsv.gz"
BY_STUDY = "by_study.tsv"

POOLED_TEST_COLUMNS = (
    *TEST_COLUMNS,
    *("studies", "p_random", "neglog10p_random", "q", "q_df", "p_heterogeneity", "i2"),
)
POOLED_EFFECT_COLUMNS = (*EFFECT_COLUMNS, "studies", "beta_random", "se_random", "p_random", "tau2")
LEFT_OUT_COLUMNS = ("chrom", "start", "end", "unit", "scan", "method", "study", "reason")

HETEROGENEOUS = 0.01  # The p-value of Q under which the studies are said to differ.

NEEDS_COVARIANCES, TOO_FEW_STUDIES = "needs_covariances", "too_few_studies"
STATUSES = {
    NEEDS_COVARIANCES: "The test has several terms, and some study was run without `covariances: true`.",
    TOO_FEW_STUDIES: "Fewer studies than `--min-studies` have a result for this test.",
}
REASONS = {
    "no_result": "The study skipped the unit, or its fit failed.",
    "no_covariances": "A window of a study that was run without `covariances: true`.",
    "not_shared": "Too few other studies have a usable result for this SNP, or for a window of these SNPs.",
    "other_alleles": "Another study has this position, with other alleles or other SNPs in the window.",
    "repeated": "The study has this SNP twice. A typed one is used before an untyped one.",
    "ambiguous_strand": "An A/T or C/G SNP whose strand nothing settles.",
    "strand_conflict": "An A/T or C/G SNP whose frequency contradicts the strand of the study's other SNPs.",
    "frequency_mismatch": "A swapped indel, or a SNP with coded alleles, whose frequency is the opposite.",
    "other_baseline": "The mode is not additive, and the first study has another baseline.",
    "other_haplotypes": "The studies chose different `haplotypes`.",
}
