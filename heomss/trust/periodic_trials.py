"""A periodic state as a task for the search. Each setting gets the harmonics that it needs."""

import dataclasses
from collections.abc import Callable
from functools import cached_property

import numpy as np

from heomss.engines.base import FULL_EFFORT, Effort
from heomss.generator import needs
from heomss.generator.assembly import assemble
from heomss.generator.needs import Size
from heomss.generator.problem import Problem
from heomss.model.model import Model
from heomss.observables.current import current_rows
from heomss.observables.readings import Readings
from heomss.solvers.periodic import VECTORS_PER_TIME, PeriodicPoint, solve_periodic
from heomss.solvers.steady import SteadyPoint
from heomss.system.quadratic import gaussian_state
from heomss.trust import budget
from heomss.trust.budget import Cost
from heomss.trust.error_bars import Trial
from heomss.trust.harmonics import Harmonics
from heomss.trust.laws import check_state
from heomss.trust.settings import Setting
from heomss.trust.steady_trials import CheckedState, SteadyTrials
from heomss.trust.watched import Wanted, watch

FOR_THE_HARMONICS = 0.05  # of the tolerance
# Products with L at each time, over those of a steady state: the top tier is in the sweep too.
DEARER = 4
_PER_CALL = 5e4  # Python's own work, for one time and one tier
_FINER_THAN_THE_HARMONICS = 1e-3  # a solve's tolerance over their error: more wouldn't show
_OF_A_STATE = 1e-9  # its solve's tolerance, so that its currents balance as the laws demand


def with_pivots(size: Size, problem: Problem, times: int) -> Size:
    """A periodic state's size, with the pivots that it keeps for each time."""
    pivots = needs.bytes_of_blocks(problem, problem.steady_layout) if size.whole and times else 0
    return size._replace(memory=size.memory + times * pivots)


def trials_of(model: Model) -> type[SteadyTrials]:
    """The kind of task that a model's steady state is."""
    return PeriodicTrials if model.drive else SteadyTrials


def in_time(point: PeriodicPoint, gaussian: bool) -> dict[str, np.ndarray]:
    """The currents and ρ at the even times of a period."""
    hierarchy, rho, free = point.hierarchy, point.rho_in_time, point.problem.system.majoranas
    currents = point.solved[None][:, hierarchy.slices[1]] @ current_rows(hierarchy).T
    if gaussian and free is not None:
        rho = np.array([gaussian_state(x, free) for x in rho])
    return {"current in time": hierarchy.ranks.sum(currents), "rho in time": rho}


class PeriodicTrials(SteadyTrials):
    """See `Trials`. It also serves a given tier, whose harmonics are chosen to its accuracy."""

    @cached_property
    def harmonics(self) -> Harmonics[CheckedState]:
        problem, target = (
            self._problem(self.fits.first)[0],
            FOR_THE_HARMONICS * self.options.tolerance,
        )
        if self.options.tier or self._system.majoranas is not None:
            target = min(target, problem.accuracy)
        return Harmonics(problem, target)

    def cost(self, setting: Setting, second: bool = False, harmonics: int = 0) -> Cost:
        times = 2 * (harmonics or self.harmonics.count) + 1
        size, solves = (
            self._size_for(setting, times),
            len(self.model.leads) * (1 + self.wanted.noise),
        )
        size = size._replace(
            blocks=times * size.blocks, product=size.product + _PER_CALL * setting.tier
        )
        return Cost.of(size, 1, DEARER * times * (budget.STATE + solves * budget.RESPONSE))

    def solve(self, setting: Setting) -> tuple[Trial, CheckedState]:
        solver = self._solver(setting)

        def solve(harmonics: int) -> tuple[PeriodicPoint, Trial, CheckedState]:
            point = solver(harmonics)
            if self.options.tier:
                return point, *self._as_given(point)
            curves = in_time(point, gaussian=True)
            trial, state = self._judged(setting, point, curves["rho in time"].mean(axis=0))
            return point, dataclasses.replace(trial, numbers={**trial.numbers, **curves}), state

        def affords(harmonics: int) -> bool:
            cost = self.cost(setting, harmonics=harmonics)
            return cost.memory <= self.room and (
                bool(self.options.tier) or cost.budget <= self.options.budget
            )

        if self.options.tier and self.harmonics.given:
            return solve(self.harmonics.given)[1:]
        trial, state = self.harmonics.solve(setting.tier, solve, affords)
        watched = {
            k: x._replace(scales=x.scales * (1 - FOR_THE_HARMONICS))
            for k, x in trial.watched.items()
        }
        return dataclasses.replace(trial, watched=watched, harmonics=self.harmonics.pair), state

    def point(self, setting: Setting) -> SteadyPoint:
        return self.solve(setting)[1].readings.point

    def warnings(self) -> list[str]:
        return self.harmonics.warnings(
            self.options.tolerance * (1 if self.options.tier else FOR_THE_HARMONICS)
        )

    def _as_given(self, point: PeriodicPoint) -> tuple[Trial, CheckedState]:
        """At a given tier no response is solved unasked, so the state alone picks the harmonics."""
        readings = Readings(self.model, point)
        numbers = {"current": readings.currents, "heat_current": readings.heat_currents}
        numbers |= {"rho": point.rho, "conductance": np.zeros(0)}
        verdict, watched = (
            check_state(readings, point.rho),
            watch(readings, numbers, Wanted(), self.zeros),
        )
        self._guesses = {Setting.of(self.options): point.solved}
        return Trial(numbers, watched, True, False), CheckedState(readings, point.rho, verdict)

    def _solver(self, setting: Setting) -> Callable[[int], PeriodicPoint]:
        """From the number of harmonics to the state. All share one assembly."""
        problem = self._at(setting)
        vectors = VECTORS_PER_TIME * (2 * self.harmonics.count + 1)
        generator = assemble(problem, problem.steady_layout, self.engine, vectors)
        tolerance = max(_FINER_THAN_THE_HARMONICS * self.harmonics.target, FULL_EFFORT.tolerance)
        tolerance = min(tolerance, self._effort(problem, setting).tolerance)
        effort = (
            FULL_EFFORT
            if self.options.tier
            else Effort(tolerance, FULL_EFFORT.most_iterations, min(tolerance, _OF_A_STATE))
        )
        below = setting._replace(tier=setting.tier - 1)

        def solver(harmonics: int) -> PeriodicPoint:
            near = self._guesses.get(setting) or self._guesses.get(below) or {}
            return solve_periodic(problem, generator, harmonics, effort, near)

        return solver

    def _size_for(self, setting: Setting, times: int) -> Size:
        problem = self._at(setting)
        size = self._kept.size(problem, self.room, VECTORS_PER_TIME * times, 0)
        return with_pivots(size, problem, times)
