"""Steady states, one model after another, each keeping what it can of the last solve."""

import dataclasses
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from heomss.api.results.derivative import DerivativeTable
from heomss.api.results.diagnostics import diagnose
from heomss.api.results.periodic import PeriodicState, state_class
from heomss.api.results.state import SteadyState
from heomss.api.results.state_choice import StateChoice
from heomss.api.results.state_record import StateRecord
from heomss.api.wires.route import as_solved
from heomss.api.wires.state import solve_wire
from heomss.base.agreement import require_same
from heomss.base.errors import InputError
from heomss.base.memory import memory_per_rank
from heomss.base.options import Options
from heomss.baths import expand
from heomss.engines import one_thread, open_engine
from heomss.generator.problem import only_biases_differ, prepare, same_surroundings
from heomss.model.model import Model, described, in_fock_space, is_wire, refuse_drive, require_model
from heomss.model.operators import named_observables, nonzero
from heomss.observables.readings import Readings
from heomss.quadratic.store import ModeStore
from heomss.solvers.steady import SteadyPoint, move_steady, solve_steady
from heomss.system.eigenbasis import System, diagonalise
from heomss.system.quadratic import gaussian_state
from heomss.system.varied import same_kind
from heomss.trust.advice import INTERRUPTED
from heomss.trust.budget import BYTES_PER_BUDGET
from heomss.trust.choice import Choice, Search
from heomss.trust.ends import check_ends
from heomss.trust.given_tier import check_current, check_populations
from heomss.trust.kept import Kept
from heomss.trust.laws import NOT_QUADRATIC, check_state, unphysical
from heomss.trust.misfit import misfit_at
from heomss.trust.periodic_trials import PeriodicTrials, trials_of
from heomss.trust.settings import Setting
from heomss.trust.steady_trials import CheckedState, merging_of
from heomss.trust.watched import Wanted
from heomss.trust.watched_derivatives import allows_merging, read_derivatives, system_for

# Of the memory, for earlier points. Their guesses, and the solve that replaces one, take the rest.
_KEPT = 0.65


@dataclass(frozen=True)
class StoredTier:
    """The one tier that was chosen for a whole sweep in a result file of format 1."""

    tier: int
    error: float  # what the truncation was expected to add to a current's error
    quadratic: bool
    warnings: tuple[str, ...]


