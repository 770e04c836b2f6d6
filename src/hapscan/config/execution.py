"""Settings that change how the work is divided, and never a result."""

from typing import Annotated, Final, Literal

from pydantic import Field

from hapscan.config.section import Section

AUTO: Final = "auto"
AUTO_CHUNK_BASES = 10_000_000


class Execution(Section):
    """How the scan is split into jobs. No setting here changes a result."""

    chunk_size: Annotated[int, Field(ge=1000)] | Literal["auto"] = AUTO
    """Bases of a chromosome that one job fits. `auto` is 10 Mb, with several quick chunks to a job."""
    max_runtime: int = Field(1440, ge=1)
    """Most minutes that a job asks of a cluster, retries included. Keep it within the partition's limit."""

    @property
    def chunk_bases(self) -> int:
        return AUTO_CHUNK_BASES if self.chunk_size == AUTO else self.chunk_size
