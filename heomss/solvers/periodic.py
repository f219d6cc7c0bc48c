"""The periodic state at one setting and one number of harmonics: a null vector of L(t) − d/dt.

With M harmonics, x(t) is known by its values at 2M + 1 even times of a period.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heomss.ados.readout import read_rho
from heomss.engines.base import FULL_EFFORT, RESTART, Effort, Engine
from heomss.generator.assembly import assemble
from heomss.generator.driving import Driving
from heomss.generator.problem import Problem
from heomss.generator.protocol import Change, Generator, TimeGrid
from heomss.linear.resolvent import Resolvent
from heomss.linear.space_time import SpaceTime
from heomss.solvers.steady import Guesses, SolveKey, SteadyPoint, require_unique_state

VECTORS_PER_TIME = RESTART + 16  # GMRES's basis, the pivots, and the solutions


@dataclass(frozen=True, eq=False)
class PeriodicPoint(SteadyPoint):
    """A periodic state. As a `SteadyPoint` it is its mean over a period, and so are its responses.

    `solved` and the sources hold all times, as (time, unknown).
    """

    space: SpaceTime

    @property
    def harmonics(self) -> int:
        return len(self.solved[None]) // 2

    @property
    def method(self) -> str:
        return "krylov"

    @property
    def transposes_freely(self) -> bool:
        return False

    @cached_property
    def rho_in_time(self) -> np.ndarray:
        hierarchy = self.hierarchy
        stored = np.hstack(hierarchy.ranks.each(self.solved[None][:, hierarchy.slices[0]]))
        return np.array([read_rho(hierarchy, row) for row in stored])

    def whole(self, vectors: int = 1) -> np.ndarray:
        """The state at t = 0."""
        return self.solved[None][0]

    def source(self, change: Change) -> np.ndarray:
        return -self.generator.derivatives(change, self.solved[None])

    def respond(self, b: np.ndarray, key: SolveKey = None) -> np.ndarray:
        whole = np.zeros(self.solved[None].shape)
        whole[:, : b.shape[-1]] = b
        guess = None if key is None else _guess(self.guesses.below.get(key), whole.shape)
        x = self.space.solve(whole, guess, self.effort).x
        if key is not None:
            self.solved[key] = x
        return x.mean(axis=0)


def solve_periodic(
    problem: Problem,
    generator: Generator,
    harmonics: int,
    effort: Effort,
    near: Mapping[SolveKey, np.ndarray],
) -> PeriodicPoint:
    """`near` holds what was `solved` with other harmonics, or at the tier below."""
    drive, hierarchy = problem.model.drive, generator.hierarchy
    assert drive is not None and drive.period
    require_unique_state(problem)
    frequency, driving, unit = 2 * np.pi / drive.period, Driving(hierarchy), _even_times(harmonics)
    waves = 2 * unit.modes[:, harmonics + 1 :] * np.sqrt(len(unit.modes))
    key = drive.fourier(harmonics)[1:]
    values = (waves @ key).real
    grid = unit._replace(derivative=frequency * unit.derivative, shifts=frequency * unit.shifts)
    mean = Resolvent.of(generator, False, border=problem.rate)
    border = mean.reduced.border
    space = SpaceTime(generator, driving, grid, values, border)
    b = np.zeros((len(values), hierarchy.size))
    b[:, hierarchy.slices[0]] = border.source
    solution = space.solve(
        b, _guess(near.get(None), b.shape), effort._replace(tolerance=effort.for_state)
    )
    parts = (mean, solution._replace(x=solution.x.mean(axis=0)), Guesses(below=near), effort)
    return PeriodicPoint(
        problem, problem.model, problem.expansions, *parts, {None: solution.x}, space
    )


def periodic_again(problem: Problem, engine: Engine, harmonics: int) -> PeriodicPoint:
    """Assemble and solve, where the harmonics are known."""
    vectors = VECTORS_PER_TIME * (2 * harmonics + 1)
    generator = assemble(problem, problem.steady_layout, engine, vectors)
    return solve_periodic(problem, generator, harmonics, FULL_EFFORT, {})


def at_phases(samples: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """The sum of harmonics through values at even times, at these parts of a period."""
    turns = np.arange(len(samples)) - len(samples) // 2
    waves = np.exp(2j * np.pi * np.outer(phases % 1, turns)) / np.sqrt(len(samples))
    return np.tensordot((waves @ _even_times(len(samples) // 2).inverse).real, samples, 1)


@functools.lru_cache(8)
def _even_times(harmonics: int) -> TimeGrid:
    """Those of the period 2π."""
    count = 2 * harmonics + 1
    turns = np.arange(count) - harmonics
    modes = np.exp(2j * np.pi / count * (np.outer(np.arange(count), turns) % count)) / np.sqrt(
        count
    )
    return TimeGrid((modes * 1j * turns @ modes.conj().T).real, 1j * turns, modes, modes.conj().T)


def _guess(known: np.ndarray | None, shape: tuple[int, ...]) -> np.ndarray | None:
    if known is None:
        return None
    guess, size = np.zeros(shape), min(known.shape[1], shape[1])
    guess[:, :size] = at_phases(known[:, :size], np.arange(shape[0]) / shape[0])
    return guess
