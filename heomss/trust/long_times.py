"""What false rates do to a long transient.

A fit's error, or a low tier, can make a motion decay that should last. By a late time it has then
gone under every setting alike. So the fit's false rates are bounded on their own, and settings are
also compared at times that the user left out, where two false rates still differ.
"""

import itertools
from collections.abc import Callable

import numpy as np

from heomss.generator.problem import Problem
from heomss.trust.golden_rule import false_flow, false_rate, transitions_of
from heomss.trust.slow_states import GOLDEN_ANGLE

_RATIO = 3.0  # between compared times: a decay takes longer than that on a logarithmic scale
# False rates times the time for which they act. Below it their effect is of the first order, so
# two fits that differ show it.
SATURATED = 0.3
_MOST_STATES_LOOKED_AT = 24  # of a run's times, evenly on a logarithmic scale
TOO_LONG = (
    "the times are so long that the error of the expansion can decide what has decayed by then, "
    "so the motion may be far off: lower `accuracy`, or leave `tier` out"
)


def times_between(times: np.ndarray, rate: float) -> np.ndarray:
    """Those that fill every wide gap among a run's own, from a few lifetimes 1/rate on."""
    first = 1 / rate if rate else np.inf
    known = np.unique(np.append(times[times > first], first))
    filled = [
        np.geomspace(a, b, int(np.log(b / a) / np.log(_RATIO)) + 2)[1:-1]
        for a, b in itertools.pairwise(known)
    ]
    return np.hstack([np.zeros(0), *filled])


class FalseRates:
    """Those of one problem's fit, in a run that ends at a time."""

    def __init__(self, problem: Problem, end: float) -> None:
        self._system, self._end, self._driven = problem.system, end, bool(problem.model.drive)
        self._transitions = list(transitions_of(problem, problem.model, problem.expansions))
        self.turns = false_rate(self._transitions) * end  # no false motion can get further

    def drift(
        self,
        times: np.ndarray,
        rho: np.ndarray,
        lasting: Callable[[np.ndarray], np.ndarray],
        harmless: float,
    ) -> float:
        """How far they can move ρ(t), which is given in the eigenbasis.

        `lasting` gives what a steady source of ρ builds up over the run, (1/t − L)⁻¹ b.
        """
        if self.turns < harmless:
            return 0.0
        if self._driven:  # it may hold the system where its mean never is
            return float(self.turns > SATURATED)
        # The slowest decay of all, whether or not the false rates have left a sign of it in ρ(t).
        a, b = np.indices(rho[0].shape)
        waves = np.exp(1j * (GOLDEN_ANGLE * a + (a - b) * b))
        for x in (waves, 1j * waves) if self.turns > SATURATED else ():
            if abs(lasting(self._flow(x + x.conj().T))).max() > SATURATED:
                return 1.0
        size, last = abs(rho).max() + 1e-150, rho[times.argmax()]
        drift = abs(lasting(self._flow(last))).max() / size
        # A coherence that turns builds nothing up, but its own course tells how long it lives.
        order = times.argsort()[np.count_nonzero(times == 0) :]
        wanted = np.geomspace(times[order[0]], self._end, _MOST_STATES_LOOKED_AT)
        for i in np.unique(order[times[order].searchsorted(wanted).clip(max=len(order) - 1)]):
            turning = np.triu(x := rho[i] - last, 1) + np.tril(x, -1)
            if turning.any():
                drift = max(drift, times[i] * abs(self._flow(turning)).max() / size)
        return 0.0 if drift < harmless else 1.0 if drift > SATURATED else float(drift)

    def _flow(self, x: np.ndarray) -> np.ndarray:
        even, odd = (
            false_flow(self._system, self._transitions, part) if part.any() else part
            for part in ((x + x.conj().T) / 2, (x - x.conj().T) / 2j)
        )
        return even + 1j * odd
