"""From likelihoods to estimates and tests. `methods.py` lists the estimators."""
