"""Arrays in, estimates out: no files, no configuration, no Snakemake."""
