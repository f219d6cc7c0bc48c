"""The expansions by name: a band and a temperature in, exponents and their measured error out."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from heomss.base.errors import InputError, TooLargeError
from heomss.baths import pencil
from heomss.baths.band_poles import BandPoles, band_poles
from heomss.baths.expansion import Expansion, Terms
from heomss.baths.fermi import FermiPoles, error_grid, fermi, matsubara, pade, weighted_error
from heomss.baths.fermi_fit import fits
from heomss.baths.residues import meetings, residue_terms
from heomss.model.bands.shapes import Lorentzian, Shape, slack_of

MOST_POLES = 2000
_MOST_CHOSEN = 256
_RUNGS_PER_DOUBLING = 16
_SHORTENING_LOSES = (
    1.5  # at most, where the accuracy is missed anyway: still the same size of error
)


class Request(NamedTuple):
    """What decides the exponents. Frequencies count from the band's origin."""

    band: Shape
    temperature: float
    potential: float | None  # the bias, under a band that stays put
    scheme: str
    accuracy: float
    poles: int | None


@functools.lru_cache(256)
def expand_band(request: Request) -> Expansion:
    """The exponents. Their slope is for a band that stays put."""
    if request.poles is not None and request.poles > MOST_POLES:
        raise TooLargeError(
            f"{request.poles:,} poles would not fit in the memory at any useful tier: lower "
            f"`poles` to {MOST_POLES:,} or fewer. The default expansion needs only tens"
        )
    band = band_poles(request.band, request.accuracy / 3)
    fitted_band = band.error > 0
    moving = request.potential is None
    if request.scheme == "prony":
        finer = request._replace(
            scheme="fit", accuracy=max(request.accuracy / 30, 1e-11), poles=None
        )
        terms = _by_residues(finer, band).terms
        return _shortened(request, band, terms, pencil.time_samples(terms.rates))
    whole = _by_residues(
        request._replace(accuracy=request.accuracy / (3 if fitted_band else 1)), band
    )
    if request.scheme == "fit" and fitted_band and moving and request.poles is None:
        samples = pencil.frequency_samples(whole.terms.rates, _grid(request, band))
        short = _shortened(request, band, whole.terms, samples)
        if short.error <= _within_reach(request.accuracy, whole.error):
            return short
    return whole


def occupied(band: Shape, temperature: float, potential: float, omega: np.ndarray) -> np.ndarray:
    """The exact Γf and Γ(1 − f)."""
    gamma = band(omega)
    filled = gamma * fermi((omega - potential) / temperature)
    return np.array([filled, gamma - filled])


def occupied_errors(
    band: Shape, temperature: float, potential: float, terms: Terms, omega: np.ndarray
) -> np.ndarray:
    """The larger of the errors of Γf and Γ(1 − f) at each frequency."""
    misfit = abs(terms.spectra(omega) - occupied(band, temperature, potential, omega)).max(axis=0)
    return np.maximum(misfit - slack_of(band, omega), 0.0)


def _by_residues(request: Request, band: BandPoles) -> Expansion:
    poles = _fermi_poles(request, band)
    # Fixed poles ask for that very series, so a meeting of poles must not show.
    accuracy = request.accuracy / 10 if request.poles is None else 1e-9
    terms, slope = residue_terms(
        band, poles, request.temperature, request.potential or 0.0, accuracy
    )
    return Expansion(terms, slope, _error(request, band, terms), band.peak, request.temperature)


def _shortened(request: Request, band: BandPoles, terms: Terms, samples: np.ndarray) -> Expansion:
    """The shortest truncation that reaches the accuracy, or has the poles asked for."""
    best = Expansion(terms, None, np.inf, band.peak, request.temperature)
    enough = _within_reach(request.accuracy, _error(request, band, terms))
    most = len(terms.rates) if request.poles is None else request.poles + len(band.poles)
    for short in pencil.truncations(terms, samples, most):
        if (error := _error(request, band, short)) < best.error or request.poles is not None:
            best = dataclasses.replace(best, terms=short, error=error)
        if request.poles is None and error <= enough:
            break
    return best


def _within_reach(accuracy: float, best: float) -> float:
    """What a truncation must reach, given the error before it."""
    return accuracy if best <= accuracy else _SHORTENING_LOSES * best


def _fermi_poles(request: Request, band: BandPoles) -> FermiPoles:
    reach, accuracy = _reach(request, band)
    if request.scheme != "fit":
        series = pade if request.scheme == "pade" else matsubara
        return series(request.poles or _poles_needed(request.scheme, reach, accuracy))
    # Rounding W/T up lets one fit serve nearby temperatures, and any unit of energy.
    rung = math.ceil(_RUNGS_PER_DOUBLING * math.log2(reach) - 0.01)
    for higher in range(0, 12, 3):
        for count, fit in enumerate(fits(2 ** ((rung + higher + 0.01) / _RUNGS_PER_DOUBLING)), 1):
            if count == request.poles or (request.poles is None and fit.error <= 0.995 * accuracy):
                break
        # A fit for a slightly wider band has its poles elsewhere.
        if request.potential is not None or not meetings(band, fit.poles, request.temperature, 0.0):
            break
    return fit.poles


def _reach(request: Request, band: BandPoles) -> tuple[float, float]:
    """W/T of a Lorentzian about the bias that bounds the band, and the accuracy under it."""
    shape = request.band
    if isinstance(shape, Lorentzian) and not shape.centre and request.potential is None:
        return shape.width / request.temperature, request.accuracy
    height = shape(band.grid) / band.peak
    width = (abs(band.grid) * np.sqrt(height / (2 - height))).max()  # at twice the band's height
    if request.potential is not None:
        # In coarse steps, so that nearby biases share a fit and differences of currents are smooth.
        width *= 1.7 ** math.ceil(math.log(1.01 + abs(request.potential) / width, 1.7))
    return width / request.temperature, request.accuracy / 2


@functools.lru_cache(64)
def _poles_needed(scheme: str, reach: float, accuracy: float) -> int:
    def error(count: int) -> float:
        poles = pade(count) if scheme == "pade" else matsubara(count)
        return abs(weighted_error(poles, error_grid(reach), reach)).max()

    if (best := error(_MOST_CHOSEN)) > accuracy:
        raise InputError(
            f"the {scheme} expansion can't reach the accuracy {accuracy:.2g} at W/T = {reach:.3g}: "
            f"{_MOST_CHOSEN} poles give {best:.2g}. Use the default expansion, raise `accuracy`, "
            "or give `poles`"
        )
    low, high = 0, _MOST_CHOSEN
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if error(middle) <= accuracy else (middle, high)
    return high


def _grid(request: Request, band: BandPoles) -> np.ndarray:
    """Frequencies that resolve the band, and the Fermi edge out to the band's tails."""
    first, last = 0.05 * request.temperature, 10 * (abs(band.grid).max() + request.temperature)
    edge = np.geomspace(first, last, int(30 * np.log10(last / first)))
    return np.unique(np.r_[band.grid, (request.potential or 0.0) + np.r_[-edge, 0.0, edge]])


def _error(request: Request, band: BandPoles, terms: Terms) -> float:
    potential, omega = request.potential or 0.0, _grid(request, band)
    return float(
        occupied_errors(request.band, request.temperature, potential, terms, omega).max()
        / band.peak
    )
