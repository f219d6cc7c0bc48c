"""The engine for machines without PETSc. It runs on one process."""

import functools
import warnings
from collections.abc import Callable

import numpy as np
from scipy import linalg
from scipy.sparse import bsr_array, csc_array, csr_array
from scipy.sparse import linalg as sparse

from heomss.base.errors import SolverError
from heomss.base.parallel import Ranks
from heomss.engines.base import (
    CYCLE,
    CYCLE_CHANGE,
    MOST_CYCLES,
    RESTART,
    TOLERANCE,
    Arnoldi,
    Converged,
    Effort,
    LinearMap,
    Pivoted,
    projected_generator,
)

# In the given order and without pivoting, the factors of a triangle hardly fill in.
_AS_IT_STANDS = {"permc_spec": "NATURAL", "diag_pivot_thresh": 0.0, "relax": 1, "panel_size": 1}


class ScipyBlock:
    """A SciPy sparse matrix as a `Block`."""

    def __init__(self, rows: csr_array) -> None:
        self._rows, self._transpose = rows, rows.T

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._rows @ x

    def apply_transpose(self, y: np.ndarray) -> np.ndarray:
        return self._transpose @ y

    def rows(self) -> csr_array:
        return self._rows


class ScipyIterative:
    """SciPy has no ILU(0), and its ILU with a threshold is ten times as slow.

    So this `Iterative` sweeps down and up by Gauss-Seidel, on pivots that estimate ILU's.
    """

    def __init__(self, engine: "ScipyEngine", rows: bsr_array, pivoted: Pivoted) -> None:
        self._engine, self._rows = engine, rows.tocsr()
        matrix, blocks = pivoted()
        entries = matrix.tocoo()
        side = np.sign(blocks[entries.col // 2] - blocks[entries.row // 2])

        def part(kept: np.ndarray) -> csc_array:
            kept = kept & (entries.data != 0)
            return csc_array(
                (entries.data[kept], (entries.row[kept], entries.col[kept])), rows.shape
            )

        self._pivots = part(side == 0)
        try:
            self._triangles = [
                sparse.splu(part(x), **_AS_IT_STANDS) for x in (side <= 0, side >= 0)
            ]
        except RuntimeError as error:
            raise SolverError(f"the preconditioner's factorisation failed ({error})") from None

    def apply(self, x: np.ndarray, transposed: bool = False) -> np.ndarray:
        return x @ self._rows if transposed else self._rows @ x

    def solve(self, b: np.ndarray, effort: Effort, transposed: bool = False) -> Converged:
        product = functools.partial(self.apply, transposed=transposed)
        lower, upper = self._triangles

        def inverse(x: np.ndarray) -> np.ndarray:
            if transposed:
                return lower.solve(upper.solve(x, "T") @ self._pivots, "T")
            return upper.solve(self._pivots @ lower.solve(x))

        return self._engine.krylov(product, inverse, b, None, lambda: self._rows, effort)


class ScipyEngine:
    """See `Engine` for what each method does."""

    name = "scipy"
    ranks = Ranks()
    largest_index = 2**63 - 1

    def block(self, rows: csr_array, column_starts: np.ndarray | None = None) -> ScipyBlock:
        return ScipyBlock(rows)

    def factorise(
        self, matrix: np.ndarray | csr_array, role: str = ""
    ) -> Callable[[np.ndarray], Converged]:
        try:
            if isinstance(matrix, np.ndarray):
                with warnings.catch_warnings(action="error", category=linalg.LinAlgWarning):
                    dense = linalg.lu_factor(matrix, check_finite=False)
                return lambda b: Converged(
                    linalg.lu_solve(dense, b, check_finite=False), 1, TOLERANCE
                )
            factors = sparse.splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
        except (RuntimeError, linalg.LinAlgWarning) as error:
            raise SolverError(f"the factorisation failed ({error}): try another tier") from None
        return lambda b: Converged(factors.solve(b), 1, TOLERANCE)

    def krylov(
        self,
        operator: LinearMap,
        preconditioner: LinearMap,
        b: np.ndarray,
        guess: np.ndarray | None,
        rows: Callable[[], csr_array],
        effort: Effort,
    ) -> Converged:
        history: list[float] = []
        x, failed = sparse.gmres(
            _operator(lambda x: preconditioner(operator(x)), len(b)),
            preconditioner(b),
            guess,
            rtol=effort.tolerance,
            restart=min(RESTART, effort.most_iterations),
            maxiter=-(-effort.most_iterations // RESTART),
            callback=history.append,
            callback_type="pr_norm",
        )
        if failed:
            raise SolverError(
                f"GMRES did not converge in {len(history)} iterations: try the method 'direct', "
                "or another tier"
            )
        return Converged(x, len(history), effort.tolerance)

    def iterative(self, rows: Callable[[], bsr_array], pivoted: Pivoted) -> ScipyIterative:
        return ScipyIterative(self, rows(), pivoted)

    def eigenpairs(
        self, operator: LinearMap, inverse: LinearMap, shift: float, start: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        size = len(start)
        if count >= size - 1:  # more than ARPACK can give
            values, vectors = np.linalg.eig(np.array([operator(x) for x in np.eye(size)]).T)
            return values, vectors.T
        try:
            values, vectors = sparse.eigs(
                _operator(operator, size),
                count,
                sigma=shift,
                OPinv=_operator(inverse, size),
                v0=start,
                ncv=min(size, 6 if count == 1 else 2 * count + 20),
                tol=TOLERANCE,
                maxiter=300,
            )
        except sparse.ArpackError as error:
            raise SolverError(f"the eigensolver did not converge ({error})") from None
        return values, vectors.T

    def exponential(self, resolvent: LinearMap, x: np.ndarray, ratio: float) -> Arnoldi | None:
        # SciPy's own funm_multiply_krylov tells neither its projection nor whether it converged.
        hessenberg = np.zeros((CYCLE * MOST_CYCLES + 1, CYCLE * MOST_CYCLES))
        basis, length = np.empty((CYCLE + 1, len(x))), np.linalg.norm(x)
        basis[-1], result = x / length, np.zeros_like(x)
        for first in range(0, CYCLE * MOST_CYCLES, CYCLE):
            basis[0] = basis[-1]
            for k in range(1, CYCLE + 1):
                image, end = resolvent(basis[k - 1]), first + k
                for _ in range(2):
                    overlaps = basis[:k] @ image
                    hessenberg[first:end, end - 1] += overlaps
                    image = image - overlaps @ basis[:k]
                hessenberg[end, end - 1] = np.linalg.norm(image)
                if closed := hessenberg[end, end - 1] < 1e-15:
                    break
                basis[k] = image / hessenberg[end, end - 1]
            with np.errstate(all="ignore"):
                change = linalg.expm(ratio * projected_generator(hessenberg[:end, :end]))[first:, 0]
                if not abs(change).max() < 1e10:
                    return None
            result += length * change @ basis[:k]
            if closed or (first and np.linalg.norm(change) <= CYCLE_CHANGE):
                return Arnoldi(result, hessenberg[:end, :end])
        return None

    def doubts(self) -> list[str]:
        return []


def _operator(function: LinearMap, size: int) -> sparse.LinearOperator:
    return sparse.LinearOperator((size, size), lambda x: function(x.ravel()), dtype=float)
