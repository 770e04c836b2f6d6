"""Settings that change how the work is divided, and never a result."""

from pydantic import Field

from hapscan.config.section import Section


class Execution(Section):
    """How the scan is split into jobs. No setting here changes a result."""

    chunk_size: int = Field(10_000_000, ge=1000)
    """Bases of a chromosome that one job fits. Lower it for dense genotypes or panels."""
