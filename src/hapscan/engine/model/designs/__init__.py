"""How the subjects were sampled. Each design is one class, and one line of `table.py`."""
