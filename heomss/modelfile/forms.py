"""A model file's operators in their two forms: as matrices, or by their one-body coefficients."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from heomss.base.errors import InputError, TooLargeError, blame
from heomss.model.cuts import Cut, Later
from heomss.model.environment import ODD_BATH, BosonBath, Jump
from heomss.model.fock import MOST_DENSE_STATES, MOST_SPARSE_MODES, require_fock_space
from heomss.model.lead import Lead
from heomss.model.model import Model, unchecked
from heomss.model.operators import is_hermitian, numbers_of
from heomss.modelfile.description import Description
from heomss.modelfile.expressions import TOO_LARGE, Expression, Values, is_number
from heomss.modelfile.polynomials import Polynomial, Work
from heomss.modelfile.schema import LeadEntry
from heomss.modelfile.space import Space
from heomss.modelfile.surroundings import Ladder
from heomss.output.keys import Key

# A cut is checked against one so many times as far out, since a near one may err in the same way.
_RAISED, _LEAST_RAISED, _LEAST_MORE_LEVELS = 4.0, 1.5, 24
_MOST_RAISED_STATES = 2**14  # more take seconds
_CONJUGATE_TERMS = (
    "Add the Hermitian conjugate of each hopping and pairing term, as in (t*dag(a)*b + h.c.)"
)
_TWO_PARTS = "For the real and imaginary parts of x, list (x + dag(x))/2 and (x - dag(x))/2j"
_ODD_TERM = (
    "a term is odd in the modes, which breaks fermion parity. Give each term an even number of "
    "them, as in n(f) or dag(a)*b"
)
_MIXED_JUMP = "it has an even and an odd part in the modes. Give each part a jump of its own"
_ZERO = "the operator is zero; it must hold a mode"
_EVEN_PART = (
    "the operator is even, or has an even part. It must be odd in the modes, so that it changes "
    "the parity: f or f + dag(f), not n(f)"
)


class Form(ABC):
    """It takes the parameters' values, and keeps what the next point of a sweep can reuse."""

    def __init__(self, description: Description) -> None:
        self.description = description
        self._model = _LastResult(self._build_model, description.all_but_biases())
        self.observables = _LastResult(self._build_observables, description.observables.values())

    def model(self, values: Values) -> Model:
        """The model. H is built and checked anew only if more than a bias has changed."""
        model = self._model(values)
        biases = {lead.name: lead.bias.real(values) for lead in self.description.leads}
        return model.with_bias({name: bias for name, bias in biases.items() if bias})

    def even_operator(self, expression: Expression, values: Values) -> Any:
        """One for a response, which could be a term of H."""
        return self._hamiltonian(expression, values)

    @abstractmethod
    def odd_operator(self, expression: Expression, values: Values) -> Any:
        """One for a lead or a spectrum."""

    @abstractmethod
    def product_state(self, occupations: list[float]) -> np.ndarray:
        """What `evolve` takes for it."""

    @abstractmethod
    def _hamiltonian(self, expression: Expression, values: Values) -> Any: ...

    @abstractmethod
    def _observable(self, expression: Expression, values: Values) -> Any: ...

    @abstractmethod
    def _occupations(self) -> Iterable[Any]: ...

    def _build_model(self, values: Values) -> Model:
        """The model at zero bias."""
        hamiltonian = self._hamiltonian(self.description.hamiltonian, values)
        leads = [self._build_lead(x, values) for x in self.description.leads]
        return Model(hamiltonian, leads, **self._surroundings(values))

    def _surroundings(self, values: Values) -> dict[str, Any]:
        return {}

    def _build_lead(self, entry: LeadEntry, values: Values) -> Lead:
        operators = [self.odd_operator(s, values) for s in entry.operators]
        band, temperature = entry.band(values), entry.temperature.real(values)
        if temperature < 0:
            raise InputError(f"{entry.temperature.key}: must be zero or more, not {temperature:g}")
        follows = entry.band_follows_bias
        more: dict[str, Any] = {key: x.real(values) for key, x in entry.pairing.items()}
        more["probe"] = entry.probe
        return Lead(entry.name, operators, band, temperature, band_follows_bias=follows, **more)

    def _build_observables(self, values: Values) -> Mapping[Key, Any]:
        names = [*self.description.modes, *(x.name for x in self.description.ladders)]
        pairs = zip(names, self._occupations(), strict=True)
        operators: dict[Key, Any] = {("occupation", mode): n for mode, n in pairs}
        for name, expression in self.description.observables.items():
            operators["observables", name] = self._observable(expression, values)
        return operators


