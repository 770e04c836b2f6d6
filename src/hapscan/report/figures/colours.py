"""Colours that the figures and the page's own plot share."""

# Equal steps of r², from low to high.
LD_COLOURS = ("#27408B", "#56B4E9", "#009E73", "#E69F00", "#C1272D")
