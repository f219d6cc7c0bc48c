"""What one process, or one group of ranks, makes of a sweep's jobs."""

import contextlib
import dataclasses
import pickle
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from heomss.api.continuation import Continuation
from heomss.api.results.state import SteadyState
from heomss.base.agreement import require_shared
from heomss.base.errors import HeomssWarning, InputError, SolverError, TooLargeError
from heomss.base.options import Options
from heomss.base.parallel import Ranks
from heomss.model.model import Model, is_wire, reservoirs
from heomss.model.operators import as_operator_on
from heomss.output.keys import Key
from heomss.output.labels import heading
from heomss.output.quantities import Asked
from heomss.sweeps.by_probes import ProbeLine
from heomss.sweeps.by_rates import Lines
from heomss.sweeps.columns import read_curve, read_off
from heomss.sweeps.density_matrices import DensityMatrices
from heomss.sweeps.diagnostics import WORDS
from heomss.sweeps.grid import Grid, PointJob
from heomss.sweeps.points import FinishedPoint, Note
from heomss.sweeps.sharing import Guide, guide_of, guide_options
from heomss.sweeps.storage.fingerprints import Fingerprints
from heomss.sweeps.storage.journal import Failure
from heomss.sweeps.swept_models import SweptModels
from heomss.trust.advice import BEYOND_THE_MEMORY
from heomss.trust.budget import BYTES_PER_BUDGET
from heomss.trust.ledger import Announce
from heomss.trust.watched import Wanted
from heomss.trust.workspace import StoredTier

Outcome = FinishedPoint | Failure | Guide


@dataclass
class Order:
    """What every point of a sweep is asked. It is all that a worker needs."""

    models: SweptModels
    columns: list[Key]
    leads: list[str]  # and bosonic baths
    noise: bool
    heat: bool
    marked: bool  # whether points carry fingerprints, for a file
    stored: StoredTier | None = None
    lines: Lines | None = None  # of rate equations
    along_probes: bool = False
    pieces: Mapping[int, list[int]] = field(default_factory=dict)  # of lines, by their first point
    _fingerprints: Fingerprints = field(default_factory=Fingerprints)

    def check(self, model: Model, observables: Mapping[Key, Any]) -> None:
        """Refuse a point that doesn't fit the columns."""
        leads = [x.name for x in reservoirs(model)]
        if leads != self.leads:
            raise InputError(f"every point needs the same leads, not {self.leads} and {leads}")
        for key, operator in observables.items():
            if np.shape(operator) != np.shape(model.hamiltonian) or is_wire(model):
                as_operator_on(model.hamiltonian, operator, f"the observable {key[1]!r}")

    def slopes(self, grid: Grid, number: int, model: Model) -> dict[str, np.ndarray]:
        """∂φ/∂V, of each V that moves only biases."""
        models, point = self.models, grid.point(number)
        return {name: models.slopes(grid, point, name, model) for name in models.bias_only}

    def mark(self, grid: Grid, number: int) -> int:
        """The fingerprint of a point of any grid."""
        model = self.models.model(point := grid.point(number))
        return self.hash(model, self.models.observables(point), self.slopes(grid, number, model))

    def hash(self, model: Model, observables: Any, slopes: dict[str, np.ndarray]) -> int:
        """The same, from its parts."""
        # Slopes come from differences, and have fewer good digits than the rest.
        rough = [f"{x + 0.0:.5e}" for slope in slopes.values() for x in slope.tolist()]
        return self._fingerprints(model, observables, rough)

    def with_mark(self, point: FinishedPoint) -> FinishedPoint:
        """With its fingerprint, if it needs one."""
        if not self.marked:
            return point
        return dataclasses.replace(point, fingerprint=self.mark(self.models.grid, point.number))


