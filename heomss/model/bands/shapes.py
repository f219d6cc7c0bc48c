"""Bands in closed form. Each is callable as Γ(ω), with ω counted from the band's origin."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from heomss.base.checks import positive_number, real_number
from heomss.base.errors import InputError


class LeadBand:
    """What a `Lead` takes as its band."""


class Shape(LeadBand, ABC):
    """A band that is known as a function."""

    @abstractmethod
    def __call__(self, omega: Any) -> np.ndarray:
        """Γ(ω)."""

    @abstractmethod
    def _breakpoints(self) -> np.ndarray: ...

    def _require_unchanged(self) -> None:
        return None

    def _support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def _height(self) -> float | None:
        return None

    def _noise(self) -> float:
        return 0.0

    def _slack(self, omega: np.ndarray) -> np.ndarray:
        return np.zeros(np.shape(omega))


def checked_coupling(given: Any) -> float:
    """A band's coupling. It may be zero, where a sweep starts."""
    if (coupling := real_number(given, "the band's coupling")) < 0:
        raise InputError(f"the band's coupling must be positive, not {coupling:g}")
    return coupling


def is_empty(band: LeadBand) -> bool:
    """Whether Γ is zero everywhere."""
    parts = band.parts if isinstance(band, Lorentzians) else [band]
    return not any(getattr(part, "coupling", 1.0) for part in parts)


@dataclass(frozen=True)
class Flat(Shape):
    """The wide-band limit: Γ(ω) is the same Γ at all energies.

    The hierarchy runs on a band so wide that results are those of the limit, to `accuracy`. The
    error bars count what is left. A model whose level shifts grow with the width is refused.

    Parameters
    ----------
    coupling : float
        Γ, in the unit of energy. A level on this lead decays at the rate 2Γ.

    Examples
    --------
    >>> import heomss as hs
    >>> (d,) = hs.fermions(1)
    >>> lead = hs.Lead("L", d, hs.Flat(coupling=1.0), temperature=0.001)
    >>> state = hs.steady_state(hs.Model(d.T @ d, [lead]))
    >>> round(state.expect(d.T @ d), 5)  # 1/2 − arctan(ε/Γ)/π
    0.25
    """

    coupling: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "coupling", checked_coupling(self.coupling))

    def __call__(self, omega: Any) -> np.ndarray:
        return np.full(np.shape(omega), self.coupling)

    def _breakpoints(self) -> np.ndarray:
        return np.zeros(1)


@dataclass(frozen=True)
class Profile(Shape):
    """A fixed shape with a height and a width."""

    coupling: float
    width: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "coupling", checked_coupling(self.coupling))
        object.__setattr__(self, "width", positive_number(self.width, "the band's width"))

    def _breakpoints(self) -> np.ndarray:
        return self.width * np.array([-1.0, 0.0, 1.0])


@dataclass(frozen=True)
class Lorentzian(Profile):
    """The band Γ(ω) = Γ W² / ((ω − centre)² + W²). Lorentzians add with `+`.

    Parameters
    ----------
    coupling : float
        The peak Γ, in the unit of energy. A level on this lead decays at the rate 2Γ.
    width : float
        The half width W, in the unit of energy.
    centre : float
        Its distance from the band's origin.

    Examples
    --------
    >>> import heomss as hs
    >>> float(hs.Lorentzian(coupling=2.0, width=10.0)(10.0))
    1.0
    """

    centre: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "centre", real_number(self.centre, "the band's centre"))

    def __call__(self, omega: Any) -> np.ndarray:
        return self.coupling / (1 + ((np.asarray(omega) - self.centre) / self.width) ** 2)

    def __add__(self, other: Any) -> "Lorentzians":
        return Lorentzians((self,)).__add__(other)

    __radd__ = __add__

    def _breakpoints(self) -> np.ndarray:
        return self.centre + super()._breakpoints()


@dataclass(frozen=True)
class Lorentzians(Shape):
    """A sum of Lorentzians."""

    parts: tuple[Lorentzian, ...]

    def __call__(self, omega: Any) -> np.ndarray:
        return np.sum([part(omega) for part in self.parts], axis=0)

    def __add__(self, other: Any) -> "Lorentzians":
        if isinstance(other, Lorentzian):
            return Lorentzians((*self.parts, other))
        if isinstance(other, Lorentzians):
            return Lorentzians(self.parts + other.parts)
        return self if isinstance(other, int) and other == 0 else NotImplemented  # for sum()

    __radd__ = __add__

    def _breakpoints(self) -> np.ndarray:
        return np.unique([breakpoints_of(part) for part in self.parts])


@dataclass(frozen=True)
class Semicircle(Profile):
    """The band Γ(ω) = Γ √(1 − ω²/W²) for |ω| < W: the end of a tight-binding chain.

    Parameters
    ----------
    coupling : float
        The peak Γ, in the unit of energy. A level on this lead decays at the rate 2Γ.
    width : float
        The band's edge W, in the unit of energy.

    Examples
    --------
    >>> import heomss as hs
    >>> hs.Semicircle(coupling=1.0, width=5.0)([3.0, 6.0]).round(6).tolist()
    [0.8, 0.0]
    """

    def __call__(self, omega: Any) -> np.ndarray:
        x = np.asarray(omega) / self.width
        return self.coupling * np.sqrt(np.maximum((1 - x) * (1 + x), 0.0))

    def _support(self) -> tuple[float, float]:
        return -self.width, self.width


@dataclass(frozen=True)
class Gaussian(Profile):
    """The band Γ(ω) = Γ exp(−ω²/2W²).

    Parameters
    ----------
    coupling : float
        The peak Γ, in the unit of energy. A level on this lead decays at the rate 2Γ.
    width : float
        The standard deviation W, in the unit of energy.

    Examples
    --------
    >>> import heomss as hs
    >>> print(f"{hs.Gaussian(coupling=1.0, width=5.0)(5.0):.3f}")
    0.607
    """

    def __call__(self, omega: Any) -> np.ndarray:
        return self.coupling * np.exp(-((np.asarray(omega) / self.width) ** 2) / 2)

    def _breakpoints(self) -> np.ndarray:
        return self.width * np.arange(-3.0, 4.0)


# Bands are public classes, so what only heomss needs of them is asked through these.
def breakpoints_of(band: Shape) -> np.ndarray:
    """Sorted frequencies that mark a band's peaks and edges, and span its bulk."""
    return band._breakpoints()  # noqa: SLF001


def support_of(band: Shape) -> tuple[float, float]:
    """Outside this range Γ is zero."""
    return band._support()  # noqa: SLF001


def height_of(band: Shape) -> float | None:
    """The Γ that sets a level's width, where the peak is too sharp to do so."""
    return band._height()  # noqa: SLF001


def noise_of(band: Shape) -> float:
    """The scatter of what the user gave, which no fit should follow."""
    return band._noise()  # noqa: SLF001


def slack_of(band: Shape, omega: np.ndarray) -> np.ndarray:
    """How far Γ is left open by what the user gave."""
    return band._slack(omega)  # noqa: SLF001


def require_unchanged(band: Shape) -> None:
    """Refuse a band that no longer is what it was. Only a function can change."""
    band._require_unchanged()  # noqa: SLF001
