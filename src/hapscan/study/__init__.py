"""Matching samples, coding covariates and SNP quality control."""
