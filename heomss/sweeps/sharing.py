"""Which points of a large grid need a search of their own, and what the others take from them.

A coarse grid is searched first. Each later point is solved once, as a guide, and corrected by the
guide's error at its neighbours. Where that misses the tolerance it is searched too. No choice
depends on the order in which points finish, so any number of processes gives the same numbers.
"""

import dataclasses
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from heomss.api.results.measure import scales_of
from heomss.api.results.state import SteadyState
from heomss.base.options import Hint, Options
from heomss.model.bands.shapes import Shape
from heomss.model.model import Model, is_sparse, is_wire
from heomss.output.keys import Key
from heomss.sweeps.grid import Grid, PointJob
from heomss.sweeps.interpolation import Interpolated, Known, Stencils
from heomss.sweeps.points import FinishedPoint, Note, Points, once_each
from heomss.system.eigenbasis import diagonalise
from heomss.trust.advice import NOT_CONVERGED
from heomss.trust.watched import SMALL, Wanted, idle_kinds, sizes_among

_FEWEST_POINTS = 40  # on fewer, the coarse grid is most of the work
_GUIDE_FIT = 1e-2  # of the tolerance
_LEVELS_THAT_LEAN = 3  # if so many follow a point, its search is worth a step more
_BEYOND = 1.5  # such a bar does not keep its ratio to the number
_NEAR_A_MISS = 3  # steps: within so many of a point that has not converged, none is tried
_OF_A_MISS = 0.5  # of the bars between two points that haven't converged: what may be added to them
_BETWEEN_MISSES = f"{NOT_CONVERGED}nor has a point that it is interpolated from"
_OF_THE_GUIDE = ("exponents", "unknowns", "iterations", "residual", "seconds")


class Guide(NamedTuple):
    """A point's rough solve, with what its tolerances are relative to."""

    number: int
    values: Sequence[float] | None = None  # None if it failed
    energies: tuple[float, float] = (0.0, 0.0)  # as `driving_energies` gives them
    zeros: frozenset[str] = frozenset()  # the kinds of number that a law makes zero
    idle: frozenset[str] = frozenset()  # those that nobody asked for
    levers: tuple[tuple[str, float], ...] = ()  # for each V, the largest ∂φ/∂V


def guide_options(options: Options) -> Options:
    """Tier 2 is the lowest with cotunnelling, and with the onset of the Kondo effect."""
    accuracy = float(f"{max(_GUIDE_FIT * options.tolerance, 1e-8):.1g}")
    return dataclasses.replace(options, tier=2, closure="dressed", accuracy=accuracy, rough=True)


def guide_of(number: int, values: Sequence[float], state: SteadyState, wanted: Wanted) -> Guide:
    """That of a solve at the `guide_options`."""
    energies, zeros = scales_of(state)
    kinds = {"current", "conductance", "heat_current", *["slope"] * bool(wanted.slopes)} - zeros
    idle = idle_kinds(kinds, state.model, wanted) | {"fano"}
    slopes = {name: x.biases for name, x in wanted.variations.items()} | {**wanted.slopes}
    levers = tuple((name, float(abs(x).max(initial=0.0))) for name, x in slopes.items())
    zeros |= {"differential_conductance"} if "conductance" in zeros else set()
    return Guide(number, values, energies, frozenset(zeros), frozenset(idle), levers)


def gains_by_sharing(grid: Grid, models: Sequence[Model], options: Options) -> bool:
    """Whether heomss chooses the setting, and a guide costs far less than a search."""
    given = options.tier or options.closure or options.accuracy or options.poles
    if given or grid.size < _FEWEST_POINTS or not any(x.any() for x in _levels(grid)):
        return False
    if any(is_wire(x) or is_sparse(x) or x.drive for x in models):
        return False
    leads = [lead for x in models for lead in x.leads]
    if any(x.probe or x.gap or not isinstance(x.band, Shape) for x in leads):
        return False
    return any(diagonalise(x).majoranas is None for x in models)


