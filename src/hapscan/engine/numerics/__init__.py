"""Numba's settings, the Newton solver, linear algebra and tail probabilities. No genetics."""
