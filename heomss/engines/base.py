"""What the solvers need of a linear algebra engine.

Vectors are NumPy arrays of real numbers, and hold this rank's share.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import bsr_array, csr_array

from heomss.base.parallel import Ranks

LinearMap = Callable[[np.ndarray], np.ndarray]
# For an engine without ILU(0): the matrix with estimates of ILU's pivots as its diagonal blocks,
# and the rising number of the block that each pair of rows lies in.
Pivoted = Callable[[], tuple[bsr_array, np.ndarray]]

TOLERANCE = 1e-10  # of the preconditioned residual, which is close to the relative error
RESTART = 100
# An exponential has converged when its last cycle changed it by less than this.
CYCLE_CHANGE = 1e-7
CYCLE, MOST_CYCLES = 16, 8


class Effort(NamedTuple):
    """Where GMRES stops, unless the user's options say otherwise."""

    tolerance: float
    most_iterations: int
    for_state: float = TOLERANCE  # the tolerance of a steady state itself, beside its responses'


FULL_EFFORT = Effort(TOLERANCE, 1000)


class Converged(NamedTuple):
    """The outcome of a linear solve that its engine holds to have converged."""

    x: np.ndarray
    iterations: int
    tolerance: float
    chosen: str = ""  # the user's options that picked the solver


class Arnoldi(NamedTuple):
    """f(Z) x, and Z in the basis of all cycles, which gives other functions of Z at no cost."""

    x: np.ndarray
    hessenberg: np.ndarray
    cycle: int = CYCLE
    change: float = CYCLE_CHANGE  # below which its last cycle counted as converged
    most_cycles: int = MOST_CYCLES


class Block(Protocol):
    """This rank's rows of a sparse matrix."""

    def apply(self, x: np.ndarray) -> np.ndarray: ...

    def apply_transpose(self, y: np.ndarray) -> np.ndarray: ...

    def rows(self) -> csr_array:
        """The rows as they were given."""


class Iterative(Protocol):
    """One assembled matrix with its incomplete factors."""

    def apply(self, x: np.ndarray, transposed: bool = False) -> np.ndarray: ...

    def solve(self, b: np.ndarray, effort: Effort, transposed: bool = False) -> Converged: ...


class Engine(Protocol):
    """Linear algebra. Every method is collective over `ranks`."""

    name: str
    ranks: Ranks
    largest_index: int

    def block(self, rows: csr_array, column_starts: np.ndarray | None = None) -> Block:
        """Take over sparse rows. Without each rank's first column, all columns are local."""

    def factorise(
        self, matrix: np.ndarray | csr_array, role: str = ""
    ) -> Callable[[np.ndarray], Converged]:
        """LU factors of a dense matrix that every rank has whole, or of this rank's sparse rows.

        The user's options reach it under the prefix `role`.
        """

    def krylov(
        self,
        operator: LinearMap,
        preconditioner: LinearMap,
        b: np.ndarray,
        guess: np.ndarray | None,
        rows: Callable[[], csr_array],
        effort: Effort,
    ) -> Converged:
        """Solve by GMRES. `rows` assembles the operator, for a user's own preconditioner."""

    def iterative(self, rows: Callable[[], bsr_array], pivoted: Pivoted) -> Iterative:
        """GMRES with an ILU in the given order, for this rank's rows in blocks of 2 × 2."""

    def eigenpairs(
        self, operator: LinearMap, inverse: LinearMap, shift: float, start: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Eigenvalues nearest to `shift` and their vectors as rows, given (operator − shift)⁻¹."""

    def exponential(self, resolvent: LinearMap, x: np.ndarray, ratio: float) -> Arnoldi | None:
        """exp(ratio (1 − 1/Z)) x for Z = `resolvent`, by restarted Arnoldi; None if that fails.

        With Z = (1 − τL)⁻¹ this is exp(ratio τL) x. Z is applied to each basis vector in turn.
        """

    def doubts(self) -> list[str]:
        """A warning for each of the user's options that no solve can read."""


def projected_generator(hessenberg: np.ndarray) -> np.ndarray:
    """τL in an Arnoldi basis of Z = (1 − τL)⁻¹."""
    return np.eye(len(hessenberg)) - np.linalg.inv(hessenberg)
