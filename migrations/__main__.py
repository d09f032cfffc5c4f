"""Draft the next migration from the models: `python -m trufas.migrations "Add decisions"`.

There are no downgrades: the way back is a backup.
"""

import re
import sys
import tempfile
from pathlib import Path

from alembic import command

from trufas.db.engine.schema import alembic_config, known_revisions, migrate
from trufas.db.engine.store import Store
from trufas.servers.postgres import embedded_postgres


def draft(message: str) -> None:
    """Write the difference between the migrations and the models as a new file in `versions/`."""
    with tempfile.TemporaryDirectory() as home, embedded_postgres(Path(home)) as url:
        store = Store(url)
        migrate(store.engine)
        with store.engine.begin() as connection:
            revision = f"{len(known_revisions()) + 1:04d}"
            command.revision(alembic_config(connection), message, autogenerate=True, rev_id=revision)
        store.close()
    (path,) = (Path(__file__).parent / "versions").glob(f"{revision}_*.py")
    path.write_text(re.sub(r" *# ### .*\n", "", path.read_text()))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    draft(sys.argv[1])
