"""The few points at which a smooth curve or map is solved, and its values at the measured ones."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

Axes = Mapping[str, np.ndarray]
# From a grid to an array over it, with one more axis. Its column 0 is the value, and 1 the bar.
Solve = Callable[[Axes], np.ndarray]

_DEGREE = 5  # of the spline. Its distance from one of two degrees less tells its error
_FIRST_NODES, _FIRST_UNDER_A_LOCK_IN = 11, 3
_WIDTHS_PER_NODE = 8  # a thermal peak between two nodes still shows at either
_TRUSTED_WIDTHS = 1.5  # between nodes that are further apart, both splines miss much the same
_OF_A_NEIGHBOUR = 0.25  # of its error, the least in an interval: two splines can agree by chance
_GRID_OVER_POINTS = 4  # a grid of measured values that is so much larger is mostly empty
_CANDIDATES = 1025  # along a modulated parameter, which has no measured values of its own
_SAMPLES_PER_NODE, _SAMPLES = 4, (8, 256)  # of a lock-in's period, for each node that it passes


class Modulation(NamedTuple):
    """A lock-in. It reads the first harmonic of a `slope`, and the mean of anything else."""

    parameter: str
    amplitude: float  # the peak's, which is √2 times the rms
    slope: bool


class Nodes:
    """A grid that grows until a spline through it is good at every measured point.

    `points` holds each parameter's value at those. Each sweeps so many line `widths`.
    """

    def __init__(
        self, points: Axes, widths: Mapping[str, float], modulation: Modulation | None
    ) -> None:
        self._modulation, self._widths = modulation, widths
        self._distinct = {name: np.unique(x, return_inverse=True) for name, x in points.items()}
        self._candidates: dict[str, np.ndarray] = {}
        self.axes: dict[str, np.ndarray] = {}
        self._last: dict[str, tuple[np.ndarray, np.ndarray | None]] = {}  # nodes, and their weights
        for name, (x, _) in self._distinct.items():
            least = _FIRST_NODES if len(x) > 1 else _FIRST_UNDER_A_LOCK_IN
            if modulation and name == modulation.parameter:
                reach = modulation.amplitude
                x = np.linspace(x[0] - reach, x[-1] + reach, _CANDIDATES)
            self._candidates[name], count = x, max(least, 1 + widths[name] / _WIDTHS_PER_NODE)
            if count < len(x):
                x = np.unique(_nearest(x, np.linspace(x[0], x[-1], math.ceil(count))))
            self.axes[name] = x if len(x) >= least else self._candidates[name]

    def refined(
        self, found: np.ndarray, solve: Solve, allowed: Callable[[np.ndarray], float]
    ) -> np.ndarray:
        """An array over the grid, grown until it errs by less than is `allowed` of its values."""
        self.axes = dict(self.axes)  # a copy of this object keeps its own
        growing = True
        while growing:
            growing = False
            for place, name in enumerate(self.axes):
                along = np.moveaxis(found, place, 0)
                if len(new := self._missing(name, along, allowed(found[..., 0]))):
                    both = np.concatenate([self.axes[name], new])
                    found = np.concatenate([found, solve({**self.axes, name: new})], place)
                    found = found.take(both.argsort(), place)
                    self.axes[name], growing = np.sort(both), True
        return found

    def at_the_points(self, found: np.ndarray) -> np.ndarray:
        """From an array over the grid to one as (point, column)."""
        inverses = [inverse for _, inverse in self._distinct.values()]
        sizes = [len(x) for x, _ in self._distinct.values()]
        # Scattered points would span a huge grid, so their last axis is taken point by point.
        scattered = math.prod(sizes) > _GRID_OVER_POINTS * len(inverses[0])
        for place, name in enumerate(list(self.axes)[: len(sizes) - scattered]):
            if (weights := self._weights(name)) is not None:
                found = np.moveaxis(np.tensordot(weights, found, (1, place)), 0, place)
        if not scattered or (weights := self._weights(list(self.axes)[-1])) is None:
            return found[tuple(inverses)]
        return np.einsum("pn,pnc->pc", weights[inverses[-1]], found[tuple(inverses[:-1])])

    def _weights(self, name: str) -> np.ndarray | None:
        """As (measured value, node); None where these are the same."""
        if name not in self._last or self._last[name][0] is not self.axes[name]:
            self._last = self._last | {name: (self.axes[name], self._new_weights(name))}
        return self._last[name][1]

    def _new_weights(self, name: str) -> np.ndarray | None:
        nodes, x, lock_in = self.axes[name], self._distinct[name][0], self._modulation
        is_modulated = lock_in and lock_in.parameter == name
        if len(nodes) == len(x) and not is_modulated:
            return None
        spline = make_interp_spline(nodes, np.eye(len(nodes)), min(_DEGREE, len(nodes) - 1))
        if not (lock_in and is_modulated):
            return spline(x)
        passed = 2 * lock_in.amplitude / np.diff(nodes).min()
        count = int(np.clip(_SAMPLES_PER_NODE * passed, *_SAMPLES))
        phases = np.pi * (np.arange(count) + 0.5) / count
        # By parts, the first harmonic of I over the amplitude is the mean of 2 sin² dI/dV.
        shares = (2 * np.sin(phases) ** 2 if lock_in.slope else np.ones(count)) / count
        shifts = lock_in.amplitude * np.cos(phases)
        return sum(share * spline(x + shift) for share, shift in zip(shares, shifts, strict=True))

    def _missing(self, name: str, found: np.ndarray, allowed: float) -> np.ndarray:
        """A new node in each interval where the spline is in doubt by more than the solver is."""
        nodes, candidates = self.axes[name], self._candidates[name]
        if len(nodes) == len(candidates) or np.isinf(allowed):
            return nodes[:0]
        values, bars = (found[..., i].reshape(len(nodes), -1) for i in (0, 1))
        degree, middles = min(_DEGREE, len(nodes) - 1), (nodes[:-1] + nodes[1:]) / 2
        high, low = (make_interp_spline(nodes, values, k) for k in (degree, max(degree - 2, 1)))
        errors = np.pad(abs(high(middles) - low(middles)), ((1, 1), (0, 0)))  # (interval, line)
        errors = np.maximum(errors[1:-1], _OF_A_NEIGHBOUR * np.maximum(errors[:-2], errors[2:]))
        widths = self._widths[name] * np.diff(nodes) / np.ptp(nodes)
        doubt = np.clip(widths, _TRUSTED_WIDTHS, _WIDTHS_PER_NODE) / _TRUSTED_WIDTHS
        limit = np.maximum(allowed / doubt[:, None], np.maximum(bars[:-1], bars[1:]))
        interval = np.searchsorted(nodes, left := np.setdiff1d(candidates, nodes)) - 1
        doubtful = np.intersect1d(interval, np.flatnonzero((errors > limit).any(axis=1)))
        return np.array([_nearest(left[interval == i], middles[i : i + 1])[0] for i in doubtful])


def _nearest(rising: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return rising[np.searchsorted((rising[:-1] + rising[1:]) / 2, wanted)]
