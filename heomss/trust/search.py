"""The one way from a task to its result: visit settings until its refinement names no further."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from heomss.trust.advice import Remedy
from heomss.trust.error_bars import ErrorBars
from heomss.trust.ledger import Announce, Ledger
from heomss.trust.refinement import GivenSetting
from heomss.trust.settings import Setting
from heomss.trust.task import Task

Value = TypeVar("Value")


@dataclass(frozen=True)
class Choice(Generic[Value]):
    """The best result found. One that hasn't converged has a warning."""

    result: Value
    bars: ErrorBars
    warnings: list[str]

    @property
    def setting(self) -> Setting:
        return self.bars.setting


class Search(Generic[Value]):
    """One choice. If Ctrl-C ends `run`, `so_far` still has the best result until then."""

    def __init__(self, task: Task[Value], announce: Announce | None = None) -> None:
        self.task, self._ledger = task, Ledger(task, announce)
        self._refinement = (GivenSetting if task.options.tier else task.refinement)(self._ledger)

    def run(self) -> Choice[Value]:
        """Search from the cheapest setting on."""
        refinement, visited = self._refinement, set()
        setting: Setting | None = refinement.first()
        while setting is not None and setting not in visited:
            visited.add(setting)
            standing = refinement.visit(setting)
            setting = refinement.next(standing) if standing else refinement.after_failure(setting)
        if (choice := self.so_far(refinement.remedy)) is None:
            raise next(iter(self._ledger.failures.values()))
        return choice

    def repeat(self, witnesses: Sequence[Setting], remedy: str) -> Choice[Value]:
        """Keep to the first of these settings, and take its bars from the others."""
        if not self._ledger.solve(witnesses[0], keep=True):
            raise self._ledger.failures[witnesses[0]]
        for witness in witnesses[1:]:
            self._ledger.solve(witness)
        self._refinement.judge(witnesses[0])
        choice = self.so_far(Remedy(words=remedy))
        assert choice is not None
        return choice

    def so_far(self, remedy: Remedy) -> Choice[Value] | None:
        """The best result, if there is one."""
        if (best := self._ledger.best) is None:
            return None
        warnings = self._refinement.warnings(best, remedy)
        return Choice(self._ledger.results[best.setting], best.bars, warnings)
