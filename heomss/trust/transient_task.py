"""A transient of the hierarchy that is cut at a tier, as a task."""

import dataclasses
import functools
import math
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from heomss.ados.layout import Layout
from heomss.base.agreement import require_shared
from heomss.base.errors import SolverError
from heomss.base.options import Options
from heomss.engines.base import Engine
from heomss.generator.problem import Problem
from heomss.generator.size import count
from heomss.linear.stepper import NODES
from heomss.model.model import Model
from heomss.observables.current import current_rows
from heomss.solvers.evolution import Trajectory, solve_transient, vectors_held
from heomss.solvers.initial import Snapshot, Start
from heomss.system.quadratic import gaussian_state
from heomss.trust import budget
from heomss.trust.budget import Cost
from heomss.trust.ends import check_ends
from heomss.trust.error_bars import Numbers, Trial, Watched
from heomss.trust.given_tier import is_a_series
from heomss.trust.ladder import LadderTask
from heomss.trust.laws import Verdict, check_rho, unphysical
from heomss.trust.long_times import SATURATED, TOO_LONG, FalseRates, times_between
from heomss.trust.misfit import misfit
from heomss.trust.settings import Fits, Setting
from heomss.trust.task import Account
from heomss.trust.watched import SMALL, name_in_time, watch_currents

_SOLVES = 150  # that a transient over a few lifetimes takes
_STEPS, _PER_STEP = 8, 30  # under a drive: steps beside two for each piece, and a step's products
# A current that a symmetry makes zero still shows the propagator's error, of 10⁻⁸ of the coupling.
_LEAST_CURRENT = 1e-5
_MOST_TRACE_LOST = 1e-6  # a hundred times what the propagator allows itself
_HARMLESS = 0.01  # of the tolerance: a false decay that is small beside even a narrow bar
_MANY_LIFETIMES = 100  # a false rate of a ten-thousandth of the coupling then shows


class CheckedMotion(NamedTuple):
    """One setting's transient."""

    path: Trajectory
    verdict: Verdict
    notes: list[str]


def _followed(
    start: Start,
    times: np.ndarray,
    between: np.ndarray,
    states: bool,
    engine: Engine,
    tolerance: float | None,
) -> tuple[Trajectory, Numbers, float]:
    """The transient, the sizes of ρ's elements at the times between, and a `Trial`'s drift."""
    problem, count = start.problem, len(times)
    false = FalseRates(problem, times.max())
    harmless = _HARMLESS * tolerance if tolerance else SATURATED
    # Whoever fixes the poles wants that very series.
    looks = bool(tolerance) or (false.turns > harmless and not is_a_series(problem))
    between = between if looks else between[:0]
    path, lasting = solve_transient(start, np.append(times, between), states, engine, current_rows)
    basis = problem.system.states
    rho = basis.conj().T @ path.rho @ basis if looks else path.rho
    try:
        drift = false.drift(np.append(times, between), rho, lasting, harmless) if looks else 0.0
    except SolverError as error:  # a rate too slow to solve for is too slow to trust
        require_shared(engine.ranks, error)
        drift = min(false.turns, 1.0)
    vectors = None if path.vectors is None else path.vectors[:count]
    path = Trajectory(path.rho[:count], path.currents[:count], vectors, path.last, path.facts)
    return path, {"times between": between, "rho between": abs(rho[count:])}, drift


def _checked(
    start: Start, path: Trajectory, engine: Engine, tolerance: float | None
) -> CheckedMotion:
    """A `tolerance` says that it is treated as at a chosen tier."""
    problem = start.problem
    # Tier 2 gives a quadratic model's one-body observables, and Wick's theorem the rest.
    free = problem.system.majoranas if tolerance else None
    if free is not None and start.gaussian:
        path = dataclasses.replace(path, rho=np.array([gaussian_state(x, free) for x in path.rho]))
    verdict, notes = Verdict(), list(start.warnings)
    if start.layout.hermitian:
        allowed = functools.partial(misfit, problem, problem.model, problem.expansions)
        verdict = check_rho(problem, path.rho, allowed, SMALL * (tolerance or 0.0))
        if (lost := abs(np.trace(path.rho, axis1=1, axis2=2) - 1).max()) > _MOST_TRACE_LOST:
            notes.append(f"the times are so long that rounding has moved tr ρ by {lost:.1g}")
    if free is not None and not start.gaussian and len(free) > (problem.options.tier or 0):
        verdict = verdict._replace(exact_only_for=free)
    notes += engine.doubts()
    return CheckedMotion(path, verdict, notes + problem.notes + check_ends(problem.model, path.rho))


