"""Transients: x(t) = exp(tL) x(0)."""

import contextlib
import dataclasses
import functools
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Unpack

import numpy as np

from heomss.ados.layout import Layout
from heomss.api.continuation import Continuation
from heomss.api.quench import (
    as_asked,
    asked_options,
    inherited_options,
    last_snapshot,
    on_tiers,
    origin_of,
)
from heomss.api.results.conclusion import conclude, result_of
from heomss.api.results.motion import Motion, MotionRecord, bars_of_currents
from heomss.api.results.result import Record, Result, record_of
from heomss.api.results.state_record import StateRecord
from heomss.api.tasks import means_from
from heomss.api.wire_motion import wire_transient
from heomss.base.agreement import require_same
from heomss.base.checks import real_values
from heomss.base.errors import InputError, TooLargeError
from heomss.base.memory import memory_per_rank, readable
from heomss.base.options import PLAIN_ACCURACY, Keywords, Options, read_options, refuse_rates
from heomss.engines import job_ranks, one_thread, open_engine
from heomss.engines.base import Engine
from heomss.generator.problem import Problem, prepare
from heomss.model.condensate import refuse_gap
from heomss.model.driven import over_times
from heomss.model.model import (
    Model,
    described,
    in_fock_space,
    is_wire,
    require_model,
    with_dense_matrices,
)
from heomss.model.probes import refuse_probes
from heomss.model.route import as_asked_for, as_solved, keeps_its_matrices
from heomss.output.progress import Status
from heomss.quadratic.covariance import initial_covariance, many_body_state, pack
from heomss.quadratic.transient_task import WireTransientTask
from heomss.solvers.initial import Start, as_operator, product_start, quench_start
from heomss.system.eigenbasis import diagonalise
from heomss.trust.advice import NOT_CONVERGED
from heomss.trust.error_bars import ErrorBars
from heomss.trust.flat_transients import check_first_instant, check_quench
from heomss.trust.laws import NOT_QUADRATIC
from heomss.trust.means import FockMeans
from heomss.trust.search import Choice, Search
from heomss.trust.settings import Fit, Fits, Setting
from heomss.trust.transient_task import TransientTask

_LEAVE_TIER_OUT = "Leave `tier` out, to have it chosen"
_REFINE_THE_START = "It keeps the setting of the motion before it: give that a smaller `tolerance`"
_INHERITED = f"{NOT_CONVERGED}the result that it starts from has not, and passes its bars on"


