"""What both forms of the generator share: all but the couplings between the tiers."""

import copy
import functools
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from heomss.ados.hierarchy import Hierarchy
from heomss.ados.indices import Weights
from heomss.engines.base import Engine
from heomss.generator.pivots_in_time import PivotsInTime
from heomss.generator.problem import Problem
from heomss.generator.protocol import (
    Change,
    Coarse,
    Generator,
    SystemChange,
    TierMap,
    TimeGrid,
    Top,
)
from heomss.generator.system_change import closure_derivative, system_derivative
from heomss.generator.within import WithinTiers
from heomss.system.eigenbasis import System


class TieredGenerator(ABC):
    """See `Generator` for what each method does. The couplings serve every bias."""

    storage: str

    def __init__(
        self, problem: Problem, hierarchy: Hierarchy, closure: str, engine: Engine
    ) -> None:
        self.hierarchy, self.engine = hierarchy, engine
        self.moved, self._frequency = np.zeros(len(problem.model.leads)), 0.0
        self._within = WithinTiers(problem, hierarchy, closure, engine)
        self._broadening = problem.broadening
        self._unshifted: dict[int, TierMap] = {}

    @abstractmethod
    def down(self, n: int, x: np.ndarray, weights: Weights | None = None) -> np.ndarray: ...

    @abstractmethod
    def up(self, n: int, x: np.ndarray, weights: Weights | None = None) -> np.ndarray: ...

    @abstractmethod
    def coupling_rows(self, n: int) -> tuple[csr_array, csr_array]: ...

    def at(self, moved: np.ndarray, frequency: float = 0.0) -> Self:
        other: Self = copy.copy(self)
        other.moved, other._frequency, other._unshifted = moved, frequency, {}
        return other

    def with_energies(self, system: System) -> Self:
        other: Self = self.at(self.moved, self._frequency)
        other.hierarchy = copy.copy(self.hierarchy)
        other.hierarchy.system = system
        other._within = self._within.of(other.hierarchy)
        return other

    @property
    def position(self) -> np.ndarray:
        return np.concatenate([self.moved, self.hierarchy.system.energies])

    def closed_by(self, closure: str) -> Self:
        other: Self = self.at(self.moved, self._frequency)
        other._within = self._within.closed_by(closure)
        return other

    def apply(self, x: np.ndarray) -> np.ndarray:
        tiers = self.hierarchy.slices
        y = np.concatenate([self.within(n).apply(x[tier]) for n, tier in enumerate(tiers)])
        for n in range(1, len(tiers)):
            y[tiers[n]] += self.down(n, x[tiers[n - 1]])
            y[tiers[n - 1]] += self.up(n, x[tiers[n]])
        return y

    def derivative(self, change: Change, x: np.ndarray, tiers: int | None = None) -> np.ndarray:
        own = range(len(self.hierarchy.slices[:tiers]))
        return self._derivative(change, (self._within.slope(n, self.moved, change) for n in own), x)

    def derivatives(self, change: Change, x: np.ndarray) -> np.ndarray:
        slopes = [self._within.slope(n, self.moved, change) for n in range(self.hierarchy.top + 1)]
        return np.array([self._derivative(change, slopes, row) for row in x])

    def _derivative(self, change: Change, slopes: Iterable[TierMap], x: np.ndarray) -> np.ndarray:
        parts = [block.apply(x[t]) for block, t in zip(slopes, self.hierarchy.slices, strict=False)]
        y, own = np.concatenate(parts), self.hierarchy.slices[: len(parts)]
        if change.shift:
            y -= change.shift * x
        for n in range(1, len(own)):
            if change.down is not None:
                y[own[n]] += self.down(n, x[own[n - 1]], change.down)
            if change.up is not None:
                y[own[n - 1]] += self.up(n, x[own[n]], change.up)
        return y

    def system_derivative(self, change: SystemChange, x: np.ndarray) -> np.ndarray:
        y, top = system_derivative(self.hierarchy, change, x), self.hierarchy.slices[-1]
        if change.jumps:
            for n, tier in enumerate(self.hierarchy.slices):
                y[tier] += self._within.of_jumps(n, change.jumps).apply(x[tier])
        if self._within.is_closed:
            closure = functools.partial(self._within.closure_for, moved=self.moved)
            y[top] += closure_derivative(self.hierarchy, change, self._broadening, closure, x[top])
        return y

    def transposed_down(self, n: int, x: np.ndarray) -> np.ndarray:
        return self.up(n, x, self.hierarchy.indices.down)

    def transposed_up(self, n: int, x: np.ndarray) -> np.ndarray:
        return self.down(n, x, self.hierarchy.indices.up)

    def within(self, n: int, shift: complex = 0.0) -> TierMap:
        if shift:
            return self._within.map(n, self.moved, self._frequency, shift)
        if n not in self._unshifted:
            self._unshifted[n] = self._within.map(n, self.moved, self._frequency, 0.0)
        return self._unshifted[n]

    def inverse_pivot(self, n: int, shift: complex) -> TierMap:
        dressed = n < self.hierarchy.top
        return self._within.map(
            n, self.moved, self._frequency, shift, dressed=dressed, inverse=True
        )

    def pivots_in_time(
        self, n: int, grid: TimeGrid, values: np.ndarray, border: float
    ) -> PivotsInTime:
        return PivotsInTime(self._within, self.hierarchy, n, self.moved, grid, values, border)

    def coarse(self, shift: complex) -> Coarse:
        return self._within.coarse(self.moved, self._frequency, shift)

    def top(self, shift: complex) -> Top:
        return StoredTop(self, self.inverse_pivot(self.hierarchy.top, shift))


class StoredTop:
    """A `Top` whose solutions hold it."""

    stored = True

    def __init__(self, generator: Generator, inverse: TierMap) -> None:
        self._generator, self._n, self.inverse = generator, generator.hierarchy.top, inverse

    def through(self, x: np.ndarray, keep: bool = False) -> tuple[np.ndarray, np.ndarray]:
        top = self.inverse.apply(self._generator.down(self._n, x))
        return self._generator.up(self._n, top), top

    def derivative(self, change: Change, x: np.ndarray) -> np.ndarray:
        return self._generator.derivative(change, x)
