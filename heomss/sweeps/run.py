"""Solve a sweep's models over its grid."""

import contextlib
import dataclasses
import functools
import importlib
import os
import pickle
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from heomss.api.continuation import Continuation
from heomss.api.estimates import ranks_per_point, steady_size
from heomss.api.results.state import SteadyState
from heomss.base.agreement import require_same, require_shared
from heomss.base.checks import whole_number
from heomss.base.errors import (
    HeomssWarning,
    InputError,
    SolverError,
    TooLargeError,
    blame_point,
    collected_warnings,
    warn,
)
from heomss.base.fingerprint import fingerprint
from heomss.base.memory import memory_per_rank
from heomss.base.options import ALL, ALONE, Options
from heomss.base.parallel import Ranks, usable_cores
from heomss.base.root import on_root
from heomss.engines import job_ranks, one_thread
from heomss.model.model import Model, described, is_sparse, is_wire, refuse_drive, reservoirs
from heomss.model.operators import as_operator_on
from heomss.model.probes import probes_of
from heomss.model.route import as_solved
from heomss.output.keys import Key
from heomss.output.labels import heading
from heomss.output.quantities import Asked
from heomss.sweeps.by_probes import ProbeLine, probe_axis, whole_lines
from heomss.sweeps.by_rates import Lines
from heomss.sweeps.columns import list_columns, read_curve, read_off
from heomss.sweeps.curve import Curve
from heomss.sweeps.density_matrices import DensityMatrices
from heomss.sweeps.diagnostics import WORDS
from heomss.sweeps.grid import Grid, in_stretches
from heomss.sweeps.groups import Groups
from heomss.sweeps.points import FinishedPoint, Note, Points, how_often
from heomss.sweeps.storage.csvformat import Header, recorded_settings
from heomss.sweeps.storage.fingerprints import Fingerprints
from heomss.sweeps.storage.journal import Failure, Journal
from heomss.sweeps.swept_models import SweptModels
from heomss.sweeps.workers import Workers
from heomss.trust.advice import BEYOND_THE_MEMORY
from heomss.trust.budget import BYTES_PER_BUDGET
from heomss.trust.ledger import Announce
from heomss.trust.watched import Wanted
from heomss.trust.workspace import StoredTier, Workspace

_MARGIN = 1.5  # over the estimate of a first solve's memory: later ones keep more


@dataclass(frozen=True)
class Plan:
    """A sweep's own keywords."""

    noise: bool = False
    output: Any = None
    overwrite: bool = False
    progress: bool | Callable[[Curve], Any] | None = None
    ranks_per_point: int | None = None
    derivatives: Any = ()
    thermoelectric: bool = False
    jobs: Any = None
    heat: bool = False
    only: Sequence[int] | None = None  # the points to solve, if not all


def run_sweep(models: SweptModels, options: Options, plan: Plan) -> Curve:
    """The curve, on every rank. Whatever is raised carries the finished points as `.curve`."""
    with collected_warnings() as of_models:
        sweep = _Sweep(models, options, plan)
    journal, ranks = sweep.journal, sweep.ranks
    try:
        with warnings.catch_warnings(), contextlib.closing(journal):
            warnings.simplefilter("ignore", HeomssWarning)
            sweep.run()
    except BaseException as error:
        if ranks.size == 1 and journal.points.notes:
            error.curve = sweep.curve(journal.points, of_models)  # type: ignore[attr-defined]
        raise
    of_models += sweep.remarks
    points, fault, of_models = on_root(ranks, lambda: (journal.points, _fault(journal), of_models))
    if ranks.size > 1:
        sweep.states = DensityMatrices.merge(ranks.each(sweep.states))
    curve = sweep.curve(points, of_models)
    if fault:
        if points.notes:
            fault.curve = curve  # type: ignore[attr-defined]
        raise fault
    for message in curve.warnings:
        warn(message, ranks.rank == 0)
    return curve


def _fault(journal: Journal) -> BaseException | None:
    """One error for all that went wrong."""
    if journal.fault or not journal.failures:
        return journal.fault
    first = min(journal.failures, key=lambda failure: failure.number)
    where = how_often(journal.points.grid, len(journal.failures), first.number)
    untried = journal.points.grid.size - len(journal.points.notes) - len(journal.failures)
    verb = "stopped, having failed" if untried else "failed"
    first.error.args = (f"the sweep {verb} {where}: {first.error}",)
    return first.error


