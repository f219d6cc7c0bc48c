"""Fermion operators as plain matrices."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from heomss.base.checks import whole_number
from heomss.base.errors import InputError, TooLargeError
from heomss.base.memory import available_memory, readable
from heomss.model.fock import MOST_DENSE_STATES, MOST_MODES, MOST_SPARSE_MODES, annihilators
from heomss.model.one_body import Bilinear, Linear, OneBody

_BYTES_PER_ELEMENT = 200  # a model and its eigenbasis hold a dozen complex matrices
_MOST_TO_MULTIPLY = 256  # states, up to which a dense product is as quick as a sparse one
_OTHER_SHAPE = (
    "{} has shape {}, but the Hamiltonian has shape {}: build all operators from one call of "
    "heomss.fermions"
)
_NOT_FINITE = "{} holds a NaN or an infinity: check the parameters that built it"


def fermions(modes: int) -> tuple[Any, ...]:
    """Annihilators f_i with {f_i, f_j†} = δ_ij, Jordan-Wigner strings included.

    Parameters
    ----------
    modes : int
        How many, up to 18.

    Returns
    -------
    tuple of arrays
        Real matrices of size 2^modes; multiply them with `@`. A basis state's number, written in
        binary, lists the occupations, the first mode leftmost. Above 10 modes they are SciPy's
        sparse arrays.

    Examples
    --------
    >>> import heomss as hs
    >>> a, b = hs.fermions(2)
    >>> (a.T @ a).diagonal().tolist(), bool((a @ b == -b @ a).all())
    ([0.0, 0.0, 1.0, 1.0], True)
    """
    lowering = annihilators(whole_number(modes, "the number of modes"))
    return tuple(f.toarray() if len(lowering) <= MOST_MODES else f.copy() for f in lowering)


def majoranas(mode: Any) -> tuple[Any, Any]:
    """The Majorana operators γ₁ = f + f† and γ₂ = −i(f − f†), so that iγ₁γ₂ = 2f†f − 1.

    Parameters
    ----------
    mode : matrix, or a mode of a Quadratic
        The annihilator f.

    Returns
    -------
    tuple of two operators of the same kind

    Examples
    --------
    >>> import heomss as hs
    >>> left, right = hs.majoranas(hs.fermions(1)[0])
    >>> (1j * left @ right).diagonal().real.tolist()
    [-1.0, 1.0]
    """
    f: Any = mode if isinstance(mode, Linear) else as_any_matrix(mode, "the mode")
    return f + f.conj().T, -1j * (f - f.conj().T)


def as_matrix(operator: Any, what: str, dimension: int | None = None) -> np.ndarray:
    """A NumPy array, SciPy sparse matrix or QuTiP Qobj as a new, finite, complex square array."""
    shape: Any = getattr(operator, "shape", ())
    needed = _BYTES_PER_ELEMENT * math.prod(map(int, shape)) if len(shape) == 2 else 0
    if needed > 10**8 and needed > (free := available_memory()):
        raise TooLargeError(
            f"{what} has {shape[0]:,} states. heomss works with dense matrices, which for so "
            f"many need {readable(needed)} of memory, but {readable(free)} is free. Keep fewer "
            "states"
        )
    for densify in ("full", "toarray"):
        if hasattr(operator, densify):
            operator = getattr(operator, densify)()
    try:
        matrix = np.array(operator, dtype=complex)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a square matrix of numbers") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"{what} must be a square matrix, but its shape is {matrix.shape}")
    if dimension is not None and len(matrix) != dimension:
        raise InputError(_OTHER_SHAPE.format(what, matrix.shape, (dimension, dimension)))
    if not np.isfinite(matrix).all():
        raise InputError(_NOT_FINITE.format(what))
    return matrix


def as_any_matrix(operator: Any, what: str, dimension: int | None = None) -> Any:
    """As `as_matrix`, but a sparse one of too many states stays sparse."""
    shape: Any = getattr(operator, "shape", ())
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] <= MOST_DENSE_STATES:
        return as_matrix(operator, what, dimension)
    if shape[0] > 2**MOST_SPARSE_MODES:
        raise TooLargeError(
            f"{what} has {shape[0]:,} states, and heomss takes {2**MOST_SPARSE_MODES:,} at most"
        )
    if hasattr(operator, "data_as"):  # QuTiP's
        operator = operator.to("csr").data_as("csr_matrix")
    if dimension is not None and shape[0] != dimension:
        raise InputError(_OTHER_SHAPE.format(what, shape, (dimension, dimension)))
    matrix = sparse.csr_array(operator if sparse.issparse(operator) else as_matrix(operator, what))
    matrix = real_if_it_is(matrix.astype(complex))
    matrix.eliminate_zeros()
    matrix.sum_duplicates()
    if not np.isfinite(matrix.data).all():
        raise InputError(_NOT_FINITE.format(what))
    return matrix


def numbers_of(matrix: Any) -> np.ndarray:
    """The array that holds the elements of a dense or a sparse matrix."""
    return matrix.data if sparse.issparse(matrix) else matrix


def is_hermitian(matrix: Any) -> bool:
    """Whether the matrix equals its adjoint to rounding."""
    return bool(abs(matrix - matrix.conj().T).max() <= 1e-12 * abs(matrix).max())


def real_if_it_is(matrix: Any) -> Any:
    """Real arithmetic takes a quarter of the time."""
    return matrix if numbers_of(matrix).imag.any() else matrix.real.copy()


def compact(matrix: Any) -> Any:
    """The same matrix, in the form that multiplies a few vectors the fastest."""
    return real_if_it_is(
        sparse.csr_array(matrix) if matrix.shape[0] > _MOST_TO_MULTIPLY else matrix
    )


def nonzero(matrix: Any) -> Any:
    """Which elements are more than rounding noise."""
    size = abs(matrix)
    return size > 1e-14 * size.max()


def operator_size(operator: Any) -> float:
    """A bound on its expectation value."""
    return float(abs(operator).sum(axis=1).max())


def level_span(hermitian: Any) -> Any:
    """A bound on the range of the eigenvalues, by Gershgorin's circles; of each, for a stack."""
    axes = {} if sparse.issparse(hermitian) else {"axis1": -2, "axis2": -1}
    centres = hermitian.diagonal(**axes).real
    radii = abs(hermitian).sum(axis=-1) - abs(centres)
    return (centres + radii).max(axis=-1) - (centres - radii).min(axis=-1)


