"""`trufas calibrate`: a field's own false alarms and completeness."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trufas.cli import flags, output
from trufas.pipeline.errors import TrufasError
from trufas.settings.load import Settings, load_settings

if TYPE_CHECKING:
    from trufas.pipeline.calibration import Calibration, StarCalibration
    from trufas.pipeline.lightcurve import LightCurve

_STARS_AT_ONCE = 64


def calibrate(
    field: flags.Field,
    false_alarms: Annotated[
        float, typer.Option(min=1e-3, help="The false alarms that one weekly run may hold.")
    ] = 5.0,
    stars: Annotated[int, typer.Option(min=1, help="Try at most this many stars, drawn at random.")] = 500,
    shuffles: Annotated[int, typer.Option(min=0, help="Shuffled copies of each history.")] = 3,
    injections: Annotated[int, typer.Option(min=0, help="Planets put into each history, one at a time.")] = 3,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")] = 0,
    plot: Annotated[Path, typer.Option(dir_okay=False, help="Where the plot goes.")] = Path(
        "calibration.png"
    ),
    workers: flags.Workers = None,
    as_json: flags.Json = False,
) -> None:
    """Measure a field's false alarms and completeness, and find its threshold. Nothing stored changes."""
    from trufas.pipeline.plots.calibration import plot_calibration

    settings = load_settings()
    if settings.search.preset != "default":
        raise TrufasError(
            f"only the default preset has a threshold to calibrate; got {settings.search.preset}"
        )
    plot.parent.mkdir(parents=True, exist_ok=True)
    calibration = _measure(settings, field, stars, seed, shuffles, injections, workers)
    rows = [
        {
            "setting": name,
            "snr_threshold": round(threshold, 2),
            "false_alarms": calibration.false_alarms(threshold),
            "extrapolated": calibration.is_extrapolated(threshold),
            "completeness": calibration.completeness(threshold),
        }
        for name, threshold in (
            ("now", calibration.threshold),
            ("chosen", calibration.threshold_for(false_alarms)),
        )
    ]
    plot_calibration(calibration, f"Field {field}", false_alarms, plot)
    if as_json:
        return output.print_json(rows)
    _print_summary(calibration, field, false_alarms)
    output.say(f"Plot: {plot}")


def _measure(
    settings: Settings, field: str, most: int, seed: int, shuffles: int, injections: int, workers: int | None
) -> "Calibration":
    import numpy as np

    from trufas.db.deliveries.histories import load_histories, observed_stars
    from trufas.db.engine.store import open_store
    from trufas.db.fields import find_field
    from trufas.pipeline.calibration import Calibration
    from trufas.servers.workers import WorkerPool

    work = partial(_try, settings=settings, seed=seed, shuffles=shuffles, injections=injections)
    tried: list[StarCalibration | None] = []
    with open_store(settings) as store, output.progress() as report:
        with store.session() as session:
            keys = observed_stars(session, find_field(session, field))
        chosen = [keys[i] for i in sorted(np.random.default_rng(seed).permutation(len(keys))[:most])]

        def histories(start: int) -> Iterator[tuple[int, "LightCurve"]]:
            with store.session() as session:
                some = load_histories(session, chosen[start : start + _STARS_AT_ONCE])
                yield from enumerate((curve for _, curve in some), start)

        with WorkerPool(workers or settings.run.workers) as pool:
            for start in range(0, len(chosen), _STARS_AT_ONCE):
                for result in pool.map(work, list(histories(start))):
                    tried.append(result)
                    report("Calibrating", len(tried), len(chosen))
    searched = tuple(each for each in tried if each is not None)
    if not searched:
        raise TrufasError(f"field {field} holds no history that is long enough to search")
    return Calibration(round(len(keys) * len(searched) / len(tried)), searched)


def _try(
    star: tuple[int, "LightCurve"], settings: Settings, seed: int, shuffles: int, injections: int
) -> "StarCalibration | None":
    from trufas.pipeline.calibration import calibrate_star

    return calibrate_star(star[1], settings.search, (seed, star[0]), shuffles, injections)


def _print_summary(calibration: "Calibration", field: str, false_alarms: float) -> None:
    chosen = calibration.threshold_for(false_alarms)
    output.say(
        f"Field {field}: {len(calibration.tried)} of {calibration.stars} stars tried, with "
        f"{calibration.inverted.size} inverted curves, {calibration.shuffled.size} shuffled ones "
        f"and {len(calibration.injections)} injected planets."
    )
    rows = []
    for name, threshold in (("now", calibration.threshold), (f"for {false_alarms:g} a week", chosen)):
        found = calibration.completeness(threshold)
        basis = "fitted tail" if calibration.is_extrapolated(threshold) else "counted"
        share = output.number(None if found is None else 100 * found)
        rows.append([name, f"{threshold:.2f}", f"{calibration.false_alarms(threshold):.2f}", basis, share])
    output.print_table(["Setting", "S/N", "False alarms", "From", "Planets found %"], rows)
    output.say(f"To use it, set snr_threshold = {chosen:.2f} under [search] in trufas.toml.")
