"""Spectral densities J(ω) of bosonic baths, for ω > 0."""

import dataclasses
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from heomss.base.checks import positive_number, real_number
from heomss.base.errors import InputError, warn

_SEARCHED = np.geomspace(1e-30, 1e18, 48 * 48 + 1)  # any unit of energy, from joules to hertz
# Decades below and above J's peak. Beyond them no fit's error could show.
_BELOW, _ABOVE, _PER_DECADE = 9, 6, 24
_FOR_LINES = np.geomspace(1e-3, 1e2, 20_001)  # times the frequency of J's peak
_STRAIGHT = 5e-3  # of J: so near to a line, a piece hides no error of a fit
_NEGLIGIBLE, _MOST_HALVINGS, _MOST_SAMPLES = 1e-6, 24, 20_000
_AT_ZERO = 1e-2  # of the peak: even the power 0.1 has fallen below it at the lowest frequency
_OUT_OF_RANGE = (ArithmeticError, ValueError, LookupError)
_SAME_RATE = 1e-12


class SpectralDensity(ABC):
    """A spectral density."""

    @abstractmethod
    def __call__(self, omega: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _normalised(self) -> tuple["SpectralDensity", float]: ...

    @abstractmethod
    def _grid(self) -> np.ndarray: ...

    def _poles(self) -> tuple[np.ndarray, np.ndarray] | None:
        return None


# Spectral densities are public classes, so what only heomss needs of them is asked through these.
def normalised(spectrum: SpectralDensity) -> tuple[SpectralDensity, float]:
    """The same shape at unit coupling, which is all that a fit depends on, and the factor."""
    return spectrum._normalised()  # noqa: SLF001


def grid_of(spectrum: SpectralDensity) -> np.ndarray:
    """Frequencies that resolve it."""
    return spectrum._grid()  # noqa: SLF001


def poles_of(spectrum: SpectralDensity) -> tuple[np.ndarray, np.ndarray] | None:
    """γ and b of J = Σ b ω/(ω² + γ²), if it is rational."""
    return spectrum._poles()  # noqa: SLF001


def _checked(spectrum: Any) -> None:
    for name in (field.name for field in dataclasses.fields(spectrum)):
        what, value = f"the spectrum's {name}", getattr(spectrum, name)
        value = (real_number if name == "coupling" else positive_number)(value, what)
        if value < 0:
            raise InputError(f"{what} must be zero or more, not {value:g}")
        object.__setattr__(spectrum, name, value)


@dataclass(frozen=True)
class Drude(SpectralDensity):
    """The spectral density J(ω) = 2λγω/(ω² + γ²) of an overdamped bath.

    Parameters
    ----------
    coupling : float
        The reorganisation energy λ.
    width : float
        The cut-off γ, in the unit of energy.

    Examples
    --------
    >>> import heomss as hs
    >>> hs.Drude(coupling=0.3, width=2.0)(2.0)
    0.3
    """

    coupling: float
    width: float

    def __post_init__(self) -> None:
        _checked(self)

    def __call__(self, omega: np.ndarray) -> np.ndarray:
        return 2 * self.coupling * self.width * omega / (omega**2 + self.width**2)

    def _normalised(self) -> tuple[SpectralDensity, float]:
        return Drude(1.0, self.width), self.coupling

    def _grid(self) -> np.ndarray:
        return _around(self.width)

    def _poles(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array([self.width + 0j]), np.array([2 * self.coupling * self.width + 0j])


@dataclass(frozen=True)
class Underdamped(SpectralDensity):
    """The spectral density J(ω) = λ²γω/((ω₀² − ω²)² + γ²ω²) of one damped mode.

    Parameters
    ----------
    coupling : float
        λ, in the unit of energy to the power 3/2. A coupling g(b + b†) has λ² = 2g²ω₀.
    width : float
        The mode's damping γ, in the unit of energy.
    frequency : float
        Its frequency ω₀, in the unit of energy.

    Examples
    --------
    >>> import heomss as hs
    >>> hs.Underdamped(coupling=1.0, width=0.5, frequency=2.0)(2.0)
    1.0
    """

    coupling: float
    width: float
    frequency: float

    def __post_init__(self) -> None:
        _checked(self)

    def __call__(self, omega: np.ndarray) -> np.ndarray:
        below = (self.frequency**2 - omega**2) ** 2 + (self.width * omega) ** 2
        return self.coupling**2 * self.width * omega / below

    def _normalised(self) -> tuple[SpectralDensity, float]:
        return Underdamped(1.0, self.width, self.frequency), self.coupling**2

    def _grid(self) -> np.ndarray:
        return _refined(self, _around(self.frequency))[0]

    def _poles(self) -> tuple[np.ndarray, np.ndarray]:
        turn = 1j * np.sqrt(self.frequency**2 - self.width**2 / 4 + 0j)
        if not turn:
            raise InputError("a critically damped mode has no series: use the default expansion")
        weight = self.coupling**2 / (2 * turn)
        return self.width / 2 + np.array([turn, -turn]), np.array([-weight, weight])


@dataclass(frozen=True)
class Ohmic(SpectralDensity):
    """The spectral density J(ω) = α ω (ω/ω_c)^(s − 1) exp(−ω/ω_c).

    Parameters
    ----------
    coupling : float
        α, a plain number.
    width : float
        The cut-off ω_c, in the unit of energy.
    power : float
        s, up to 10. Acoustic phonons have 3. Below 1 the bath needs the temperature 0.

    Examples
    --------
    >>> import heomss as hs
    >>> print(f"{hs.Ohmic(coupling=0.1, width=5.0)(5.0):.3f}")
    0.184
    """

    coupling: float
    width: float
    power: float = 1.0

    def __post_init__(self) -> None:
        _checked(self)
        if self.power > 10:
            raise InputError(f"the spectrum's power must be at most 10, not {self.power:g}")

    def __call__(self, omega: np.ndarray) -> np.ndarray:
        x = omega / self.width
        return self.coupling * self.width * x**self.power * np.exp(-x)

    def _normalised(self) -> tuple[SpectralDensity, float]:
        return Ohmic(1.0, self.width, self.power), self.coupling

    def _grid(self) -> np.ndarray:
        return _refined(self, _around(self.width))[0]


@dataclass(frozen=True)
class SampledDensity(SpectralDensity):
    """A user's function, known by its values."""

    omega: tuple[float, ...] = dataclasses.field(repr=False)
    values: tuple[float, ...] = dataclasses.field(repr=False)

    @staticmethod
    def of(function: Callable[[Any], Any]) -> "SampledDensity":
        """Find where the function lives, and resolve it there."""
        density = functools.partial(_values_of, function)
        found = density(_SEARCHED)
        if not found.any():
            warn(
                "J is zero wherever it was tried, so the bath is taken as uncoupled. A peak that "
                "is narrower than 1% of its frequency can be missed"
            )
            return SampledDensity((1.0, 2.0), (0.0, 0.0))
        if found[-1] > _NEGLIGIBLE * found.max() or found[0] > _AT_ZERO * found.max():
            raise InputError("J must fall to zero at ω = 0 and at large ω: give it a cut-off")
        grid = _around(_SEARCHED[found.argmax()])
        omega, values = _refined(density, np.sort([*grid, *np.sqrt(grid[1:] * grid[:-1])]))
        # A narrow line may stand between those samples.
        fine = omega[values.argmax()] * _FOR_LINES
        missed = abs(density(fine) - np.interp(fine, omega, values)) > 4 * _STRAIGHT * values.max()
        if missed.any():
            omega, values = _refined(
                density, np.union1d(omega, fine[np.convolve(missed, [1] * 5, "same") > 0])
            )
        if values.min() < -_NEGLIGIBLE * values.max():
            raise InputError(f"J must not be negative, but is at ω = {omega[values.argmin()]:.3g}")
        return SampledDensity(tuple(omega.tolist()), tuple(values.tolist()))

    @property
    def coupling(self) -> float:
        return max(self.values)

    def __call__(self, omega: np.ndarray) -> np.ndarray:
        return omega * np.interp(omega, self.omega, np.divide(self.values, self.omega), right=0.0)

    def _normalised(self) -> tuple[SpectralDensity, float]:
        return self, 1.0

    def _grid(self) -> np.ndarray:
        return np.array(self.omega)

    def _described(self) -> list[np.ndarray]:
        return [np.array(self.omega), np.array(self.values)]


@dataclass(frozen=True)
class BosonExponents:
    """A bosonic bath given by its correlation function, ⟨B(t)B(0)⟩ = Σ η exp(−γt).

    It is taken as exact, so the error bars count only the truncation of the hierarchy.

    Parameters
    ----------
    eta : list of complex
        The weights, in energy squared.
    gamma : list of complex
        The rates, in energy. Equal ones are merged, and a missing conjugate is added.

    Examples
    --------
    >>> import heomss as hs
    >>> hs.BosonExponents(eta=[0.04], gamma=[0.1 + 2j]).gamma  # a damped mode at T = 0
    ((0.1+2j), (0.1-2j))
    """

    eta: Any
    gamma: Any
    # False for a fit from elsewhere, whose own error nothing here can measure.
    _exact: bool = dataclasses.field(default=True, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        try:
            eta, gamma = (np.array(x, complex, ndmin=1) for x in (self.eta, self.gamma))
        except (TypeError, ValueError):
            raise InputError("the exponents' eta and gamma must be lists of numbers") from None
        if eta.shape != gamma.shape or eta.ndim != 1 or not np.isfinite([eta, gamma]).all():
            raise InputError("the exponents' eta and gamma must be finite, and equally many")
        if not len(gamma) or gamma.real.min() <= 0:
            raise InputError("there must be exponents, and each gamma must have Re γ > 0")
        merged: dict[complex, complex] = {}
        for weight, rate in zip(eta.tolist(), gamma.tolist(), strict=True):
            rate = rate if abs(rate.imag) > _SAME_RATE * abs(rate) else complex(rate.real)
            rate = next((x for x in merged if abs(x - rate) <= _SAME_RATE * abs(x)), rate)
            merged[rate] = merged.get(rate, 0j) + weight
            merged.setdefault(rate.conjugate(), 0j)
        object.__setattr__(self, "eta", tuple(merged.values()))
        object.__setattr__(self, "gamma", tuple(merged))


def _around(frequency: float) -> np.ndarray:
    steps = np.arange(-_BELOW * _PER_DECADE, _ABOVE * _PER_DECADE + 1)
    return frequency * 10.0 ** (steps / _PER_DECADE)


def _refined(density: Callable, omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies and values, with each piece halved until it is straight."""
    values = density(omega)
    ends = np.array([omega[:-1], omega[1:], values[:-1], values[1:]])
    for _ in range(_MOST_HALVINGS):
        middle = ends[:2].mean(axis=0)
        found = density(middle)
        size = np.maximum(abs(found), math.sqrt(_NEGLIGIBLE) * values.max())
        if not (bent := abs(found - ends[2:].mean(axis=0)) > _STRAIGHT * size).any():
            break
        (a, b, u, v), middle, found = ends[:, bent], middle[bent], found[bent]
        omega, values = np.append(omega, middle), np.append(values, found)
        ends = np.hstack([[a, middle, u, found], [middle, b, found, v]])
        if len(omega) > _MOST_SAMPLES:
            raise InputError("J is too rough to resolve: smooth its noise")
    return np.sort(omega), values[omega.argsort()]


def _values_of(function: Callable[[Any], Any], omega: np.ndarray) -> np.ndarray:
    """Outside its range a function may overflow, or refuse. It counts as zero there."""
    refusals: list[Exception] = []

    def one(x: float) -> Any:
        try:
            return function(np.float64(x))  # whose root of a negative number isn't complex
        except _OUT_OF_RANGE as error:
            refusals.append(error)
            return 0.0
        except TypeError as error:
            raise InputError(f"J must take one frequency, but: {error}") from error

    with np.errstate(all="ignore"):
        try:
            values = np.broadcast_to(function(omega.copy()), omega.shape)
        except (TypeError, *_OUT_OF_RANGE):  # it takes one number at a time
            values = np.array([one(x) for x in omega.tolist()])
    if len(refusals) == len(omega) == len(_SEARCHED):
        raise InputError(f"J fails at every frequency that was tried: {refusals[0]!r}")
    if values.dtype.kind not in "iuf" or values.shape != omega.shape:
        raise InputError("J must give one real number for each frequency")
    return np.nan_to_num(values.astype(float), nan=0.0, posinf=0.0, neginf=0.0)
