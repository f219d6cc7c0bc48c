"""Recognise a quadratic model from its matrices, and complete its ρ by Wick's theorem.

For such a model tier 2 is exact for currents and one-body observables, and tier 4 for noise.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from heomss.model.drive import NOISE_OF_A_TERM
from heomss.model.operators import fermions, generic_vectors

_MOST_STATES_TO_MULTIPLY = 32
_MOST_MODES_TO_CHECK = 7  # beyond, that would delay each interacting model
_ROUNDING = 1e-13  # of the largest energy, in each gap between eigenvalues
# However much rounding may have gathered, no more than this is put down to it. More may be a weak
# interaction; or where some modes weren't reached, the weak link to them.
_MOST_NOISE, _MOST_BESIDE_UNREACHED = 1e-9, 1e-11
_FREE = 1e-8  # of an operator: a many-body part below it is less than any fit resolves
_UNPOLARISED = 1e-12  # a mode that is half filled to rounding has no direction of its own


def free_majoranas(
    energies: np.ndarray, operators: Sequence[np.ndarray], driven: Sequence[np.ndarray] = ()
) -> np.ndarray | None:
    """Majorana operators that span these operators, and are closed under [H, ·] at any time.

    They exist only if the model is quadratic. Shape (operator, state, state), in the eigenbasis.
    """
    dimension = len(energies)
    gaps = energies[:, None] - energies
    commutator = 1j * gaps / (abs(gaps).max() or 1.0)
    rounding = _ROUNDING * max(1.0, abs(energies).max() / (abs(gaps).max() or np.inf))
    found: list[tuple[np.ndarray, float]] = []  # each with the rounding error that it has gathered

    def candidates() -> Iterator[tuple[np.ndarray, float]]:
        for s in (s * np.sqrt(dimension) / np.linalg.norm(s) for s in operators if s.any()):
            yield from ((h + h.conj().T, rounding) for h in (s / 2, 0.5j * s))
        for gamma, noise in found:
            yield commutator * gamma, noise
            for term in driven:
                yield (
                    1j * (term @ gamma - gamma @ term) / abs(term).max(),
                    max(noise, NOISE_OF_A_TERM),
                )

    probes = _probes(dimension)
    images: list[np.ndarray] = []
    slack, dropped = 10 * np.linalg.norm(probes[:, 0]), 0.0
    for candidate, noise in candidates():
        for gamma, _ in found * 2:
            candidate = candidate - gamma * (np.vdot(gamma, candidate).real / dimension)
        size = np.linalg.norm(candidate) / np.sqrt(dimension)
        if size <= min(10 * noise, _MOST_NOISE):
            dropped = max(dropped, size)
            continue
        gamma, noise = candidate / size, noise / min(size, 1.0)
        image = gamma @ probes
        misfits = [gamma @ x + g @ image for (g, _), x in zip(found, images, strict=True)]
        if abs(np.array([gamma @ image - probes, *misfits])).max() > slack * min(
            noise, _MOST_NOISE
        ):
            return None
        found.append((gamma, noise))
        images.append(image)
    if 2 ** ((len(found) + 1) // 2) < dimension and dropped > _MOST_BESIDE_UNREACHED:
        return None
    return np.array([gamma for gamma, _ in found])


def own_majoranas(even: Sequence[np.ndarray], odd: Sequence[np.ndarray]) -> np.ndarray | None:
    """All those of `fermions`, if these operators are quadratic and linear in them.

    Weak links and large energies blur the search of `free_majoranas`, but not this check.
    """
    modes = len(even[0]).bit_length() - 1
    if len(even[0]) != 2**modes or not 0 < modes <= _MOST_MODES_TO_CHECK:
        return None
    every = np.array([x for c in fermions(modes) for x in (c + c.T, 1j * (c.T - c))])
    free = all(is_free(x, every, _ROUNDING) for x in (*even, *odd))
    parity = (-1.0) ** np.array([state.bit_count() for state in range(2**modes)])
    same = parity[:, None] == parity
    graded = not any(x[~same].any() for x in even) and not any(x[same].any() for x in odd)
    return every if free and graded else None


def is_free(operator: np.ndarray, majoranas: np.ndarray, within: float = _FREE) -> bool:
    """Whether an operator is at most quadratic in the Majorana operators."""
    dimension, probes = len(operator), _probes(len(operator))
    images = majoranas @ probes
    rest = operator @ probes - complex(np.trace(operator)) / dimension * probes
    for i, gamma in enumerate(majoranas):
        rest -= np.vdot(gamma, operator) / dimension * images[i]
        pairs = np.tensordot(majoranas[:i], (gamma @ operator).T) / dimension
        rest -= gamma @ np.tensordot(pairs, images[:i], 1)
    return bool(abs(rest).max() <= within * abs(operator).max())


def _probes(dimension: int) -> np.ndarray:
    """Columns on which to test an identity. Two generic ones save a product of large matrices."""
    if dimension <= _MOST_STATES_TO_MULTIPLY:
        return np.eye(dimension)
    return generic_vectors(dimension, 2)


def gaussian_state(rho: np.ndarray, majoranas: np.ndarray) -> np.ndarray:
    """The Gaussian state with the same one-body correlations as ρ."""
    dimension = len(rho)
    # ⟨γ_a γ_b⟩ − δ_ab is Hermitian, and its eigenvectors are the state's own fermion modes.
    correlations = np.einsum("aij,bji->ab", majoranas, majoranas @ rho) - np.eye(len(majoranas))
    values, vectors = np.linalg.eigh(1j * correlations.imag)
    state = np.eye(dimension, dtype=complex) / dimension
    for value, vector in zip(values, vectors.T, strict=True):
        if value > _UNPOLARISED:
            mode = np.tensordot(vector, majoranas, 1) / np.sqrt(2)
            state = state @ (
                np.eye(dimension) + value * (2 * mode.conj().T @ mode - np.eye(dimension))
            )
    return (state + state.conj().T) / 2