class JobSolver:
    """It keeps what it can of its last point. If it `reports`, any error becomes a `Failure`."""

    def __init__(
        self,
        order: Order,
        options: Options,
        group: Ranks,
        memory: float,
        reports: bool,
        announce: Announce | None = None,
    ) -> None:
        self._order, self._group, self._reports = order, group, reports
        self._own = Continuation(options, announce, memory, order.stored)
        self._guide = Continuation(guide_options(options), None, memory)

    def close(self) -> None:
        """Let go of everything that earlier solves left."""
        self._own.close()
        self._guide.close()

    def outcomes(self, job: PointJob, states: DensityMatrices) -> Sequence[Outcome]:
        """Those of a point, or of the piece of a line that begins there. Their ρ join `states`."""
        order, line = self._order, None
        numbers = order.pieces.get(job.number, [job.number])
        # If a piece fails, its points are solved one by one: each then tells its own fault.
        with contextlib.suppress(Exception):
            if order.lines:
                return [*map(order.with_mark, order.lines.solve(numbers, states))]
            line = ProbeLine(order.models, numbers) if order.along_probes else None
        if line:
            return self._attempt(job, numbers, states, line)
        return [y for x in numbers for y in self._attempt(job, [x], states, None)]

    def _attempt(
        self, job: PointJob, numbers: Sequence[int], states: DensityMatrices, line: ProbeLine | None
    ) -> Sequence[Outcome]:
        try:
            return self._solve(job, numbers, states, line)
        except (InputError, SolverError) as error:
            require_shared(self._group, error)
            self.close()  # the next point starts afresh
            if job.guides:  # the point is searched instead
                return [Guide(job.number)]
            return [Failure(x, error.with_traceback(None)) for x in numbers]
        except Exception as error:
            # Within a group the others may be waiting for this rank: only an abort frees them.
            if not self._reports or self._group.size > 1:
                raise
            try:
                return [Failure(x, pickle.loads(pickle.dumps(error))) for x in numbers]
            except Exception:
                return [Failure(x, RuntimeError(repr(error))) for x in numbers]

    def _solve(
        self, job: PointJob, numbers: Sequence[int], states: DensityMatrices, line: ProbeLine | None
    ) -> Sequence[Outcome]:
        """One point, or those of a probe's line."""
        order, solver = self._order, self._guide if job.guides else self._own
        models, columns, number = order.models, order.columns, line.farthest if line else numbers[0]
        point = models.grid.point(number)
        asked = [*dict.fromkeys(key[1] for key in columns if key[0] == "derivative")]
        levers = {key[2] for key in columns if key[0] == "differential_conductance"}
        levers -= {*models.bias_only, *asked}
        model, observables = models.as_solved(point, self._own.options, bool(asked or levers))
        slopes = order.slopes(models.grid, number, model)
        order.check(model, observables)
        named = {heading(key): operator for key, operator in observables.items()}
        unasked = frozenset(heading(key) for key in observables if key[0] == "occupation")

        def solved(names: Sequence[str]) -> tuple[SteadyState, Wanted]:
            variations = {name: models.variation(point, name) for name in names}
            more = (order.noise, variations, frozenset(levers))
            wanted = Wanted(named, slopes, *more, heat=order.heat, unasked=unasked)
            wanted = line.asking(model, wanted) if line else wanted
            return solver.solve(model, wanted, hint=job.hint), wanted

        try:
            state, wanted = solved([*asked, *sorted(levers)])
        except InputError as error:
            if not levers:
                raise
            state, wanted = solved(asked)  # nobody asked for dI/dV, so it mustn't cost the point
            state.warnings += (f"there is no total dI/dV: {error}",)
        about = Asked(model, observables, slopes=slopes)
        rows = read_curve(state, columns, about) if line else [read_off(state, columns, about)]
        for each in numbers if self._group.rank == 0 else ():
            states.keep(each, state, models.grid.size, job.guides)
        if job.guides:
            return [guide_of(number, rows[0], state, wanted)]
        how = state.diagnostics
        budget = solver.options.budget if how.converged is False else None
        note = Note(tuple((name, getattr(how, name)) for name in WORDS), state.warnings, budget)
        if order.marked and not (models.file or line):  # a file's has one, whichever form solved it
            return [FinishedPoint(number, rows[0], note, order.hash(model, observables, slopes))]
        found = (FinishedPoint(x, row, note) for x, row in zip(numbers, rows, strict=True))
        return [*map(order.with_mark, found)]


def serve_jobs(
    order: Order, options: Options, memory: float, jobs: Iterator[PointJob]
) -> Iterator[Any]:
    """What a worker does, as `Solving` has it."""
    warnings.simplefilter("ignore", HeomssWarning)
    solver = JobSolver(order, options, Ranks(None), memory, reports=True)
    for job in jobs:
        outcomes, cramped = solver.outcomes(job, states := DensityMatrices()), False
        if isinstance(first := outcomes[0], Failure):
            cramped = isinstance(first.error, TooLargeError | MemoryError)
        elif isinstance(first, FinishedPoint) and memory < options.budget * BYTES_PER_BUDGET:
            cramped = any(BEYOND_THE_MEMORY in x for x in first.note.warnings)
        yield None if cramped else (outcomes, states)
