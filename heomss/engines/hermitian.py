"""The lowest eigenpairs of a sparse Hermitian matrix, which each rank has whole and finds alone."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from heomss.base.errors import SolverError
from heomss.engines.startup import engine_name, has_slepc_alone

_RESIDUAL = 1e-13  # over the span of the eigenvalues, which are counted from the top
_MOST_RESTARTS = 2000  # a usual run takes some tens
_DEPENDENT = 1e-3  # of unit vectors: a direction that they span so weakly only repeats the others


def lowest_of_the_rest(
    engine: str | None, matrix: sparse.csr_array, top: float, known: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """About so many of them beside the `known` eigenvectors, as columns. None lies above `top`.

    Lanczos's method can miss a copy of a degenerate eigenvalue, but not the lowest that is left.
    """
    shifted = sparse.csr_array(matrix - top * sparse.eye_array(matrix.shape[0]))
    # The same on every rank, and another in each run.
    start = np.random.default_rng(known.shape[1]).standard_normal(matrix.shape[0])
    by_slepc = engine_name(engine) == "petsc" and has_slepc_alone()
    found = (_by_slepc if by_slepc else _by_scipy)(shifted, known, start, count)
    found, weights, _ = np.linalg.svd(found - known @ (known.conj().T @ found), full_matrices=False)
    found = found[:, weights > _DEPENDENT]
    values, turn = np.linalg.eigh(found.conj().T @ (matrix @ found))
    return values, found @ turn


def _by_slepc(
    matrix: sparse.csr_array, known: np.ndarray, start: np.ndarray, count: int
) -> np.ndarray:
    from heomss.engines.slepc import lowest_eigenvectors

    if not np.iscomplexobj(matrix):
        return lowest_eigenvectors(matrix, known, start, count, _RESIDUAL, _MOST_RESTARTS)
    # PETSc's numbers may be real. On (Re v, Im v) each eigenvector comes twice, as v and as iv.
    blocks = [[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]
    doubled = sparse.block_array(blocks, format="csr")
    doubled.eliminate_zeros()
    both = np.block([[known.real, -known.imag], [known.imag, known.real]])
    found = _by_slepc(doubled, both, np.append(start, 0 * start), count)
    return found[: len(start)] + 1j * found[len(start) :]


def _by_scipy(
    matrix: sparse.csr_array, known: np.ndarray, start: np.ndarray, count: int
) -> np.ndarray:
    adjoint, images = known.conj().T, matrix @ known

    def product(x: np.ndarray) -> np.ndarray:  # the known eigenvalues are moved to zero, the top
        return matrix @ x.ravel() - images @ (adjoint @ x.ravel())

    operator = LinearOperator(matrix.shape, product, dtype=matrix.dtype)
    limits = {"tol": _RESIDUAL, "maxiter": _MOST_RESTARTS}
    try:
        return eigsh(operator, count, which="SA", v0=start.astype(matrix.dtype), **limits)[1]
    except ArpackError as error:
        raise SolverError(f"the lowest eigenstates could not be found: {error}") from None