class FockForm(Form):
    """Matrices in the basis of `fermions`. None is made until one is asked for."""

    def odd_operator(self, expression: Expression, values: Values) -> np.ndarray:
        matrix = self._matrix(expression, values)
        _require(numbers_of(matrix).any(), expression, _ZERO)
        _require(self.space.changes_parity(matrix).all(), expression, _EVEN_PART)
        return matrix

    def product_state(self, occupations: list[float]) -> np.ndarray:
        if self.space.size > MOST_DENSE_STATES:
            raise TooLargeError(
                f"a transient needs all states of the model, and {self.space.size:,} are too "
                f"many: {MOST_DENSE_STATES:,} fit. Only a steady state can fold them away"
            )
        # A number between two whole ones is a mixture of both.
        distances = abs(np.array([*self.space.numbers.values()]) - np.array(occupations)[:, None])
        return np.diag(np.maximum(1 - distances, 0.0).prod(axis=0))

    def _build_model(self, values: Values) -> Model:
        model = super()._build_model(values)
        vars(model)["_cuts"] = tuple(
            Cut(
                x.name,
                x.island,
                len(x.numbers),
                self.space.at_the_ends(x),
                Later(partial(self._raised, x, values)),
            )
            for x in self.description.ladders
        )
        return model

    def _raised(self, ladder: Ladder, values: Values) -> tuple[Model, np.ndarray]:
        if ladder.name not in self._wider:
            room = max(_MOST_RAISED_STATES / self.space.size, _LEAST_RAISED)
            more = min(_LEAST_MORE_LEVELS, round((room - 1) * len(ladder.numbers)))
            longer = ladder.raised(min(_RAISED, room), max(2, more))
            ladders = tuple(longer if x is ladder else x for x in self.description.ladders)
            self._wider[ladder.name] = FockForm(replace(self.description, ladders=ladders))
        wider = self._wider[ladder.name]
        with unchecked(True):
            return wider.model(values), wider.space.within(ladder)

    @cached_property
    def _wider(self) -> dict[str, "FockForm"]:
        return {}

    def _surroundings(self, values: Values) -> dict[str, Any]:
        jumps, bosons = [], []
        for jump in self.description.jumps:
            matrix, rate = self._matrix(jump.operator, values), jump.rate.real(values)
            odd = self.space.changes_parity(matrix)
            _require(odd.size, jump.operator, _ZERO)
            _require(odd.all() or not odd.any(), jump.operator, _MIXED_JUMP)
            _require(rate >= 0, jump.rate, f"must be zero or more, not {rate:g}")
            jumps.append(Jump(matrix, rate, odd=bool(odd[0])))
        for bath in self.description.bosons:
            matrix, temperature = self._matrix(bath.operator, values), bath.temperature.real(values)
            _require(numbers_of(matrix).any(), bath.operator, _ZERO)
            _require(not self.space.changes_parity(matrix).any(), bath.operator, ODD_BATH)
            _require(
                is_hermitian(matrix), bath.operator, f"it is not Hermitian. {_CONJUGATE_TERMS}"
            )
            _require(
                temperature >= 0, bath.temperature, f"must be zero or more, not {temperature:g}"
            )
            bosons.append(BosonBath(bath.name, matrix, bath.spectrum(values), temperature))
        return {"jumps": jumps, "bosons": bosons}

    def _hamiltonian(self, expression: Expression, values: Values) -> np.ndarray:
        matrix = self._matrix(expression, values)
        _require(not self.space.changes_parity(matrix).any(), expression, _ODD_TERM)
        _require(is_hermitian(matrix), expression, f"it is not Hermitian. {_CONJUGATE_TERMS}")
        return matrix

    def _observable(self, expression: Expression, values: Values) -> np.ndarray:
        matrix = self._matrix(expression, values)
        _require(is_hermitian(matrix), expression, f"it is not Hermitian. {_TWO_PARTS}")
        return matrix

    def _occupations(self) -> Iterable[np.ndarray]:
        dense = self.space.size <= MOST_DENSE_STATES
        diagonal: Any = np.diag if dense else partial(sparse.diags_array, format="csr")
        return map(diagonal, self.space.numbers.values())

    def _matrix(self, expression: Expression, values: Values) -> np.ndarray:
        return expression.matrix({**values, **self.space.operators}, self.space.size)

    @cached_property
    def space(self) -> Space:
        """Its many-body states."""
        return Space(self.description.modes, self.description.ladders)


