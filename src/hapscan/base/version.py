"""Kept in the source, since a conda job runs hapscan without its package metadata."""

VERSION = "0.1.0"
