"""The steady state of one graded hierarchy: L x = 0 with tr ρ = 1, and its static responses."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from heomss.baths.expansion import Terms
from heomss.engines.base import TOLERANCE, Effort, Engine
from heomss.graded.closure import Coupling
from heomss.graded.equation import Aim, GradedEquation
from heomss.graded.flows import flow_weights
from heomss.graded.generator import GradedGenerator, GradedResolvent
from heomss.graded.size import ados_within
from heomss.linear.resolvent import Solution
from heomss.solvers.steady import require_unique_state

_MOST_ITERATIONS = 400  # a hierarchy that needs more is nearly singular, and the next one isn't
# A solve's tolerance over the accuracy, and its largest. The cut leaves 100 to 1,000 accuracies.
_OF_A_STATE, _OF_A_RESPONSE = (0.1, 1e-7), (1.0, 1e-6)
_ROUNDING = 1e-2 * TOLERANCE


class State:
    """It is solved when first asked. No guess starts a solve, so a setting has one result."""

    def __init__(
        self, equation: GradedEquation, accuracy: float, most_tiers: int | None, engine: Engine
    ) -> None:
        self.equation, self.accuracy = equation, accuracy
        self.generator = GradedGenerator(
            equation, ados_within(equation.modes, accuracy, most_tiers), engine
        )
        self.space, self.leads = self.generator.space, range(len(equation.problem.expansions))
        own, others = (
            np.clip(x * accuracy, _ROUNDING, most) for x, most in (_OF_A_STATE, _OF_A_RESPONSE)
        )
        self.effort = Effort(others, _MOST_ITERATIONS, own)

    @cached_property
    def resolvent(self) -> GradedResolvent:
        return self.generator.resolvent(border=-self.equation.problem.rate)

    def serving(self, aim: Aim) -> "State":
        """The state at the same setting, on modes with another aim."""
        self.release()
        equation = GradedEquation(self.equation.problem, aim)
        return State(equation, self.accuracy, self.space.ados.top, self.generator.engine)

    def release(self) -> None:
        """Keep only vectors."""
        vars(self).pop("resolvent", None)
        vars(self).pop("_adjoints", None)
        self.generator.release()

    @cached_property
    def solution(self) -> Solution:
        require_unique_state(self.equation.problem)
        b = self.space.fold(np.array([-self.equation.problem.rate]))
        x, iterations, residual = self.resolvent.solve(
            b, self.effort._replace(tolerance=self.effort.for_state)
        )
        return Solution(x / self.rho_of(x).trace().real, iterations, residual)

    @cached_property
    def elements(self) -> np.ndarray:
        return self.space.unfold(self.solution.x)

    def rho_of(self, x: np.ndarray) -> np.ndarray:
        """A vector's ρ, in the eigenbasis."""
        return self.space.rho(x, len(self.equation.system.energies))

    def flows(self, heat: bool = False, elements: np.ndarray | None = None) -> np.ndarray:
        """Each lead's current or heat; of the state, unless other elements are given."""
        weights = self._heat_weights if heat else self._current_weights
        return (
            weights @ (self.elements if elements is None else elements)[: weights.shape[1]]
        ).real

    def added_by(self, coupling: Coupling, heat: bool = False) -> np.ndarray:
        """What another kernel adds to those, at the state's own x."""
        rows = (flow_weights(self.generator, coupling._replace(lead=x), heat) for x in self.leads)
        return np.array([(row @ self.elements[: len(row)]).real for row in rows])

    def currents_from(self, source: np.ndarray) -> np.ndarray:
        """Those of the δx with L δx = source. One solve with Lᵀ serves all sources."""
        return self._adjoints @ source

    def under_leads(self, slopes: Mapping[int, Terms]) -> np.ndarray:
        """The currents' derivatives, given those of some leads' terms."""
        coupling = Coupling(lambda channel: channel.slope(slopes))
        source = -self.generator.changed_by(coupling, self.elements)
        if self.equation.system.charges.conserves_number:
            return self.currents_from(source) + self.added_by(coupling)
        # Lᵀ would need as many solves as the biases do, and its own are slower.
        moved = self.space.unfold(self.resolvent.solve(source, self.effort).x)
        return self.flows(elements=moved) + self.added_by(coupling)

    def under_counting(self, lead: int) -> np.ndarray:
        """The F of the noise S = F + Fᵀ, from L ∂x/∂χ = (I − ∂L/∂χ) x."""
        down, up = counting_field(lead)
        moved = sum(self.generator.changed_by(x, self.elements) for x in (down, up))
        return self.currents_from(self.flows()[lead] * self.solution.x - moved) + self.added_by(
            down
        )

    @cached_property
    def _current_weights(self) -> np.ndarray:
        return np.array([flow_weights(self.generator, Coupling(lead=x)) for x in self.leads])

    @cached_property
    def _heat_weights(self) -> np.ndarray:
        return np.array([flow_weights(self.generator, Coupling(lead=x), True) for x in self.leads])

    @cached_property
    def _adjoints(self) -> np.ndarray:
        """Where charge is conserved, the currents sum to d⟨N⟩/dt, and the last needs no solve."""
        charges, form = self.equation.system.charges, self.space.forms.of_rho
        solved = self._current_weights[: len(self.leads) - charges.conserves_number]
        rows = [
            self.resolvent.solve(x, self.effort, True).x for x in map(self.space.functional, solved)
        ]
        if charges.conserves_number:
            number = charges.number[form.rows] * (form.rows == form.columns)
            rows.append(self.space.functional(number) - sum(rows))
        return np.array(rows)


def counting_field(lead: int) -> tuple[Coupling, Coupling]:
    """What ∂L/∂χ does to B, and to C."""
    return Coupling(lambda channel: channel.counted(lead)), Coupling(lead=lead, counts=True)
