"""A periodic state as a task. Each setting gets the harmonics that it needs."""

import dataclasses
from collections.abc import Callable
from functools import cached_property

import numpy as np

from heomss.engines.base import FULL_EFFORT, Effort
from heomss.generator import needs
from heomss.generator.assembly import assemble
from heomss.generator.needs import Size
from heomss.generator.problem import Problem, prepare
from heomss.generator.size import count
from heomss.observables.current import current_rows
from heomss.observables.readings import Readings
from heomss.observables.tiered import TieredReadings
from heomss.solvers.evolution import Trajectory
from heomss.solvers.periodic import (
    VECTORS_PER_TIME,
    PeriodicPoint,
    at_phases,
    periodic_again,
    solve_periodic,
)
from heomss.system.quadratic import gaussian_state
from heomss.trust import budget
from heomss.trust.budget import Cost
from heomss.trust.error_bars import Numbers, Trial
from heomss.trust.fock_task import CheckedState
from heomss.trust.harmonics import Harmonics
from heomss.trust.settings import Setting
from heomss.trust.steady_task import SteadyTask
from heomss.trust.task import Account
from heomss.trust.watched import Wanted, watch

FOR_THE_HARMONICS = 0.05  # of the tolerance
# Products with L at each time, over those of a steady state: the top tier is in the sweep too.
_DEARER = 4
_PER_CALL = 5e4  # Python's own work, for one time and one tier
_FINER_THAN_THE_HARMONICS = 1e-3  # a solve's tolerance over their error: more wouldn't show
_OF_A_STATE = 1e-9  # its solve's tolerance, so that its currents balance as the laws demand


def in_time(point: PeriodicPoint, gaussian: bool) -> dict[str, np.ndarray]:
    """The currents and ρ at the even times of a period."""
    hierarchy, rho, free = point.hierarchy, point.rho_in_time, point.problem.system.majoranas
    currents = point.solved[None][:, hierarchy.slices[1]] @ current_rows(hierarchy).T
    if gaussian and free is not None:
        rho = np.array([gaussian_state(x, free) for x in rho])
    return {"current in time": hierarchy.ranks.sum(currents), "rho in time": rho}


def at_times(numbers: Numbers, phases: np.ndarray) -> Numbers:
    """The currents and ρ at these parts of a period, from those `in_time`."""
    return {kind: at_phases(numbers[f"{kind} in time"], phases) for kind in ("current", "rho")}


def trajectory(readings: Readings, numbers: Numbers, phases: np.ndarray) -> Trajectory:
    """A periodic state's motion. Its curves are those of its `numbers`, if they have any."""
    assert isinstance(readings, TieredReadings) and isinstance(readings.point, PeriodicPoint)
    point = readings.point
    own = at_times(numbers if "rho in time" in numbers else in_time(point, False), phases)
    last = at_phases(point.solved[None], phases.max(keepdims=True))[0]
    end = dataclasses.replace(point.snapshot(), x=last)
    return Trajectory(own["rho"], own["current"], None, end, readings.facts)


class PeriodicTask(SteadyTask):
    """At a given tier, its harmonics are chosen to the accuracy."""

    @cached_property
    def harmonics(self) -> Harmonics[CheckedState]:
        problem = self._problem(self.fits.first)[0]
        target = FOR_THE_HARMONICS * self.options.tolerance
        if self.options.tier or self.system.majoranas is not None:
            target = min(target, problem.accuracy)
        return Harmonics(problem, target, FOR_THE_HARMONICS * self.options.tolerance)

    @property
    def vectors(self) -> int:
        return VECTORS_PER_TIME * (2 * self.harmonics.count + 1)

    def cost_of(
        self, size: Size, setting: Setting, second: bool = False, harmonics: int = 0
    ) -> Cost:
        times = 2 * (harmonics or self.harmonics.count) + 1
        solves = len(self.model.leads) * (1 + self.wanted.noise)
        size = size._replace(
            blocks=times * size.blocks, product=size.product + _PER_CALL * setting.tier
        )
        return Cost.of(size, 1, _DEARER * times * (budget.STATE + solves * budget.RESPONSE))

    def counted(self, setting: Setting, storage: str | None = None) -> Size:
        problem = self.at(setting)
        size = count(problem, problem.steady_layout, self.room, self.vectors, storage=storage)
        return _with_pivots(size, problem, 2 * self.harmonics.count + 1)

    def solve(self, setting: Setting) -> tuple[Trial, CheckedState]:
        solver = self._solver(setting)

        def solve(harmonics: int) -> tuple[PeriodicPoint, Trial, CheckedState]:
            readings = TieredReadings(self.model, point := solver(harmonics))
            if self.options.tier:
                self._guesses[setting] = point.solved
                if not self.options.is_given_back:
                    return point, *self.as_given(readings)
            curves = in_time(point, gaussian=True)
            mean = curves["rho in time"].mean(axis=0)
            if self.options.tier:
                trial, state = self.as_given(readings, mean)
            else:
                trial, state = self.judged(setting, readings, mean)
            return point, dataclasses.replace(trial, numbers={**trial.numbers, **curves}), state

        def affords(harmonics: int) -> bool:
            cost = self.cost_of(self._size(setting, harmonics), setting, harmonics=harmonics)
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

    def readings(self, setting: Setting) -> Readings:
        return self.solve(setting)[1].readings

    def restored(self, guess: np.ndarray | None, harmonics: int | None) -> Readings:
        problem = prepare(self.model, self.options, None, self.system)
        return TieredReadings(self.model, periodic_again(problem, self.engine, harmonics or 0))

    def account(self, setting: Setting, result: CheckedState) -> Account:
        share = 1 if self.options.tier else FOR_THE_HARMONICS
        missed = self.harmonics.warnings(share * self.options.tolerance)
        return super().account(setting, result)._replace(missed=missed)

    def as_given(
        self, readings: Readings, rho: np.ndarray | None = None
    ) -> tuple[Trial, CheckedState]:
        """The state alone picks the harmonics."""
        trial, state = super().as_given(readings, rho)
        watched = watch(
            readings, {**trial.numbers, "conductance": np.zeros(0)}, Wanted(), self.zeros
        )
        return dataclasses.replace(trial, watched=watched), state

    def _solver(self, setting: Setting) -> Callable[[int], PeriodicPoint]:
        """From the number of harmonics to the state. All share one assembly."""
        problem = self.at(setting)
        generator = assemble(problem, problem.steady_layout, self.engine, self.vectors)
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

    def _size(self, setting: Setting, harmonics: int = 0) -> Size:
        problem, times = self.at(setting), 2 * (harmonics or self.harmonics.count) + 1
        size = self._kept.size(problem, self.room, VECTORS_PER_TIME * times, 0)
        return _with_pivots(size, problem, times)


def _with_pivots(size: Size, problem: Problem, times: int) -> Size:
    pivots = needs.bytes_of_blocks(problem, problem.steady_layout) if size.whole else 0
    return size._replace(memory=size.memory + times * pivots)
