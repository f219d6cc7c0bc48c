"""The error bars of a steady state."""

import math
from typing import Any, overload

import numpy as np

from heomss.api.results.choice import StateChoice
from heomss.api.results.derivative import Derivative
from heomss.api.results.state_record import StateRecord
from heomss.model.model import lead_number, reservoir_number
from heomss.observables.noise import fano_factor
from heomss.observables.relaxation import Modes
from heomss.observables.thermoelectric import Thermoelectric
from heomss.trust.error_bars import Numbers


class SteadyStateErrors:
    """A steady state's absolute error bars, as `SteadyState.error` gives them.

    Each method gives the bar of the state's method of that name, in the same unit. A bar covers
    the truncation of the hierarchy and the fit of the leads. It is NaN where the tier was given.

    Examples
    --------
    >>> import heomss as hs
    >>> up, dn = hs.fermions(2)
    >>> n_up, n_dn = up.T @ up, dn.T @ dn
    >>> band = hs.Lorentzian(coupling=0.3, width=10.0)
    >>> leads = [hs.Lead(x, [up, dn], band, 2.0, bias) for x, bias in [("L", 2), ("R", -2)]]
    >>> model = hs.Model(-3 * (n_up + n_dn) + 6 * n_up @ n_dn, leads)
    >>> state = hs.steady_state(model)
    >>> 0 < state.error.conductance("L", "R") < 0.01 * abs(state.conductance("L", "R"))
    True
    """

    def __init__(self, record: StateRecord) -> None:
        self._record, self._model, self._choice = record, record.model, record.choice

    def __repr__(self) -> str:
        return "Error bars of a state: call its methods here, as in .current(lead)"

    @property
    def rho(self) -> np.ndarray:
        """The bar of each element of ρ."""
        return self._record.means.bar_of_rho()

    def current(self, lead: str) -> float:
        """The bar of a lead's current."""
        return self._bar(self._choice, "current", lead)

    def heat_current(self, lead: str) -> float:
        """The bar of the heat that leaves a lead or a bosonic bath."""
        place = reservoir_number(self._model, lead)
        return float(self._choice.bar("heat_current")[place])

    def conductance(self, lead: str, biased: str) -> float:
        """The bar of ∂I_lead/∂φ_biased."""
        return self._bar(self._choice, "conductance", lead, biased)

    @overload
    def noise(self, lead: str, other: str) -> float: ...

    @overload
    def noise(self, lead: str, other: str, frequencies: Any) -> np.ndarray: ...

    def noise(self, lead: str, other: str, frequencies: Any = None) -> float | np.ndarray:
        """The bar of the noise of two leads."""
        if frequencies is None:
            return self._bar(self._record.with_bars_of_noise(), "noise", lead, other)
        return self._record.between_leads("noise", lead, other, frequencies).bars

    def susceptibility(self, operator: Any, frequencies: Any, observed: Any = None) -> np.ndarray:
        """The bar of χ(ω): a distance in the complex plane, and so the bar of both its parts."""
        return self._record.susceptibility(operator, frequencies, observed).bars

    def admittance(self, lead: str, biased: str, frequencies: Any) -> np.ndarray:
        """The bar of Y(ω): a distance in the complex plane, and so the bar of both its parts."""
        return self._record.between_leads("admittance", lead, biased, frequencies).bars

    def fano(self, lead: str) -> float:
        """The bar of a lead's Fano factor; NaN where no current flows."""
        i, chosen = lead_number(self._model, lead), self._record.with_bars_of_noise()
        if chosen is None:
            return math.nan

        def fano(numbers: Numbers) -> float:
            return fano_factor(numbers["noise"][i, i], numbers["current"][i])

        # The state's current may come from another setting than its noise.
        reported = fano_factor(chosen.numbers["noise"][i, i], self._choice.numbers["current"][i])
        return float(chosen.bars.of(fano) + abs(reported - fano(chosen.numbers)))

    def derivative(self, parameter: str) -> Derivative:
        """The bars of the derivatives by a parameter."""
        return Derivative(self._model, self._record.derivatives, parameter, bars=True)

    def thermoelectric(self, lead: str, other: str) -> Thermoelectric:
        """The bars of the thermoelectric coefficients."""
        return self._record.thermoelectric(lead, other).bars

    def expect(self, operator: Any) -> float:
        """The bar of tr(Oρ)."""
        return float(self._record.means.bar(operator))

    def spectral_function(self, operator: Any, frequencies: Any) -> np.ndarray:
        """The bar of A(ω). It solves the spectrum again at the settings that give the bars."""
        return self._record.spectrum(operator, frequencies, bars=True)

    def relaxation_rates(self, count: int = 4) -> Modes:
        """The bars of the slowest modes' rates, frequencies and weights."""
        return Modes(*map(np.copy, self._record.relaxation(count).bars))

    def _bar(self, chosen: StateChoice | None, kind: str, *leads: str) -> float:
        place = tuple(lead_number(self._model, lead) for lead in leads)
        return float(chosen.bar(kind)[place]) if chosen else math.nan
