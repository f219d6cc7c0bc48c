"""A quadratic model's response as a task."""

from collections.abc import Collection

import numpy as np

from heomss.base.options import Options
from heomss.model.model import Model
from heomss.observables.response import Question
from heomss.quadratic.response import respond
from heomss.quadratic.steady_task import WireSteadyTask
from heomss.quadratic.task import Solved
from heomss.trust.budget import Cost
from heomss.trust.error_bars import Trial, Watched
from heomss.trust.response_task import beyond_a_flat_band
from heomss.trust.settings import Setting
from heomss.trust.watched import Wanted, name_of_response, response_scales
from heomss.trust.workspace import Workspace

_DEARER = 10  # than the steady state: all of M is decomposed, and in complex numbers


class WireResponse(WireSteadyTask):
    """Its operators are `Bilinear`. It needs no `known` state."""

    def __init__(
        self,
        model: Model,
        options: Options,
        question: Question,
        workspace: Workspace,
        known: object = None,
    ) -> None:
        super().__init__(model, options, Wanted(), workspace)
        self._question = question

    def cost(self, setting: Setting, held: Collection[Setting] = ()) -> Cost:
        size, outputs = self.size(setting.fit), len(self.model.leads) ** 2
        sums = len(self._question.frequencies) * outputs * size.order**2
        return Cost(_DEARER * size.cost.work + sums, size.cost.memory)

    def solve(self, setting: Setting) -> tuple[Trial, Solved]:
        state, solved = super().solve(setting)
        question, tolerance = self._question, self.options.tolerance
        values, rounding, doubt = respond(
            self.equation(setting.fit), self.instant(setting.fit), question
        )
        values, scales = response_scales(question, values)
        rounding, doubt = question.asked_of(rounding), question.asked_of(doubt)
        scales = np.maximum(scales, rounding / tolerance)
        numbers = {**state.numbers, "response": values, "rounding": rounding + doubt}
        watched = {"response": Watched(values.ravel(), scales.ravel())}
        unresolved = (question.kind,) * bool((doubt > tolerance * scales).any())
        notes = tuple(beyond_a_flat_band(solved.expansions, self.options, question))
        solved = solved._replace(unresolved=unresolved, notes=notes)
        return Trial(numbers, watched, state.physical, True), solved

    def name(self, kind: str, place: int) -> str:
        return name_of_response(self._question, place, self.model)
