"""How many harmonics a periodic state gets, and what that leaves in its numbers."""

import math
from collections.abc import Callable, Mapping
from typing import Generic, TypeVar

import numpy as np

from heomss.generator.problem import Problem
from heomss.model.drive import Drive
from heomss.solvers.periodic import PeriodicPoint
from heomss.trust.advice import NOT_CONVERGED
from heomss.trust.error_bars import BETWEEN_HARMONICS, Numbers, Trial
from heomss.trust.golden_rule import transitions_of

Value = TypeVar("Value")

MOST_HARMONICS = 400
_GROWTH = 1.4  # the rest of even a square wave's series is then within twice the last step
_LOOKED_AT = 32  # of the drive's own harmonics, at first
_SETTLED_TIER = 3  # higher tiers need no more harmonics, unless their last ones show it
_TAIL_MAY_GROW = 2.0
_GROSS = 0.1  # a relative error whose bar nobody takes for a promise
_NOISE_OF_A_DRIVE = 1e-7  # of its largest harmonic: its polynomials are no better


class Harmonics(Generic[Value]):
    """The choice for one model. It lasts from one setting to the next, and only grows.

    `target` is the relative error that they may leave in the watched numbers, and `tolerance`
    that which a resonance beyond them may.
    """

    def __init__(self, problem: Problem, target: float, tolerance: float) -> None:
        drive = problem.model.drive
        assert drive is not None
        self.target, self.given = target, drive.harmonics
        self._swings = _swings(problem, target)
        self._span = _span_of_the_gaps(problem, tolerance)
        guess = max(_first_guess(self._swings, target), math.ceil(_GROWTH * self._span))
        self.count = self.given or min(guess, MOST_HARMONICS)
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
        if self._misses_unseen:  # nothing bounds a resonance that both solves lack
            self.pair = trial.numbers, {kind: np.nan * x for kind, x in trial.numbers.items()}
        self._tier, self._tail = max(tier, self._tier), max(_tail(point), self.target**2)
        return trial, value

    @property
    def _misses_unseen(self) -> bool:
        """Whether a resonance lies beyond them, while the comparison shows no gross error."""
        return self.count < self._span and self.error < _GROSS

    def warnings(self, tolerance: float) -> list[str]:
        """One if they alone miss the tolerance."""
        # Two solves that both lack one of the drive's own tones would agree.
        error = max(self.error, min(1.0, (self._swings[self.count :] ** 2).sum()))
        fault = f"leave the relative error {error:.2g}"
        if self._misses_unseen:
            fault = f"miss a resonance of several photons, which needs {self._span}"
        elif error <= tolerance:
            return []
        remedy = "Leave `harmonics` out" if self.given else "Raise `budget`, or smooth the drive"
        if not self.given and self.count * _GROWTH > MOST_HARMONICS:
            remedy = f"heomss uses {MOST_HARMONICS} at most: follow this drive with `evolve`"
        return [f"{NOT_CONVERGED}{self.count} harmonics {fault}. {remedy}"]


def _swings(problem: Problem, target: float) -> np.ndarray:
    """The radians by which each of the drive's harmonics turns a phase, and last all the rest."""
    drive, count = problem.model.drive, _LOOKED_AT
    assert drive is not None and drive.period
    # A slow drive turns no phase further than the state remembers.
    memory = problem.indices.rates.real.min() + problem.broadening
    while True:
        swings = _turned(drive, count, memory)
        if swings[-1] ** 2 <= target * (swings**2).sum() or count > MOST_HARMONICS:
            return swings
        count *= 2


def _turned(drive: Drive, count: int, memory: float) -> np.ndarray:
    """The swings of so many harmonics and of the rest, for a phase that is forgotten at a rate."""
    assert drive.period
    powers = abs(drive.fourier(count)) ** 2
    rest = np.maximum(drive.mean_square - 2 * powers.sum(axis=0) + powers[0], 0.0) / 2
    amplitudes = (np.sqrt(np.vstack([powers[1:], rest])) * drive.sizes).max(axis=1, initial=0.0)
    return 2 * amplitudes / np.hypot(2 * np.pi / drive.period * np.arange(1, count + 2), memory)


