"""The former name of `cached_genome`."""

from hapscan.pipeline.saved_genome import cached_genome as cached_kinship

__all__ = ["cached_kinship"]
