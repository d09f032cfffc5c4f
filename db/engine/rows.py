"""What every listing returns."""

from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Listed:
    """A row as the command line, the API and the exports show it."""

    def to_dict(self) -> dict[str, Any]:
        """The row for JSON."""
        return asdict(self)
