"""A better start for a curve whose peak misses that of the data.

No derivative leads there, and a free scale would sooner turn the peak upside down.
"""

import numpy as np

from heomss.fitting.measurement import Measurement
from heomss.fitting.prediction import Prediction

_OVERLAPS = 0.7  # the correlation of a curve with the data, from which a descent finds its way
_A_SHIFT = 0.9  # that of a parameter's derivative with the axis's, if it moves the peak
_SHIFTS = 401  # that are tried. They cost no solve


def aligned(
    prediction: Prediction,
    data: Measurement,
    start: np.ndarray,
    bounds: np.ndarray,
    basis: np.ndarray,
    scaled: bool,
) -> np.ndarray:
    """The start, perhaps with one parameter moved. `basis` holds the background's terms."""
    axis, *others = (x.values for x in data.axes.values())
    if others or not len(start):
        return start
    background = np.linalg.qr(basis if basis.size else np.ones((len(axis), 1)))[0]

    def likeness(curve: np.ndarray) -> float:
        found = _cosine(*(y - background @ (y @ background) for y in (curve, data.values)))
        return abs(found) if scaled else found

    if (before := likeness(curve := prediction(start))) > _OVERLAPS:
        return start
    x, once = np.unique(axis, return_index=True)
    along, slopes = np.gradient(curve[once], x), prediction.derivatives(start, bounds)[once, :-1]
    alike = [abs(_cosine(along, slope)) for slope in slopes.T]
    if alike[j := int(np.argmax(alike))] < _A_SHIFT:
        return start
    shifts, values = np.linspace(-np.ptp(x), np.ptp(x), _SHIFTS), start.copy()
    shift = max(shifts, key=lambda shift: likeness(np.interp(axis + shift, x, curve[once])))
    values[j] += shift * (along @ along) / (along @ slopes[:, j])
    values = np.clip(values, *bounds)
    is_better = prediction.is_valid(values) and likeness(prediction(values)) > max(before, 0.0)
    return values if is_better else start


def _cosine(first: np.ndarray, second: np.ndarray) -> float:
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) or np.inf))
