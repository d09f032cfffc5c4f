"""Where the paper is silent: what each of our choices is worth, measured by undoing it alone."""

import argparse
from collections.abc import Mapping
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
from scipy.signal import hilbert

from benchmarks import OUT
from benchmarks.paper_recovery import SEED, calm_stars, recover
from benchmarks.tables import markdown
from trufas.pipeline.arrays import Singles
from trufas.pipeline.paper import multiples
from trufas.pipeline.simulator.stars import simulate_star

SNRS = (14, 20, 40)
WEEK_PERIODS_DAYS = (1.1, 2.3)


def _modulus_squared(coefficients: Singles) -> Singles:
    """The Paul wavelet is analytic, so its imaginary part is the Hilbert transform of its real part."""
    return (np.abs(hilbert(coefficients)) ** 2).astype(np.float32)


# What to replace in trufas.pipeline.paper for each other reading.
READINGS: dict[str, Mapping[str, object]] = {
    "Ours": {},
    "Orbital residual left in": {"detrending.MIN_ORBITS": np.inf},
    "Long gaps and the wrap filled by a straight line": {"detrending._bridge": lambda *_: None},
    "ν1 from the Gaussian fit alone": {"fourier_filter.widened": lambda nu1, *_: nu1},
    "Scale s equal to the duration": {"search.FIXED_WIDTH_HOURS": 11.4},
    "Power of the real part, both signs": {"cwt.dip_power": np.square, "spacing.NOISE_POWER_VARIANCE": 2.0},
    "Power of the modulus": {"cwt.dip_power": _modulus_squared, "spacing.NOISE_POWER_VARIANCE": 4.0},
    "Harmonics to 3 a day": {"spacing.HARMONICS_PER_DAY": 3.0},
    "Every trial votes": {"spacing.VOTE_SIGMA": 0.0},
    "Trials vote from 5 sigma": {"spacing.VOTE_SIGMA": 5.0},
    "Trials vote from 7 sigma": {"spacing.VOTE_SIGMA": 7.0},
    "Votes agree within one step only": {"spacing.DRIFT_WIDTHS": 0.0},
    "Multiples neither counted nor resolved": {"spacing.MAX_MULTIPLE": 1, "multiples.FACTORS": ()},
    "Three transits predicted, not seen": {
        "search.shows_three_transits": lambda fit: fit.cycles.size >= multiples.MIN_TRANSITS
    },
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quiet", type=int, default=400, help="quiet stars")
    parser.add_argument("--planets", type=int, default=100, help="planets at each S/N, and harsh stars")
    options = parser.parse_args()
    quiet = list(calm_stars(options.quiet))
    planets = [list(calm_stars(options.planets, snr)) for snr in SNRS]
    periods = np.geomspace(*WEEK_PERIODS_DAYS, options.planets)
    planets.append([simulate_star((SEED, n), days=7).with_planet(20, each) for n, each in enumerate(periods)])
    harsh = [simulate_star((SEED, n), harsh=True) for n in range(options.planets)]
    rows = []
    for name, changes in READINGS.items():
        with ExitStack() as stack:
            for target, value in changes.items():
                stack.enter_context(patch(f"trufas.pipeline.paper.{target}", value))
            found = [f"{recover(stars).found_pct:.0f} %" for stars in planets]
            false = f"{recover(quiet).alarm_pct:.2f} %", f"{recover(harsh).alarm_pct:.0f} %"
            rows.append([name, *false, *found])
    header = [
        "Reading",
        "False",
        "False, harsh",
        *(f"Found, S/N {snr}" for snr in SNRS),
        "S/N 20 in one week",
    ]
    table = markdown(header, rows)
    print(table)
    OUT.mkdir(exist_ok=True)
    (OUT / "paper_choices.md").write_text(table, encoding="utf-8")


if __name__ == "__main__":
    main()
