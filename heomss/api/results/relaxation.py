"""A steady state's slowest modes, by a search that starts from the state's own setting."""

import time
from typing import NamedTuple

import numpy as np

from heomss.api.results.choice import StateChoice
from heomss.api.results.conclusion import conclude
from heomss.observables.readings import Readings
from heomss.observables.relaxation import Modes
from heomss.trust.relaxation_task import GradedRelaxation, TieredRelaxation
from heomss.trust.search import Choice, Search
from heomss.trust.task import Task


class Relaxed(NamedTuple):
    """The modes, their bars, and what their user should be warned of."""

    values: Modes
    bars: Modes
    warnings: tuple[str, ...]


def relaxation_of(choice: StateChoice, readings: Readings, count: int) -> Relaxed:
    """`readings` are those of the choice's own setting."""
    start, own = time.perf_counter(), choice.bars.setting
    parts = (choice.model, choice.options, choice.workspace, choice.memo.merged, count)

    def search(kind: str, has_successor: bool) -> tuple[Task, Choice]:
        task = (GradedRelaxation if kind == "graded" else TieredRelaxation)(*parts, {own: readings})
        task.has_successor = has_successor
        search = Search(task)
        same = kind == choice.kind and not choice.options.tier
        if same and not (kept := search.repeat(list(choice.bars.numbers), "")).warnings:
            return task, kept
        return task, search.run()

    task, found = choice.searched(search)
    bars, conclusion = found.bars, conclude(task, found, start)
    values = Modes(**bars.numbers[found.setting])
    rates, frequencies, weights = bars.of(
        lambda x: np.array([x["rates"], abs(x["frequencies"]), x["weights"]])
    )
    # An eigenvalue is only as exact as its solves, in both of its parts.
    rounding = readings.effort.tolerance * np.hypot(values.rates, values.frequencies)
    errors = Modes(rates + rounding, frequencies + rounding, weights)
    return Relaxed(values, errors, conclusion.warnings)
