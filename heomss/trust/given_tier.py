"""Warnings for results that lie below what the expansion of the leads resolves.

They stand in for error bars where the user gives the tier, and no other setting is solved.
"""

import numpy as np

from heomss.generator.problem import Problem
from heomss.model.bands.exponents import series_of
from heomss.observables.readings import Readings
from heomss.trust.laws import check_conductance, unphysical
from heomss.trust.misfit import MARGIN, misfit_at
from heomss.trust.slow_states import GROSS_DRIFT, population_error

TOO_SMALL = "is near or below what the expansion of the leads resolves"
_UNRESOLVED = f"the {{}} {TOO_SMALL}, so it may be far off: lower `accuracy`, or use more poles"
# Whoever fixes the poles wants that very series, and is told only of gross errors.
_MARGIN_OF_A_SERIES = 5
# With `accuracy`, ρ may drift by the default tolerance, or by a few times a coarser accuracy.
_DRIFT, _DRIFT_OVER_ACCURACY = 0.01, 5
_EXACTLY_ZERO = 1e-11  # of the coupling: what a direct solve leaves of a conserved flow
# The golden rule's estimate can be a few times too low, so it is checked above this part.
_SURELY_BELOW = 1 / 3
_NO_DRIVE = 1e-6  # of the temperature: below it the current is rounding, and the conductance counts
_RIPPLES = 10  # a misfit's slope is about its height times this, over the distance from the bias


def check_current(readings: Readings, currents: np.ndarray) -> list[str]:
    """A warning if the currents are lost in the expansion's error."""
    if not len(currents):
        return []
    problem, largest, drive = readings.problem, abs(currents).max(), _drive(readings)
    worst = problem.couplings @ [expansion.error for expansion in readings.expansions]
    # Most results are clear without the cost of a closer look.
    if largest >= MARGIN * worst * drive:
        return []
    allowed = misfit_at(readings).current
    return [_UNRESOLVED.format("current")] if largest < _margin(problem) * allowed * drive else []


def check_response(readings: Readings, lead: int, name: str, value: float) -> list[str]:
    """A warning for a lead's own conductance or noise in equilibrium, where no current warns."""
    share = 1.0
    if readings.merging:
        lead, share = readings.merging.into[lead], readings.merging.share[lead]
    problem, expansion = readings.problem, readings.expansions[lead]
    if not expansion.temperature or _drive(readings):
        return []
    if name == "conductance":
        value *= _ripple(readings, lead)
    own = passing = share * problem.couplings[lead]
    if problem.system.charges.conserves_number:  # what one lead gives, the others must take
        passing = min(own, problem.rate - own)
    # Where a conservation law makes it zero, no misfit shows in it.
    if not _EXACTLY_ZERO * own < abs(value) < MARGIN * passing * expansion.error:
        return []
    allowed = misfit_at(readings).by_lead[lead] * share * passing / own
    return [_UNRESOLVED.format(name)] if value < _margin(problem) * allowed else []


def check_conductances(
    readings: Readings, matrix: np.ndarray, lead: int
) -> tuple[list[str], list[str]]:
    """The warnings of a new column of G: for the laws that G breaks, and for its size."""
    faults = unphysical(readings.problem, check_conductance(readings, matrix))
    return faults, check_response(readings, lead, "conductance", matrix[lead, lead])


def check_populations(readings: Readings, rho: np.ndarray) -> tuple[float, list[str]]:
    """How far the expansion moves ρ, and a warning if that is more than its user allowed for."""
    limit = max(_DRIFT, _DRIFT_OVER_ACCURACY * readings.problem.accuracy)
    limit = GROSS_DRIFT if is_a_series(readings.problem) else limit
    if (error := population_error(readings, rho, _SURELY_BELOW * limit)) <= limit:
        return error, []
    return error, [
        "a state relaxes more slowly than the expansion of the leads resolves, so ρ and the "
        "currents may be far off: lower `accuracy`, or use more poles. If it is far outside the "
        "band, as at a huge U, bring it closer; a bound state has no steady occupation"
    ]


def _ripple(readings: Readings, lead: int) -> float:
    """The shortest energy over which Γf's misfit varies, as the transitions in use see it."""
    system, rate = readings.problem.system, readings.problem.rate
    lower, upper = np.any([system.operators[c] for c in system.channels[lead]], axis=0).nonzero()
    omega = system.energies[upper] - system.energies[lower] - readings.solved_model.leads[lead].bias
    populations = system.to_eigenbasis(readings.rho).diagonal().real
    width = np.hypot(readings.expansions[lead].temperature, rate / 2)
    in_use = abs(populations[lower] + populations[upper])
    # A folding may leave a lead with no transition.
    return 1 / ((in_use / np.hypot(omega / _RIPPLES, width)).max(initial=0.0) or 1 / width)


def is_a_series(problem: Problem) -> bool:
    """Whether the user fixed the poles."""
    return bool(problem.options.poles) or any(series_of(x.band) for x in problem.model.leads)


def _margin(problem: Problem) -> float:
    return _MARGIN_OF_A_SERIES if is_a_series(problem) else MARGIN


def _drive(readings: Readings) -> float:
    """The voltage or thermal bias over the temperature, up to 1. A current's errors go with it."""
    biases = [lead.bias for lead in readings.solved_model.leads]
    if not readings.problem.system.charges.conserves_number:
        biases.append(0.0)  # the superconductor's
    temperatures = [x.temperature for x in readings.expansions if x.temperature]
    if not temperatures:
        return 0.0
    drive = max(max(x) - min(x) for x in (biases, temperatures)) / max(temperatures)
    return min(1.0, drive) if drive > _NO_DRIVE else 0.0
