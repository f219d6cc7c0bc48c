"""How often the bars of motions and responses hold, against the truths of exact_limits.py.

Each device is drawn once in each of six decades, and solved at default settings. Words on the
command line pick devices, kinds or decades, as in `limit_coverage.py Level noise 0 5`.
"""

import sys
import time
import warnings
from typing import NamedTuple

import numpy as np

from exact_limits import BlockadedSpin, Dephasing, DoubleDot, Level
from measuring import row, table

DEVICES = (Level, DoubleDot, BlockadedSpin, Dephasing)
KINDS = ("transient", "spectrum", "noise", "response", "relaxation", "periodic")
DECADES = 6


class Outcome(NamedTuple):
    """One curve of one device."""

    misses: np.ndarray  # each number's error over its bar, which counts the truth's own slack
    converged: bool
    seconds: float


def drawn(family, decade):
    rng = np.random.default_rng([DEVICES.index(family), decade])
    return family(rng, (decade + rng.random()) / DECADES)


def outcome(device, kind):
    start = time.process_time()
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        values, bars, true = map(np.atleast_1d, getattr(device, kind)())
    misses = abs(values - true) / (bars + device.slack * (abs(true) + abs(true).max() / 10))
    converged = not any("not converged" in str(x.message) for x in heard)
    return Outcome(misses, converged, time.process_time() - start)


def main(words):
    families = [x for x in DEVICES if x.__name__ in words] or DEVICES
    kinds, found = [x for x in KINDS if x in words] or KINDS, {}
    for decade in [int(x) for x in words if x.isdigit()] or range(DECADES):
        for device in (drawn(family, decade) for family in families):
            for kind in (x for x in kinds if hasattr(device, x)):
                found.setdefault(kind, []).append(one := outcome(device, kind))
                print(type(device).__name__, decade, kind, *one, file=sys.stderr, flush=True)
    table("kind", "curves", "converged", "numbers", "covered", "worst error / bar", "median time")
    for kind, outcomes in found.items():
        misses = np.hstack([x.misses for x in outcomes])
        counts = len(outcomes), sum(x.converged for x in outcomes), len(misses)
        seconds = np.median([x.seconds for x in outcomes])
        row(kind, *counts, f"{(misses <= 1).mean():.1%}", f"{misses.max():.2f}", f"{seconds:.2g} s")


if __name__ == "__main__":
    main(sys.argv[1:])