class Continuation:
    """A solver for many models. `memory` is each rank's share, where others solve beside it."""

    def __init__(
        self,
        options: Options,
        report: Callable[[str, float], None] = lambda text, seconds: None,
        memory: float | None = None,
        stored: StoredTier | None = None,
    ) -> None:
        self.options, self._report, self._stored = options, report, stored
        self._engine, self._room = open_engine(options), 0.0
        if options.tier is None:
            self._room = self._engine.ranks.size * (memory or memory_per_rank(self._engine.ranks))
        self.close()

    def close(self) -> None:
        """Let go of everything that earlier solves left."""
        self._known: tuple[Model, System] | None = None
        self._system: System | None = None  # the known one, as fit for derivatives
        self._last: SteadyPoint | None = None
        self._modes = ModeStore()
        self._kept = Kept(_KEPT * min(self._room, self.options.budget * BYTES_PER_BUDGET))

    @one_thread
    def solve(self, model: Model, wanted: Wanted | None = None) -> SteadyState:
        """The next steady state. Its warnings are recorded, but not raised."""
        start = time.perf_counter()
        require_model(model)
        wanted = wanted or Wanted()
        if model.drive and not model.drive.period:
            raise InputError("this model's drive has no period, and so it has no steady state")
        if wanted.variations:
            refuse_drive(model, "a derivative")
        if (ranks := self._engine.ranks).size > 1:
            asked = [self.options.deciding(), list(wanted.observables.items()), wanted.noise]
            require_same(ranks, model=described(model), options=[*asked, *wanted.variations])
        model = (
            in_fock_space(model, "a derivative")
            if wanted.variations
            else as_solved(model, self.options)
        )
        if is_wire(model):
            room = self._room / ranks.size
            state = solve_wire(model, self.options, wanted, self._modes, room, self._report)
            state._speaks = ranks.rank == 0
            return state
        if not all(isinstance(x, np.ndarray) for x in wanted.observables.values()):
            matrices = named_observables(wanted.observables, model.hamiltonian)
            wanted = dataclasses.replace(wanted, observables=matrices)
        if self._known is None or model.drive or not only_biases_differ(self._known[0], model):
            old = self._known
            gated = (
                old
                and not model.drive
                and _same_terms(old[0], model)
                and old[1].under(model.hamiltonian)
            )
            if not gated:
                self.close()
            self._known = model, gated or diagonalise(model)
        system = self._system_for(self._known, wanted)
        if self.options.tier is None:
            return self._choose(model, system, wanted, start)
        if model.drive:
            return self._periodic_at_given_tier(model, system, wanted, start)
        return self._at_given_tier(model, system, wanted, start)

    def _system_for(self, known: tuple[Model, System], wanted: Wanted) -> System:
        """The last one, unless the derivatives need another kind."""
        system = system_for(known[1], wanted)
        if self._system is None or not same_kind(system, self._system):
            self.close()
            self._known, self._system = known, system
        elif system.energies is not self._system.energies:
            self._system = dataclasses.replace(self._system, energies=system.energies)
        return self._system

    def _choose(self, model: Model, system: System, wanted: Wanted, start: float) -> SteadyState:
        options, engine = self.options, self._engine
        trials = trials_of(model)(model, system, options, engine, wanted, self._room, self._kept)
        search = Search(trials, options, self._report)

        def state_of(choice: Choice[CheckedState]) -> SteadyState:
            trials.forget()
            (readings, rho, verdict), point = choice.result, choice.result.readings.point
            chosen = StateChoice.of(trials, choice.bars)
            warnings = unphysical(point.problem, verdict.faults, chosen=True)
            warnings += (missed := choice.warnings or trials.warnings())
            warnings += point.problem.notes + engine.doubts() + check_ends(model, rho)
            error = float(chosen.bar("current").max(initial=0.0 if choice.bars.known else np.nan))
            diagnostics = diagnose(point, start, not verdict.faults, error, not missed)
            known = (rho, diagnostics, warnings, verdict.exact_only_for, chosen)
            record = StateRecord.of(readings, *known)
            if wanted.variations:
                table = DerivativeTable.of(wanted, chosen.numbers["derivative"], choice.bars)
                record = dataclasses.replace(record, derivatives=table)
            return state_class(model)(record, readings)

        try:
            return state_of(search.run())
        except KeyboardInterrupt as interrupt:
            # Several ranks may each be somewhere else, and can't finish a result together.
            if engine.ranks.size == 1 and (best := search.so_far(INTERRUPTED)):
                interrupt.state = state_of(best)  # type: ignore[attr-defined]
            raise

    def _at_given_tier(
        self, model: Model, system: System, wanted: Wanted, start: float
    ) -> SteadyState:
        # Merging changes how the conductance is truncated, so the hard cut goes without it.
        merges = self.options.closure == "dressed" and allows_merging(wanted)
        if merging := merging_of(model, system) if merges else None:
            merged = system_for(diagonalise(merging.model), wanted, merged=True)
            problem = prepare(merging.model, self.options, None, merged)
            point = solve_steady(problem, problem.unmoved, self._engine)
        else:
            point = self._point(model, system)
        readings, rho, stored = Readings(model, point, merging), point.rho, self._stored
        if stored and system.majoranas is not None:
            rho = gaussian_state(rho, system.majoranas)
        verdict, (drift, doubts) = check_state(readings, rho), check_populations(point, rho)
        warnings = unphysical(point.problem, verdict.faults) + check_current(
            point, readings.currents
        )
        warnings += point.problem.notes + doubts + self._engine.doubts() + check_ends(model, rho)
        error = None
        if stored and stored.quadratic and system.majoranas is None:
            warnings.append(NOT_QUADRATIC)
        elif stored:
            warnings += stored.warnings
            error = stored.error + misfit_at(point).current
            error += 2 * drift * float(abs(readings.currents).max())
        table = (
            DerivativeTable.of(wanted, read_derivatives(readings, wanted))
            if wanted.variations
            else None
        )
        diagnostics = diagnose(point, start, not verdict.faults, error)
        record = StateRecord.of(readings, rho, diagnostics, warnings, verdict.exact_only_for)
        return SteadyState(dataclasses.replace(record, derivatives=table), readings)

    def _periodic_at_given_tier(
        self, model: Model, system: System, wanted: Wanted, start: float
    ) -> SteadyState:
        options, engine, setting = self.options, self._engine, Setting.of(self.options)
        room = engine.ranks.size * memory_per_rank(engine.ranks)
        trials = PeriodicTrials(model, system, setting.on(options), engine, wanted, room)
        readings, rho, verdict = trials.solve(setting)[1]
        point = readings.point
        warnings = unphysical(point.problem, verdict.faults) + trials.warnings()
        warnings += check_current(point, readings.currents) + check_populations(point, rho)[1]
        warnings += point.problem.notes + engine.doubts() + check_ends(model, rho)
        known = (rho, diagnose(point, start, not verdict.faults), warnings, verdict.exact_only_for)
        return PeriodicState(StateRecord.of(readings, *known), readings)

    def _point(self, model: Model, system: System) -> SteadyPoint:
        expansions = expand(model, self.options)
        gated = self._last and self._last.problem.gated(model, system)
        if self._last and gated and (biased := gated.moved_to(model, expansions)):
            self._last = move_steady(self._last, gated, biased)
        else:
            self._last = None
            problem = prepare(model, self.options, expansions, system)
            self._last = solve_steady(problem, problem.unmoved, self._engine)
        return self._last


def _same_terms(a: Model, b: Model) -> bool:
    """Whether the same leads see the same states linked. A term that vanishes brings a symmetry."""
    return same_surroundings(a, b) and np.array_equal(
        *(np.triu(nonzero(x.hamiltonian), 1) for x in (a, b))
    )
