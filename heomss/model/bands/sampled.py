"""A band's function as plain numbers, for where code can't go: a file, or another process."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from heomss.model.bands.given import SCAN, Band
from heomss.model.bands.shapes import breakpoints_of, require_unchanged

_MISFIT = 1e-11  # of the peak: below the finest fit of a lead
_MOST_POINTS = 200_000


@dataclass(frozen=True, eq=False)
class Sampled:
    """A cubic spline through the values, and zero beyond them."""

    omega: np.ndarray
    gamma: np.ndarray

    def __call__(self, omega: Any) -> np.ndarray:
        return np.maximum(np.nan_to_num(self._cubics(omega)), 0.0)

    def __reduce__(self) -> tuple:
        return Sampled, (self.omega, self.gamma)

    @cached_property
    def _cubics(self) -> Any:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.omega, self.gamma, extrapolate=False)


def sample(band: Band) -> Sampled:
    """It keeps the values by which bands are compared, so a Band of it equals the first."""
    if isinstance(band.function, Sampled):
        return band.function
    require_unchanged(band)
    omega = np.unique([*SCAN, 2 * SCAN[-1], *breakpoints_of(band)])
    for _ in range(40):
        sampled, widths = Sampled(omega, band(omega)), np.diff(omega)
        # Two probes, since wrong slopes at the ends can cancel at any one.
        probes = omega[:-1] + np.array([[0.25], [0.75]]) * widths
        misfit, middles = abs(sampled(probes) - band(probes)).max(axis=0), probes.mean(axis=0)
        coarse = (misfit > _MISFIT * sampled.gamma.max()) & (widths > 1e-13 * abs(middles))
        if not coarse.any() or len(omega) > _MOST_POINTS:
            break
        omega = np.unique(np.concatenate([omega, middles[coarse]]))
    return sampled
