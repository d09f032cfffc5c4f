"""A reading in the figures that `trufas inspect` reports."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from trufas.pipeline.arrays import SECONDS_PER_DAY, Floats, median
from trufas.pipeline.instruments import searched_as
from trufas.pipeline.readers.reading import Reading
from trufas.pipeline.settings import SearchSettings
from trufas.pipeline.star import StarProperties

# Steps within this factor of each other are one cadence, which counts if it has this share of them or
# covers this share of the time.
_SAME_CADENCE, _LEAST_SHARE = 1.15, 0.05


@dataclass(frozen=True)
class Cadence:
    """A step between samples that repeats, and the share of all steps that it makes up."""

    seconds: float
    share: float


@dataclass(frozen=True, kw_only=True)
class Summary:
    """One star of one file. `Reading` and `StarInfo` explain the fields that they share with it.

    Attributes:
        instrument: The profile that a search would apply.
        first_time: The first sample's time, in `time_system`; None without samples.
        cadences: The commonest first.
        samples: The rows kept, flagged ones included.
        flagged: The samples that the flag mask keeps out of a search.
    """

    file: str
    format: str
    star_id: str
    ra_deg: float | None
    dec_deg: float | None
    magnitude: float | None
    ccd: str | None
    properties: StarProperties
    instrument: str
    columns: dict[str, str]
    time_format: str
    time_system: str
    first_time: float | None
    last_time: float | None
    cadences: list[Cadence]
    samples: int
    flagged: int
    dropped: dict[str, int]
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """The summary as plain JSON values."""
        return asdict(self)


def summarise(reading: Reading, settings: SearchSettings) -> Summary:
    """Describe a reading, with the profile and the flag mask that these settings would apply."""
    curve = reading.curve
    profile = searched_as(settings.instrument, curve.instrument, curve.time)
    mask = profile.status_mask if settings.status_mask is None else settings.status_mask
    question = [f"an ingest needs to know more: {reading.time_question}"] if reading.time_question else []
    return Summary(
        file=str(reading.path),
        format=reading.format,
        **vars(reading.star),
        instrument=profile.name,
        columns=reading.columns,
        time_format=reading.time_format,
        time_system=curve.time_system,
        first_time=float(curve.time[0]) if len(curve) else None,
        last_time=float(curve.time[-1]) if len(curve) else None,
        cadences=find_cadences(curve.time),
        samples=len(curve),
        flagged=0 if curve.status is None else int(np.count_nonzero(curve.status.astype(np.int64) & mask)),
        dropped=reading.dropped,
        notes=[*reading.notes, *question],
    )


def find_cadences(time: Floats) -> list[Cadence]:
    """The steps that follow steps of their own length. A gap does not, however often it comes."""
    steps = np.diff(time)
    steps = steps[steps > 0] * SECONDS_PER_DAY
    ratio = steps[1:] / steps[:-1]
    repeated = steps[1:][(ratio < _SAME_CADENCE) & (ratio > 1 / _SAME_CADENCE)]
    cadences, observed_s = [], repeated.sum()
    while repeated.size:
        middle = np.sort(repeated)[repeated.size // 2]
        alike = np.abs(np.log(repeated / middle)) < np.log(_SAME_CADENCE)
        group, repeated = repeated[alike], repeated[~alike]
        if group.size > _LEAST_SHARE * steps.size or (
            group.size > 50 and group.sum() > _LEAST_SHARE * observed_s
        ):
            seconds = median(group)
            share = np.mean(np.abs(np.log(steps / seconds)) < np.log(_SAME_CADENCE))
            cadences.append(Cadence(round(seconds, 2), round(float(share), 4)))
    return sorted(cadences, key=lambda each: -each.share)
