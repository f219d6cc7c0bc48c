"""The blocks of L from each tier to itself: the rates, and every `LocalTerm`."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from heomss.ados.hierarchy import Hierarchy
from heomss.ados.realform import RealForm
from heomss.base.errors import SolverError
from heomss.engines.base import Engine
from heomss.generator.closure import (
    DressedClosure,
    closing_terms,
    keeping_the_trace,
    self_energy_of,
)
from heomss.generator.diagonal_self_energy import DiagonalSelfEnergy
from heomss.generator.equal_rates import Batch, GroupMap, RateGroups
from heomss.generator.jumps import Dissipator, IteratedInverse, WithJumps, jump_terms
from heomss.generator.problem import Problem
from heomss.generator.protocol import Change, Coarse, LocalTerm, TierMap
from heomss.generator.rates import Cells, DiagonalMap
from heomss.generator.slow_elements import slow_elements

# Complex blocks for some groups of a batch: (group, element, element), or else their diagonals.
Blocks = Callable[[Batch, slice], np.ndarray]


class WithinTiers:
    """Makes those blocks at any bias, frequency and shift. With many states they are diagonal."""

    def __init__(
        self, problem: Problem, hierarchy: Hierarchy, closure: str, engine: Engine
    ) -> None:
        self._hierarchy, self._engine = hierarchy, engine
        self._diagonal, self._broadening = hierarchy.system.has_many_states, problem.broadening
        self._self_energy = self_energy_of(hierarchy, problem.broadening)
        # Elements mix at the rate of whatever acts on them.
        self._mixing = max(problem.broadening, problem.other_rates)
        self._jumps = Dissipator.of(hierarchy.system)
        self._closure, self._terms = closure, self._list_terms(closure)
        self._cells: dict[int, Cells] = {}
        self._groups: dict[int, RateGroups] = {}

    def closed_by(self, closure: str) -> "WithinTiers":
        """The blocks under another closure."""
        other: WithinTiers = copy.copy(self)
        other._closure, other._terms = closure, other._list_terms(closure)
        return other

    def of(self, hierarchy: Hierarchy) -> "WithinTiers":
        """The blocks of the same ADOs under other energies."""
        other: WithinTiers = copy.copy(self)
        other._hierarchy, other._cells = hierarchy, {}
        other._self_energy = self_energy_of(hierarchy, self._broadening)
        other._terms = other._list_terms(self._closure)
        return other

    def _list_terms(self, closure: str) -> list[list[LocalTerm]]:
        """The terms that act on each tier. A new term of the equation joins here."""
        terms = [*closing_terms(closure, self._hierarchy, self._self_energy)]
        self.is_closed = bool(terms)
        terms += jump_terms(self._jumps, self._hierarchy, self.is_closed)
        return [[x for x in terms if x.acts_on(n)] for n in range(self._hierarchy.top + 1)]

    def is_bare(self, n: int) -> bool:
        """Whether tier n has only −i[H, ·] − z."""
        return not self._terms[n]

    def has_large_jumps(self, n: int) -> bool:
        """Whether tier n has more than its blocks: the rest of the jumps of many states."""
        return self._diagonal and bool(self._jumps) and not self._closes(n)

    def _closes(self, n: int) -> bool:
        return self.is_closed and n == self._hierarchy.top

    def is_diagonal(self, n: int) -> bool:
        """Whether tier n keeps each element to itself."""
        return self._diagonal or self.is_bare(n)

    def map(
        self,
        n: int,
        moved: np.ndarray,
        frequency: float,
        shift: complex,
        *,
        dressed: bool = False,
        inverse: bool = False,
    ) -> TierMap:
        """The block of L − shift in tier n. If `dressed`, with the self-energy of those above."""
        if self.is_bare(n) and not dressed:
            values = self._cells_of(n).rates(moved, shift)
            return DiagonalMap(self._cells[n], np.reciprocal(values) if inverse else values)
        blocks = self.blocks(n, moved, frequency, shift, dressed)
        own = self._map_of(n, (lambda *groups: inverted(blocks(*groups))) if inverse else blocks)
        if dressed or not self.has_large_jumps(n):  # a pivot may be rough
            return own
        if inverse:
            return IteratedInverse(self.map(n, moved, frequency, shift), own)
        rest = self._map_of(
            n, lambda batch, chunk: blocks(batch, chunk) - self._jumps.diagonal(batch.form)
        )
        return WithJumps(rest, self._jumps, self._hierarchy.shares[n])

    def slope(self, n: int, moved: np.ndarray, change: Change) -> TierMap:
        """The block's derivative."""
        if self._closes(n):
            groups = RateGroups(self._hierarchy, n, change.rates) if change.regroups else None
            return self._map_of(n, self.slopes(n, moved, change), groups)
        cells = self._cells_of(n)
        still = np.zeros(len(self._hierarchy.indices), complex)
        return DiagonalMap(cells, cells.derivative(still if change.rates is None else change.rates))

    def of_jumps(self, n: int, pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> TierMap:
        """The term of other jumps alone, as tier n holds it."""
        jumps, hierarchy = Dissipator(self._hierarchy.system, pairs), self._hierarchy
        if not (self._diagonal and self._closes(n)):
            cells = self._cells_of(n)
            return WithJumps(
                DiagonalMap(cells, 0 * cells.rates(np.zeros(0), 0.0)), jumps, hierarchy.shares[n]
            )
        return self._map_of(
            n, lambda batch, _: keeping_the_trace(batch.form, jumps.diagonal(batch.form))
        )

    def closure_for(self, hierarchy: Hierarchy, broadening: float, moved: np.ndarray) -> TierMap:
        """The dressed closure alone, for the same ADOs of a slightly different system."""
        self_energy, rates = self_energy_of(hierarchy, broadening), self.rates(moved)
        term = DressedClosure(hierarchy.top, self_energy)
        return self._map_of(
            term.top,
            lambda batch, chunk: term.blocks(batch.form, batch.summed(rates, chunk), rates),
        )

    def coarse(self, moved: np.ndarray, frequency: float, shift: complex) -> Coarse:
        """The pivot of tier 0, on the rank that holds it."""
        form = self._hierarchy.rho_form
        if not isinstance(self._self_energy, DiagonalSelfEnergy):
            block = self.map(0, moved, frequency, shift, dressed=True).entries()
            return Coarse(np.arange(form.width), block.reshape(form.width, -1))
        chosen, rows, block = self.slow_block(moved, shift)
        basis = form.basis()[chosen][:, rows]
        real = form.copies * (basis.conj().T @ (block @ basis)).real
        diagonal = self.blocks(0, moved, frequency, shift, True)(
            self.groups_of(0).batches[0], slice(1)
        )
        diagonal[0, chosen] = 1.0  # a state that no lead reaches has no damping
        return Coarse(rows, real, DiagonalMap(self._cells_of(0), 1 / diagonal[0, form.cells]))

    def slow_block(self, moved: np.ndarray, shift: complex) -> tuple[np.ndarray, ...]:
        """With many states: ρ's slow elements, their real numbers, and the pivot among them."""
        assert isinstance(self._self_energy, DiagonalSelfEnergy)
        form = self._hierarchy.rho_form
        chosen, rows = slow_elements(form, self.gaps(form) + complex(shift).imag, self._mixing)
        block = self._self_energy.among(form, chosen, shift, self.rates(moved))
        block[np.diag_indices(len(chosen))] -= 1j * self.gaps(form)[chosen] + shift
        if self._jumps:
            block += self._jumps.among(form.rows[chosen], form.columns[chosen])
        return chosen, rows, block

    def blocks(
        self,
        n: int,
        moved: np.ndarray,
        frequency: float,
        shift: Any,
        dressed: bool = False,
        spread: bool = True,
    ) -> Blocks:
        """What `map` is made of. An array of shifts gives all groups at each of them in turn.

        Unless they are to `spread`, blocks that have only a diagonal come as that.
        """
        rates, spread = self.rates(moved), spread or dressed or not self.is_bare(n)

        def blocks(batch: Batch, chunk: slice) -> np.ndarray:
            form, z = batch.form, batch.summed(rates, chunk)
            shifted = np.add.outer(shift, z).ravel()
            total = -1j * self.gaps(form) - shifted[:, None]
            total = self._spread(total) if spread else total
            for term in self._terms[n]:
                by_shift = total.reshape(-1, len(z), *total.shape[1:])
                by_shift += term.blocks(form, z - 1j * frequency, rates)
            if dressed:
                total += self._self_energy(form, shifted, rates)
            return total

        return blocks

    def slopes(self, n: int, moved: np.ndarray, change: Change) -> Blocks:
        """The derivative of `blocks`."""
        rates = self.rates(moved)
        slopes = np.zeros(len(rates)) if change.rates is None else change.rates

        def blocks(batch: Batch, chunk: slice) -> np.ndarray:
            form, z, dz = batch.form, batch.summed(rates, chunk), batch.summed(slopes, chunk)
            total = self._spread(np.outer(-dz, np.ones(len(form.rows), complex)))
            for term in self._terms[n]:
                total += term.derivative(form, z, rates, change, dz)
            return total

        return blocks

    def rates(self, moved: np.ndarray) -> np.ndarray:
        """Each index's rate, with the leads moved by so much."""
        return self._hierarchy.indices.moved_rates(moved)

    def gaps(self, form: RealForm) -> np.ndarray:
        """E_a − E_b of each element."""
        energies = self._hierarchy.system.energies
        return energies[form.rows] - energies[form.columns]

    def groups_of(self, n: int) -> RateGroups:
        if n not in self._groups:
            self._groups[n] = RateGroups.of(self._hierarchy, n)
        return self._groups[n]

    def _cells_of(self, n: int) -> Cells:
        if n not in self._cells:
            self._cells[n] = Cells(self._hierarchy, n)
        return self._cells[n]

    def _spread(self, values: np.ndarray) -> np.ndarray:
        """Diagonals as blocks."""
        if self._diagonal:
            return values
        count, size = values.shape
        blocks = np.zeros((count, size * size), complex)
        blocks[:, :: size + 1] = values
        return blocks.reshape(count, size, size)

    def _map_of(self, n: int, blocks: Blocks, groups: RateGroups | None = None) -> TierMap:
        groups, tables = groups or self.groups_of(n), {}
        for batch in groups.batches:
            form, count = batch.form, len(batch.sizes)
            if self._diagonal:
                tables[batch] = np.empty((count, len(form.cells)), complex)
            else:
                tables[batch] = np.empty((count, form.width, form.width))
            for chunk in batch.chunks(self._hierarchy):
                own = blocks(batch, chunk)
                tables[batch][chunk] = (
                    own[:, form.cells] if self._diagonal else form.block(own, form)
                )
        if not self._diagonal:
            return GroupMap(groups, list(tables.values()), self._engine)
        values = [tables[batch][own].ravel() for batch, own in groups.by_share()]
        return DiagonalMap(self._cells_of(n), np.concatenate([np.zeros(0, complex), *values]))


def inverted(blocks: np.ndarray) -> np.ndarray:
    """The inverse of each block or diagonal."""
    if blocks.ndim == 2 or blocks.shape[1] == 1:
        return 1 / blocks
    try:
        return np.linalg.inv(blocks)
    except np.linalg.LinAlgError:
        raise SolverError("a block of the hierarchy is singular: try another tier") from None
