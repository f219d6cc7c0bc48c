"""How often the bars of a sweep's interpolated points hold, against finer searches of heomss's own.

    python studies/map_coverage.py [FIRST_SEED LAST_SEED]

Each random device is swept over 129 biases or gate voltages, across its resonances.
"""

import dataclasses
import sys
import warnings

import numpy as np

import heomss as hs
import random_devices as random
from error_coverage import RESOLVED, Outcome, report

KINDS = (*random.KINDS[1:], random.kondo_biased, random.valley, random.three_sites)
POINTS, CHECKED = 129, 4
FOR_A_TRUTH = {"tolerance": 1.5e-3, "budget": 0.05}


def swept(model, rng):
    """The model as a function of x from −1 to 1, which moves either the biases or all levels."""
    reach = np.ptp(np.linalg.eigvalsh(model.hamiltonian)) * random.spread(rng, 0.1, 1)
    number = sum(f.T @ f for f in hs.fermions(len(model.hamiltonian).bit_length() - 1))
    if rng.random() < 0.5:
        return lambda x: model.with_bias({"L": reach * (x + 0.3) / 2, "R": -reach * (x + 0.3) / 2})
    return lambda x: dataclasses.replace(model, hamiltonian=model.hamiltonian + reach * x * number)


def numbers(source, operators):
    """Those of a curve or of its bars, as (number, point)."""
    flows = [source.current("L"), source.heat_current("L")]
    flows += [source.conductance(x, "L") for x in "LR"]
    return np.array(flows + [source.expect(name) for name in operators])


def outcome(seed):
    kind, model = random.device(seed, KINDS)
    rng, asked = np.random.default_rng(seed), {"observables": random.observables(model)}
    function, x = swept(model, rng), np.linspace(-1, 1, POINTS)
    curve = hs.sweep(function, {"x": x}, progress=False, budget=0.1, **asked)
    how = curve.diagnostics
    checked = rng.permutation(np.flatnonzero(how.interpolated))[:CHECKED]
    if not len(checked):
        return None
    true = hs.sweep(function, {"x": x[checked]}, progress=False, **asked, **FOR_A_TRUTH)
    values, bars = (numbers(y, *asked.values())[:, checked] for y in (curve, curve.error))
    counts = (numbers(true.error, *asked.values()) <= RESOLVED * bars) & (bars > 0)
    misses = abs(values - numbers(true, *asked.values()))[counts] / bars[counts]
    searched = POINTS - how.interpolated.sum()
    print(f"{seed}: {kind}, {searched} searched, worst {misses.max(initial=0):.2f}", flush=True)
    return Outcome("finer searches", kind, how.converged.all(), how.seconds.sum(), misses)


if __name__ == "__main__":
    warnings.simplefilter("ignore", hs.HeomssWarning)
    outcomes = map(outcome, range(*map(int, sys.argv[1:] or (1000, 1016))))
    report([x for x in outcomes if x and len(x.misses)])
