"""Fetching and aligning a reference panel, and choosing tags from it."""
