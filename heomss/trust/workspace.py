"""What the tasks of one model after another share: an engine, memory, and what they leave."""

import copy
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from heomss.base.memory import memory_per_rank
from heomss.base.options import Hint, Options
from heomss.engines import open_engine
from heomss.engines.base import Engine
from heomss.generator.problem import only_biases_differ, same_surroundings
from heomss.model.model import Model
from heomss.model.operators import nonzero
from heomss.system.eigenbasis import System, diagonalise
from heomss.system.varied import same_kind
from heomss.trust.budget import BYTES_PER_BUDGET
from heomss.trust.watched import Wanted
from heomss.trust.watched_derivatives import system_for

_Kept = TypeVar("_Kept")

# Of the memory, for earlier points. Their guesses, and the solve that replaces one, take the rest.
_FOR_EARLIER_POINTS = 0.65


@dataclass(frozen=True)
class StoredTier:
    """The one tier that was chosen for a whole sweep in a result file of format 1."""

    tier: int
    error: float  # what the truncation was expected to add to a current's error
    quadratic: bool
    warnings: tuple[str, ...]


class Workspace:
    """`memory` is each rank's share, if it is known. It `continues` if more models will come."""

    def __init__(
        self,
        options: Options,
        memory: float | None = None,
        continues: bool = False,
        stored: StoredTier | None = None,
    ) -> None:
        self.options, self.memory, self.continues, self.stored = options, memory, continues, stored
        self.hint = Hint()  # of the next search
        self.close()

    @cached_property
    def engine(self) -> Engine:
        return open_engine(self.options)

    @cached_property
    def room(self) -> float:
        """The bytes that a solve may take, over all ranks."""
        return self.engine.ranks.size * (self.memory or memory_per_rank(self.engine.ranks))

    @property
    def spare(self) -> float:
        """The bytes that earlier models' points may hold."""
        return _FOR_EARLIER_POINTS * min(self.room, self.options.budget * BYTES_PER_BUDGET)

    def close(self) -> None:
        """Let go of everything that earlier solves left."""
        self._known: tuple[Model, System] | None = None
        self._system: System | None = None  # the known one, as fit for derivatives
        self._shelf: dict[type, Any] = {}

    def left_by_earlier(self, kind: type[_Kept], make: Callable[[], _Kept] | None = None) -> _Kept:
        """The one object of a class. It lasts while only biases and energies change."""
        if kind not in self._shelf:
            self._shelf[kind] = (make or kind)()
        return self._shelf[kind]

    def for_a_result(self) -> "Workspace":
        """One with the same engine, memory and system, and nothing large."""
        new = copy.copy(self)
        known = self._known and self._system and (self._known[0], self._system)
        vars(new).update(continues=False, stored=None, hint=Hint(), _shelf={}, _known=known)
        return new

    def system(self, model: Model, wanted: Wanted) -> System:
        """A model's eigenbasis: the last one wherever that serves."""
        known = self._known
        if known is None or not _is_the_same(known[0], model):
            gated = known and _same_terms(known[0], model) and known[1].under(model.hamiltonian)
            if not gated:
                self.close()
            self._known = known = model, gated or diagonalise(model)
        system = system_for(known[1], wanted)
        if self._system is None or not same_kind(system, self._system):
            self.close()
            self._known, self._system = known, system
        elif system.energies is not self._system.energies:
            self._system = dataclasses.replace(self._system, energies=system.energies)
        return self._system


def _is_the_same(old: Model, new: Model) -> bool:
    return old is new or (not new.drive and only_biases_differ(old, new))


def _same_terms(old: Model, new: Model) -> bool:
    """Whether the same leads see the same states linked. A term that vanishes brings a symmetry."""
    if new.drive or not same_surroundings(old, new):
        return False
    return np.array_equal(*(np.triu(nonzero(x.hamiltonian), 1) for x in (old, new)))
