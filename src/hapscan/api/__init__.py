"""One window or SNP in depth: the public functions."""
