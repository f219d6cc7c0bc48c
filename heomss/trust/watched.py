"""Which numbers of a steady state must settle, and what their tolerance is relative to."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from heomss.model.merging import in_equilibrium
from heomss.model.model import Model, reservoirs
from heomss.model.operators import expectation, operator_size
from heomss.model.variation import Variation
from heomss.observables.readings import Readings
from heomss.solvers.steady import SteadyPoint
from heomss.system.eigenbasis import System
from heomss.trust.error_bars import Numbers, Watched

# A number that passes through zero has no relative error. So one that is below this part of the
# natural size of its kind is held to the tolerance of that part.
SMALL = 0.1
# A current is a sum of terms of the order of the coupling, each good to a few last digits.
_ROUNDING_OF_A_SUM = 1e-15
_FEEBLE = 1e-6  # of the coupling: a flow that is only as large as a fine fit's error
_BAND_REACH = 3  # in its width: the energy that such an error of the current carries, at most


@dataclass(frozen=True)
class Wanted:
    """What will be reported beside the currents, the heat, the conductance matrix and ρ."""

    observables: Mapping[str, np.ndarray] = field(default_factory=dict)
    slopes: Mapping[str, np.ndarray] = field(default_factory=dict)  # ∂φ/∂V of each V, as (lead,)
    noise: bool = False
    variations: Mapping[str, Variation] = field(default_factory=dict)  # for derivatives
    only_current: frozenset[str] = frozenset()  # those among them that serve only for dI/dV
    thermoelectric: int | None = None  # the lead whose coefficients they serve for


def read_numbers(readings: Readings, rho: np.ndarray, noise: bool) -> Numbers:
    """All that the bars of a steady state are made from."""
    leads = range(len(readings.model.leads))
    numbers = {
        "current": readings.currents,
        "heat_current": readings.heat_currents,
        "conductance": readings.conductance_matrix,
        "rho": rho,
    }
    if noise or readings.merging:
        numbers["noise"] = np.reshape(
            [readings.noise(a, b) for a in leads for b in leads], (len(leads),) * 2
        )
    return numbers


def rounding_of(point: SteadyPoint) -> Numbers:
    """What rounding and the linear solve leave in a current and a heat current."""
    rates, eta = abs(point.hierarchy.indices.rates), abs(point.hierarchy.indices.eta)
    current = max(_ROUNDING_OF_A_SUM, point.solution.residual) * point.problem.rate
    # The solve's error lies mostly in the band's own pole, whose weight is the largest.
    heat = max(
        _ROUNDING_OF_A_SUM * point.problem.rate * rates.max(),
        _BAND_REACH * current * rates[eta.argmax()],
    )
    return {"rounding of current": np.array(current), "rounding of heat_current": np.array(heat)}


def along(conductance: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Each lead's dI/dV. A bias that V doesn't move needs no conductance."""
    return conductance[:, slopes != 0] @ slopes[slopes != 0]


def known_zeros(model: Model, system: System) -> set[str]:
    """The kinds of number that a law makes zero, so that their values are their errors."""
    zeros = set()
    if in_equilibrium(model, system.charges.conserves_number):
        zeros |= {"current", "heat_current"}
        if not reservoirs(model)[0].temperature:
            zeros.add("noise")
    own = [set(channels) for channels in system.channels]
    if sum(map(len, own)) == len(system.operators) and all(map(system.charges.conserves, own)):
        zeros |= {"current", "conductance", "noise"}  # no lead's electrons can reach another
        unbiased = model.with_bias({lead.name: 0.0 for lead in model.leads})
        if in_equilibrium(unbiased, conserves_number=True):
            zeros.add("heat_current")
    return zeros


