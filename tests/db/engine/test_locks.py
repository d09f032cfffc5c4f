import os
import shutil
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest
from psycopg2.extensions import parse_dsn
from sqlalchemy import func, select

from tests.support import candidate, holders, publish_run, wait_for
from trufas.db.engine.locks import run_lock
from trufas.db.engine.store import Store, StoreError

PGBOUNCER = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")


@pytest.fixture
def pooled(database_url, tmp_path):
    """The URL of this test's database behind PgBouncer in transaction mode."""
    url = parse_dsn(database_url)
    if PGBOUNCER is None or url.get("host", "/").startswith("/"):
        pytest.skip("this needs PgBouncer and an outside server, as under .ci/with-postgres")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    place = " ".join(
        f"{key}={url[key]}" for key in ("host", "port", "user", "password", "dbname") if key in url
    )
    (tmp_path / "pool.ini").write_text(
        f"[databases]\npooled = {place}\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
        "auth_type = any\npool_mode = transaction\n"
    )
    # PgBouncer refuses to run as root. It reads its file first.
    user = ["--user", "nobody"] if os.geteuid() == 0 else []
    with subprocess.Popen([PGBOUNCER, "--quiet", *user, tmp_path / "pool.ini"]) as pooler:
        try:
            with closing(Store(f"postgresql://{url['user']}@127.0.0.1:{port}/pooled")) as store:

                def answers():
                    assert pooler.poll() is None
                    with suppress(StoreError), store.session() as session:
                        return session.scalar(select(1))

                wait_for(answers, 20)
                yield store
        finally:
            pooler.terminate()


def test_the_run_lock_holds_behind_a_pooler_and_ends_with_its_run(pooled, store):
    waiting, entered = threading.Event(), threading.Event()

    def second():
        with run_lock(pooled.engine, 1, waiting.set):
            entered.set()

    with ThreadPoolExecutor(1) as thread:
        with run_lock(pooled.engine, 1):
            thread.submit(second)
            wait_for(lambda: waiting.is_set() or entered.is_set())
            assert not entered.is_set()
            publish_run(pooled, 1, {"A": [candidate()]})
        assert entered.wait(30)
    with store.session() as session:
        assert session.scalar(select(func.pg_try_advisory_xact_lock(0x54525501, 1)))
    assert holders(store) == ["A"]
