"""A Green's function as a few poles: L, projected on a rational Krylov space of its source."""

import numpy as np

from heomss.base.parallel import Ranks
from heomss.engines.base import Effort
from heomss.observables.green import Green

_NOTHING_NEW = 1e-12  # of a solution: the rest, beside the space so far, is rounding


class Projection:
    """The closure stays that of one `frequency`, so that L is the same for all."""

    def __init__(self, green: Green, frequency: float, ranks: Ranks) -> None:
        self._green, self._frequency, self._ranks = green, frequency, ranks
        self._length = ranks.norm(green.source)
        self.is_whole = not self._length  # whether L leads out of the space no more
        self._basis = [green.source.view(complex) / self._length] if self._length else []
        self._images: list[np.ndarray] = []
        self._readings: list[complex] = []
        self._matrix = np.zeros((0, 0), complex)

    def __len__(self) -> int:
        return len(self._basis)

    def extend(self, shift: complex, effort: Effort) -> None:
        """Add (L − shift)⁻¹ of the last vector. The same shift again needs no new matrix."""
        if self.is_whole:
            return
        damping, last = shift + 1j * self._frequency, self._basis[-1].view(float)
        solved = self._green.solve(last, self._frequency, damping, effort)
        vector, size = solved.view(complex), self._ranks.norm(solved)
        for _ in range(2):  # once leaves rounding of the size of what was taken away
            for overlap, known in zip(
                self._overlaps(self._basis, vector), self._basis, strict=True
            ):
                vector -= overlap * known
        rest = self._ranks.norm(vector.view(float))
        self.is_whole = rest <= _NOTHING_NEW * size
        self._basis += [] if self.is_whole else [vector / rest]

    def modes(self, count: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The λ and w of G(ω) = Σ w/(λ + iω), from the first so many vectors. All ranks agree."""
        if not self._basis:
            return np.zeros(0, complex), np.zeros(0, complex)
        for vector in self._basis[len(self._images) :]:
            self._images.append(
                self._green.apply(vector.view(float), self._frequency).view(complex)
            )
            self._readings.append(self._green.read(vector.view(float)))
            self._matrix = np.pad(self._matrix, (0, 1))
            self._matrix[:, -1] = self._overlaps(self._basis[: len(self._images)], self._images[-1])
            self._matrix[-1] = self._overlaps(self._images, vector).conj()
        values, vectors = np.linalg.eig(self._matrix[:count, :count])
        weights = self._length * (self._readings[:count] @ vectors) * np.linalg.inv(vectors)[:, 0]
        return self._ranks.each((values, weights))[0]

    def _overlaps(self, vectors: list[np.ndarray], x: np.ndarray) -> np.ndarray:
        return self._ranks.sum(np.array([np.vdot(v, x) for v in vectors]))
