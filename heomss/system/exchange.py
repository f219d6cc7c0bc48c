"""Which channels of a lead a symmetry exchanges, as it does two spins without a field."""

import numpy as np

from heomss.system.eigenbasis import System

_SAME = 1e-12  # of the largest eigenvalue


def alike_channels(system: System, lead: int) -> list[tuple[int, int]]:
    """A channel of each set that has the same spectra in equilibrium, and the set's size."""
    return [(own[0], len(own)) for own in exchanged_channels(system, lead)]


def exchanged_channels(system: System, lead: int) -> list[list[int]]:
    """Those sets."""
    sets: dict[int, list[int]] = {}
    for channel in range(len(system.channels[lead])):
        first = next((x for x in sets if _exchange(system, x, channel)), channel)
        sets.setdefault(first, []).append(channel)
    return list(sets.values())


def _exchange(system: System, a: int, b: int) -> bool:
    """Whether a unitary swaps these channels of every lead that has both, and changes nothing else.

    Two lists of matrices are unitarily equivalent if generic polynomials in them have the same
    eigenvalues (Specht's theorem).
    """
    if system.has_many_states or system.has_jumps:
        return False
    own, swapped = [], []
    for channels in map(list, system.channels):
        own += channels
        if max(a, b) < len(channels):
            channels[a], channels[b] = channels[b], channels[a]
        swapped += channels
    energies = np.diag(system.energies - system.energies.min()) / (np.ptp(system.energies) or 1.0)

    def eigenvalues(order: list[int]) -> np.ndarray:
        parts = [energies, *(x / (abs(x).max() or 1.0) for x in system.baths)]
        scale = max(abs(s).max() for s in system.operators)
        parts += [
            x / scale for c in order for x in (system.operators[c], system.operators[c].conj().T)
        ]
        factors = np.exp(1j * np.arange(1, 3 * len(parts) + 1).reshape(3, -1) ** 2)
        x, y, z = np.tensordot(factors, parts, 1)
        word = x + y @ z + z @ x @ y
        return np.linalg.eigvalsh(word + word.conj().T)

    first, second = eigenvalues(own), eigenvalues(swapped)
    return bool(abs(first - second).max() <= _SAME * abs(first).max())
