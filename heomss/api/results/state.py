"""A steady state and everything that can be asked of it."""

import os
from collections.abc import Mapping
from typing import Any, overload

import numpy as np

from heomss.api.results.derivative import Derivative
from heomss.api.results.diagnostics import Diagnostics
from heomss.api.results.result import Result
from heomss.api.results.state_errors import SteadyStateErrors
from heomss.api.results.state_file import write_state
from heomss.api.results.state_record import StateRecord
from heomss.base.errors import InputError
from heomss.base.text import as_path
from heomss.engines import one_thread
from heomss.model.condensate import NO_CONDUCTANCE, superconductors
from heomss.model.model import lead_number, reservoir_number
from heomss.observables.noise import fano_factor
from heomss.observables.relaxation import Modes
from heomss.observables.thermoelectric import Thermoelectric
from heomss.output import summary


class SteadyState(Result[StateRecord]):
    """A steady state, as `steady_state` gives it.

    What wasn't needed for the choice of its tier is solved when first asked for. For that a state
    holds its generator, and under MPI every rank must ask. A state that was pickled or saved
    assembles it again.

    Attributes
    ----------
    model : Model
        What was solved.
    diagnostics : Diagnostics
        How it was solved, and whether it is physical and converged.
    response_diagnostics : dict of Diagnostics
        The same for the last "susceptibility", "admittance" and "noise" at given frequencies.
    warnings : tuple of str
        Each warning so far.

    Examples
    --------
    >>> import heomss as hs
    >>> up, dn = hs.fermions(2)
    >>> n_up, n_dn = up.T @ up, dn.T @ dn
    >>> band = hs.Lorentzian(coupling=0.3, width=10.0)
    >>> leads = [hs.Lead(x, [up, dn], band, 2.0, bias) for x, bias in [("L", 2), ("R", -2)]]
    >>> model = hs.Model(-3 * (n_up + n_dn) + 6 * n_up @ n_dn, leads)
    >>> state = hs.steady_state(model)
    >>> print(f"{state.conductance('L', 'L'):.2f} {state.expect(n_up):.2f}")
    0.04 0.50
    """

    def _summary(self) -> summary.ResultSummary:
        record = self._record
        return summary.of_state(self, {**record.choice.numbers, "conductance": record.conductance})

    @property
    def response_diagnostics(self) -> Mapping[str, Diagnostics]:
        """Those of the last "susceptibility", "admittance" and "noise" at given frequencies."""
        return self._record.response_diagnostics

    @property
    def error(self) -> SteadyStateErrors:
        """The same methods, giving absolute error bars."""
        return SteadyStateErrors(self._record)

    def current(self, lead: str) -> float:
        """The current I = −d⟨N⟩/dt of a lead: positive when electrons leave it.

        Parameters
        ----------
        lead : str
            The lead's name.

        Returns
        -------
        float
            In e/ħ times the unit of energy.
        """
        return float(self._record.choice.numbers["current"][lead_number(self.model, lead)])

    def heat_current(self, lead: str) -> float:
        """The heat Q = −d⟨H − φN⟩/dt that leaves a lead or a bosonic bath.

        Parameters
        ----------
        lead : str
            The name of either. Heat that goes into it is negative.

        Returns
        -------
        float
            In the unit of energy squared, over ħ.
        """
        heat = float(
            self._record.choice.numbers["heat_current"][reservoir_number(self.model, lead)]
        )
        if np.isnan(heat) and self.model.jumps and superconductors(self.model):
            raise InputError(
                f"the heat of {lead!r} is not known beside jumps and a superconductor: the "
                "quasiparticles that those make have any energy"
            )
        if np.isnan(heat) and self.diagnostics.tier > 1:
            raise InputError(
                f"the heat of lead {lead!r} has no wide-band limit: a jump damps an operator that "
                "the lead couples to, and the heat of that grows as the logarithm of the band's "
                "width. Give the lead a band with its true width, such as a Lorentzian"
            )
        if np.isnan(heat):
            self._record.warn(
                "the dressed closure gives no heat current at tier 1: use tier 2 or more"
            )
        return heat

    def conductance(self, lead: str, biased: str) -> float:
        """The conductance G = ∂I_lead/∂φ_biased, with H and the other biases held still.

        Parameters
        ----------
        lead, biased : str
            The leads whose current is read, and whose bias moves.

        Returns
        -------
        float
            In e²/ħ, so that 2e²/h is 1/π.
        """
        place = lead_number(self.model, lead), lead_number(self.model, biased)
        if np.isnan(value := self._record.conductance_of(*place)):
            if superconductors(self.model):
                raise InputError(NO_CONDUCTANCE.format(lead, biased))
            raise InputError(
                f"lead {biased!r}: its exponents don't tell how they change with the bias, so "
                "there is no conductance. Let its band follow the bias"
            )
        return value

    @overload
    def noise(self, lead: str, other: str) -> float: ...

    @overload
    def noise(self, lead: str, other: str, frequencies: Any) -> np.ndarray: ...

    def noise(self, lead: str, other: str, frequencies: Any = None) -> float | np.ndarray:
        """The noise S(ω) = Re ∫dt exp(iωt) ⟨δI_lead(t) δI_other(0)⟩, symmetrised.

        Parameters
        ----------
        lead, other : str
            The two leads' names.
        frequencies : array of float, optional
            In the unit of energy. Without them, the noise at zero frequency.

        Returns
        -------
        float or array of float
            In e²/ħ times the unit of energy. A Poisson process has S = |I|.
        """
        if frequencies is None:
            return self._record.noise_of(*(lead_number(self.model, x) for x in (lead, other)))
        return self._record.between_leads("noise", lead, other, frequencies).values

    def derivative(self, parameter: str) -> Derivative:
        """The derivatives of the currents, the heat and the observables by a parameter.

        Parameters
        ----------
        parameter : str
            One of the `derivatives` that the solve was given.

        Returns
        -------
        Derivative
        """
        return Derivative(self.model, self._record.derivatives, parameter)

    def thermoelectric(self, lead: str, other: str) -> Thermoelectric:
        """The conductance, thermopower and thermal conductance of a state in equilibrium.

        Unless the tier was given, they have a search of their own.

        Parameters
        ----------
        lead : str
            The lead whose bias and temperature move, and whose current and heat are read.
        other : str
            The lead that is held still, as any further ones are.

        Returns
        -------
        Thermoelectric
        """
        return self._record.thermoelectric(lead, other).values

    def fano(self, lead: str) -> float:
        """The Fano factor S/|I| of a lead.

        Parameters
        ----------
        lead : str
            The lead's name.

        Returns
        -------
        float
            NaN where no current flows.
        """
        return fano_factor(self.noise(lead, lead), self.current(lead))

    def spectral_function(self, operator: Any, frequencies: Any) -> np.ndarray:
        """The spectral function A(ω) = −Im G^r(ω)/π.

        Parameters
        ----------
        operator : matrix
            Odd in the fermion operators. For a fermion mode, A integrates to 1.
        frequencies : array of float
            In the unit of energy. Ask for all in one call: they share their solves.

        Returns
        -------
        array of float
            In the inverse of the unit of energy.
        """
        return self._record.spectrum(operator, frequencies)

    def susceptibility(self, operator: Any, frequencies: Any, observed: Any = None) -> np.ndarray:
        """The susceptibility χ(ω): H + F exp(−iωt) O gives δ⟨B⟩ = χ F exp(−iωt).

        Unless the tier was given, it has a search of its own, within the same budget.

        Parameters
        ----------
        operator : matrix
            O, which is even in the fermion operators. It may break a symmetry of the model.
        frequencies : array of float
            In the unit of energy. Ask for all in one call: they share their solves.
        observed : matrix, optional
            B, which is even too. By default O.

        Returns
        -------
        array of complex
            In the inverse of the unit of energy, if O and B are numbers.
        """
        return self._record.susceptibility(operator, frequencies, observed).values

    def admittance(self, lead: str, biased: str, frequencies: Any) -> np.ndarray:
        """The admittance Y(ω): δI_lead = Y δφ_biased exp(−iωt), with H held still.

        Unless the tier was given, it has a search of its own, which serves all pairs of leads.

        Parameters
        ----------
        lead, biased : str
            The leads whose current is read, and whose bias moves. That one's band must follow.
        frequencies : array of float
            In the unit of energy. Ask for all in one call: they share their solves.

        Returns
        -------
        array of complex
            In e²/ħ. Y(0) is the conductance, and a capacitance C has Y = −iωC.
        """
        return self._record.between_leads("admittance", lead, biased, frequencies).values

    def relaxation_rates(self, count: int = 4) -> Modes:
        """The modes of L that lie nearest to the steady state.

        They are those of smallest modulus with the state's symmetry. So a slow coherence that turns
        fast comes late, and a degenerate mode may be listed once. Unless the tier was given, the
        search goes on until those with a weight above ¼ reach the tolerance.

        Parameters
        ----------
        count : int
            How many.

        Returns
        -------
        Modes
        """
        return Modes(*map(np.copy, self._record.relaxation(count).values))

    @one_thread
    def ado(self, *indices: tuple) -> np.ndarray:
        """The auxiliary density operator ρ_{j1..jn}.

        Parameters
        ----------
        *indices : tuple
            Each is (lead, σ, κ) or (lead, σ, κ, channel), with σ = ±1, and κ and channel from 0.
            A bosonic bath's are (bath, σ, κ), with σ = 0 where the rate is real.

        Returns
        -------
        array of complex
            In the basis of the Hamiltonian.
        """
        record = self._record
        record.offering("ado")
        ado = record.readings(indices=indices).ado(indices)
        return record.fold.lift(ado) if record.fold and not record.unfolds else ado

    def save(self, path: str | os.PathLike[str]) -> None:
        """Keep the state in a file, for `heomss.load`.

        The file holds the model, the ADOs, and the numbers so far with their bars, but for spectra,
        responses and thermoelectric coefficients. A loaded state can be asked for those and for
        more, and can start a quench.

        Parameters
        ----------
        path : path
            Such as "state.npz". A file that is there is replaced.
        """
        write_state(as_path(path, "the saved state"), self._record.to_store())
