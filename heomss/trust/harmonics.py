"""How many harmonics a periodic state gets, and what that leaves in its numbers."""

import math
from collections.abc import Callable, Mapping
from typing import Generic, TypeVar

import numpy as np

from heomss.generator.problem import Problem
from heomss.solvers.periodic import PeriodicPoint
from heomss.trust.advice import NOT_CONVERGED
from heomss.trust.error_bars import BETWEEN_HARMONICS, Numbers, Trial

Value = TypeVar("Value")

MOST_HARMONICS = 400
_GROWTH = 1.4  # the rest of even a square wave's series is then within twice the last step
_LOOKED_AT = 32  # of the drive's own harmonics, at first
_SETTLED_TIER = 3  # higher tiers need no more harmonics, unless their last ones show it
_TAIL_MAY_GROW = 2.0


class Harmonics(Generic[Value]):
    """The choice for one model. It lasts from one setting to the next, and only grows.

    `target` is the relative error that they may leave in the watched numbers.
    """

    def __init__(self, problem: Problem, target: float) -> None:
        drive = problem.model.drive
        assert drive is not None
        self.target, self.given = target, drive.harmonics
        self._swings = _swings(problem, target)
        self.count = self.given or _first_guess(self._swings, target)
        self.pair: tuple[Numbers, Numbers] | None = None  # at that count, and with fewer
        self.error, self._tier, self._tail = 0.0, 0, 0.0

    def solve(
        self,
        tier: int,
        solve: Callable[[int], tuple[PeriodicPoint, Trial, Value]],
        affords: Callable[[int], bool],
    ) -> tuple[Trial, Value]:
        """One setting, with harmonics enough for it."""
        point, trial, value = solve(self.count)
        if self._tier >= min(tier, _SETTLED_TIER) and _tail(point) <= _TAIL_MAY_GROW * self._tail:
            return trial, value
        fewer = solve(math.floor(self.count / _GROWTH))[1]
        while (error := BETWEEN_HARMONICS * _distance(trial.watched, fewer.watched)) > self.target:
            more = min(math.ceil(self.count * _GROWTH), MOST_HARMONICS)
            if self.given or more < self.count * _GROWTH or not affords(more):
                break
            del point, value
            fewer, (point, trial, value), self.count = trial, solve(more), more
        self.pair, self.error = (trial.numbers, fewer.numbers), error
        self._tier, self._tail = max(tier, self._tier), max(_tail(point), self.target**2)
        return trial, value

    def warnings(self, tolerance: float) -> list[str]:
        """One if they alone miss the tolerance."""
        # Two solves that both lack one of the drive's own tones would agree.
        if (
            error := max(self.error, min(1.0, (self._swings[self.count :] ** 2).sum()))
        ) <= tolerance:
            return []
        remedy = "Leave `harmonics` out" if self.given else "Raise `budget`, or smooth the drive"
        if not self.given and self.count * _GROWTH > MOST_HARMONICS:
            remedy = f"heomss uses {MOST_HARMONICS} at most: follow this drive with `evolve`"
        return [
            f"{NOT_CONVERGED}{self.count} harmonics leave the relative error {error:.2g}. {remedy}"
        ]


def _swings(problem: Problem, target: float) -> np.ndarray:
    """The radians by which each of the drive's harmonics turns a phase, and last all the rest."""
    drive, count = problem.model.drive, _LOOKED_AT
    assert drive is not None and drive.period
    # A slow drive turns no phase further than the state remembers.
    memory = problem.indices.rates.real.min() + problem.broadening
    while True:
        powers = abs(drive.fourier(count)) ** 2
        rest = np.maximum(drive.mean_square - 2 * powers.sum(axis=0) + powers[0], 0.0) / 2
        amplitudes = (np.sqrt(np.vstack([powers[1:], rest])) * drive.sizes).max(axis=1, initial=0.0)
        swings = (
            2 * amplitudes / np.hypot(2 * np.pi / drive.period * np.arange(1, count + 2), memory)
        )
        if swings[-1] ** 2 <= target * (swings**2).sum() or count > MOST_HARMONICS:
            return swings
        count *= 2


def _first_guess(swings: np.ndarray, target: float) -> int:
    """The drive's own harmonics, and the sidebands of a phase that swings as it makes them."""
    # A mean is of the second order in what is left out.
    own = int(np.count_nonzero(np.cumsum(swings[::-1] ** 2) > target * (swings**2).sum()))
    sidebands = (swings * np.arange(1, len(swings) + 1)).max()
    extra = math.log10(1 / target) / 2 * min(1.0, sidebands) ** 0.25
    return min(math.ceil(_GROWTH * max(own, sidebands + extra, 1)), MOST_HARMONICS)


def _tail(point: PeriodicPoint) -> float:
    """The last harmonic of ρ and of tier 1, over all of them."""
    hierarchy = point.hierarchy
    low = point.solved[None][:, : hierarchy.slices[1].stop]
    last = np.fft.rfft(low, axis=0)[-1] / np.sqrt(len(low))
    return hierarchy.ranks.norm(abs(last)) / hierarchy.ranks.norm(low.ravel())


def _distance(own: Mapping, theirs: Mapping) -> float:
    steps = (
        np.fmax.reduce(abs(x.values - theirs[k].values) / x.scales, initial=0.0)
        for k, x in own.items()
    )
    return float(max(steps))
