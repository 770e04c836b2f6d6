"""Simulated studies for the demo, the tests and validation."""
