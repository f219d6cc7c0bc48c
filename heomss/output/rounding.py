"""Which digits of a number mean something, and which numbers are nothing but rounding."""

import math

import numpy as np

from heomss.model.bands.exponents import true_shape
from heomss.model.bands.shapes import breakpoints_of
from heomss.model.model import Model
from heomss.output.keys import Key
from heomss.output.quantities import is_quantity, row_of

# Of a number's natural size. A flow is a sum of terms of that size, each good to 15 digits.
_ROUNDING = 1e-13
# The power of the coupling that makes that size, by a quantity's measure.
_POWERS = {"conductance": 0, "current": 1, "noise": 1, "power": 2}


def least_coupling(model: Model) -> float:
    """The peak of the weakest lead's Γ; 0 if none is known."""
    shapes = filter(None, (true_shape(lead.band) for lead in model.leads))
    return min((float(shape(breakpoints_of(shape)).max()) for shape in shapes), default=0.0)


def without_rounding(key: Key, values: np.ndarray | float, coupling: float) -> np.ndarray:
    """The values of a quantity or of its bars, with 0 for what is only rounding."""
    power = _POWERS.get(row_of(key).label.measure) if is_quantity(key) else None
    size = 0.0 if power is None else coupling**power
    # A grid's zero holds the rounding of its ends, unless it spans decades.
    if power is not None or (not is_quantity(key) and np.min(values) < 0):
        size = np.fmax.reduce(np.ravel(np.abs(values)), initial=size)
    return np.where(np.abs(values) < _ROUNDING * size, 0.0, values)


def to_its_bar(value: float, bar: float, most: int) -> str:
    """A value down to the place of its bar's second digit, with `most` digits at most."""
    if math.isnan(value):
        return "-"
    if not (0 < bar < math.inf and 0 < abs(value) < math.inf):
        return f"{value + 0.0:.{most}g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(bar)) + 2
    if digits < 1:
        return "0"
    if digits > most:
        return f"{value:.{most}g}"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.0f}" if 10**digits <= abs(rounded) < 1e6 else _bare(f"{value:#.{digits}g}")


def _bare(text: str) -> str:
    return text.replace(".e", "e").rstrip(".")
