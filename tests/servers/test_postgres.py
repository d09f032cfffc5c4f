import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import psycopg2
import pytest

from tests.support import wait_for
from trufas.servers import keeper, postgres
from trufas.servers.postgres import embedded_postgres
from trufas.servers.shared import Launch, ServerError, shared_server

pytestmark = pytest.mark.slow

HOLD = """
import sys, pathlib
from trufas.servers.postgres import embedded_postgres
with embedded_postgres(pathlib.Path(sys.argv[1])) as url:
    print(url, flush=True)
    sys.stdin.read()
"""


@pytest.fixture(scope="module")
def private_home(tmp_path_factory):
    parent = tmp_path_factory.mktemp("it's private, 100%")
    parent.chmod(0o700)
    with embedded_postgres(parent / "a home") as url:
        query(url, "CREATE TABLE kept AS SELECT 42 AS answer; SELECT 1")
    return parent / "a home"


def query(url, sql="SELECT answer FROM kept"):
    try:
        connection = psycopg2.connect(url)
    except psycopg2.OperationalError:
        return None
    with connection, connection.cursor() as cursor:
        cursor.execute(sql)
        value = cursor.fetchone()[0]
    connection.close()
    return value


def server_of(home):
    return psutil.Process(int((home / "postgres" / "server.pid").read_text().split()[0]))


def keeper_of(server):
    """An orphan's parent is not ours to signal."""
    parent = server.parent()
    assert keeper.__file__ in parent.cmdline()
    return parent


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_data_outlives_the_server_and_no_folder_is_opened_up(private_home):
    with embedded_postgres(private_home) as url:
        assert query(url) == 42
        assert query(url, "SHOW listen_addresses") == ""
        server = server_of(private_home)
    assert gone(server)
    assert list(private_home.glob("postgres/data/.s.*")) == []
    assert {folder.stat().st_mode & 0o777 for folder in (private_home, private_home.parent)} == {0o700}


def test_the_server_lasts_until_its_last_user_ends_even_by_sigkill(private_home):
    command = [sys.executable, "-c", HOLD, private_home]
    with embedded_postgres(private_home) as url:
        other = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        url = other.stdout.readline().strip()
        server = server_of(private_home)
    assert query(url) == 42
    other.kill()
    other.communicate()
    wait_for(lambda: gone(server))


def test_a_killed_server_comes_back_at_the_same_address(private_home):
    with embedded_postgres(private_home) as url:
        server = server_of(private_home)
        server.kill()
        wait_for(lambda: gone(server))
        assert wait_for(lambda: query(url)) == 42


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM])
def test_the_users_of_a_killed_keeper_get_their_server_back(private_home, ending):
    with embedded_postgres(private_home) as url:
        server = server_of(private_home)
        keeper_of(server).send_signal(ending)
        wait_for(lambda: gone(server))
        assert wait_for(lambda: query(url)) == 42
        server = server_of(private_home)
    assert gone(server)


def test_a_command_that_finds_no_keeper_keeps_the_address_that_others_use(private_home):
    with embedded_postgres(private_home) as url:
        owner = keeper_of(server_of(private_home))
        owner.kill()
        wait_for(lambda: gone(owner))
        with embedded_postgres(private_home) as again:
            assert (query(again), query(url)) == (42, 42)


def test_a_killed_keeper_blocks_no_later_start(private_home):
    with embedded_postgres(private_home):
        server = server_of(private_home)
        keeper_of(server).kill()
    with embedded_postgres(private_home) as url:
        assert query(url) == 42
        assert gone(server)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root runs the server as another user")
def test_root_can_run_binaries_from_a_private_folder(private_home, monkeypatch):
    monkeypatch.setattr(postgres, "_open_to_all", lambda program: False)
    with embedded_postgres(private_home) as url:
        assert query(url) == 42
        assert server_of(private_home).uids().real != 0


def test_a_server_that_cannot_start_shows_its_log(tmp_path):
    launch = Launch(command=["/bin/sh", "-c", "echo no room; exit 1"], environment={})
    with (
        shared_server("toy", tmp_path / "toy", lambda _: launch) as lease,
        pytest.raises(ServerError, match="no room"),
    ):
        lease.wait_until(lambda: False)


def test_a_command_reaches_the_server_of_a_service_that_has_a_private_tmp():
    private = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs tmpfs /tmp && cd / && exec "$@"', "sh"]
    loads = shutil.which("unshare") and subprocess.run(
        [*private, sys.executable, "-c", "import trufas"], check=False
    )
    if not loads or loads.returncode:
        pytest.skip("this needs a mount namespace, and an install outside /tmp")
    with tempfile.TemporaryDirectory(dir="/var/tmp") as home:
        hold = [sys.executable, "-c", HOLD, home]
        with subprocess.Popen([*private, *hold], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as service:
            assert service.stdout.readline()
            beside = subprocess.run(hold, input=b"", capture_output=True, timeout=30, check=True)
        assert beside.stdout.startswith(b"postgresql://")


@pytest.mark.parametrize("name", ["a" * 120, "a, b"])
def test_a_home_may_have_any_path(tmp_path, name):
    with embedded_postgres(tmp_path / name) as url:
        assert query(url, "SELECT 1") == 1


def test_a_command_in_a_copy_of_a_live_home_leaves_the_original_alone(private_home, tmp_path):
    with embedded_postgres(private_home) as url:
        original = server_of(private_home)
        program = Path(original.exe())
        subprocess.run(["cp", "-a", private_home, copy := tmp_path / "copy"], check=True)
        with embedded_postgres(copy) as other:
            assert query(other, "UPDATE kept SET answer = 7 RETURNING answer") == 7
        assert (gone(original), program.exists(), query(url)) == (False, True, 42)
