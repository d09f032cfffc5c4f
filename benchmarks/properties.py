"""What must hold of any search, on widely drawn signals. The tests run the same checks on a few draws."""

import argparse
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from benchmarks.injections import REPORT_SEED, percent, run
from benchmarks.plain_signals import SPACE, PlainSignal, draw_plain
from benchmarks.tables import markdown
from trufas.pipeline.ephemeris import Ephemeris
from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.results import Candidate
from trufas.pipeline.search import search_curve
from trufas.pipeline.simulator.hosts import log_uniform

SNRS, DEPTH_SHARES = (15.0, 5000.0), (1 / 64, 1 / 16, 1 / 4, 1.0)
# An S/N is inflated if it grows by this factor more than the new data explain.
INFLATION = 1.1
COVERAGE_SNRS = (10.0, 1000.0)
FITTED = ("period", "epoch", "duration", "depth")
Change = Callable[[PlainSignal, Generator], tuple[LightCurve, LightCurve, float]]


def found(signal: PlainSignal, curve: LightCurve) -> Candidate | None:
    return signal.alarm(search_curve(curve).candidates)


def at_snr(signal: PlainSignal, snr: float) -> PlainSignal:
    """With the noise, and the spots beside it, that give this S/N."""
    factor = min(signal.snr / snr, 0.05 / signal.sigma)
    return replace(signal, sigma=signal.sigma * factor, star=1 + (signal.star - 1) * min(factor, 1.0))


def more_data(signal: PlainSignal, rng: Generator) -> tuple[LightCurve, LightCurve, float]:
    """Each change gives the curve before it and after it, and the factor on the S/N that it explains."""
    first = signal.time < signal.time[0] + rng.uniform(0.6, 0.95) * np.ptp(signal.time)
    return signal.curve().select(first), signal.curve(), np.inf


def far_samples(signal: PlainSignal, rng: Generator) -> tuple[LightCurve, LightCurve, float]:
    curve, count = signal.curve(), int(log_uniform(rng, 1, 30))
    time = signal.time[-1] + log_uniform(rng, 100, 4000) + (signal.time[:count] - signal.time[0])
    flux = signal.body.light(time, signal.exposure_days) * rng.normal(
        rng.uniform(0.95, 1.05), signal.sigma, count
    )
    whole = np.append(curve.time, time)
    gain = signal.body.snr(whole, signal.sigma) / signal.snr
    return curve, LightCurve(whole, np.append(curve.flux, flux)), gain


def shifted_time(signal: PlainSignal, rng: Generator) -> tuple[LightCurve, LightCurve, float]:
    curve = signal.curve()
    return curve, LightCurve(curve.time + rng.uniform(-5000, 2000), curve.flux), 1.0


def scaled_flux(signal: PlainSignal, rng: Generator) -> tuple[LightCurve, LightCurve, float]:
    curve = signal.curve()
    return curve, LightCurve(curve.time, curve.flux * log_uniform(rng, 1e-12, 1e9)), 1.0


CHANGES: dict[str, Change] = {
    each.__name__: each for each in (more_data, far_samples, shifted_time, scaled_flux)
}


def draw(seed: int, number: int) -> PlainSignal:
    return draw_plain(SPACE[number % len(SPACE)], seed + 1, number)


def after_change(key: tuple[str, int, int]) -> tuple[bool, bool, bool]:
    """Whether a signal was found before a change; and whether the change lost it, or inflated its S/N."""
    name, seed, number = key
    rng = np.random.default_rng((seed, number))
    signal = at_snr(draw(seed, number), log_uniform(rng, *SNRS))
    *curves, gain = CHANGES[name](signal, rng)
    before, after = (found(signal, each) for each in curves)
    inflated = (
        before and after and after.snr > INFLATION * min(gain * before.snr, max(signal.snr + 3, before.snr))
    )
    return bool(before), bool(before and not after), bool(inflated)


def when_deeper(key: tuple[int, int]) -> tuple[bool, bool]:
    """Whether a signal was found at some share of its depth, and whether it was lost at a greater one."""
    signal = draw(*key)
    diluted = (
        replace(signal, body=replace(signal.body, dilution=signal.body.dilution * share))
        for share in DEPTH_SHARES
    )
    alarms = [bool(found(each, each.curve())) for each in diluted]
    return any(alarms), alarms != sorted(alarms)


def misses_in_sigma(key: tuple[float, int, int]) -> list[float] | None:
    """How far each of `FITTED` lies from the truth, for a planet that is found."""
    snr, seed, number = key
    while (signal := draw(seed, number)).body.kind != "planet":
        number += 100_000
    signal, body = at_snr(signal, snr), signal.body
    if not (fit := found(signal, signal.curve())):
        return None
    pairs = (
        ((fit.period_days or 0.0) - body.period_days, fit.period_err_days),
        (
            Ephemeris(body.period_days, body.epoch_bjd, 0.0).offset(np.array([fit.epoch_bjd]))[0],
            fit.epoch_err_days,
        ),
        (fit.duration_hours - body.duration_hours, fit.duration_err_hours),
        (fit.depth_ppm - body.depth_ppm, fit.depth_err_ppm),
    )
    return [float(miss / (error or 1e-30)) for miss, error in pairs]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--signals", type=int, default=300, help="for each property")
    parser.add_argument("--seed", type=int, default=REPORT_SEED)
    options = parser.parse_args()
    keys = [(options.seed, number) for number in range(options.signals)]
    outcomes = {"deeper": run(when_deeper, keys, "deeper")} | {
        name: run(after_change, [(name, *key) for key in keys], name) for name in CHANGES
    }
    rows: list[list[object]] = []
    for name, each in outcomes.items():
        failed = " ".join(str(number) for number, (_, *faults) in enumerate(each) if any(faults))
        rows.append([name.replace("_", " "), *[*np.sum(each, axis=0), ""][:3], failed])
    print(markdown(["Change", "Found before", "Lost", "S/N inflated", "Draws"], rows))
    rows = []
    for snr in COVERAGE_SNRS:
        misses = np.abs(
            [each for each in run(misses_in_sigma, [(snr, *key) for key in keys], "errors") if each]
        )
        rows.append(
            [f"{snr:g}", len(misses), *(f"{percent(each < 1)}, {percent(each < 3)}" for each in misses.T)]
        )
    print(markdown(["S/N", "Planets", *(f"{name.capitalize()} within 1σ, 3σ" for name in FITTED)], rows))


if __name__ == "__main__":
    main()
