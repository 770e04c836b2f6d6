"""Likelihood scans of haplotypes, SNPs and their interactions with exposures."""
