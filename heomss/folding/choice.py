"""Which states are kept, and what is lost with the others.

First come the eigenstates that can be reached. The system only passes through the others, so these
serve better as a few mixtures than as the next eigenstates: those in which it is found on its way.
They give the amplitudes of cotunnelling exactly, once all of them are kept.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from heomss.folding.fold import RARE, KeptStates
from heomss.folding.loss import Loss
from heomss.folding.reach import NEGLIGIBLE, Base, LowStates

# Two states are a quadratic model, whose setting would speak of tiers and so of all states.
_FEWEST = 3
_COUNTS = (_FEWEST, 4, 6, 8, 12, 16, 24, 32, 48, 64)  # each costs a few times more
_LEAST_GAP = 0.25  # of the temperature, above the last kept eigenstate: closer ones mix too quickly
_SAME_WEIGHT = 1e-6  # relative: mixtures so alike belong to one multiplet
_LEAST_WEIGHT = 1e-11  # of the largest: below it a mixture is rounding
_LEAST_POPULATION = 1e-6  # in the ranking, so that every eigenstate has its mixtures in the end
# These were calibrated on seeds below 100 of studies/folding_coverage.py, which measures on others
# how often the bars hold. Each is the true loss over an estimate of its order.
_OF_THE_SKETCH, _OF_THE_SCREENING = 2.0, 2.0
_OF_THE_WEIGHT, _WITHIN, _OUTSIDE, _COHERENCE = 0.5, 0.1, 0.1, 1.2
_OF_THE_DRESSING = 0.45  # it has only the leading logarithm
_SECOND_SHIFT = 1.0
_NEVER_HELD = 0.03  # of the weight in the mixtures: what the steps beyond them still change


class Choices:
    """The foldings of one model. Each follows from the model and its number of states alone."""

    def __init__(self, reach: LowStates, window: int, complete: bool) -> None:
        """`window` and `complete` are what the `reach` says of itself."""
        self.reach, self._window, self._complete = reach, window, complete
        base = reach.base(window)
        self._sketch, self._outline, self._escape = base.sketch, base.outline, base.leak

    def counts(self, most: int) -> Iterator[int]:
        """The numbers of states that are worth trying, in rising order."""
        last, spectrum = _FEWEST - 1, self.reach.spectrum
        fewer = [spectrum.whole_levels(x) for x in _COUNTS if x < self.reached]
        for count in sorted({*fewer, self.reached, *(x for x in _COUNTS if x > self.reached)}):
            if count > self.reached:
                count = self.reached + self._whole_multiplets(count - self.reached)
            if last < count <= most:
                yield (last := count)

    def kept(self, count: int) -> KeptStates:
        """So many states, or a few more where that would split a degenerate level."""
        spectrum, more = self.reach.spectrum, count - self.reached
        if not 0 < more <= len(self._mixtures[0]):
            count = spectrum.whole_levels(count)
            return KeptStates(*spectrum.lowest(count), count)
        _, sectors, mixtures = (x[..., : self._whole_multiplets(more)] for x in self._mixtures)
        parts = [spectrum.lowest(self.reached)]
        for sector in np.unique(sectors):
            own = mixtures[:, sectors == sector]
            energies, turn = np.linalg.eigh(own.conj().T @ (spectrum.matrix @ own))
            parts.append((energies, own @ turn))
        energies, states = map(np.hstack, zip(*parts, strict=True))
        return KeptStates(energies, states, self.reached)

    def leak(self, count: int) -> float:
        """The share of the real transitions that go beyond so many eigenstates."""
        return float(self._leaks[min(count, self._window)])

    def loss(self, kept: KeptStates) -> Loss:
        """What these states miss of the whole model."""
        if kept.exact == self.reach.spectrum.size:
            return Loss()
        # What is kept beyond the window only makes the loss smaller.
        count = min(kept.exact, self._window)
        base, higher = self.reach.base(count), kept.states[:, count:].conj().T
        sketch, outline = base.sketch, base.outline
        elements = np.tensordot(higher, base.images, 1).swapaxes(0, 1)
        own = sketch.strengths(amplitudes := sketch.through(kept.energies[count:], elements))
        # In the second, no error of one process cancels that of another.
        others = [sketch.outline(x) for x in (own, base.strengths + abs(own - base.strengths))]
        passing = Loss().plus(sketch.distance(outline, others), _OF_THE_SKETCH * _kondo(base))
        screened = sketch.screened(base.amplitudes - amplitudes, base.height)
        others = [x.outline(x.strengths(base.amplitudes)) for x in screened]
        passing = passing.plus(sketch.distance(outline, others), _OF_THE_SCREENING)

        steps = self.reach.steps(count)
        whole = (abs(steps) ** 2).sum(axis=(0, 1)) @ outline.populations
        held = (abs(np.tensordot(higher, steps, 1)) ** 2).sum(axis=(0, 1)) @ outline.populations
        weight = float(whole - (1 - _NEVER_HELD) * held)
        relative, outside = _OF_THE_WEIGHT * weight + self.leak(count), self._left(count)
        mixing = _mixing(base, higher)
        of_means = (
            weight / 2 + _WITHIN * mixing,
            _OUTSIDE * weight + 2 * outside,
            _COHERENCE * mixing,
        )
        loss = passing.plus(Loss(relative + NEGLIGIBLE, 0.0, *of_means))
        return loss.plus(Loss(outside=_OUTSIDE * loss.state + NEGLIGIBLE / 2))

    @cached_property
    def floor(self) -> Loss:
        """What no mixtures mend: the shift of the levels in the second order of the couplings."""
        base = self.reach.base(self.reached)
        weight = (abs(self.reach.steps(self.reached)) ** 2).sum(
            axis=(0, 1)
        ) @ base.outline.populations
        shift = _SECOND_SHIFT * weight * self.reach.scales.couplings.max()
        return base.sketch.shaken(base.strengths, float(shift))

    @cached_property
    def reached(self) -> int:
        """How many eigenstates it takes to leave out next to no real transition."""
        energies = self._sketch.energies
        least = max(_LEAST_GAP * self.reach.scales.temperature, self.reach.spectrum.resolution)
        ends = np.flatnonzero((np.diff(energies) > least) & (self._leaks[1:-1] <= NEGLIGIBLE))
        return int(ends[0]) + 1 if len(ends) else self._window

    @cached_property
    def _leaks(self) -> np.ndarray:
        """As (count of kept states,), from none to all of the window."""
        outline = self._outline
        shares = np.maximum(outline.populations, outline.inflow / self._sketch.flux(outline))
        # Beyond a window that was cut short, the states may matter as its upper half does.
        beyond = self._escape + (0.0 if self._complete else shares[len(shares) // 2 :].sum())
        return np.append(shares[::-1].cumsum()[::-1], 0.0) + beyond

    def _left(self, count: int) -> float:
        """The population beyond so many eigenstates."""
        left = self._outline.populations[count:].sum()
        return min(1.0, float(left + self._leaks[-1]))

    def _whole_multiplets(self, count: int) -> int:
        weights = self._mixtures[0]
        if not len(weights):
            return 0
        return int((weights >= weights[min(count, len(weights)) - 1] * (1 - _SAME_WEIGHT)).sum())

    @cached_property
    def _mixtures(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their weights, sectors and vectors, the weightiest first."""
        base, spectrum = self.reach.base(self.reached), self.reach.spectrum
        vectors = (base.resolved * np.sqrt(self._importance(base))).swapaxes(0, 1)
        vectors = vectors.reshape(spectrum.size, -1)
        found = []
        for sector in np.unique(spectrum.sector_of[vectors.any(axis=1)]):
            own = vectors[members := spectrum.members(sector)]
            own = own[:, own.any(axis=0)]
            weights, turn = np.linalg.eigh(own.conj().T @ own)
            found += [(w, sector, members, own, x) for w, x in zip(weights, turn.T, strict=True)]
        found.sort(key=lambda entry: -entry[0])
        found = [x for x in found if x[0] > _LEAST_WEIGHT * found[0][0]][: 2 * _COUNTS[-1]]
        mixtures = np.zeros((spectrum.size, len(found)), vectors.dtype)
        for column, (_, _, members, own, turn) in zip(mixtures.T, found, strict=True):
            column[members] = own @ turn
        sectors = np.array([entry[1] for entry in found], int)
        for sector in np.unique(sectors):  # the weakest ones have lost digits
            rows, own = spectrum.members(sector), sectors == sector
            lower = base.states[rows][:, base.states[rows].any(axis=0)]
            both = np.linalg.qr(np.hstack([lower, mixtures[np.ix_(rows, own)]]))[0]
            mixtures[np.ix_(rows, own)] = both[:, lower.shape[1] :]
        return np.array([entry[0] for entry in found]), sectors, mixtures

    def _importance(self, base: Base) -> np.ndarray:
        """What the squared error of each R x|a⟩ costs, as (exit, state); alike in a multiplet."""
        sketch, outline, exits = base.sketch, base.outline, self.reach.exits
        couplings = sketch.scales.couplings[exits.side_of, None]
        levels = np.append(0, (np.diff(sketch.energies) > self.reach.spectrum.resolution).cumsum())
        same_level, same_side = (x[:, None] == x for x in (levels, exits.side_of))

        def shared(x: np.ndarray) -> np.ndarray:
            return (same_side @ x @ same_level) / np.outer(same_side.sum(1), same_level.sum(1))

        passing = sketch.passing(outline)
        # Only what carries charge or energy counts.
        passing = passing * ~(
            (exits.side_of[:, None] == exits.side_of[exits.adjoint_of])[:, :, None, None]
            & same_level
        )
        flows, openings = (
            (passing * x).sum(axis=(1, 2))
            for x in (base.strengths, couplings[:, :, None, None] * couplings[:, :, None])
        )
        own = np.sqrt(shared(flows) * shared(openings)) / sketch.flux(outline)
        sizes = (abs(base.resolved[0]) ** 2).sum(axis=0)
        overlaps = abs((base.images.conj() * base.resolved[0]).sum(axis=0))
        heights = shared(overlaps) / (shared(sizes) + 1e-300)
        weight = couplings * (outline.populations + _LEAST_POPULATION)
        return heights * (shared(weight) + own)


def _mixing(base: Base, higher: np.ndarray) -> float:
    """The size of the coherence with dropped states that ρ may get wrong."""
    rest = base.coherences - higher.conj().T @ (higher @ base.coherences)
    each, both = (np.linalg.norm(x, axis=-2) for x in (rest, rest.sum(axis=0)))
    populations = base.outline.populations
    return float(_OF_THE_DRESSING * each.sum() + both @ (RARE / (populations + RARE)))


def _kondo(base: Base) -> float:
    """How much the Kondo effect may amplify an error of the exchange, which it sums many times."""
    sketch, temperature = base.sketch, base.sketch.scales.temperature
    near = abs(sketch.energies[:, None] - sketch.energies) < temperature + sketch.scales.reach
    flips = (base.strengths * (near & ~np.eye(len(near), dtype=bool))).sum(axis=(0, 1, 2))
    exchange = math.sqrt(float(flips @ base.outline.populations) / np.pi)
    logarithm = math.log(1 + sketch.scales.couplings.max() / (exchange * temperature + 1e-300))
    return 1 / max(1 - exchange * logarithm, 1 / (1 + logarithm))
