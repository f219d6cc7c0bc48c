"""Where an operator takes the bound states, when it makes quasiparticles that then leave for good.

The state that stays behind is read off at the instant of that step. How the quasiparticles scatter
on their way out is not known, so the error bars count all that these escapes change.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heomss.folding.spectrum import Eigenproblem
from heomss.model.environment import Jump
from heomss.superconducting.dressed import Dressed
from heomss.system.eigenbasis import without_noise

_INDEPENDENT = 1e-8  # of the largest weight: below it, a state with one quasiparticle is no new one
_FEEBLE = 1e-6  # of the fastest rate


class Steps(NamedTuple):
    """Those of one operator. Matrices are (final, first) bound state."""

    within: np.ndarray  # its elements
    single: np.ndarray  # (quasiparticle, ...) the amplitudes with one
    double: np.ndarray  # the weights with two, shared evenly by the states of the right parity


def steps_of(dressed: Dressed, operators: Sequence[np.ndarray]) -> list[Steps]:
    """Those of some of the device's operators."""
    (_, states, parities, _), found = dressed.bound, []
    flying = dressed.with_one_more(states).reshape(dressed.size, -1)
    flying -= states @ (states.conj().T @ flying)
    weights, turn = np.linalg.eigh(flying.conj().T @ flying)
    weights, turn = (x[..., weights > _INDEPENDENT * weights[-1]] for x in (weights, turn))
    orthonormal = turn / np.sqrt(weights) @ turn.conj().T
    for operator in operators:
        within = states.conj().T @ (image := dressed.on(operator, states))
        image = image - states @ within
        direct = (parities[:, None] != parities) == dressed.is_odd(operator)
        single = (orthonormal @ (flying.conj().T @ image)).reshape(-1, *within.shape) * ~direct
        rest = (abs(image) ** 2).sum(axis=0) - (abs(single) ** 2).sum(axis=(0, 1))
        double = direct * np.maximum(rest, 0) / np.maximum(direct.sum(axis=0), 1)
        found.append(Steps(without_noise(within), single, double))
    return found


def bound_jumps(dressed: Dressed, jumps: Sequence[Jump]) -> tuple[list[Jump], list[Jump]]:
    """The jumps between the bound states, and those that an escape leaves behind."""
    if not (jumps := [jump for jump in jumps if jump.rate]):
        return [], []
    flips = dressed.bound.parities[:, None] != dressed.bound.parities
    choi, direct = np.zeros((flips.size, flips.size), complex), []
    for jump, steps in zip(jumps, steps_of(dressed, [x.operator for x in jumps]), strict=True):
        if steps.within.any():
            direct.append(Jump(steps.within, jump.rate, odd=dressed.is_odd(jump.operator)))
        single = steps.single.reshape(-1, flips.size)
        choi += jump.rate * (single.T @ single.conj() + np.diag(steps.double.ravel()))
    fastest = max(jump.rate * abs(jump.operator).max() ** 2 for jump in jumps)
    choi[abs(choi) < _FEEBLE**2 * fastest] = 0
    rates, vectors = Eigenproblem(choi).everything
    escapes = [
        Jump(x.reshape(flips.shape), rate, odd=bool(flips.flat[abs(x).argmax()]))
        for rate, x in zip(rates, vectors.T, strict=True)
        if rate > _FEEBLE * fastest
    ]
    return direct, escapes
