"""The derivative of a graded state's numbers by any parameter p: L ∂x = −(∂L/∂p) x.

The modes, the set of ADOs and the closure's broadening are the setting, and stay as they are.
"""

import copy
import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from heomss.baths.expansion import Terms
from heomss.baths.slopes import expansion_slopes
from heomss.generator.commutator import commutator_pairs
from heomss.generator.jumps import Dissipator
from heomss.generator.problem import Problem
from heomss.graded.closure import Coupling
from heomss.graded.flows import Device, flow_weights
from heomss.graded.generator import GradedGenerator
from heomss.graded.motions import commuted
from heomss.graded.state import State
from heomss.model.variation import Variation
from heomss.observables.derivatives import of_charge, require_slope

_ROUNDING = 1e-9  # of a slope that was found by differences
_STEP = 1e-5  # of the broadening or of an operator, on which scale the closure is smooth


class Slopes(NamedTuple):
    """A variation in the eigenbasis. None stands for zero."""

    leads: Mapping[int, Terms]  # with what their biases do
    hamiltonian: np.ndarray | None
    operators: tuple[np.ndarray, ...] | None
    jumps: tuple[tuple[np.ndarray, np.ndarray], ...]

    @property
    def coupling(self) -> Coupling:
        return Coupling(lambda channel: channel.slope(self.leads))


def slopes_of(problem: Problem, variation: Variation) -> Slopes:
    """What a variation does to a problem."""
    system, model, leads = problem.system, problem.model, {}
    if variation.samples:
        found = expansion_slopes(model, problem.expansions, variation.samples, problem.options)
        leads = {lead: np.array(dataclasses.astuple(x.terms)) for lead, x in found.items()}
    for lead in np.flatnonzero(variation.biases).tolist():
        moved = dataclasses.astuple(require_slope(model, problem.expansions, lead))
        leads[lead] = leads.get(lead, 0) + variation.biases[lead] * np.array(moved)
    hamiltonian, operators = variation.hamiltonian, [np.zeros_like(s) for s in system.operators]
    for (lead, channel), slope in variation.operators.items():
        which = system.channels[lead][channel]
        operators[which] = of_charge(system, slope, system.operators[which])
    return Slopes(
        {lead: Terms(*x) for lead, x in leads.items()},
        None if hamiltonian is None else of_charge(system, hamiltonian, np.eye(len(hamiltonian))),
        tuple(operators) if variation.operators else None,
        tuple((system.to_eigenbasis(a), system.to_eigenbasis(b)) for a, b in variation.jumps),
    )


def current_derivatives(state: State, slopes: Slopes) -> np.ndarray:
    """Those of the currents alone, which need no solve beyond the conductances'."""
    return state.currents_from(_source(state, slopes)) + _explicit(state, slopes, heat=False)


def derivatives(
    state: State, variation: Variation, slopes: Slopes, observables: Mapping[str, np.ndarray]
) -> np.ndarray:
    """Each lead's current, each lead's heat, and each observable."""
    x = state.resolvent.solve(
        _source(state, slopes), state.effort._replace(tolerance=state.effort.for_state)
    ).x
    elements, system = state.space.unfold(x), state.equation.system
    currents, heat = (state.flows(x, elements) + _explicit(state, slopes, x) for x in (False, True))
    if variation.biases.any():
        heat -= variation.biases * state.flows()
    rho, change = (system.to_user_basis(state.rho_of(v)) for v in (state.solution.x, x))
    means = [
        np.vdot(change, operator).real + np.vdot(rho, variation.observables.get(name, 0 * rho)).real
        for name, operator in observables.items()
    ]
    return np.concatenate([currents, heat, means])


def _source(state: State, slopes: Slopes) -> np.ndarray:
    """−(∂L) x."""
    generator, space, elements = state.generator, state.space, state.elements
    total = np.zeros(len(state.solution.x))
    if slopes.leads:
        total += generator.changed_by(slopes.coupling, elements)
    if (change := slopes.hamiltonian) is not None and not _is_diagonal(change):
        total += commuted(generator, change, elements)
    elif change is not None:  # a gate's, for a tenth of the work
        total += space.fold(space.carried(space, elements, commutator_pairs(change)))
        total += generator.closure_under(change.diagonal().real, elements)
    if slopes.jumps:
        total += space.fold(
            space.carried(space, elements, Dissipator(state.equation.system, slopes.jumps).sides)
        )
    if slopes.operators:  # L is of the second order in them, so a central difference is exact
        step = 1 / _relative_size(state, slopes.operators)
        ahead, behind = (_with_operators(state, slopes.operators, x * step) for x in (1, -1))
        total += (ahead - behind) / (2 * step)
    return -total


def _is_diagonal(matrix: np.ndarray) -> bool:
    return bool(abs(np.triu(matrix, 1)).max() <= _ROUNDING * abs(matrix).max())


def _relative_size(state: State, slopes: tuple[np.ndarray, ...]) -> float:
    pairs = zip(slopes, state.equation.system.operators, strict=True)
    return max(abs(x).max() / abs(s).max() for x, s in pairs) or 1.0


def _with_operators(state: State, slopes: tuple[np.ndarray, ...], step: float) -> np.ndarray:
    """L x, where each coupling operator has moved."""
    equation = copy.copy(state.equation)
    moved = tuple(s + step * x for s, x in zip(equation.system.operators, slopes, strict=True))
    equation.system = dataclasses.replace(equation.system, operators=moved)
    generator = GradedGenerator(equation, state.space.ados, state.generator.engine)
    return state.space.whole(generator.matrix() @ state.solution.x)


def _explicit(state: State, slopes: Slopes, heat: bool) -> np.ndarray:
    """What the flows owe to the change of their own weights."""
    system, total = state.equation.system, np.zeros(len(state.leads))
    if slopes.leads:
        total += state.added_by(slopes.coupling, heat)
    if slopes.hamiltonian is None and not slopes.operators:
        return total
    hamiltonian = 0 * system.states if slopes.hamiltonian is None else slopes.hamiltonian
    operators = slopes.operators or tuple(0 * s for s in system.operators)
    size = abs(hamiltonian).max() / state.equation.broadening
    size = max(size, _relative_size(state, operators) if slopes.operators else 0.0)
    for step in (_STEP / size, -_STEP / size) if size else ():
        moved = tuple(s + step * x for s, x in zip(system.operators, operators, strict=True))
        device = Device(np.diag(system.energies) + step * hamiltonian, moved)
        rows = np.array(
            [
                flow_weights(state.generator, Coupling(lead=x), heat, device=device)
                for x in state.leads
            ]
        )
        total += (rows @ state.elements[: rows.shape[1]]).real / (2 * step)
    return total
