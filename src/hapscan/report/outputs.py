"""Names of the report's files. The Snakefile imports this, so it imports nothing."""

PAGE = "report.html"

# In each analysis's folder.
LOCI = "loci.tsv"
TOP = "top.tsv"
LD = "ld.tsv"
LOCUS_EFFECTS = "locus_effects.tsv"
SIGNALS = "signals.tsv"
TWO_STEP = "two_step.tsv"
SECTION = "report.json"  # What the page shows of the analysis.
FIGURES = "figures"
GWAS_SSF = "gwas-ssf"

ANALYSIS_FILES = (LOCI, TOP, LD, LOCUS_EFFECTS, SIGNALS, TWO_STEP, SECTION)
ANALYSIS_FOLDERS = (FIGURES, GWAS_SSF)