class Sharing:
    """Rank 0's plan. `stencils` are those that were used, in their order."""

    def __init__(self, points: Points, todo: np.ndarray, tolerance: float) -> None:
        self._points, self._tolerance, grid = points, tolerance, points.grid
        self._column = {key: i for i, key in enumerate(points.columns)}
        self._keys = [key for key in points.columns if ("error", *key) in self._column]
        self._own, self._bars = (
            [self._column[*head, *key] for key in self._keys] for head in ((), ("error",))
        )
        self._levels = _levels(grid)
        self._stage = sum(np.ix_(*self._levels)).ravel()  # type: ignore[union-attr]
        self._todo = np.isin(np.arange(grid.size), todo)
        self._rough = np.full(points.values.shape, np.nan)
        self._energies = np.zeros((grid.size, 2))
        self._guides: dict[int, Guide] = {}
        self.stencils: list[Stencils] = []

    def take(self, guide: Guide) -> None:
        self._guides[guide.number], self._energies[guide.number] = guide, guide.energies
        if guide.values is not None:
            self._rough[guide.number] = guide.values

    def rounds(self) -> Iterator[tuple[list[FinishedPoint], list[PointJob]]]:
        """The points that are now known, and the next work. Each round needs all of the last."""
        last = int(self._stage.max())
        ways = [
            self._ways(np.flatnonzero(self._todo & (self._stage == x))) for x in range(last + 1)
        ]
        for stage in range(last + 1):
            todo = np.flatnonzero(self._todo & (self._stage == stage))
            found = self._filled(ways[stage]) if ways[stage] else []
            todo = todo[~np.isin(todo, [x.number for x in found])]
            jobs = [PointJob(x, hint=self._hint(x, ways[stage])) for x in todo.tolist()]
            # The next stage's guides keep all processes busy while the last searches end.
            needed = [[x.points, *x.neighbours] for x in (ways[stage + 1] if stage < last else ())]
            missing = {number for x in needed for number in np.ravel(x).tolist()}
            yield (
                found,
                jobs + [PointJob(x, 1, True) for x in sorted(missing - self._guides.keys())],
            )

    def _ways(self, points: np.ndarray) -> list[Stencils]:
        """The stencils along each axis, of those points that have any."""
        grid, ways = self._points.grid, []
        places = np.unravel_index(points, grid.shape)
        for axis, (levels, place) in enumerate(zip(self._levels, places, strict=True)):
            if (own := levels[place] > 0).any():
                offsets = _offsets(levels)[:, place[own]]
                step = grid.shape[1] if axis < len(places) - 1 else 1
                ways.append(Stencils(points[own], points[own] + step * offsets, offsets))
        return ways

    def _filled(self, ways: Sequence[Stencils]) -> list[FinishedPoint]:
        """Each point that can be had so, by the way that leaves it the narrowest bars."""
        start, table = time.perf_counter(), self._points.values
        guides = self._rough[:, self._own]
        known = Known(table[:, self._own], table[:, self._bars], guides, self._sizes(guides))
        ways = [x._replace(corrects=corrects) for x in ways for corrects in (True, False)]
        estimates = [x.estimate(known) for x in ways]
        widths, found = np.full((len(ways), len(table)), np.inf), list[FinishedPoint]()
        for width, way, estimate in zip(widths, ways, estimates, strict=True):
            width[way.points] = self._width(way, estimate, known)
        best = np.where(np.isfinite(widths).any(axis=0), widths.argmin(axis=0), -1)
        for i, (way, estimate) in enumerate(zip(ways, estimates, strict=True)):
            chosen = best[way.points] == i
            self.stencils.append(way.among(chosen))
            parts = (way.points, way.neighbours[:2].T, estimate.values, estimate.bars)
            found += map(self._finished, *(x[chosen] for x in parts))
        for point in found:
            point.values[self._column["diagnostics", "seconds"]] += (  # type: ignore[index]
                time.perf_counter() - start
            ) / len(found)
        return sorted(found, key=lambda x: x.number)

    def _sizes(self, guides: np.ndarray) -> np.ndarray:
        """One for all flows of a kind, so that an interpolation keeps the laws between them."""
        current, conductance = (
            np.linalg.norm(np.nan_to_num(guides[:, [key[0] == kind for key in self._keys]]), axis=1)
            for kind in ("current", "conductance")
        )
        energy = np.hypot(*self._energies.T) + 1e-150
        size = np.hypot(conductance, current / energy) + 1e-150
        of_kind = dict.fromkeys(("conductance", "differential_conductance"), size)
        of_kind |= dict.fromkeys(("current", "noise", "heat_current"), size * energy)
        return np.transpose([of_kind.get(key[0], np.ones(len(size))) for key in self._keys])

    def _width(self, way: Stencils, estimate: Interpolated, known: Known) -> np.ndarray:
        """Each point's widest bar over the tolerance; infinite if it needs a search."""
        guides = [self._guides[x] for x in way.points.tolist()]
        scales = self._scales(estimate.values, way.points, known)
        allowed = self._tolerance * scales
        # A number that the model doesn't have is missing everywhere.
        absent = np.isnan(known.values[way.neighbours]).all(axis=0)
        absent &= np.isnan(known.guides[way.points])
        absent |= self._of_kinds([x.zeros | x.idle for x in guides])
        # A search knows better than this table what a tolerance is relative to. So a point may
        # inherit as wide a bar as a neighbour has converged with.
        theirs = (
            known.bars[x] / self._scales(known.values[x], x, known) for x in way.neighbours[:2]
        )
        widest = np.fmax(*theirs)
        inheritable = np.where(widest > self._tolerance, _BEYOND * widest * scales, allowed)
        converged, physical = (self._flag(x, way.neighbours[:2]) for x in ("converged", "physical"))
        # To find just where convergence ends would take the dearest searches of all.
        near = abs(way.offsets[:2]).max(axis=0) <= _NEAR_A_MISS
        missed = np.where(near, ~converged.all(axis=0), ~converged.any(axis=0))
        good = (estimate.added <= allowed) & (estimate.inherited <= inheritable)
        good |= missed[:, None] & (estimate.added <= _OF_A_MISS * estimate.inherited)
        sound = (
            (good | absent).all(axis=1) & (converged.all(axis=0) | missed) & physical.all(axis=0)
        )
        sound &= [x.values is not None for x in guides]
        return np.where(sound, np.where(absent, 0.0, estimate.bars / allowed).max(axis=1), np.inf)

    def _scales(self, values: np.ndarray, points: np.ndarray, known: Known) -> np.ndarray:
        """What each tolerance is relative to: as in a search, or else less."""
        sizes, keys = abs(np.nan_to_num(values)), self._keys
        flows = {
            kind: sizes[:, [key[0] == kind for key in keys]].T
            for kind in ("current", "conductance", "heat_current")
        }
        drive, warmest = self._energies[points].T
        natural = sizes_among(flows, set(), drive, warmest, axis=0)
        least = np.empty(sizes.shape)
        for i, key in enumerate(keys):
            if key[0] in natural:
                least[:, i] = natural[key[0]]
            elif key[0] in ("occupation", "observables", "thermoelectric"):
                least[:, i] = np.fmax.reduce(abs(known.values[self._stage == 0, i]), initial=0.0)
            else:
                least[:, i] = sizes[:, [_is_alike(x, key) for x in keys]].max(axis=1)
            if key[0] == "differential_conductance":
                levers = np.array([dict(self._guides[x].levers).get(key[2], 0.0) for x in points])
                least[:, i] = np.maximum(least[:, i], levers * natural["conductance"])
        return np.maximum(sizes, SMALL * least) + 1e-150

    def _of_kinds(self, kinds: Sequence[frozenset[str]]) -> np.ndarray:
        """As (point, number): whether it is of one of that point's kinds."""
        rows = {own: [key[0] in own for key in self._keys] for own in set(kinds)}
        return np.array([rows[own] for own in kinds], bool)

    def _flag(self, name: str, points: np.ndarray) -> np.ndarray:
        return self._points.values[points, self._column["diagnostics", name]] == 1

    def _finished(
        self, number: int, beside: np.ndarray, values: np.ndarray, bars: np.ndarray
    ) -> FinishedPoint:
        """It has the cost of its guide, and the setting of the nearer or the worse neighbour."""
        beside = beside[self._flag("converged", beside).argsort(kind="stable")]
        number, notes = int(number), [self._points.notes[x] for x in beside.tolist()]
        row, zeros = self._points.values[beside[0]].copy(), self._guides[number].zeros
        zero, undefined = self._of_kinds([zeros, frozenset({"fano"} if "current" in zeros else ())])
        row[self._own], row[self._bars] = (
            np.where(undefined, np.nan, np.where(zero, 0.0, x)) for x in (values, bars)
        )
        own = {
            name: self._rough[number, self._column["diagnostics", name]] for name in _OF_THE_GUIDE
        }
        currents = (row[self._column["error", *key]] for key in self._keys if key[0] == "current")
        own |= {"error_estimate": max(currents, default=0.0), "interpolated": 1.0}
        row[[self._column["diagnostics", name] for name in own]] = [*own.values()]
        warnings = [x for note in notes for x in note.warnings if not x.startswith(NOT_CONVERGED)]
        warnings += [_BETWEEN_MISSES] * (notes[0].budget is not None)
        return FinishedPoint(
            number, row, Note(notes[0].words, once_each(warnings), notes[0].budget)
        )

    def _hint(self, number: int, ways: Sequence[Stencils]) -> Hint:
        """The coarsest accuracy among the nearest points, if one hierarchy solved them all."""
        places = np.unravel_index(number, self._points.grid.shape)
        ahead = [
            x.max() - x[place] for x, place in zip(self._levels, places, strict=True) if x.any()
        ]
        hint = Hint(serves_many=min(ahead) >= _LEVELS_THAT_LEAN)
        beside = [
            x
            for way in ways
            for x in way.neighbours[:2, way.points == number].ravel().tolist()
            if x in self._points.notes
        ]
        graded = {dict(self._points.notes[x].words)["closure"] == "graded" for x in beside}
        if len(graded) != 1:
            return hint
        accuracy = self._points.values[beside, self._column["diagnostics", "accuracy"]].max()
        return (
            hint._replace(graded=graded.pop(), accuracy=float(accuracy)) if accuracy > 0 else hint
        )


