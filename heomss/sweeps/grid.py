"""The values that a sweep's parameters run through."""

import itertools
import math
from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from heomss.base.checks import real_values
from heomss.base.errors import InputError, describe_point
from heomss.base.memory import check_points
from heomss.base.options import Hint

Point = Mapping[str, float]

_COARSE_STEPS = 8  # the fewest along an axis that show a map's outline


class PointJob(NamedTuple):
    """One solve of a sweep. Those of a lower stage are dealt out first."""

    number: int  # of its point
    stage: int = 0
    guides: bool = False  # whether it is only a rough solve, for an interpolation
    hint: Hint | None = None


@dataclass(frozen=True, eq=False)
class Grid:
    """One axis or two. Points are numbered in grid order: the last axis runs fastest."""

    axes: Mapping[str, np.ndarray]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(self.axes)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes.values())

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def extent(self) -> dict[str, tuple[float, float, float]]:
        """Each axis's least and greatest value, and its mean spacing."""
        return {
            name: (float(x.min()), float(x.max()), float(np.ptp(x)) / max(1, len(x) - 1))
            for name, x in self.axes.items()
        }

    def point(self, number: int) -> dict[str, float]:
        """The parameters at one point, as Python numbers."""
        place = divmod(number, self.shape[1]) if len(self.shape) == 2 else (number,)
        return {
            name: axis[i].item() for (name, axis), i in zip(self.axes.items(), place, strict=True)
        }

    def columns(self) -> dict[str, np.ndarray]:
        """Each parameter's value at every point."""
        mesh = np.meshgrid(*self.axes.values(), indexing="ij")
        return {name: values.ravel() for name, values in zip(self.axes, mesh, strict=True)}

    def where(self, number: int) -> str:
        """A point, for people."""
        return describe_point(self.point(number))

    def samples(self) -> list[int]:
        """A few points that span the grid. Zero joins them, as resonances tend to sit there."""
        spread = 5 if len(self.shape) == 1 else 3
        along = [
            sorted({*np.linspace(0, len(axis) - 1, spread).astype(int), abs(axis).argmin()})
            for axis in self.axes.values()
        ]
        return [int(np.ravel_multi_index(place, self.shape)) for place in itertools.product(*along)]

    @cached_property
    def levels(self) -> tuple[np.ndarray, ...]:
        """Each place along each axis has the level 0 on a coarse grid, 1 halfway between, etc."""
        return tuple(map(_levels_by_halving, self.shape))

    @cached_property
    def strides(self) -> tuple[int, ...]:
        """The longest steps of the coarse grid."""
        return tuple(int(np.diff(np.flatnonzero(x == 0)).max(initial=1)) for x in self.levels)

    def stages(self, innermost: str | None) -> list[np.ndarray]:
        """All points: a map's coarse grid, then lines along that parameter, ever closer together.

        A solver reuses work from its last point, so only the coarse grid skips any along a line.
        """
        numbers, levels = np.arange(self.size).reshape(self.shape), self.levels
        if innermost == self.names[0]:
            numbers, levels = numbers.T, levels[::-1]
        if len(levels) == 1 or max(self.strides) == 1:
            return [numbers.ravel()]
        stages = [numbers[np.ix_(levels[0] == 0, levels[1] == 0)].ravel()]
        stages.append(numbers[np.ix_(levels[0] == 0, levels[1] > 0)].ravel())
        return stages + [numbers[levels[0] == x].ravel() for x in range(1, levels[0].max() + 1)]


def _levels_by_halving(length: int) -> np.ndarray:
    levels = np.zeros(length, int)
    if length <= 2 * _COARSE_STEPS:
        return levels
    known = np.arange(_COARSE_STEPS + 1) * (length - 1) // _COARSE_STEPS
    while len(new := np.setdiff1d((known[1:] + known[:-1]) // 2, known)):
        levels[new], known = levels.max() + 1, np.union1d(known, new)
    return levels


def in_stages(stages: Sequence[np.ndarray], points: Any) -> list[PointJob]:
    """The jobs of some points, in the order of the stages."""
    left = (stage[np.isin(stage, points)].tolist() for stage in stages)
    return [PointJob(number, stage) for stage, numbers in enumerate(left) for number in numbers]


def in_stretches(jobs: Sequence[PointJob], count: int) -> list[PointJob]:
    """The jobs in `count` equal stretches, each of which has its part of every stage in turn."""
    stages = [[*own] for _, own in itertools.groupby(jobs, key=lambda job: job.stage)]
    return [
        job
        for i in range(count)
        for own in stages
        for job in own[-(-len(own) * i // count) : -(-len(own) * (i + 1) // count)]
    ]


def read_grid(given: Any) -> Grid:
    """A caller's mapping from parameters to their values."""
    if not isinstance(given, Mapping) or not all(isinstance(name, str) and name for name in given):
        raise InputError('the grid must be a dict such as {"V": numpy.linspace(-5, 5, 101)}')
    if len(given) not in (1, 2):
        raise InputError(f"sweep one parameter, or two for a map, not {len(given)}")
    # A range or a broadcast array has a length long before it takes memory.
    lengths = (len(x) for x in given.values() if isinstance(x, Sized) and getattr(x, "ndim", 1) > 0)
    check_points(math.prod(lengths))
    axes = {}
    for name, values in given.items():
        real_values(values, f"the values of {name}")
        axis = np.array(values, ndmin=1)
        # Whole numbers stay whole, for a function that counts sites with them.
        axes[name] = axis.astype(int if axis.dtype.kind in "iu" else float)
    return Grid(axes)
