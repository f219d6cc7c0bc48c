"""What a perturbation at the frequency ω adds to the top tier, through the tier that was dropped.

The dressed closure stands for ADOs y = g(z) C ρ above the top, with g(z) = (z + γ + w + i[H, ·])⁻¹.
A perturbation V acts on those too, and what it does returns as A g(z − iω) V g(z) C ρ.
At ω = 0 that is the derivative of Σ(z).

So at any one setting χ(0) is the derivative of a mean, and Y(0) the conductance. Two parts are left
out, and fall with the tier: χ gets no source from a diagonal closure, and the noise doesn't
subtract the mean current on the dropped tier.
"""

from collections.abc import Callable

import numpy as np

from heomss.ados.hierarchy import Hierarchy
from heomss.ados.indices import Weights
from heomss.ados.realform import RealForm
from heomss.generator.closure import closing_terms, self_energy_of
from heomss.generator.commutator import commute_ados
from heomss.generator.equal_rates import Batch, RateGroups
from heomss.generator.problem import Problem
from heomss.generator.protocol import Change

# Of the broadening, on whose scale Σ varies. Below it a difference of two Σ would lose digits, and
# the derivative halfway between them is as good to 10⁻⁹.
_SLOW = 1e-4

# The blocks of some groups of a batch: (group, element, element), or else their diagonals.
_Blocks = Callable[[Batch, slice], np.ndarray]


class ClosureSources:
    """Those of one state, in a layout that isn't Hermitian. Each is a top tier's vector."""

    def __init__(
        self, problem: Problem, hierarchy: Hierarchy, moved: np.ndarray, state: np.ndarray
    ) -> None:
        self._hierarchy, self._broadening = hierarchy, problem.broadening
        self._top, indices = state[hierarchy.slices[-1]].view(complex), hierarchy.indices
        self._rates = indices.moved_rates(moved)
        closure = problem.options.closure or "hard"
        self._terms = closing_terms(
            closure, hierarchy, self_energy_of(hierarchy, problem.broadening)
        )
        self._batches = RateGroups(hierarchy, hierarchy.top).batches if self._terms else []

    def of_rates(self, slopes: np.ndarray, frequency: float) -> np.ndarray:
        """V = −Σ ∂γ. It commutes with g, and g(z − iω) g(z) = (g(z − iω) − g(z)) / iω."""
        down = self._hierarchy.indices.down
        weighted = Change(down=Weights(down.left * slopes, down.right * slopes))

        def blocks(batch: Batch, chunk: slice) -> np.ndarray:
            (term,), form, rates = self._terms, batch.form, self._rates
            z, dz = batch.summed(rates, chunk), batch.summed(slopes, chunk)
            if abs(frequency) < _SLOW * self._broadening:
                return term.derivative(form, z - 0.5j * frequency, rates, Change(slopes), dz)
            still, moving = (
                (term.blocks(form, x, rates).T * dz).T
                + term.derivative(form, x, rates, weighted, 0 * dz)
                for x in (z, z - 1j * frequency)
            )
            return (still - moving) / (1j * frequency)

        return self._applied(blocks)

    def of_couplings(self, change: Change, frequency: float) -> np.ndarray:
        """V is part of A or of C: ∂A g(z) C + A g(z − iω) ∂C."""

        def blocks(batch: Batch, chunk: slice) -> np.ndarray:
            (term,), z = self._terms, batch.summed(self._rates, chunk)
            up, down = (
                term.derivative(batch.form, x, self._rates, part, 0 * z)
                for x, part in [
                    (z, Change(up=change.up)),
                    (z - 1j * frequency, Change(down=change.down)),
                ]
            )
            return up + down

        return self._applied(blocks)

    def of_operator(self, operator: np.ndarray, frequency: float) -> np.ndarray:
        """V = −i[O, ·]. A closure of Σ's diagonal alone has no such term."""
        hierarchy, energies = self._hierarchy, self._hierarchy.system.energies
        if hierarchy.system.has_many_states:
            return np.zeros(2 * len(self._top))
        weights = hierarchy.indices.up.left.conj() * np.array(hierarchy.indices.down)
        turns: dict[RealForm, np.ndarray] = {}  # V among a child's elements

        def blocks(batch: Batch, chunk: slice) -> np.ndarray:
            form, z = batch.form, batch.summed(self._rates, chunk)
            total = np.zeros((len(z), len(form.rows), len(form.rows)), complex)
            for kind, child in hierarchy.layout.child_forms(form):
                if child not in turns:
                    turns[child] = commute_ados(child, operator, np.eye(len(child.rows))).T
                own, halves = hierarchy.layout.indices_of(kind), hierarchy.halves(kind, child, form)
                turning = 1j * (energies[child.rows] - energies[child.columns])
                # (z, k, child's element)
                poles = z[:, None, None] + self._rates[own, None] + (self._broadening + turning)
                before, after = 1 / poles, 1 / (poles - 1j * frequency).swapaxes(1, 2)
                children = sum(
                    np.tensordot(turns[child] * (after * weight[own] @ before), half, 1)
                    for weight, half in zip(weights, halves, strict=True)
                )
                total += halves.sum(axis=0).conj().T @ children
            return total

        return self._applied(blocks)

    def _applied(self, blocks: _Blocks) -> np.ndarray:
        result, hierarchy = np.zeros(len(self._top), complex), self._hierarchy
        for batch in self._batches:
            size, firsts = len(batch.form.rows), np.concatenate([[0], batch.sizes.cumsum()])
            for chunk in batch.chunks(hierarchy):
                own, sizes = blocks(batch, chunk), batch.sizes[chunk]
                for count in np.unique(sizes):  # groups of one size make one product
                    groups = np.flatnonzero(sizes == count)
                    ados = firsts[chunk][groups, None] + np.arange(count)
                    cells = batch.rows[ados, None] // 2 + np.arange(size)  # (group, ADO, element)
                    if own.ndim == 2:
                        result[cells] = self._top[cells] * own[groups, None]
                    else:
                        result[cells] = self._top[cells] @ own[groups].swapaxes(1, 2)
        return result.view(float)
