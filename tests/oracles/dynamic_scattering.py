"""Responses of non-interacting levels between flat bands, by Büttiker's dynamic scattering theory.

Nothing here comes from heomss.
"""

import numpy as np
from scipy.integrate import quad_vec
from scipy.special import expit


class OneBodyLevels:
    """H = Σ h_ij c†_i c_j. Each lead is one channel: (site, coupling, temperature, bias)."""

    def __init__(self, hopping, leads):
        sites, couplings, self.temperatures, self.biases = map(np.array, zip(*leads, strict=True))
        self.w = np.eye(len(hopping))[:, sites] * np.sqrt(2 * couplings)
        self.damped = hopping - 0.5j * self.w @ self.w.T

    def green(self, energy):
        return np.linalg.inv(energy * np.eye(len(self.damped)) - self.damped)

    def filled(self, energy):
        return expit((self.biases - energy) / self.temperatures)

    def current(self, energy, other):
        """The current's matrix A^α_γδ(E, E′) between incoming states."""
        one = np.eye(len(self.biases))
        s, t = (one - 1j * self.w.T @ self.green(x) @ self.w for x in (energy, other))
        return np.einsum("ag,ad->agd", one, one) - np.einsum("ag,ad->agd", s.conj(), t)

    def susceptibility(self, operator, observed, frequencies):
        def kernel(energy, omega):
            waves = self.green(energy) @ self.w
            rho = waves * self.filled(energy) @ waves.conj().T
            moved = self.green(energy + omega) @ operator @ rho
            return np.trace(
                observed @ (moved + rho @ operator @ self.green(energy - omega).T.conj())
            )

        return _integral(kernel, frequencies)

    def admittance(self, frequencies):
        def kernel(energy, omega):
            f = self.filled(energy)
            slope = f * (1 - f) / self.temperatures
            window = (f - self.filled(energy + omega)) / omega if omega else slope
            return np.einsum("abb->ab", self.current(energy, energy + omega)) * window

        return _integral(kernel, frequencies)

    def noise(self, frequencies):
        def kernel(energy, omega):
            a, f, g = (
                self.current(energy, energy + omega),
                *map(self.filled, [energy, energy + omega]),
            )
            either = np.outer(f, 1 - g) + np.outer(1 - f, g)
            return np.einsum("agd,bgd,gd->ab", a, a.conj(), either).real / 2

        return _integral(kernel, frequencies)


def _integral(kernel, frequencies):
    parts = (quad_vec(kernel, -np.inf, np.inf, epsrel=1e-8, args=(x,))[0] for x in frequencies)
    return np.array(list(parts)) / (2 * np.pi)
