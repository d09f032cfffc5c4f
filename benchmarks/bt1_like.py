"""999 BT1-like curves: calm simulated stars, with the periods of the paper's Table 2 put in.

The paper gives no depths. Each signal's S/N is drawn from a range that follows how many of the five
teams of Blind Test 1 found it, so the set is about as hard, and is not the same.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from trufas.pipeline.simulator.stars import SimulatedStar, simulate_star

SEED = 7200
CURVES = 999
TEAMS = 5
SNR_ALL_TEAMS, SNR_SOME_TEAMS, SNR_NO_TEAM = (30.0, 150.0), (14.0, 25.0), (4.0, 9.0)


@dataclass(frozen=True)
class Signal:
    """One row of Table 2 in Régulo et al. (2007).

    Attributes:
        curve: The light curve's number.
        period_days: The simulated period.
        teams: How many teams found it.
        paper_period_days: What the paper's FF-FS recovered; None for a miss.
        kind: What eclipses the star.
    """

    curve: int
    period_days: float
    teams: int
    paper_period_days: float | None
    kind: Literal["planet", "binary", "triple"] = "planet"

    @property
    def snr(self) -> float:
        """The S/N that we give it."""
        limits = {0: SNR_NO_TEAM, TEAMS: SNR_ALL_TEAMS}.get(self.teams, SNR_SOME_TEAMS)
        rng = np.random.default_rng((SEED, self.curve, int(self.period_days)))
        return float(np.exp(rng.uniform(*np.log(limits))))


SIGNALS = (
    Signal(34, 5.52, 5, 5.52),
    Signal(85, 26.4, 5, 26.42),
    Signal(168, 11.5, 3, 11.51),
    Signal(207, 88.4, 5, None),
    Signal(317, 33.8, 0, None),
    Signal(326, 6.8, 0, None),
    Signal(390, 8.0, 5, 8.00),
    Signal(460, 32.9, 5, 32.93),
    Signal(474, 11.34, 5, 11.34),
    Signal(533, 6.4, 5, 6.40),
    Signal(537, 2.78, 2, 2.78),
    Signal(575, 15.9, 0, None),
    Signal(613, 4.8, 3, 4.80),
    Signal(618, 8.48, 0, None),
    Signal(624, 6.7, 4, 6.71),
    Signal(681, 19.8, 0, None),
    Signal(715, 10.1, 0, None),
    Signal(715, 63.8, 0, None),
    Signal(835, 42.6, 5, 42.64),
    Signal(915, 58.32, 2, None),
    Signal(917, 30.4, 5, 30.41),
    Signal(31, 24.7, 5, 24.73, "binary"),
    Signal(249, 3.9, 5, 3.90, "triple"),
    Signal(259, 1.4132, 4, 1.41, "binary"),
    Signal(386, 17.1, 5, 17.12, "binary"),
    Signal(486, 2.4128, 2, 2.41, "binary"),
    Signal(518, 78.3, 0, None, "binary"),
    Signal(599, 1.874, 4, 1.88, "binary"),
    Signal(809, 3.2, 4, 3.20, "binary"),
    Signal(915, 2.9, 5, 2.90, "binary"),
    Signal(919, 13.2, 5, 13.20, "binary"),
    Signal(937, 8.452, 5, 8.45, "binary"),
    Signal(985, 5.19, 5, 5.19, "binary"),
)


def star(curve: int) -> SimulatedStar:
    """The star of one light curve, numbered from 1."""
    drawn = simulate_star((SEED, curve))
    for signal in SIGNALS:
        if signal.curve != curve:
            continue
        if signal.kind == "planet":
            drawn = drawn.with_planet(signal.snr, signal.period_days)
        else:
            # A triple is an eclipsing pair in the light of a third star, which is what dilutes ours.
            pair = drawn.with_binary(signal.snr, signal.period_days).companions[-1]
            drawn = drawn.with_companion(replace(pair, kind=signal.kind))
    return drawn
