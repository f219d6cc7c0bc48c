"""A quadratic model's steady state, with the methods of any other."""

import math
import os
import time
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from heomss.api.results.pickling import Portable
from heomss.api.results.result import lead_number
from heomss.api.results.state import SteadyState
from heomss.api.results.state_choice import StateChoice
from heomss.api.results.state_errors import SteadyStateErrors
from heomss.api.results.state_file import WireRecord, write_wire_state
from heomss.api.wires.choice import Announce, judge
from heomss.api.wires.responses import WireResponses
from heomss.base.checks import real_values
from heomss.base.errors import InputError
from heomss.base.memory import available_memory
from heomss.base.options import Options
from heomss.base.parallel import Ranks
from heomss.base.text import as_path
from heomss.engines import job_ranks, one_thread
from heomss.model.model import Model
from heomss.model.one_body import Linear, one_body_if_it_is
from heomss.model.operators import as_operator_on
from heomss.output import summary
from heomss.quadratic.means import WHY_LOST, GaussianMeans
from heomss.quadratic.spectrum import spectral_function, unreached_weight
from heomss.quadratic.steady_trials import WireTrials
from heomss.quadratic.store import ModeStore
from heomss.trust.settings import Setting
from heomss.trust.watched import Wanted

_NAMES_IN_A_WARNING = 3
_VISIBLE_WEIGHT = 1e-6  # of a spectrum: less is within any fit's error


def solve_wire(
    model: Model,
    options: Options,
    wanted: Wanted,
    store: ModeStore,
    room: float,
    report: Announce = lambda text, seconds: None,
) -> "WireState":
    """The steady state. Its warnings are recorded, but not raised."""
    start = time.perf_counter()
    trials = WireTrials(model, options, wanted, room, store)
    bars, diagnostics, warnings = judge(trials, start, report)
    choice = StateChoice(model, options, Wanted(), bars, frozenset(trials.zeros), None)
    if names := trials.unsettled(choice.numbers["lost"]):
        listed, more = ", ".join(names[:_NAMES_IN_A_WARNING]), len(names) - _NAMES_IN_A_WARNING
        listed += f" and {more} more" * (more > 0)
        warnings += (f"there is no unique steady value of {listed}: {WHY_LOST}",)
    return WireState(WireRecord(choice, choice if wanted.noise else None, diagnostics, warnings))


def refuse_without_fock_space(what: str) -> NoReturn:
    """For what only the many-body hierarchy has."""
    raise InputError(
        f"a quadratic model is solved without Fock space, so it has no {what}. For up to 10 "
        'modes, solve it with storage="sparse"'
    )


class WireState(SteadyState):
    """It holds only numbers. Noise and spectra are solved when asked for, by each rank alone."""

    def __init__(self, record: WireRecord) -> None:
        self._choice, self._noisy = record.choice, record.with_noise
        self.model, self.diagnostics = record.choice.model, record.diagnostics
        self.warnings = record.warnings
        self._chosen = None if record.choice.options.tier else record.choice
        self._means = GaussianMeans(self.model.hamiltonian, record.choice.bars)
        self._store = ModeStore()
        self._responses = WireResponses(record.choice, self._store)

    def __reduce__(self) -> tuple:
        return WireState, (Portable(self._as_record()),)

    def _summary(self) -> summary.ResultSummary:
        return summary.of_state(self, self._choice.numbers)

    @property
    def rho(self) -> np.ndarray:
        """The many-body ρ in the basis of `fermions`, for up to 10 modes."""
        return self._means.rho().copy()

    @property
    def error(self) -> SteadyStateErrors:
        """The same methods, giving absolute error bars."""
        return WireStateErrors(self)

    def expect(self, operator: Any) -> Any:
        return self._means.value(operator).item()

    def current(self, lead: str) -> float:
        return self._number(self._choice, "current", lead)

    def heat_current(self, lead: str) -> float:
        return self._number(self._choice, "heat_current", lead)

    def conductance(self, lead: str, biased: str) -> float:
        if math.isnan(value := self._number(self._choice, "conductance", lead, biased)):
            raise InputError(
                f"lead {biased!r}: its exponents don't tell how they change with the bias, so "
                "there is no conductance. Let its band follow the bias"
            )
        return value

    def _static_noise(self, lead: str, other: str) -> float:
        return self._number(self._with_noise(), "noise", lead, other)

    def spectral_function(self, operator: Any, frequencies: Any) -> np.ndarray:
        return self._spectrum(operator, frequencies)(self._choice.bars.setting)

    def relaxation_rates(self, count: int = 4) -> NoReturn:
        refuse_without_fock_space("relaxation rates")

    def ado(self, *indices: tuple) -> NoReturn:
        refuse_without_fock_space("ADOs")

    def save(self, path: str | os.PathLike[str]) -> None:
        write_wire_state(as_path(path, "the saved state"), self._as_record())

    @property
    def _used(self) -> Options:
        return self._choice.bars.setting.on(self._choice.options)

    def _ranks(self) -> Ranks:
        return job_ranks(self._choice.options)

    def _trials(self, options: Options | None = None) -> WireTrials:
        options = options or self._choice.options
        return WireTrials(self.model, options, Wanted(), available_memory(), self._store)

    def _as_record(self) -> WireRecord:
        return WireRecord(self._choice, self._noisy, self.diagnostics, self.warnings)

    def _number(self, choice: StateChoice, kind: str, *leads: str) -> float:
        return float(choice.numbers[kind][tuple(lead_number(self.model, x) for x in leads)])

    @one_thread
    def _with_noise(self) -> StateChoice:
        if self._noisy is None:
            task = (self._choice.options, Wanted(noise=True), self._store, available_memory())
            again = solve_wire(self.model, *task)
            self._noisy = again._choice
            self._warn(*again.warnings)
        return self._noisy

    def _spectrum(self, given: Any, frequencies: Any) -> Callable[[Setting], np.ndarray]:
        omega, trials = real_values(frequencies, "the frequencies"), self._trials()
        operator = as_operator_on(self.model.hamiltonian, given, "the spectral function's operator")
        operator = one_body_if_it_is(operator)
        if not isinstance(operator, Linear) or not operator.amplitudes.any():
            raise InputError(
                "a quadratic model has spectra of sums of single fermion operators that are not "
                "zero: c or c + c†, not c†c"
            )

        @one_thread
        def at(setting: Setting) -> np.ndarray:
            task = (trials.equation(setting.fit), self._store, operator)
            if (weight := unreached_weight(*task)) > _VISIBLE_WEIGHT:
                self._warn(
                    f"the spectral function lacks {weight:.2g} of its weight: that lies in δ peaks "
                    "of modes which no lead reaches"
                )
            return spectral_function(*task, omega).reshape(np.shape(frequencies))

        return at


class WireStateErrors(SteadyStateErrors):
    """The bars of a `WireState`."""

    def __init__(self, state: WireState) -> None:
        self._state, self._model, self._chosen = state, state.model, state._chosen
        self._derivatives, self._thermoelectric = None, state._thermoelectric
        self._currents = state._choice.numbers["current"]
        self._respond = state._respond

    @property
    def rho(self) -> np.ndarray:
        """The bar of each element of ρ."""
        return self._state._means.bar_of_rho()

    def expect(self, operator: Any) -> float:
        return float(self._state._means.bar(operator))

    def spectral_function(self, operator: Any, frequencies: Any) -> np.ndarray:
        return self._state._choice.bars.by_setting(self._state._spectrum(operator, frequencies))

    def _noisy(self) -> StateChoice | None:
        return self._chosen and self._state._with_noise()
