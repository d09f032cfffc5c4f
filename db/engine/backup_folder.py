"""A folder of backups. They are ordered by what they hold, for the time in a name may be wrong."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from sqlalchemy import Connection, func, select

from trufas.db.engine.backup import Manifest, published_runs, read_manifest
from trufas.db.models.base import Base
from trufas.pipeline.errors import InputError

_PREFIX = "trufas"
# Of those that `trufas serve` writes, and also deletes.
AUTOMATIC_PREFIX = "trufas-auto"
# Tables that only ever grow. A restored store goes on from an older state, so restores come first.
_GROWING = ("restores", "runs", "deliveries", "changes", "request_events", "reviews", "corrections")


@dataclass(frozen=True)
class Backup:
    """A file that is named as a backup. It has no manifest if it cannot be read."""

    path: Path
    manifest: Manifest | None

    @property
    def extent(self) -> tuple[int, ...]:
        """How far its store had come."""
        return _extent(self.manifest.rows if self.manifest else {})


def backup_name(prefix: str = _PREFIX) -> str:
    """A file name with the present time."""
    return f"{prefix}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.zip"


def list_backups(folder: Path, prefix: str = _PREFIX) -> list[Backup]:
    """Those that were named by `backup_name`, oldest first. Only a tie is settled by the name."""
    found = []
    for path in folder.glob(f"{prefix}-*[0-9]T*[0-9]Z.zip"):
        manifest = None
        with suppress(InputError, OSError):
            manifest = read_manifest(path)
        found.append(Backup(path, manifest))
    return sorted(found, key=lambda each: (each.extent, each.path.stem.rpartition("-")[2]))


def own_backups(connection: Connection, folder: Path, prefix: str = _PREFIX) -> list[Backup]:
    """`list_backups`, less those that hold more than the store, and so are not of its past."""
    counts = {name: select(func.count()).select_from(Base.metadata.tables[name]) for name in _GROWING}
    now = _extent({name: connection.execute(query).scalar_one() for name, query in counts.items()})
    return [each for each in list_backups(folder, prefix) if each.extent <= now]


def is_backed_up(connection: Connection, folder: Path) -> bool:
    """Whether the folder has a backup that holds every published run."""
    published = published_runs(connection)
    return any(each.manifest and each.manifest.published == published for each in list_backups(folder))


def newest_backup(folder: Path) -> Path:
    """The last of `list_backups`."""
    if not (found := list_backups(folder)):
        raise InputError(f"{folder}: the folder holds no backup named like {backup_name()}")
    return found[-1].path


def _extent(rows: Mapping[str, int]) -> tuple[int, ...]:
    return tuple(rows.get(name, 0) for name in _GROWING)
