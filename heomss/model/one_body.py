"""Operators of first and second order in N fermion modes, kept by their coefficients.

They are written in the 2N Majorana operators γ_i = c_i + c_i† and γ_{N+i} = −i(c_i − c_i†).
"""

import cmath
import numbers
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array, eye_array

from heomss.base.errors import InputError
from heomss.model.fock import MOST_MODES, majorana_matrices

_ROUNDING = 1e-12  # of the largest coefficient, as for a matrix
_ODD_PLUS_EVEN = "a mode is odd, and can't be added to a number or to a product of two"


class OneBody(ABC):
    """The arithmetic that both orders share. It follows that of their matrices in Fock space."""

    modes: int
    __array_ufunc__ = None  # so that a NumPy number on the left leaves the product to this class

    @abstractmethod
    def conj(self) -> Self:
        """The complex conjugate, in the basis in which every c_i is real."""

    @abstractmethod
    def dag(self) -> Self:
        """The Hermitian conjugate."""

    def toarray(self) -> np.ndarray:
        """The matrix in the basis of `fermions`, for up to 10 modes."""
        if self.modes > MOST_MODES:
            raise InputError(
                f"an operator of a heomss.Quadratic of {self.modes} modes can't be used as a "
                f"matrix: that would have 2^{self.modes} states. `lowest(k)` gives the matrices "
                "of its k lowest quasiparticles"
            )
        matrix = self._matrix(majorana_matrices(self.modes)).toarray()
        return matrix if matrix.imag.any() else matrix.real.copy()

    @property
    def T(self) -> Self:
        """The transpose, which for a real operator is `dag()`."""
        return self.dag().conj()

    def __mul__(self, factor: Any) -> Self:
        if isinstance(factor, OneBody):
            raise InputError("the product of two operators is written a @ b, not a * b")
        return self._scaled(_number(factor))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Self:
        return self._scaled(1 / _number(divisor))

    def __neg__(self) -> Self:
        return self._scaled(-1)

    def __add__(self, other: Any) -> Self:
        return self._plus(self._beside(other) if isinstance(other, OneBody) else _number(other))

    __radd__ = __add__

    def __sub__(self, other: Any) -> Self:
        return self + -other

    def __rsub__(self, other: Any) -> Self:
        return -self + other

    def __matmul__(self, other: Any) -> "Bilinear":
        if not isinstance(other, OneBody):
            _number(other)
            raise InputError("a number multiplies an operator with *, not @")
        if not (isinstance(self, Linear) and isinstance(other, Linear)):
            raise InputError(
                "a product of more than two modes is not quadratic. For an interaction, work in "
                "Fock space: `lowest(k)` gives a wire's low-energy modes as matrices"
            )
        self._beside(other)
        left, right = np.flatnonzero(self.amplitudes), np.flatnonzero(other.amplitudes)
        values = np.outer(self.amplitudes[left], other.amplitudes[right]).ravel()
        return bilinear(self.modes, np.repeat(left, len(right)), np.tile(right, len(left)), values)

    __rmatmul__ = __matmul__

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, OneBody) or isinstance(self, Linear) != isinstance(other, Linear):
            return False
        return self is other or all(map(np.array_equal, self._parts(), other._parts()))

    def _beside(self, other: "OneBody") -> "OneBody":
        if other.modes != self.modes:
            raise InputError(
                f"these operators belong to systems of {self.modes} and of {other.modes} modes: "
                "take both from the same heomss.Quadratic"
            )
        return other

    @abstractmethod
    def _parts(self) -> tuple: ...

    @abstractmethod
    def _scaled(self, factor: complex) -> Any: ...

    @abstractmethod
    def _plus(self, other: Any) -> Any: ...

    @abstractmethod
    def _matrix(self, majoranas: tuple[csr_array, ...]) -> csr_array: ...


@dataclass(frozen=True, eq=False, repr=False)
class Linear(OneBody):
    """Σ_a w_a γ_a: a sum of annihilators and creators, as `Quadratic.mode` gives it."""

    modes: int
    amplitudes: np.ndarray  # w, (Majorana,)

    def __repr__(self) -> str:
        return f"<a sum of single fermion operators, in a system of {self.modes} modes>"

    def conj(self) -> "Linear":
        return Linear(self.modes, self.amplitudes.conj() * np.repeat([1, -1], self.modes))

    def dag(self) -> "Linear":
        return Linear(self.modes, self.amplitudes.conj())

    def ladder(self) -> np.ndarray:
        """The coefficients of all c_i, and those of all c_i†, as (2, mode)."""
        first, second = self.amplitudes.reshape(2, -1)
        return np.array([first - 1j * second, first + 1j * second])

    def _parts(self) -> tuple:
        return (self.amplitudes,)

    def _scaled(self, factor: complex) -> "Linear":
        return Linear(self.modes, factor * self.amplitudes)

    def _plus(self, other: Any) -> "Linear":
        if isinstance(other, Linear):
            return Linear(self.modes, self.amplitudes + other.amplitudes)
        if other == 0:  # where `sum` starts
            return self
        raise InputError(_ODD_PLUS_EVEN)

    def _matrix(self, majoranas: tuple[csr_array, ...]) -> csr_array:
        return sum(w * gamma for w, gamma in zip(self.amplitudes, majoranas, strict=True))


