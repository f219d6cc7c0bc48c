"""What a jump does to the states below the gap.

A jump has no energy scale, so it also makes quasiparticles. Those leave for good, and the device is
left in a bound state. Which one is read off at the instant of the jump: how the quasiparticle
scatters on its way out is not known. So the error bars count all that these escapes change.
"""

from collections.abc import Sequence

import numpy as np

from heomss.folding.spectrum import Eigenproblem
from heomss.model.environment import Jump
from heomss.superconducting.dressed import Dressed
from heomss.system.eigenbasis import without_noise

_INDEPENDENT = 1e-8  # of the largest weight: below it, a state with one quasiparticle is no new one
_FEEBLE = 1e-6  # of the fastest rate


def bound_jumps(dressed: Dressed, jumps: Sequence[Jump]) -> tuple[list[Jump], list[Jump]]:
    """Those between the bound states, and those that an escape leaves behind."""
    (_, states, parities, _), count = dressed.bound, len(dressed.bound.energies)
    jumps, direct = [jump for jump in jumps if jump.rate], []
    if not jumps:
        return [], []
    flying = dressed.with_one_more(states).reshape(dressed.size, -1)
    flying -= states @ (states.conj().T @ flying)
    weights, turn = np.linalg.eigh(flying.conj().T @ flying)
    weights, turn = (x[..., weights > _INDEPENDENT * weights[-1]] for x in (weights, turn))
    orthonormal = turn / np.sqrt(weights) @ turn.conj().T
    choi, flips = np.zeros((count**2, count**2), complex), parities[:, None] != parities
    for jump in jumps:
        within = states.conj().T @ (image := dressed.on(jump.operator, states))
        odd = dressed.is_odd(jump.operator)
        direct += [Jump(without_noise(within), jump.rate, odd=odd)] * bool(within.any())
        image = image - states @ within
        single = (orthonormal @ (flying.conj().T @ image)).reshape(-1, count, count)
        single = single * (flips != odd)
        # The rest has two quasiparticles, and is shared evenly by the states of its parity.
        rest = (abs(image) ** 2).sum(axis=0) - (abs(single) ** 2).sum(axis=(0, 1))
        double = (flips == odd) * np.maximum(rest, 0) / np.maximum((flips == odd).sum(axis=0), 1)
        single = single.reshape(len(single), -1)
        choi += jump.rate * (single.T @ single.conj() + np.diag(double.ravel()))
    fastest = max(jump.rate * abs(jump.operator).max() ** 2 for jump in jumps)
    choi[abs(choi) < _FEEBLE**2 * fastest] = 0
    rates, vectors = Eigenproblem(choi).everything
    escapes = [
        Jump(x.reshape(count, count), rate, odd=bool(flips.flat[abs(x).argmax()]))
        for rate, x in zip(rates, vectors.T, strict=True)
        if rate > _FEEBLE * fastest
    ]
    return direct, escapes
