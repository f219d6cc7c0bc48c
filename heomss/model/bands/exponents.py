"""A lead that the user gives by its correlation functions."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from heomss.base.errors import InputError
from heomss.model.bands.shapes import LeadBand, Lorentzian, Shape


class Series(NamedTuple):
    """A Lorentzian's Padé or Matsubara series."""

    band: Lorentzian
    temperature: float
    scheme: str
    poles: int


class Provenance(NamedTuple):
    """Says that exponents only approximate some lead, and which if that is known."""

    series: Series | None


@dataclass(frozen=True)
class Exponents(LeadBand):
    """A lead by its correlation functions at zero bias, C^±(t) = Σ η^± exp(−γ^± t).

    A bias φ multiplies C^± by exp(±iφt), unless the lead's `band_follows_bias` is off.

    Parameters
    ----------
    eta_plus, eta_minus : list of complex
        The weights, in energy squared.
    gamma_plus, gamma_minus : list of complex
        The rates, in energy. Each γ⁻ is the conjugate of one γ⁺, in any order.

    Examples
    --------
    >>> import heomss as hs
    >>> (d,) = hs.fermions(1)
    >>> band = hs.Exponents([0.25], [3.0], [0.75], [3.0])  # every state is a quarter full
    >>> state = hs.steady_state(hs.Model(d.T @ d, [hs.Lead("L", d, band)]))
    >>> round(state.expect(d.T @ d), 9)
    0.25
    """

    eta_plus: Any
    gamma_plus: Any
    eta_minus: Any
    gamma_minus: Any
    _provenance: Provenance | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        names = ("eta_plus", "gamma_plus", "eta_minus", "gamma_minus")
        plus, rates, minus, conjugates = arrays = [_numbers(getattr(self, n), n) for n in names]
        if len({len(array) for array in arrays}) > 1:
            lengths = ", ".join(f"{n} {len(a)}" for n, a in zip(names, arrays, strict=True))
            raise InputError(f"the exponents' lists must be equally long, not {lengths}")
        if rates.real.min() < 0:
            raise InputError(
                f"the exponent γ⁺ = {rates[rates.real.argmin()]:g} grows: Re γ must be ≥ 0"
            )
        if not (plus.any() or minus.any()):
            raise InputError("the exponents' weights are all zero, so they couple nothing")
        unused, order = list(range(len(rates))), []
        for rate in rates:
            distances = abs(conjugates[unused].conj() - rate)
            if distances.min() > 1e-10 * abs(rate):
                raise InputError(
                    f"the exponents are not paired: no γ⁻ is the conjugate of γ⁺ = {rate:g}. Fit "
                    "both correlation functions on shared poles, or add terms of zero weight"
                )
            order.append(unused.pop(distances.argmin()))
        for name, array in zip(names, (plus, rates, minus[order], rates.conj()), strict=True):
            object.__setattr__(self, name, tuple(array.tolist()))


def provenance_of(band: LeadBand) -> Provenance | None:
    """Where a band's exponents came from, if QuTiP gave them."""
    return band._provenance if isinstance(band, Exponents) else None  # noqa: SLF001


def series_of(band: LeadBand) -> Series | None:
    """The series that a band's exponents were recognised as."""
    return provenance.series if (provenance := provenance_of(band)) else None


def true_shape(band: LeadBand) -> Shape | None:
    """Γ(ω) of a band, or of the one that its exponents stand for."""
    series = series_of(band)
    return band if isinstance(band, Shape) else series.band if series else None


def has_unknown_error(band: LeadBand) -> bool:
    """Whether its exponents stand for a lead that isn't known."""
    return provenance_of(band) == Provenance(None)


def _numbers(values: Any, name: str) -> np.ndarray:
    try:
        array = np.atleast_1d(np.array(values, complex))
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.ndim != 1 or not array.size or not np.isfinite(array).all():
        raise InputError(f"{name} must be a flat list of one or more finite numbers")
    return array
