"""The eigenstates of many devices, and the transitions between them."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from heomss.model.operators import nonzero
from heomss.rates import golden_rule
from heomss.rates.devices import Devices
from heomss.rates.golden_rule import Process


class Transition(NamedTuple):
    """Some operators in the eigenbasis, and the process that acts through them."""

    operators: np.ndarray  # (device, channel, final state, initial state)
    process: Process
    reservoir: int | None  # among the leads and then the baths; None for a jump


def sectors_of(every: Sequence[Devices]) -> np.ndarray:
    """Each basis state's sector: the finest ones that H keeps, and that no operator splits.

    No steady ρ has a coherence between two sectors, so this finds every abelian symmetry.
    """

    def pattern(matrices: np.ndarray) -> np.ndarray:
        return nonzero(abs(matrices).max(axis=0))

    linked = np.any([pattern(x["H"]) for x in every], axis=0)
    size, operators = len(linked), []
    for key in (key for key in every[0].numbers if key[0] in ("s", "jump", "Q")):
        stacks = [x[key].reshape(len(x[key]), -1, size, size) for x in every]
        for channel in range(stacks[0].shape[1]):
            operators.append(np.any([pattern(x[:, channel]) for x in stacks], axis=0))
    count, sectors = connected_components(linked, directed=False)
    while True:
        member = np.eye(count, dtype=np.float32)[sectors]
        between = [member.T @ x @ member for x in operators]
        joined = sum((x @ x.T + x.T @ x for x in between), np.eye(count))
        fewer, merged = connected_components(joined, directed=False)
        if fewer == count:
            return sectors
        count, sectors = fewer, merged[sectors]


class Eigenstates:
    """States are numbered by sector, and within each by rising energy."""

    def __init__(self, devices: Devices, sectors: np.ndarray) -> None:
        self.devices, self.sectors = devices, np.sort(sectors)
        hamiltonian = devices["H"]
        self.energies = np.zeros(hamiltonian.shape[:2])  # (device, state), above the lowest
        self.vectors = np.zeros_like(hamiltonian)  # (device, basis state, state)
        for sector in range(sectors.max() + 1):
            rows, own = np.flatnonzero(sectors == sector), np.flatnonzero(self.sectors == sector)
            found = np.linalg.eigh(hamiltonian[:, rows[:, None], rows])
            self.energies[:, own], self.vectors[:, rows[:, None], own] = found
        self.energies -= self.energies.min(axis=1, keepdims=True)

    @cached_property
    def transitions(self) -> list[Transition]:
        """Two for each lead, first of all, and then one for each bath and each jump."""
        devices, like, found = self.devices, self.devices.like, []
        for i in range(len(like.leads)):
            s = self._rotated(devices["s", i])
            found.append(Transition(adjoint(s), golden_rule.tunnelling(devices, i, 1), i))
            found.append(Transition(s, golden_rule.tunnelling(devices, i, -1), i))
        for i in range(len(like.bosons)):
            process = golden_rule.relaxation(devices, i)
            found.append(
                Transition(self._rotated(devices["Q", i][:, None]), process, len(like.leads) + i)
            )
        for i in range(len(like.jumps)):
            process = golden_rule.jumping(devices, i)
            found.append(Transition(self._rotated(devices["jump", i][:, None]), process, None))
        return found

    @cached_property
    def width(self) -> np.ndarray:
        """About the fastest decay of any state at any bias, for each device."""
        devices, like = self.devices, self.devices.like
        total = 2 * lead_widths(devices) + 1e-150
        for i in range(len(like.bosons)):
            total = total + 2 * golden_rule.bath_peak(devices, i) * _strength(devices["Q", i])
        for i in range(len(like.jumps)):
            total = total + devices["rate", i] * _strength(devices["jump", i])
        return total

    @cached_property
    def thermal(self) -> np.ndarray:
        """Boltzmann's weights, as (device, state)."""
        return np.exp(-self.energies / coldest(self.devices, self.width)[:, None])

    def at_elements(
        self, transition: Transition, of: str, final: np.ndarray, initial: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Its operators between some states, and its "rates" or "shifts" wherever they act."""
        operators = transition.operators.take(final, axis=2).take(initial, axis=3)
        a, b = np.nonzero(operators.any(axis=(0, 1)))
        gained = self.energies[:, final[a]] - self.energies[:, initial[b]]
        found = getattr(transition.process, of)(gained)
        values = np.zeros((len(found), len(final), len(initial)))
        values[:, a, b] = found
        return operators, values

    def _rotated(self, operators: np.ndarray) -> np.ndarray:
        return adjoint(self.vectors)[:, None] @ (operators @ self.vectors[:, None])


def adjoint(matrices: np.ndarray) -> np.ndarray:
    """That of each matrix in a stack."""
    return matrices.conj().swapaxes(-1, -2)


def lead_widths(devices: Devices) -> np.ndarray:
    """Γ, summed over the leads and their channels, for each device."""
    leads = range(len(devices.like.leads))
    each = (golden_rule.coupling(devices, i) * _strength(devices["s", i]) for i in leads)
    return sum(each, np.zeros(1))


def coldest(devices: Devices, otherwise: np.ndarray) -> np.ndarray:
    """The lowest temperature of a lead, for each device."""
    each = [golden_rule.temperature(devices, i) for i in range(len(devices.like.leads))]
    return np.min(np.broadcast_arrays(*each or [otherwise]), axis=0)


def _strength(operators: np.ndarray) -> np.ndarray:
    """About the squared norms of each device's operators, summed."""
    return (abs(operators) ** 2).sum(axis=-2).max(axis=-1).reshape(len(operators), -1).sum(axis=1)
