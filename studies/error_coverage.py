"""How often the error bars of a default run hold, and how much too wide they are.

`error_coverage.py large` takes systems with many states, `open` those with jumps, bosons or a
drive, `known` the dots that other methods have solved, and `FIRST LAST` other seeds. The bars were
calibrated on seeds below 120. Each graded result is joined by one that ran out of budget.
"""

import sys
import time
import warnings
from typing import NamedTuple

import numpy as np

import heomss as hs
import known_dots
from measuring import row, table
from random_devices import HARD_KINDS, KINDS, LARGE_KINDS, OPEN_KINDS, device, observables

SETS = {"plain": (KINDS + HARD_KINDS, 60), "large": (LARGE_KINDS, 16), "open": (OPEN_KINDS, 36)}
FIRST_SEEDS = {"open": 3000}  # and else 1000
MOST_SECONDS = 15  # as `estimate` counts them, of a solve for a correction
FINER, COARSEST = 300, 0.03
STARVED = {"budget": 0.002}
FOR_A_TRUTH = {"tolerance": 5e-4, "budget": 0.1}
RESOLVED = 0.5  # a truth counts where its own bar is at most this part of the bar that it tests


class Outcome(NamedTuple):
    truth: str
    kind: str
    converged: bool
    seconds: float
    misses: np.ndarray  # each number's error over its bar


def numbers(source, model):
    """The values of a state, or their error bars: currents, heat, conductances, observables."""
    values = np.array(
        [source.current(x) for x in "LR"]
        + [source.heat_current(x) for x in "LR"]
        + [source.heat_current(x.name) for x in model.bosons]
        + [source.conductance(x, y) for x in "LR" for y in "LR"]
        + [source.expect(operator) for operator in observables(model).values()]
    )
    # In equilibrium the currents are known to be zero, and their bars prove nothing.
    return values[0 if any(lead.bias for lead in model.leads) else 4 :]


def timed(model, **options):
    start = time.process_time()
    return hs.steady_state(model, **options), time.process_time() - start


def higher_tiers(model, state):
    """The numbers one or two tiers higher, corrected by what a far finer fit changes."""
    tier, accuracy = state.diagnostics.tier, state.diagnostics.accuracy
    in_equilibrium = not any(lead.bias for lead in model.leads)
    most = MOST_SECONDS / (3 if in_equilibrium else 1)  # the odd sector is larger

    def fits(tier, accuracy):
        size = hs.estimate(model, tier=tier, accuracy=accuracy, closure="dressed")
        return size.forms[size.storage]["seconds"] <= most

    def solved(tier, accuracy):
        return numbers(
            hs.steady_state(model, tier=tier, accuracy=accuracy, closure="dressed"), model
        )

    # What further tiers add hardly depends on the fit, so a coarser one may stand in.
    coarser = (min(accuracy * x, COARSEST) for x in (1, 3, 10, 30, 100, 1e3, 1e4))
    choices = [(tier + 2, accuracy), *((tier + 1, x) for x in coarser)]
    higher, coarse = next((x for x in choices if fits(*x)), choices[-1])
    values = solved(higher, coarse)
    if coarse != accuracy:
        values += solved(tier, accuracy) - solved(tier, coarse)
    lower = next(x for x in range(max(tier, 3), 1, -1) if x == 2 or fits(x, accuracy / FINER))
    return values + solved(lower, accuracy / FINER) - solved(lower, accuracy)


def of_a_random_device(kind, model):
    asked = {"observables": observables(model), "states": "all"}
    state, seconds = timed(model, **asked)
    if state.diagnostics.closure != "graded":
        error = abs(numbers(state, model) - higher_tiers(model, state))
        misses = error / numbers(state.error, model)
        yield Outcome("tiers", kind, state.diagnostics.converged, seconds, misses)
        return
    results = [(kind, state, seconds)]
    starved, seconds = timed(model, closure="graded", **asked, **STARVED)
    results += [("starved", starved, seconds)] * (not starved.diagnostics.converged)
    for name, closure in (("tiers", "dressed"), ("finer", "graded")):
        true = hs.steady_state(model, closure=closure, **asked, **FOR_A_TRUTH)
        for label, state, seconds in results:
            bars = numbers(state.error, model)
            misses = abs(numbers(state, model) - numbers(true, model)) / bars
            if (counts := numbers(true.error, model) <= RESOLVED * bars).any():
                yield Outcome(name, label, state.diagnostics.converged, seconds, misses[counts])


def of_a_known_dot(known):
    """What the truth itself may be off by is no error."""
    for options in ({}, {"tolerance": 0.03}, {"budget": 0.02}, STARVED):
        state, seconds = timed(known.model, observables=[known_dots.DOUBLE], **options)
        values, bars = known_dots.numbers(state), known_dots.numbers(state.error)
        misses = [
            abs(values[x] - true) / (bars[x] + known.uncertainty * true)
            for x, true in known.values.items()
        ]
        converged = state.diagnostics.converged
        yield Outcome("other methods", known.source, converged, seconds, np.array(misses))


def report(outcomes):
    columns = ("numbers", "covered", "median bar / error", "worst error / bar", "median time")
    for truth in dict.fromkeys(x.truth for x in outcomes):
        table(f"against {truth}", "results", "converged", *columns)
        own = [x for x in outcomes if x.truth == truth]
        for name in [*dict.fromkeys(x.kind for x in own), "all"]:
            *_, converged, times, each = zip(
                *(x for x in own if name in (x.kind, "all")), strict=True
            )
            misses = np.concatenate(each)
            counts = (len(each), sum(converged), len(misses), f"{(misses <= 1).mean():.1%}")
            ratios = (f"{1 / np.median(misses):.1f}", f"{misses.max():.2f}")
            row(name, *counts, *ratios, f"{np.median(times):.2g} s")


def main():
    warnings.simplefilter("ignore", hs.HeomssWarning)
    if "known" in sys.argv:
        cases = {name: of_a_known_dot(x) for name, x in known_dots.KNOWN.items()}
    else:
        chosen = next((word for word in sys.argv if word in SETS), "plain")
        (kinds, count), first = SETS[chosen], FIRST_SEEDS.get(chosen, 1000)
        ends = [int(word) for word in sys.argv[1:] if word not in SETS] or (first, first + count)
        cases = {seed: of_a_random_device(*device(seed, kinds)) for seed in range(*ends)}
    outcomes = []
    for name, case in cases.items():
        outcomes += (own := list(case))
        worst = (f"{x.kind} against {x.truth} {x.misses.max():.2f}" for x in own)
        print(f"{name}: worst error / bar: {', '.join(worst)}", flush=True)
    report(outcomes)


if __name__ == "__main__":
    main()