def generic_vectors(*shape: int) -> np.ndarray:
    """Vectors of no symmetry. They test an operator identity without products of large matrices."""
    return np.exp(1j * np.arange(math.prod(shape)) ** 2).reshape(shape)


def as_operator_on(hamiltonian: Any, operator: Any, what: str) -> Any:
    """An operator in a form that suits a Hamiltonian, or any if that is None."""
    if isinstance(hamiltonian, np.ndarray):
        return as_matrix(operator, what, len(hamiltonian))
    if sparse.issparse(hamiltonian):
        return as_any_matrix(operator, what, hamiltonian.shape[0])
    if isinstance(operator, OneBody):
        if hamiltonian is not None and operator.modes != hamiltonian.modes:
            raise InputError(
                f"{what} belongs to a system of {operator.modes} modes, but the Hamiltonian has "
                f"{hamiltonian.modes}"
            )
        return operator
    matrix = as_any_matrix(operator, what)
    if hamiltonian is not None and matrix.shape[0] != 2**hamiltonian.modes:
        raise InputError(
            f"{what} is a matrix of shape {matrix.shape}, but the Hamiltonian is a "
            "heomss.Quadratic. Build it from the modes, as in c.dag() @ c with c = wire.mode(0), "
            "or give a single-particle matrix as heomss.Quadratic(matrix)"
        )
    return matrix


def is_same_operator(a: Any, b: Any) -> bool:
    """Whether two operators are equal, though one may be a matrix and the other not."""
    if sparse.issparse(a) or sparse.issparse(b):
        return sparse.issparse(a) == sparse.issparse(b) and a.shape == b.shape and not (a != b).nnz
    if isinstance(a, OneBody) != isinstance(b, OneBody):
        a, b = (b, a) if isinstance(a, OneBody) else (a, b)
        return len(a) == 2**b.modes and np.array_equal(a, b.toarray())
    return bool(np.array_equal(a, b))


def named_observables(observables: Any, hamiltonian: Any = None) -> dict[str, Any]:
    """A dict of Hermitian operators, or a list of them, which are then named by position."""
    if isinstance(observables, list | tuple):
        observables = {str(i): operator for i, operator in enumerate(observables)}
    if not isinstance(observables, Mapping) or not all(isinstance(n, str) for n in observables):
        raise InputError('observables must be a dict such as {"n": f.T @ f}, or a list')
    named = {}
    for name, operator in observables.items():
        named[name] = x = as_operator_on(hamiltonian, operator, f"the observable {name!r}")
        if isinstance(x, Linear):
            raise InputError(f"the observable {name!r} is odd, so its mean is zero: use a product")
        if not (x.hermitian if isinstance(x, Bilinear) else is_hermitian(x)):
            raise InputError(
                f"the observable {name!r} is not Hermitian: give O + O† and i(O − O†) separately"
            )
    return named


def expectation(operator: Any, rho: np.ndarray) -> Any:
    """tr(Oρ) for one ρ or a stack of them; real where both are Hermitian."""
    matrix = as_matrix(operator, "the observable", rho.shape[-1])
    value = np.einsum("ab,...ba->...", matrix, rho)[()]
    hermitian = np.allclose(rho, rho.conj().swapaxes(-1, -2), rtol=0, atol=1e-12)
    return value.real if hermitian and is_hermitian(matrix) else value
