import configparser
import re
from pathlib import Path

from tests.support import act, candidate, ingest, publish_run, samples, write_table
from trufas.db.runs.schedules import keep_schedule
from trufas.db.status.metrics import render_metrics

DEPLOY = Path(__file__).parents[1] / "deploy"


def test_the_alerts_name_metrics_that_exist_and_one_fires_when_none_does(store, tmp_path):
    ingest(store, write_table(tmp_path / "A.csv", *samples(0, 5)))
    publish_run(store, 1, {"A": [candidate()]}, requests={"automatic": True})
    act(store, keep_schedule, 1, "0 6 * * 1", "UTC")
    served = set(re.findall(r"^trufas_\w+", act(store, render_metrics).decode(), re.MULTILINE))
    rules = (DEPLOY / "alerts.yml").read_text()
    assert set(re.findall(r"trufas_\w+", rules)) - served == set()
    assert "absent(trufas_info)" in rules


def test_the_unit_file_lets_the_service_write_its_home_and_stop_its_servers(cli):
    unit = configparser.ConfigParser()
    unit.read(DEPLOY / "trufas.service")
    service = unit["Service"]
    assert service["Environment"] == f"TRUFAS_HOME=/var/lib/{service['StateDirectory']}"
    assert (service["KillMode"], cli(*service["ExecStart"].split()[1:], "--help").status) == ("mixed", 0)
