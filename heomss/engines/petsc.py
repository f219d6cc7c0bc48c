"""The PETSc engine."""

import weakref
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.sparse import bsr_array, csr_array, vstack

from heomss.base.errors import SolverError
from heomss.base.parallel import Ranks
from heomss.engines import slepc
from heomss.engines.base import (
    FULL_EFFORT,
    RESTART,
    Arnoldi,
    Converged,
    Effort,
    LinearMap,
    Pivoted,
)
from heomss.engines.petsc_objects import (
    INDEX,
    SCALAR,
    Callback,
    PetscBlock,
    communicator,
    destroy,
    petsc_calls,
    real_array,
    square_matrix,
    vector,
)
from heomss.engines.petsc_options import PREFIX, UserOptions, doubts_of

# PETSc's own sparse LU doesn't pivot, so without MUMPS dense factors serve up to this size.
_LARGEST_DENSE = 6000
_REMEDIES = {
    -3: ("it reached the limit of iterations", "raise -ksp_max_it, or try the method 'direct'"),
    -4: ("the residual grew", "try the method 'direct'"),
    -5: ("it broke down", "try the method 'direct', or another -ksp_type"),
    -9: ("it met a NaN", "the hierarchy may be singular at this tier, so try another"),
    -11: ("a factorisation failed", "the hierarchy may be singular at this tier, so try another"),
}
_COMPLETE_FACTORS = ("lu", "cholesky")  # all that MUMPS offers
_MUMPS_OUT_OF_MEMORY = (-5, -7, -8, -9, -11, -13, -14, -15, -17, -19, -20)  # its INFOG(1)


class PetscIterative:
    """An `Iterative` on a BAIJ matrix and its KSP."""

    def __init__(self, mat: Any, solve: Callable[[np.ndarray, Effort, bool], Converged]) -> None:
        self._mat, self._solve = mat, solve

    def apply(self, x: np.ndarray, transposed: bool = False) -> np.ndarray:
        given, image = vector(x, self._mat.comm), vector(x, self._mat.comm)
        (self._mat.multTranspose if transposed else self._mat.mult)(given, image)
        result = real_array(image)
        destroy(given, image)
        return result

    def solve(self, b: np.ndarray, effort: Effort, transposed: bool = False) -> Converged:
        return self._solve(b, effort, transposed)


