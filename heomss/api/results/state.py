"""A steady state and everything that can be asked of it."""

import dataclasses
import itertools
import os
from collections.abc import Callable, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any, overload

import numpy as np

from heomss.ados.readout import read_ado
from heomss.api.results.derivative import Derivative, DerivativeTable
from heomss.api.results.diagnostics import Diagnostics
from heomss.api.results.pickling import Portable
from heomss.api.results.responses import Answer, Responses
from heomss.api.results.result import Result, lead_number, reservoir_number
from heomss.api.results.state_choice import StateChoice
from heomss.api.results.state_errors import SteadyStateErrors, spectrum_request
from heomss.api.results.state_file import write_state
from heomss.api.results.state_record import StateRecord
from heomss.api.results.thermoelectric import Coefficients, thermoelectric_of
from heomss.base.agreement import require_same
from heomss.base.checks import whole_number
from heomss.base.errors import InputError
from heomss.base.options import Options
from heomss.base.parallel import Ranks
from heomss.base.text import as_path
from heomss.engines import job_ranks, one_thread
from heomss.generator.problem import prepare
from heomss.model.model import refuse_drive
from heomss.model.operators import as_matrix
from heomss.observables.noise import fano_factor
from heomss.observables.readings import Readings
from heomss.observables.relaxation import Modes, slowest_modes
from heomss.observables.spectrum import spectrum_of
from heomss.observables.thermoelectric import Thermoelectric
from heomss.output import summary
from heomss.solvers.initial import Snapshot
from heomss.solvers.steady import SteadyPoint, solve_steady
from heomss.system.quadratic import free_majoranas
from heomss.trust.error_bars import ROUNDING
from heomss.trust.given_tier import check_response
from heomss.trust.laws import NEGATIVE_SPECTRUM, check_conductance, unphysical, what_helps
from heomss.trust.steady_trials import NOISE_TIER

_NOT_UNDER_A_DRIVE = {
    "operator": "a spectral function",
    "count": "a relaxation rate",
    "indices": "an ADO",
}


