"""What the expansion of the leads resolves, and warnings for results that lie below it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heomss.bands.shapes import Shape
from heomss.baths.expansion import Expansion
from heomss.baths.schemes import occupied_errors
from heomss.model import Model
from heomss.solvers.assembly import SteadyPoint
from heomss.solvers.problem import Problem
from heomss.solvers.sensitivity import population_error

_UNRESOLVED = (
    "the {} is near or below what the expansion of the leads resolves, so it may be far off: "
    "lower `accuracy`, or use more poles"
)
MARGIN = 20  # a value counts as resolved at this many times the expansion's error
ROUNDING = 1e-9
_RIPPLES = 10  # a misfit's slope is about its height times this, over the distance from the bias
_QUANTILES = np.tan(np.pi * (np.arange(64) - 31.5) / 64)  # of a Lorentzian of unit width


class Resolution(NamedTuple):
    """The errors that the expansion of the leads can cause."""

    by_lead: np.ndarray  # what each lead's expansion adds to the error of a current
    population: float

    @property
    def current(self) -> float:
        """The error of a current."""
        return float(self.by_lead.sum())


def resolution(problem: Problem, model: Model, expansions: Sequence[Expansion]) -> Resolution:
    """Weigh the error of Γf by the system's broadened transitions.

    A Padé or Matsubara series errs most far from the bias, where the system may have no weight.
    """
    system, by_lead, relative = problem.system, np.zeros(len(expansions)), 0.0
    gaps = system.energies - system.energies[:, None]
    leads = zip(model.leads, expansions, system.channels, problem.couplings, strict=True)
    for i, (lead, expansion, channels, coupling) in enumerate(leads):
        if not isinstance(lead.band, Shape) or not expansion.temperature:
            continue
        coupled = np.any([system.operators[c] for c in channels], axis=0)
        transitions = np.unique(gaps[coupled].astype(np.float32))
        omega = transitions[:, None] + _QUANTILES * problem.rate / 2
        origin = lead.bias * lead.band_follows_bias
        terms, omega = expansion.terms.moved(-origin), omega - origin
        gamma = lead.band(omega)
        error = occupied_errors(lead.band, expansion.temperature, lead.bias - origin, terms, omega)
        error = np.maximum(
            error.mean(axis=1), min(problem.options.accuracy, expansion.error) * expansion.peak
        )
        by_lead[i] = coupling * error.max() / expansion.peak
        relative = max(relative, (error / (gamma.mean(axis=1) + error + 1e-300)).max())
    return Resolution(by_lead, relative)


def check_current(point: SteadyPoint) -> list[str]:
    """A warning if the currents are lost in the expansion's error."""
    problem, largest, drive = point.assembly.problem, abs(point.currents).max(), _drive(point)
    worst = problem.couplings @ [expansion.error for expansion in point.expansions]
    # Most results are clear without the cost of a closer look.
    if largest >= MARGIN * worst * drive:
        return []
    allowed = resolution(problem, point.model, point.expansions).current
    return [_UNRESOLVED.format("current")] if largest < _margin(problem) * allowed * drive else []


def check_response(point: SteadyPoint, lead: int, name: str, value: float) -> list[str]:
    """A warning for a lead's own conductance or noise in equilibrium, where no current warns."""
    problem, expansion = point.assembly.problem, point.expansions[lead]
    if not expansion.temperature or _drive(point):
        return []
    if name == "conductance":
        value *= _ripple(point, lead)
    own = passing = problem.couplings[lead]
    if problem.system.charges.conserves_number:  # what one lead gives, the others must take
        passing = min(own, problem.rate - own)
    # Where a conservation law makes it zero, no misfit shows in it.
    if not ROUNDING * own / 100 < abs(value) < MARGIN * passing * expansion.error:
        return []
    allowed = resolution(problem, point.model, point.expansions).by_lead[lead] * passing / own
    return [_UNRESOLVED.format(name)] if value < _margin(problem) * allowed else []


def check_populations(point: SteadyPoint, rho: np.ndarray) -> tuple[float, list[str]]:
    """How far the expansion moves ρ, and a warning if that is more than its user allowed for."""
    options = point.assembly.problem.options
    limit = 0.05 if options.poles else max(0.01, 5 * options.accuracy)
    if (error := population_error(point, rho, harmless=limit / 3)) <= limit:
        return error, []
    return error, [
        "a state relaxes more slowly than the expansion of the leads resolves, so ρ and the "
        "currents may be far off: lower `accuracy`, or use more poles. If it is far outside the "
        "band, as at a huge U, bring it closer; a bound state has no steady occupation"
    ]


def _ripple(point: SteadyPoint, lead: int) -> float:
    """The shortest energy over which Γf's misfit varies, as the transitions in use see it."""
    system, rate = point.assembly.problem.system, point.assembly.rate
    lower, upper = np.any([system.operators[c] for c in system.channels[lead]], axis=0).nonzero()
    omega = system.energies[upper] - system.energies[lower] - point.model.leads[lead].bias
    populations = system.to_eigenbasis(point.rho).diagonal().real
    width = np.hypot(point.expansions[lead].temperature, rate / 2)
    in_use = abs(populations[lower] + populations[upper])
    return 1 / (in_use / np.hypot(omega / _RIPPLES, width)).max()


def _margin(problem: Problem) -> float:
    """Whoever fixes the poles wants that very series, and is told only of gross errors."""
    return 5 if problem.options.poles else MARGIN


def _drive(point: SteadyPoint) -> float:
    """The voltage or thermal bias over the temperature, up to 1. A current's errors go with it."""
    biases = [lead.bias for lead in point.model.leads]
    if not point.assembly.problem.system.charges.conserves_number:
        biases.append(0.0)  # the superconductor's
    temperatures = [x.temperature for x in point.expansions if x.temperature]
    if not temperatures:
        return 0.0
    drive = max(np.ptp(biases), np.ptp(temperatures)) / max(temperatures)
    return min(1.0, drive) if drive > 1e-6 else 0.0
