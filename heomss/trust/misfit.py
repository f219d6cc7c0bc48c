"""How far the expansion misses Γf where the system has its transitions."""

import weakref
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heomss.baths.boson_fit import fitted_spectrum, true_spectrum
from heomss.baths.expansion import Expansion
from heomss.baths.schemes import occupied_errors
from heomss.generator.problem import Problem
from heomss.model.bands.exponents import true_shape
from heomss.model.model import Model
from heomss.observables.readings import Readings

# A result can gather the misfits of many transitions, and the Kondo effect amplifies them about
# 15 times. So it counts as resolved, or as wrong, only at this many times their estimate.
MARGIN = 20
_QUANTILES = np.tan(np.pi * (np.arange(64) - 31.5) / 64)  # of a Lorentzian of unit width
_MOST_TRANSITIONS = 1000  # a sample of so many meets each of a fit's few dozen ripples
_MISFITS: "weakref.WeakKeyDictionary[Readings, Misfit]" = weakref.WeakKeyDictionary()


class Misfit(NamedTuple):
    """The errors that the expansion of the leads can cause."""

    by_lead: np.ndarray  # what each lead's expansion adds to the error of a current
    population: float
    of_bosons: float = 0.0  # what all theirs add

    @property
    def current(self) -> float:
        """The error of a current."""
        return float(self.by_lead.sum()) + self.of_bosons


def misfit_at(readings: Readings) -> Misfit:
    """That of a steady state, computed once."""
    if readings not in _MISFITS:
        _MISFITS[readings] = misfit(readings.problem, readings.solved_model, readings.expansions)
    return _MISFITS[readings]


def misfit(problem: Problem, model: Model, expansions: Sequence[Expansion]) -> Misfit:
    """Weigh the error of Γf by the system's broadened transitions.

    A Padé or Matsubara series errs most far from the bias, where the system may have no weight.
    """
    system, by_lead, relative = problem.system, np.zeros(len(expansions)), 0.0
    gaps = system.energies - system.energies[:, None]
    leads = zip(model.leads, expansions, system.channels, problem.couplings, strict=True)
    for i, (lead, expansion, channels, coupling) in enumerate(leads):
        if (band := true_shape(lead.band)) is None or not expansion.temperature:
            continue
        coupled = np.any([system.operators[c] for c in channels], axis=0)
        if not coupled.any():
            continue
        transitions = np.unique(gaps[coupled].astype(np.float32))
        transitions = transitions[:: 1 + len(transitions) // _MOST_TRANSITIONS]
        omega = transitions[:, None] + _QUANTILES * problem.rate / 2
        origin = lead.bias * lead.band_follows_bias
        terms, omega = expansion.terms.moved(-origin), omega - origin
        gamma = band(omega)
        error = occupied_errors(band, expansion.temperature, lead.bias - origin, terms, omega)
        error = np.maximum(
            error.mean(axis=1), min(problem.accuracy, expansion.error) * expansion.peak
        )
        by_lead[i] = coupling * error.max() / expansion.peak
        relative = max(relative, (error / (gamma.mean(axis=1) + error + 1e-300)).max())
    of_bosons = 0.0
    for bath, q, expansion in zip(model.bosons, system.baths, problem.bosons, strict=True):
        if expansion.error:
            omega = np.unique(gaps[q != 0].astype(np.float32)).astype(float)
            omega = omega[:: 1 + len(omega) // _MOST_TRANSITIONS]
            true = true_spectrum(bath.spectrum, bath.temperature or 0.0, np.array([omega, -omega]))
            error = abs(fitted_spectrum(expansion.terms, omega) - true[0])
            error = np.maximum(error, min(problem.accuracy, expansion.error) * expansion.peak)
            of_bosons += (abs(q) ** 2).sum(axis=0).max() * error.max()
            relative = max(relative, (error / (true.sum(axis=0) + error)).max())
    return Misfit(by_lead, relative, of_bosons)