class _Sweep:
    """One rank's view of a sweep. Only rank 0's journal is written to."""

    def __init__(self, models: SweptModels, options: Options, plan: Plan) -> None:
        self.models, self.options, self.plan = models, options, plan
        self.ranks, grid = job_ranks(options), models.grid
        self.states = DensityMatrices()
        self._fingerprints = Fingerprints()
        wanted = plan.ranks_per_point
        if wanted is not None and whole_number(wanted, "ranks per point") > self.ranks.size:
            raise InputError(
                f"{wanted} ranks per point are more than the job's {self.ranks.size}: lower the "
                "number, or start more with mpiexec -n"
            )
        self._jobs = self._read_jobs(plan.jobs)
        self.remarks: list[str] = []
        self._stored: StoredTier | None = None
        self._lines: Lines | None = None
        self._probe_axis: str | None = None
        self._pieces: dict[int, list[int]] = {}
        samples = []
        for point in map(grid.point, grid.samples()):
            with blame_point(point):
                samples.append(models.as_solved(point, options))
        self._samples = [model for model, _ in samples]
        self._observables = models.as_solved(grid.point(0), options)[1]
        require_same(
            self.ranks,
            grid=list(grid.axes.items()),
            models=[described(model) for model in self._samples],
            observables=list(self._observables.items()),
            options=[
                *options.deciding(),
                bool(plan.noise),
                bool(plan.heat),
                wanted,
                plan.output is None,
            ],
        )
        first = self._samples[0]
        if options.theory == "rates":
            refuse_drive(first, "the theory 'rates'")
        self._leads = [x.name for x in reservoirs(first)]
        derivatives = models.parameters_among(plan.derivatives)
        more = (models.voltages, derivatives, bool(plan.thermoelectric))
        require_same(self.ranks, derivatives=more)
        self._columns = list_columns(Asked(first, self._observables, bool(plan.noise), *more))
        for name in models.file.moving_biases(grid.names) if models.file else ():
            if name not in models.voltages + derivatives:
                warn(
                    f"{name} moves more than the biases, so the conductance is not dI/d{name}. "
                    f"For that, ask for the derivative by {name}"
                )
        for sample in samples:
            self._check(*sample)
        marks = (self._mark(grid, number) for number in grid.samples())
        header = Header(
            command="sweep",
            settings=recorded_settings(options, plan.noise),
            parameters=models.parameters,
            fingerprint=0 if plan.output is None else fingerprint(*marks),
            columns=self._columns,
            chosen_tier=None,
            grid={name: axis.tolist() for name, axis in grid.axes.items()},
            model=models.text,
            display=models.display,
        )
        self.journal = Journal(Points(grid, self._columns), header)

    @one_thread
    def run(self) -> None:
        plan, journal, ranks = self.plan, self.journal, self.ranks
        options = self.options
        if plan.output is not None:
            header = on_root(ranks, lambda: journal.open(plan.output, plan.overwrite, self._mark))
            self._columns = list(header.columns)
            if header.chosen_tier:
                self._stored = self._stored_tier(header.chosen_tier)
                options = dataclasses.replace(options, tier=self._stored.tier)
        # The assembly is kept while only biases move, so such a parameter runs innermost.
        inner = next(reversed(self.models.bias_only), None)
        folded = options.states not in (None, ALL) or any(map(is_sparse, self._samples))
        if probes_of(self._samples[0]):
            self._probe_axis = probe_axis(self.models, self._samples[0])
        elif options.theory == "rates" and Lines.can_give(self._columns) and not folded:
            states = len(as_solved(self._samples[0], options).hamiltonian)
            self._lines = Lines(self.models, self._columns, states)
            inner = self._lines.inner
        stages = self.models.grid.stages(inner)
        todo = on_root(ranks, lambda: np.flatnonzero(journal.points.to_solve(options.budget)))
        todo = todo if plan.only is None else np.array(plan.only)
        on_root(ranks, lambda: self._begin(len(todo)))
        if not len(todo):
            return
        if self._lines:  # each piece of a line is dealt out as its first point
            self._pieces = self._lines.cut(stages, todo)
        elif self._probe_axis:
            self._pieces = whole_lines(self.models, self._probe_axis, stages, todo)
        todo = np.array([*self._pieces]) if self._pieces else todo
        # Every group's choice of tier keeps to its own ranks' share of the machine.
        self._memory = memory_per_rank(ranks)
        order = functools.partial(in_stretches, stages)
        if self._jobs > 1:
            self._own = dataclasses.replace(options, comm=ALONE)
            self._with_workers(Workers(self._jobs, order(todo, 1), self, order))
            return
        count = self._count_groups(options, len(todo))
        groups = Groups(ranks, count, order(todo, count), journal.receive)
        self._own = dataclasses.replace(options, comm=groups.group.comm or ALONE)
        with contextlib.closing(self._solver(self._memory, journal.report)) as solver:
            for number in groups.points():
                for outcome in self._outcomes(solver, number, groups.group):
                    groups.report(outcome)
        groups.free()

    def share(self, jobs: int, midway: bool) -> tuple[int, bytes] | None:
        """As `Shared` has it."""
        size = steady_size(self._samples[len(self._samples) // 2], Workspace(self._own))
        jobs = min(jobs, max(1, int(self._memory / (_MARGIN * size.memory))))
        searching = midway and not self._own.tier  # with the whole memory to draw on
        if searching and self._memory / jobs < self._own.budget * BYTES_PER_BUDGET:
            return None
        if not midway and jobs > 1:
            self._first.close()
        # Unlike pickle, cloudpickle sends a lambda, a closure or a notebook's function whole.
        dumps = pickle.dumps if self.models.file else importlib.import_module("cloudpickle").dumps
        return jobs, dumps(functools.partial(self._serve, self._memory / jobs))

    def receive(self, outcome: Any) -> bool:
        """As `Shared` has it."""
        outcomes, states = ([outcome], None) if isinstance(outcome, Failure) else outcome
        self.states.means |= states.means if states else {}
        return all([*map(self.journal.receive, outcomes)])

    def __getstate__(self) -> dict[str, Any]:
        kept = {k: x for k, x in vars(self).items() if k not in ("journal", "_samples", "_first")}
        return kept | {"plan": dataclasses.replace(self.plan, progress=None), "states": None}

    def _serve(self, memory: float, points: Iterator[int]) -> Iterator[Any]:
        """What a worker does."""
        warnings.simplefilter("ignore", HeomssWarning)
        solver = self._solver(memory)
        for number in points:
            self.states = DensityMatrices()
            outcomes = self._outcomes(solver, number, self.ranks, sent=True)
            if isinstance(outcome := outcomes[0], Failure):
                cramped = isinstance(outcome.error, TooLargeError | MemoryError)
            else:
                cramped = any(BEYOND_THE_MEMORY in x for x in outcome.note.warnings)
                cramped &= memory < self._own.budget * BYTES_PER_BUDGET
            yield None if cramped else (outcomes, self.states)

    def _with_workers(self, workers: Workers) -> None:
        def announce(text: str, seconds: float) -> None:
            self.journal.report(text, seconds)
            workers.expect(seconds)

        self._first = self._solver(self._memory, announce)
        with contextlib.closing(workers), contextlib.closing(self._first):
            for number in workers.points():
                if not self.receive((self._outcomes(self._first, number, self.ranks), None)):
                    workers.stop()
        if workers.trouble:
            self.remarks.append(f"the sweep ran in one process, since {workers.trouble}")

    def _solver(self, memory: float, announce: Announce | None = None) -> Continuation:
        return Continuation(self._own, announce, memory, self._stored)

    def _begin(self, missing: int) -> None:
        if callable(progress := self.plan.progress):
            self.journal.begin(missing, None, lambda points: progress(self.curve(points, ())))
        else:
            self.journal.begin(missing, progress)

    def _read_jobs(self, given: Any) -> int:
        """Windows can't hand a child its line, and PETSc's monitors would talk at once."""
        if isinstance(given, str) and given == "auto":
            given = 1 if self.ranks.size > 1 or self.options.petsc_options else usable_cores()
        jobs = whole_number(1 if given is None else given, "jobs")
        if jobs > 1 and self.ranks.size > 1:
            raise InputError(
                f"jobs = {jobs} is for a run without mpiexec: here the {self.ranks.size} ranks "
                "share the points already"
            )
        return jobs if os.name == "posix" else 1

    def curve(self, points: Points, notes: Sequence[str]) -> Curve:
        display = self.models.display.of_model(self._samples[0])
        return Curve(points, notes, self.states, self._observables, display)

    def _stored_tier(self, stored: Any) -> StoredTier:
        try:
            tier, error, quadratic = (stored[name] for name in ("tier", "error", "quadratic"))
            return StoredTier(int(tier), float(error), bool(quadratic), tuple(stored["warnings"]))
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{self.plan.output}: its line '# chosen_tier' is damaged") from None

    def _count_groups(self, options: Options, points: int) -> int:
        if self.ranks.size == 1 or options.theory == "rates":
            return self.ranks.size
        if self.plan.ranks_per_point:
            return self.ranks.size // int(self.plan.ranks_per_point)
        needed = max(ranks_per_point(model, options, self.ranks) for model in self._samples)
        # With few points left, ranks that would idle join the groups.
        return min(self.ranks.size // needed, points)

    def _outcomes(
        self, solver: Continuation, number: int, group: Ranks, sent: bool = False
    ) -> Sequence[FinishedPoint | Failure]:
        """Those of a point, or of the piece of a line that begins there."""
        numbers = self._pieces.get(number, [number])
        # If a piece fails, its points are solved one by one: each then tells its own fault.
        with contextlib.suppress(Exception):
            if self._lines:
                found, grid = self._lines.solve(numbers, self.states), self.models.grid
                if self.plan.output is None:
                    return found
                return [
                    dataclasses.replace(x, fingerprint=self._mark(grid, x.number)) for x in found
                ]
        line = None
        with contextlib.suppress(Exception):
            line = ProbeLine(self.models, numbers) if self._probe_axis else None
        if line:
            return self._attempt(solver, numbers, group, sent, line)
        return [y for x in numbers for y in self._attempt(solver, [x], group, sent)]

    def _attempt(
        self,
        solver: Continuation,
        numbers: Sequence[int],
        group: Ranks,
        sent: bool = False,
        line: ProbeLine | None = None,
    ) -> Sequence[FinishedPoint | Failure]:
        try:
            return self._solve(solver, numbers, group, line)
        except (InputError, SolverError) as error:
            require_shared(group, error)
            solver.close()  # the next point starts afresh
            return [Failure(x, error.with_traceback(None)) for x in numbers]
        except Exception as error:
            # Within a group the others may be waiting for this rank: only an abort frees them.
            if (self.ranks.size == 1 and not sent) or group.size > 1:
                raise
            try:
                return [Failure(x, pickle.loads(pickle.dumps(error))) for x in numbers]
            except Exception:
                return [Failure(x, RuntimeError(repr(error))) for x in numbers]

    def _solve(
        self, solver: Continuation, numbers: Sequence[int], group: Ranks, line: ProbeLine | None
    ) -> list[FinishedPoint]:
        """One point, or those of a probe's line."""
        grid, number = self.models.grid, line.farthest if line else numbers[0]
        point, columns = grid.point(number), self._columns
        asked = [*dict.fromkeys(key[1] for key in columns if key[0] == "derivative")]
        levers = {key[2] for key in columns if key[0] == "differential_conductance"}
        levers -= {*self.models.bias_only, *asked}
        model, observables = self.models.as_solved(point, solver.options, bool(asked or levers))
        slopes = self._slopes(grid, number, model)
        self._check(model, observables)
        named = {heading(key): operator for key, operator in observables.items()}

        def solved(names: Sequence[str]) -> SteadyState:
            variations = {name: self.models.variation(point, name) for name in names}
            more = (bool(self.plan.noise), variations, frozenset(levers))
            wanted = Wanted(named, slopes, *more, heat=bool(self.plan.heat))
            return solver.solve(model, line.asking(model, wanted) if line else wanted)

        try:
            state = solved([*asked, *sorted(levers)])
        except InputError as error:
            if not levers:
                raise
            state = solved(asked)  # nobody asked for dI/dV, so it mustn't cost the point
            state.warnings += (f"there is no total dI/dV: {error}",)
        about = Asked(model, observables, slopes=slopes)
        rows = read_curve(state, columns, about) if line else [read_off(state, columns, about)]
        for each in numbers if group.rank == 0 else ():
            self.states.keep(each, state, self.models.grid.size)
        how = state.diagnostics
        budget = self.options.budget if how.converged is False else None
        note = Note(tuple((name, getattr(how, name)) for name in WORDS), state.warnings, budget)
        if self.plan.output is None:
            marks = [0] * len(numbers)
        elif self.models.file or line:  # a file's point has one, whichever form solved it
            marks = [self._mark(grid, x) for x in numbers]
        else:
            marks = [self._hash(model, observables, slopes)]
        return [FinishedPoint(x, y, note, z) for x, y, z in zip(numbers, rows, marks, strict=True)]

    def _slopes(self, grid: Grid, number: int, model: Model) -> dict[str, np.ndarray]:
        models, point = self.models, grid.point(number)
        return {name: models.slopes(grid, point, name, model) for name in models.bias_only}

    def _mark(self, grid: Grid, number: int) -> int:
        model = self.models.model(point := grid.point(number))
        return self._hash(model, self.models.observables(point), self._slopes(grid, number, model))

    def _hash(self, model: Model, observables: Any, slopes: dict[str, np.ndarray]) -> int:
        # Slopes come from differences, and have fewer good digits than the rest.
        rough = [f"{x + 0.0:.5e}" for slope in slopes.values() for x in slope.tolist()]
        return self._fingerprints(model, observables, rough)

    def _check(self, model: Model, observables: dict[Key, np.ndarray] | Any) -> None:
        leads = [x.name for x in reservoirs(model)]
        if leads != self._leads:
            raise InputError(f"every point needs the same leads, not {self._leads} and {leads}")
        for key, operator in observables.items():
            if np.shape(operator) != np.shape(model.hamiltonian) or is_wire(model):
                as_operator_on(model.hamiltonian, operator, f"the observable {key[1]!r}")
