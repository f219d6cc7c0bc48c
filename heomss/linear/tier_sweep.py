"""The preconditioner: an approximate block LU over the tiers, with self-energies as pivots."""

import copy
from collections.abc import Callable
from functools import cached_property

import numpy as np

from heomss.base.root import on_root
from heomss.generator.protocol import Coarse
from heomss.generator.transposed import transposed
from heomss.linear.reduced import Reduced

# Pivots vary on the scale of the slowest exponent, and serve over this part of it.
_REACH = 0.25


class TierSweep:
    """An approximate inverse of the reduced matrix. It is the same on any number of ranks."""

    def __init__(self, reduced: Reduced) -> None:
        self._generator, self._shift = generator, shift = reduced.generator, reduced.shift
        hierarchy = generator.hierarchy
        self._inverses = {n: generator.inverse_pivot(n, shift) for n in range(1, hierarchy.top)}

        def bordered() -> Coarse:
            rows, block, inverse = generator.coarse(shift)
            return Coarse(rows, block + reduced.border.matrix(rows), inverse)

        self._factorise(bordered)

    @cached_property
    def transposed(self) -> "TierSweep":
        """The sweep of Lᵀ, on the same pivots."""
        other: TierSweep = copy.copy(self)
        other._generator = transposed(self._generator)
        other._inverses = {n: inverse.transposed() for n, inverse in self._inverses.items()}
        other._factorise(lambda: self._coarse.transposed())
        return other

    def _factorise(self, coarse: Callable[[], Coarse]) -> None:
        def factorise() -> None:
            self._coarse = rows, block, _ = coarse()
            if len(rows):
                self._solve_rho = self._generator.engine.factorise(block.copy(), "coarse_")
                self._solve_rho(np.ones(len(rows)))  # PETSc reports a failure only now

        on_root(self._generator.hierarchy.ranks, factorise)  # rank 0 holds ρ

    def serves(self, reduced: Reduced) -> bool:
        """Whether it is near enough to the same matrix at other biases or energies."""
        distance = abs(reduced.generator.position - self._generator.position).max()
        slowest = reduced.hierarchy.indices.rates.real.min()
        return bool(reduced.shift == self._shift and distance <= _REACH * slowest)

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        hierarchy, down, up = self._generator.hierarchy, self._generator.down, self._generator.up
        tiers, x = hierarchy.slices, residual.copy()
        for n in range(hierarchy.top - 1, 0, -1):
            x[tiers[n]] = self._inverses[n].apply(x[tiers[n]])
            x[tiers[n - 1]] -= up(n, x[tiers[n]])
        if hierarchy.sizes[0]:
            x[tiers[0]] = self._coarse_solution(x[tiers[0]])
        for n in range(1, hierarchy.top):
            x[tiers[n]] -= self._inverses[n].apply(down(n, x[tiers[n - 1]]))
        return x

    def _coarse_solution(self, b: np.ndarray) -> np.ndarray:
        rows, _, inverse = self._coarse
        if inverse is None:
            return self._solve_rho(b).x
        x = inverse.apply(b)
        if len(rows):
            x[rows] = self._solve_rho(b[rows]).x
        return x
