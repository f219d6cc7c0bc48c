"""A channel's balanced modes: each matters less than the one before, by a known factor.

The Gramians of its linear system are weighted by how strongly the device responds at each
frequency. Their Hankel singular values are then pure numbers, and a mode's cost is −ln of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, svd

from heomss.graded.kernels import Channel, Kernel

_LEAST_COST = 0.5  # of the first mode. At zero, every tier would come at once.
# Under a wide band each decade of frequency adds alike to a Kondo logarithm. So from this many
# times below the fast poles on, the weight falls only as the root of ω.
_TAIL = 8
_RESOLVED = 1e-15  # of a Gramian's diagonal: the rest is its rounding
_NO_MODE = 1e-9  # of the largest singular value, which is the root of a product of two Gramians
_MOST_CANCELLED = 1e3  # many modes come close to a double pole, which has no two eigenvectors
_ACROSS_A_POLE = np.array([-4.0, -1.6, -0.5, 0.5, 1.6, 4.0])  # in its widths


class Demand(NamedTuple):
    """Where the device listens to a channel."""

    transitions: tuple[float, ...]  # the energies that its operator takes from the device
    width: float  # theirs
    strength: float  # the square of the operator's norm
    damping: float  # the rate at which the device forgets, under a bias
    fast: float  # the rate from which the device sees a pole as instantaneous


@dataclass(frozen=True, eq=False)
class LeadModes:
    """The system (A, B, C) in the balanced basis. Any leading part of it is a coarser fit."""

    channel: Channel
    costs: np.ndarray  # (mode,) rising
    rates: np.ndarray  # A, as (mode, mode)
    to_modes: np.ndarray  # (mode, pole): the single poles, and then the double ones
    to_exponents: np.ndarray  # (κ, mode)
    wide: bool  # whether the band reaches far beyond the device's energies
    _poles: dict[int, tuple[np.ndarray, ...] | None] = field(default_factory=dict)

    def columns(self, kernel: Kernel) -> np.ndarray:
        """B of a kernel, as (mode, side)."""
        return self.to_modes @ np.vstack(kernel)

    def poles(self, count: int) -> tuple[np.ndarray, ...] | None:
        """The eigenvalues of A's leading part, its eigenvectors V, and V⁻¹; None if V is poor."""
        if count not in self._poles:
            values, vectors = np.linalg.eig(self.rates[:count, :count])
            inverse = np.linalg.inv(vectors)
            sound = abs(inverse).max() < _MOST_CANCELLED
            self._poles[count] = (values, vectors, inverse) if sound else None
        return self._poles[count]


def balance(
    channel: Channel, kernels: Sequence[Kernel], rows: np.ndarray, demand: Demand
) -> LeadModes:
    """The modes that serve these kernels and these rows (row, κ), each at its own scale."""
    rates, count = channel.rates, len(channel.rates)
    omega, measure = _quadrature(rates, demand)
    # Γ itself has no Fermi poles. Each of its own gives a part |η|/γ of its height.
    heights = abs(channel.weights.sum(axis=1) / rates)
    if wide := bool(heights[rates.real > demand.fast].sum() > heights.sum() / 2):
        measure *= np.hypot(1, _TAIL * omega / demand.fast) ** 0.5
    single, double = (np.hstack(parts) for parts in zip(*kernels, strict=True))
    # Mixed with a wide band's fast poles, every mode would get huge entries in A, which no ADO's
    # own block sees. GMRES then takes ten times the iterations.
    fast, parts = rates.real > demand.fast, []
    for own in (x for x in (~fast, fast) if x.any()):
        g = 1 / (rates[own, None] + demand.damping + 1j * omega)
        powers = np.vstack([g, g * g]) * np.sqrt(measure)
        values, *bases = _balanced(powers, single[own], double[own], rows[:, own])
        whole = np.zeros((2, len(values), 2 * count), complex)
        whole[..., np.tile(own, 2)] = bases
        parts.append((values, *whole))
    values, to_modes, back = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(-values, kind="stable")
    values, to_modes, back = values[order], to_modes[order], back[order].T
    moved = np.tile(rates, 2)[:, None] * back
    moved[:count] -= back[count:]
    costs = np.maximum(-np.log(values), _LEAST_COST + np.log(values[0] / values))
    return LeadModes(channel, costs, to_modes @ moved, to_modes, back[:count], wide)


def _balanced(
    powers: np.ndarray, single: np.ndarray, double: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Hankel singular values, and the left and right bases as (mode, state).

    `powers` holds each pole and its square on the weighted frequencies. The states are each pole's
    x, and then a y for its double pole, which drives that x: ẋ = −γ x + y.
    """
    count = len(single)
    overlaps = (powers @ powers.conj().T).reshape(2, count, 2, count)
    drives = np.vstack([single, double, double, 0 * double])  # by (x or y, power, κ)
    reached = (drives @ drives.conj().T).reshape(2, 2, count, 2, 2, count)
    reached = (reached * overlaps[None, :, :, None]).sum(axis=(1, 4))
    seen = overlaps.conj() * (rows.T @ rows)[:, None]
    into, out = (_root(x.reshape(2 * count, -1)) for x in (reached, seen))
    if not into.size:
        return np.zeros(0), into.T, into.T
    left, values, right = svd(out.conj().T @ into, False, lapack_driver="gesvd")
    kept = values > _NO_MODE * values[0]
    scale = values[kept, None] ** -0.5
    return (
        values[kept],
        scale * (out @ left[:, kept]).conj().T,
        scale * (right[kept].conj() @ into.T),
    )


def _quadrature(rates: np.ndarray, demand: Demand) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies that resolve each pole and each transition, and the weight w(ω) dω/2π."""
    centres = np.append(-rates.imag, demand.transitions)
    widths = np.append(rates.real + demand.damping, np.full(len(demand.transitions), demand.width))
    omega = np.unique(centres[:, None] + widths[:, None] * _ACROSS_A_POLE)
    nearest = abs(omega[:, None] - demand.transitions).min(axis=1)
    weight = demand.strength / np.hypot(nearest, demand.width)
    return omega, weight * np.gradient(omega) / (2 * np.pi)


def _root(gramian: np.ndarray) -> np.ndarray:
    """R with R R† = the Gramian, and only as many columns as its rank."""
    scale = np.sqrt(gramian.diagonal().real)
    scale[scale == 0] = 1.0
    factor, order, rank, _ = lapack.zpstrf(gramian / np.outer(scale, scale), _RESOLVED, lower=1)
    return np.tril(factor[:, :rank])[np.argsort(order)] * scale[:, None]
