"""A rational function of the frequency on a whole grid, from its values at a few points.

The AAA algorithm interpolates. Each new sample goes where the last two interpolants differ most,
until several in a row were predicted.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from heomss.base.parallel import Ranks

_FIRST_SAMPLES = 8
_CONFIRMATIONS = 3
_MOST_SAMPLES = 200  # in one interpolant
_FINER_FIT = 1e-3  # an interpolant meets its samples so much better than it must predict others


class _Task(NamedTuple):
    function: Callable[[float], Any]
    ranks: Ranks
    tolerance: float
    mirrored: bool


def sample_rational(
    function: Callable[[float], Any],
    points: np.ndarray,
    ranks: Ranks,
    tolerance: float = 1e-8,
    mirrored: bool = False,
) -> np.ndarray:
    """A rational function on sorted points, evaluated only where interpolation is in doubt.

    Each new sample goes where the last two interpolants differ most, and so tests the newer.
    The values may be arrays of one unit. If `mirrored`, f(−x) = conj f(x) and all x are ≥ 0.
    """
    firsts = np.unique(np.linspace(0, len(points) - 1, _FIRST_SAMPLES).round().astype(int))
    samples = np.array([function(points[i]) for i in firsts])
    values = np.full((len(points), samples[0].size), np.nan, complex)  # (point, output)
    values[firsts] = samples.reshape(len(firsts), -1)
    _fill(_Task(function, ranks, tolerance, mirrored), points, values)
    return values.reshape(len(points), *samples.shape[1:])


def _fill(task: _Task, points: np.ndarray, values: np.ndarray) -> None:
    previous, confirmed = np.zeros(values.shape, complex), 0
    while (missing := np.isnan(values[:, 0])).any():
        if (~missing).sum() > _MOST_SAMPLES:  # too much structure for one interpolant
            for half in (slice(len(points) // 2), slice(len(points) // 2, None)):
                _fill(task, points[half], values[half])
            return
        # All ranks must take the same path, whatever their rounding.
        fits = [_interpolant(task, points, output, missing) for output in values.T]
        fit = task.ranks.each(np.transpose(fits))[0]
        size = abs(fit).max(axis=1)
        allowed = task.tolerance * (size + np.median(size)) + 1e-300
        doubt = np.where(missing, abs(fit - previous).max(axis=1) / allowed, -1.0)
        if confirmed >= _CONFIRMATIONS and doubt.max() <= 1:
            values[missing] = fit[missing]
            return
        i = int(doubt.argmax())
        if doubt[i] <= 1:  # nothing is in doubt, so test the widest gap
            known = np.flatnonzero(~missing)
            i = int(abs(np.arange(len(points))[:, None] - known).min(axis=1).argmax())
        values[i] = np.ravel(task.function(points[i]))
        confirmed = confirmed + 1 if abs(values[i] - fit[i]).max() <= allowed[i] else 0
        previous = fit


def _interpolant(
    task: _Task, points: np.ndarray, values: np.ndarray, missing: np.ndarray
) -> np.ndarray:
    from scipy.interpolate import AAA

    if (~missing).sum() < 2:
        return np.zeros(len(points), complex)
    x = (points - (0.0 if task.mirrored else points[0])) / (points[-1] - points[0])
    known, samples = x[~missing], values[~missing]
    if task.mirrored:
        known, samples = np.r_[known, -known[known > 0]], np.r_[samples, samples[known > 0].conj()]
    # AAA warns when it has used up its terms, which is expected here.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        most, rtol = (len(known) + 1) // 2, _FINER_FIT * task.tolerance
        return np.nan_to_num(AAA(known, samples, rtol=rtol, max_terms=most, clean_up=False)(x))
