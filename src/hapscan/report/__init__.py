"""Loci, figures, the HTML page and exports."""
