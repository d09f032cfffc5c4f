"""A field whose third week goes wrong in each way that a week can."""

from tests.support import START, act, candidate, write_week
from trufas.db.deliveries.histories import load_histories
from trufas.db.deliveries.ingest import ingest_paths
from trufas.db.fields import ensure_field
from trufas.db.models.runs import Outcome, Run
from trufas.db.publish import publish
from trufas.db.runs.lifecycle import pin_deliveries, start_run
from trufas.db.runs.searches import StarSearch, pending_stars, stage
from trufas.settings.load import load_settings


class Season:
    """Twenty stars, named for their field. The first three have a planet."""

    def __init__(self, store, folder, name):
        self.store, self.inbox, self.name = store, folder / name, name
        self.stars = [f"{name}star{number:02d}" for number in range(20)]

    def deliver(self, week, stars=None, **faults):
        return write_week(self.inbox, week, self.stars if stars is None else stars, step=0.1, **faults)

    def run(self):
        field_id = act(self.store, ensure_field, self.name)
        run_id = act(self.store, start_run, field_id, load_settings(search={"vetting": False}))
        report = ingest_paths(self.store, field_id, [self.inbox], run_id=run_id)
        with self.store.session() as session:
            session.get_one(Run, run_id).record(files_refused=len(report.refused))
            pin = pin_deliveries(session, run_id)
            histories = load_histories(session, pending_stars(session, run_id), pin)
            stage(session, run_id, [self._search(*each) for each in histories])
            publish(session, run_id)

    def begin(self):
        for week in (1, 2):
            self.deliver(week)
            self.run()
        return self

    def go_wrong(self):
        """Stars 2 and 17 to 19 are absent, 15 is refused, and 16 is dated a year ahead."""
        self.deliver(3, self.stars[:2] + self.stars[3:16])[-1].write_text("no,such\ncolumns,here\n")
        self.deliver(3, self.stars[16:17], late_days=365)
        self.run()

    def _search(self, star_pk, history):
        number = self.stars.index(history.star_id)
        found = (candidate(3.0 + number, score=0.9 - number / 10).to_dict(),) if number < 3 else ()
        return StarSearch(
            star_pk, Outcome.SEARCHED, "", len(history), START, history.time[-1].item(), 0, found
        )
