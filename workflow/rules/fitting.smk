rule compile:
    """Compile the engine's kernels before the fitting jobs fan out."""
    output:
        layout.compiled(scan.request.code),
    log:
        layout.log("compile", "all"),
    conda:
        ENVIRONMENT
    resources:
        **scan.asks(lambda wildcards: Needs()),
    params:
        step=scan.step,
        output=scan.folder,
        code=scan.request.code,
    shell:
        "{params.step:q} compile {params.output:q} {params.code} 2> {log:q}"


rule fit:
    """Fit a batch of chunks for an analysis or its `outcomes`. The job's name holds a checksum of all that they depend on."""
    input:
        ancient(layout.compiled(scan.request.code)),
    output:
        layout.fitted("{group}", "{job}"),
    log:
        layout.log("fit", "{group}/{job}"),
    conda:
        ENVIRONMENT
    resources:
        **scan.asks(lambda wildcards: scan.fit_needs(wildcards.group, wildcards.job)),
    params:
        step=scan.step,
        output=scan.folder,
    shell:
        "{params.step:q} fit {params.output:q} {wildcards.group:q} {wildcards.job} 2> {log:q}"


rule merge:
    """Write an analysis's tables, if every planned unit is fitted, skipped or failed."""
    input:
        fits_of_analysis,
    output:
        [layout.result("{analysis}", name) for name in names.MERGED_FILES],
        layout.merged("{analysis}"),
    log:
        layout.log("merge", "{analysis}"),
    conda:
        ENVIRONMENT
    resources:
        **scan.asks(lambda wildcards: scan.summary_needs(wildcards.analysis)),
    params:
        step=scan.step,
        output=scan.folder,
    shell:
        "{params.step:q} merge {params.output:q} {wildcards.analysis:q} 2> {log:q}"
