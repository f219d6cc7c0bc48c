"""The steady state of a quadratic model with superconducting leads, from its Green's function.

Each number is that of equilibrium with the superconductors, plus what the other leads change. The
first is a sum over Matsubara's frequencies, and so holds the Andreev states, which have no width.
The second is an integral over the waves that come in by the ports: all electrons, then all holes.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy.special import expit

from heomss.base.errors import InputError
from heomss.exact.bcs import pair_green
from heomss.exact.nambu import FERMI_MARKS
from heomss.exact.particles import Particles, Sites, read_particles
from heomss.exact.quadrature import edges_within, graded, resolve
from heomss.exact.reservoirs import read_reservoir
from heomss.model.bands.shapes import Flat
from heomss.model.condensate import is_superconducting, superconductors
from heomss.model.lead import Lead
from heomss.model.model import Model, is_sparse, is_wire
from heomss.model.one_body import Bilinear, Linear, from_matrix
from heomss.model.operators import generic_vectors

_COLDEST = 1e-8  # of the gap, in place of zero: a step has no slope
_FAR = 1e10  # times the model's energies, where all integrals end
_UNCOUPLED = 1e-13  # of the largest coupling
_BAND_STEP = 1e-5  # of its width, in a central difference
_ELEMENTS_AT_ONCE = 2_000_000
_ROUNDING = 1e-13  # of a wave, whose square is a transmission


def free_particles(model: Model) -> Particles | Sites | None:
    """Those of a model whose H is quadratic, and whose leads and jumps are linear, in all modes."""
    if is_wire(model):
        return Sites(model.hamiltonian)
    if is_sparse(model) or model.bosons:
        return None
    odd = [*(s for x in model.leads for s in x.operators), *(x.operator for x in model.jumps)]
    if isinstance(own := from_matrix(model.hamiltonian), Bilinear):
        return Sites(own) if all(isinstance(from_matrix(s), Linear) for s in odd) else None
    try:
        found = None if model.jumps else read_particles(model)
    except InputError:
        return None
    return found if found and 2 ** (len(found.hamiltonian) / 2) == len(model.hamiltonian) else None


class Keldysh:
    """That of a model at rest, to about a relative `tolerance`. Arrays over leads skip the jumps.

    A linear jump is a flat lead that is empty at all energies.
    """

    def __init__(self, model: Model, particles: Particles | Sites, tolerance: float) -> None:
        self.model, self.particles, self.tolerance = model, particles, tolerance
        self._leads = [*model.leads]
        self._leads += [Lead("jump", x.operator, Flat(x.rate / 2), 0.0) for x in model.jumps]
        self._reservoirs = [read_reservoir(lead) for lead in self._leads]
        self._gap = min(lead.gap for lead in superconductors(model))
        self._warmth = np.array(
            [max(x.temperature, _COLDEST * self._gap) for x in self._reservoirs]
        )
        self._reference = model.leads.index(superconductors(model)[0])
        channels = [(i, s) for i, lead in enumerate(self._leads) for s in lead.operators]
        self._lead = np.tile([i for i, _ in channels], 2)  # (port,)
        self._sign = np.repeat([1, -1], len(channels))
        self._charges = (self._lead == np.arange(len(model.leads))[:, None]) * self._sign
        u = np.array([particles.amplitudes(s) for _, s in channels]).T
        self._energies, self._states = np.linalg.eigh(particles.hamiltonian)
        self._ports = self._states.conj().T @ np.hstack([u.conj(), u])  # w, as (level, port)
        self._ports[abs(self._ports) < _UNCOUPLED * abs(self._ports).max()] = 0
        self.nodes = 0  # the energies at which G was solved

    def of(self, model: Model) -> "Keldysh":
        """That of a model nearby."""
        particles = free_particles(model)
        assert particles
        return Keldysh(model, particles, self.tolerance)

    @cached_property
    def currents(self) -> np.ndarray:
        return self._currents()

    @cached_property
    def heat_currents(self) -> np.ndarray:
        """NaN for a flat band beside a jump, which gives it no limit."""
        omega, weights = self._mesh
        flows = self._transfer(omega, abs(self._charges))
        energy = np.einsum("w,wb,wbl->l", weights * omega, self._excess(omega), flows)
        heat = energy - [x.bias for x in self.model.leads] * self.currents
        endless = [isinstance(x.band, Flat) and bool(self.model.jumps) for x in self.model.leads]
        return np.where(endless, np.nan, heat)

    def conductances(self, biased: int) -> np.ndarray:
        """Each current's derivative by the bias of a normal lead."""
        (omega, weights), own = self._mesh, self._lead == biased
        x = (omega[:, None] - self._sign * self._leads[biased].bias) / self._warmth[biased]
        slopes = own * self._sign * expit(x) * expit(-x) / self._warmth[biased]
        found = np.einsum("w,wb,wbl->l", weights, slopes, self._transfers)
        step = _BAND_STEP * self._reservoirs[biased].width
        if step and self._leads[biased].band_follows_bias:
            found += (self._currents({biased: step}) - self._currents({biased: -step})) / (2 * step)
        return found

    def noise(self) -> np.ndarray:
        """Büttiker's S_αβ, which holds for the normal leads."""
        (omega, weights), total = self._mesh, 0.0
        for part in self._parts(len(omega), len(self._lead) ** 2 * len(self._charges)):
            _, between, roots = self._solve(omega[part])
            scattered, f = (-1j * roots @ between @ roots)[:, None], self._fillings(omega[part])
            counted = self._charges[:, :, None] * scattered
            a = counted + _adjoint(counted) + _adjoint(scattered) @ counted
            weighted = a * ((1 - f)[:, None, :, None] * f[:, None, None, :])
            total = total + np.einsum("w,wlab,wmba->lm", weights[part], weighted, a).real
        return np.asarray(total)

    @cached_property
    def covariance(self) -> np.ndarray:
        """⟨iγ_aγ_b⟩."""
        (z, weights), w = self._matsubara, self._ports
        bare = 1 / (z[:, None] - self._energies)
        total = np.diag(weights @ bare)
        for part in self._parts(len(z), w.size):
            g, between, _ = self._solve(z[part])
            left = bare[part, :, None] * w @ (g + g @ between @ g) * weights[part, None, None]
            total += np.tensordot(left, bare[part, :, None] * w.conj(), ((0, 2), (0, 2)))
        total, (omega, weights) = total + total.conj().T, self._mesh
        driven = self._excess(omega).any(axis=0)
        for part in self._parts(len(omega), w.size) if driven.any() else ():
            waves = self._waves(omega[part])[..., driven]
            filled = waves * (weights[part, None] * self._excess(omega[part])[:, driven])[:, None]
            total += 2 * np.tensordot(filled, waves.conj(), ((0, 2), (0, 2)))
        return 2 * (self._states @ total @ self._states.conj().T).imag

    def spectrum(self, operator: Any, omega: np.ndarray) -> np.ndarray:
        """A(ω), without the δ peaks of states that have no width."""
        own = self._states.T @ self.particles.amplitudes(operator)
        poles = np.append(self._energies, np.outer([1, -1], [x.gap for x in self._leads]))
        step = _COLDEST * self._gap  # away from a level or a gap's edge, where 1/0 would be taken
        waves = self._waves(omega + 3 * step * (abs(omega[:, None] - poles).min(axis=1) < step))
        return (abs(own @ waves) ** 2).sum(axis=1) / (2 * np.pi)

    def green(self, operator: Any, z: np.ndarray) -> np.ndarray:
        """G^r of an operator above the real axis."""
        own, found = self._states.T @ self.particles.amplitudes(operator), []
        for part in self._parts(len(z), self._ports.size):
            (g, between, _), bare = self._solve(z[part]), 1 / (z[part, None] - self._energies)
            out, into = bare * own @ self._ports, bare * own.conj() @ self._ports.conj()
            scattered = np.einsum("wa,wab,wb->w", out, g + g @ between @ g, into)
            found.append(bare @ abs(own) ** 2 + scattered)
        return np.concatenate(found)

    def _currents(self, moves: dict[int, float] | None = None) -> np.ndarray:
        (z, weights), (omega, measure) = self._matsubara, self._mesh
        g, between, _ = self._solve(z, moves)
        # In equilibrium I = ∂F/∂χ, where χ turns the lead's operators.
        turned = 1j * (self._charges[:, None] - self._charges[:, :, None])
        supercurrents = np.einsum("w,wba,wab,lab->l", weights, between, g, turned, optimize=True)
        flows = self._transfer(omega, self._charges, moves) if moves else self._transfers
        return supercurrents.real + np.einsum("w,wb,wbl->l", measure, self._excess(omega), flows)

    @cached_property
    def _transfers(self) -> np.ndarray:
        return self._transfer(self._mesh[0], self._charges)

    def _transfer(
        self, omega: np.ndarray, carried: np.ndarray, moves: dict[int, float] | None = None
    ) -> np.ndarray:
        """What each lead loses to a wave that comes in by a port, as (ω, port, lead)."""
        found = []
        for part in self._parts(len(omega), len(self._lead) ** 2):
            g, between, roots = self._solve(omega[part], moves)
            inside = between @ roots
            flows = -2 * ((roots + g @ inside).conj() * inside).imag
            found.append(flows.swapaxes(1, 2) @ carried.T)
        return np.concatenate(found)

    def _waves(self, omega: np.ndarray, seen_by: np.ndarray | None = None) -> np.ndarray:
        """G w √(2Γ), as (ω, level, port); or those of some rows of levels."""
        g, between, roots = self._solve(omega)
        bare = self._ports / (omega[:, None, None] - self._energies[:, None])
        return (bare if seen_by is None else seen_by @ bare) @ (roots + g @ between @ roots)

    def _solve(self, z: np.ndarray, moves: dict[int, float] | None = None) -> tuple[Any, Any, Any]:
        """g, w†Gw, and on the real axis √(2Γ). Each is (z, port, port)."""
        count, half, w = len(self._lead), len(self._lead) // 2, self._ports
        g = np.zeros((len(z), count, count), complex)
        roots = np.zeros_like(g)
        for i, (lead, reservoir) in enumerate(zip(self._leads, self._reservoirs, strict=True)):
            gap, own = lead.gap * is_superconducting(lead), np.flatnonzero(self._lead[:half] == i)
            move = (moves or {}).get(i, 0.0)
            parts = pair_green(reservoir, z + 1j * lead.dynes * bool(gap), gap, move)
            partners = half + (own.reshape(-1, 2)[:, ::-1].ravel() if gap else own)
            phases = np.exp(1j * lead.phase) * (-1) ** np.arange(len(own))
            for matrix, (electron, hole, both) in ((g, parts), (roots, _root(*parts))):
                matrix[:, own, own], matrix[:, partners, partners] = np.c_[electron], np.c_[hole]
                matrix[:, own, partners] = np.outer(both, phases)
                matrix[:, partners, own] = np.outer(both, phases.conj())
        pairs = (w.conj()[:, :, None] * w[:, None]).reshape(len(w), -1)
        bare = (1 / (z[:, None] - self._energies) @ pairs).reshape(g.shape)
        self.nodes += len(z)
        return g, np.linalg.solve(np.eye(count) - bare @ g, bare), roots

    def _parts(self, count: int, size: int) -> list[slice]:
        step = max(1, _ELEMENTS_AT_ONCE // (size + len(self._energies)))
        return [slice(i, i + step) for i in range(0, count, step)]

    def _fillings(self, omega: np.ndarray) -> np.ndarray:
        """As (ω, port). A hole is a missing electron at −ω."""
        biases = np.array([x.bias for x in self._leads])[self._lead]
        f = expit((self._sign * biases - omega[:, None]) / self._warmth[self._lead])
        return np.where(self._lead < len(self.model.leads), f, self._sign < 0)

    def _excess(self, omega: np.ndarray) -> np.ndarray:
        """Over those of equilibrium."""
        f = self._fillings(omega)
        return f - f[:, self._lead == self._reference][:, :1]

    @cached_property
    def reach(self) -> float:
        """The energy beyond which only tails are left."""
        bands = (abs(x.shift) + x.width + x.flat for x in self._reservoirs)
        return max(self._energies[-1], self._gap, *bands, *self._warmth)

    @cached_property
    def _matsubara(self) -> tuple[np.ndarray, np.ndarray]:
        """iω and the weights of T Σ over ω > 0: the first terms, and the rest as an integral."""
        warmth, digits = self._warmth[self._reference], -np.log10(self.tolerance)
        count, (nodes, weights) = round(2 ** (digits * 0.8)), legendre.leggauss(round(digits))
        first, own = np.pi * warmth * (2 * np.arange(count + 1) + 1), np.full(count + 1, warmth)
        own[-2:] = warmth * np.array([23, 1]) / 24  # Euler and Maclaurin's correction
        start = 2 * np.pi * warmth * count
        folds = np.arange(np.log(_FAR * self.reach / start))
        rest = start * np.exp(folds[:, None] + (nodes + 1) / 2)
        return 1j * np.append(first, rest), np.append(own, rest * weights / (4 * np.pi))

    @cached_property
    def _mesh(self) -> tuple[np.ndarray, np.ndarray]:
        """Energies ω > 0 that resolve the waves wherever a port is filled, and their dω/2π.

        A narrow resonance shows in a wave from afar, as it wouldn't in a transmission.
        """
        biases = np.array([x.bias for x in self._leads])
        marks = [abs(biases[:, None] + self._warmth[:, None] * FERMI_MARKS).ravel()]
        top = _FAR * self.reach if self.model.jumps else marks[0].max()
        for lead, own in zip(self._leads, self._reservoirs, strict=True):
            marks.append(np.hypot(np.append(own.marks + own.shift, 0.0), lead.gap))
        marks.append(graded(0.0, self._gap, top))
        probes = np.vstack([self._ports.conj().T, generic_vectors(1, len(self._ports))])
        probes[-1] /= np.sqrt(len(self._ports))
        rate = sum(abs(x.green(np.array([1j * self._gap])).item()) for x in self._reservoirs)

        def waves(omega: np.ndarray) -> np.ndarray:
            parts = self._parts(len(omega), self._ports.size)
            found = np.concatenate([self._waves(omega[x], probes) for x in parts])
            return found * np.sqrt(rate) / (1 + omega / self.reach)[:, None, None]

        edges = edges_within(np.concatenate(marks), 0.0, top)
        nodes, weights = resolve(waves, edges, self.tolerance, _ROUNDING).rule()
        return nodes, weights / (2 * np.pi)


def _root(*green: np.ndarray) -> tuple[np.ndarray, ...]:
    """The same three elements of √(−2 Im g)."""
    electron, hole, both = (-2 * x.imag for x in green)
    mean = np.sqrt(np.maximum(electron * hole - both**2, 0))
    norm = np.sqrt(np.maximum(electron + hole + 2 * mean, 1e-300))
    return (electron + mean) / norm, (hole + mean) / norm, both / norm


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)
