"""The values that a sweep's parameters run through."""

import itertools
import math
from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from heomss.base.checks import real_values
from heomss.base.errors import InputError, describe_point
from heomss.base.memory import check_points

Point = Mapping[str, float]

_COARSE_STEPS = 10  # the fewest along an axis that show a map's outline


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
    def strides(self) -> tuple[int, ...]:
        """The steps of the coarse grid that a large map begins with. They are powers of two."""
        steps = [2 ** int(math.log2(max(1, (n - 1) / _COARSE_STEPS))) for n in self.shape]
        return tuple(steps) if len(steps) == 2 else (1,)

    def stages(self, innermost: str | None) -> list[np.ndarray]:
        """All points: a coarse grid, then whole lines along that parameter, ever closer together.

        A solver reuses work from its last point, so only the coarse grid skips any along a line.
        """
        numbers, strides = np.arange(self.size).reshape(self.shape), self.strides
        if max(strides) == 1:
            return [(numbers.T if innermost == self.names[0] else numbers).ravel()]
        if innermost == self.names[0]:
            numbers, strides = numbers.T, strides[::-1]

        def every(step: int, axis: int) -> np.ndarray:
            return np.union1d(np.arange(0, numbers.shape[axis], step), numbers.shape[axis] - 1)

        stages = [numbers[every(strides[0], 0)][:, every(strides[1], 1)].ravel()]
        for step in strides[0] >> np.arange(strides[0].bit_length()):
            lines = numbers[every(step, 0)].ravel()
            stages.append(lines[~np.isin(lines, np.concatenate(stages))])
        return stages


def in_stretches(stages: Sequence[np.ndarray], points: Any, count: int) -> list[int]:
    """Some points in `count` equal stretches, each of which has its part of every stage in turn."""
    left = [stage[np.isin(stage, points)] for stage in stages]
    parts = [np.array_split(stage, count) for stage in left]
    return np.concatenate([x for stretch in zip(*parts, strict=True) for x in stretch]).tolist()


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