def _span_of_the_gaps(problem: Problem, tolerance: float) -> int:
    """The harmonics that hold every process of n photons that matters, with its sidebands.

    It bridges a gap E with an amplitude J_n, and competes with what passes the gap by its width γ
    alone. So it is negligible only if J_n² is far below (γ/E)².
    """
    drive, span = problem.model.drive, 0
    assert drive is not None and drive.period
    frequency = 2 * np.pi / drive.period
    for gaps, widths in (_between_levels(problem, frequency), _to_the_leads(problem, frequency)):
        if not (far := gaps > frequency / 2).any():
            continue
        gaps, widths = gaps[far], widths[far]
        orders = np.minimum(np.rint(gaps / frequency), MOST_HARMONICS).astype(int)
        swings = _turned(drive, orders.max(), 0.0)[:-1]
        matter = _sidebands(swings)[orders] > math.sqrt(tolerance) * widths / gaps
        if matter.any():
            photons = gaps[matter].max() / frequency
            span = max(span, math.ceil(photons + _with_their_tail(swings[0], tolerance)))
    return span


def _between_levels(problem: Problem, frequency: float) -> tuple[np.ndarray, np.ndarray]:
    """The gaps and the widths of ρ's coherences, where photons are told apart."""
    system, parts = problem.system, transitions_of(problem, problem.model, problem.expansions)
    rates = sum(x.rates[0] for x in parts)
    leaving = rates.sum(axis=0) - rates.diagonal()
    gaps, sectors = abs(system.energies - system.energies[:, None]), system.charges.sector_of
    bias = max((abs(lead.bias) for lead in problem.model.leads), default=0.0)
    # In blockade only cotunnelling is left, with the energy of a photon.
    farthest = np.ptp(system.energies) + bias + frequency
    widths = (leaving + leaving[:, None]) / 2 + frequency * (problem.broadening / farthest) ** 2
    sharp = (sectors == sectors[:, None]) & (widths < frequency)
    return gaps[sharp], widths[sharp]


def _to_the_leads(problem: Problem, frequency: float) -> tuple[np.ndarray, np.ndarray]:
    """For each state and each lead that is colder than a photon, the least energy to tunnel."""
    system, gaps = problem.system, [np.zeros(0)]
    leads = zip(problem.model.leads, problem.expansions, system.channels, strict=True)
    for lead, expansion, channels in leads:
        if (expansion.temperature or 0.0) + problem.broadening < frequency:
            lower, upper = np.any([system.operators[c] for c in channels], axis=0).nonzero()
            adding = system.energies[upper] - system.energies[lower] - lead.bias
            least = np.full(len(system.energies), np.inf)
            np.minimum.at(least, np.append(lower, upper), np.append(adding, -adding))
            gaps.append(least[np.isfinite(least)])
    return (every := np.hstack(gaps)), np.full(len(every), problem.broadening)


def _sidebands(swings: np.ndarray) -> np.ndarray:
    """Bounds on the harmonics of exp(i · phase), from the 0th on. One tone x has (x/2)ⁿ/n!."""
    own = (swings > _NOISE_OF_A_DRIVE * swings.max()) * swings * np.arange(1, len(swings) + 1) / 2
    bounds = np.ones(len(swings) + 1)
    for n in range(1, len(bounds)):
        bounds[n] = min(own[:n] @ bounds[n - 1 :: -1] / n, 1e200)
    return bounds


def _first_guess(swings: np.ndarray, target: float) -> int:
    """The drive's own harmonics, and the sidebands of a phase that swings as it makes them."""
    # A mean is of the second order in what is left out.
    own = int(np.count_nonzero(np.cumsum(swings[::-1] ** 2) > target * (swings**2).sum()))
    sidebands = (swings * np.arange(1, len(swings) + 1)).max()
    return math.ceil(_GROWTH * max(own, _with_their_tail(sidebands, target), 1))


def _with_their_tail(sidebands: float, target: float) -> float:
    return sidebands + math.log10(1 / target) / 2 * min(1.0, sidebands) ** 0.25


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
