"""The golden rule's rates between the eigenstates, and the false ones that a fit's error adds."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from heomss.baths.boson_fit import fitted_spectrum, true_spectrum
from heomss.baths.expansion import Expansion
from heomss.baths.schemes import occupied
from heomss.generator.problem import Problem
from heomss.model.bands.exponents import true_shape
from heomss.model.model import Model
from heomss.system.eigenbasis import System


class Transitions(NamedTuple):
    """Those that one operator makes. Each array is (to, from), among the eigenstates."""

    operator: np.ndarray
    spectrum: np.ndarray  # Γf for s†, Γ(1 − f) for s, and half the noise for a bosonic bath
    misfit: np.ndarray  # the error of that
    source: int  # equal for the channels of one lead, in one direction

    @property
    def rates(self) -> np.ndarray:
        """The true ones and the false ones, as (2, to, from)."""
        return 2 * abs(self.operator) ** 2 * [self.spectrum, abs(self.misfit)]


def transitions_of(
    problem: Problem, model: Model, expansions: Sequence[Expansion]
) -> Iterator[Transitions]:
    """Those of the leads at a model's biases, then of the bosonic baths and the jumps."""
    system = problem.system
    leads = zip(model.leads, expansions, system.channels, strict=True)
    for number, (lead, expansion, channels) in enumerate(leads):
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
            yield Transitions(s.conj().T, tables[0, 0].T, tables[1, 0].T, 2 * number)
            yield Transitions(s, tables[0, 1], -tables[1, 1], 2 * number + 1)
    gaps = system.energies - system.energies[:, None]
    baths = zip(model.bosons, system.baths, problem.bosons, strict=True)
    for number, (bath, q, expansion) in enumerate(baths, 2 * len(expansions)):
        tables = np.zeros((2, *q.shape))
        true = fitted = fitted_spectrum(expansion.terms, gaps[q != 0])
        if expansion.error:
            true = true_spectrum(bath.spectrum, bath.temperature or 0.0, gaps[q != 0])
        tables[:, q != 0] = abs(true) / 2, (fitted - true) / 2
        yield Transitions(q, tables[0], tables[1], number)
    for jump in system.jumps:
        yield Transitions(jump, np.full(jump.shape, 0.5), np.zeros(jump.shape), -1)


def false_rate(transitions: Sequence[Transitions]) -> float:
    """The largest at which the fit's error empties a state."""
    return float(np.max(sum(x.rates[1].sum(axis=0) for x in transitions)))


def false_flow(system: System, transitions: Sequence[Transitions], x: np.ndarray) -> np.ndarray:
    """What the misfits add to dx/dt, for a Hermitian x in the eigenbasis."""
    times, flow = system.charges.times, np.zeros(x.shape, complex)
    for s, _, misfit, _ in transitions:
        half = times(s * misfit, x)
        gain = times(half, s.conj().T)
        if system.is_odd(s):  # it anticommutes with the odd part of x
            gain = gain * np.outer(system.parity, system.parity)
        flow += gain - times(s.conj().T, half)
    return flow + flow.conj().T
