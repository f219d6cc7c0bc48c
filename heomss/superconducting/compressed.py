"""The dressed device as a small ordinary model: its bound states, and the ways out of them.

The other states are those that a normal lead or a bath leads to from the bound ones, as resolvents
weight them. So the shifts and the cotunnelling by way of the continuum are kept.
"""

import dataclasses
from functools import cached_property

import numpy as np

from heomss.folding.exits import Exits
from heomss.folding.reach import LowStates
from heomss.model.environment import Jump
from heomss.model.model import Model, unchecked
from heomss.superconducting.davidson import beyond
from heomss.superconducting.dressed import Dressed
from heomss.superconducting.escapes import bound_jumps, steps_of
from heomss.system.eigenbasis import without_noise

_ORIGINS = np.array([0.7, -1.0, -12.0])  # of the resolvents, in gaps above the lowest state
_NEW = 1e-3  # a way out that adds less to the others changes an amplitude by the square


class Compressed:
    """`around` has the device's H, and the leads, baths and jumps that stay. No band is flat."""

    def __init__(self, dressed: Dressed, around: Model) -> None:
        self.dressed, bound, exits = dressed, dressed.bound, Exits.of(around, 0.0)
        images = np.hstack([dressed.on(x, bound.states) for x in exits.operators])
        self.bound, self._operators = len(bound.energies), exits.operators
        parts, energies = [], [bound.energies]
        for rows, sector in zip(dressed.members, dressed.sectors, strict=True):
            known, own = (x[rows][:, x[rows].any(axis=0)] for x in (bound.states, images))
            own = beyond(known, own, _NEW)
            origins = np.repeat(bound.energies[0] + dressed.gap * _ORIGINS, own.shape[1])
            resolved = sector.resolved(known, np.tile(own, len(_ORIGINS)), origins)
            own = np.hstack([own, beyond(np.hstack([known, own]), resolved, _NEW)])
            values, turn = np.linalg.eigh(own.conj().T @ (sector.matrix @ own))
            parts.append(own @ turn)
            energies.append(values)
        self.basis = np.hstack([bound.states, dressed.joined(parts)])
        self.currents = [self.basis.conj().T @ (x @ self.basis) for x in dressed.currents]
        hamiltonian = np.diag(np.concatenate(energies) - bound.energies[0]) + self._shift(exits)
        direct, escapes = bound_jumps(dressed, around.jumps)
        self.escape_rates = sum(x.rate * abs(self._padded(x).operator) ** 2 for x in escapes)
        leads = [
            dataclasses.replace(x, operators=[*map(self.between, x.operators)])
            for x in around.leads
        ]
        baths = [
            dataclasses.replace(x, operator=_hermitian(self.between(x.operator)))
            for x in around.bosons
        ]
        with unchecked(True):
            jumps = [*map(self._padded, direct + escapes)]
            self.model = Model(
                without_noise(_hermitian(hamiltonian)), leads, jumps=jumps, bosons=baths
            )
        self.unbiased = LowStates(self.model)
        self._traces = dressed.traces(self.basis)
        dressed.release()

    @cached_property
    def weights(self) -> np.ndarray:
        """Those of each exit, as (quasiparticles that it makes, exit, final, first bound state)."""
        each = steps_of(self.dressed, self._operators)
        found = [(abs(x.within) ** 2, (abs(x.single) ** 2).sum(axis=0), x.double) for x in each]
        return np.swapaxes(found, 0, 1)

    def between(self, operator: np.ndarray) -> np.ndarray:
        """One of the device's operators, between these states."""
        return without_noise(self.basis.conj().T @ self.dressed.on(operator, self.basis))

    def lift(self, maps: np.ndarray, rho: np.ndarray) -> np.ndarray:
        """The device's own ρ from Σ_k U_k ρ U_k†, for maps as (k, these states, state)."""
        whole = np.einsum("kia,ab,kjb->ij", maps, rho, maps.conj(), optimize=True)
        if self._traces is not None:
            return np.tensordot(self._traces, whole, ((1, 3), (0, 1)))
        return self.dressed.reduced(self.basis @ whole, self.basis)

    def _padded(self, jump: Jump) -> Jump:
        more = self.basis.shape[1] - len(jump.operator)
        return Jump(np.pad(jump.operator, (0, more)), jump.rate, odd=jump.odd)

    def _shift(self, exits: Exits) -> np.ndarray:
        """What the steps from the higher states out of the basis add. A wide band's is large."""
        height, total = np.array([2 * self.dressed.gap + self.dressed.plan.demand.height]), 0.0
        for x, side in zip(exits.operators, exits.side_of, strict=True):
            within = self.between(x)
            missing = self.between(x.conj().T @ x) - within.conj().T @ within
            total = total - exits.sides[side].shift(height) * missing
        count = len(self.dressed.bound.energies)
        return np.pad(np.asarray(total)[count:, count:], (count, 0))


def _hermitian(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.conj().T) / 2
