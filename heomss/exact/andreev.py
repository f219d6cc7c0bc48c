"""What `scattering` gives for a model with superconducting leads."""

from functools import cached_property
from typing import Any

import numpy as np

from heomss.base.checks import real_values
from heomss.base.errors import InputError
from heomss.exact.keldysh import Keldysh
from heomss.exact.landauer import ExactState
from heomss.model.condensate import (
    NO_CONDUCTANCE,
    at_rest,
    conserves_charge,
    fed_by_the_superconductor,
    is_superconducting,
    superconductors,
)
from heomss.model.model import Model

_TOLERANCE = 1e-9
_NARROWEST = 1e-3  # of the gap: at lower temperatures rounding would spoil such a step


class AndreevState(ExactState):
    """See `ExactState`. States without a width are filled as the first superconductor is."""

    def __init__(self, model: Model) -> None:
        super().__init__(resting := at_rest(model))
        self.model, self._keldysh = model, Keldysh(resting, self._nambu.particles, _TOLERANCE)

    def conductance(self, lead: str, biased: str) -> float:
        """G = ∂I_lead/∂φ_biased, in e²/ħ: 2e²/h is 1/π."""
        row, column = self._index(lead), self._index(biased)
        if column not in self._columns:
            self._columns[column] = conductances(self.model, self._keldysh, column)
        if np.isnan(self._columns[column][row]):
            raise InputError(NO_CONDUCTANCE.format(lead, biased))
        return float(self._columns[column][row])

    def heat_current(self, lead: str) -> float:
        """The heat that leaves a lead."""
        return float(self._keldysh.heat_currents[self._index(lead)])

    def spectral_function(self, operator: Any, frequencies: Any) -> np.ndarray:
        """A(ω) of a sum of single fermion operators, without the δ peaks of Andreev states."""
        omega = real_values(frequencies, "the frequencies") - superconductors(self.model)[0].bias
        return self._keldysh.spectrum(operator, omega).reshape(np.shape(frequencies))

    @cached_property
    def _currents(self) -> np.ndarray:
        return self._keldysh.currents

    @cached_property
    def _noise(self) -> np.ndarray:
        return fed_by_the_superconductor(self.model, self._keldysh.noise(), symmetric=True)

    def _correlations(self, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros((basis.shape[1],) * 2), basis.T @ self._keldysh.covariance @ basis


def step_of(model: Model, tolerance: float) -> tuple[float, float]:
    """That of a central difference: a part of the sharpest feature's width, and that width."""
    gap = min(lead.gap for lead in superconductors(model))
    coldest = min(lead.temperature or 0.0 for lead in model.leads)
    return tolerance**0.4, float(np.clip(coldest, _NARROWEST * gap, gap))


def conductances(model: Model, solved: Keldysh, biased: int) -> np.ndarray:
    """Each current's derivative by a bias. NaN where moving that would end the steady state."""
    if not is_superconducting(lead := model.leads[biased]):
        return solved.conductances(biased)
    follow = all(x.band_follows_bias for x in model.leads)
    if len(superconductors(model)) > 1 or not (follow and conserves_charge(model)):
        return np.full(len(model.leads), np.nan)
    step = float(np.prod(step_of(model, solved.tolerance)))
    up, down = (
        solved.of(at_rest(model.with_bias({lead.name: lead.bias + x}))) for x in (step, -step)
    )
    return (up.currents - down.currents) / (2 * step)