class WireForm(Form):
    """The operators of a `Quadratic`. It refuses a file that needs more."""

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self._count, self._work = len(description.modes), Work()

    def odd_operator(self, expression: Expression, values: Values) -> Any:
        found = self._polynomial(expression, values)
        _require(found.terms, expression, _ZERO)
        _require(all(order % 2 for order in found.orders), expression, _EVEN_PART)
        self._require_orders({1}, found, expression, "it is not a sum of single modes")
        return found.linear(self._count)

    def product_state(self, occupations: list[float]) -> np.ndarray:
        return np.array(occupations)

    def _hamiltonian(self, expression: Expression, values: Values) -> Any:
        if self.description.jumps or self.description.bosons:
            require_fock_space(self._count, "a jump or a bosonic bath")
        found = self._polynomial(expression, values)
        _require(not any(order % 2 for order in found.orders), expression, _ODD_TERM)
        self._require_orders({0, 2}, found, expression, "it has an interaction")
        operator = found.bilinear(self._count)
        _require(operator.hermitian, expression, f"it is not Hermitian. {_CONJUGATE_TERMS}")
        return operator

    def _observable(self, expression: Expression, values: Values) -> Any:
        found = self._polynomial(expression, values)
        self._require_orders({0, 2}, found, expression, "it is not a one-body observable")
        operator = found.bilinear(self._count)
        _require(operator.hermitian, expression, f"it is not Hermitian. {_TWO_PARTS}")
        return operator

    def _occupations(self) -> Iterable[Any]:
        self._work.products = 0
        return ((c.adjoint() @ c).bilinear(self._count) for c in self._modes.values())

    def _polynomial(self, expression: Expression, values: Values) -> Polynomial:
        self._work.products = 0
        value = expression({**values, **self._modes})
        value = Polynomial({0: 1.0}, self._work) * value if is_number(value) else value
        try:
            return value.without_noise()
        except OverflowError:
            raise InputError(f"{expression.key}: {TOO_LARGE}") from None

    def _require_orders(
        self, allowed: set[int], found: Polynomial, expression: Expression, fault: str
    ) -> None:
        if not found.orders <= allowed:
            with blame(expression.key):
                raise TooLargeError(
                    f"{fault}, so it needs Fock space, where {self._count} modes are too many for "
                    f"the memory: they have 2^{self._count} states. Lower the number of modes to "
                    f"{MOST_SPARSE_MODES} or fewer, or keep the file quadratic"
                )

    @cached_property
    def _modes(self) -> dict[str, Polynomial]:
        names = enumerate(self.description.modes)
        return {name: Polynomial.annihilator(i, self._count, self._work) for i, name in names}


def _require(condition: Any, expression: Expression, fault: str) -> None:
    if not condition:
        raise InputError(f"{expression.key}: {fault}")


class _LastResult:
    """A function of the parameters that runs again only when one that it uses has changed."""

    def __init__(self, build: Callable[[Values], Any], expressions: Iterable[Expression]) -> None:
        self._build, self._names = build, sorted({n for e in expressions for n in e.names})
        self._inputs: list[Any] | None = None

    def __call__(self, values: Values) -> Any:
        inputs = [values[name] for name in self._names if name in values]
        if inputs != self._inputs:
            self._result, self._inputs = self._build(values), inputs
        return self._result