class SteadyState(Result):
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

    _derivatives: DerivativeTable | None = None
    _coefficients: Mapping[tuple[int, int], Coefficients] = MappingProxyType({})
    response_diagnostics: Mapping[str, Diagnostics] = {}

    def __init__(self, record: StateRecord, readings: Readings | None = None) -> None:
        known = (record.rho, record.diagnostics, record.warnings, record.exact_only_for)
        super().__init__(record.model, *known)
        self._record, self._chosen, self._noisy = record, record.chosen, record.with_noise
        self._conductance, self._noise = record.conductance.copy(), record.noise.copy()
        self._solved, self._derivatives = readings, record.derivatives
        self._speaks = readings is None or readings.point.hierarchy.ranks.rank == 0

    def __reduce__(self) -> tuple:
        return type(self), (Portable(self._up_to_date()),)

    def _summary(self) -> summary.ResultSummary:
        known = {"current": self._record.currents, "heat_current": self._record.heat_currents}
        return summary.of_state(self, known | {"conductance": self._conductance})

    @property
    def error(self) -> SteadyStateErrors:
        """The same methods, giving absolute error bars."""
        lazy = (self._point_for, self._with_noise, self._thermoelectric, self._respond)
        return SteadyStateErrors(self._record, *lazy)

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
        return float(self._record.currents[lead_number(self.model, lead)])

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
        heat = float(self._record.heat_currents[reservoir_number(self.model, lead)])
        if np.isnan(heat) and self.diagnostics.tier > 1:
            raise InputError(
                f"the heat of lead {lead!r} has no wide-band limit: a jump damps an operator that "
                "the lead couples to, and the heat of that grows as the logarithm of the band's "
                "width. Give the lead a band with its true width, such as a Lorentzian"
            )
        if np.isnan(heat):
            self._warn("the dressed closure gives no heat current at tier 1: use tier 2 or more")
        return heat

    @one_thread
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
        row, column = lead_number(self.model, lead), lead_number(self.model, biased)
        if np.isnan(self._conductance[row, column]):
            self._point_for(conductance=column)
            self._conductance[:, column] = slopes = self._readings.conductances(column)
            if np.isnan(slopes[row]):
                raise InputError(
                    f"lead {biased!r}: its exponents don't tell how they change with the bias, so "
                    "there is no conductance. Let its band follow the bias"
                )
            if not self._chosen:
                self._check_conductance(column)
        return float(self._conductance[row, column])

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
            return self._static_noise(lead, other)
        return self._respond(Responses.noise, lead, other, frequencies).values

    @one_thread
    def _static_noise(self, lead: str, other: str) -> float:
        a, b = lead_number(self.model, lead), lead_number(self.model, other)
        if noisy := self._with_noise():
            return float(noisy.numbers["noise"][a, b])
        if np.isnan(self._noise[a, b]):
            self._point_for(noise=(a, b))
            self._warn_of_noise_below_its_tier(self.diagnostics.tier)
            for i, j in itertools.product((a, b), repeat=2):
                self._noise[i, j] = self._readings.noise(i, j)
            for i in (a, b):
                self._check_response(i, "noise", self._noise[i, i])
        return float(self._noise[a, b])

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
        return Derivative(self.model, self._derivatives, parameter)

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
        return self._thermoelectric(lead, other).values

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

    @one_thread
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
        spectrum = spectrum_of(operator, frequencies)
        point = self._point_for(**spectrum_request(operator, frequencies))
        values, system = spectrum(point), point.problem.system
        if self._chosen and system.majoranas is not None:
            probe = system.to_eigenbasis(as_matrix(operator, "the operator"))
            if free_majoranas(system.energies, [*system.operators, probe]) is None:
                self._warn("the chosen tier is exact only for spectra of single fermion operators")
        if values.min() < -NEGATIVE_SPECTRUM * abs(values).max():
            self._warn(
                f"the spectral function is negative in places, which is unphysical: it has not "
                f"converged at tier {self.diagnostics.tier}. {self._advice}"
            )
        return values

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
        return self._respond(Responses.susceptibility, operator, frequencies, observed).values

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
        return self._respond(Responses.admittance, lead, biased, frequencies).values

    @one_thread
    def relaxation_rates(self, count: int = 4) -> Modes:
        """The modes of L that lie nearest to the steady state.

        Parameters
        ----------
        count : int
            How many.

        Returns
        -------
        Modes
        """
        count = whole_number(count, "the number of modes")
        point = self._point_for(count=count)
        modes = slowest_modes(point, count)
        self._warn(*point.generator.engine.doubts())
        if (modes.rates < -ROUNDING * np.hypot(modes.rates, modes.frequencies).max()).any():
            self._warn(
                f"a mode grows, at the rate {-modes.rates.min():.2g}: the hierarchy is unstable "
                f"at tier {self.diagnostics.tier}. {self._advice}"
            )
        return modes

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
        point, merging = self._point_for(indices=indices), self._readings.merging
        hierarchy = point.hierarchy
        labels = self._labels(hierarchy, indices, merging.into if merging else None)
        numbers = np.array([reservoir_number(self.model, index[0]) for index in indices], int)
        factor = (
            merging.ado_factor[numbers[numbers < len(self.model.leads)]].prod() if merging else 1.0
        )
        x = point.whole() if len(labels) == hierarchy.top else point.solution.x
        return factor * read_ado(hierarchy, x, labels)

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
        write_state(as_path(path, "the saved state"), self._up_to_date())

    @one_thread
    def _thermoelectric(self, lead: str, other: str) -> Coefficients:
        refuse_drive(self.model, "the thermoelectric response")
        pair = lead_number(self.model, lead), lead_number(self.model, other)
        if pair not in self._coefficients:
            require_same(self._ranks(), request=["thermoelectric", *pair])
            options = self._chosen.options if self._chosen else self._used
            found = thermoelectric_of(self.model, *pair, options)
            self._coefficients = {**self._coefficients, pair: found}
            self._warn(*found.warnings)
        return self._coefficients[pair]

    @property
    def _readings(self) -> Readings:
        if self._solved is None:
            self._solved = self._record.solve_again()
            self._speaks = self._solved.point.hierarchy.ranks.rank == 0
        return self._solved

    @cached_property
    def _responses(self) -> Responses:
        return Responses(self.model, self._ranks(), self._chosen or self._readings)

    def _respond(self, method: Callable[..., Answer], *request: Any) -> Answer:
        refuse_drive(self.model, "a response at given frequencies")
        answer = method(self._responses, *request)
        self.response_diagnostics = {**self.response_diagnostics, answer.kind: answer.diagnostics}
        self._warn(*answer.warnings)
        return answer

    def _ranks(self) -> Ranks:
        return self._solved.point.hierarchy.ranks if self._solved else job_ranks(self._used)

    @property
    def _used(self) -> Options:
        return self._record.options

    def _point_for(self, **request: Any) -> SteadyPoint:
        """The solved point, for a request that all its ranks must share."""
        for name in request.keys() & _NOT_UNDER_A_DRIVE.keys():
            refuse_drive(self.model, _NOT_UNDER_A_DRIVE[name])
        require_same(self._ranks(), request=list(request.items()))
        return self._readings.point

    def _up_to_date(self) -> StateRecord:
        guess = self._record.guess
        if (
            self._solved and self._ranks().size == 1 and not self.model.drive
        ):  # the top tier follows from the others
            point = self._solved.point
            guess = point.solution.x[: point.resolvent.reduced.size]
        return dataclasses.replace(
            self._record,
            diagnostics=self.diagnostics,
            warnings=self.warnings,
            conductance=self._conductance,
            noise=self._noise,
            with_noise=self._noisy,
            guess=guess,
        )

    @property
    def _advice(self) -> str:
        return what_helps(self._readings.point.problem, chosen=self._chosen is not None)

    def _check_conductance(self, column: int) -> None:
        faults = check_conductance(self._readings, self._conductance)
        if faults and self.diagnostics.physical:
            self.diagnostics = dataclasses.replace(self.diagnostics, physical=False)
            self._warn(*unphysical(self._readings.point.problem, faults))
        self._check_response(column, "conductance", self._conductance[column, column])

    def _check_response(self, lead: int, name: str, own: float) -> None:
        self._warn(*check_response(self._readings, lead, name, own))

    def _warn_of_noise_below_its_tier(self, tier: int) -> None:
        depth = NOISE_TIER if self.model.bosons else self.diagnostics.exponents  # bosons repeat
        if not self._record.merged and tier < min(NOISE_TIER, depth):
            advice = "That doesn't fit here" if self._chosen else "Use that, or a higher one"
            self._warn(
                f"noise converges later than the current: at tier {tier} it can be off by "
                f"percents, even for a quadratic model, which needs tier {NOISE_TIER}. {advice}"
            )

    def _with_noise(self) -> StateChoice | None:
        """The choice that watched the noise too: this one, or one that is made now."""
        if self._chosen and self._noisy is None:
            require_same(self._ranks(), request="noise")
            self._noisy, warnings = self._chosen.with_noise()
            self._warn(*warnings)
        if self._noisy and self._noisy.exact_tier:
            self._warn_of_noise_below_its_tier(self._noisy.bars.setting.tier)
        return self._noisy

    def _snapshot(self) -> Snapshot:
        """All ADOs of the leads as they were given."""
        point = self._readings.point
        if self._readings.merging:
            problem = prepare(self.model, point.problem.options)
            point = solve_steady(problem, problem.unmoved, point.generator.engine)
        return point.snapshot()
