"""Transients: x(t) = exp(tL) x(0)."""

import contextlib
import dataclasses
import functools
import time
from collections.abc import Callable
from typing import Any, Unpack

import numpy as np

from heomss.ados.layout import Layout
from heomss.api.continuation import Continuation
from heomss.api.quench import Origin, as_asked, asked_options, inherited_options, origin_of
from heomss.api.results.diagnostics import diagnose
from heomss.api.results.motion import Motion, MotionChoice
from heomss.api.results.state import SteadyState
from heomss.api.wires.motion import WireMotion, evolve_wire
from heomss.api.wires.route import as_asked_for, as_solved
from heomss.api.wires.state import WireState
from heomss.base.agreement import require_same
from heomss.base.checks import real_values
from heomss.base.errors import InputError, TooLargeError, warn
from heomss.base.memory import memory_per_rank, readable
from heomss.base.options import PLAIN_ACCURACY, Keywords, Options, read_options
from heomss.engines import job_ranks, one_thread, open_engine
from heomss.engines.base import Engine
from heomss.generator.problem import Problem, prepare
from heomss.model.driven import over_times
from heomss.model.model import Model, described, in_fock_space, is_wire, require_model
from heomss.output.progress import Status
from heomss.quadratic.covariance import initial_covariance, many_body_state, pack
from heomss.solvers.initial import Start, as_operator, product_start, quench_start
from heomss.system.eigenbasis import diagonalise
from heomss.trust.advice import INTERRUPTED, NOT_CONVERGED
from heomss.trust.choice import Choice, Search
from heomss.trust.flat_transients import check_first_instant, check_quench
from heomss.trust.laws import NOT_QUADRATIC, unphysical
from heomss.trust.settings import Fit, Fits, Setting
from heomss.trust.transient_trials import CheckedMotion, TransientTrials, evolved

_LEAVE_TIER_OUT = "Leave `tier` out, to have it chosen"
_REFINE_THE_START = "It keeps the setting of the motion before it: give that a smaller `tolerance`"
_INHERITED = f"{NOT_CONVERGED}the result that it starts from has not, and passes its bars on"


@one_thread
def evolve(
    model: Model | Callable[[float], Model],
    initial: Any,
    times: Any,
    *,
    states: bool = False,
    progress: bool | None = None,
    **options: Unpack[Keywords],
) -> Motion:
    """The motion x(t) = exp(tL) x(0) from t = 0, or that under a drive, keeping ρ and the currents.

    Parameters
    ----------
    model : Model, or a function from the time to one
        The device. A function may change its Hamiltonian and its biases: pulses, ramps and steps.
    initial : matrix, ket, SteadyState or Motion
        A density matrix or a ket starts beside leads in equilibrium. So does an odd operator X,
        and `expect(O)` is then the correlation function tr[O X(t)]. An earlier result goes on
        under this model, with all its ADOs: that is a quench. It keeps the earlier tier and
        exponents, unless heomss chose them for a steady state and they now miss the tolerance.
        A `Quadratic` starts from its modes' occupations, from a one-body density matrix
        ρ_ij = ⟨c†_j c_i⟩, or from an earlier result.
    times : array of float
        In ħ over the unit of energy; zero or later, in any order.
    states : bool
        Whether to keep every ADO at every time, for `Motion.ado`.
    progress : bool, optional
        Whether to show what is being solved. By default on a terminal only.
    **options
        The solver's options, as for `steady_state`.

    Returns
    -------
    Motion
        After Ctrl-C, the best one until then is the interrupt's attribute `motion`.

    Examples
    --------
    >>> import heomss as hs
    >>> (d,) = hs.fermions(1)
    >>> band = hs.Lorentzian(coupling=0.5, width=10.0)
    >>> leads = [hs.Lead("L", d, band, 1.0, bias=2.0), hs.Lead("R", d, band, 1.0, bias=-2.0)]
    >>> model = hs.Model(0.3 * d.T @ d, leads)
    >>> filling = hs.evolve(model, [1, 0], times=[0.5, 20.0])
    >>> filling.expect(d.T @ d).round(2).tolist()
    [0.27, 0.47]
    """
    clock, settings = time.perf_counter(), read_options(options)
    times = real_values(times, "the times")
    if times.min() < 0:
        raise InputError(f"the times count from 0, but one is {times.min():g}")
    if callable(model):
        model = over_times(model, times)
    require_model(model)
    if (drive := model.drive) and not drive.period and times.max() > drive.edges[-1]:
        raise InputError(f"this model's drive ends at t = {drive.edges[-1]:g}: give the function")
    model, initial = _in_one_form(model, initial, settings, states)
    if is_wire(model):
        ranks, asked = job_ranks(settings), asked_options(options)
        require_same(ranks, model=described(model), times=times, options=settings.deciding())
        with contextlib.closing(Status(progress)) as status:
            task = (settings, asked, memory_per_rank(ranks), status)
            return _spoken(evolve_wire(model, initial, times, *task), initial, ranks.rank == 0)
    earlier = initial if isinstance(initial, SteadyState | Motion) else None
    pinned = settings.tier is not None
    if earlier is not None:
        earlier = as_asked(earlier, options)
        settings = inherited_options(earlier, options)
    run = _Run(model, times, states, settings, open_engine(settings), clock)
    start = earlier._rho if earlier else as_operator(initial, len(model.hamiltonian))
    parts = {"model": described(model), "initial state": start, "times": times}
    require_same(run.engine.ranks, **parts, options=[settings.deciding(), bool(states)])
    _require_room_for(len(times), len(model.hamiltonian), run.engine)
    with contextlib.closing(Status(progress)) as status:
        motion = (
            run.after(earlier, pinned, status) if earlier else run.beside_leads(initial, status)
        )
    return _spoken(motion, initial, motion._speaks)


