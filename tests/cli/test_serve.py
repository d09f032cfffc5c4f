import json
import os
import re
import subprocess
import sys

import httpx
import psutil
import pytest

from tests.support import samples, wait_for, write_table
from trufas.db.engine.backup import read_manifest
from trufas.db.engine.backup_folder import newest_backup

pytestmark = pytest.mark.slow


def test_a_real_tick_starts_a_run_and_sigterm_stops_everything(home, tmp_path, cli):
    """On the embedded servers, with nothing shared: as a user has it."""
    write_table(home / "inbox" / "LRa.1" / "S1.csv", *samples(0, 5))
    variables = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    command = [sys.executable, "-m", "trufas", "--log-format", "json", "serve", "--port", "0"]
    log = tmp_path / "log"

    def logged(pattern):
        assert server.poll() is None, log.read_text()
        return re.search(pattern, log.read_text())

    with log.open("w") as file:
        command += ["--cron", "* * * * *"]
        server = psutil.Popen(command, env=variables, stdout=file, stderr=subprocess.STDOUT)
    try:
        url = wait_for(lambda: logged(r"http://127\.0\.0\.1:\d+"))[0]
        assert httpx.get(f"{url}/healthz", trust_env=False).status_code == 200
        wait_for(lambda: logged("Stored 1 file"), 240)
        wait_for(lambda: logged("backed up the store"), 30)
        family = server.children(recursive=True)
    finally:
        server.terminate()
    assert server.wait(60) == 0
    wait_for(lambda: not any(each.is_running() and each.status() != "zombie" for each in family), 10)
    entries = [json.loads(line) for line in log.read_text().splitlines()]
    assert {entry["level"] for entry in entries} == {"info"}
    (completed,) = (entry for entry in entries if entry["message"] == "run 1 of LRa.1 completed")
    assert (completed["field"], completed["kind"], completed["files_stored"]) == ("LRa.1", "scheduled", 1)
    assert read_manifest(newest_backup(home / "backups")).rows["deliveries"] == 1
    assert "not_served" in [each["code"] for each in cli("status", "--json").json]
