"""A steady state of the graded hierarchy as a task, and its responses."""

import dataclasses
import math
from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np

from heomss.base.errors import InputError
from heomss.base.memory import readable
from heomss.baths import expand
from heomss.baths.leads import NEARLY
from heomss.engines.base import RESTART
from heomss.generator.problem import Problem, prepare
from heomss.generator.size import bytes_at_start
from heomss.graded.equation import Aim, GradedEquation
from heomss.graded.readings import GradedReadings
from heomss.graded.size import VECTORS, GradedSize
from heomss.graded.state import State
from heomss.model.bands.exponents import has_unknown_error
from heomss.observables.oscillation import resolution
from heomss.observables.readings import Readings
from heomss.system.exchange import alike_channels
from heomss.trust.budget import Cost
from heomss.trust.error_bars import Trial
from heomss.trust.fock_task import CheckedState, FockTask
from heomss.trust.grading import ACCURACIES, Grading
from heomss.trust.ledger import Ledger
from heomss.trust.misfit import MARGIN, misfit_at
from heomss.trust.refinement import Refinement
from heomss.trust.response_task import SAMPLES, FockResponse
from heomss.trust.settings import Fit, Setting
from heomss.trust.swamping import swamping

# The leads' fit over the accuracy, rounded down to a decade. The cut errs by far more than either.
# So the fit changes at every second step, and its error is among those that the steps show.
_FIT, _COARSEST_FIT, _FINEST_FIT = 30, -3, -11
# The square of the temperature in place of zero, over the accuracy; and its limits.
_WARMTH, _SQUARES_OF_WARMTH = 3, (1e-11, 0.03)
_BYTES_PER_BUDGET = 1.8e9  # for one solve, so that a whole run stays within 2 GB
# Measured, in units of work for each complex entry: to assemble it, to factorise it for each entry
# of its row, and for one iteration.
_ASSEMBLY, _FACTORS, _ITERATION = 130.0, 3.0, 5.0
_OF_ANY_SETTING = 5e6  # Python's own
_ARNOLDI_STEPS = 5  # that a thermal average typically takes
_COMPLEX = 2  # the size of a sector that stores every ADO, over that of the state's
_OTHER_MODES = 1.5  # the size of a hierarchy whose modes serve more, over that of the state's


