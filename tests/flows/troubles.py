"""A small field, and real workers with faults put in their way."""

import os
import signal

from sqlalchemy import select

from trufas.db.alarms.listing import alarm_track, list_alarms
from trufas.db.models.fields import Star
from trufas.db.requests.listing import list_requests
from trufas.flows.runtime.in_worker import search_in_worker
from trufas.pipeline.simulator.field import SimulatedField
from trufas.servers.workers import begin_step

SKY = SimulatedField(stars=10, days=21, seed=5, planets=2, snr_range=(50, 60), period_range_days=(2, 3))


def crash():
    os.kill(os.getpid(), signal.SIGKILL)


def hang():
    os.kill(os.getpid(), signal.SIGSTOP)


def _strike(star_pk, fault):
    begin_step(star_pk)
    fault()


class Troubled:
    """The real pool. `before` runs ahead of each batch, and `stars` names what strikes a worker at a star."""

    def __init__(self, pool, before=lambda star_pks: None, stars=None):
        self.pool, self.before, self.stars = pool, before, stars or {}

    def __getattr__(self, name):
        return getattr(self.pool, name)

    def call(self, function, *arguments, **options):
        if function is search_in_worker:
            self.before(arguments[-1])
            for star_pk in self.stars.keys() & arguments[-1]:
                patience_s = 0.5 if self.stars[star_pk] is hang else 60
                self.pool.call(_strike, star_pk, self.stars[star_pk], step_timeout_s=patience_s)
        return self.pool.call(function, *arguments, **options)


def published(store):
    with store.session() as session:
        alarms = list_alarms(session)
        return alarms, list_requests(session), [alarm_track(session, alarm.id) for alarm in alarms]


def star_keys(store):
    with store.session() as session:
        return dict(session.execute(select(Star.name, Star.id)).all())
