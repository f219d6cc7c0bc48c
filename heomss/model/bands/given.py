"""Bands that the user gives as a function or as a table."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from heomss.base.checks import real_values
from heomss.base.errors import InputError, blame
from heomss.model.bands.sampling import refined, spanning
from heomss.model.bands.shapes import Flat, Shape, checked_coupling
from heomss.model.bands.tables import read_columns

_ABOVE_ZERO = np.geomspace(1e-15, 1e15, 12001)
SCAN = np.concatenate([-_ABOVE_ZERO[::-1], [0.0], _ABOVE_ZERO])


@dataclass(frozen=True)
class Band(Shape):
    """The band Γ(ω) = function(ω). For values, use `Band.from_table` or `Band.from_csv`.

    Parameters
    ----------
    function : callable
        From ω to Γ, both in the unit of energy. It is continuous, not negative, and falls to zero
        on both sides.

    Examples
    --------
    >>> import heomss as hs
    >>> band = hs.Band(lambda omega: 1 / (1 + omega**4))
    >>> band([0.0, 1.0]).tolist()
    [1.0, 0.5]
    """

    function: Callable[[Any], Any]
    _marks: np.ndarray = field(init=False, repr=False, compare=False)
    _probed: tuple[np.ndarray, np.ndarray] = field(init=False, repr=False, compare=False)
    _seen: bytes = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(
                "Band takes a function of ω. For values, use Band.from_table(omega, gamma) or "
                "Band.from_csv(path)"
            )
        object.__setattr__(self, "_marks", self._find_marks())
        probes = spanning(self._marks)
        object.__setattr__(self, "_probed", (probes, self(probes)))

    def __hash__(self) -> int:
        return hash(self._seen)

    def __eq__(self, other: object) -> bool:
        # A function may read variables that have changed since, so compare what was seen.
        return isinstance(other, Band) and (self is other or self._seen == other._seen)

    @staticmethod
    def from_table(omega: Any, gamma: Any) -> "Table":
        """A band through the points (ω, Γ), in either order of ω."""
        x, y = real_values(omega, "the table's ω"), real_values(gamma, "the table's Γ")
        if len(x) != len(y) or len(x) < 4:
            raise InputError(f"a table needs 4 or more pairs, not {len(x)} ω and {len(y)} Γ")
        if y.min() < 0 or not y.any():
            raise InputError(f"a table's Γ must be positive or zero, and not all zero: {y.min():g}")
        order = np.argsort(x)
        if not np.diff(x[order]).all():
            raise InputError(f"a table has ω = {x[order][np.diff(x[order]).argmin()]:g} twice")
        return Table(tuple(x[order].tolist()), tuple(y[order].tolist()))

    @staticmethod
    def from_csv(path: Any) -> "Table":
        """A band from a text file with the two columns ω and Γ.

        A header that starts with `gamma` or `Γ` swaps them. Among more columns, Γ is the one of
        that name, and ω the one named `omega`, `ω`, `w`, `E`, `energy` or `frequency`. The header
        may be a comment. Where its names leave a choice, a warning says which columns were taken.
        """
        return read_band_table(path)

    def __call__(self, omega: Any) -> np.ndarray:
        omega = np.asarray(omega, float)
        with np.errstate(all="ignore"):
            try:
                values = np.broadcast_to(self.function(omega.ravel()), omega.size)
            except (TypeError, ValueError):  # it takes one number at a time
                values = np.array([self._at(x) for x in omega.ravel().tolist()])
        if values.dtype.kind not in "biuf":
            raise InputError("the band's function must give real numbers")
        if (bad := ~(np.isfinite(values) & (values >= 0))).any():
            i = np.flatnonzero(bad)[abs(omega.ravel()[bad]).argmin()]
            raise InputError(
                f"the band's function gives {values[i]:g} at ω = {omega.ravel()[i]:g}: Γ must be "
                "finite and not negative at every ω, and 0 outside the band"
            )
        return values.astype(float).reshape(omega.shape)

    def _require_unchanged(self) -> None:
        omega, then = self._probed
        if not np.allclose(self(omega), then, rtol=1e-12, atol=0):
            raise InputError(
                "the band's function no longer gives the values that it gave when the Band was "
                "made: it reads a variable that has changed since. Bind the value, as in "
                "`lambda w, width=width: ...`, and make a new Band for each"
            )

    def _at(self, omega: float) -> Any:
        try:
            return self.function(omega)
        except OverflowError:  # as 1/cosh does, far out
            return 0.0
        except (ValueError, ZeroDivisionError):
            return np.nan

    def _breakpoints(self) -> np.ndarray:
        return self._marks

    def _find_marks(self) -> np.ndarray:
        omega, values = SCAN, self(SCAN)
        object.__setattr__(self, "_seen", values.tobytes())
        peak = values.max()
        if peak == 0:
            raise InputError("the band's function is zero at every ω that was tried")
        if max(values[0], values[-1]) > 1e-10 * peak:
            raise InputError(
                "the band's function must fall to zero at large |ω|. For a wide band, use a "
                "Lorentzian with a large width"
            )
        bulk = np.flatnonzero(values > 0.01 * peak)
        tops = 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
        ends = omega[[bulk[0] - 1, bulk[-1] + 1]]
        # Near ω = 0 the scan is so fine that rounding makes peaks.
        tops = tops[(values[tops] > 1e-9 * peak) & (abs(omega[tops]) > 1e-5 * np.ptp(ends))]
        marks = np.unique(
            [*ends, *omega[tops[np.argsort(-values[tops])[:50]]], omega[values.argmax()]]
        )
        grid = refined(self, spanning(marks), 1e-9 * peak)
        widths = np.r_[np.inf, np.diff(grid), np.inf]
        finest = (widths[1:-1] < widths[:-2]) & (widths[1:-1] <= widths[2:])
        edges = grid[:-1][finest & (widths[1:-1] < 1e-7 * np.ptp(ends))]
        edges = edges[np.diff(edges, prepend=-np.inf) > 1e-6 * np.ptp(ends)]
        return np.unique([*marks, *edges[:50]])


def read_band_table(path: Any, scale: float = 1.0) -> Any:
    """The band of a text file with two columns, with its Γ times `scale`."""
    scale, (omega, gamma) = checked_coupling(scale), read_columns(path)
    if not scale:
        return Flat(0.0)
    with blame(path):
        return Band.from_table(omega, [scale * value for value in gamma])


@dataclass(frozen=True)
class Table(Shape):
    """Γ(ω) by monotone cubics through points. Beyond them it falls smoothly to zero."""

    omega: tuple[float, ...] = field(repr=False)
    gamma: tuple[float, ...] = field(repr=False)

    def __call__(self, omega: Any) -> np.ndarray:
        inside = np.clip(omega, self.omega[0], self.omega[-1])
        beyond = (np.asarray(omega) - inside) / (0.05 * (self.omega[-1] - self.omega[0]))
        return np.maximum(self._cubics(inside), 0.0) * np.exp(-(beyond**2))

    @cached_property
    def _cubics(self) -> Any:
        from scipy.interpolate import PchipInterpolator

        return PchipInterpolator(self.omega, self.gamma)

    def _breakpoints(self) -> np.ndarray:
        return np.array(self.omega)

    def _noise(self) -> float:
        """How far most points lie from the cubic through their four neighbours."""
        x, y = np.array(self.omega), np.array(self.gamma)
        inner, offsets = np.flatnonzero(y[2:-2]) + 2, (-2, -1, 1, 2)
        if len(inner) < 30:
            return 0.0
        misfit = y[inner].copy()
        for a in offsets:
            lagrange = [
                (x[inner] - x[inner + b]) / (x[inner + a] - x[inner + b]) for b in offsets if b != a
            ]
            misfit -= y[inner + a] * np.prod(lagrange, axis=0)
        return float(2 * np.quantile(abs(misfit), 0.75))

    def _slack(self, omega: np.ndarray) -> np.ndarray:
        """Between two points, about the error of a straight line; outside, half of the tail.

        A corner, such as a band's edge, may be rounded over one step.
        """
        steps = np.diff(self.omega)
        x = np.r_[self.omega[0] - steps[0], self.omega, self.omega[-1] + steps[-1]]
        y, steps = np.pad(self.gamma, 1, "edge"), np.diff(x)
        kinks = np.pad(np.diff(np.diff(y) / steps), 1)
        corners = np.pad(0.02 * abs(np.diff(kinks, 2)) * np.minimum(steps[1:], steps[:-1]), 1)
        i = np.clip(np.searchsorted(x, omega) - 1, 0, len(x) - 2)
        parabola = np.maximum((omega - x[i]) * (x[i + 1] - omega) / steps[i], 0.0)
        between = parabola * np.maximum(abs(kinks[i]), abs(kinks[i + 1])) / 2
        beyond = abs(omega - np.clip(omega, x[1], x[-2])) / (x[-2] - x[1])
        tail = np.where(omega < x[1], y[0], y[-1]) * np.minimum(0.5, 10 * beyond)
        return between + np.interp(omega, x, corners) + tail / (1 + (5 * beyond) ** 2)
