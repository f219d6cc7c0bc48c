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

from heomss.api.estimates import ranks_per_point, steady_size
from heomss.base.agreement import require_same
from heomss.base.checks import whole_number
from heomss.base.errors import (
    HeomssWarning,
    InputError,
    blame_point,
    collected_warnings,
    warn,
)
from heomss.base.fingerprint import fingerprint
from heomss.base.memory import memory_per_rank
from heomss.base.options import ALL, ALONE, Options
from heomss.base.parallel import usable_cores
from heomss.base.root import on_root
from heomss.engines import job_ranks, one_thread
from heomss.model.model import described, is_sparse, refuse_drive, reservoirs
from heomss.model.probes import probes_of
from heomss.model.route import as_solved
from heomss.output.quantities import Asked
from heomss.sweeps.by_probes import probe_axis, whole_lines
from heomss.sweeps.by_rates import Lines
from heomss.sweeps.columns import list_columns
from heomss.sweeps.curve import Curve
from heomss.sweeps.density_matrices import DensityMatrices
from heomss.sweeps.grid import PointJob, in_stages
from heomss.sweeps.groups import Groups
from heomss.sweeps.points import INTERPOLATED, Points, how_often
from heomss.sweeps.sharing import Guide, Sharing, gains_by_sharing
from heomss.sweeps.solving import JobSolver, Order, Outcome, serve_jobs
from heomss.sweeps.storage.csvformat import Header, recorded_settings
from heomss.sweeps.storage.journal import Failure, Journal
from heomss.sweeps.swept_models import SweptModels
from heomss.sweeps.workers import Workers
from heomss.trust.budget import BYTES_PER_BUDGET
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
    every_point: bool = False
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
        wanted = plan.ranks_per_point
        if wanted is not None and whole_number(wanted, "ranks per point") > self.ranks.size:
            raise InputError(
                f"{wanted} ranks per point are more than the job's {self.ranks.size}: lower the "
                "number, or start more with mpiexec -n"
            )
        self._jobs = self._read_jobs(plan.jobs)
        self.remarks: list[str] = []
        self._sharing: Sharing | None = None
        self._stopped = False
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
                bool(plan.every_point),
                wanted,
                plan.output is None,
            ],
        )
        first = self._samples[0]
        if options.theory == "rates":
            refuse_drive(first, "the theory 'rates'")
        derivatives = models.parameters_among(plan.derivatives)
        more = (models.voltages, derivatives, bool(plan.thermoelectric))
        require_same(self.ranks, derivatives=more)
        columns = list_columns(Asked(first, self._observables, bool(plan.noise), *more))
        leads, marked = [x.name for x in reservoirs(first)], plan.output is not None
        self._order = Order(models, columns, leads, bool(plan.noise), bool(plan.heat), marked)
        for name in models.file.moving_biases(grid.names) if models.file else ():
            if name not in models.voltages + derivatives:
                warn(
                    f"{name} moves more than the biases, so the conductance is not dI/d{name}. "
                    f"For that, ask for the derivative by {name}"
                )
        for sample in samples:
            self._order.check(*sample)
        marks = (self._order.mark(grid, number) for number in grid.samples())
        header = Header(
            command="sweep",
            settings=recorded_settings(options, plan.noise),
            parameters=models.parameters,
            fingerprint=0 if plan.output is None else fingerprint(*marks),
            columns=columns,
            chosen_tier=None,
            grid={name: axis.tolist() for name, axis in grid.axes.items()},
            model=models.text,
            display=models.display,
        )
        self.journal = Journal(Points(grid, columns), header)

    @one_thread
    def run(self) -> None:
        plan, journal, ranks, order = self.plan, self.journal, self.ranks, self._order
        options = self.options
        if plan.output is not None:
            header = on_root(ranks, lambda: journal.open(plan.output, plan.overwrite, order.mark))
            order.columns = list(header.columns)
            if header.chosen_tier:
                order.stored = self._stored_tier(header.chosen_tier)
                options = dataclasses.replace(options, tier=order.stored.tier)
        asked = (options.budget, bool(plan.every_point))
        todo = on_root(ranks, lambda: np.flatnonzero(journal.points.to_solve(*asked)))
        todo = todo if plan.only is None else np.array(plan.only)
        on_root(ranks, lambda: self._begin(len(todo)))
        if not len(todo):
            return
        stages = self._cut_into_lines(options, todo)
        if order.pieces:  # each is dealt out as its first point
            todo = np.array([*order.pieces])
        elif not plan.every_point and plan.only is None and INTERPOLATED in order.columns:
            gains = functools.partial(gains_by_sharing, self.models.grid, self._samples, options)
            if on_root(ranks, gains):
                self._sharing = Sharing(journal.points, todo, options.tolerance)
        # Every group's choice of tier keeps to its own ranks' share of the machine.
        self._memory, rounds = memory_per_rank(ranks), self._rounds(stages, todo)
        if self._jobs > 1:
            self._own = dataclasses.replace(options, comm=ALONE)
            self._with_workers(Workers(self._jobs, self), rounds)
            return
        groups = Groups(ranks, self._count_groups(options, len(todo)), self._take)
        own = dataclasses.replace(options, comm=groups.group.comm or ALONE)
        solver = JobSolver(order, own, groups.group, self._memory, ranks.size > 1, journal.report)
        with contextlib.closing(solver):
            while (jobs := on_root(ranks, lambda: next(rounds, None))) is not None:
                for job in groups.jobs(jobs):
                    for outcome in solver.outcomes(job, self.states):
                        groups.report(outcome)
        groups.free()

    def _cut_into_lines(self, options: Options, todo: np.ndarray) -> list[np.ndarray]:
        """The stages. Where a whole line is solved at once, the order gets its pieces."""
        models, order, first = self.models, self._order, self._samples[0]
        # The assembly is kept while only biases move, so such a parameter runs innermost.
        stages = models.grid.stages(next(reversed(models.bias_only), None))
        folded = options.states not in (None, ALL) or any(map(is_sparse, self._samples))
        if probes_of(first):
            if axis := probe_axis(models, first):
                order.along_probes, order.pieces = True, whole_lines(models, axis, stages, todo)
        elif options.theory == "rates" and Lines.can_give(order.columns) and not folded:
            order.lines = Lines(models, order.columns, len(as_solved(first, options).hamiltonian))
            stages = models.grid.stages(order.lines.inner)
            order.pieces = order.lines.cut(stages, todo)
        return stages

    def _rounds(self, stages: Sequence[np.ndarray], todo: np.ndarray) -> Iterator[list[PointJob]]:
        """Rank 0's lists of jobs. Each is made when all of the last are done."""
        if self._sharing is None:
            yield in_stages(stages, todo)
            return
        place = np.concatenate(stages).argsort()
        self.states.stencils = self._sharing.stencils
        for found, jobs in self._sharing.rounds():
            for point in found:
                self._take(self._order.with_mark(point))
            if self._stopped:
                return
            yield sorted(jobs, key=lambda job: (job.stage, place[job.number]))
            if self._stopped:
                return

    def _take(self, outcome: Outcome) -> bool:
        """Record an outcome, and say whether the sweep should go on."""
        if isinstance(outcome, Guide):
            assert self._sharing
            self._sharing.take(outcome)
        elif not self.journal.receive(outcome):
            self._stopped = True
        return not self._stopped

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
        return jobs, dumps(
            functools.partial(serve_jobs, self._order, self._own, self._memory / jobs)
        )

    def receive(self, outcome: Any) -> bool:
        """As `Shared` has it."""
        outcomes, states = ([outcome], None) if isinstance(outcome, Failure) else outcome
        self.states.update(states or DensityMatrices())
        return all([*map(self._take, outcomes)])

    def _with_workers(self, workers: Workers, rounds: Iterator[list[PointJob]]) -> None:
        def announce(text: str, seconds: float) -> None:
            self.journal.report(text, seconds)
            workers.expect(seconds)

        self._first = JobSolver(self._order, self._own, self.ranks, self._memory, False, announce)
        with contextlib.closing(workers), contextlib.closing(self._first):
            for job in (job for jobs in rounds for job in workers.jobs(jobs)):
                if not self.receive((self._first.outcomes(job, self.states), None)):
                    workers.stop()
        if workers.trouble:
            self.remarks.append(f"the sweep ran in one process, since {workers.trouble}")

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
