"""Low eigenstates and resolvents of a sparse H whose diagonal spans many decades.

Lanczos's method would need the root of that span in steps. With the diagonal as a preconditioner,
a few tens serve.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from heomss.base.errors import SolverError, TooLargeError

_FIRST_STATES = 24  # of a sector's basis, from which its search starts
_DENSE = 120  # states, up to which LAPACK is the quicker
_FEW, _DENSE_AT_MOST = 0.03, 1200  # so it is too, for more than this share of up to so many
_MOST_STEPS, _MOST_STATES = 200, 100  # of a sector
_RESIDUAL = 1e-8  # in gaps, of a state that is wanted
# So many states above the wanted ones are improved, until their residuals are this part of their
# height. A symmetry within the sector could else hide a low state behind higher ones.
_SPARE, _OF_THE_HEIGHT = 4, 0.5
_NEW = 1e-6  # of a unit vector: the least part outside of a basis that is more than rounding
_SOLVED = 1e-3  # a resolvent's residual. A projection onto it errs by the square.


class Sector:
    """A block of H, with the best states so far. `scale` is the gap."""

    def __init__(self, matrix: sparse.csr_array, scale: float, promise: np.ndarray) -> None:
        """The search starts from the basis states whose `promise` is lowest."""
        self.matrix, self._scale, self._diagonal = matrix, scale, matrix.diagonal().real
        size = len(promise)
        first = promise.argsort(kind="stable")[: size if size <= _DENSE else _FIRST_STATES]
        self._basis = np.zeros((size, len(first)), matrix.dtype)
        self._basis[first, range(len(first))] = 1
        self._images = matrix @ self._basis
        self.energies, self._turn = np.linalg.eigh(self._images[first])

    def improve(self, top: float) -> bool:
        """One step of Davidson's method for the states below `top`. Says if any was needed."""
        count = int(self.energies.searchsorted(top))
        if len(self.energies) == (size := len(self._diagonal)):
            return False
        if count > _FEW * size and size <= _DENSE_AT_MOST:
            self._basis, (self.energies, self._turn) = (
                np.eye(size),
                np.linalg.eigh(self.matrix.toarray()),
            )
            return False
        if count > _MOST_STATES:
            raise TooLargeError(f"more than {_MOST_STATES} low states of one symmetry are filled")
        count += _SPARE
        energies, turn = self.energies[:count], self._turn[:, :count]
        residuals = self._images @ turn - self._basis @ turn * energies
        norms = np.linalg.norm(residuals, axis=0) / self._scale
        rough = (energies - top) / self._scale * _OF_THE_HEIGHT
        if not (unsettled := norms > np.maximum(_RESIDUAL, rough)).any():
            return False
        if len(self.energies) > 4 * len(energies) + _FIRST_STATES:
            kept = self._turn[:, : 2 * len(energies)]
            self._basis, self._images = self._basis @ kept, self._images @ kept
        new = beyond(self._basis, residuals[:, unsettled] * self._inverse(energies[unsettled]))
        self._basis = np.hstack([self._basis, new])
        self._images = np.hstack([self._images, self.matrix @ new])
        self._diagonalise()
        return bool(new.size)

    def below(self, top: float) -> tuple[np.ndarray, np.ndarray]:
        """Their energies, and the states as columns."""
        count = self.energies.searchsorted(top)
        return self.energies[:count], self._basis @ self._turn[:, :count]

    def resolved(self, known: np.ndarray, sources: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """(H − origin)⁻¹ on each column, beside all eigenstates that lie below the origins."""

        def rest(x: np.ndarray) -> np.ndarray:
            return x - known @ (known.conj().T @ x)

        inverse, residual = self._inverse(origins), rest(sources)
        found, direction, last = np.zeros_like(residual), np.zeros_like(residual), 1.0
        first = np.einsum("ij,ij->j", residual.conj(), inverse * residual).real
        for _ in range(_MOST_STEPS):  # conjugate gradients, for all columns at once
            gradient = rest(inverse * residual)
            size = np.einsum("ij,ij->j", residual.conj(), gradient).real + 1e-300
            if (size <= _SOLVED**2 * first + 1e-300).all():
                break
            direction, last = gradient + size / last * direction, size
            image = rest(self.matrix @ direction) - origins * direction
            length = size / (np.einsum("ij,ij->j", direction.conj(), image).real + 1e-300)
            found, residual = found + length * direction, residual - length * image
        return found

    def _inverse(self, energies: np.ndarray) -> np.ndarray:
        return 1 / np.maximum(self._diagonal[:, None] - energies, self._scale / 2)

    def _diagonalise(self) -> None:
        self.energies, self._turn = np.linalg.eigh(self._basis.conj().T @ self._images)


def settle(sectors: list[Sector], tops: Callable[[], np.ndarray]) -> np.ndarray:
    """Find all states below each sector's top, which may depend on what is found. Gives those."""
    settled: dict[int, float] = {}
    for _ in range(_MOST_STEPS):
        now = tops()
        waiting = [i for i, top in enumerate(now) if top > settled.get(i, -np.inf)]
        if not waiting:
            return now
        settled |= {i: now[i] for i in waiting if not sectors[i].improve(now[i])}
    raise SolverError("the states below the gap could not be found")


def beyond(basis: np.ndarray, vectors: np.ndarray, least: float = _NEW) -> np.ndarray:
    """An orthonormal basis of what some vectors add to another."""
    vectors = vectors / (np.linalg.norm(vectors, axis=0) + 1e-300)
    for threshold in (least**2, 0.5):  # the second round mends the first one's rounding
        vectors = vectors - basis @ (basis.conj().T @ vectors)
        weights, turn = np.linalg.eigh(vectors.conj().T @ vectors)
        vectors = vectors @ (turn[:, weights > threshold] / np.sqrt(weights[weights > threshold]))
    return vectors