@dataclasses.dataclass
class TransientTask(LadderTask[CheckedMotion]):
    """`ends` keeps each setting's last ADOs, for a later quench's error bars.

    At a given tier only the fields up to `given_back` are needed.
    """

    model: Model
    times: np.ndarray
    states: bool
    options: Options
    engine: Engine
    start: Callable[[Setting], Start]
    notes: Sequence[str] = ()
    given_back: bool = False  # whether the user gave a setting in full, as a result names it
    missed: Sequence[str] = ()
    fits: Fits = None  # type: ignore[assignment]
    exact_tier: int | None = None
    room: float = math.inf
    sector: Callable[[Setting], tuple[Problem, Layout]] | None = None  # known without any solve
    ends: dict[Setting, Snapshot] = dataclasses.field(default_factory=dict)
    between: np.ndarray | None = None  # the times that are only compared

    def __post_init__(self) -> None:
        self.either_closure = self.options.closure is None

    def cost(self, setting: Setting, held: Collection[Setting] = ()) -> Cost:
        assert self.sector
        vectors, drive = vectors_held(self.model, self.times, self.states), self.model.drive
        size, products = count(*self.sector(setting), self.room, vectors), _SOLVES * budget.RESPONSE
        if drive:
            products = _PER_STEP * NODES * (_STEPS + 2 * len(drive.edges_until(self.times.max())))
        return Cost.of(size, 1, products)

    def solve(self, setting: Setting) -> tuple[Trial, CheckedMotion]:
        start, chosen = self.start(setting), self.given_back or not self.options.tier
        tolerance = self.options.tolerance if chosen else None
        if self.between is None:  # once, since the rate moves a little with the fit
            self.between = times_between(self.times, start.problem.rate)
            self.runs_long = self.times.max() * start.problem.rate > _MANY_LIFETIMES
        run = (start, self.times, self.between, self.states, self.engine, tolerance)
        path, between, drift = _followed(*run)
        result = _checked(start, path, self.engine, tolerance)
        if self.options.tier and drift > SATURATED:
            result.notes.append(TOO_LONG)
        currents, rho, problem = result.path.currents, result.path.rho, start.problem
        self.ends[setting] = result.path.last
        values, size = np.append(rho, between["rho between"]), abs(rho).max() + 1e-150
        watched = {"rho": Watched(values, np.full(values.size, size), size)}
        if start.layout.hermitian and currents.size:
            watched["current"] = watch_currents(currents, _LEAST_CURRENT * problem.rate)
        exact = self.exact_tier is not None or setting.tier >= problem.indices.depth
        physical = not result.verdict.faults
        numbers = {"current": currents, "rho": rho, **between}
        return Trial(numbers, watched, physical, exact, drift, rings=problem.rings), result

    def may_fail_by_its_fit(self, setting: Setting) -> bool:
        """A false rate can be negative, and then the state grows."""
        assert self.sector
        return FalseRates(self.sector(setting)[0], self.times.max()).turns > 1

    def account(self, setting: Setting, result: CheckedMotion) -> Account:
        path, verdict, notes = result
        faults = unphysical(path.last.problem, verdict.faults, chosen=not self.options.tier)
        notes = [*self.notes, *notes]
        return Account(path.facts, faults, self.missed, notes, verdict.exact_only_for)

    def name(self, kind: str, place: int) -> str:
        size = len(self.model.hamiltonian)
        if kind == "current":
            return name_in_time(place, self.model, self.times)
        if place >= len(self.times) * size**2:
            return "an element of ρ between the given times"
        time, a, b = np.unravel_index(place, (len(self.times), size, size))
        return f"|ρ[{a},{b}]({self.times[time]:.4g})|"
