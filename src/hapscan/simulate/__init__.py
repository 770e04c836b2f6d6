"""Simulated studies for the demo, the tests and validation."""

from hapscan.simulate.settings import Settings
from hapscan.simulate.study import simulate_study

__all__ = ["Settings", "simulate_study"]