@dataclass(frozen=True, eq=False, repr=False)
class Bilinear(OneBody):
    """constant + Σ v iγ_aγ_b over pairs a < b. It is Hermitian if all its numbers are real."""

    modes: int
    constant: complex
    first: np.ndarray  # a, (term,)
    second: np.ndarray  # b
    values: np.ndarray  # v

    def __repr__(self) -> str:
        return f"<a quadratic operator, in a system of {self.modes} modes>"

    @cached_property
    def places(self) -> np.ndarray:
        """Each pair's `place_of`."""
        return place_of(self.first, self.second, 2 * self.modes)

    @cached_property
    def size(self) -> float:
        """A bound on its expectation value."""
        return float(abs(self.constant) + abs(self.values).sum())

    @cached_property
    def hermitian(self) -> bool:
        """Whether it equals its adjoint to rounding."""
        parts = np.append(self.values, self.constant)
        return bool(abs(parts.imag).max() <= _ROUNDING * abs(parts).max())

    def conj(self) -> "Bilinear":
        """The complex conjugate."""
        signs = np.where((self.first < self.modes) == (self.second < self.modes), -1, 1)
        return self._with(self.constant.conjugate(), signs * self.values.conj())

    def dag(self) -> "Bilinear":
        """The Hermitian conjugate."""
        return self._with(self.constant.conjugate(), self.values.conj())

    def antisymmetric(self) -> np.ndarray:
        """The A of (i/4) Σ A_ab γ_aγ_b. For a Hamiltonian, dγ/dt = Aγ."""
        values = self.values.real if self.hermitian else self.values
        matrix = np.zeros((2 * self.modes,) * 2, values.dtype)
        matrix[self.first, self.second], matrix[self.second, self.first] = 2 * values, -2 * values
        return matrix

    def _described(self) -> list[Any]:
        """For a fingerprint: its terms, but for those that only rounding has left."""
        kept = abs(self.values) > _ROUNDING * abs(self.values).max(initial=0.0)
        return [self.modes, self.places[kept], np.append(self.values[kept], self.constant)]

    def _with(self, constant: complex, values: np.ndarray) -> "Bilinear":
        return Bilinear(self.modes, constant, self.first, self.second, values)

    def _parts(self) -> tuple:
        return self.modes, self.constant, self.first, self.second, self.values

    def _scaled(self, factor: complex) -> "Bilinear":
        return self._with(factor * self.constant, factor * self.values)

    def _plus(self, other: Any) -> "Bilinear":
        if isinstance(other, Linear):
            raise InputError(_ODD_PLUS_EVEN)
        if not isinstance(other, Bilinear):
            return self._with(self.constant + other, self.values)
        theirs = other.first, other.second, other.values
        first, second, values = map(np.append, self._parts()[2:], theirs)
        return bilinear(self.modes, first, second, 1j * values, self.constant + other.constant)

    def _matrix(self, majoranas: tuple[csr_array, ...]) -> csr_array:
        terms = zip(self.first, self.second, 1j * self.values, strict=True)
        start = self.constant * eye_array(2**self.modes, format="csr")
        return sum((v * (majoranas[a] @ majoranas[b]) for a, b, v in terms), start)


def bilinear(
    modes: int, first: np.ndarray, second: np.ndarray, values: np.ndarray, constant: complex = 0
) -> Bilinear:
    """constant + Σ value γ_first γ_second, with pairs in any order and any number of times."""
    first, second = np.asarray(first, np.int64), np.asarray(second, np.int64)
    low, high = np.minimum(first, second), np.maximum(first, second)
    pairs, places = np.unique(2 * modes * low + high, return_inverse=True)
    sums = np.zeros(len(pairs), complex)
    np.add.at(sums, places, -1j * np.sign(second - first) * values)
    constant = complex(constant + values[first == second].sum())
    a, b = np.divmod(pairs[sums != 0], 2 * modes)
    return Bilinear(modes, constant, a, b, sums[sums != 0])


def place_of(first: np.ndarray, second: np.ndarray, majoranas: int) -> np.ndarray:
    """Where a pair a < b lies, when all such pairs are listed row by row."""
    return first * (2 * majoranas - 3 - first) // 2 + second - 1


def from_matrix(matrix: np.ndarray) -> Linear | Bilinear | None:
    """The operator that has this matrix in the basis of `fermions`, if there is one."""
    size, modes = len(matrix), len(matrix).bit_length() - 1
    if size != 2**modes or not 0 < modes <= MOST_MODES:
        return None
    # Each γ takes a row to one column. So does a product of two, which makes its trace cheap.
    columns = np.array([gamma.indices for gamma in majorana_matrices(modes)])
    elements = np.array([gamma.data for gamma in majorana_matrices(modes)])
    rows, (a, b) = np.arange(size), np.triu_indices(2 * modes, 1)
    odd = Linear(modes, (elements.conj() * matrix[rows, columns]).mean(axis=1))
    onward = (b[:, None], columns[a])
    values = ((elements[a] * elements[onward]).conj() * matrix[rows, columns[onward]]).mean(axis=1)
    even = bilinear(modes, a, b, values, np.trace(matrix) / size)
    found = odd if abs(odd.amplitudes).sum() > even.size else even
    return found if abs(found.toarray() - matrix).max() <= _ROUNDING * abs(matrix).max() else None


def one_body_if_it_is(operator: Any) -> Any:
    """Any operator by its coefficients; or its matrix, if it has none."""
    return operator if isinstance(operator, OneBody) else from_matrix(operator) or operator


def _number(value: Any) -> complex:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Complex):
        raise InputError(
            "an operator of a heomss.Quadratic combines only with numbers and with others of its "
            f"kind, not with {type(value).__name__}. `lowest(k)` gives its modes as matrices"
        )
    if not cmath.isfinite(value := complex(value)):
        raise InputError(f"an operator can't be combined with {value.real:g}: it isn't finite")
    return value
