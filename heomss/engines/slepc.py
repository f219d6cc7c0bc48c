"""The PETSc engine's eigenpairs and exponentials, by SLEPc."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.linalg import expm
from scipy.sparse import csr_array

from heomss.base.errors import InputError, SolverError
from heomss.base.parallel import Ranks
from heomss.engines.base import (
    CYCLE,
    CYCLE_CHANGE,
    MOST_CYCLES,
    TOLERANCE,
    Arnoldi,
    LinearMap,
    projected_generator,
)
from heomss.engines.interrupts import held_interrupt
from heomss.engines.petsc_objects import (
    Callback,
    communicator,
    destroy,
    petsc_calls,
    real_array,
    square_matrix,
    vector,
)
from heomss.engines.petsc_options import PREFIX, UserOptions

_CLOSED = 1e-14  # Z is of order one, so this is rounding
_NUMERICAL_ERRORS = (71, 72, 76)  # a zero pivot, floating point, LAPACK


def eigenpairs(
    ranks: Ranks,
    options: UserOptions,
    operator: LinearMap,
    inverse: LinearMap,
    shift: float,
    start: np.ndarray,
    count: int,
) -> tuple[np.ndarray, np.ndarray]:
    """An EPS with a shift-invert ST, whose solves `inverse` does."""
    slepc, comm = _slepc(), communicator(ranks)
    product, solve = Callback(operator, ranks), Callback(inverse, ranks)
    chosen = options.chose("eps_", "st_", "bv_", "ds_")
    with petsc_calls(product, solve, chosen=chosen), _owner(ranks) as own:
        mat = own(product.matrix(len(start)))
        size = mat.getSize()[0]
        eps = own(slepc.EPS().create(comm))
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
        pc.setPythonContext(solve)
        real, imaginary = own(vector(start, comm)), own(vector(start, comm))
        eps.setInitialSpace(real)
        with options.applied({}):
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
    return np.array(values, complex), np.array(vectors)


def lowest_eigenvectors(
    matrix: csr_array,
    known: np.ndarray,
    start: np.ndarray,
    count: int,
    tolerance: float,
    most_restarts: int,
) -> np.ndarray:
    """Those of a real symmetric matrix beside the known columns, by Krylov-Schur on this rank."""
    slepc, comm = _slepc(), PETSc.COMM_SELF
    with petsc_calls(), _owner(Ranks()) as own:
        eps = own(slepc.EPS().create(comm))
        eps.setOperators(own(square_matrix(matrix, comm)))
        eps.setProblemType(slepc.EPS.ProblemType.HEP)
        eps.setWhichEigenpairs(slepc.EPS.Which.SMALLEST_REAL)
        eps.setDimensions(count)
        eps.setTolerances(tolerance, most_restarts)
        if known.size:
            eps.setDeflationSpace([own(vector(x, comm)) for x in known.T])
        eps.setInitialSpace(column := own(vector(start, comm)))
        eps.solve()
        if eps.getConvergedReason() <= 0:
            raise SolverError(
                f"the lowest eigenstates could not be found: SLEPc has {eps.getConverged()} of "
                f"{count}. Try the engine 'scipy'"
            )
        found = np.empty((len(start), eps.getConverged()))
        for i in range(found.shape[1]):
            eps.getEigenvector(i, column)
            found[:, i] = real_array(column)
    return found


def exponential(
    ranks: Ranks,
    options: UserOptions,
    resolvent: LinearMap,
    x: np.ndarray,
    ratio: float,
) -> Arnoldi | None:
    """An MFN of the function exp(ratio (z − 1)/z)."""
    slepc, comm = _slepc(), communicator(ranks)
    size, watched = int(ranks.sum(np.array([len(x)]))[0]), _WatchedArnoldi(resolvent, ranks)
    product = Callback(watched, ranks)
    chosen = options.chose("mfn_", "bv_")
    with petsc_calls(product, chosen=chosen), options.applied({}), _owner(ranks) as own:
        inner, outer, function = (own(slepc.FN().create(comm)) for _ in range(3))
        inner.setType("rational")
        inner.setRationalNumerator([ratio, -ratio])
        inner.setRationalDenominator([1.0, 0.0])
        outer.setType("exp")
        function.setType("combine")
        function.setCombineChildren(slepc.FN.CombineType.COMPOSE, inner, outer)
        mfn = own(slepc.MFN().create(comm))
        mfn.setOptionsPrefix(PREFIX)
        mfn.setFN(function)
        mfn.setTolerances(CYCLE_CHANGE, MOST_CYCLES)
        mfn.setType("krylov")
        mfn.setDimensions(CYCLE)
        mfn.setFromOptions()
        if mfn.getType() != "krylov":
            raise InputError(
                f"{options.chose('mfn_type')}: only the type krylov can take a function of the "
                "resolvent, which this stiff equation needs"
            )
        watched.cycle, (change, most_cycles) = min(mfn.getDimensions(), size), mfn.getTolerances()
        mfn.setDimensions(watched.cycle)
        mat = own(product.matrix(len(x)))
        mfn.setOperator(mat)
        given, image = own(vector(x, comm)), own(vector(x, comm))
        try:
            mfn.solve(given, image)
            converged = mfn.getConvergedReason() > 0
        except PETSc.Error as error:
            # A stray Ritz value can overflow the exponential: a shorter step mends that.
            if product.error or error.ierr not in _NUMERICAL_ERRORS:
                raise
            converged = False
        limits = (watched.cycle, change, most_cycles)
        result = Arnoldi(real_array(image), watched.hessenberg(), *limits) if converged else None
        if watched.closed is not None:  # SLEPc may go on with rounding errors, and end in NaN
            small = watched.hessenberg()[: len(watched.closed), : len(watched.closed)]
            with np.errstate(all="ignore"):
                weights = expm(ratio * projected_generator(small))[:, 0]
                result = Arnoldi(ranks.norm(x) * weights @ watched.closed, small, *limits)
    if result is None and most_cycles == 1:  # no shorter step would help
        raise SolverError(
            "the exponential did not converge: it takes two cycles to judge one, so raise "
            "-mfn_max_it"
        )
    return result


@contextlib.contextmanager
def _owner(ranks: Ranks) -> Iterator[Callable[[Any], Any]]:
    """Free what is handed to it, also after an error: at exit a Python Mat would crash PETSc."""
    objects: list[Any] = []

    def own(made: Any) -> Any:
        objects.append(made)
        return made

    try:
        yield own
    except BaseException as error:
        # Freeing is collective, and only these errors reach all ranks alike.
        if ranks.size == 1 or type(error) in (SolverError, InputError):
            destroy(*reversed(objects))
        raise
    destroy(*reversed(objects))


class _WatchedArnoldi:
    """Z, noting its projection on the vectors that an MFN gives it: SLEPc keeps its own private."""

    def __init__(self, function: LinearMap, ranks: Ranks) -> None:
        self._function, self.cycle, self._ranks = function, CYCLE, ranks
        self._columns: list[np.ndarray] = []
        self._basis = self._image = np.zeros(0)
        self.closed: np.ndarray | None = None  # a basis that Z doesn't lead out of

    def __call__(self, v: np.ndarray) -> np.ndarray:
        step = len(self._columns)
        if step:
            self._columns[-1][-1] = v @ self._image
        else:
            self._basis = np.empty((self.cycle, len(v)))
        k = step % self.cycle
        self._basis[k], self._image = v, self._function(v)
        self._columns.append(np.r_[np.zeros(step - k), self._basis[: k + 1] @ self._image, 0.0])
        if step < self.cycle and self.closed is None:
            basis = self._basis[: k + 1]
            rest = self._image - self._ranks.sum(self._columns[-1][:-1]) @ basis
            self.closed = basis.copy() if self._ranks.norm(rest) < _CLOSED else None
        return self._image

    def hessenberg(self) -> np.ndarray:
        own = np.zeros((len(self._columns) + 1, len(self._columns)))
        for step, column in enumerate(self._columns):
            own[: step + 2, step] = column
        return self._ranks.sum(own[:-1])


def _slepc() -> Any:
    try:
        with held_interrupt():
            from slepc4py import SLEPc
    except ImportError as error:
        raise InputError(
            f"this needs slepc4py, which can't be loaded ({error}). Run `heomss doctor` to see "
            "how to install it, or choose the engine 'scipy'"
        ) from None
    return SLEPc
