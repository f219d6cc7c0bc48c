"""A steady state's response at finite frequencies, by a search of its own."""

import time
from typing import Any, NamedTuple

import numpy as np

from heomss.api.results.choice import StateChoice
from heomss.api.results.conclusion import conclude
from heomss.api.results.diagnostics import Diagnostics
from heomss.api.tasks import KINDS
from heomss.observables.readings import Readings
from heomss.observables.response import Question
from heomss.trust.search import Choice, Search


class Answer(NamedTuple):
    """A response, its bars, how it was solved, and what its user should be warned of."""

    values: np.ndarray
    bars: np.ndarray
    diagnostics: Diagnostics
    warnings: tuple[str, ...]

    def part(self, place: tuple[int, ...], frequencies: Any) -> "Answer":
        """One curve, as new arrays in the shape of the user's frequencies."""
        values, bars = (
            x[:, *place].reshape(np.shape(frequencies)).copy() for x in (self.values, self.bars)
        )
        return self._replace(values=values, bars=bars)


def answer_of(choice: StateChoice, question: Question, known: Readings | None) -> Answer:
    """At a given tier, the state may be `known`."""
    start = time.perf_counter()

    def search(kind: str, has_successor: bool) -> tuple[Any, Choice]:
        response = KINDS[kind].response
        assert response
        task = response(choice.model, choice.options, question, choice.workspace, known)
        task.has_successor = has_successor
        return task, Search(task).run()

    task, found = choice.searched(search)
    numbers, conclusion = found.bars.numbers[found.setting], conclude(task, found, start)
    bars = found.bars.of(lambda x: x["response"]) + numbers["rounding"]
    return Answer(numbers["response"], bars, conclusion.diagnostics, conclusion.warnings)
