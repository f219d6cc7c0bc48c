"""Frequency grids that resolve a function's peaks and edges."""

from collections.abc import Callable

import numpy as np

_MOST_POINTS = 3000


def spanning(marks: np.ndarray) -> np.ndarray:
    """The marks, an even grid across them, and tails far beyond."""
    span = marks[-1] - marks[0]
    tail = span * np.geomspace(1e-2, 1e6, 41)
    even = np.linspace(marks[0], marks[-1], 32)[1:-1]
    return np.unique(np.concatenate([marks[0] - tail, marks, even, marks[-1] + tail]))


def halved(grid: np.ndarray) -> np.ndarray:
    """The grid with its midpoints."""
    return np.unique(np.concatenate([grid, (grid[1:] + grid[:-1]) / 2]))


def refined(
    function: Callable[[np.ndarray], np.ndarray], grid: np.ndarray, tolerance: float
) -> np.ndarray:
    """Halve intervals until each is straight, next to its own rise or within the tolerance.

    Points then crowd geometrically toward an edge, from both sides.
    """
    for _ in range(60):
        middle, values = (grid[1:] + grid[:-1]) / 2, function(grid)
        bend = abs(function(middle) - (values[1:] + values[:-1]) / 2)
        coarse = bend > np.maximum(tolerance, 0.04 * abs(np.diff(values)))
        widths = np.diff(grid)
        coarse |= widths > 2.5 * np.minimum(np.r_[np.inf, widths[:-1]], np.r_[widths[1:], np.inf])
        coarse &= widths > 1e-14 * abs(middle)
        if not coarse.any() or len(grid) > _MOST_POINTS:
            break
        grid = np.unique(np.concatenate([grid, middle[coarse]]))
    return grid
