"""Where to check a sweep by rate equations against the hierarchy, and how far the two differ."""

import textwrap
from collections.abc import Mapping

import numpy as np

from heomss.output.keys import Key
from heomss.output.tables import width

_CHECKED = {"current": "current", "differential_conductance": "dI/dV", "conductance": "conductance"}
_APART = 0.2  # of the grid's sides: nearer to an earlier check, a point tells less that is new
_DARK = 0.02  # of a map's largest value: the eye takes less for zero


def telling_points(values: np.ndarray, count: int) -> list[int]:
    """In turn a peak, a flank and a valley of the plotted quantity, each far from those before.

    Rate equations make a peak too high and a flank too steep, and miss cotunnelling in a valley.
    """
    from scipy.ndimage import gaussian_filter

    height = abs(np.nan_to_num(values))
    height = height / (height.max() or 1.0)
    axes = [axis for axis, length in enumerate(values.shape) if length > 1]
    steepness = sum((np.gradient(height, axis=axis) ** 2 for axis in axes), np.zeros(values.shape))
    place = np.indices(values.shape).reshape(values.ndim, -1).T / np.array(values.shape)
    # A valley is lower than its surroundings, as an empty plain is not.
    around = gaussian_filter(height, _APART / 2 * np.array(values.shape), mode="nearest")
    scores = [x.ravel() for x in (height, np.sqrt(steepness), around / np.hypot(height, _DARK))]
    chosen: list[int] = []
    novelty = np.where(np.isfinite(values.ravel()), 1.0, 0.0)
    for turn in range(min(count, np.count_nonzero(novelty))):
        chosen.append(int((novelty * (scores[turn % len(scores)] + 1e-12)).argmax()))
        distance = np.linalg.norm(place - place[chosen[-1]], axis=1)
        novelty = np.minimum(novelty, (distance / _APART) ** 2)
    return chosen


def differences(
    rates: Mapping[Key, np.ndarray], hierarchy: Mapping[Key, np.ndarray]
) -> dict[str, float]:
    """For each kind of flow, the largest difference over the largest value at those points."""
    found = {}
    for kind in _CHECKED:
        if keys := [key for key in rates if key[0] == kind and key in hierarchy]:
            own, theirs = (np.array([x[key] for key in keys]) for x in (rates, hierarchy))
            largest = np.fmax.reduce(np.fmax(abs(own), abs(theirs)), axis=None)
            found[kind] = float(np.fmax.reduce(abs(own - theirs), axis=None) / (largest or 1.0))
    return found


def verdict(found: Mapping[str, float], count: int) -> str:
    """The `differences`, for people."""
    kinds = [kind for kind in found if kind != "conductance" or len(found) < len(_CHECKED)]
    listed = " and ".join(f"{found[x]:.1%} of the largest {_CHECKED[x]}" for x in kinds)
    where = f"{count} point{'s' * (count != 1)}"
    return textwrap.fill(f"At {where} the hierarchy differs by up to {listed}.", width())
