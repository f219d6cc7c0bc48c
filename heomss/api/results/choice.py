"""A steady state's numbers and bars at its setting, and the task that gives it at any other."""

import dataclasses
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from heomss.api.results.conclusion import conclude
from heomss.api.tasks import KINDS
from heomss.base.agreement import require_shared
from heomss.base.errors import SolverError, TooLargeError
from heomss.base.options import Options
from heomss.model.model import Model
from heomss.trust.error_bars import LOSS, ROUNDING, ErrorBars, Numbers
from heomss.trust.folded_task import FoldedTask, loss_of
from heomss.trust.search import Search
from heomss.trust.task import Memo
from heomss.trust.workspace import Workspace

_Found = TypeVar("_Found")


@dataclass(frozen=True)
class StateChoice:
    """The end of one search. At a given tier its bars are NaN."""

    kind: str  # among `KINDS`
    model: Model  # in the form that was solved
    options: Options  # the user's
    memo: Memo
    bars: ErrorBars
    workspace: Workspace

    def __reduce__(self) -> tuple:
        return StateChoice.stored, (self.kind, self.model, self.options, self.memo, self.bars)

    @staticmethod
    def stored(
        kind: str, model: Model, options: Options, memo: Memo, bars: ErrorBars
    ) -> "StateChoice":
        """One whose task starts from nothing."""
        return StateChoice(kind, model, options, memo, bars, Workspace(options))

    @property
    def numbers(self) -> Numbers:
        return self.bars.numbers[self.bars.setting]

    @property
    def used(self) -> Options:
        """The options, with nothing left to choose."""
        return self.options if self.options.tier else self.bars.setting.on(self.options)

    def task(self, options: Options | None = None, merge: bool | None = None, **more: Any) -> Any:
        """The task anew, perhaps with other options, and `more` that is wanted."""
        wanted = dataclasses.replace(self.memo.wanted, **more)
        parts = (self.model, options or self.options, wanted, self.workspace, merge)
        return KINDS[self.kind].state(*parts)

    def searched(self, search: Callable[[str, bool], _Found]) -> _Found:
        """What a later search gives for a kind, told whether tiers could follow if that fails."""
        if self.kind != "graded" or self.options.closure:
            return search(self.kind, False)
        try:
            return search(self.kind, True)
        except (SolverError, TooLargeError) as error:
            require_shared(self.workspace.engine.ranks, error)
        return search("tiers", False)

    def bar(self, kind: str, of: Callable[[np.ndarray], np.ndarray] = np.asarray) -> np.ndarray:
        """The bars of one kind of number, or of a linear function of it."""
        if self.options.tier:  # it may not even have been solved
            leads = len(self.model.leads)
            return np.nan * of(self.numbers.get(kind, np.ones((leads, leads))))
        if kind in self.memo.zeros:
            return abs(of(self.numbers[kind])) * (1 + ROUNDING)
        rounding = self.numbers.get(f"rounding of {kind}", 0.0)
        return self.bars.of(lambda numbers: of(numbers[kind])) + rounding

    def with_noise(self) -> tuple["StateChoice", tuple[str, ...]]:
        """A choice whose numbers hold the noise, and its warnings."""
        task = self.task(noise=True)
        found = Search(
            task := FoldedTask(task, loss_of(self.numbers)) if LOSS in self.numbers else task
        ).run()
        alarms = conclude(task, found, time.perf_counter()).alarms
        return dataclasses.replace(self, memo=task.memo(), bars=found.bars), alarms
