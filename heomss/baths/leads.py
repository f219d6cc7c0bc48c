"""Each lead's exponents at its bias, and what its user should know about them."""

import dataclasses
import math

import numpy as np

from heomss.base.errors import InputError
from heomss.base.options import PLAIN_ACCURACY, Options
from heomss.baths.expansion import Expansion, Terms
from heomss.baths.schemes import Request, expand_band
from heomss.baths.wide_band import largest_energy, require_wide_band_limit
from heomss.model.bands import Exponents, Flat, Lorentzian
from heomss.model.bands.exponents import series_of, true_shape
from heomss.model.bands.given import Table
from heomss.model.bands.shapes import (
    Lorentzians,
    Shape,
    breakpoints_of,
    height_of,
    is_empty,
    require_unchanged,
)
from heomss.model.condensate import refuse_gap
from heomss.model.fock import MOST_MODES
from heomss.model.lead import Lead
from heomss.model.model import Model, is_wire
from heomss.model.probes import refuse_probes
from heomss.model.quadratic import normal_modes

FIT_IT_HERE = "Raise QuTiP's Nk, or give heomss the band itself, as a heomss.Lorentzian"
NEARLY = 1.1  # a fit is made on one grid and measured on a finer one, which may find a little more
GROSS_ERROR = 0.1  # of Γ's peak: beyond it the fit is another band
_OPEN_END = 0.02  # of Γ's peak: a table that ends higher has left out what a current could feel
# A stand-in's width moves in such steps, so that most points of a sweep share one fit. A step costs
# one or two poles.
_WIDTH_STEP = 4.0
FAINT = 1e-30  # it multiplies an operator that is zero, and must add to no sum of rates
_STAND_IN_PEAK = (1 + math.sqrt(2)) / 2  # over its height at the centre


def expand(model: Model, options: Options) -> tuple[Expansion, ...]:
    """One expansion for each lead. Under a band that follows the bias, only the rates move."""
    refuse_gap(model, "this use of the hierarchy")
    refuse_probes(model, "a hierarchy")
    require_wide_band_limit(model)
    expansions = []
    for lead in model.leads:
        try:
            expansion = _at_band_origin(lead, model, options)
        except InputError as error:
            raise type(error)(f"lead {lead.name!r}: {error}") from None
        if lead.band_follows_bias:
            terms, still = expansion.terms, np.zeros(len(expansion.terms.rates), complex)
            expansion = dataclasses.replace(
                expansion, terms=terms.moved(lead.bias), slope=Terms(still - 1j, still, still)
            )
        expansions.append(expansion)
    return tuple(expansions)


def stand_in_for(band: Flat, model: Model, accuracy: float) -> Lorentzians:
    """The band that is expanded in place of a flat one. All of a model's have the same width.

    One Lorentzian would shift a level at ω by Γω/W. Two at ±W cancel that, and leave errors of the
    order (ω/W)²: Γ(ω) = Γ (1 + x²/2)/(1 + x⁴/4), with x = ω/W. So W is the model's largest energy
    over √accuracy. That energy is rounded up, so that most points of a sweep share one fit.
    """
    energy = _WIDTH_STEP ** math.ceil(math.log(largest_energy(model), _WIDTH_STEP))
    width = energy / math.sqrt(accuracy)
    return Lorentzian(band.coupling, width, -width) + Lorentzian(band.coupling, width, width)


