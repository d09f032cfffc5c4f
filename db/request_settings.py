"""Settings of requests and notices."""

from pydantic import Field

from trufas.db.section import Section


class RequestSettings(Section):
    """Which alarms ask for a 32 s window."""

    binaries: bool = Field(default=False, description="Whether eclipsing binaries ask for a window too.")


class NoticeSettings(Section):
    """Where a summary of each run goes."""
