"""The PETSc and SLEPc engine."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array, vstack

from heomss.engines.base import (
    CYCLE,
    CYCLE_CHANGE,
    MOST_CYCLES,
    MOST_ITERATIONS,
    RESTART,
    TOLERANCE,
    Arnoldi,
    LinearMap,
    Solved,
)
from heomss.engines.petsc_objects import (
    INDEX,
    PREFIX,
    SCALAR,
    Callback,
    PetscBlock,
    communicator,
    options_set,
    real_array,
    square_matrix,
    translated_errors,
    vector,
)
from heomss.errors import InputError, SolverError
from heomss.parallel import Ranks

# PETSc's own sparse LU doesn't pivot, so without MUMPS dense factors serve up to this size.
_LARGEST_DENSE = 6000
_NUMERICAL_ERRORS = (71, 72, 76)  # a zero pivot, floating point, LAPACK
_REMEDIES = {
    -3: ("it reached the limit of iterations", "raise -ksp_max_it, or try the method 'direct'"),
    -4: ("the residual grew", "try the method 'direct'"),
    -5: ("it broke down", "try the method 'direct', or another -ksp_type"),
    -9: ("it met a NaN", "the hierarchy may be singular at this tier, so try another"),
    -11: ("a factorisation failed", "the hierarchy may be singular at this tier, so try another"),
}


class PetscEngine:
    """See `Engine` for what each method does."""

    name = "petsc"
    largest_index = int(np.iinfo(INDEX).max)

    def __init__(self, ranks: Ranks, options: Mapping[str, str | None]) -> None:
        self.ranks, self._options = ranks, options
        self._comm = communicator(ranks)

    def block(self, rows: csr_array, column_starts: np.ndarray | None = None) -> PetscBlock:
        if column_starts is not None:
            self._free_dropped_objects()
        return PetscBlock(rows, column_starts, self.ranks)

    def factorise(
        self, matrix: np.ndarray | csr_array, role: str = ""
    ) -> Callable[[np.ndarray], Solved]:
        chosen = any(name.startswith((f"{role}pc_", f"{role}mat_")) for name in self._options)
        if isinstance(matrix, np.ndarray):
            if chosen:  # other factorisations than LAPACK's take only sparse matrices
                return self._sparse_factors(csr_array(matrix), PETSc.COMM_SELF, role)
            array = np.asfortranarray(matrix, SCALAR)
            mat = PETSc.Mat().createDense(matrix.shape, array=array, comm=PETSc.COMM_SELF)
            return self._factors(mat, role, {})
        if chosen or _has_mumps() or matrix.shape[1] > _LARGEST_DENSE:
            self._free_dropped_objects()
            return self._sparse_factors(matrix, self._comm, role)
        parts = self.ranks.each(matrix)
        solve = self.factorise(vstack(parts).toarray(), role)
        first = sum(part.shape[0] for part in parts[: self.ranks.rank])

        def solve_share(b: np.ndarray) -> Solved:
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
    ) -> Solved:
        defaults = {"ksp_gmres_cgs_refinement_type": "refine_ifneeded"}
        with translated_errors() as errors, options_set({**defaults, **self._options}):
            mat = self._shell(operator, len(b), errors)
            ksp = self._ksp(self._comm, "")
            ksp.setType("gmres")
            ksp.setGMRESRestart(RESTART)
            pc = ksp.getPC()
            pc.setType("python")
            pc.setPythonContext(Callback(preconditioner, self.ranks, errors))
            ksp.setOperators(mat)
            ksp.setFromOptions()
            if pc.getType() not in ("python", "none"):
                ksp.setOperators(mat, square_matrix(rows(), self._comm))
            solved = _solve(ksp, b, None if ksp.getType() == "preonly" else guess)
            _destroy(ksp, mat)
        return solved

    def eigenpairs(
        self, operator: LinearMap, inverse: LinearMap, shift: float, start: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        slepc = _slepc()
        with translated_errors() as errors:
            mat = self._shell(operator, len(start), errors)
            size = mat.getSize()[0]
            eps = slepc.EPS().create(self._comm)
            eps.setOptionsPrefix(PREFIX)
            eps.setOperators(mat)
            eps.setProblemType(slepc.EPS.ProblemType.NHEP)
            eps.setTarget(shift)
            eps.setWhichEigenpairs(slepc.EPS.Which.TARGET_MAGNITUDE)
            eps.setDimensions(min(count, size), min(size, 5 if count == 1 else 2 * count + 20))
            eps.setTolerances(TOLERANCE, 300)
            transform = eps.getST()
            transform.setType("sinvert")
            transform.setMatMode(slepc.ST.MatMode.SHELL)
            transform.getKSP().setType("preonly")
            pc = transform.getKSP().getPC()
            pc.setType("python")
            pc.setPythonContext(Callback(inverse, self.ranks, errors))
            real, imaginary = vector(start, self._comm), vector(start, self._comm)
            eps.setInitialSpace(real)
            with options_set(self._options):
                eps.setFromOptions()
                eps.solve()
            if eps.getConvergedReason() <= 0:
                raise SolverError(
                    f"the eigensolver did not converge: it found {eps.getConverged()} of {count} "
                    "modes. Ask for fewer, or raise -eps_ncv or -eps_max_it"
                )
            values, vectors = [], []
            for i in range(min(eps.getConverged(), count + 1)):
                values.append(eps.getEigenpair(i, real, imaginary))
                vectors.append(real.array_r + 1j * imaginary.array_r)
            _destroy(eps, mat, real, imaginary)
        return np.array(values, complex), np.array(vectors)

    def exponential(self, resolvent: LinearMap, x: np.ndarray, ratio: float) -> Arnoldi | None:
        slepc = _slepc()
        with translated_errors() as errors, options_set(self._options):
            inner, outer, function = (slepc.FN().create(self._comm) for _ in range(3))
            inner.setType("rational")
            inner.setRationalNumerator([ratio, -ratio])
            inner.setRationalDenominator([1.0, 0.0])
            outer.setType("exp")
            function.setType("combine")
            function.setCombineChildren(slepc.FN.CombineType.COMPOSE, inner, outer)
            mfn = slepc.MFN().create(self._comm)
            mfn.setOptionsPrefix(PREFIX)
            mfn.setFN(function)
            mfn.setTolerances(CYCLE_CHANGE, MOST_CYCLES)
            mfn.setFromOptions()
            cycle = min(CYCLE, int(self.ranks.sum(np.array([len(x)]))[0]))
            watched = _WatchedArnoldi(resolvent, cycle, self.ranks)
            mat = self._shell(watched, len(x), errors)
            mfn.setOperator(mat)
            mfn.setType("krylov")
            mfn.setDimensions(cycle)
            given, image = vector(x, self._comm), vector(x, self._comm)
            try:
                mfn.solve(given, image)
                converged = mfn.getConvergedReason() > 0
            except PETSc.Error as error:
                # A stray Ritz value can overflow the exponential: a shorter step mends that.
                if errors or error.ierr not in _NUMERICAL_ERRORS:
                    raise
                converged = False
            result = Arnoldi(real_array(image), watched.hessenberg()) if converged else None
            _destroy(mfn, mat, function, inner, outer, given, image)
        return result

    def _sparse_factors(
        self, rows: csr_array, comm: Any, role: str
    ) -> Callable[[np.ndarray], Solved]:
        mat = square_matrix(rows, comm)
        fallback = "mumps" if _has_mumps() else "petsc"
        package = self._options.get(f"{role}pc_factor_mat_solver_type", fallback)
        if package != "petsc":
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
    ) -> Callable[[np.ndarray], Solved]:
        options = {role + name: value for name, value in defaults.items()} | dict(self._options)
        with translated_errors(), options_set(options):
            ksp = self._ksp(mat.comm, role)
            ksp.setType("preonly")
            ksp.getPC().setType("lu")
            ksp.setOperators(mat)
            ksp.setFromOptions()
            ksp.setUp()

        def solve(b: np.ndarray) -> Solved:
            with translated_errors():
                return _solve(ksp, b, None)

        return solve

    def _ksp(self, comm: Any, role: str) -> Any:
        ksp = PETSc.KSP().create(comm)
        ksp.setOptionsPrefix(PREFIX + role)
        ksp.setTolerances(rtol=TOLERANCE, atol=0.0, divtol=1e100, max_it=MOST_ITERATIONS)
        return ksp

    def _shell(self, function: LinearMap, size: int, errors: list[BaseException]) -> Any:
        context = Callback(function, self.ranks, errors)
        mat = PETSc.Mat().createPython(((size, None), (size, None)), context, comm=self._comm)
        mat.setUp()
        return mat

    def _free_dropped_objects(self) -> None:
        """petsc4py only queues the parallel objects that Python drops."""
        if self.ranks.size > 1:
            PETSc.garbage_cleanup(self._comm)


class _WatchedArnoldi:
    """Z, noting its projection on the vectors that an MFN gives it: SLEPc keeps its own private."""

    def __init__(self, function: LinearMap, cycle: int, ranks: Ranks) -> None:
        self._function, self._cycle, self._ranks = function, cycle, ranks
        self._columns: list[np.ndarray] = []
        self._basis = self._image = np.zeros(0)

    def __call__(self, v: np.ndarray) -> np.ndarray:
        step = len(self._columns)
        if step:
            self._columns[-1][-1] = v @ self._image
        else:
            self._basis = np.empty((self._cycle, len(v)))
        k = step % self._cycle
        self._basis[k], self._image = v, self._function(v)
        self._columns.append(np.r_[np.zeros(step - k), self._basis[: k + 1] @ self._image, 0.0])
        return self._image

    def hessenberg(self) -> np.ndarray:
        own = np.zeros((len(self._columns) + 1, len(self._columns)))
        for step, column in enumerate(self._columns):
            own[: step + 2, step] = column
        return self._ranks.sum(own[:-1])


def _solve(ksp: Any, b: np.ndarray, guess: np.ndarray | None) -> Solved:
    right, x = vector(b, ksp.comm), vector(b if guess is None else guess, ksp.comm)
    ksp.setInitialGuessNonzero(guess is not None)
    ksp.solve(right, x)
    reason, iterations = ksp.getConvergedReason(), ksp.getIterationNumber()
    if reason <= 0:
        cause, remedy = _REMEDIES.get(reason, (f"PETSc's reason {reason}", "try other options"))
        raise SolverError(
            f"the linear solve did not converge after {iterations} iterations ({cause}): {remedy}"
        )
    solved = Solved(real_array(x), iterations, ksp.getTolerances()[0])
    _destroy(right, x)
    return solved


def _destroy(*objects: Any) -> None:
    for item in objects:
        item.destroy()


def _has_mumps() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("mumps"))


def _slepc() -> Any:
    try:
        from slepc4py import SLEPc
    except ImportError as error:
        raise InputError(
            f"this needs slepc4py, which can't be loaded ({error}). Run `heomss doctor` to see "
            "how to install it, or choose the engine 'scipy'"
        ) from None
    return SLEPc
