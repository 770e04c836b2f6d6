# hapscan's settings. Relative paths are relative to this file. A commented-out setting shows its
# default or an example. docs/configuration.md lists them all.
#
# As it stands, this scans the study that `hapscan simulate demo` writes.

defaults: 2  # the settings for a new analysis; docs/upgrading.md lists them

# Required: your study.
genotypes: demo/study.bed        # .bed .ped .pgen .vcf(.gz) .bcf .bgen, imputed or not; may contain {chrom}
phenotypes: demo/phenotypes.tsv  # a row per subject, keyed on IID, or on FID and IID; or a list of tables
output: results
# genome_build: GRCh38           # places the pseudo-autosomal regions of X
# kinship: study.kin0            # related pairs; needed above 25,000 subjects

# Required: one block per analysis. Its name becomes a folder in `output`.
analyses:
  lung:
    design: case-control                 # or cross-sectional, cohort, triads
    outcome: case                        # a column of `phenotypes`; `outcomes` takes a list
    covariates: [cigarettes, age, sex]   # text columns are categorical
    interactions: [cigarettes]           # among the covariates
    methods: [stratified, independent]   # `independent` is valid only if genes do not affect exposure
    # components: 10                     # adjusts for ancestry; or list your own among the covariates
    # where: {sex: [F]}                  # or `without`: subjects chosen by a column's values
    # scans: [windows, typed, untyped]
    # mode: additive                     # or dominant, recessive, codominant
    # effect_allele: alt                 # or minor
    # population: hwe                    # or inbreeding, niu, free
    # exact_below: 1.0e-4                # other units get score tests, which are much faster
    # relatives: adjust                  # or exclude, ignore
    # prevalence: rare                   # or a number, or estimate
    # missing_covariates: exclude        # or model, to keep subjects who lack a covariate
    # phase: ignore                      # or use, for windows of a phased file
    # two_step: false                    # true adds a more powerful search for interactions
    # covariances: false                 # true lets `hapscan meta` pool windows
  # lipids:                              # a quantitative trait
  #   design: cross-sectional
  #   outcomes: [hdl, ldl]               # an analysis for each; `traits` tests them jointly
  #   transform: rank-normal             # or log, none
  #   covariates: [age, sex]

# The panel for the untyped scan. Remove the block to scan typed SNPs and windows only.
reference:
  genotypes: demo/panel.txt.gz
  pedigree: demo/pedigree.txt
# reference: {preset: hapmap, population: CEU}

# regions: ["15:78500000-79200000", "22"]
# qc: {min_call_rate: 0.95, min_maf: 0.01, min_hwe_p: 1.0e-6, min_imputation_r2: 0.3}
# windows: {size: 5, step: 1, max_span: 500000, min_frequency: 0.01, rare: nearest}
# untyped: {tags: 4, distance: 100000, min_r2: 0.3}
# execution: {chunk_size: auto}

report:
  genes: demo/genes.bed  # a GTF or BED file, to name the genes near each locus
  # significance: 5.0e-8  # or bonferroni, or empirical for this study's own threshold
