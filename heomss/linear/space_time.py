"""Solve (L(t) − d/dt) x = b at all the times of a grid at once.

On even times over a period, that gives a periodic state. On Radau's nodes it is one implicit step
of a transient. GMRES runs with the tier sweep, whose pivots are inverted in the modes of d/dt.
"""

import copy
from typing import NoReturn

import numpy as np

from heomss.base.errors import InputError, SolverError
from heomss.engines.base import Converged, Effort, LinearMap
from heomss.generator.driving import Driving
from heomss.generator.jumps import ONLY_KRYLOV
from heomss.generator.protocol import Generator, TimeGrid
from heomss.linear.reduced import Border
from heomss.linear.resolvent import Solution, require_solved

_TOO_STRONG = (
    "the drive may be too strong and slow for so low a temperature. Raise -ksp_max_it, or follow "
    "some periods with `evolve`"
)


class SpaceTime:
    """Arrays are (time, unknown). `values` are the drive's components at those times."""

    def __init__(
        self,
        generator: Generator,
        driving: Driving,
        grid: TimeGrid,
        values: np.ndarray,
        border: Border | None = None,
    ) -> None:
        self._generator, self._driving, self._border = generator, driving, border
        self._derivative, self._values = grid.derivative, values
        self._tiers, rate = generator.hierarchy.slices, border.rate if border else 0.0
        self._pivots = [
            generator.pivots_in_time(n, grid, values, rate) for n in range(len(self._tiers))
        ]
        self._eliminates = all(generator.hierarchy.ranks.each(self._pivots[-1].exact))

    def at(self, derivative: np.ndarray, values: np.ndarray) -> "SpaceTime":
        """Other times, with the same preconditioner."""
        other: SpaceTime = copy.copy(self)
        other._derivative, other._values = derivative, values
        return other

    def apply(self, x: np.ndarray, with_top: bool = True) -> np.ndarray:
        generator, tiers = self._generator, self._tiers[: None if with_top else -1]
        y = -self._derivative @ x
        for n, tier in enumerate(tiers):
            within = generator.within(n)
            for given, row in zip(x, y, strict=True):
                row[tier] += within.apply(given[tier])
                if n:
                    row[tier] += generator.down(n, given[tiers[n - 1]])
                    row[tiers[n - 1]] += generator.up(n, given[tier])
        self._driving.add(self._values, x, y)
        if self._border:
            rho = tiers[0]
            y[:, rho] += (self._border.traces @ x[:, rho].mean(axis=0)) @ self._border.sources
        return y

    def solve(self, b: np.ndarray, guess: np.ndarray | None, effort: Effort) -> Solution:
        """Where the top tier's pivots are exact, that tier is eliminated, as in a steady state."""
        generator, ranks, top = self._generator, self._generator.hierarchy.ranks, self._pivots[-1]
        if not (size := ranks.norm(b.ravel())):
            return Solution(b, 0, 0.0)
        if self._eliminates:
            first, own = self._tiers[-1].start, top(b[:, self._tiers[-1]])
            folded = b[:, :first].copy()
            folded[:, self._tiers[-2]] -= self._up(-1, own)
            solved = self._gmres(self._reduced, folded, guess, effort)
            x = np.hstack([solved.x, own - top(self._down(-1, solved.x))])
        else:
            x = (solved := self._gmres(self.apply, b, guess, effort)).x
        parts = [generator.within(n).apply(row[t]) for row in x for n, t in enumerate(self._tiers)]
        residual = ranks.norm((b - self.apply(x)).ravel()) / (size + ranks.norm(np.hstack(parts)))
        require_solved(solved, residual)
        return Solution(x, solved.iterations, residual)

    def _gmres(
        self, operator: LinearMap, b: np.ndarray, guess: np.ndarray | None, effort: Effort
    ) -> Converged:
        try:
            solved = self._generator.engine.krylov(
                lambda x: operator(x.reshape(b.shape)).ravel(),
                lambda x: self._sweep(x.reshape(b.shape)).ravel(),
                b.ravel(),
                None if guess is None else guess[:, : b.shape[1]].ravel(),
                _no_entries,
                effort,
            )
        except SolverError as error:  # the engine's remedies are for a model without a drive
            error.args = (f"{str(error).partition(':')[0]}: {_TOO_STRONG}",)
            raise
        return solved._replace(x=solved.x.reshape(b.shape))

    def _reduced(self, x: np.ndarray) -> np.ndarray:
        y = self.apply(x, with_top=False)
        y[:, self._tiers[-2]] -= self._up(-1, self._pivots[-1](self._down(-1, x)))
        return y

    def _sweep(self, residual: np.ndarray) -> np.ndarray:
        tiers, x = self._tiers[: len(self._tiers) - self._eliminates], residual.copy()
        for n in range(len(tiers) - 1, -1, -1):
            x[:, tiers[n]] = self._pivots[n](x[:, tiers[n]])
            if n:
                x[:, tiers[n - 1]] -= self._up(n, x[:, tiers[n]])
        for n in range(1, len(tiers)):
            x[:, tiers[n]] -= self._pivots[n](self._down(n, x))
        return x

    def _down(self, n: int, x: np.ndarray) -> np.ndarray:
        """What whole vectors give to tier n."""
        n %= len(self._tiers)
        return np.array([self._generator.down(n, row[self._tiers[n - 1]]) for row in x])

    def _up(self, n: int, tier: np.ndarray) -> np.ndarray:
        return np.array([self._generator.up(n % len(self._tiers), row) for row in tier])


def _no_entries() -> NoReturn:
    raise InputError(ONLY_KRYLOV.format("a drive"))
