"""x(t) under a drive, by Radau collocation: implicit, of high order, and with error control.

One step fits a polynomial that obeys the equation at its nodes, so it also gives every time within.
No step crosses an edge of the drive's pieces, so none can miss a pulse.
"""

import functools
import math

import numpy as np
from numpy.polynomial import legendre

from heomss.base.agreement import require_shared
from heomss.base.errors import SolverError
from heomss.engines.base import RESTART, Effort, LinearMap
from heomss.generator.driving import Driving, positions
from heomss.generator.protocol import Generator, TimeGrid
from heomss.linear.propagator import UNSTABLE
from heomss.linear.space_time import SpaceTime
from heomss.model.drive import Drive

NODES = 12  # with more, the modes of d/dt are too far from orthogonal
_ITERATIONS = 60  # a step that needs more is too long for its preconditioner
VECTORS_HELD = NODES * (min(RESTART, _ITERATIONS) + 14)
# The polynomial's last terms, relative to x. Its error is a small part of that, and at the end of
# the step far smaller still.
_LAST_TERMS = 2e-7
_EFFORT = Effort(1e-9, _ITERATIONS)
_SAFETY, _MOST_GROWTH, _LEAST_GROWTH = 0.85, 4.0, 0.1
_SAME_PIVOTS = 0.3  # relative change of the step, and radians that the drive turns by within one
_MOST_FAILURES = 30  # in a row


@functools.cache
def _radau() -> tuple[np.ndarray, np.ndarray, TimeGrid]:
    """The nodes in (0, 1], Legendre's series of what starts from zero, and its d/dt."""
    nodes = np.sort(legendre.legroots([0] * (NODES - 1) + [-1, 1]).real)
    to_series = np.linalg.inv(legendre.legvander(np.append(-1.0, nodes), NODES))[:, 1:]
    derivative = 2 * legendre.legvander(nodes, NODES - 1) @ legendre.legder(to_series)
    shifts, modes = np.linalg.eig(derivative)
    return (nodes + 1) / 2, to_series, TimeGrid(derivative, shifts, modes, np.linalg.inv(modes))


class Stepper:
    """As `Propagator`, under a drive."""

    def __init__(self, generator: Generator, drive: Drive, readout: LinearMap) -> None:
        self._generator, self._drive, self._readout = generator, drive, readout
        self._driving, self._ranks = Driving(generator.hierarchy), generator.hierarchy.ranks
        self._last: tuple[SpaceTime, float, np.ndarray] | None = None  # with its step and offsets
        self.iterations, self.residual = 0, 0.0

    def run(self, x: np.ndarray, times: np.ndarray, window: float) -> tuple[np.ndarray, np.ndarray]:
        """The readouts at increasing times from 0 on, and the last vector."""
        records, size = np.tile(self._readout(x), (len(times), 1)), self._ranks.norm(x)
        now, failures, to_series = 0.0, 0, _radau()[1]
        for edge in self._drive.edges_until(times[-1]) if times[-1] else ():
            while now < edge:
                parts = math.ceil((edge - now) / window * (1 - 1e-9))
                end = edge if parts == 1 else now + (edge - now) / parts
                change = self._step(x, now, end - now)
                error = math.inf
                if change is not None:
                    last = self._ranks.norm((to_series[-2:] @ change).ravel())
                    error = last / (_LAST_TERMS * max(size, self._ranks.norm(x)))
                growth = _SAFETY * (error + 1e-300) ** (-1 / (NODES - 1))
                growth = min(
                    max(growth, _LEAST_GROWTH if change is not None else 0.25), _MOST_GROWTH
                )
                # A step that an edge has cut short says nothing against a longer one.
                window = max((end - now) * growth, window * (growth == _MOST_GROWTH))
                failures = 0 if error <= 1 else failures + 1
                if failures > _MOST_FAILURES or self._ranks.norm(x) > UNSTABLE * size:
                    raise SolverError(
                        f"the time steps did not converge beyond t = {now:g}: the hierarchy may be "
                        "unstable at this tier, so try another; or the drive has no bound there"
                    )
                if change is not None and error <= 1:
                    inside = slice(*np.searchsorted(times, [now, end], side="right"))
                    basis = legendre.legvander(2 * (times[inside] - now) / (end - now) - 1, NODES)
                    changes = np.array([self._readout(row) for row in change])
                    records[inside] = self._readout(x) + basis @ to_series @ changes
                    x, now = x + change[-1], end
        return records, x

    def _step(self, x: np.ndarray, now: float, length: float) -> np.ndarray | None:
        """x(t) − x at the nodes; None if the solve fails."""
        nodes, _, grid = _radau()
        # The last node lies on the edge, and must have the value before any jump there.
        values = self._drive.at(now + length * (1 - 1e-9) * nodes)
        offsets = positions(self._generator.hierarchy.system, values).mean(axis=0)
        if self._last is None or not self._serves(length, offsets):
            self._last = None
            scaled = grid._replace(shifts=grid.shifts / length)
            fresh = SpaceTime(self._generator, self._driving, scaled, values)
            self._last = fresh, length, offsets
        b = np.tile(self._generator.apply(x), (NODES, 1))
        self._driving.add(values, np.tile(x, (NODES, 1)), b)
        try:
            solution = self._last[0].at(grid.derivative / length, values).solve(-b, None, _EFFORT)
        except SolverError as error:
            require_shared(self._ranks, error)
            return None
        self.iterations += solution.iterations
        self.residual = max(self.residual, solution.residual)
        return solution.x

    def _serves(self, length: float, offsets: np.ndarray) -> bool:
        assert self._last
        _, old, theirs = self._last
        turned = abs(offsets - theirs).max() * length / NODES
        return bool(max(abs(math.log(length / old)), turned) <= _SAME_PIVOTS)
