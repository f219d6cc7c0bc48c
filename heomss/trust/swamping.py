"""Whether the graded cut's errors can decide a slow process. No comparison of settings shows that.

The cut adds false rates of up to about the accuracy times an energy of the device. Where those
exceed a true rate that matters, as that of a spin in blockade, every setting can give the same
wrong state.
"""

import numpy as np

from heomss.graded.readings import GradedReadings
from heomss.observables.readings import Readings

# Of ρ. Below the first, errors are of the first order, and the steps between settings show them.
# Below the second, no finer setting need be asked.
_LINEAR, _FAR_BELOW = 0.1, 0.02


def swamping(readings: GradedReadings) -> tuple[float, bool]:
    """How far such rates could move ρ, or zero if that is safe; and whether it is very safe."""
    state, system = readings.state, readings.problem.system
    equation, rho = state.equation, state.rho_of(state.solution.x)
    push = np.zeros(rho.shape, complex)
    for number, channel in enumerate(equation.channels):
        s, share = (
            system.operators[channel.operator],
            equation.couplings[number] / max(equation.couplings),
        )
        for place, jump in enumerate((s, s.conj().T), 2 * number):
            loss = jump.conj().T @ jump
            # Unequal rates, so that no symmetry hides a slow mode.
            rate = share * (0.3 + (0.618 * place) % 1) / np.linalg.norm(loss, 2)
            push += rate * (jump @ rho @ jump.conj().T - (loss @ rho + rho @ loss) / 2)
    moved = state.accuracy * typical_energy(readings, rho) * abs(readings.pushed(push)).max()
    return (min(float(moved), 1.0) if moved > _LINEAR else 0.0), bool(moved < _FAR_BELOW)


def typical_energy(readings: Readings, rho: np.ndarray) -> float:
    """The mean distance from a bias to the nearest transition out of the state, with its width."""
    system, biases = readings.problem.system, [lead.bias for lead in readings.solved_model.leads]
    lower, upper = np.any(system.operators, axis=0).nonzero()
    distances = abs(np.c_[system.energies[upper] - system.energies[lower]] - biases).min(axis=1)
    nearest = np.full(len(rho), distances.max())
    for states in (lower, upper):
        np.minimum.at(nearest, states, distances)
    populations = abs(rho.diagonal())
    return float(readings.problem.width + populations @ nearest / populations.sum())
