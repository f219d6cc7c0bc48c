"""What a search has solved so far, what that has cost, and what it can still pay for."""

from collections.abc import Callable, Collection, Iterable
from typing import Generic, Protocol, TypeVar

from heomss.base.agreement import require_shared
from heomss.base.errors import SolverError, TooLargeError
from heomss.base.options import Options
from heomss.engines.base import Engine
from heomss.trust.budget import Cost
from heomss.trust.error_bars import Trial
from heomss.trust.settings import Setting
from heomss.trust.standing import Standing

Value = TypeVar("Value")
Outcome = TypeVar("Outcome", covariant=True)
Announce = Callable[[str, float], None]  # hears what is solved next, and about how many seconds


class Solvable(Protocol[Outcome]):
    """What a ledger needs of a `Task`."""

    options: Options
    engine: Engine
    room: float
    dearness: float

    def cost(self, setting: Setting, held: Collection[Setting] = ()) -> Cost: ...

    def solve(self, setting: Setting) -> tuple[Trial, Outcome]: ...

    def name(self, kind: str, place: int) -> str: ...


class Ledger(Generic[Value]):
    """Solves each setting of a task once."""

    def __init__(self, task: Solvable[Value], announce: Announce | None = None) -> None:
        self.task, self._announce, self._spent = task, announce, 0.0
        self.trials: dict[Setting, Trial] = {}
        self.failures: dict[Setting, Exception] = {}
        self.results: dict[Setting, Value] = {}  # of the few settings that may still be chosen
        self.best: Standing | None = None

    def solve(self, setting: Setting, keep: bool = False) -> bool:
        """Make sure of a setting's trial, and with `keep` of its result. Says if it succeeded."""
        known = setting in (self.results if keep else self.trials)
        if not known and setting not in self.failures:
            if self._announce:
                best = "" if self.best is None else f"; so far {self.best.worst}"
                self._announce(f"solving {setting}{best}", self.task.cost(setting).seconds)
            self._spent = self.cost([setting]).work
            try:
                self.enter(setting, keep)
            except (SolverError, TooLargeError) as error:
                require_shared(self.task.engine.ranks, error)
                self.failures[setting] = error.with_traceback(None)
        return setting not in self.failures

    def enter(self, setting: Setting, keep: bool) -> None:
        """Solve it whatever it costs, and raise if that fails."""
        self.trials[setting], result = self.task.solve(setting)
        if keep:
            self.results[setting] = result

    def cost(self, settings: Iterable[Setting]) -> Cost:
        """What will have been spent, once these are solved too."""
        cost = Cost(self._spent)
        for setting in sorted(set(settings) - self.trials.keys(), key=str):
            cost = cost.then(self.task.cost(setting, self.results.keys()))
        return cost

    def has_room(self, setting: Setting) -> bool:
        return self.task.cost(setting).memory <= self.task.room

    def affords(self, settings: Iterable[Setting]) -> bool:
        cost = self.cost(settings)
        return cost.budget <= self.task.options.budget and cost.memory <= self.task.room
