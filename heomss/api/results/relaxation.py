"""A steady state's slowest modes, by a search that starts from the state's own setting."""

import time
from typing import NamedTuple

import numpy as np

from heomss.api.results.choice import StateChoice
from heomss.api.results.conclusion import conclude
from heomss.observables.readings import Readings
from heomss.observables.relaxation import Modes
from heomss.trust.relaxation_task import GradedRelaxation, TieredRelaxation
from heomss.trust.search import Search


class Relaxed(NamedTuple):
    """The modes, their bars, and what their user should be warned of."""

    values: Modes
    bars: Modes
    warnings: tuple[str, ...]


def relaxation_of(choice: StateChoice, readings: Readings, count: int) -> Relaxed:
    """`readings` are those of the choice's own setting."""
    start, own = time.perf_counter(), choice.bars.setting
    kind = GradedRelaxation if choice.kind == "graded" else TieredRelaxation
    parts = (choice.model, choice.options, choice.workspace, choice.memo.merged, count)
    search = Search(task := kind(*parts, {own: readings}))
    found = None if choice.options.tier else search.repeat(list(choice.bars.numbers), "")
    if found is None or found.warnings:
        found = search.run()
    bars, conclusion = found.bars, conclude(task, found, start)
    values = Modes(**bars.numbers[found.setting])
    rates, frequencies, weights = bars.of(
        lambda x: np.array([x["rates"], abs(x["frequencies"]), x["weights"]])
    )
    # An eigenvalue is only as exact as its solves, in both of its parts.
    rounding = readings.effort.tolerance * np.hypot(values.rates, values.frequencies)
    errors = Modes(rates + rounding, frequencies + rounding, weights)
    return Relaxed(values, errors, conclusion.warnings)
