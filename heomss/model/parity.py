"""Find the fermion parity P from the operators: PHP = H, and PsP = −s for every coupling s."""

import functools
import operator
from collections.abc import Sequence

import numpy as np
from scipy.sparse import block_array, csr_array, issparse
from scipy.sparse.csgraph import connected_components

from heomss.base.errors import InputError
from heomss.model.operators import nonzero

# The search in a rotated basis diagonalises a matrix of this dimension squared.
_LARGEST_ROTATED = 40


def find_parity(
    hamiltonian: np.ndarray, couplings: Sequence[tuple[str, np.ndarray]]
) -> tuple[np.ndarray, np.ndarray | None]:
    """Each state's parity (±1), and those states as columns unless they are the given basis.

    `couplings` pairs each operator with the name of its lead.
    """
    keeps = nonzero(hamiltonian)
    flips = functools.reduce(operator.add, [nonzero(s) for _, s in couplings])
    signs = two_colours(keeps, flips)
    if signs is not None:
        return signs, None
    if two_colours(keeps != keeps, flips) is None:
        rotated = _rotated_parity(hamiltonian, [s for _, s in couplings])
        if rotated is not None:
            return rotated
    culprit = _even_coupling(keeps, couplings)
    if culprit is None:
        raise InputError(
            "the Hamiltonian breaks fermion parity: it mixes states that the leads' operators "
            "tell apart as even and odd. Give each of its terms an even number of fermion "
            "operators, and each coupling operator an odd number"
        )
    raise InputError(
        f"lead {culprit!r}: a coupling operator is even, or has an even part. It must be odd in "
        "the fermion operators, so that it changes the parity: f or f + f†, not f†f"
    )


def fock_parity(size: int) -> np.ndarray:
    """That of each state in the basis that `fermions` uses."""
    return np.array([(-1) ** state.bit_count() for state in range(size)])


def changes(signs: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """For each marked element, whether it links states of different signs."""
    rows, columns = pattern.nonzero()
    return signs[rows] != signs[columns]


def two_colours(keeps: np.ndarray, flips: np.ndarray) -> np.ndarray | None:
    """Signs that agree across `keeps` and differ across `flips`, if there are any."""
    # Node a stands for "state a is even", node a + d for "state a is odd".
    blocks = [[keeps, flips], [flips, keeps]]
    graph = csr_array(block_array(blocks) if issparse(keeps) else np.block(blocks))
    even, odd = connected_components(graph, directed=False)[1].reshape(2, -1)
    return None if (even == odd).any() else np.where(even < odd, 1, -1)


def _even_coupling(keeps: np.ndarray, couplings: Sequence[tuple[str, np.ndarray]]) -> str | None:
    """The lead to blame for there being no parity, or None to blame the Hamiltonian."""
    nothing = keeps != keeps
    for name, s in couplings:
        if two_colours(nothing, nonzero(s)) is None:
            return name
    # Either side could be at fault, so judge by the parity of the basis that `fermions` uses.
    signs = fock_parity(keeps.shape[0])
    if not changes(signs, keeps).any():
        for name, s in couplings:
            if not changes(signs, nonzero(s)).all():
                return name
    flips = nothing
    for name, s in couplings:
        flips = flips + nonzero(s)
        if two_colours(nothing, flips) is None:
            return name
    return None


def _rotated_parity(
    hamiltonian: np.ndarray, couplings: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray] | None:
    """P as the sign of a Hermitian X with [H, X] = {s, X} = 0, for a basis that mixes parities."""
    dimension = hamiltonian.shape[0]
    if dimension > _LARGEST_ROTATED:
        return None
    identity = np.eye(dimension)
    traceless = hamiltonian - identity * np.trace(hamiltonian) / dimension
    conditions = [(traceless, -1)] + [(o, 1) for s in couplings for o in (s, s.conj().T)]
    triangle = np.zeros((0, dimension**2))
    for matrix, sign in conditions:
        unit = matrix / (abs(matrix).max() or 1.0)
        rows = np.kron(unit, identity) + sign * np.kron(identity, unit.T)
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, rows]), mode="r"))
    _, misfit, vectors = np.linalg.svd(triangle)
    solutions = vectors[misfit < 1e-11].conj()
    weights = np.exp(1j * np.arange(1, len(solutions) + 1) ** 2)
    generic = (weights @ solutions).reshape(dimension, dimension)
    values, states = np.linalg.eigh(generic + generic.conj().T)
    if abs(values).min() <= 1e-8 * abs(values).max():
        return None
    return np.sign(values).astype(int), states
