"""What is solved: a steady state, a periodic state, a response or a transient, by some method."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from heomss.base.options import Options
from heomss.engines.base import Engine
from heomss.model.model import Model
from heomss.solvers.facts import Facts
from heomss.trust.budget import Cost
from heomss.trust.error_bars import Trial
from heomss.trust.ledger import Ledger
from heomss.trust.refinement import Refinement
from heomss.trust.settings import Setting
from heomss.trust.watched import Wanted
from heomss.trust.workspace import Workspace

Value = TypeVar("Value")


class Account(NamedTuple):
    """How a result was solved, and its warnings beside that of its bars."""

    facts: Facts
    faults: Sequence[str] = ()  # it is unphysical
    missed: Sequence[str] = ()  # it hasn't converged, in a way that no bar shows
    notes: Sequence[str] = ()
    exact_only_for: np.ndarray | None = None  # as in a `Verdict`
    error: float | None = None  # of a current, where it is known without bars


class Task(ABC, Generic[Value]):
    """It gives numbers at any setting. Every method is collective on its engine's ranks."""

    options: Options  # the user's. With a tier, they are the one setting.
    engine: Engine
    room: float  # the bytes that a solve may take
    has_successor = False  # whether another kind of task is tried if this one raises
    dearness = 1.0  # a setting's work over that of its state alone, on whichever hierarchy

    @abstractmethod
    def solve(self, setting: Setting) -> tuple[Trial, Value]:
        """The numbers, and whatever else a result at this setting would hold."""

    @abstractmethod
    def cost(self, setting: Setting, held: Collection[Setting] = ()) -> Cost:
        """What that costs, while the results of some settings are held."""

    @abstractmethod
    def refinement(self, ledger: Ledger[Value]) -> Refinement:
        """How a search goes through its settings."""

    @abstractmethod
    def name(self, kind: str, place: int) -> str:
        """A watched number, for people."""

    @abstractmethod
    def account(self, setting: Setting, result: Value) -> Account:
        """That of the result which was chosen."""


class Memo(NamedTuple):
    """What a steady state remembers of its task."""

    wanted: Wanted  # of later searches
    zeros: frozenset[str] = frozenset()  # the kinds of number that a law makes zero
    exact_tier: int | None = None  # of a quadratic model in Fock space
    merged: bool = False


class StateTask(Task[Value]):
    """A steady state. `merge` overrules the rule for when leads are merged."""

    def __init__(
        self,
        model: Model,
        options: Options,
        wanted: Wanted,
        workspace: Workspace,
        merge: bool | None = None,
    ) -> None:
        self.model, self.options, self.wanted, self.workspace = model, options, wanted, workspace

    @abstractmethod
    def memo(self) -> Memo: ...

    @abstractmethod
    def readings(self, setting: Setting) -> Any:
        """The state at a setting, unchecked: its `Readings`, if it is in Fock space."""

    @abstractmethod
    def spectrum(
        self, readings: Any, operator: Any, frequencies: np.ndarray
    ) -> tuple[np.ndarray, list[str]]:
        """A(ω) and its warnings."""


class WrappedTask(StateTask[Value]):
    """One that adds to an `inner` task. It has that one's model, and by default its ways."""

    def __init__(self, inner: StateTask[Value], wanted: Wanted) -> None:
        super().__init__(inner.model, inner.options, wanted, inner.workspace)
        self.inner, self.engine, self.dearness = inner, inner.engine, inner.dearness

    @property
    def room(self) -> float:  # type: ignore[override]
        return self.inner.room

    def refinement(self, ledger: Ledger[Value]) -> Refinement:
        return self.inner.refinement(ledger)

    def memo(self) -> Memo:
        return self.inner.memo()

    def readings(self, setting: Setting) -> Any:
        return self.inner.readings(setting)

    def spectrum(
        self, readings: Any, operator: Any, frequencies: np.ndarray
    ) -> tuple[np.ndarray, list[str]]:
        return self.inner.spectrum(readings, operator, frequencies)
