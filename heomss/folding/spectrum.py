"""The lowest eigenstates of a Hamiltonian, dense or sparse, and its functions on all the others."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse
from scipy.sparse import csgraph

from heomss.base.errors import TooLargeError
from heomss.engines.hermitian import lowest_of_the_rest
from heomss.model.operators import nonzero, real_if_it_is

Function = Callable[[np.ndarray], np.ndarray]

_LARGEST_DENSE_SECTOR = 600  # states, up to which LAPACK is quicker than Lanczos
_AT_A_TIME = 6  # the fewest eigenstates that one run of Lanczos looks for
_DEGENERATE = 1e-10  # of the span of all energies: a smaller gap is rounding
# Up to so many more states are taken out of a polynomial, since its degree goes with the gap to the
# first of the rest.
_EXPLICIT = 12
_LEAST_MARGIN = 0.25  # of that state's height: a function's origin lies so far below it
_STEPS_PER_PROJECTION = 6  # rounding along the lower states grows by up to 6 times in a step
_QUADRATURE = 100  # steps of Lanczos in a count of states
_HIGHEST_DEGREE = 5000  # the coefficients of a longer series take a gigabyte
_MOST_WORK = 3e11  # products of two numbers in one function of H: some minutes


class Eigenproblem:
    """A sector is a set of basis states that H links. Each is diagonalised when it is needed.

    Every eigenstate lies within one sector, so it keeps all abelian charges.
    """

    def __init__(self, hamiltonian: Any, engine: str | None = None) -> None:
        self.engine = engine  # the user's choice, for the large sectors of a sparse H
        self.matrix = matrix = real_if_it_is(hamiltonian)
        self.size, self.is_sparse = matrix.shape[0], sparse.issparse(matrix)
        self.sector_of = sectors_of(matrix)  # (basis state,)
        self._order = self.sector_of.argsort(kind="stable")
        self._starts = np.append(0, np.bincount(self.sector_of).cumsum())
        centres = matrix.diagonal().real
        radii = abs(matrix).sum(axis=1) - abs(centres)
        self.top = float((centres + radii).max())  # Gershgorin's bounds
        # (sector,) no state that is still unknown lies lower
        self._floors = np.minimum.reduceat((centres - radii)[self._order], self._starts[:-1])
        self.resolution = _DEGENERATE * (self.top - self._floors.min())
        self._found: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._energies = np.zeros(0)  # the lowest, with none missing between them
        self._places = np.zeros((0, 2), int)  # (state, 2) the sector of each, and its column there

    def energies(self, count: int) -> np.ndarray:
        """The lowest ones."""
        count = min(count, self.size) if self.is_sparse else self.size
        while len(self._energies) < count:
            missing = count - len(self._energies)
            for _ in range(1 if self.is_sparse else len(self._floors)):
                self._extend(int(self._floors.argmin()), missing)
            self._sort()
        return self._energies

    def lowest(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Their energies, and the states as (basis state, state)."""
        energies = self.energies(count)[:count]
        vectors = np.zeros((self.size, len(energies)), self.matrix.dtype)
        sectors, columns = self._places[: len(energies)].T
        for sector in np.unique(sectors):
            own = np.flatnonzero(sectors == sector)
            vectors[np.ix_(self.members(sector), own)] = self._found[sector][1][:, columns[own]]
        return energies, vectors

    def members(self, sector: int) -> np.ndarray:
        """Its basis states."""
        return self._order[self._starts[sector] : self._starts[sector + 1]]

    def whole_levels(self, count: int) -> int:
        """That number of states, raised to the end of a degenerate level."""
        while count < self.size:
            if np.diff(self.energies(count + 1)[count - 1 : count + 1]) > self.resolution:
                break
            count += 1
        return min(count, self.size)

    def count_below(self, energy: float, most: int) -> int:
        """How many states lie there, or any number above `most`."""
        known = self.energies(1)
        while known[-1] <= energy and len(known) < min(most + 1, self.size):
            known = self.energies(len(known) + 1)
        return self.whole_levels(max(1, int(known.searchsorted(energy, "right"))))

    def roughly_within(self, height: float) -> float:
        """About how many states lie so near the lowest, or fewer, without finding any.

        A random vector has the same weight in all of them, and Lanczos's quadrature bounds that.
        """
        now = np.random.default_rng(0).standard_normal(self.size)
        now, before, diagonal, beside = now / np.linalg.norm(now), 0.0, list[float](), [0.0]
        while len(diagonal) < _QUADRATURE and (not diagonal or beside[-1] > self.resolution):
            image = self.matrix @ now - beside[-1] * before
            diagonal.append(np.vdot(now, image).real)
            image = image - diagonal[-1] * now
            beside.append(float(np.linalg.norm(image)))
            before, now = now, image / (beside[-1] or 1.0)
        nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside[1:-1], -1))
        return self.size * float((vectors[0, nodes <= nodes[0] + height][:-1] ** 2).sum())

    def apply(
        self,
        functions: Sequence[Function],
        origins: np.ndarray,
        vectors: np.ndarray,
        skip: int,
        tolerance: float,
    ) -> np.ndarray:
        """f(H − origin) on each vector's part outside of the `skip` lowest states.

        `vectors` is (basis state, i, j) and `origins` (i, j). A function takes (energy, i, j).
        The result is (function, basis state, i, j).
        """
        count = (
            self.whole_levels(max(skip + min(skip, _EXPLICIT), _EXPLICIT))
            if self.is_sparse
            else self.size
        )
        energies, known = self.lowest(count) if self.is_sparse else self.everything
        parts = np.tensordot(known.conj().T, vectors, 1)
        distances = energies[skip:, None, None] - origins
        found = np.array(
            [np.tensordot(known[:, skip:], f(distances) * parts[skip:], 1) for f in functions]
        )
        if count == self.size:
            return found
        floor = self.energies(count + 1)[count]
        origins = np.minimum(origins, floor - _LEAST_MARGIN * (floor - energies[0]))
        floor = min(floor, (origins.max() + self.top) / 2)
        series = self._series(functions, origins, floor, tolerance)
        for j in range(vectors.shape[2]):
            touched = np.unique(self.sector_of[vectors[:, :, j].any(axis=1)])
            rows = np.flatnonzero(np.isin(self.sector_of, touched))
            lower = known[rows][:, known[rows].any(axis=0)]
            found[:, rows, :, j] += self._summed(
                series[..., j], rows, vectors[rows, :, j], lower, floor
            ).swapaxes(0, 1)
        return found

    @cached_property
    def everything(self) -> tuple[np.ndarray, np.ndarray]:
        """All eigenstates, of a dense H."""
        return self.lowest(self.size)

    def _series(
        self, functions: Sequence[Function], origins: np.ndarray, floor: float, tolerance: float
    ) -> np.ndarray:
        """Chebyshev's coefficients from the floor to the top, as (degree, function, i, j)."""
        span = self.top - floor
        gain = math.acosh(1 + 2 * (floor - origins.max()) / span)
        degree = 2 + math.ceil(-math.log(tolerance) / gain)
        if degree * origins.size * self.matrix.nnz > _MOST_WORK or degree > _HIGHEST_DEGREE:
            raise TooLargeError(
                f"the {self.size:,} states span {span / (floor - origins.max()):.0g} times the gap "
                "above the lowest ones, so folding them away would take too long. Bring the "
                "largest energies down, such as a huge U"
            )
        nodes = chebyshev.chebpts1(degree + 1)
        distances = (floor + span * (nodes + 1) / 2)[:, None, None] - origins
        weights = chebyshev.chebvander(nodes, degree).T * 2 / (degree + 1)
        weights[0] /= 2
        return np.tensordot(weights, np.stack([f(distances) for f in functions], axis=1), 1)

    def _summed(
        self,
        series: np.ndarray,
        rows: np.ndarray,
        vectors: np.ndarray,
        lower: np.ndarray,
        floor: float,
    ) -> np.ndarray:
        """The series on some vectors within these rows, as (function, row, vector)."""

        def above(x: np.ndarray) -> np.ndarray:
            return x - lower @ (lower.conj().T @ x)

        centre = sparse.eye_array(len(rows)) * (self.top + floor) / 2
        twice = sparse.csr_array(self.matrix[rows][:, rows] - centre) * (4 / (self.top - floor))
        now = above(vectors)
        before = twice @ now / 2  # T₋₁ = T₁
        total = series[0][:, None] * now
        for degree, coefficients in enumerate(series[1:], 1):
            before, now = now, twice @ now - before
            if degree % _STEPS_PER_PROJECTION == 0:
                before, now = above(before), above(now)
            total += coefficients[:, None] * now
        return total

    def _extend(self, sector: int, missing: int) -> None:
        """Find more states of a sector, and raise its floor."""
        members = self.members(sector)
        block = self.matrix[members][:, members]
        values, vectors = self._found.get(sector, (np.zeros(0), np.zeros((len(members), 0))))
        count = max(_AT_A_TIME, min(missing, len(values)))
        small = max(_LARGEST_DENSE_SECTOR, 4 * (len(values) + count))
        if not self.is_sparse or len(members) <= small:
            block = block.toarray() if self.is_sparse else block
            self._found[sector], self._floors[sector] = tuple(np.linalg.eigh(block)), np.inf
            return
        new, more = lowest_of_the_rest(self.engine, block, self.top, vectors, count)
        self._floors[sector] = new.min()
        self._found[sector] = np.append(values, new), np.hstack([vectors, more])

    def _sort(self) -> None:
        energies = np.concatenate([values for values, _ in self._found.values()])
        places = [(k, i) for k, (values, _) in self._found.items() for i in range(len(values))]
        order = energies.argsort(kind="stable")
        order = order[energies[order] <= self._floors.min()]
        self._energies, self._places = energies[order], np.array(places)[order]


def sectors_of(matrix: Any) -> np.ndarray:
    """For each basis state, the number of the set of those that the matrix links it with."""
    return csgraph.connected_components(sparse.csr_array(nonzero(matrix)), directed=False)[1]
