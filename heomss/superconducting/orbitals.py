"""A few effective levels in place of all quasiparticles of all superconductors.

The coupling is Σ_k γ_k† V_k·X + h.c., where X lists the operators s and s†. Below the gap the
device feels it only through F(σ) = V† (E + σ)⁻¹ V. The span of (E + σ)⁻¹ V at a few σ keeps F and
its slope there, whatever the gaps, phases and bands. Leads on one operator share their levels.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components

from heomss.exact.bcs import coupling_matrix
from heomss.model.bands.shapes import Flat, breakpoints_of, support_of
from heomss.model.lead import Lead
from heomss.superconducting.spectra import TAIL, share_of_the_tail
from heomss.system.eigenbasis import without_noise

_NODES, _WEIGHTS = legendre.leggauss(8)  # on each panel, which spans a factor 2 in √|E − Δ|
_NEAREST = 2.0**-14  # √|E − Δ| of the first panel, over √Δ
_FARTHEST = 1e5  # times the largest energy: beyond, a band only shifts all levels alike
# These only rank the natural orbitals, and so change how fast the results converge.
_NEAR_THE_GAP, _SHARES, _BESIDE_ANOTHER = 0.6, (0.03, 0.4, 0.5), 3.0
_HALVINGS = 14  # of the energy, from the gap down a Dynes tail
_REAL = 1e-8  # of a coupling: what rounding leaves of its phase beside the highest level
_PARALLEL = 1e-12


class Listening(NamedTuple):
    """Where the device listens to its superconductors."""

    shifts: np.ndarray  # the σ
    height: float  # a typical energy that it borrows with a quasiparticle
    slow: float  # the levels below this energy are turned into natural orbitals
    warmth: float  # the temperature of a Gibbs state, or else zero


class Orbitals(NamedTuple):
    """Arrays run over the levels k, and over the operators i of X."""

    operators: list[np.ndarray]  # X
    eigenvalues: np.ndarray  # of the levels' own h
    turn: np.ndarray  # (eigenvalue, level)
    weights: np.ndarray  # about how likely each level is filled
    couplings: np.ndarray  # V, as (level, i)
    flows: np.ndarray  # (level, lead, i): the V of each lead's current
    endless_shift: float  # what flat bands add to all levels alike, which has no limit

    @property
    def hamiltonian(self) -> np.ndarray:
        return without_noise(self.turn.conj().T @ (self.eigenvalues[:, None] * self.turn))

    @property
    def energies(self) -> np.ndarray:
        return self.eigenvalues @ abs(self.turn) ** 2

    def resolved(self, amplitudes: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """(h + σ)⁻¹ on some (level, i), as (σ, level, i)."""
        own = self.turn @ amplitudes / np.add.outer(shifts, self.eigenvalues)[..., None]
        return np.tensordot(own, self.turn.conj(), (1, 0)).swapaxes(1, 2)


def orbitals_of(leads: Sequence[Lead], demand: Listening) -> Orbitals:
    """Those of some superconductors at rest. An operator may be a vector of Majorana amplitudes."""
    operators, parts, endless = list[np.ndarray](), [], 0.0
    for number, lead in enumerate(leads):
        energies, roots = _continuum(lead, demand)
        for place, s in enumerate(lead.operators):
            phase = (-1) ** place * np.exp(1j * lead.phase)
            pair = s, phase * lead.operators[place ^ 1].conj().T
            columns, factors = zip(*(_among(operators, x) for x in pair), strict=True)
            parts.append((number, energies, roots * factors, list(columns)))
            sizes = [np.linalg.norm(x) ** 2 / len(x) ** (x.ndim - 1) for x in pair]
            endless -= isinstance(lead.band, Flat) * (roots**2 @ sizes / energies).sum()
    linked = np.eye(len(operators))
    for *_, (electron, hole) in parts:
        linked[electron, hole] = 1
    group_of, found = connected_components(linked, directed=False)[1], []
    for group in np.unique(group_of):
        own = [x for x in parts if group_of[x[3][0]] == group]
        energies, couplings, flows = _reduced(own, demand.shifts, len(leads), len(operators))
        found.append(_natural(energies, couplings, flows, demand))
    levels, turns, *rest = zip(*found, strict=True)
    weights, couplings, flows = map(np.concatenate, rest)
    turn = block_diag(*turns)
    return Orbitals(operators, np.concatenate(levels), turn, weights, couplings, flows, endless)


def _natural(
    energies: np.ndarray, couplings: np.ndarray, flows: np.ndarray, demand: Listening
) -> tuple[np.ndarray, ...]:
    """Some levels as `Orbitals` has them. The slow ones are mixed so that few are ever filled.

    Fast ones follow the device at once, and would lose that in a mixture.
    """
    height, slow = demand.height, int(energies.searchsorted(demand.slow))
    weights = (abs(couplings) ** 2).sum(axis=1) / (energies * (energies + height))
    # A quasiparticle is borrowed by a state near the gap, by a low one, or beside another.
    shifts = [-_NEAR_THE_GAP * energies[0], 0.0, height, *(energies + height)]
    shares = np.sqrt([*_SHARES, *_BESIDE_ANOTHER * weights / max(1.0, weights.sum())])
    clouds = [x * couplings / (energies + y)[:, None] for x, y in zip(shares, shifts, strict=True)]
    if flows.shape[1] > 1:  # a supercurrent errs in the first order of what it reaches
        reached = flows.reshape(len(flows), -1) / (energies + height)[:, None]
        clouds += [reached] if np.iscomplexobj(couplings) else [reached.real, reached.imag]
    clouds += [np.diag(np.exp(-energies / (2 * demand.warmth)))] if demand.warmth else []
    turn = np.eye(len(energies), dtype=couplings.dtype)
    turn[:slow, :slow], sizes, _ = np.linalg.svd(np.hstack(clouds)[:slow], full_matrices=False)
    weights[:slow], back = sizes**2, turn.conj().T
    return energies, turn, weights, back @ couplings, np.tensordot(back, flows, 1)


def _reduced(parts: list, shifts: np.ndarray, leads: int, count: int) -> tuple[np.ndarray, ...]:
    """The levels of quasiparticles that share their operators."""
    energies = np.concatenate([x[1] for x in parts])
    couplings = np.zeros((len(energies), count), complex)
    flows, start = np.zeros((len(energies), leads, count), complex), 0
    for lead, _, amplitudes, columns in parts:
        rows = slice(start, start := start + len(amplitudes))
        for column, own, turn in zip(columns, amplitudes.T, (1j, -1j), strict=True):
            couplings[rows, column] += own
            flows[rows, lead, column] += turn * own
    couplings = couplings if couplings.imag.any() else couplings.real
    block, basis = couplings[:, couplings.any(axis=0)], np.zeros((len(energies), 0))
    for shift in shifts[::-1]:  # the rational method of Arnoldi
        basis = np.linalg.qr(np.hstack([basis, block / (energies + shift)[:, None]]))[0]
        block = basis[:, -block.shape[1] :]
    levels, turn = np.linalg.eigh(basis.conj().T @ (energies[:, None] * basis))
    project = (basis @ turn).conj().T
    own = project @ couplings
    # Leads of one gap then have real couplings, which take a third of the time.
    phases = np.exp(-1j * np.angle(own[range(len(own)), abs(own).argmax(axis=1)]))[:, None]
    own, flows = phases * own, np.tensordot(phases * project, flows, 1)
    is_real = (abs(own.imag) <= _REAL * abs(own).max(axis=1, keepdims=True)).all()
    return levels, own.real if is_real else own, flows


def _continuum(lead: Lead, demand: Listening) -> tuple[np.ndarray, np.ndarray]:
    """A quadrature of its quasiparticles: their energies, and V as (quasiparticle, 2)."""
    band: Any = lead.band
    gap, marks = lead.gap, abs(breakpoints_of(band))
    top = _FARTHEST * max(demand.shifts.max(), gap, marks.max())
    steps = _NEAREST * np.sqrt(gap) * 2.0 ** np.arange(np.log2(np.sqrt(top / gap) / _NEAREST))
    for end in (abs(x) for x in support_of(band) if np.isfinite(x)):
        marks = np.append(marks, end * (1 - 4.0 ** -np.arange(1, 6)))
    edges = np.unique([0.0, *steps, *np.sqrt(np.hypot(marks, gap) - gap)])
    if lead.dynes and demand.warmth:  # the Gibbs state needs no channel for the tail
        low = np.sqrt(gap * (1 - 2.0 ** -np.arange(1, _HALVINGS)))
        edges = np.unique([*edges, *-steps[steps < low[0]], *-low, -np.sqrt(gap)])
    elif lead.dynes:
        ends = np.sqrt(gap * (1 - np.array(TAIL)))
        edges = np.unique([*edges, *-steps[steps < ends[0]], *-ends])
    halves = np.diff(edges)[:, None] / 2
    root = (edges[:-1, None] + halves * (_NODES + 1)).ravel()
    energies, weights = gap + root * abs(root), 2 * abs(root) * (halves * _WEIGHTS).ravel() / np.pi
    weights *= 1.0 if demand.warmth else 1 - share_of_the_tail(energies, gap)
    values, vectors = np.linalg.eigh(coupling_matrix(band, gap, lead.dynes, energies))
    roots = np.sqrt(np.maximum(values * weights[:, None], 0))[:, None] * vectors
    return np.repeat(energies, 2), roots.swapaxes(1, 2).reshape(-1, 2)


def _among(operators: list[np.ndarray], new: np.ndarray) -> tuple[int, complex]:
    """Its place and its factor in a list of operators of norm 1, which it joins if need be."""
    for place, known in enumerate(operators):
        factor = np.vdot(known, new) / np.vdot(known, known)
        if abs(new - factor * known).max() <= _PARALLEL * abs(new).max():
            return place, factor
    factor = new.flat[abs(new).argmax()] or 1.0
    operators.append(new / factor)
    return len(operators) - 1, factor
