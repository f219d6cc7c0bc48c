"""The noise of a quadratic model that was given by matrices, from its second moments.

In Fock space it would take tier 4, and a finer fit at that tier for its bar.
"""

import dataclasses
from functools import cached_property

import numpy as np

from heomss.model.model import Model
from heomss.model.one_body import Linear, bilinear
from heomss.observables.readings import Readings
from heomss.observables.tiered import TieredReadings
from heomss.quadratic.equation import equation_of
from heomss.quadratic.store import ModeStore
from heomss.solvers.steady import SteadyPoint
from heomss.trust.settings import Setting
from heomss.trust.steady_task import SteadyTask
from heomss.trust.task import Memo


class NoiseFromMoments(TieredReadings):
    """Those of a model whose `Quadratic` is made of these Majorana operators."""

    has_exact_noise = True

    def __init__(self, model: Model, point: SteadyPoint, majoranas: np.ndarray) -> None:
        super().__init__(model, point)
        self._majoranas = majoranas

    def noise(self, a: int, b: int) -> float:
        return float(self._noise[a, b])

    @cached_property
    def _noise(self) -> np.ndarray:
        equation = equation_of(_as_wire(self.model, self._majoranas), self.expansions)
        return ModeStore().solve(equation, lambda point: point.noise())


class SteadyTaskWithMoments(SteadyTask):
    """A `SteadyTask` that needs no higher tier for the noise, where the moments give that."""

    @cached_property
    def exact_tier(self) -> int | None:  # type: ignore[override]
        return 2 if self._majoranas is not None else super().exact_tier

    def readings(self, setting: Setting) -> Readings:
        return self._completed(super().readings(setting))

    def restored(self, guess: np.ndarray | None, harmonics: int | None) -> Readings:
        return self._completed(super().restored(guess, harmonics))

    def memo(self) -> Memo:
        memo = super().memo()  # its tier would say that the noise isn't exact
        return memo if self._majoranas is None else memo._replace(exact_tier=None)

    @cached_property
    def _majoranas(self) -> np.ndarray | None:
        plain = not (self.merging or self.own_system.has_jumps)
        chosen = self.options.is_given_back or not self.options.tier
        return self.own_system.majoranas if plain and chosen else None

    def _completed(self, readings: Readings) -> Readings:
        if self._majoranas is None:
            return readings
        assert isinstance(readings, TieredReadings)
        return NoiseFromMoments(self.model, readings.point, self._majoranas)


def _as_wire(model: Model, majoranas: np.ndarray) -> Model:
    """With an odd number of them, one more is there that nothing couples to."""
    count, dimension = majoranas.shape[:2]
    modes, (first, second) = (count + 1) // 2, np.triu_indices(count, 1)
    traces = np.einsum("aij,bji->ab", majoranas, majoranas @ model.hamiltonian) / dimension

    def linear(s: np.ndarray) -> Linear:
        return Linear(
            modes, np.pad(np.einsum("aij,ji->a", majoranas, s), (0, count % 2)) / dimension
        )

    leads = [dataclasses.replace(x, operators=[*map(linear, x.operators)]) for x in model.leads]
    return Model(bilinear(modes, first, second, -1j * traces[first, second].imag), leads)
