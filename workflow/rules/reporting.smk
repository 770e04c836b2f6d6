rule figures:
    """Find an analysis's loci, draw its figures and export its summary statistics."""
    input:
        tables_of_analysis,
    output:
        report(
            layout.result("{analysis}", outputs.LOCI),
            caption="../report/loci.rst",
            category="{analysis}",
            labels={"result": "loci"},
        ),
        report(
            layout.result("{analysis}", outputs.TOP),
            caption="../report/top.rst",
            category="{analysis}",
            labels={"result": "top results"},
        ),
        report(
            directory(layout.result("{analysis}", outputs.FIGURES)),
            patterns=["{figure}.png"],
            caption="../report/figure.rst",
            category="{analysis}",
            labels={"result": "{figure}"},
        ),
        directory(layout.result("{analysis}", outputs.GWAS_SSF)),
        layout.result("{analysis}", outputs.SECTION),
        layout.reported("{analysis}", scan.request.report_key),
    log:
        layout.log("figures", "{analysis}"),
    conda:
        ENVIRONMENT
    resources:
        **scan.asks(lambda wildcards: scan.summary_needs(wildcards.analysis)),
    params:
        step=scan.step,
        output=scan.folder,
        settings=scan.request.report_key,
    shell:
        "{params.step:q} figures {params.output:q} {wildcards.analysis:q} {params.settings} 2> {log:q}"


rule finish:
    """Write the report's page and the provenance."""
    input:
        scan.planning("plan"),
        for_each_analysis(rules.figures.output),
    output:
        report(
            layout.output / outputs.PAGE,
            caption="../report/page.rst",
            category="Whole run",
            labels={"result": "report"},
        ),
        report(
            layout.provenance,
            caption="../report/provenance.rst",
            category="Whole run",
            labels={"result": "provenance"},
        ),
        layout.finished(scan.request.key),
    log:
        layout.log("finish", "all"),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **scan.asks(lambda wildcards: Needs()),
    params:
        step=scan.step,
        request=layout.request(scan.request.key),
    shell:
        "{params.step:q} finish {params.request:q} 2> {log:q}"