class PetscEngine:
    """See `Engine` for what each method does."""

    name = "petsc"
    largest_index = int(np.iinfo(INDEX).max)

    def __init__(self, ranks: Ranks, options: Mapping[str, str | None]) -> None:
        self.ranks, self._options = ranks, UserOptions(options)
        self._comm = communicator(ranks)
        self._free_dropped_objects(together=False)

    def block(self, rows: csr_array, column_starts: np.ndarray | None = None) -> PetscBlock:
        if column_starts is not None:
            self._free_dropped_objects(together=True)
        return PetscBlock(rows, column_starts, self.ranks)

    def factorise(
        self, matrix: np.ndarray | csr_array, role: str = ""
    ) -> Callable[[np.ndarray], Converged]:
        self._free_dropped_objects(together=not isinstance(matrix, np.ndarray))
        chosen = any(name.startswith((f"{role}pc_", f"{role}mat_")) for name in self._options.given)
        if isinstance(matrix, np.ndarray):
            if chosen:  # other factorisations than LAPACK's take only sparse matrices
                return self._sparse_factors(csr_array(matrix), PETSc.COMM_SELF, role)
            array = np.asfortranarray(matrix, SCALAR)
            mat = PETSc.Mat().createDense(matrix.shape, array=array, comm=PETSc.COMM_SELF)
            return self._factors(mat, role, {})
        if chosen or _has_mumps() or matrix.shape[1] > _LARGEST_DENSE:
            return self._sparse_factors(matrix, self._comm, role)
        parts = self.ranks.each(matrix)
        solve = self.factorise(vstack(parts).toarray(), role)
        first = sum(part.shape[0] for part in parts[: self.ranks.rank])

        def solve_share(b: np.ndarray) -> Converged:
            solved = solve(self.ranks.join(b))
            return solved._replace(x=solved.x[first : first + len(b)])

        return solve_share

    def krylov(
        self,
        operator: LinearMap,
        preconditioner: LinearMap,
        b: np.ndarray,
        guess: np.ndarray | None,
        rows: Callable[[], csr_array],
        effort: Effort,
    ) -> Converged:
        self._free_dropped_objects(together=True)
        defaults = {"ksp_gmres_cgs_refinement_type": "refine_ifneeded"}
        product, sweep = Callback(operator, self.ranks), Callback(preconditioner, self.ranks)
        with petsc_calls(product, sweep, chosen=self._chosen("")), self._options.applied(defaults):
            mat = product.matrix(len(b))
            ksp = self._ksp(self._comm, "", effort)
            ksp.setType("gmres")
            ksp.setGMRESRestart(RESTART)
            pc = ksp.getPC()
            pc.setType("python")
            pc.setPythonContext(sweep)
            ksp.setOperators(mat)
            ksp.setFromOptions()
            if pc.getType() not in ("python", "none"):
                ksp.setOperators(mat, square_matrix(rows(), self._comm))
            solved = self._solve(ksp, "", b, None if ksp.getType() == "preonly" else guess)
            destroy(pc, ksp, mat)
        return solved

    def iterative(self, rows: Callable[[], bsr_array], pivoted: Pivoted) -> "PetscIterative":
        self._free_dropped_objects(together=True)
        chosen, matrix = self._chosen(""), rows()
        with petsc_calls(chosen=chosen), self._options.applied({}):
            csr = (np.asarray(matrix.indptr, INDEX), np.asarray(matrix.indices, INDEX))
            csr += (np.asarray(matrix.data, SCALAR).ravel(),)  # type: ignore[assignment]
            mat = PETSc.Mat().createBAIJ((matrix.shape,) * 2, 2, csr=csr, comm=self._comm)
            del matrix, csr  # PETSc has its copy, and the factors need the room
            if chosen:  # most other preconditioners take no blocks
                mat.convert("aij")
            ksp = self._ksp(self._comm, "", FULL_EFFORT)
            ksp.setType("gmres")
            ksp.setGMRESRestart(RESTART)
            ksp.getPC().setType("ilu" if self.ranks.size == 1 else "asm")
            ksp.setOperators(mat)
            ksp.setFromOptions()
            ksp.setUp()
            ksp.getPC().setUpOnBlocks()

        def solve(b: np.ndarray, effort: Effort, transposed: bool) -> Converged:
            given = self._options.given
            ksp.setTolerances(
                None if "ksp_rtol" in given else effort.tolerance,
                max_it=None if "ksp_max_it" in given else effort.most_iterations,
            )
            with petsc_calls(chosen=chosen):
                return self._solve(ksp, "", b, None, transposed)

        iterative = PetscIterative(mat, solve)
        if self.ranks.size == 1:  # shared objects wait until all ranks free them together
            weakref.finalize(iterative, destroy, ksp, mat)
        return iterative

    def eigenpairs(
        self, operator: LinearMap, inverse: LinearMap, shift: float, start: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        self._free_dropped_objects(together=True)
        return slepc.eigenpairs(self.ranks, self._options, operator, inverse, shift, start, count)

    def exponential(self, resolvent: LinearMap, x: np.ndarray, ratio: float) -> Arnoldi | None:
        self._free_dropped_objects(together=True)
        return slepc.exponential(self.ranks, self._options, resolvent, x, ratio)

    def doubts(self) -> list[str]:
        unread = self._options.unread()
        # Some solvers exist on rank 0 alone.
        return doubts_of(
            set.intersection(*self.ranks.each(unread)) if self._options.given else unread
        )

    def _chosen(self, role: str) -> str:
        """The user's options that pick another solver."""
        return self._options.chose(f"{role}pc_", f"{role}sub_", f"{role}ksp_type")

    def _sparse_factors(
        self, rows: csr_array, comm: Any, role: str
    ) -> Callable[[np.ndarray], Converged]:
        mat = square_matrix(rows, comm)
        fallback = "mumps" if _has_mumps() else "petsc"
        package = self._options.given.get(f"{role}pc_factor_mat_solver_type", fallback)
        if package != "petsc":
            if self._options.given.get(f"{role}pc_type", "lu") not in _COMPLETE_FACTORS:
                return self._factors(mat, role, {})
            # Pivoting needs more room than MUMPS sets aside.
            defaults = {"pc_factor_mat_solver_type": package, "mat_mumps_icntl_14": "100"}
            return self._factors(mat, role, defaults)
        # Factors without pivoting are inexact, and GMRES mends that.
        defaults = {"ksp_type": "gmres", "pc_factor_shift_type": "inblocks"}
        if comm.size > 1:
            defaults |= {"pc_type": "redundant", "redundant_pc_factor_shift_type": "inblocks"}
        return self._factors(mat, role, defaults)

    def _factors(
        self, mat: Any, role: str, defaults: Mapping[str, str | None]
    ) -> Callable[[np.ndarray], Converged]:
        options = {role + name: value for name, value in defaults.items()}
        chosen = self._chosen(role)
        with petsc_calls(chosen=chosen), self._options.applied(options):
            ksp = self._ksp(mat.comm, role, FULL_EFFORT)
            ksp.setType("preonly")
            ksp.getPC().setType("lu")
            ksp.setOperators(mat)
            ksp.setFromOptions()
            ksp.setUp()

        def solve(b: np.ndarray) -> Converged:
            with petsc_calls(chosen=chosen):
                return self._solve(ksp, role, b, None)

        return solve

    def _ksp(self, comm: Any, role: str, effort: Effort) -> Any:
        ksp = PETSc.KSP().create(comm)
        ksp.setOptionsPrefix(PREFIX + role)
        ksp.setTolerances(effort.tolerance, atol=0.0, divtol=1e100, max_it=effort.most_iterations)
        return ksp

    def _free_dropped_objects(self, together: bool) -> None:
        """petsc4py only queues the objects that Python drops. Shared ones need every rank."""
        PETSc.garbage_cleanup(PETSc.COMM_SELF)
        if together and self.ranks.size > 1:
            PETSc.garbage_cleanup(self._comm)

    def _solve(
        self, ksp: Any, role: str, b: np.ndarray, guess: np.ndarray | None, transposed: bool = False
    ) -> Converged:
        right, x = vector(b, ksp.comm), vector(b if guess is None else guess, ksp.comm)
        ksp.setInitialGuessNonzero(guess is not None)
        (ksp.solveTranspose if transposed else ksp.solve)(right, x)
        reason, iterations = ksp.getConvergedReason(), ksp.getIterationNumber()
        if reason <= 0:
            raise SolverError(self._failure(ksp, role))
        solved = Converged(real_array(x), iterations, ksp.getTolerances()[0], self._chosen(role))
        destroy(right, x)
        return solved

    def _failure(self, ksp: Any, role: str) -> str:
        if (status := _mumps_status(ksp)) in _MUMPS_OUT_OF_MEMORY:
            return (
                f"MUMPS ran out of memory (its error {status}): raise -mat_mumps_icntl_14 or "
                "-mat_mumps_icntl_23, or use the method 'krylov' with its own preconditioner"
            )
        reason = ksp.getConvergedReason()
        cause, remedy = _REMEDIES.get(reason, (f"PETSc's reason {reason}", "try other options"))
        if own := self._chosen(role):
            unsuited = f"the PETSc options {own} don't suit this matrix, so leave them out"
            remedy = f"raise -ksp_max_it; or else {unsuited}" if reason == -3 else unsuited
        return (
            f"the linear solve did not converge after {ksp.getIterationNumber()} iterations "
            f"({cause}): {remedy}"
        )


def _mumps_status(ksp: Any) -> int:
    pc = ksp.getPC()
    uses_mumps = pc.getType() in _COMPLETE_FACTORS and pc.getFactorSolverType() == "mumps"
    return pc.getFactorMatrix().getMumpsInfog(1) if uses_mumps else 0


def _has_mumps() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("mumps"))