def _spoken(motion: Motion, initial: Any, speaks: bool) -> Motion:
    motion._speaks = speaks
    # An odd operator has no trace, and no current.
    has_currents = is_wire(motion.model) or bool(np.trace(motion._rho[0]).round())
    if has_currents and not isinstance(initial, SteadyState | Motion):
        accuracy = motion.diagnostics.accuracy or PLAIN_ACCURACY
        motion.warnings += tuple(check_first_instant(motion.model, accuracy, motion.times))
    for message in motion.warnings:
        warn(message, speaks)
    return motion


def _in_one_form(model: Model, initial: Any, options: Options, states: bool) -> tuple[Model, Any]:
    """The model and its start, both in Fock space if either needs that."""
    solved = in_fock_space(model, "states=True") if states else as_asked_for(model, options)
    if isinstance(initial, WireState | WireMotion):
        if is_wire(same := solved if states else as_solved(solved, options)):
            return same, initial
        if isinstance(initial, WireMotion):
            raise InputError(
                "a motion that was solved without Fock space can go on only under a "
                "heomss.Quadratic, and without Fock space"
            )
        before = in_fock_space(initial.model, "a quench to a model with matrices")
        earlier = dataclasses.replace(initial._choice.options, comm=options.comm)
        return solved, Continuation(earlier).solve(before)
    if isinstance(initial, SteadyState | Motion):
        return in_fock_space(model, "going on from a result with ADOs"), initial
    if is_wire(model) and not is_wire(solved):
        return solved, many_body_state(pack(initial_covariance(initial, model.hamiltonian.modes)))
    return solved, initial


