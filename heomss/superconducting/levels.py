"""The many-body levels below the gap, of a device at rest with its superconductors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heomss.base.errors import TooLargeError, warn
from heomss.model.condensate import changed, superconductors
from heomss.model.model import Model
from heomss.model.one_body import Linear, bilinear
from heomss.model.quadratic import Quadratic, as_hamiltonian, normal_modes
from heomss.superconducting.dressed import ACCURACIES, WEIGHTS, Dressed, work_of
from heomss.superconducting.orbitals import Listening, orbitals_of
from heomss.trust.budget import WORK_PER_BUDGET

_AIM, _BEARABLE = 1e-3, 1e-2  # of the gap: the error of a level, and that which gets a warning
# The lowest energy converges later than the distances. At one accuracy it is smooth along a sweep.
_USUAL = 1e-7
_OF_THE_BUDGET = 0.05  # for the finest accuracy
_MORE = 4  # times the budget: the next accuracy has about three times the states
# Without interaction levels cost nothing. So many, from so near the gap to so far, leave 10⁻⁷.
_FREE_LEVELS, _NEAREST, _FARTHEST = 24, 1e-4, 1e3


class Lowest(NamedTuple):
    """The lowest levels of one model."""

    energies: np.ndarray
    parities: np.ndarray
    gap: float = np.inf  # the continuum begins so far above the lowest
    errors: np.ndarray | float = 0.0  # in gaps: of the distances among each level and those below
    cut_short: bool = False  # by the budget


def interacting_levels(model: Model, count: int, budget: float) -> Lowest:
    """So many, at ever finer accuracies until they settle."""
    found, errors, cut_short = list[Lowest](), np.full(count, np.inf), False
    for accuracy in ACCURACIES:
        try:
            bound = (dressed := Dressed(model, accuracy)).bound
        except TooLargeError:
            if not found:
                raise
            break
        found.append(with_continuum(bound.energies, bound.parities, dressed.gap, count))
        if len(found) > len(WEIGHTS):
            pairs = zip(WEIGHTS, found[-2::-1], strict=False)
            moves = np.array([weight * (found[-1].energies - x.energies) for weight, x in pairs])
            spans = np.maximum.accumulate(moves, axis=1) - np.minimum.accumulate(moves, axis=1)
            errors = spans.max(axis=0) / dressed.gap
            if errors[-1] <= _AIM and accuracy <= _USUAL:
                break
            if work_of(3 * dressed.size) > _OF_THE_BUDGET * WORK_PER_BUDGET * budget:
                cut_short = accuracy != ACCURACIES[-1]
                break
    return found[-1]._replace(errors=errors, cut_short=cut_short)


def warn_of_rough_levels(found: Sequence[Lowest], budget: float) -> None:
    """Once for a whole grid. Those near the continuum settle last, so it says which are rough."""
    if not (rough := [x for x in found if np.max(x.errors) > _BEARABLE]):
        return
    errors = np.max(np.broadcast_arrays(*(x.errors for x in found)), axis=0)
    if np.isinf(errors[-1]):
        warn("the levels below the gap may be far off: the device is too large to check them")
        return
    first = int((errors > _BEARABLE).argmax())
    # A level that coarser accuracies put into the continuum has moved by less than it will.
    text = f"the levels from E{first} on may be off by {100 * errors[-1]:.2g}% of the gap or more"
    text += f", and the lower ones by {100 * errors[first - 1]:.2g}%" * (first > 1)
    more = f". Try a budget (--budget) of {_MORE * budget:g}"
    warn(text + more * any(x.cut_short for x in rough))


def with_continuum(energies: np.ndarray, parities: np.ndarray, gap: float, count: int) -> Lowest:
    """So many levels. One gap above the lowest the continuum begins, so the rest all lie there."""
    below = min(int(energies.searchsorted(energies[0] + gap)), count)
    return Lowest(
        np.append(energies[:below], np.full(count - below, energies[0] + gap)),
        np.append(parities[:below], np.full(count - below, -parities[0])),
        gap,
    )


def quadratic_with_levels(model: Model) -> Quadratic:
    """A quadratic model's H, with effective levels as further modes."""
    own, leads = model.hamiltonian, superconductors(model)
    gap, scale = min(x.gap for x in leads), normal_modes(own)[0].max() + max(x.gap for x in leads)
    shifts = np.geomspace(_NEAREST * gap, _FARTHEST * scale, _FREE_LEVELS) - gap
    vectors = [changed(x, operators=[s.amplitudes for s in x.operators]) for x in leads]
    orbitals = orbitals_of(vectors, Listening(shifts, 0.0, 0.0, 0.0))
    more = len(orbitals.energies)
    modes = own.modes + more
    places = np.append(np.arange(own.modes), modes + np.arange(own.modes))  # of its Majoranas
    constant = own.constant - orbitals.endless_shift
    total = bilinear(modes, places[own.first], places[own.second], 1j * own.values, constant)
    couplings = np.zeros((more, 2 * modes), complex)
    couplings[:, places] = orbitals.couplings @ orbitals.operators
    for k, (energy, coupling) in enumerate(zip(orbitals.energies, couplings, strict=True)):
        amplitudes = np.zeros(2 * modes, complex)
        amplitudes[[own.modes + k, modes + own.modes + k]] = 0.5, 0.5j
        hop = (level := Linear(modes, amplitudes)).dag() @ Linear(modes, coupling)
        total = total + energy * level.dag() @ level + hop + hop.dag()
    return as_hamiltonian(total)
