"""Each bosonic bath's exponents.

They are `Terms` too. A complex rate stands for a pair, whose second has the weight `minus`. A real
rate stands alone, and its two weights are equal.
"""

import functools
import itertools

import numpy as np

from heomss.base.errors import InputError, blame
from heomss.base.options import PLAIN_ACCURACY, Options
from heomss.baths.boson_fit import fits, fitted_spectrum, target_of
from heomss.baths.expansion import Expansion, Terms
from heomss.baths.fermi import fraction_poles
from heomss.baths.leads import FAINT, GROSS_ERROR, NEARLY
from heomss.model.environment import BosonBath, is_coupled
from heomss.model.model import Model
from heomss.model.spectra import BosonExponents, SpectralDensity, normalised, poles_of

_MOST_IN_A_SERIES = 256
_POLES_MEET = 1e-3  # of T: nearer ones have weights that cancel to more digits than a tier keeps
_POLES_OF_ANY_SPECTRUM = 2  # beside which `poles` counts the thermal ones


def expand_bosons(model: Model, options: Options) -> tuple[Expansion, ...]:
    """One expansion for each bath. Its error and peak are those of the noise S(ω)."""
    expansions = []
    for bath in model.bosons:
        with blame(f"bath {bath.name!r}"):
            expansions.append(expand_bath(bath, options))
    if not model.leads and not any(len(x.terms.rates) for x in expansions):
        # A hierarchy needs one index. This one's operator is zero.
        faint = Terms(np.ones(1, complex), *np.full((2, 1), FAINT + 0j))
        expansions[0] = Expansion(faint, None, 0.0, FAINT, model.bosons[0].temperature)
    return tuple(expansions)


def is_a_series(bath: BosonBath, options: Options) -> bool:
    """Whether the options ask for Padé's or Matsubara's, and the bath has one."""
    asked = options.expansion in ("pade", "matsubara") and bool(bath.temperature)
    return (
        asked and isinstance(bath.spectrum, SpectralDensity) and poles_of(bath.spectrum) is not None
    )


def expand_bath(bath: BosonBath, options: Options) -> Expansion:
    if isinstance(bath.spectrum, BosonExponents):
        terms = _paired(np.array(bath.spectrum.gamma), np.array(bath.spectrum.eta))
        peak = abs(fitted_spectrum(terms, np.append(terms.rates.imag, -terms.rates.imag))).max()
        return Expansion(terms, None, 0.0, float(peak), bath.temperature)
    if not is_coupled(bath):
        return Expansion(Terms(*np.zeros((3, 0), complex)), None, 0.0, 0.0, bath.temperature)
    (shape, factor), accuracy = normalised(bath.spectrum), options.accuracy or PLAIN_ACCURACY
    scheme = options.expansion if is_a_series(bath, options) else "fit"
    terms, error = _of_shape(shape, bath.temperature, scheme, accuracy, options.poles)
    notes = []
    if options.poles is None and error > NEARLY * accuracy:
        reached = f"the accuracy {accuracy:g} can't be reached"
        if error > GROSS_ERROR:
            remedy = "Smooth the jumps of J" if scheme == "fit" else "Use the default expansion"
            raise InputError(f"{reached}: the best is {error:.2g}. {remedy}")
        notes.append(f"{reached}, so the best fit found is used, with the error {error:.2g}")
    elif options.poles is not None and error > GROSS_ERROR:
        notes.append(f"{options.poles} poles miss its noise by up to {error:.0%} of the peak")
    return Expansion(
        Terms(terms.rates, factor * terms.plus, factor * terms.minus),
        None,
        error,
        factor * target_of(shape, bath.temperature).peak,
        bath.temperature,
        tuple(f"bath {bath.name!r}: {note}" for note in notes),
    )


@functools.lru_cache(256)
def _of_shape(
    shape: SpectralDensity, temperature: float, scheme: str, accuracy: float, poles: int | None
) -> tuple[Terms, float]:
    if scheme != "fit":
        target = target_of(shape, temperature)
        for count in [poles] if poles else range(1, _MOST_IN_A_SERIES + 1):
            if (
                error := target.error(terms := _series(shape, temperature, scheme, count))
            ) <= accuracy:
                break
        return terms, error
    own = len(rational[0]) if (rational := _rational(shape)) else _POLES_OF_ANY_SPECTRUM
    found = fits(shape, temperature)
    if poles:
        *_, (_, fit) = itertools.takewhile(lambda pair: pair[0] <= poles + own, found)
        return fit.terms, fit.error
    for _, fit in found:
        if fit.error <= accuracy:
            break
    return fit.terms, fit.error


def _rational(shape: SpectralDensity) -> tuple[np.ndarray, np.ndarray] | None:
    try:
        return poles_of(shape)
    except InputError:
        return None


def _series(shape: SpectralDensity, temperature: float, scheme: str, count: int) -> Terms:
    """The residues of J coth, with coth(x/2) = 2/x + Σ 4r x/(x² + ξ²) at its own poles.

    J's poles see the true coth, as in QuTiP.
    """
    rational = poles_of(shape)
    assert rational is not None
    rates, weights = rational
    xi, residues = 2 * np.pi * np.arange(1, count + 1), np.ones(count)
    if scheme == "pade":  # from the continued fraction of coth, as for the Fermi function
        xi, residues = fraction_poles(count, 3)
        residues /= 12
    nu = xi * temperature
    # J's poles see the true coth, which has poles beyond those that are kept.
    true = 2 * np.pi * temperature * np.rint(rates.real / (2 * np.pi * temperature))
    distances = abs(np.append(nu, true[true > 0])[:, None] - rates)
    if distances.min() < _POLES_MEET * temperature:
        raise InputError(
            f"a pole of J meets a pole of this series, at the rate "
            f"{rates[distances.min(axis=0).argmin()].real:.4g}, and their weights diverge: use the "
            "default expansion, or move the width or the temperature by a few percent"
        )
    own = weights / 2 * (1 / np.tan(rates / (2 * temperature)) - 1j)
    thermal = (
        2 * temperature * residues * nu * (weights / (nu[:, None] ** 2 - rates**2)).sum(axis=1)
    )
    return _paired(np.append(rates, nu), np.append(own, thermal.real))


def _paired(rates: np.ndarray, eta: np.ndarray) -> Terms:
    """From a list in which each complex rate has its conjugate."""
    kept = np.flatnonzero(rates.imag >= 0)
    partners = abs(rates[kept, None].conj() - rates).argmin(axis=1)
    return Terms(rates[kept] + 0j, eta[kept] + 0j, eta[partners] + 0j)
