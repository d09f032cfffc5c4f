"""What `trufas serve` looks after between runs: a backup after each, and a budget that has been lowered."""

import logging
import time
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from sqlalchemy import func, select

from trufas.db.engine.backup import write_backup
from trufas.db.engine.backup_folder import AUTOMATIC_PREFIX, backup_name, is_backed_up, own_backups
from trufas.db.engine.store import Store
from trufas.db.fields import find_field
from trufas.db.models.runs import LIVE_KINDS, Run, RunState
from trufas.db.requests.allocator import allocate
from trufas.db.requests.windows import list_windows
from trufas.pipeline.errors import TrufasError
from trufas.servers.disk import BYTES_A_MB, require_room
from trufas.settings.load import Settings

logger = logging.getLogger(__name__)

_RETRY_S = 600.0
# A backup's name has whole seconds, and a run goes on to send its requests.
_AFTER_A_RUN = timedelta(seconds=2)


class Backups:
    """Backs the store up once after each run, whoever made that, and deletes its own older backups."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._covered: Sequence[datetime | None] = ()
        self._failure: tuple[float, Exception] | None = None

    def keep_up(self, settings: Settings) -> None:
        """Make the backup that is owed, if one is. After a failure, that is raised again for some minutes."""
        published = (Run.state == RunState.COMPLETED, Run.kind.in_(LIVE_KINDS))
        with self._store.session() as session:
            ends = session.scalars(select(Run.finished_at).where(*published).order_by(Run.id)).all()
        if not settings.backup.keep or not ends or ends == self._covered:
            return
        if self._failure and time.monotonic() < self._failure[0]:
            raise self._failure[1].with_traceback(None)
        if ends[-1] and abs(datetime.now(UTC) - ends[-1]) < _AFTER_A_RUN:
            return
        try:
            with self._store.session() as session:
                is_owed = not is_backed_up(session.connection(), settings.backups)
            if is_owed:
                self._write(settings)
        except (TrufasError, OSError) as error:
            self._failure = time.monotonic() + _RETRY_S, error
            raise
        self._covered = ends

    def _write(self, settings: Settings) -> None:
        folder = settings.backups
        # Made anew on the local disk, a share's folder would hold backups that are lost with the store.
        if not folder.is_relative_to(settings.home) and not folder.is_dir():
            raise TrufasError(f"{folder}: no such folder, and backup.folder names it")
        for unfinished in folder.glob(f".{AUTOMATIC_PREFIX}-*.part"):
            unfinished.unlink()
        with self._store.session() as session:
            size = session.execute(select(func.pg_database_size(func.current_database()))).scalar_one()
        require_room(folder, size / BYTES_A_MB + settings.run.min_free_mb)
        with self._store.explaining_errors():
            write_backup(self._store.engine, path := folder / backup_name(AUTOMATIC_PREFIX))
        logger.info("backed up the store to %s", path)
        with self._store.session() as session:
            own = own_backups(session.connection(), folder, AUTOMATIC_PREFIX)
        for old in [each.path for each in own if each.path != path][::-1][settings.backup.keep - 1 :]:
            old.unlink()


def keep_budget(store: Store, settings: Settings, field: str) -> None:
    """Ask for the release of whatever a field holds beyond its budget."""
    with store.session() as session:
        if any(each.surplus for each in list_windows(session, settings.requests, field)):
            allocate(session, find_field(session, field), settings.requests)