@one_thread
def evolve(
    model: Model | Callable[[float], Model],
    initial: Any,
    times: Any,
    *,
    breakpoints: Any = None,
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
        A graded state is first solved again on tiers.
        A `Quadratic` starts from its modes' occupations, from a one-body density matrix
        ρ_ij = ⟨c†_j c_i⟩, or from an earlier result.
    times : array of float
        In ħ over the unit of energy; zero or later, in any order.
    breakpoints : list of float, optional
        The times at which a function jumps or has a short feature; [] if it has none. They are
        needed only where a warning asks for them.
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
    clock, initial = (
        time.perf_counter(),
        record_of(initial) if isinstance(initial, Result) else initial,
    )
    refuse_rates(read_options(options), "a transient")
    settings = read_options(options := on_tiers(options, initial))
    times = real_values(times, "the times")
    if times.min() < 0:
        raise InputError(f"the times count from 0, but one is {times.min():g}")
    unseen: list[str] = []
    if callable(model):
        model, unseen = over_times(model, times, breakpoints)
    elif breakpoints is not None and getattr(model, "drive", None):
        raise InputError("this model's drive is already sampled: give `breakpoints` to `driven`")
    require_model(model)
    refuse_gap(model, "a transient")
    refuse_probes(model, "a transient")
    if (drive := model.drive) and not drive.period and times.max() > drive.edges[-1]:
        raise InputError(f"this model's drive ends at t = {drive.edges[-1]:g}: give the function")
    if isinstance(states, str) or states not in (True, False, None):
        raise InputError(
            "a transient folds no states away: its `states` says whether ADOs are kept"
        )
    model = with_dense_matrices(model, "a transient")
    model, initial = _in_one_form(model, initial, settings, states)
    if is_wire(model):
        ranks = job_ranks(settings)
        require_same(ranks, model=described(model), times=times, options=settings.deciding())
        given = (settings, asked_options(options), memory_per_rank(ranks))
        plan = _Plan(task := wire_transient(model, initial, times, *given))
        if isinstance(initial, MotionRecord) and not task.options.tier:
            witnesses = list(initial.bars.numbers)
            plan = _Plan(task, lambda search: search.repeat(witnesses, _REFINE_THE_START))
    else:
        earlier, pinned = None, settings.tier is not None
        if isinstance(initial, StateRecord | MotionRecord):
            earlier = as_asked(initial, options)
            settings = inherited_options(earlier, options)
        run = _Run(model, times, states, settings, open_engine(settings))
        start = earlier.means.rho() if earlier else as_operator(initial, len(model.hamiltonian))
        parts, ranks = {"model": described(model), "initial state": start}, run.engine.ranks
        require_same(ranks, **parts, times=times, options=[settings.deciding(), bool(states)])
        _require_room_for(len(times), len(model.hamiltonian), run.engine)
        plan = run.after(earlier, pinned) if earlier else run.beside_leads(initial)
    with contextlib.closing(Status(progress)) as status:
        finish = functools.partial(plan.motion, clock=clock, speaks=ranks.rank == 0)
        motion = result_of(Search(plan.task, status), finish, "motion", plan.choose)
    record = record_of(motion)
    record.warnings += tuple(unseen)
    if record.has_currents and not isinstance(initial, Record):
        accuracy = record.diagnostics.accuracy or PLAIN_ACCURACY
        record.warnings += tuple(check_first_instant(model, accuracy, times))
    record.speak()
    return motion


def _in_one_form(model: Model, initial: Any, options: Options, states: bool) -> tuple[Model, Any]:
    """The model and its start, both in Fock space if either needs that."""
    solved = in_fock_space(model, "states=True") if states else as_asked_for(model, options)
    if not isinstance(initial, Record):
        if is_wire(model) and not is_wire(solved):
            initial = many_body_state(pack(initial_covariance(initial, model.hamiltonian.modes)))
        return solved, initial
    if isinstance(initial.means, FockMeans):
        return in_fock_space(model, "going on from a result with ADOs"), initial
    is_state = isinstance(initial, StateRecord)
    stays = states or (is_state and keeps_its_matrices(solved))
    if is_wire(same := solved if stays else as_solved(solved, options)):
        return same, initial
    if not isinstance(initial, StateRecord):
        raise InputError(
            "a motion that was solved without Fock space can go on only under a "
            "heomss.Quadratic, and without Fock space"
        )
    before = in_fock_space(initial.model, "a quench to a model with matrices")
    earlier = dataclasses.replace(initial.choice.options, comm=options.comm)
    return solved, record_of(Continuation(earlier).solve(before))


class _Plan(NamedTuple):
    """A transient's task, how its setting is chosen, and the bars of what it goes on from."""

    task: TransientTask | WireTransientTask
    choose: Callable[[Search], Choice] = Search.run
    before: Sequence[ErrorBars] = ()

    def motion(self, found: Choice, clock: float, speaks: bool) -> Motion:
        task, bars = self.task, found.bars
        earlier = [x.of(lambda numbers: numbers["current"]).ravel() for x in self.before]
        currents = np.concatenate([bars_of_currents(bars).ravel(), *earlier])
        conclusion = conclude(task, found, clock, currents)  # type: ignore[misc]
        record = MotionRecord(
            model=task.model,
            means=means_from(task.model, bars, conclusion.exact_only_for),
            diagnostics=conclusion.diagnostics,
            warnings=conclusion.warnings,
            speaks=speaks,
            times=task.times.copy(),
            options=task.options,
            bars=bars,
            before=self.before,
            path=None if is_wire(task.model) else found.result.path,
            ends={setting: task.ends[setting] for setting in bars.numbers},
            fits=task.fits,
            quadratic=bool(task.exact_tier),
        )
        return Motion(record)


@dataclasses.dataclass(frozen=True)
class _Run:
    """One call of `evolve` in Fock space."""

    model: Model
    times: np.ndarray
    states: bool
    options: Options
    engine: Engine

    def beside_leads(self, initial: Any) -> _Plan:
        """From a product state."""
        if self.options.tier:
            given = product_start(self.model, initial, self.options, self.engine)
            whole = self.options.is_given_back
            return _Plan(self._task(self.options, lambda setting: given, given_back=whole))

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
        return _Plan(self._searched(fits, sector, start))

    def after(self, earlier: StateRecord | MotionRecord, pinned: bool) -> _Plan:
        """From an earlier result. If the user has `pinned` the tier, no other is chosen."""
        origin = origin_of(earlier)
        outgrown = origin is not None and origin.quadratic and not self._quadratic
        if origin is None or (outgrown and (pinned or not origin.repeatable)):
            snapshot = last_snapshot(earlier)
            options = Setting.of(snapshot.problem.options).on(self.options)
            notes = [NOT_QUADRATIC] * outgrown
            notes += check_quench(
                self.model, snapshot.problem.expansions, snapshot.problem.accuracy
            )
            given = quench_start(self.model, snapshot, options)
            return _Plan(self._task(options, lambda setting: given, notes))

        @functools.cache
        def problem(fit: Fit) -> Problem:
            return prepare(self.model, dataclasses.replace(self.options, **fit._asdict()))

        def sector(setting: Setting) -> tuple[Problem, Layout]:
            plain = problem(setting.fit)
            return plain.at(setting.tier, setting.closure), plain.steady_layout

        def start(setting: Setting) -> Start:
            return quench_start(self.model, origin.snapshot(setting), setting.on(self.options))

        fits = Fits(earlier.model, self.options, False) if outgrown else origin.fits
        task = self._searched(fits, sector, start, origin.quadratic)
        task.missed = [_INHERITED] * (not origin.converged)
        # Merged leads part again, and may then be too large for the tier that they had.
        before = origin.bars[0]
        too_dear = origin.merged and task.cost(before.setting).budget > self.options.budget
        free = origin.repeatable and not pinned

        def choose(search: Search) -> Choice:
            if not (free and (outgrown or too_dear)):
                remedy = _LEAVE_TIER_OUT if pinned else _REFINE_THE_START
                kept = search.repeat(list(before.numbers), remedy)
                if not (free and kept.warnings):
                    return kept
            return search.run()

        return _Plan(task, choose, origin.bars)

    @functools.cached_property
    def _quadratic(self) -> bool:
        return diagonalise(self.model).majoranas is not None

    def _task(self, options: Options, *rest: Any, **more: Any) -> TransientTask:
        return TransientTask(
            self.model, self.times, self.states, options, self.engine, *rest, **more
        )

    def _searched(self, fits: Fits, sector: Any, start: Any, free: bool = True) -> TransientTask:
        room = self.engine.ranks.size * memory_per_rank(self.engine.ranks)
        tier = 2 if free and self._quadratic else None
        return self._task(self.options, start, fits=fits, exact_tier=tier, room=room, sector=sector)


def _require_room_for(times: int, dimension: int, engine: Engine) -> None:
    needed, free = times * (200 + 64 * dimension**2), memory_per_rank(engine.ranks)
    if needed > free:
        raise TooLargeError(
            f"ρ at {times:,} times needs about {readable(needed)} of memory, but "
            f"{readable(free)} is free. Lower the number of times"
        )