class GradedTask(FockTask):
    """A setting's tier is the highest that its accuracy has, or the user's cap on that."""

    _iterations = 20  # of the last state
    _is_resolved = False  # whether a setting has shown the slowest rate to be far above its errors

    def refinement(self, ledger: Ledger[CheckedState]) -> Refinement:
        known = not any(has_unknown_error(lead.band) for lead in self.model.leads)
        problem = self._equation(ACCURACIES[0]).problem
        # Tiers converge as powers of Γ/πT, and each holds its order of tunnelling whole. So they
        # resolve a weakly coupled device's tiny rates, as in spin blockade, for less.
        gives_way = self.has_successor and problem.broadening < np.pi * problem.temperature
        hint = self.workspace.hint
        return Grading(
            ledger, self.at, lambda x: self._state(x).space.unknowns, known, gives_way, hint
        )

    def at(self, accuracy: float) -> Setting:
        """The setting of an accuracy."""
        fit = Fit(accuracy, self.options.expansion, self.options.poles, self.options.stand_in)
        state = State(self._equation(accuracy), accuracy, None, self.engine)
        setting = Setting(state.space.ados.top, "graded", fit)
        self._states.setdefault(setting, state)
        return setting

    @cached_property
    def given(self) -> Setting:
        """The setting of the options' own accuracy."""
        setting = Setting.of(self.options)
        return setting if setting.tier else self.at(setting.fit.accuracy)

    def given_state(self) -> State:
        """Its state, not yet solved."""
        return self._state(self.given)

    def cost(self, setting: Setting, held: Collection[Setting] = ()) -> Cost:
        size, leads = self.size(setting), len(self.solved_model.leads)
        solves = 1 + leads - self.system.charges.conserves_number
        costs = [self._cost(size, 1, solves + len(self.wanted.variations))]
        if self.merging:
            odd = self._cost(size, _COMPLEX, _ARNOLDI_STEPS)
            costs += [odd] * self._spectra
        others = (
            self.wanted.noise and not self.merging,
            any(x.samples for x in self.wanted.variations.values()),
        )
        costs += [self._cost(size, _OTHER_MODES, solves)] * sum(others)
        return Cost(
            _OF_ANY_SETTING + sum(x.work for x in costs),
            max(x.memory for x in costs),
            _BYTES_PER_BUDGET,
        )

    def size(self, setting: Setting) -> GradedSize:
        """That of the state alone."""
        if setting not in self._sizes:
            self._sizes[setting] = self._state(setting).generator.size
        return self._sizes[setting]

    def readings(self, setting: Setting) -> Readings:
        state = self._state(setting)
        for other in self._states.keys() - {setting}:  # also those that were only measured
            del self._states[other]
        readings = GradedReadings(self.model, state, self.merging)
        self._iterations = readings.facts.iterations
        return readings

    def restored(self, guess: np.ndarray | None, harmonics: int | None) -> Readings:
        return self.readings(self.given)

    def solve(self, setting: Setting) -> tuple[Trial, CheckedState]:
        try:
            trial, result = super().solve(setting)
        finally:
            if not self.options.tier:  # the best result so far is held while the next is solved
                self._state(setting).release()
        if not self.options.tier:
            assert isinstance(result.readings, GradedReadings)
            result.readings.release()
        return trial, result

    def drift(self, readings: Readings, rho: np.ndarray) -> float:
        assert isinstance(readings, GradedReadings)
        drift, asked = 0.0, self._fit_for(readings.state.accuracy)
        if (error := max(x.error for x in readings.expansions)) > NEARLY * asked:
            # No finer fit can be had, so no step shows this one's error.
            largest = (
                max(abs(readings.currents).max(), 1e-300) if "current" not in self.zeros else np.inf
            )
            drift = min(1.0, MARGIN * error / 2 + misfit_at(readings).current / largest)
            drift += super().drift(readings, rho)
        if not self._is_resolved:
            swamped, self._is_resolved = swamping(readings)
            drift += swamped
        return drift

    def rounding(self, readings: Readings) -> dict[str, np.ndarray]:
        """The solves get finer with the accuracy, so the steps show all but rounding."""
        assert isinstance(readings, GradedReadings)
        current = 1e-15 * readings.problem.rate
        heat = current * abs(readings.indices.rates).max()
        found = {"current": current, "heat_current": heat}
        if readings.merging:  # Arnoldi's steps end at about the same error each time
            found["conductance"] = (
                resolution(readings.effort) * abs(readings.conductance_matrix).max()
            )
        return {f"rounding of {kind}": np.array(x) for kind, x in found.items()}

    def _cost(self, size: GradedSize, factor: float, solves: float, matrices: int = 1) -> Cost:
        each = matrices * (_ASSEMBLY + _FACTORS * 2 * size.entries / size.unknowns)
        each += _ITERATION * solves * self._iterations
        more = 8 * size.unknowns * max(min(self._iterations, RESTART) - VECTORS, 0)
        return Cost(factor * size.entries * each, factor * (size.memory + more))

    def _state(self, setting: Setting) -> State:
        if setting not in self._states:
            accuracy = setting.fit.accuracy
            self._states[setting] = State(
                self._equation(accuracy), accuracy, setting.tier, self.engine
            )
        return self._states[setting]

    @staticmethod
    def _fit_for(accuracy: float) -> float:
        power = math.floor(math.log10(_FIT * accuracy))
        return float(f"1e{min(max(power, _FINEST_FIT), _COARSEST_FIT)}")

    def _equation(self, accuracy: float) -> GradedEquation:
        if (key := (self._fit_for(accuracy), self._stand_in_for(accuracy))) not in self._equations:
            problem = self._problem(*key)
            # Merged leads that conserve charge give their conductance by a spectrum.
            alone = (
                self.merging
                and len(problem.expansions) == 1
                and self.system.charges.conserves_number
            )
            self._equations[key] = GradedEquation(problem, Aim(biases=not alone))
        return self._equations[key]

    def _stand_in_for(self, accuracy: float) -> float:
        """Results go as T². It falls at every step, so that the steps show its error."""
        if self.options.poles or all(lead.temperature != 0 for lead in self.model.leads):
            return self.options.stand_in
        return float(f"{np.clip(_WARMTH * accuracy, *_SQUARES_OF_WARMTH) ** 0.5:.2g}")

    def _problem(self, fit: float, stand_in: float) -> Problem:
        """With that fit, or with the finest that the bands allow."""
        options = dataclasses.replace(
            self.options, closure="graded", accuracy=fit, stand_in=stand_in
        )
        for power in range(round(math.log10(fit)), _COARSEST_FIT):
            try:
                expansions = expand(self.solved_model, options)
            except InputError:
                expansions = ()
            if expansions and (
                options.poles or all(x.error <= NEARLY * 10.0**power for x in expansions)
            ):
                break
            options = dataclasses.replace(options, accuracy=float(f"1e{power + 1}"))
        return prepare(self.solved_model, options, None, self.system)

    @cached_property
    def _spectra(self) -> int:
        """How many the merged leads need."""
        return sum(len(alike_channels(self.system, x)) for x in range(len(self.system.channels)))

    @cached_property
    def _equations(self) -> dict[tuple[float, float], GradedEquation]:
        return {}

    @cached_property
    def _states(self) -> dict[Setting, State]:
        return {}

    @cached_property
    def _sizes(self) -> dict[Setting, GradedSize]:
        return {}


class GradedResponse(GradedTask, FockResponse):
    """A response of the graded hierarchy. Each frequency has a matrix of its own."""

    def cost(self, setting: Setting, held: Collection[Setting] = ()) -> Cost:
        size, of_leads = self.size(setting), self.question.kind != "susceptibility"
        samples = min(len(np.unique(self.question.frequencies)), SAMPLES)
        sources, factor = (len(self.solved_model.leads), _OTHER_MODES) if of_leads else (1, 1)
        if self.merging and of_leads:
            samples += 2 * SAMPLES * self._spectra
        motion = self._cost(size, factor * _COMPLEX, samples * sources, samples)
        return Cost(
            self._cost(size, 1 + factor, 1).work + motion.work, motion.memory, _BYTES_PER_BUDGET
        )


def graded_size(task: GradedTask) -> dict[str, Any]:
    """The fields of its `Estimate`, at the given accuracy."""
    size, cost = task.size(task.given), task.cost(task.given)
    memory = int(cost.memory + bytes_at_start(task.engine))
    cause = f"it needs {readable(memory)}, but {readable(task.room)} is available. Raise `accuracy`"
    return {
        "dimension": len(task.own_system.energies),
        "symmetries": task.own_system.charges.describe(),
        "tier": size.tier,
        "exponents": size.indices,
        "unknowns": size.unknowns,
        "entries": 4 * size.entries,
        "memory": memory,
        "available": task.room,
        "forms": {"sparse": {"memory": memory, "seconds": cost.seconds}},
        "_whole": True,
        "_obstacle": cause if cost.memory > task.room else None,
    }
