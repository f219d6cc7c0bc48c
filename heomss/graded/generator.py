"""The graded generator L in one sector: one matrix, with its incomplete factors."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import bsr_array

from heomss.engines.base import Effort, Engine, Pivoted
from heomss.graded.ado_set import AdoSet
from heomss.graded.closure import Coupling, GradedClosure, remainder, signed
from heomss.graded.equation import GradedEquation
from heomss.graded.modes import LeadModes
from heomss.graded.pattern import Pattern
from heomss.graded.size import GradedSize, require_room, size_of
from heomss.graded.space import GradedSpace
from heomss.linear.resolvent import Solution, require_solved
from heomss.system.charges import Charge


class GradedGenerator:
    """Vectors are whole on every rank. By default it is that of the steady state, and Hermitian."""

    def __init__(
        self,
        equation: GradedEquation,
        ados: AdoSet,
        engine: Engine,
        sector: frozenset[Charge] | None = None,
        hermitian: bool = False,
    ) -> None:
        self.equation, self.engine, self.maps = equation, engine, equation.maps(sector)
        self.space = GradedSpace(ados, self.maps.forms, hermitian or sector is None, engine.ranks)
        self._at_rho: dict[tuple, np.ndarray] = {}

    @cached_property
    def size(self) -> GradedSize:
        return size_of(self.space, self.maps)

    @cached_property
    def closure(self) -> GradedClosure:
        return GradedClosure(self.space, self.maps, self.equation)

    @cached_property
    def _pattern(self) -> Pattern:
        require_room(self.size, self.engine)
        return Pattern(self.space, self.maps)

    def release(self) -> None:
        """Let go of all that is large. It is made again when it is needed."""
        for name in ("closure", "_pattern"):
            vars(self).pop(name, None)
        self._at_rho.clear()

    def matrix(
        self,
        shift: complex = 0.0,
        frequency: complex = 0.0,
        border: float = 0.0,
        pivoted: bool = False,
    ) -> bsr_array:
        """This rank's rows of L − shift, as a motion exp(−iωt) meets it.

        The `border` times tr ρ is added to the equation of the first population. That one follows
        from the others, so the matrix turns regular and nothing is lost.
        """
        pattern, energies = self._pattern, self.equation.system.energies
        blocks, rates = (
            self.closure.blocks(Coupling(), frequency, pivoted),
            self.closure.rates + shift,
        )
        for (form, ados), own in zip(self.space.by_form(self.space.own), blocks, strict=True):
            block, gaps = self.maps.block(form), energies[form.rows] - energies[form.columns]
            own += block.jumps
            own[:, block.rows == block.columns] -= rates[ados, None] + 1j * gaps
            if border and ados[-1] == 0:  # ρ comes last
                own[-1, (block.rows == 0) & (form.rows == form.columns)[block.columns]] += border
        numbers = _joined(self._of_indices(Coupling()), blocks)
        idle = abs(rates).max() + np.ptp(energies) + self.equation.width
        return pattern.matrix(numbers, 100 * idle)

    def resolvent(
        self, shift: complex = 0.0, frequency: complex = 0.0, border: float = 0.0
    ) -> "GradedResolvent":
        """The inverse of that matrix."""

        def pivoted() -> tuple[bsr_array, np.ndarray]:
            ados = np.arange(len(self.space.ados)).repeat(self.space.size)[self.space.element]
            return self.matrix(shift, 1j * shift, border, True), np.cumsum(
                np.diff(ados, prepend=0) != 0
            )

        return GradedResolvent(
            self.space, self.engine, lambda: self.matrix(shift, frequency, border), pivoted
        )

    def changed_by(
        self, coupling: Coupling, elements: np.ndarray, frequency: float = 0.0
    ) -> np.ndarray:
        """(∂L) x, where B moves by a coupling's kernel; or if it `counts`, C by its row."""
        down, up, across = self._of_indices(coupling)
        own = (0 * down, up) if coupling.counts else (down, 0 * up)
        numbers = _joined((*own, 0 * across), self.closure.blocks(coupling, frequency))
        return self.space.whole(self._pattern.apply(numbers, elements))

    def closure_under(self, levels: np.ndarray, elements: np.ndarray) -> np.ndarray:
        """(∂Σ) x, given the slopes of H's levels."""
        count = len(self.space.ados.indices.cost)
        blocks = self.closure.blocks(Coupling(), levels=levels)
        numbers = _joined([np.zeros(count * (4 + count))], blocks)
        return self.space.whole(self._pattern.apply(numbers, elements))

    def at_rho(self, modes: LeadModes, coupling: Coupling, kept: int, s: np.ndarray) -> np.ndarray:
        """`remainder` at ρ's transitions, which alike channels share, and heat with charge."""
        s, places = np.unique(s, return_inverse=True)
        if (key := (modes, coupling, s.tobytes())) not in self._at_rho:
            self._at_rho[key] = remainder(modes, coupling, np.full(len(s), kept), s)
        return self._at_rho[key][places]

    def _of_indices(self, coupling: Coupling) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """B and C as (j, side), and A as (j, j)."""
        indices = self.space.ados.indices
        down, up = np.zeros((2, len(indices.cost), 2), complex)
        across = np.zeros((len(down), len(down)), complex)
        for channel, modes in enumerate(self.equation.modes):
            count, kind = indices.counts[-1, 2 * channel], 2 * channel
            plus, rates = indices.by_mode[kind, :count], modes.rates[:count, :count]
            down[plus] = modes.columns(coupling.kernel(modes.channel))[:count]
            row = coupling.row(modes.channel) @ modes.to_exponents[:, :count]
            up[plus] = np.outer(row, [-0.5, 0.5] if coupling.counts else [1, 1])
            down[plus + 1], up[plus + 1] = (signed(x[plus], kind + 1) for x in (down, up))
            across[plus[:, None], plus], across[plus[:, None] + 1, plus + 1] = rates, rates.conj()
        return down, up, across


