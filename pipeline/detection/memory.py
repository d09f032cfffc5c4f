"""Ephemerides that have alarmed before are measured again, even where the search does not propose them."""

from collections.abc import Sequence
from dataclasses import dataclass

from trufas.pipeline.detection.events import Events
from trufas.pipeline.detection.proposals import events_of
from trufas.pipeline.detection.signals import Star, judge
from trufas.pipeline.ephemeris import Ephemeris, same_signal
from trufas.pipeline.fitting.least_squares import fit_transit
from trufas.pipeline.fitting.transit import Transit

# An alarm stands until its S/N is this far under the threshold, which is one sigma of an S/N.
HOLDING_MARGIN = 1.0


@dataclass(frozen=True, eq=False)
class Faint:
    """What is left at an earlier alarm's `ephemeris`, where that is no signal now."""

    ephemeris: Ephemeris
    events: Events


def recalled(
    star: Star, remembered: Sequence[Ephemeris], threshold: float, single_snr: float
) -> tuple[Star, list[Faint]]:
    """The star with those of them that are still there, and what is left of the others."""
    faint, bank = [], None
    for ephemeris in remembered:
        if any(same_signal(each.ephemeris, ephemeris) for each in star.signals):
            continue
        if not ephemeris.covers(star.models.series.time).any():
            continue
        bank = bank or star.bank(holding=False)
        assert bank
        fit = fit_transit(bank.view, Transit(ephemeris))
        events, least = (
            events_of(bank, fit),
            (threshold if ephemeris.period_days else single_snr) - HOLDING_MARGIN,
        )
        # A model that does not know of the transits has taken some of them for noise.
        if events.snr > least - HOLDING_MARGIN and (events.repeats or not ephemeris.period_days):
            known, snr = judge(star, bank, fit, is_trusted=True)
            if snr > least and len(known.signals) > len(star.signals):
                star, bank = known, None
                continue
        if events.power.size:
            faint.append(Faint(fit.ephemeris, events))
    return star, faint
