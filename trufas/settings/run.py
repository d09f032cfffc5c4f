"""Settings of a weekly run."""

from pydantic import Field

from trufas.settings.section import Section


class RunSettings(Section):
    """How a weekly run spreads its work and meets faults."""

    workers: int | None = Field(default=None, ge=1, description="Search processes; unset is one a core.")
    dask: str | None = Field(
        default=None,
        pattern=r"^(local|(\w+://)?\S+:\d+)$",
        description="Work on Dask: a scheduler's address, or `local` for a cluster on this machine.",
    )
    batch_size: int = Field(default=200, ge=1, description="The most stars in one Prefect task.")
    retries: int = Field(default=2, ge=0, description="Further tries of a task that fails as a whole.")
    retry_delay_s: float = Field(default=2.0, ge=0, description="The wait before each further try.")
    reconnect_s: float = Field(
        default=120.0, ge=0, description="How long a run waits for a lost database, or for a Dask worker."
    )
    star_timeout_s: float = Field(
        default=300.0, gt=0, le=1e6, description="A star whose search takes longer is recorded as failed."
    )
    settle_s: float = Field(
        default=2.0, ge=0, le=1e6, description="A file is whole once unchanged for this long; 0 takes any."
    )
    copy_wait_s: float = Field(
        default=10.0, ge=0, description="How long an ingest waits for files that are still being copied."
    )
    min_free_mb: float = Field(
        default=100.0, ge=0, description="With less room on the home's disk, no run or ingest starts."
    )
