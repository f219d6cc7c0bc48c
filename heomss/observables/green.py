"""The Green's function G^r(ω) = i tr[s (L + iω)⁻¹ X] of an odd operator s.

Here L acts on odd operators, and X_j = (−1)ⁿ s†ρ_j + ρ_j s† comes from the steady state,
where n counts the fermionic indices.
"""

import dataclasses
from typing import Protocol

import numpy as np

from heomss.ados.readout import read_rho, transfer
from heomss.base.parallel import Ranks
from heomss.baths.expansion import Expansion
from heomss.engines.base import Effort
from heomss.generator.assembly import assemble
from heomss.generator.problem import Problem
from heomss.generator.protocol import Generator
from heomss.generator.size import factorises
from heomss.linear.resolvent import Resolvent
from heomss.model.model import Model
from heomss.solvers.steady import SteadyPoint

_VECTORS = 3  # the source, a solution, and the state that the source is made from


class Green(Protocol):
    """The parts of G^r. Vectors hold this rank's complex numbers, as pairs of real ones."""

    source: np.ndarray  # X

    def apply(self, x: np.ndarray, frequency: float) -> np.ndarray:
        """L x, with the closure of that frequency."""

    def solve(
        self, b: np.ndarray, frequency: float, damping: complex, effort: Effort
    ) -> np.ndarray:
        """(L + iω − damping)⁻¹ b."""

    def read(self, x: np.ndarray) -> complex:
        """i tr[s x]."""


class Spectral(Protocol):
    """A steady state that has Green's functions, as `Readings` do."""

    solved_model: Model
    expansions: tuple[Expansion, ...]
    problem: Problem
    ranks: Ranks
    effort: Effort

    def green(self, operator: np.ndarray, sign: int = 1, vectors: int = 0) -> Green:
        """That of an operator in the user's basis. `sign` −1 makes it a commutator's.

        The caller will hold so many `vectors`.
        """


class TieredGreen:
    """The `Green` of a hierarchy that is cut at a tier."""

    def __init__(self, point: SteadyPoint, operator: np.ndarray, sign: int, vectors: int) -> None:
        problem, system = point.problem, point.problem.system
        if problem.options.method == "shift-invert":
            options = dataclasses.replace(problem.options, method="auto")
            problem = dataclasses.replace(problem, options=options)
        raising, identity = system.to_eigenbasis(operator).conj().T, np.eye(len(operator))
        layout = problem.layout(system.charges.of_elements(raising), hermitian=False)
        self._operator, self._moved = operator, point.generator.moved
        self._generator = assemble(problem, layout, point.generator.engine, vectors or _VECTORS)
        self._direct = factorises(problem, self._generator)
        self._last: Resolvent | None = None
        self._moving: tuple[float, Generator] | None = None
        self._at: tuple[float, complex] | None = None
        self.source = transfer(
            point.hierarchy,
            point.whole(),
            self._generator.hierarchy,
            lambda n: [((-1) ** n * raising, identity), (identity, sign * raising)],
        )

    def apply(self, x: np.ndarray, frequency: float) -> np.ndarray:
        return self._generator_at(frequency).apply(x)

    def solve(
        self, b: np.ndarray, frequency: float, damping: complex, effort: Effort
    ) -> np.ndarray:
        generator, shift = self._generator_at(frequency), damping - 1j * frequency
        if self._last is None:
            self._last = Resolvent.of(generator, self._direct, shift)
        elif self._at != (frequency, damping):
            self._last = self._last.at(generator, shift)
        self._at = frequency, damping
        return self._last.solve(b, None, effort).x

    def _generator_at(self, frequency: float) -> Generator:
        if self._moving is None or self._moving[0] != frequency:
            self._moving = frequency, self._generator.at(self._moved, frequency)
        return self._moving[1]

    def read(self, x: np.ndarray) -> complex:
        hierarchy = self._generator.hierarchy
        rho = read_rho(hierarchy, hierarchy.ranks.join(x[hierarchy.slices[0]]))
        return 1j * np.trace(self._operator @ rho)
