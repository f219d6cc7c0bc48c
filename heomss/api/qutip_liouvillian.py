"""QuTiP's Hamiltonians and Liouvillians, constant or not, as H and jumps."""

import dataclasses
import math
from collections.abc import Callable
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from heomss.base.errors import InputError, warn
from heomss.model.environment import Jump
from heomss.model.model import Model, parity_of
from heomss.model.operators import as_matrix
from heomss.model.timing import Traced
from heomss.system.eigenbasis import without_noise

_ROUNDING = 1e-12  # of a Liouvillian's largest entry
_OF_H = 1e-15  # what rounding leaves of H in the rest


class Dynamics(NamedTuple):
    """H, and what a Liouvillian has besides, as Σ K_(ab),(cd) |a⟩⟨b| ρ |d⟩⟨c|."""

    hamiltonian: np.ndarray
    dissipation: np.ndarray | None = None


def read_dynamics(given: Any) -> Callable[[float], Dynamics] | Dynamics:
    """A function of the time, unless it is constant."""
    if isinstance(given, list) and any(hasattr(y, "dims") for x in given for y in _parts(x)):
        # QuTiP reads [H, c] as one term.
        terms = given if hasattr(_parts(given[-1])[0], "dims") else [given]
        readers = [_term(x) for x in terms]
    else:
        readers = [(_reader(given), _varies(given))]

    def at(time: float) -> Dynamics:
        parts = [_split(read(time)) for read, _ in readers]
        if len({x.hamiltonian.shape for x in parts}) > 1:
            raise InputError("the Hamiltonian's terms must all have the same shape")
        rest = [x.dissipation for x in parts if x.dissipation is not None]
        hamiltonian = np.sum([x.hamiltonian for x in parts], axis=0)
        return Dynamics(hamiltonian, np.sum(rest, axis=0) if rest else None)

    return at if any(varies for _, varies in readers) else at(0.0)


def same_dissipation(a: Dynamics, b: Dynamics) -> bool:
    """Whether two differ only in H."""
    own, theirs = (0.0 if x.dissipation is None else x.dissipation for x in (a, b))
    size = max(np.abs(x).max() for x in (own, a.hamiltonian, b.hamiltonian))
    return bool(np.abs(own - theirs).max() <= 100 * _ROUNDING * size)


def jumps_of(dynamics: Dynamics) -> list[Jump]:
    """Jumps with the same dissipation. Each keeps to one block of it, and so to its symmetries."""
    if (matrix := dynamics.dissipation) is None:
        return []
    size, jumps, small = len(dynamics.hamiltonian), [], _ROUNDING * abs(matrix).max()
    small = max(small, _OF_H * abs(dynamics.hamiltonian).max())
    count, blocks = connected_components(csr_array(abs(matrix) > small), directed=False)
    for members in (np.flatnonzero(blocks == block) for block in range(count)):
        rates, vectors = np.linalg.eigh(matrix[np.ix_(members, members)])
        if rates[0] < -100 * small:
            raise InputError(
                f"the Liouvillian has a jump with the negative rate {rates[0]:.3g}, as a bath's "
                "terminator may: leave that out, since heomss closes the hierarchy itself"
            )
        for rate, vector in zip(
            rates[rates > 100 * small], vectors.T[rates > 100 * small], strict=True
        ):
            operator = np.zeros(size**2, complex)
            largest = vector[abs(vector).argmax()]
            operator[members] = vector / largest
            operator *= abs(operator) * rate > small
            jumps.append(
                Jump(without_noise(operator.reshape(size, size)), rate * abs(largest) ** 2)
            )
    return jumps


def with_their_signs(model: Model) -> Model:
    """In QuTiP an odd L needs the parity beside it. On ρ itself PL and L act alike."""
    (signs, rotation), jumps, unsigned = parity_of(model), [], False
    parity = np.diag(signs) if rotation is None else rotation * signs @ rotation.conj().T
    probes = [x for lead in model.leads for s in lead.operators for x in (s, s.conj().T)]
    for _ in range(2):  # H leads on to the modes that no lead touches
        probes += [model.hamiltonian @ x - x @ model.hamiltonian for x in probes]

    def reach(x: np.ndarray) -> float:
        """A true fermion operator anticommutes with all modes but its own."""
        return sum(
            np.linalg.norm(x @ s + s @ x) ** 2 / np.linalg.norm(s) ** 2 for s in probes if s.any()
        )

    for jump in model.jumps:
        own, signed = jump.operator, parity @ jump.operator
        odd = abs(signed + own @ parity).max() < 1e-9
        if odd and reach(signed) < reach(own) * (1 - 1e-9):
            jump = Jump(signed, jump.rate)
        elif odd:
            unsigned |= min(abs(signed - own).max(), abs(signed + own).max()) > 1e-9
        jumps.append(jump)
    if unsigned:
        warn(
            "the Liouvillian has a jump that is odd in the fermion operators. heomss gives it the "
            "sign that it needs on odd ADOs, which QuTiP's HEOMSolver doesn't, so the two differ"
        )
    return dataclasses.replace(model, jumps=jumps) if jumps else model


