"""Likelihood scans of haplotypes, SNPs and their interactions with exposures.

There is no `configfile:` line, because Snakemake would merge the example's settings into the user's.
"""

from snakemake.utils import min_version

min_version("9.27")


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/planning.smk"
include: "workflow/rules/fitting.smk"
include: "workflow/rules/reporting.smk"


rule all:
    input:
        scan.planning("plan"),
        for_each_analysis(rules.merge.output),
        for_each_analysis(rules.figures.output),
        rules.finish.output,
    default_target: True


onstart:
    with plain_errors():
        scan.start(workflow.non_local_exec, workflow.workdir_init, workflow.main_snakefile)


onerror:
    for message in explain_failures(scan.request.layout):
        print(message, file=sys.stderr)
