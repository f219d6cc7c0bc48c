"""Which states and which coherences count. Pauli's equation for all states tells that."""

from dataclasses import dataclass

import numpy as np

from heomss.rates.levels import Eigenstates

_UNREACHED = 1e-10  # a state with a smaller share of the population and of the flow is dropped
# A coherence changes a current by about its levels' share times (width/2 gap)². That is below
# 0.1% beyond so many widths times the root of the share. Levels that overlap keep theirs however
# rare they are, since they can make a dark state.
_NEAR = 25.0
_FEW_UNKNOWNS = 72  # up to here shares don't count: that would save little, and cause small steps
# Each state also decays at this part of its own rate, which is just above rounding. That gives
# the equation a solution where no rate decides between two states.
_LEAK, _LEAST_LEAK = 1e-12, 1e-200


@dataclass(frozen=True)
class Reduction:
    """The unknowns of ρ. It is block diagonal in clusters of near levels, and so stays positive."""

    kept: np.ndarray  # (m,): the states
    coherent: np.ndarray  # (device, m, m): which elements of ρ among them each device has

    @staticmethod
    def of(levels: Eigenstates) -> "Reduction":
        """That which serves some devices."""
        share = _shares(levels)
        gaps = np.diff(levels.energies) / levels.width[:, None]
        cheap = (np.bincount(levels.sectors) ** 2).sum() <= _FEW_UNKNOWNS
        near = gaps < np.maximum(
            1, _NEAR * (share[:, 1:] * share[:, :-1]) ** (0 if cheap else 0.25)
        )
        reached = np.maximum(share[:, 1:], share[:, :-1]) > _UNREACHED
        linked = (np.diff(levels.sectors) == 0) & near & reached
        cluster = np.cumsum(np.pad(~linked, ((0, 0), (1, 0))), axis=1)
        in_a_cluster = np.pad(linked.any(axis=0), 1)
        kept = (share > _UNREACHED).any(axis=0) | in_a_cluster[1:] | in_a_cluster[:-1]
        return Reduction(np.flatnonzero(kept), cluster[:, kept, None] == cluster[:, None, kept])

    @property
    def elements(self) -> tuple[np.ndarray, ...]:
        """The row and the column of each unknown that any of the devices has."""
        return np.nonzero(self.coherent.any(axis=0))


def leaky(matrix: np.ndarray, populations: np.ndarray, width: np.ndarray) -> np.ndarray:
    """A generator, changed in place to a regular matrix. Its inverse turns anything into ρ."""
    own = (slice(None), populations, populations)
    matrix[own] = 0
    # From the rates out of each state, so that a slow decay isn't lost beside a fast dephasing.
    out = matrix[:, populations[:, None], populations].sum(axis=1).real
    matrix[own] = -out * (1 + _LEAK) - _LEAST_LEAK * width[:, None]
    return matrix


def sources(thermal: np.ndarray) -> np.ndarray:
    """Where the leak goes, as (device, state, 2): to the thermal state, or to quite another."""
    other = np.linspace(1, 2, thermal.shape[1])
    return np.stack(np.broadcast_arrays(thermal, other), axis=-1)


def _shares(levels: Eigenstates) -> np.ndarray:
    """Each state's share of the population or of the flow, whichever is larger."""
    states, count = np.arange(len(levels.sectors)), levels.devices.count
    matrix = np.zeros((count, len(states), len(states)))
    for transition in levels.transitions:
        operators, rates = levels.at_elements(transition, "rates", states, states)
        matrix += (abs(operators) ** 2).sum(axis=1) * rates
    matrix = leaky(matrix, states, levels.width) / levels.width[:, None, None]
    start = np.broadcast_to(sources(levels.thermal), (count, len(states), 2))
    populations = abs(np.linalg.solve(matrix, start))
    flows = populations * abs(matrix[:, states, states, None])
    return np.max([x / x.sum(axis=1, keepdims=True) for x in (populations, flows)], axis=(0, 3))