def _joined(of_indices: Sequence[np.ndarray], blocks: list[np.ndarray]) -> np.ndarray:
    """The pattern's numbers. The list of blocks is emptied on the way, since they are large."""
    blocks[:0] = of_indices
    numbers = np.empty(end := sum(x.size for x in blocks), complex)
    while blocks:
        block = blocks.pop()
        numbers[end - block.size : end].reshape(block.shape)[...] = block
        end -= block.size
    return numbers


class GradedResolvent:
    """Solves with one matrix, or with its transpose."""

    def __init__(
        self, space: GradedSpace, engine: Engine, rows: Callable[[], bsr_array], pivoted: Pivoted
    ) -> None:
        def noted() -> bsr_array:
            blocks = _own_blocks(space, matrix := rows())
            self._diagonal = np.repeat(np.hypot(*blocks.reshape(-1, 4).T[:2]), 2)
            return matrix

        self._space, self._matrix = space, engine.iterative(noted, pivoted)

    def apply(self, x: np.ndarray) -> np.ndarray:
        """The product with the matrix itself."""
        return self._space.whole(self._matrix.apply(self._space.share(x)))

    def solve(self, b: np.ndarray, effort: Effort, transposed: bool = False) -> Solution:
        """Whatever the engine reports, the true residual is checked."""
        ranks, own = self._space.ranks, self._space.share(b)
        if not (size := ranks.norm(own)):
            return Solution(np.zeros(len(b)), 0, 0.0)
        solved = self._matrix.solve(own, effort, transposed)
        left = ranks.norm(own - self._matrix.apply(solved.x, transposed))
        residual = left / (size + ranks.norm(self._diagonal * solved.x))
        require_solved(solved, residual if math.isfinite(residual) else math.inf)
        return Solution(self._space.whole(solved.x), solved.iterations, residual)


def _own_blocks(space: GradedSpace, rows: bsr_array) -> np.ndarray:
    cells = space.starts[space.ranks.rank] + np.arange(len(rows.indptr) - 1, dtype=np.int32)
    return rows.data[rows.indices == cells.repeat(np.diff(rows.indptr))]
