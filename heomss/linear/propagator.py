"""exp(tL) x for a stiff L, by Krylov spaces of Z = (1 − τL)⁻¹.

The engine's matrix function carries the state across a window of time. The Krylov space that it
built for this also gives the observables at every time inside the window.
"""

import numpy as np
from scipy.linalg import expm

from heomss.base.errors import SolverError
from heomss.engines.base import CYCLE, CYCLE_CHANGE, LinearMap, projected_generator
from heomss.generator.protocol import Generator
from heomss.linear.resolvent import Resolvent

_FEW_MODES = 4  # of a Krylov space, whose vectors are kept
VECTORS_HELD = 2 * CYCLE + 8 + _FEW_MODES
_RATIO = 16.0  # a window's length over τ
_AT_REST = 1e-9  # of the state: far less than the error of one window
_MOST_WEIGHT = 1e3  # larger ones cancel, and take the accuracy of the solves with them
_MOST_FAILURES = 12  # in a row
_SHORTEST = 1e-6  # of the first window: a search that needs less is getting nowhere
UNSTABLE = 1e6  # times the first vector: no stable hierarchy grows so far
_EXHAUSTED = 1e-13  # Z is of order one


class Propagator:
    """Evolves vectors, and records a linear `readout` of them. It counts its work."""

    def __init__(self, generator: Generator, direct: bool, rate: float, readout: LinearMap) -> None:
        self._engine, self._readout = generator.engine, readout
        self._generator, self._direct, self._rate = generator, direct, rate
        self._resolvent: Resolvent | None = None
        self.iterations, self.residual = 0, 0.0

    def run(self, x: np.ndarray, times: np.ndarray, window: float) -> tuple[np.ndarray, np.ndarray]:
        """The readouts at increasing times from 0 on, and the last vector.

        The first `window` must not hold many periods. Later ones grow only step by step, since a
        space that misses an oscillation altogether would seem to have converged.
        """
        records, norm = np.tile(self._readout(x), (len(times), 1)), self._engine.ranks.norm
        now, failures, wait, still, small = 0.0, 0, 0, False, _AT_REST * norm(x)
        shortest, largest = _SHORTEST * min(window, times[-1]), UNSTABLE * norm(x)
        # Far beyond the slowest rate a window only gathers rounding errors, so stop at rest.
        while now < times[-1] and not (still and norm(self._z(x, times[-1] - now) - x) <= small):
            end = times[-1] if now + 1.1 * window >= times[-1] else now + window
            inside = np.arange(*np.searchsorted(times, [now, end], side="right"))
            step = self._window(x, end - now, times[inside] - now)
            if step is None:
                failures, window, wait = failures + 1, (end - now) / 2, 3
                if failures > _MOST_FAILURES or window < shortest:
                    raise SolverError(
                        f"the exponential did not converge beyond t = {now:g}: the hierarchy may "
                        "be unstable at this tier, so try another"
                    )
                continue
            later, records[inside], unsure, cycles, most = step
            if not norm(later) <= largest:
                raise SolverError(
                    f"the state grows without bound from t = {now:.3g} on: the hierarchy is "
                    "unstable at this setting. Try another tier or closure, or a lower `accuracy`"
                )
            if unsure.any():  # early times, while the fastest modes still count
                early = times[inside[unsure]] - now
                records[inside[unsure]] = self.run(x, early, early[-1])[0]
            still = norm(later - x) <= small or norm(later) <= small
            x, now, failures, wait = later, end, 0, wait - 1
            if cycles <= max(2, most - 3) and wait < 0:
                window *= 2 if cycles > 2 else 4
        records[times > now] = self._readout(x)
        return records, x

    def built_up(self, source: np.ndarray, time: float) -> np.ndarray:
        """(1/t − L)⁻¹ b: about what a steady source b adds to a motion over that time."""
        size = self._engine.ranks.norm(source)
        return time * size * self._z(source / size, time) if size else source

    def _z(self, v: np.ndarray, tau: float) -> np.ndarray:
        if self._resolvent is None:
            # A negative border can't meet the shift, which is positive.
            self._resolvent = Resolvent.of(self._generator, self._direct, 1 / tau, -self._rate)
        elif self._resolvent.reduced.shift != 1 / tau:
            self._resolvent = self._resolvent.at(self._generator, 1 / tau)
        solution = self._resolvent.solve_shifted(-v / tau)
        self.iterations += solution.iterations
        self.residual = max(self.residual, solution.residual)
        return solution.x

    def _window(
        self, x: np.ndarray, length: float, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, int, int] | None:
        """The last vector, the readouts, which are unsure, and the cycles taken and allowed."""
        # Rounded, so that equal windows share their factors.
        shift, readouts = float(f"{_RATIO / length:.6e}"), []
        firsts: list[np.ndarray] = []

        def resolvent(v: np.ndarray) -> np.ndarray:
            readouts.append(self._readout(v))
            if len(firsts) < _FEW_MODES:
                firsts.append(v.copy())
            return self._z(v, 1 / shift)

        ranks = self._engine.ranks
        if not (size := ranks.norm(x)):
            return x, np.tile(self._readout(x), (len(times), 1)), np.zeros(len(times), bool), 1, 1
        arnoldi = self._engine.exponential(resolvent, x / size, shift * length)
        if arnoldi is None:
            return None
        # SLEPc may go on with rounding errors after a small system's space is exhausted.
        exhausted = np.flatnonzero(abs(arnoldi.hessenberg.diagonal(-1)) < _EXHAUSTED)
        steps = int(exhausted[0]) + 1 if len(exhausted) else len(arnoldi.hessenberg)
        hessenberg = arnoldi.hessenberg[:steps, :steps]
        cycle, change = arnoldi.cycle, arnoldi.change
        cycles = -(-steps // cycle)
        weights = _orbit(shift * projected_generator(hessenberg), np.append(times, length))
        values = weights @ np.array(readouts[:steps])
        unsure = ~(abs(weights).max(axis=1) < _MOST_WEIGHT)
        if cycles > 1 and steps % cycle == 0 and not len(exhausted):
            unsure |= ~(np.linalg.norm(weights[:, -cycle:], axis=1) <= 2 * change)
        # Where a few slow modes are all that is left, those rounding errors would spoil the rest.
        last = weights[-1] @ np.array(firsts[:steps]) if steps <= len(firsts) else arnoldi.x
        misfit = ranks.norm(values[-1] - self._readout(last))
        if any(ranks.each(unsure[-1] or not misfit <= max(change, CYCLE_CHANGE))):
            return None
        unsure = ranks.sum(unsure[:-1].astype(int)) > 0
        return (
            size * last,
            size * values[:-1],
            unsure & (times < length),
            cycles,
            arnoldi.most_cycles,
        )


def _orbit(generator: np.ndarray, times: np.ndarray) -> np.ndarray:
    """exp(t · generator) e₁ at increasing times. An even grid needs few exponentials."""
    weights = np.empty((len(times), len(generator)))
    y, step, propagator = np.eye(len(generator))[0], 0.0, np.eye(len(generator))
    with np.errstate(all="ignore"):
        for i, gap in enumerate(np.diff(times, prepend=0.0)):
            if abs(gap - step) > 1e-11 * gap:
                step, propagator = gap, expm(gap * generator)
            weights[i] = y = propagator @ y
    return np.nan_to_num(weights, nan=1e100, posinf=1e100, neginf=1e100).clip(-1e100, 1e100)