def natural_sizes(
    readings: Readings, numbers: Numbers, zeros: set[str]
) -> tuple[dict[str, float], float]:
    """That of each kind of number, and the energy over which they change."""
    model, point = readings.model, readings.point
    system, temperatures = (
        point.problem.system,
        [x.temperature or 0.0 for x in (*point.expansions, *point.problem.bosons)],
    )
    biases = [lead.bias for lead in model.leads]
    biases += [0.0] * (not system.charges.conserves_number or not biases)
    drive, warmest = max(np.ptp(biases), np.ptp(temperatures), _stirring(point)), max(temperatures)
    natural = sizes_among(numbers, zeros, drive, warmest)
    if _stirring(point):  # it may move no heat at all, as a jump that only dephases doesn't
        natural["heat_current"] = max(
            natural["heat_current"],
            natural["current"] * drive,
            _FEEBLE * point.problem.rate * drive,
        )
    return natural, max(drive, warmest)


def sizes_among(
    numbers: Numbers, zeros: set[str], drive: float, warmest: float
) -> dict[str, float]:
    """Each kind's natural size, from the largest of all kinds and the energies that link them."""
    largest = {kind: np.fmax.reduce(abs(x), axis=None, initial=0.0) for kind, x in numbers.items()}
    current = 0.0 if "current" in zeros else largest["current"]
    return largest | {
        "current": max(current, largest["conductance"] * drive),
        "conductance": max(largest["conductance"], current / (max(drive, warmest) or np.inf)),
        "heat_current": max(largest["heat_current"], current * warmest),
    }


def _stirring(point: SteadyPoint) -> float:
    """The bias that jumps or a drive are worth, roughly: a weak drive acts in its second order."""
    total = point.problem.system.jump_rate
    if (drive := point.model.drive) and drive.period:
        frequency = 2 * np.pi / drive.period
        total += frequency * min(1.0, drive.reach / max(frequency, point.problem.rate)) ** 2
    return float(total)


def watch(
    readings: Readings, numbers: Numbers, wanted: Wanted, zeros: set[str]
) -> dict[str, Watched]:
    """The numbers by kind, but for the `known_zeros`, each with its scale."""
    natural = natural_sizes(readings, numbers, zeros)[0]
    values = {
        k: x
        for k, x in numbers.items()
        if k not in zeros and (k != "noise" or wanted.noise) and x.size
    }
    slopes = [x for x in wanted.slopes.values() if np.isfinite(x).all()]
    if slopes and "conductance" in values:
        values["slope"] = np.array([along(numbers["conductance"], x) for x in slopes])
        natural["slope"] = natural["conductance"] * abs(np.array(slopes)).max()
    watched = {
        kind: Watched(
            x.ravel(), _scales(x.ravel(), SMALL * natural[kind]), (kind == "rho") * (x.ravel() != 0)
        )
        for kind, x in values.items()
    }
    if wanted.observables:
        operators = wanted.observables.values()
        means = np.array([expectation(x, numbers["rho"]).real for x in operators])
        sizes = np.array([operator_size(x) for x in operators])
        watched["observable"] = Watched(means, _scales(means, SMALL * sizes), sizes)
    return watched


def name_of(kind: str, place: int, model: Model, wanted: Wanted) -> str:
    """A watched number, as tables call it."""
    if kind == "heat_current":
        return f"Q_{reservoirs(model)[place].name}"
    leads = [lead.name for lead in model.leads]
    row, lead = divmod(place, len(leads) or 1)
    if kind == "rho":
        a, b = divmod(place, len(model.hamiltonian))
        return f"the population ρ[{a},{a}]" if a == b else f"the coherence |ρ[{a},{b}]|"
    if kind == "observable":
        return list(wanted.observables)[place]
    if kind == "slope":
        return f"dI_{leads[lead]}/d{list(wanted.slopes)[row]}"
    symbol = {"current": "I", "conductance": "G", "noise": "S"}[kind]
    return f"{symbol}_{leads[row]},{leads[lead]}" if symbol in "GS" else f"{symbol}_{leads[lead]}"


def _scales(values: np.ndarray, least: np.ndarray | float) -> np.ndarray:
    return np.fmax(abs(values), least) + 1e-150
