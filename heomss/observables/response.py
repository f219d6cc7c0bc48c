"""Linear response at any frequency: what perturbs the state, and what is read off its motion."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from heomss.base.errors import InputError
from heomss.generator.commutator import commute
from heomss.generator.protocol import Change
from heomss.model.operators import as_matrix, is_hermitian, operator_size
from heomss.observables.noise import counting_field
from heomss.observables.oscillation import Oscillation, sample_response
from heomss.solvers.steady import SteadyPoint
from heomss.system.eigenbasis import System
from heomss.system.quadratic import is_free

NOT_EVEN = (
    "must be even in the fermion operators, as f†f is. For an odd one use `spectral_function`"
)
# Below this ω/T, ω coth(ω/2T) is 2T to rounding.
_CLASSICAL = 1e-8


@dataclass(frozen=True, eq=False)
class Question:
    """One response on one grid. Only a susceptibility has operators, in the user's basis."""

    kind: Literal["susceptibility", "admittance", "noise"]
    frequencies: np.ndarray
    operators: tuple[Any, ...] = ()  # the one that perturbs, and the one that is observed

    @property
    def is_real(self) -> bool:
        """Whether the response is real in time."""
        return all(map(is_hermitian, self.operators))

    def is_one_body(self, system: System) -> bool:
        """Whether the model is quadratic, and so are the operators."""
        free = system.majoranas
        return free is not None and all(is_free(x, free) for x in self.operators)

    def read(self, change: np.ndarray) -> np.ndarray:
        """δ⟨B⟩ of a susceptibility's δρ; and as its natural size, δ⟨O†⟩ for an O† as large as B."""
        operator, observed = self.operators
        alike = operator.conj().T * operator_size(observed) / (operator_size(operator) or 1.0)
        return np.einsum("oab,ba->o", [observed, alike], change)

    def asked_of(self, answer: np.ndarray) -> np.ndarray:
        """An answer without a susceptibility's natural size."""
        return answer[:, 0] if self.kind == "susceptibility" else answer


def even_operator(given: Any, what: str, system: System) -> np.ndarray:
    """A user's operator as a matrix, if it can be a term of H."""
    matrix = as_matrix(given, what, len(system.energies))
    if system.to_eigenbasis(matrix)[system.parity[:, None] != system.parity].any():
        raise InputError(f"{what} {NOT_EVEN}")
    return matrix


def susceptibilities(point: SteadyPoint, question: Question) -> np.ndarray:
    """The response to V = −i[O, ·], as `Question.read` takes it."""
    operator, system = question.operators[0], point.problem.system
    oscillation = Oscillation(point, question.is_one_body(system), operator)
    elements = system.to_eigenbasis(operator)
    source = commute(oscillation.hierarchy, elements, oscillation.state)

    def at(frequency: float) -> np.ndarray:
        closing = oscillation.closure.of_operator(elements, frequency)
        (x,) = oscillation.solve(frequency, [(source, closing)])
        return question.read(oscillation.rho(x))

    return sample_response(
        at, question.frequencies, point.hierarchy.ranks, point.effort, question.is_real
    )


def thermal_noise(
    admittances: np.ndarray, frequencies: np.ndarray, temperature: float
) -> np.ndarray:
    """The F of S = Re(F + Fᵀ) in equilibrium, by the fluctuation-dissipation theorem."""
    x = np.maximum(abs(frequencies) / temperature, _CLASSICAL) / 2
    return (temperature * x / np.tanh(x))[:, None, None] * admittances


def counting_each_lead(point: SteadyPoint, frequencies: np.ndarray) -> np.ndarray:
    """That F anywhere: δI_α under the counting field of lead β."""
    changes = [counting_field(point, lead) for lead in range(len(point.expansions))]
    return _currents_under(point, changes, frequencies)


def moving_each_lead(point: SteadyPoint, frequencies: np.ndarray) -> np.ndarray:
    """A potential δφ(t) turns each rate γ^σ of its lead into γ^σ − iσ δφ(t)."""
    changes = [Change(rates=-1j * own) for own in point.hierarchy.indices.electrons]
    return _currents_under(point, changes, frequencies)


def _currents_under(
    point: SteadyPoint, changes: list[Change], frequencies: np.ndarray
) -> np.ndarray:
    """δI as (frequency, lead, change). The changes share each frequency's preconditioner."""
    oscillation = Oscillation(point, one_body=point.problem.system.majoranas is not None)
    sources = [oscillation.acting(change) for change in changes]

    def at(frequency: float) -> np.ndarray:
        closing = (
            oscillation.closure.of_couplings(change, frequency)
            if change.rates is None
            else oscillation.closure.of_rates(change.rates, frequency)
            for change in changes
        )
        motions = oscillation.solve(frequency, zip(sources, closing, strict=True))
        return np.transpose([oscillation.currents(x) for x in motions])

    return sample_response(at, frequencies, point.hierarchy.ranks, point.effort)
