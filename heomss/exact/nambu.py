"""Green's function and scattering matrix, with an electron and a hole port for each channel."""

from functools import cached_property

import numpy as np

from heomss.exact.levels import OneBodyLevels
from heomss.exact.particles import Sites, read_particles
from heomss.exact.quadrature import graded
from heomss.exact.reservoirs import read_reservoir
from heomss.model.model import Model

FERMI_MARKS = np.array([-36.0, -5.0, 0.0, 5.0, 36.0])  # in T; f is flat beyond
_MANY_RESONANCES = 16  # beyond which each is marked only as far as its neighbours, which take over


class Nambu:
    """G(ω) = 1/(ω − h − Σ_a w_a g_a(ω) w_a†), over the ports a: all electrons, then all holes."""

    def __init__(self, model: Model) -> None:
        self.particles = read_particles(model)
        self.reservoirs = [read_reservoir(lead) for lead in model.leads]
        channels = [(i, s) for i, lead in enumerate(model.leads) for s in lead.operators]
        u = np.array([self.particles.amplitudes(s) for _, s in channels]).T
        self.vectors = np.hstack([u.conj(), -u])  # w, (Majorana, port)
        self._lead = np.array([i for i, _ in channels])  # of each channel
        own = 1.0 * (self._lead == np.arange(len(model.leads))[:, None])
        self.charges = np.hstack([own, -own])  # (lead, port)
        self._levels = None
        if isinstance(self.particles, Sites):
            self._levels = OneBodyLevels(self.particles.hamiltonian, self.vectors)

    def lead_green(self, omega: np.ndarray, moves: np.ndarray | float = 0.0) -> np.ndarray:
        """g, as (ω, port), with each lead's band moved further by `moves`."""
        both = np.concatenate([omega, -omega])
        moved = zip(self.reservoirs, moves + np.zeros(len(self.reservoirs)), strict=True)
        g = np.array([x.green(both - x.shift - move) for x, move in moved])[self._lead]
        return np.concatenate([g[:, : len(omega)], -g[:, len(omega) :].conj()]).T

    def fillings(self, omega: np.ndarray) -> np.ndarray:
        """f, as (ω, port). A hole is a missing electron at −ω."""
        both = np.concatenate([omega, -omega])
        f = np.array([x.filling(both) for x in self.reservoirs])[self._lead]
        return np.concatenate([f[:, : len(omega)], 1 - f[:, len(omega) :]]).T

    def green(
        self, omega: np.ndarray, g: np.ndarray, left: np.ndarray, right: np.ndarray
    ) -> np.ndarray:
        """left† G right, as (ω, column, column)."""
        if self._levels is not None:
            return self._levels.green(omega, g, left, right)
        return np.tensordot(np.tensordot(self._whole(omega, g), left.conj(), (1, 0)), right, (1, 0))

    def _whole(self, omega: np.ndarray, g: np.ndarray) -> np.ndarray:
        """G, as (ω, Majorana, Majorana)."""
        inverse = omega[:, None, None] * np.eye(len(self.vectors)) - self._dressed(g)
        if len(self.vectors) != 2:
            return np.linalg.inv(inverse)
        # One fermion is the commonest case, and LAPACK's cost for each small matrix is high.
        a, b, c, d = inverse.reshape(-1, 4).T
        return (np.array([d, -b, -c, a]) / (a * d - b * c)).T.reshape(-1, 2, 2)

    def amplitudes(self, omega: np.ndarray, moves: np.ndarray | float = 0.0) -> np.ndarray:
        """S − 1 = −2i √Γ w†Gw √Γ, as (ω, port, port)."""
        g, w = self.lead_green(omega, moves), self.vectors
        root = np.sqrt(abs(g.imag))
        between = self.green(omega, g, w, w)
        return between * (-2j * root[:, :, None] * root[:, None, :])

    def transfer(
        self, omega: np.ndarray, carried: np.ndarray, moves: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """What each lead loses to a particle that comes in by a port, as (ω, port, lead).

        `carried` is (lead, port): what a particle in that port counts for that lead.
        """
        amplitudes = self.amplitudes(omega, moves)
        chances = amplitudes.real**2 + amplitudes.imag**2
        ports = np.arange(len(carried.T))
        chances[:, ports, ports] = 0
        arriving = np.tensordot(chances, carried, (1, 1))
        return np.einsum("wab->wb", chances)[:, :, None] * carried.T - arriving

    @cached_property
    def window(self) -> float:
        """The energy beyond which all ports are empty."""
        return max(abs(x.bias) + FERMI_MARKS[-1] * x.temperature for x in self.reservoirs)

    @cached_property
    def fermi_marks(self) -> np.ndarray:
        """Where the fillings change, at positive energies."""
        return abs(np.ravel([x.bias + x.temperature * FERMI_MARKS for x in self.reservoirs]))

    @cached_property
    def reach(self) -> float:
        """The energy beyond which nothing but tails is left."""
        bands = max(abs(x.shift) + x.width for x in self.reservoirs)
        return max(self.window, bands, abs(self._poles).max())

    def marks(self, span: float) -> np.ndarray:
        """Where G changes so fast that an integral over this span could step over it."""
        narrow = [z for z in self._poles if 0 < -z.imag < span / 8 and z.real >= z.imag]
        around = [graded(z.real, max(-z.imag, 1e-13 * abs(z)), span / 8) for z in narrow]
        if len(narrow) > _MANY_RESONANCES:
            centres = np.real(narrow)
            distances = (abs(x[:, None] - centres) for x in around)
            own = (x[:, i] <= 2 * x.min(axis=1) for i, x in enumerate(distances))
            around = [x[keep] for x, keep in zip(around, own, strict=True)]
        marks = np.concatenate(around + [x.marks + x.shift for x in self.reservoirs])
        return np.concatenate([marks, -marks])

    def _dressed(self, g: np.ndarray) -> np.ndarray:
        return self.particles.hamiltonian + np.tensordot(g, self._outer, 1)

    @cached_property
    def _outer(self) -> np.ndarray:
        return np.einsum("ia,ja->aij", self.vectors, self.vectors.conj())

    @cached_property
    def _poles(self) -> np.ndarray:
        """The resonances of G: exact for flat bands, and for Lorentzians as damped modes."""
        ports, h, w = (
            [self.reservoirs[i] for i in self._lead],
            self.particles.hamiltonian,
            self.vectors,
        )
        if self._levels is not None:
            h, w = np.diag(self._levels.energies), self._levels.couplings
        bands = [x.lorentzian for x in ports if x.lorentzian]
        if all(x.lorentzian or x.flat for x in ports):
            flat = np.array([x.flat for x in ports] * 2)
            h = h - 1j * (w * flat) @ w.conj().T
            hops = w[:, flat == 0] * np.sqrt([weight for weight, _ in bands] * 2)
            own = np.array([pole for _, pole in bands]) + [x.shift for x in ports if not x.flat]
            modes = np.diag(np.concatenate([own, -own.conj()]))
            return np.linalg.eigvals(np.block([[h, hops], [hops.conj().T, modes]]))
        if self._levels is not None:
            return self._levels.resonances(self.lead_green)
        poles = np.linalg.eigvalsh(h).astype(complex)
        for _ in range(4):
            dressed = np.linalg.eigvals(self._dressed(self.lead_green(poles.real)))
            poles = dressed[np.arange(len(h)), abs(dressed - poles[:, None]).argmin(axis=1)]
        return poles
