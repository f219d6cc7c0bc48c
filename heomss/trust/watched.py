"""Which numbers of a steady state must settle, and what their tolerance is relative to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from heomss.model.merging import in_equilibrium
from heomss.model.model import Model, reservoirs
from heomss.model.operators import expectation, operator_size
from heomss.model.probes import Probing
from heomss.model.variation import Variation
from heomss.observables.readings import Readings
from heomss.observables.response import Question
from heomss.system.eigenbasis import System
from heomss.trust.error_bars import Numbers, Watched

# A number that passes through zero has no relative error. So one that is below this part of the
# natural size of its kind is held to the tolerance of that part.
SMALL = 0.1
# A current is a sum of terms of the order of the coupling, each good to a few last digits.
_ROUNDING_OF_A_SUM = 1e-15
_FEEBLE = 1e-6  # of the coupling: a flow that is only as large as a fine fit's error
_BAND_REACH = 3  # in its width: the energy that such an error of the current carries, at most
_SYMBOLS = {"susceptibility": "χ", "admittance": "Y", "noise": "S"}


@dataclass(frozen=True)
class Wanted:
    """What must reach the tolerance, beside the currents and the conductances."""

    observables: Mapping[str, np.ndarray] = field(default_factory=dict)
    slopes: Mapping[str, np.ndarray] = field(default_factory=dict)  # ∂φ/∂V of each V, as (lead,)
    noise: bool = False
    variations: Mapping[str, Variation] = field(default_factory=dict)  # for derivatives
    only_current: frozenset[str] = frozenset()  # those among them that serve only for dI/dV
    thermoelectric: int | None = None  # the lead whose coefficients they serve for
    heat: bool = False
    probing: Probing | None = None  # the curve of the model's probes
    unasked: frozenset[str] = frozenset()  # the observables that are recorded all the same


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


def rounding_of(readings: Readings) -> Numbers:
    """What rounding and the linear solve leave in a current and a heat current."""
    rates, eta = abs(readings.indices.rates), abs(readings.indices.eta)
    current = max(_ROUNDING_OF_A_SUM, readings.facts.residual) * readings.problem.rate
    # The solve's error lies mostly in the band's own pole, whose weight is the largest.
    heat = max(
        _ROUNDING_OF_A_SUM * readings.problem.rate * rates.max(),
        _BAND_REACH * current * rates[eta.argmax()],
    )
    return {"rounding of current": np.array(current), "rounding of heat_current": np.array(heat)}


def along(conductance: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Each lead's dI/dV. A bias that V doesn't move needs no conductance."""
    return conductance[:, slopes != 0] @ slopes[slopes != 0]


def zeros_in_equilibrium(model: Model, conserves_number: bool) -> set[str]:
    """The kinds of number that are zero because nothing drives the model."""
    if not in_equilibrium(model, conserves_number):
        return set()
    return {"current", "heat_current"} | (set() if reservoirs(model)[0].temperature else {"noise"})


def known_zeros(model: Model, system: System) -> set[str]:
    """The kinds of number that a law makes zero, so that their values are their errors."""
    zeros = zeros_in_equilibrium(model, system.charges.conserves_number)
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
    problem, stirring = readings.problem, _stirring(readings)
    conserved, every = problem.system.charges.conserves_number, readings.expansions + problem.bosons
    drive, warmest = driving_energies(readings.model, every, conserved)
    drive = max(drive, stirring)
    natural = sizes_among(numbers, zeros, drive, warmest)
    if stirring:  # it may move no heat at all, as a jump that only dephases doesn't
        natural["heat_current"] = max(
            natural["heat_current"], natural["current"] * drive, _FEEBLE * problem.rate * drive
        )
    return natural, max(drive, warmest)


def driving_energies(
    model: Model, expansions: Sequence[Any], conserves_number: bool
) -> tuple[float, float]:
    """The largest difference of biases or of temperatures, and the highest temperature."""
    temperatures, biases = [x.temperature or 0.0 for x in expansions], [x.bias for x in model.leads]
    biases += [0.0] * (not conserves_number or not biases)
    return max(np.ptp(biases), np.ptp(temperatures)), max(temperatures)


def sizes_among(
    numbers: Numbers, zeros: set[str], drive: Any, warmest: Any, axis: int | None = None
) -> dict[str, Any]:
    """Each kind's natural size, from the largest of all kinds and the energies that link them."""
    largest = {kind: np.fmax.reduce(abs(x), axis=axis, initial=0.0) for kind, x in numbers.items()}
    current = 0.0 if "current" in zeros else largest["current"]
    energy = np.maximum(drive, warmest)
    return largest | {
        "current": np.maximum(current, largest["conductance"] * drive),
        "conductance": np.maximum(
            largest["conductance"], current / np.where(energy, energy, np.inf)
        ),
        "heat_current": np.maximum(largest["heat_current"], current * warmest),
    }


