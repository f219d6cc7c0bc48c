"""A point's numbers from its own rough solve, and the error that this solve has at its neighbours.

The rough solve is the *guide*. It has every peak and step of the true result, at a slightly wrong
height. So its error is small, and is smooth wherever the guide itself is. The factors here are
rough margins, and studies/map_coverage.py measures on random devices how often the bars hold.
"""

from typing import NamedTuple

import numpy as np

# Of the distance between a cubic and a straight line: a cubic is far the better of the two.
_OF_THE_BEND = 0.25
# The part of the guide's own unforeseen shape that may be wrong: twice its error nearby, and at
# least this, since the error in a valley says little of that on a peak.
_OVER_THE_NEIGHBOURS, _LEAST_DOUBT = 2.0, 0.1
_FORESEEABLE = 3.0  # times the error that the neighbours foretell for the guide's interpolation


class Known(NamedTuple):
    """Numbers over a grid, each as (point, number). NaN stands for what isn't there yet."""

    values: np.ndarray
    bars: np.ndarray
    guides: np.ndarray
    sizes: np.ndarray  # smooth and positive. An error tends to keep its ratio to them.


class Interpolated(NamedTuple):
    """Each as (point, number)."""

    values: np.ndarray
    inherited: np.ndarray  # the neighbours' bars
    added: np.ndarray  # the error of the interpolation

    @property
    def bars(self) -> np.ndarray:
        # Not their sum: the neighbours' errors scatter, and the second counts that as roughness.
        return np.maximum(self.inherited, self.added)


class Stencils(NamedTuple):
    """Some points, each with four neighbours on one line. The first two lie on either side."""

    points: np.ndarray  # (point,)
    neighbours: np.ndarray  # (4, point)
    offsets: np.ndarray  # (4, point) from each point, in steps of the grid
    corrects: bool = True  # or else the guide only watches over an interpolation of the results

    def among(self, chosen: np.ndarray) -> "Stencils":
        parts = (x[..., chosen] for x in (self.points, self.neighbours, self.offsets))
        return Stencils(*parts, self.corrects)  # type: ignore[call-arg, arg-type]

    def estimate(self, known: Known) -> Interpolated:
        values, bars, guides, sizes = (x[self.neighbours] for x in known)
        growth = known.sizes[self.points] / sizes if self.corrects else 1.0
        bars = bars * growth
        own, errors = known.guides[self.points], values - guides
        foreseen, allowed = self._interpolated(guides)
        unforeseen, doubt = abs(own - foreseen), _LEAST_DOUBT
        found, added = self._interpolated(errors * growth if self.corrects else values)
        if self.corrects:
            size = np.maximum(abs(values), abs(guides)).max(axis=0) + 1e-300
            doubt = np.clip(_OVER_THE_NEIGHBOURS * abs(errors).max(axis=0) / size, doubt, 1.0)
            found = found + own
        # What the guide shows beyond all that its neighbours hint at is new, and may be all wrong.
        added = added + doubt * unforeseen + np.maximum(unforeseen - _FORESEEABLE * allowed, 0.0)
        between = (self._weights(0, 1) * bars).sum(axis=0)
        beyond = (abs(self._weights(0, 1, 2, 3)) * bars)[2:].sum(axis=0)
        return Interpolated(found, np.hypot(between, beyond), added)

    def _interpolated(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cubic, and its error. A step between the inner two errs by all of the second part."""
        line, first, second, cubic = (
            (self._weights(0, 1, *more) * numbers).sum(axis=0) for more in ((), (2,), (3,), (2, 3))
        )
        step = (self.offsets > 0)[..., None]
        seen = abs(((self._weights(0, 1, 2) - self._weights(0, 1, 3)) * step).sum(axis=0))
        return cubic, _OF_THE_BEND * abs(cubic - line) + abs(first - second) / (2 * seen)

    def _weights(self, *used: int) -> np.ndarray:
        """Lagrange's, of the polynomial through some neighbours, as (4, point, 1)."""
        x, weights = self.offsets, np.zeros(self.offsets.shape)
        for i in used:
            weights[i] = np.prod([x[j] / (x[j] - x[i]) for j in used if j != i], axis=0)
        return weights[..., None]
