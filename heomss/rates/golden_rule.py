"""The rate of a transition, and the level shift that goes with it, from a lead or a bosonic bath.

Arrays are (device, transition), and `gained` is the energy that the system gains. A rate is that
of a matrix element of one.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from heomss.base.options import Options
from heomss.baths.band_poles import band_poles
from heomss.baths.bosons import expand_bath
from heomss.baths.expansion import Expansion
from heomss.model.bands.shapes import Flat, Shape, breakpoints_of
from heomss.model.environment import BosonBath
from heomss.rates.devices import Devices, GappedBand, part_of

_COLDEST = 1e-6  # of the coupling, in place of zero: a step has no slope
_FOR_SHIFTS = 1e-4  # the accuracy of the poles that stand for a band or a spectrum in its shifts
_NEARLY_ELASTIC = 1e-9  # of the temperature: J(ω) T/ω has reached its limit there
_LARGEST_EXPONENT = 700.0


class Process(NamedTuple):
    """One way in which the surroundings change the state."""

    rates: Callable[[np.ndarray], np.ndarray]
    shifts: Callable[[np.ndarray], np.ndarray] | None = None
    electrons: int = 0  # that leave the lead


def coupling(devices: Devices, lead: int) -> np.ndarray:
    """The peak of a lead's Γ, for each device."""
    return np.sum(np.broadcast_arrays(*(x * _peak(f) for f, x in devices.weights("band", lead))), 0)


def temperature(devices: Devices, lead: int) -> np.ndarray:
    """A lead's, for each device."""
    return np.maximum(devices["temperature", lead], _COLDEST * coupling(devices, lead) + 1e-150)


def bath_peak(devices: Devices, bath: int) -> np.ndarray:
    """The peak of a bath's noise S(ω), for each device."""
    return sum((x * _expanded(*f).peak for f, x in devices.weights("spectrum", bath)), np.zeros(1))


def tunnelling(devices: Devices, lead: int, electrons: int, nudge: Any = 0.0) -> Process:
    """An electron comes from a lead (1) or goes there (−1). `nudge` adds to its bias."""
    bias, warmth = (devices["bias", lead] + nudge)[:, None], temperature(devices, lead)[:, None]
    origin = bias if devices.like.leads[lead].band_follows_bias else 0 * bias[:1]
    bands = devices.weights("band", lead)

    def rates(gained: np.ndarray) -> np.ndarray:
        omega = electrons * gained
        exponent = np.minimum(electrons * (omega - bias) / warmth, _LARGEST_EXPONENT)
        return 2 * _mixed(bands, lambda band, x: band(x), omega - origin) / (1 + np.exp(exponent))

    def shifts(gained: np.ndarray) -> np.ndarray:
        parts = (electrons * gained - origin, bias - origin, warmth)
        return _mixed(bands, functools.partial(_lead_shifts, electrons), *parts)

    return Process(rates, shifts, electrons)


def relaxation(devices: Devices, bath: int) -> Process:
    """A boson is absorbed or emitted."""
    spectra = devices.weights("spectrum", bath)
    rates, shifts = (functools.partial(_mixed, spectra, f) for f in (_bath_rates, _bath_shifts))
    return Process(rates, shifts)


def jumping(devices: Devices, jump: int) -> Process:
    """A Lindblad jump, whose rate is given."""
    return Process(lambda gained: devices["rate", jump][:, None] + 0 * gained)


def _mixed(weighted: list[tuple[Any, np.ndarray]], of: Callable, *arrays: np.ndarray) -> np.ndarray:
    """Σ weight × of(function, arrays). Each function gets only the devices that have it."""
    if len(weighted) == 1:
        return weighted[0][1][:, None] * of(weighted[0][0], *arrays)
    count = max(len(x) for x in (*arrays, *(weights for _, weights in weighted)))
    total = np.zeros((count, arrays[0].shape[1]))
    for function, weights in weighted:
        if (some := np.flatnonzero(np.broadcast_to(weights, count))).size:
            own = of(function, *(part_of(x, some) for x in arrays))
            total[some] += part_of(weights, some)[:, None] * own
    return total


def _lead_shifts(
    electrons: int, band: Shape, omega: np.ndarray, bias: np.ndarray, warmth: np.ndarray
) -> np.ndarray:
    """∓(1/π) P∫ Γ(x) f(±x)/(ω − x) dx, in closed form from Γ's poles and the digamma function ψ.

    With u = ψ(½ + (x − φ)/2πiT), f = ½ + Im u/π. Less its poles, Γu is analytic above the axis. A
    flat band's ln W is left out, since it shifts all levels alike wherever it has a limit.
    """
    from scipy.special import psi

    band = _normal(band)
    real_u = _real_digamma((omega - bias) / (2 * np.pi * warmth))
    if isinstance(band, Flat):
        return band.coupling * real_u / np.pi
    fit = band_poles(band, _FOR_SHIFTS)
    total = fit(omega).real * real_u / np.pi
    for pole, residue in zip(fit.poles, fit.residues, strict=True):
        u = psi(0.5 + (pole - bias) / (2j * np.pi * warmth))
        total = total - (residue * (2 * u / np.pi + 1j * electrons) / (omega - pole)).real
    return total


def _real_digamma(y: np.ndarray) -> np.ndarray:
    """Re ψ(½ + iy) to 8 digits, by five steps up and Stirling's series. SciPy's is far slower."""
    square = y * y
    inverse = 1 / (25 + square)
    cosine = (25 - square) * inverse  # of twice the angle of 5 + iy
    series = cosine / 24 - inverse * 7 / 960 * (2 * cosine**2 - 1)
    series += inverse**2 * 31 / 8064 * cosine * (4 * cosine**2 - 3)
    steps = sum(x / (x * x + square) for x in (0.5, 1.5, 2.5, 3.5, 4.5))
    return inverse * series - np.log(inverse) / 2 - steps


def _bath_rates(bath: tuple[Any, float], gained: np.ndarray) -> np.ndarray:
    spectrum, warmth = bath
    omega = np.maximum(abs(gained), _NEARLY_ELASTIC * warmth + 1e-150)
    bosons = 1 / np.expm1(np.minimum(omega / warmth, _LARGEST_EXPONENT)) if warmth else 0.0
    return 2 * spectrum(omega.ravel()).reshape(omega.shape) * (bosons + (gained < 0))


def _bath_shifts(bath: tuple[Any, float], gained: np.ndarray) -> np.ndarray:
    """Im ∫₀^∞ dt C(t) exp(−i gained t)."""
    terms = _expanded(*bath).terms
    rates = np.append(terms.rates, terms.rates.conj())
    weights = np.append(terms.plus, terms.minus * (terms.rates.imag != 0))
    return (weights / (rates + 1j * gained[..., None])).sum(axis=-1).imag


@functools.lru_cache(256)
def _peak(band: Shape) -> float:
    return float(_normal(band)(breakpoints_of(_normal(band))).max())


def _normal(band: Shape | GappedBand) -> Shape:
    return band.normal if isinstance(band, GappedBand) else band


@functools.lru_cache(256)
def _expanded(spectrum: Any, warmth: float) -> Expansion:
    return expand_bath(
        BosonBath("bath", np.eye(1), spectrum, warmth), Options(accuracy=_FOR_SHIFTS)
    )
