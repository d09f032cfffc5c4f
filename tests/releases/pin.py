"""`make release`: run one commit's own code, and keep what it stores and shows in a folder of that name."""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

from tests.releases.surface import played_surface, static_surface
from tests.releases.survey import Survey, listings, trufas


def pin(folder):
    for name in [name for name in os.environ if name.startswith(("TRUFAS_", "PREFECT_"))]:
        del os.environ[name]
    with tempfile.TemporaryDirectory(prefix="survey-") as home:
        os.environ["TRUFAS_HOME"] = home
        survey = Survey(Path(home))
        survey.play(every_kind_of_run=True)
        # A store that has been restored holds a record of that.
        os.environ["TRUFAS_HOME"] = str(survey.home / "restored")
        trufas("restore", survey.printed["backup"][0]["path"])
        trufas("reconcile", "--unchanged", "--by", "ana")
        (backup,) = json.loads(trufas("backup", "--json"))
        if empty := [table for table, rows in backup["rows"].items() if not rows]:
            sys.exit(f"The survey leaves no row in {', '.join(empty)}: extend tests/releases/survey.py.")
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(survey.home / "outbox", folder / "home" / "outbox")
        shutil.copy(survey.home / "trufas.toml", folder / "home")
        shutil.copyfile(backup["path"], folder / "backup.zip")
        rows = ",\n".join(f"{json.dumps(line)}: {json.dumps(rows)}" for line, rows in listings().items())
        (folder / "listings.json").write_text(f"{{\n{rows}\n}}\n")
        for name, lines in (("static", static_surface()), ("played", played_surface(survey))):
            (folder / f"surface-{name}.txt").write_text(
                "".join(f"{line.strip()}\n" for line in sorted(lines))
            )


if __name__ == "__main__":
    pin(Path(sys.argv[1]))