def _is_alike(a: Key, b: Key) -> bool:
    """Whether two numbers are of one kind, in one unit."""
    if a[0] == "derivative":
        return a[:3] == b[:3] and (a == b or a[2] != "observables")
    return a[0] == b[0] and (a[0] != "differential_conductance" or a[2] == b[2])


def _levels(grid: Grid) -> list[np.ndarray]:
    """Along an axis that turns back or repeats a value, all points count as coarse."""
    return [
        levels * bool((np.diff(axis) > 0).all() or (np.diff(axis) < 0).all())
        for levels, axis in zip(grid.levels, grid.axes.values(), strict=True)
    ]


def _offsets(levels: np.ndarray) -> np.ndarray:
    """From each place to its neighbours of lower levels, as (4, place). The nearest comes first."""
    offsets = np.zeros((4, len(levels)), int)
    for level in range(1, levels.max() + 1):
        known, own = np.flatnonzero(levels < level), np.flatnonzero(levels == level)
        first = (known.searchsorted(own) - 2).clip(0, len(known) - 4)
        found = known[first + np.arange(4)[:, None]] - own
        inner = (found == found.max(0, where=found < 0, initial=-len(levels))) | (
            found == found.min(0, where=found > 0, initial=len(levels))
        )
        offsets[:, own] = np.take_along_axis(found, np.lexsort((abs(found), ~inner), axis=0), 0)
    return offsets
