"""How often vetting calls a simulated eclipsing binary what it is."""

import argparse
from collections import Counter
from dataclasses import replace

import numpy as np

from benchmarks.injections import REPORT_SEED, Trial, percent, periodic_alarms, run
from benchmarks.tables import markdown
from trufas.pipeline.search import search_curve

TELLING_SIGMA = 5.0
SNR_RANGE = (12.0, 300.0)


def vet(trial: Trial) -> tuple[float, str]:
    """How clear the sign of a binary is, in sigma of white noise, and the verdict on the star's best alarm.

    The sign is the secondary or, where the two eclipses are so alike that half the period folds better, the
    difference between them.
    """
    rng = np.random.default_rng((trial.seed, trial.number))
    star = trial.star().with_binary(float(np.exp(rng.uniform(*np.log(SNR_RANGE)))))
    binary = star.companions[0]
    primary, ratio = star.snr(replace(binary, secondary_ratio=0.0)), binary.secondary_ratio
    sigma = min(ratio * primary, (1 - ratio) * primary / np.sqrt(2))
    alarms = periodic_alarms(search_curve(star.curve()).candidates)
    return float(sigma), str(
        max(alarms, key=lambda each: each.snr).verdict
    ) if alarms else "no periodic alarm"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binaries", type=int, default=250, help="of each kind of star")
    parser.add_argument("--seed", type=int, default=REPORT_SEED)
    options = parser.parse_args()
    rows = []
    for kind, harsh in (("calm", False), ("harsh", True)):
        trials = [Trial(number, harsh, seed=options.seed + 1) for number in range(options.binaries)]
        verdicts = [verdict for sigma, verdict in run(vet, trials, kind) if sigma > TELLING_SIGMA]
        others = ", ".join(f"{name}: {n}" for name, n in Counter(verdicts).items() if name != "binary")
        rows.append([kind, len(verdicts), percent([verdict == "binary" for verdict in verdicts]), others])
    print(
        markdown(
            ["Stars", f"Binaries with a sign over {TELLING_SIGMA:g}σ", "Called binary", "The rest"], rows
        )
    )


if __name__ == "__main__":
    main()
