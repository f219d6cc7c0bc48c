"""The steady states of many devices by rate equations, with their derivatives."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from heomss.base.errors import TooLargeError
from heomss.base.memory import available_memory, readable
from heomss.model.variation import weights_of
from heomss.rates.devices import Devices
from heomss.rates.equation import STEP, RateEquation
from heomss.rates.levels import Eigenstates, coldest, lead_widths, sectors_of
from heomss.rates.reduction import Reduction

Neighbours = Sequence[tuple[float, Devices]]  # the devices at two small offsets of a parameter

_ENTRIES_AT_ONCE = 2**19  # of a batch's matrices: more would leave the processor's cache
BYTES_PER_ENTRY = 80  # with the copy that is factorised, and the lists that fill it
_WEAK = 0.2  # Γ/T, at which the peak of a single level is too high by a tenth
_FROZEN = 1e5  # Γ/T, beyond which T may be the small number that stands in for zero
_UNDECIDED = 1e-3  # of an element of ρ: that would show in a table
NOT_WEAK = "rate equations are an approximation for Γ ≪ T"
_NO_PAIRS = (
    "rate equations take a superconductor's density of states alone: they have no Andreev "
    "reflection, no states below the gap and no supercurrent"
)
_NOT_UNIQUE = (
    "rate equations don't decide the steady state here: the model conserves something, or only "
    "cotunnelling links some of its states. The result is that of one choice"
)


class RateStates(NamedTuple):
    """The first axis of each array runs over the devices. Outputs are those of `RateEquation`."""

    outputs: np.ndarray
    by_biases: np.ndarray  # (device, lead, output)
    derivatives: np.ndarray  # (device, parameter, output)
    noise: np.ndarray  # (device, lead, lead), if asked for
    rho: np.ndarray  # (device, state, state), if asked for
    states: np.ndarray
    unknowns: np.ndarray
    residual: np.ndarray
    ambiguity: np.ndarray
    broadening: np.ndarray  # Γ/T
    gapped: np.ndarray  # whether a lead is a superconductor

    def warnings(self, device: int) -> tuple[str, ...]:
        """Those of one device."""
        found = [_NOT_UNIQUE] * bool(self.ambiguity[device] > _UNDECIDED)
        found += [_NO_PAIRS] * bool(self.gapped[device])
        if (ratio := self.broadening[device]) > _WEAK:
            cause = f"the couplings add up to {ratio:.2g} times the temperature"
            cause = cause if ratio < _FROZEN else "the temperature is as good as zero"
            found.append(
                f"{NOT_WEAK}, but {cause}: they miss broadening and cotunnelling. "
                "Check with the hierarchy, in a sweep by spot_checks (--spot-checks)"
            )
        return tuple(found)


def solve_rates(
    devices: Devices, sides: Mapping[str, Neighbours], noise: bool, rho: bool
) -> RateStates:
    """With the derivative by each parameter that has `sides`."""
    sectors = sectors_of([devices, *(x for pair in sides.values() for _, x in pair)])
    levels = Eigenstates(devices, sectors)
    reduction = Reduction.of(levels)
    entries = len(reduction.elements[0]) ** 2
    if (size := max(1, _ENTRIES_AT_ONCE // entries)) < devices.count:
        found = []
        for some in (slice(i, i + size) for i in range(0, devices.count, size)):
            own = {name: [(h, x.part(some)) for h, x in pair] for name, pair in sides.items()}
            found.append(solve_rates(devices.part(some), own, noise, rho))
        return RateStates(*map(np.concatenate, zip(*found, strict=True)))
    if entries > _ENTRIES_AT_ONCE and BYTES_PER_ENTRY * entries > available_memory():
        raise TooLargeError(
            f"the rate equations need {readable(BYTES_PER_ENTRY * entries)} of memory for the "
            "coherences of so many near levels. Lower the couplings, the bias or the temperature"
        )
    equation, nothing = RateEquation(levels, reduction), np.zeros((devices.count, 0))
    outputs, by_biases = equation.outputs, equation.by_biases()
    temperature = coldest(devices, levels.width)
    # A coherence changes over a level's width, and all else over the temperature.
    scale = (
        np.minimum(temperature, 10 * levels.width) if entries > equation.states**2 else temperature
    )
    derivatives = np.zeros((devices.count, len(sides), outputs.shape[1]))
    for place, pair in enumerate(sides.values()):
        changes = [devices.changes(side) for _, side in pair]
        share = STEP * scale / np.maximum(STEP * scale, _largest_energy(changes[0]))
        for weight, change in zip(weights_of([h for h, _ in pair]), changes, strict=True):
            if all(key[0] == "bias" for key in change):
                moved = sum(x[:, None] * by_biases[:, key[1]] for key, x in change.items())
            else:  # on the same unknowns, so that no cluster's breaking up passes for a slope
                there = RateEquation(Eigenstates(devices.moved(change, share), sectors), reduction)
                moved = (there.outputs - outputs) / share[:, None]
            derivatives[:, place] += weight * moved
    return RateStates(
        outputs,
        by_biases,
        derivatives,
        equation.noise() if noise else nothing,
        equation.rho() if rho else nothing,
        np.full(devices.count, equation.states),
        equation.unknowns,
        equation.residual(),
        equation.ambiguity,
        np.broadcast_to(lead_widths(devices) / temperature, devices.count),
        np.full(devices.count, any(x.gap for x in devices.like.leads)),
    )


def _largest_energy(changes: Mapping[tuple, np.ndarray]) -> np.ndarray:
    """The largest change of an energy, for each device."""
    largest = np.zeros(1)
    for key, x in changes.items():
        if key[0] in ("H", "bias", "temperature"):
            largest = np.maximum(largest, abs(x).reshape(len(x), -1).max(axis=1))
    return largest
