"""How the bosonic baths' exponents change with a temperature or a spectrum."""

from collections.abc import Sequence

import numpy as np

from heomss.base.errors import InputError, blame
from heomss.base.options import Options
from heomss.baths.boson_fit import fitted_spectrum, target_of, true_spectrum
from heomss.baths.bosons import expand_bosons, is_a_series
from heomss.baths.expansion import Expansion, Terms
from heomss.baths.slopes import CUT_OFF, ExpansionSlope, by_differences
from heomss.model.environment import BosonBath, is_coupled
from heomss.model.model import Model
from heomss.model.spectra import SpectralDensity, normalised
from heomss.model.variation import Sample, weights_of


def boson_slopes(
    model: Model, own: Sequence[Expansion], samples: Sequence[Sample], options: Options
) -> dict[int, ExpansionSlope]:
    """Those of each bath that differs in the samples, by its place among the reservoirs."""
    offsets, slopes = [x.offset for x in samples], {}
    for i, (bath, expansion) in enumerate(zip(model.bosons, own, strict=True)):
        others = [x.model.bosons[i] for x in samples]
        if all((x.spectrum, x.temperature) == (bath.spectrum, bath.temperature) for x in others):
            continue
        with blame(f"bath {bath.name!r}"):
            if not is_coupled(bath) or (not bath.temperature and others[0].temperature):
                raise InputError(
                    "there is no derivative where its coupling or its temperature is zero. Give "
                    "it a small one"
                )
            terms = None
            if not isinstance(bath.spectrum, SpectralDensity) or is_a_series(bath, options):
                theirs = [expand_bosons(x.model, options)[i].terms for x in samples]
                terms = by_differences(expansion.terms, theirs, offsets)
            if terms is None and not isinstance(bath.spectrum, SpectralDensity):
                raise InputError("its exponents don't change smoothly, so there is no derivative")
        terms = terms or _fitted(bath, expansion.terms, others, weights_of(offsets))
        slopes[len(model.leads) + i] = ExpansionSlope(terms, 0.0)
    return slopes


def _fitted(
    bath: BosonBath, terms: Terms, others: Sequence[BosonBath], weights: np.ndarray
) -> Terms:
    """A fit doesn't move smoothly, so the true S's change is fitted by its poles and squares."""
    target = target_of(normalised(bath.spectrum)[0], bath.temperature)
    omega, weight = np.append(target.omega, -target.omega), np.tile(target.weight, 2)
    here, *there = (true_spectrum(x.spectrum, x.temperature or 0.0, omega) for x in (bath, *others))
    # Each real number of the slope, as (number, array of `Terms`, κ).
    paired, unit, steps = terms.rates.imag != 0, np.eye(len(terms.rates)), []
    for k, pair in enumerate(paired):
        shapes = [(1, 0, 0), (1j, 0, 0), (0, 1, 0), (0, 1j, 0), (0, 0, 1), (0, 0, 1j)]
        steps += [
            np.outer(x, unit[k]) for x in (shapes if pair else [(1, 0, 0), (0, 1, 1), (0, 1j, 1j)])
        ]
    columns = []
    for rates, plus, minus in steps:
        own = terms.plus * rates / (terms.rates - 1j * omega[:, None]) ** 2
        partners = terms.minus * rates.conj() / (terms.rates.conj() - 1j * omega[:, None]) ** 2
        moved = -2 * (own + partners * paired).real.sum(axis=1)
        columns.append((moved + fitted_spectrum(Terms(terms.rates, plus, minus), omega)) * weight)
    lengths, change = np.linalg.norm(columns, axis=1) + 1e-300, weights @ (np.array(there) - here)
    found = np.linalg.lstsq(np.transpose(columns) / lengths, change * weight, rcond=CUT_OFF)[0]
    return Terms(*np.tensordot(found / lengths, steps, 1) + 0j)