def _stirring(readings: Readings) -> float:
    """The bias that jumps or a drive are worth, roughly: a weak drive acts in its second order."""
    total = readings.problem.system.jump_rate
    if (drive := readings.solved_model.drive) and drive.period:
        frequency = 2 * np.pi / drive.period
        total += frequency * min(1.0, drive.reach / max(frequency, readings.problem.rate)) ** 2
    return float(total)


def watch(
    readings: Readings, numbers: Numbers, wanted: Wanted, zeros: set[str]
) -> dict[str, Watched]:
    """The numbers by kind, but for the `known_zeros`, each with its scale."""
    watched = watch_kinds(numbers, natural_sizes(readings, numbers, zeros)[0], wanted, zeros, {})
    if operators := wanted.observables.values():
        means = [expectation(x, numbers["rho"]).real for x in operators]
        watched["observable"] = watch_means(means, [operator_size(x) for x in operators])
    return watched


def steering(watched: Mapping[str, Watched], model: Model, wanted: Wanted) -> dict[str, Watched]:
    """The same, where only what was asked for steers the search.

    A sweep along a bias asks for dI/dV in place of the whole matrix. A device that is driven by
    heat, or carries no current, is about its heat. One that carries nothing is about ρ.
    """
    idle = idle_kinds({*watched}, model, wanted)
    return {kind: x._replace(steers=kind not in idle) for kind, x in watched.items()}


def idle_kinds(kinds: set[str], model: Model, wanted: Wanted) -> set[str]:
    """Those that don't steer, where these are watched."""
    thermal = len({x.temperature for x in reservoirs(model)}) > 1 or "current" not in kinds
    idle = {"rho"} if kinds & {"current", "conductance", "heat_current"} else set()
    idle |= set() if wanted.heat or thermal else {"heat_current"}
    return idle | ({"conductance"} if "slope" in kinds and not wanted.variations else set())


def watch_kinds(
    numbers: Numbers,
    natural: Mapping[str, float],
    wanted: Wanted,
    zeros: set[str],
    floors: Mapping[str, float],
) -> dict[str, Watched]:
    """Each number is held to its own size, or to a part of its kind's, or to its kind's floor."""
    least = {kind: max(SMALL * x, floors.get(kind, 0.0)) for kind, x in natural.items()}
    values = {
        kind: x.ravel()
        for kind, x in numbers.items()
        if kind not in zeros and (kind != "noise" or wanted.noise) and x.size
    }
    slopes = [x for x in wanted.slopes.values() if np.isfinite(x).all()]
    if slopes and "conductance" in values:
        values["slope"] = np.ravel([along(numbers["conductance"], x) for x in slopes])
        least["slope"] = least["conductance"] * abs(np.array(slopes)).max()
    return {
        kind: Watched(x, _scales(x, least[kind]), (kind == "rho") * (x != 0))
        for kind, x in values.items()
    }


def watch_means(means: ArrayLike, sizes: ArrayLike) -> Watched:
    """Expectation values, of operators of these sizes."""
    means, sizes = np.asarray(means), np.asarray(sizes)
    return Watched(means, _scales(means, SMALL * sizes), sizes)


def watch_currents(currents: np.ndarray, least: float) -> Watched:
    """Those of a transient, which are all held to the largest."""
    return Watched(
        currents.ravel(), np.full(currents.size, max(abs(currents).max(), least, 1e-150))
    )


def response_scales(question: Question, answer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values that were asked for, and what the tolerance of each is relative to."""
    values = question.asked_of(answer)
    return values, _scales(values, SMALL * abs(answer).max())


def name_in_time(place: int, model: Model, times: np.ndarray) -> str:
    """One of a transient's currents, for people."""
    time, lead = divmod(place, len(model.leads))
    return f"I_{model.leads[lead].name}({times[time]:.4g})"


def name_of_response(question: Question, place: int, model: Model) -> str:
    """One value of a response, for people."""
    symbol, leads = _SYMBOLS[question.kind], [lead.name for lead in model.leads]
    if question.kind != "susceptibility":
        place, pair = divmod(place, len(leads) ** 2)
        symbol += f"_{leads[pair // len(leads)]},{leads[pair % len(leads)]}"
    name = f"{symbol}(ω = {question.frequencies[place]:.4g})"
    return name if question.kind == "noise" else f"|{name}|"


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
