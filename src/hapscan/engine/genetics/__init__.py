"""From genotype calls to units: patterns, haplotype frequencies, terms, pedigrees and tags."""
