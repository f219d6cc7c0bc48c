"""How often a folding's bars hold: random devices on few states, against the same on all.

    python studies/folding_coverage.py FIRST_SEED COUNT

Each device has eight states, so that the whole one converges well below the folding's error.
"""

import sys
import warnings

import numpy as np

import heomss as hs

MODES = hs.fermions(3)
NUMBERS = [f.T @ f for f in MODES]


def device(seed):
    """Two modes near the Fermi level and a high one, or three with a large repulsion."""
    random = np.random.default_rng(seed)
    height, coupling = 10 ** random.uniform(1.4, 2.3), 10 ** random.uniform(-1.3, -0.3)
    levels = random.normal(size=3) * 10 ** random.uniform(0, 1)
    repulsion = random.uniform(0, 10, 3)
    if seed % 2:
        levels[2] = height * random.choice([-1, 1])
    else:
        repulsion = height * random.uniform(0.5, 1.5, 3)
    hamiltonian = sum(level * n for level, n in zip(levels, NUMBERS, strict=True))
    for i, j in ((0, 1), (1, 2), (2, 0)):
        size = 0.2 * height if seed % 2 and 2 in (i, j) else 2.0
        term = size * random.normal() * MODES[i].T @ MODES[j]
        term = term + (seed % 3 == 0) * size * random.normal() * MODES[i] @ MODES[j]
        hamiltonian = hamiltonian + term + term.T + repulsion[i] * NUMBERS[i] @ NUMBERS[j]
    band = hs.Lorentzian(coupling, height * 10 ** random.uniform(0, 1.2))
    bias = random.uniform(0, 6) * (random.random() < 0.8)
    places = random.choice(3, 2, replace=random.random() < 0.3)
    leads = [
        hs.Lead(x, MODES[i], band, 1.0, bias * (x == "L"))
        for x, i in zip("LR", places, strict=True)
    ]
    return hs.Model(hamiltonian, leads)


def numbers(result):
    """By kind; of a state, or of its bars."""
    return {
        "current": np.array([result.current(a) for a in "LR"]),
        "heat": np.array([result.heat_current(a) for a in "LR"]),
        "conductance": np.array([result.conductance(a, b) for a in "LR" for b in "LR"]),
        "occupation": np.array([np.real(result.expect(n)) for n in NUMBERS]),
    }


def ratios(model):
    """For each kind, the folding's errors over its bars. The whole model's own bars are allowed."""
    whole = hs.steady_state(model, states="all", tolerance=1e-3, budget=0.05)
    state = hs.steady_state(model, states=4, tolerance=1e-3, budget=0.05)
    truth, slack, bars = numbers(whole), numbers(whole.error), numbers(state.error)
    return {
        kind: (np.maximum(abs(x - truth[kind]) - slack[kind], 0) / (bars[kind] + 1e-300)).max()
        for kind, x in numbers(state).items()
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", hs.HeomssWarning)
    first, count = map(int, sys.argv[1:])
    rows = [ratios(device(seed)) for seed in range(first, first + count)]
    for kind in rows[0]:
        own = np.ravel([row[kind] for row in rows])
        print(
            f"{kind}: {np.mean(own <= 1):.0%} of {len(own)} hold; error over bar "
            f"{np.median(own):.2f} in the median, {own.max():.2f} at worst"
        )
