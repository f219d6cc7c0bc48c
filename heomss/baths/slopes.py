"""How the leads' exponents change with a temperature or a band.

Over a small step a fit keeps its number of poles, and they move smoothly. Where it changes abruptly
on both sides, the change of the true Γf is fitted on the same poles, taken as single and double
ones. So a curve of derivatives has no spike where the fit changes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heomss.base.errors import InputError
from heomss.base.options import Options
from heomss.baths.expansion import Expansion, Terms
from heomss.baths.leads import expand
from heomss.baths.schemes import occupied
from heomss.model.bands.exponents import true_shape
from heomss.model.lead import Lead
from heomss.model.model import Model
from heomss.model.variation import Sample, weights_of

_JUMP = 3e-3  # relative. A step moves a pole by far less, and another fit by more.
_BEND = 1e-3  # of the slope: a fit that is only found to some tolerance bends by about all of it
_ROUNDING = 1e-13
CUT_OFF = 1e-9  # of the largest singular value: weaker directions would only fit rounding


class ExpansionSlope(NamedTuple):
    """The derivative of a lead's terms at a fixed bias, and that of its Γ's peak."""

    terms: Terms
    peak: float


def expansion_slopes(
    model: Model, own: Sequence[Expansion], samples: Sequence[Sample], options: Options
) -> dict[int, ExpansionSlope]:
    """Those of each lead that differs in the samples.

    Over so small a step a fit keeps its choices, and its poles and weights move smoothly. Where it
    doesn't, the change of the true Γf is fitted by the same poles and their squares.
    """
    offsets, weights = [x.offset for x in samples], weights_of([x.offset for x in samples])
    nearby, slopes = [expand(x.model, options) for x in samples], {}
    for i, (lead, expansion) in enumerate(zip(model.leads, own, strict=True)):
        others = [x.model.leads[i] for x in samples]
        if all((x.band, x.temperature) == (lead.band, lead.temperature) for x in others):
            continue
        if lead.temperature == 0 and any(x.temperature for x in others):
            raise InputError(
                f"lead {lead.name!r}: there is no derivative by a temperature that is zero. Give "
                "it a small one"
            )
        theirs = [x[i] for x in nearby]
        terms = by_differences(expansion.terms, [x.terms for x in theirs], offsets)
        terms = terms or _fitted(lead, expansion, others, theirs, weights)
        slopes[i] = ExpansionSlope(terms, weights @ [x.peak - expansion.peak for x in theirs])
    return slopes


def by_differences(own: Terms, others: Sequence[Terms], offsets: Sequence[float]) -> Terms | None:
    """From both samples if they lie on one line, or else from the one whose fit hasn't jumped."""
    centre = np.array([own.rates, own.plus, own.minus])
    sizes, slopes = abs(centre).max(axis=1, keepdims=True), {}
    for other, offset in zip(others, offsets, strict=True):
        if len(other.rates) == len(own.rates):
            change = np.array([other.rates, other.plus, other.minus]) - centre
            if abs(change[0] / own.rates.real).max() < _JUMP > abs(change / sizes).max():
                slopes[offset] = change / offset
    if len(slopes) < 2:
        return next((Terms(*slope) for slope in slopes.values()), None)
    (a, first), (b, second) = slopes.items()
    if abs((first - second) / sizes).max() > _BEND * abs(first / sizes).max() + _ROUNDING / abs(a):
        return None
    return Terms(*(b * first - a * second) / (b - a))


def _fitted(
    lead: Lead,
    expansion: Expansion,
    others: Sequence[Lead],
    theirs: Sequence[Expansion],
    weights: np.ndarray,
) -> Terms:
    terms, origin = expansion.terms, lead.bias * lead.band_follows_bias
    omega = terms.rates.real[:, None] * np.sinh(np.linspace(-4, 4, 81)) - terms.rates.imag[:, None]
    omega = np.unique(omega)

    def true(lead: Lead, expansion: Expansion) -> np.ndarray:
        if (band := true_shape(lead.band)) is None or not expansion.temperature:
            return expansion.terms.spectra(omega)
        return occupied(band, expansion.temperature, lead.bias - origin, omega - origin)

    here = true(lead, expansion)
    target = np.tensordot(weights, [true(*x) - here for x in zip(others, theirs, strict=True)], 1)
    poles = 1 / (terms.rates + 1j * omega[:, None])
    system = np.block(
        [
            [-terms.plus * poles**2, poles, 0 * poles],
            [-terms.minus.conj() * poles**2, 0 * poles, poles],
        ]
    )
    real = np.hstack([system.real, -system.imag])
    lengths = np.linalg.norm(real, axis=0) + 1e-300
    solution = np.linalg.lstsq(real / lengths, target.ravel(), rcond=CUT_OFF)[0] / lengths
    rates, plus, minus = (solution.reshape(2, 3, -1) * np.array([1, 1j])[:, None, None]).sum(axis=0)
    return Terms(rates, plus, minus.conj())
