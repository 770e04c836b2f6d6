# There is no `configfile` directive, because Snakemake would merge the example's settings into the user's.

from snakemake.utils import min_version

min_version("9.27")


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/planning.smk"
include: "workflow/rules/fitting.smk"
include: "workflow/rules/reporting.smk"


# The first rule outside the included files, and so the default target unless an importing workflow has one.
rule all:
    input:
        scan.planning("plan"),
        scan.tables_of_relatives(),
        for_each_analysis(rules.merge.output),
        for_each_analysis(rules.figures.output),
        rules.finish.output,


onstart:
    claim_output()


onerror:
    print(*explain_failures(scan.request.layout), sep="\n", file=sys.stderr)
