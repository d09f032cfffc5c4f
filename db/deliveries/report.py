"""What an ingest did."""

from dataclasses import asdict, dataclass, field
from typing import Any

from trufas.db.deliveries.reading import RefusedFile


@dataclass(frozen=True)
class Contradiction:
    """Samples of one star in one file that differ from those stored at the same times."""

    path: str
    star_id: str
    samples: int
    first_bjd: float
    last_bjd: float

    def __str__(self) -> str:
        return (
            f"{self.path}: conflict: {self.samples} samples of {self.star_id}, from {self.first_bjd:.5f} to "
            f"{self.last_bjd:.5f}, contradict stored ones. Both versions are kept, and the history uses the "
            "earlier; `trufas history --all-versions` shows both"
        )


@dataclass(frozen=True)
class QuarantinedFile:
    """A delivery that is kept out of the histories, and why."""

    id: int
    path: str
    reason: str

    def __str__(self) -> str:
        return f"{self.path} (delivery {self.id}): {self.reason}"


@dataclass
class IngestReport:
    """What an ingest did.

    Attributes:
        files_stored: New deliveries, quarantined ones included.
        files_known: Files that were stored before, and so skipped.
        files_withdrawn: Those of them that stay withdrawn.
        files_copied: Those of them that are fresh copies.
        files_repeated: Files that joined the histories with no new time, or with stored fluxes.
        samples_new: Samples at times that their star's history lacked.
        samples_repeated: Samples that were stored before with the same values.
        rows_dropped: Rows that held no usable sample.
        conflicts: Samples that were stored before with other values.
        refused: Files of which nothing was stored.
        quarantined: Files that this ingest has put in quarantine.
        waiting: Files that are still being copied, and are left for the next ingest.
    """

    files_stored: int = 0
    files_known: int = 0
    files_withdrawn: int = 0
    files_copied: int = 0
    files_repeated: int = 0
    samples_new: int = 0
    samples_repeated: int = 0
    rows_dropped: int = 0
    conflicts: list[Contradiction] = field(default_factory=list)
    refused: list[RefusedFile] = field(default_factory=list)
    waiting: list[str] = field(default_factory=list)
    quarantined: list[QuarantinedFile] = field(default_factory=list)

    def add(self, other: "IngestReport") -> None:
        """Count another's work in this one."""
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)

    def to_dict(self) -> dict[str, Any]:
        """The report as plain JSON values."""
        return asdict(self) | {"files_quarantined": len(self.quarantined)}
