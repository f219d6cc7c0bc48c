"""The Green's function of many levels, at a cost for each ω that is linear in their number."""

from collections.abc import Callable

import numpy as np

_SAME_ENERGY = 1e-13  # of the largest: what the diagonalisation's rounding leaves between equals
_UNCOUPLED = 1e-10  # of the largest coupling: such a resonance is narrower than ω's last digit
_ELEMENTS_AT_ONCE = 1_000_000
_ESTIMATES = 6  # of the resonances under a band of any shape, each for a part of the spectrum


class OneBodyLevels:
    """The eigenstates of h that couple to the ports w."""

    def __init__(self, hamiltonian: np.ndarray, ports: np.ndarray) -> None:
        energies, states = np.linalg.eigh(hamiltonian)
        steps = np.diff(energies) > _SAME_ENERGY * abs(energies).max()
        units, kept, own = ports / (np.linalg.norm(ports, axis=0) + 1e-300), [], []
        for equal in np.split(np.arange(len(energies)), np.flatnonzero(steps) + 1):
            mix, sizes, _ = np.linalg.svd(states[:, equal].conj().T @ units, full_matrices=False)
            kept.append(states[:, equal] @ mix[:, sizes > _UNCOUPLED])
            own += [energies[equal].mean()] * kept[-1].shape[1]
        self.energies, self._states = np.array(own), np.hstack(kept)
        self.couplings = self._states.conj().T @ ports  # (level, port)

    def green(
        self, omega: np.ndarray, g: np.ndarray, left: np.ndarray, right: np.ndarray
    ) -> np.ndarray:
        """left† G right, as (ω, column, column), for the ports' own g as (ω, port)."""
        rows = np.hstack([self.couplings, self._states.conj().T @ left]).conj()
        columns = np.hstack([self.couplings, self._states.conj().T @ right])
        size = len(self.energies) + rows.shape[1] * columns.shape[1]
        parts = 1 + len(omega) * size // _ELEMENTS_AT_ONCE
        pieces = zip(np.array_split(omega, parts), np.array_split(g, parts), strict=True)
        return np.concatenate([self._between(*piece, rows, columns) for piece in pieces])

    def _between(
        self, omega: np.ndarray, g: np.ndarray, rows: np.ndarray, columns: np.ndarray
    ) -> np.ndarray:
        """Far levels are summed. The nearest stay unknowns, since 1/(ω − E) may be infinite."""
        ports, energies = g.shape[1], self.energies
        count = min(2 * ports, len(energies))
        first = np.clip(np.searchsorted(energies, omega) - count // 2, 0, len(energies) - count)
        near, gaps = first[:, None] + np.arange(count), omega[:, None] - energies
        own = np.take_along_axis(gaps, near, 1)
        np.put_along_axis(gaps, near, np.inf, 1)
        pairs = np.ascontiguousarray(rows[:, :, None] * columns[:, None]).reshape(len(rows), -1)
        far = ((1 / gaps) @ pairs.view(float)).view(complex)
        far = far.reshape(len(omega), rows.shape[1], columns.shape[1])
        # The unknowns are what the ports send back, g w†ψ, and ψ on the near levels.
        readers = np.concatenate([far[:, :, :ports], rows[near].swapaxes(1, 2)], axis=2)
        upper = np.eye(ports, ports + count) - g[:, :, None] * readers[:, :ports]
        lower = np.concatenate([-columns[near, :ports], own[:, :, None] * np.eye(count)], axis=2)
        sources = [g[:, :, None] * far[:, :ports, ports:], columns[near, ports:]]
        solved = np.linalg.solve(np.concatenate([upper, lower], 1), np.concatenate(sources, 1))
        return far[:, ports:, ports:] + readers[:, ports:] @ solved

    def resonances(self, lead_green: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The poles of G: exact for g at one energy nearby, and to first order in the rest."""
        w, found = self.couplings, []
        upper = np.arange(len(self.energies) // 2, len(self.energies))
        for part in np.array_split(upper, min(_ESTIMATES, len(upper))):
            held = lead_green(self.energies[part].mean(keepdims=True))
            poles, right = np.linalg.eig(np.diag(self.energies) + held * w @ w.conj().T)
            own = np.argsort(poles.real)[part]
            weights = (np.linalg.pinv(right)[own] @ w) * (right[:, own].T @ w.conj())
            moved = poles[own]
            for _ in range(4):
                moved = poles[own] + (weights * (lead_green(moved.real) - held)).sum(axis=1)
            found += [moved, -moved.conj()]
        return np.concatenate(found)