@dataclasses.dataclass(frozen=True)
class _Run:
    """One call of `evolve`."""

    model: Model
    times: np.ndarray
    states: bool
    options: Options
    engine: Engine
    clock: float

    def beside_leads(self, initial: Any, status: Status) -> Motion:
        """From a product state."""
        if self.options.tier:
            return self._as_given(product_start(self.model, initial, self.options, self.engine))

        @functools.cache
        def with_fit(fit: Fit) -> Start:
            options = dataclasses.replace(self.options, **fit._asdict())
            return product_start(self.model, initial, options, self.engine)

        def start(setting: Setting) -> Start:
            plain = with_fit(setting.fit)
            return dataclasses.replace(
                plain, problem=plain.problem.at(setting.tier, setting.closure)
            )

        def sector(setting: Setting) -> tuple[Problem, Layout]:
            return start(setting).problem, with_fit(setting.fit).layout

        fits = Fits(self.model, self.options, self._quadratic)
        return self._search(self._trials(fits, sector, start), status)

    def after(self, earlier: SteadyState | Motion, pinned: bool, status: Status) -> Motion:
        """From an earlier result. If the user has `pinned` the tier, no other is chosen."""
        origin = origin_of(earlier)
        outgrown = origin is not None and origin.quadratic and not self._quadratic
        if origin is None or (outgrown and (pinned or not origin.repeatable)):
            snapshot = earlier._snapshot()
            options = Setting.of(snapshot.problem.options).on(self.options)
            notes = [NOT_QUADRATIC] * outgrown
            notes += check_quench(
                self.model, snapshot.problem.expansions, snapshot.problem.accuracy
            )
            return self._as_given(quench_start(self.model, snapshot, options), notes)

        @functools.cache
        def problem(fit: Fit) -> Problem:
            return prepare(self.model, dataclasses.replace(self.options, **fit._asdict()))

        def sector(setting: Setting) -> tuple[Problem, Layout]:
            plain = problem(setting.fit)
            return plain.at(setting.tier, setting.closure), plain.steady_layout

        def start(setting: Setting) -> Start:
            return quench_start(self.model, origin.snapshot(setting), setting.on(self.options))

        fits = Fits(earlier.model, self.options, False) if outgrown else origin.fits
        trials = self._trials(fits, sector, start, origin.quadratic)
        # Merged leads part again, and may then be too large for the tier that they had.
        before = origin.bars[0]
        too_dear = origin.merged and trials.cost(before.setting).budget > self.options.budget
        free = origin.repeatable and not pinned

        def choose(search: Search[CheckedMotion]) -> Choice[CheckedMotion]:
            if not (free and (outgrown or too_dear)):
                remedy = _LEAVE_TIER_OUT if pinned else _REFINE_THE_START
                kept = search.repeat(list(before.numbers), remedy)
                if not (free and kept.warnings):
                    return kept
            return search.run()

        return self._search(trials, status, choose, origin)

    @functools.cached_property
    def _quadratic(self) -> bool:
        return diagonalise(self.model).majoranas is not None

    def _trials(self, fits: Fits, sector: Any, start: Any, free: bool = True) -> TransientTrials:
        room = self.engine.ranks.size * memory_per_rank(self.engine.ranks)
        exact_tier = 2 if free and self._quadratic else None
        task = (self.model, self.times, self.states, self.engine, self.options.tolerance)
        return TransientTrials(
            *task, fits, exact_tier, self.options.closure is None, room, sector, start
        )

    def _as_given(self, start: Start, notes: list[str] | None = None) -> Motion:
        result = evolved(start, self.times, self.states, self.engine)
        warnings = unphysical(start.problem, result.verdict.faults) + (notes or []) + result.notes
        diagnostics = diagnose(result.path, self.clock, not result.verdict.faults)
        return Motion(self.times, result, diagnostics, warnings)

    def _search(
        self,
        trials: TransientTrials,
        status: Status,
        choose: Callable[[Search[CheckedMotion]], Choice[CheckedMotion]] = Search.run,
        origin: Origin | None = None,
    ) -> Motion:
        search = Search(trials, self.options, status)

        def motion_of(choice: Choice[CheckedMotion]) -> Motion:
            (path, verdict, notes), bars = choice.result, choice.bars
            ends = {setting: trials.ends[setting] for setting in bars.numbers}
            before = origin.bars if origin else []
            warnings = unphysical(path.last.problem, verdict.faults, chosen=True)
            missed = choice.warnings or [_INHERITED] * bool(origin and not origin.converged)
            warnings += missed
            error = max(
                float(
                    x.of(lambda numbers: numbers["current"]).max(initial=0.0 if x.known else np.nan)
                )
                for x in [bars, *before]
            )
            diagnostics = diagnose(path, self.clock, not verdict.faults, error, not missed)
            chosen = MotionChoice(
                self.options, trials.fits, bool(trials.exact_tier), bars, ends, before
            )
            return Motion(self.times, choice.result, diagnostics, warnings + notes, chosen)

        try:
            return motion_of(choose(search))
        except KeyboardInterrupt as interrupt:
            if self.engine.ranks.size == 1 and (best := search.so_far(INTERRUPTED)):
                interrupt.motion = motion_of(best)  # type: ignore[attr-defined]
            raise


def _require_room_for(times: int, dimension: int, engine: Engine) -> None:
    needed, free = times * (200 + 64 * dimension**2), memory_per_rank(engine.ranks)
    if needed > free:
        raise TooLargeError(
            f"ρ at {times:,} times needs about {readable(needed)} of memory, but "
            f"{readable(free)} is free. Lower the number of times"
        )
