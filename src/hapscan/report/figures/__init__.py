"""Figures for a journal: 89 or 180 mm wide, in colours that the colour-blind can tell apart."""