def _at_band_origin(lead: Lead, model: Model, options: Options) -> Expansion:
    band, series = true_shape(lead.band), series_of(lead.band)
    if isinstance(lead.band, Exponents) and not (series and options.refit):
        return _as_given(lead, lead.band)
    assert band is not None
    require_unchanged(band)
    if is_empty(band):
        return _placeholder(lead, model)
    temperature = series.temperature if series else lead.temperature
    temperature = temperature or options.stand_in * _smallest_energy(model)
    accuracy = options.accuracy or PLAIN_ACCURACY
    potential = None if lead.band_follows_bias else lead.bias
    request = Request(band, temperature, potential, options.expansion, accuracy, options.poles)
    if isinstance(band, Flat):
        wide = stand_in_for(band, model, accuracy)
        expansion = expand_band(request._replace(band=wide, accuracy=accuracy / _STAND_IN_PEAK))
        error = expansion.error * _STAND_IN_PEAK
        expansion = dataclasses.replace(expansion, error=error, peak=band.coupling, stand_in=wide)
    else:
        expansion = expand_band(request)
        expansion = dataclasses.replace(expansion, peak=height_of(band) or expansion.peak)
    notes, error = [], expansion.error
    if options.poles is None and not error <= max(GROSS_ERROR, NEARLY * accuracy):
        raise InputError(
            f"the accuracy {accuracy:g} can't be reached for this band: the best is "
            f"{error:.2g}. Smooth its jumps or its noise"
        )
    if options.poles is None and error > NEARLY * accuracy:
        notes.append(
            f"lead {lead.name!r}: the accuracy {accuracy:g} can't be reached, so the best "
            f"fit found is used, with the error {error:.2g}"
        )
    if options.poles is not None and error > GROSS_ERROR:
        notes.append(
            f"{options.poles} poles of the expansion {options.expansion!r} miss Γf by up to "
            f"{error:.0%} of the band's peak: use more, or leave `poles` and `expansion` out"
        )
    if not (lead.temperature or series):
        notes.append(
            f"temperature = 0 runs as T = {temperature:.3g}: energies and biases must lie well "
            "above that to behave as at zero"
        )
    if isinstance(band, Table) and max(band.gamma[0], band.gamma[-1]) > _OPEN_END * expansion.peak:
        notes.append(
            f"lead {lead.name!r}: its table ends where Γ is not yet small, and beyond it Γ is "
            "taken to fall to zero within a tenth of the table's range"
        )
    return dataclasses.replace(expansion, warnings=tuple(notes))


def _placeholder(lead: Lead, model: Model) -> Expansion:
    """One faint exponent, so that a lead without a band keeps its place in every array."""
    rate = max(x.temperature or 0.0 for x in model.leads) or 1.0
    terms = Terms(np.array([rate + 0j]), *np.full((2, 1), FAINT * rate**2 + 0j))
    still = Terms(*np.zeros((3, 1), complex))
    return Expansion(terms, still, 0.0, FAINT * rate, lead.temperature or None)


def _as_given(lead: Lead, band: Exponents) -> Expansion:
    terms = Terms(np.array(band.gamma_plus), np.array(band.eta_plus), np.array(band.eta_minus))
    if (series := series_of(band)) is None:
        return Expansion(terms, None, 0.0, _peak(terms), lead.temperature or None)
    potential = None if lead.band_follows_bias else lead.bias
    same = expand_band(
        Request(
            series.band, series.temperature, potential, series.scheme, PLAIN_ACCURACY, series.poles
        )
    )
    notes = []
    if same.error > GROSS_ERROR:
        notes.append(
            f"lead {lead.name!r}: its {series.poles} {series.scheme.capitalize()} poles miss Γf by "
            f"up to {same.error:.0%} of the band's peak. {FIT_IT_HERE}"
        )
    # Under a band that stays put, each bias has its own weights.
    own = same if potential is not None else dataclasses.replace(same, terms=terms, slope=None)
    return dataclasses.replace(own, warnings=tuple(notes))


def _peak(terms: Terms) -> float:
    """Γ's peak. Modes that don't decay have none, and their total weight sets a rate instead."""
    if terms.rates.real.min() > 0:
        return float(abs(terms.spectra(-terms.rates.imag)).sum(axis=0).max())
    return float(np.sqrt(abs(terms.plus + terms.minus.conj()).sum()))


def _smallest_energy(model: Model) -> float:
    """The model's smallest energy, rounded down. Biases don't count, so a curve has one fit."""
    scales, rates = [lead.temperature for lead in model.leads if lead.temperature], list[float]()
    for lead in model.leads:
        if isinstance(lead.band, Shape):
            marks = breakpoints_of(lead.band)
            sizes = [abs(s.ladder() if is_wire(model) else s).max() for s in lead.operators]
            rates += filter(None, lead.band(marks).max() * np.square(sizes))
            scales += [] if isinstance(lead.band, Flat) else [np.ptp(marks) / 2]
    gaps, rates = _gaps(model), rates or scales or [1.0]
    # Whole decades of the coupling, so that a gate sweep keeps its temperature.
    smallest = min([*scales, *rates, *gaps[gaps > 1e-3 * min(rates)]]) / min(rates)
    return min(rates) * 10.0 ** math.floor(math.log10(smallest) + 0.01)


def _gaps(model: Model) -> np.ndarray:
    """Those between the many-body levels. Of a long wire's, which may be any, the typical ones."""
    if not is_wire(model):
        return np.diff(np.linalg.eigvalsh(model.hamiltonian))
    energies, levels = normal_modes(model.hamiltonian)[0], np.zeros(1)
    if len(energies) > MOST_MODES:
        return np.array([energies[0], energies[-1] / len(energies)])
    for energy in energies:
        levels = np.append(levels, levels + energy)
    return np.diff(np.sort(levels))
