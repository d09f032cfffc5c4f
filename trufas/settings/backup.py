"""Settings of the backups that the service makes."""

from pathlib import Path

from pydantic import Field

from trufas.settings.section import Section


class BackupSettings(Section):
    """What `trufas serve` backs up after each run."""

    folder: Path = Field(default=Path("backups"), description="Where, from the home; best on another disk.")
    keep: int = Field(default=3, ge=0, description="How many of these backups stay; 0 makes none.")
