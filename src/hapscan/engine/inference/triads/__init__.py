"""Case-parent triads combined with unrelated controls (Hsu 2009)."""