def _split(given: Any) -> Dynamics:
    matrix = as_matrix(given, "the Hamiltonian")
    if not getattr(given, "issuper", False):
        return Dynamics(matrix)
    # QuTiP stacks columns. Regrouped, it is Σ K_(ab),(cd) |a⟩⟨b| ρ |d⟩⟨c|.
    size = math.isqrt(len(matrix))
    whole = matrix.reshape((size,) * 4).transpose(1, 3, 0, 2).reshape(matrix.shape)
    one, small = np.eye(size).ravel() / math.sqrt(size), 100 * _ROUNDING * abs(matrix).max()
    lost = abs(one @ matrix).max()
    if abs(whole - whole.conj().T).max() > small or lost > small:
        raise InputError("the Liouvillian must keep ρ Hermitian and keep its trace, and doesn't")
    beside = whole @ one - one * (one @ whole @ one) / 2  # of the terms X ρ + ρ X†
    rest = whole - np.outer(beside, one) - np.outer(one, beside.conj())
    x = beside.reshape(size, size) / math.sqrt(size)
    return Dynamics(0.5j * (x - x.conj().T), rest if abs(rest).max() > small / 100 else None)


def _term(term: Any) -> tuple[Callable[[float], Any], bool]:
    """H, or [H, c] with a number c or a function c(t); and whether it varies."""
    operator, *factors = _parts(term)
    if not hasattr(operator, "dims") or not all(
        isinstance(x, Number) or callable(x) for x in factors
    ):
        raise InputError(
            "each term of the Hamiltonian must be H or [H, c], with a number or a function c(t). "
            "For any other c, give a qutip.QobjEvo"
        )
    read = _reader(operator)

    def at(time: float) -> Any:
        return read(time) * math.prod(_factor(x, time) for x in factors)

    return at, _varies(operator) or any(map(callable, factors))


def _factor(given: Any, time: float) -> Any:
    if not callable(given):
        return given
    try:
        return given(time)
    except TypeError:
        raise InputError("a function c(t) takes further arguments: give a qutip.QobjEvo") from None


def _parts(term: Any) -> list[Any]:
    return list(term) if isinstance(term, list | tuple) else [term]


def _varies(operator: Any) -> bool:
    return type(operator).__name__ == "QobjEvo" and not operator.isconstant


def _reader(operator: Any) -> Callable[[float], Any]:
    def at(time: Any) -> Any:
        if not isinstance(time, Traced):
            return operator(time)
        for part in (x for x in operator.to_list() if isinstance(x, list)):
            _rehearse(part[1], time)
        return operator(time.value)

    if _varies(operator):
        return at
    value = operator(0.0) if type(operator).__name__ == "QobjEvo" else operator
    return lambda time: value


def _rehearse(coefficient: Any, time: Traced) -> None:
    """Do a compiled coefficient's arithmetic where a drive can follow it.

    What it holds is known only from how it is pickled. One that tells nothing there takes the
    time as a float, and so counts as hidden.
    """
    kind = type(coefficient).__name__.removesuffix("Coefficient")
    if kind == "Inter":
        knots, polynomials = coefficient.__reduce__()[1][:2]
        for column in (*polynomials.real, *polynomials.imag):
            np.interp(time, knots, column)
    elif kind == "Function":
        state = coefficient.__reduce__()[2]
        function, arguments = next(filter(callable, state)), coefficient.args
        by_keyword = any(x is True for x in state)
        function(time, **arguments) if by_keyword else function(time, arguments)
    elif kind in ("Sum", "Mul", "Conj", "Norm"):
        for inner in filter(callable, coefficient.__reduce__()[2]):
            _rehearse(inner, time)
    elif kind != "Constant":
        float(time)
