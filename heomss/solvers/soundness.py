"""Physical checks of a result. A truncated hierarchy can solve to 10⁻¹⁰ and still be nonsense."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heomss.bands.shapes import Shape
from heomss.baths.expansion import Expansion
from heomss.baths.schemes import occupied_errors
from heomss.hierarchy.quadratic import gaussian_state
from heomss.model import Model
from heomss.solvers.assembly import SteadyPoint
from heomss.solvers.problem import Problem
from heomss.solvers.sensitivity import population_error

NOT_QUADRATIC = "the tier was chosen for a quadratic model, but this one interacts: give a `tier`"
_MARGIN = 20  # a law counts as broken at this many times the expansion's error
_ROUNDING = 1e-9
_QUANTILES = np.tan(np.pi * (np.arange(64) - 31.5) / 64)  # of a Lorentzian of unit width


class Resolution(NamedTuple):
    """The errors that the expansion of the leads can cause."""

    current: float
    population: float


class Verdict(NamedTuple):
    """What the checks found."""

    physical: bool
    warnings: list[str]
    # If given, only the one-body observables of these Majorana operators can be trusted.
    exact_only_for: np.ndarray | None = None


def resolution(problem: Problem, model: Model, expansions: Sequence[Expansion]) -> Resolution:
    """Weigh the error of Γf by the system's broadened transitions.

    A Padé or Matsubara series errs most far from the bias, where the system may have no weight.
    """
    system, current, relative = problem.system, 0.0, 0.0
    gaps = system.energies - system.energies[:, None]
    leads = zip(model.leads, expansions, system.channels, problem.couplings, strict=True)
    for lead, expansion, channels, coupling in leads:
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
        current += coupling * error.max() / expansion.peak
        relative = max(relative, (error / (gamma.mean(axis=1) + error + 1e-300)).max())
    return Resolution(current, relative)


def check_rho(problem: Problem, rho: np.ndarray, tier: int, allowed: Resolution) -> Verdict:
    """Whether one ρ, or each of a stack, is positive within the expansion's error."""
    stack = rho.reshape(-1, *rho.shape[-2:])
    limit = -min(0.05, _ROUNDING + _MARGIN * allowed.population)
    if (lowest := np.linalg.eigvalsh(stack).min()) >= limit:
        return Verdict(True, [])
    # A quadratic model's currents are exact at tier 2, whatever its many-body correlations do.
    free = problem.majoranas if tier >= 2 else None
    if (
        free is not None
        and np.linalg.eigvalsh([gaussian_state(x, free) for x in stack]).min() >= limit
    ):
        return Verdict(True, [], free)
    return Verdict(False, [_unphysical(f"ρ has the negative eigenvalue {lowest:.2g}", tier)])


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


def _unphysical(fault: str, tier: int) -> str:
    return (
        f"the result at tier {tier} is unphysical: {fault}. Don't use it. Try a higher tier (odd "
        "ones can be far off) and more poles, or leave `tier` out to have it chosen"
    )


def check(point: SteadyPoint, rho: np.ndarray) -> Verdict:
    """Whether a steady state obeys the laws that it must."""
    problem, currents = point.assembly.problem, point.currents
    largest, rate = abs(currents).max(), point.assembly.rate
    lowest, (entropy, per_current) = np.linalg.eigvalsh(rho)[0], _entropy_production(point)
    drive = _drive(point)
    worst = problem.couplings @ [expansion.error for expansion in point.expansions]
    verdict, faults, tier = Verdict(True, []), [], point.assembly.tier
    conserved = problem.system.charges.conserves_number
    if conserved and abs(currents.sum()) > 1e-6 * largest + 100 * _ROUNDING * rate:
        faults.append(f"the currents sum to {currents.sum():.2g}, though charge is conserved")
    # Most results are clear without the cost of a closer look.
    if lowest < -_ROUNDING or entropy < 0 or largest < _MARGIN * worst * drive:
        allowed = resolution(problem, point.model, point.expansions)
        verdict = check_rho(problem, rho, tier, allowed)
        if entropy < -per_current * (_MARGIN * allowed.current + _ROUNDING * rate):
            faults.append("its entropy production is negative")
        # Whoever fixes the poles wants that very series, and is told only of gross errors.
        if largest < (5 if problem.options.poles else _MARGIN) * allowed.current * drive:
            verdict.warnings.append(
                "the current is near or below what the expansion of the leads resolves, so it may "
                "be far off: lower `accuracy`, or use more poles"
            )
    if faults and verdict.physical:
        return Verdict(False, [_unphysical(" and ".join(faults), tier), *verdict.warnings])
    return verdict


def _drive(point: SteadyPoint) -> float:
    """The voltage over the temperature, up to 1. Errors of a current vanish with it."""
    voltage = np.ptp([lead.bias for lead in point.model.leads])
    temperature = max(expansion.temperature or 0.0 for expansion in point.expansions)
    return min(1.0, voltage / temperature) if temperature and voltage > 1e-6 * temperature else 0.0


def _entropy_production(point: SteadyPoint) -> tuple[float, float]:
    """−Σ Q_α/T_α, and its error for a unit error in the currents."""
    if not all(expansion.temperature for expansion in point.expansions):
        return 0.0, 0.0
    coldness = 1 / np.array([expansion.temperature for expansion in point.expansions])
    biases = np.array([lead.bias for lead in point.model.leads])
    system = point.assembly.problem.system
    energy = np.ptp(system.energies) + abs(biases).max() + point.assembly.rate + 1 / coldness.min()
    if system.charges.conserves_number:
        biases = biases - biases.mean()
    # Σ Q = −Σ φI takes out the large part of the heat currents that cancels.
    excess = coldness - coldness.min()
    entropy = coldness.min() * biases @ point.currents
    if excess.any():
        entropy -= excess @ point.heat_currents
    return entropy, coldness.min() * abs(biases).sum() + energy * excess.sum()
