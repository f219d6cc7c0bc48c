"""How far the error of the leads' expansion moves ρ.

A state that relaxes slowly, as one far outside the band does, is filled by an error of Γf that is
tiny beside Γ's peak. Its population is that error over its own rate.
"""

from collections.abc import Iterator

import numpy as np

from heomss.base.agreement import require_shared
from heomss.base.errors import SolverError
from heomss.baths.boson_fit import fitted_spectrum, true_spectrum
from heomss.baths.schemes import occupied
from heomss.model.bands.exponents import true_shape
from heomss.observables.readings import Readings

# No error of an ordinary fit moves a population so far.
GROSS_DRIFT = 0.05
# Leaks, as parts of a state's own rates and of their misfits. The second caps the estimate for a
# state with no true rate at a thousand, which is far beyond any limit.
_LEAK, _LEAK_OF_THE_MISFIT = 1e-12, 1e-3


def population_error(readings: Readings, rho: np.ndarray, harmless: float) -> float:
    """The largest change of ρ, to first order, that Γf's misfit at the transitions can make.

    The golden rule's estimate serves if it is below `harmless`.
    """
    ranks, rho = readings.ranks, readings.problem.system.to_eigenbasis(rho)
    times = readings.problem.system.charges.times
    rates, push = np.zeros((2, *rho.shape)), np.zeros(rho.shape, complex)
    for s, spectrum, misfit in _transitions(readings):
        rates += 2 * abs(s) ** 2 * [spectrum, abs(misfit)]
        half = times(s * misfit, rho)
        push += times(half, s.conj().T) - times(s.conj().T, half)
    push += push.conj().T
    # A leak from each state, on its own scale, keeps the rate equation regular.
    leaving = (
        np.array([1 + _LEAK, _LEAK_OF_THE_MISFIT]) @ rates.sum(axis=1)
        + 1e-200 * readings.problem.rate
    )
    change = np.linalg.solve(rates[0] - np.diag(leaving), push.diagonal().real)
    rough = ranks.each(abs(change - change.sum() * rho.diagonal().real).max())[0]
    if rough < harmless:
        return float(rough)
    # The golden rule knows neither broadening nor cotunnelling, so the hierarchy has the last word.
    try:
        return float(min(abs(readings.pushed(push)).max(), 1.0))
    except SolverError as error:  # a rate too slow to solve for is too slow to trust
        require_shared(ranks, error)
        return float(min(rough, 1.0))


def _transitions(readings: Readings) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """s† with Γf and its misfit, and s with those of Γ(1 − f), each as (to, from) eigenstates.

    Bosons and jumps follow in the same way.
    """
    system = readings.problem.system
    leads = zip(readings.solved_model.leads, readings.expansions, system.channels, strict=True)
    for lead, expansion, channels in leads:
        for s in (system.operators[c] for c in channels):
            lower, upper = s.nonzero()
            omega = system.energies[upper] - system.energies[lower]
            true = fitted = expansion.terms.spectra(omega)
            if (band := true_shape(lead.band)) and expansion.temperature:
                origin = lead.bias * lead.band_follows_bias
                true = occupied(band, expansion.temperature, lead.bias - origin, omega - origin)
            tables = np.zeros((2, 2, *s.shape))
            tables[:, :, lower, upper] = abs(true), abs(true - fitted)
            # Both misfits push one way. With their own signs they would cancel for a bound state.
            yield s.conj().T, tables[0, 0].T, tables[1, 0].T
            yield s, tables[0, 1], -tables[1, 1]
    gaps = system.energies - system.energies[:, None]
    for bath, q, expansion in zip(
        readings.solved_model.bosons, system.baths, readings.problem.bosons, strict=True
    ):
        tables = np.zeros((2, *q.shape))
        true = fitted = fitted_spectrum(expansion.terms, gaps[q != 0])
        if expansion.error:
            true = true_spectrum(bath.spectrum, bath.temperature or 0.0, gaps[q != 0])
        tables[:, q != 0] = abs(true) / 2, (fitted - true) / 2
        yield q, tables[0], tables[1]
    for jump in system.jumps:
        yield jump, np.full(jump.shape, 0.5), np.zeros(jump.shape)
