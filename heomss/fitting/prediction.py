"""What the model predicts at the measured points: quickly at a held setting, or by a search.

A search picks another setting wherever the parameters move, and so its numbers jump. The descent
sees only a held setting, plus its `defect`: what it lacked where the search was last run.
"""

import copy
import dataclasses
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from heomss.base.errors import InputError, SolverError
from heomss.base.options import ALL, Options, read_options
from heomss.fitting.device import FittedDevice, distance, line_width
from heomss.fitting.nodes import Axes, Modulation, Nodes
from heomss.model.model import Model
from heomss.output.keys import Key
from heomss.output.quantities import row_of
from heomss.sweeps.curve import Curve
from heomss.sweeps.points import once_each

_OverNodes = tuple[np.ndarray, list[str]]  # values and bars as `Solve` gives them, and warnings

_KEPT = 8  # earlier parameters whose curves are kept: a descent returns from failed steps
_FIRST_TOLERANCE, _FIRST_BUDGET = 0.2, 0.1  # of the search that finds a setting to hold
_SAMPLES = (0.13, 0.52, 0.9)  # of an axis, where that search runs. Its middle is often special
# Bars need coarser settings as witnesses, so a search ends finer than a descent has use for.
_SLACK, _COARSEST = 30, 1e-3
# Errors of interpolation, over the curve's range: in a descent, and the least and most at its end.
_COARSE_SPLINE, _FINE_SPLINE = 5e-3, (1e-5, 1e-3)
# The part of its range by which a difference changes a curve. A graded one has small jumps.
_STEP, _GRADED_STEP = 1e-4, 1e-2
_EXACT = 1e-6  # the relative error of heomss's own derivatives
_NUDGE = 1e-6  # of a parameter, to see how fast it moves the levels
_STILL = 0.01  # of their sizes: while the parameters move less, their derivatives stay


class Searched(NamedTuple):
    """The values and bars at the measured points, as the user's own options give them."""

    values: np.ndarray
    bars: np.ndarray
    warnings: tuple[str, ...]
    solved: int  # points


class Prediction:
    """In the model's own unit. `start` names the parameters, and arrays follow its order."""

    def __init__(
        self,
        device: FittedDevice,
        key: Key,
        points: Axes,
        start: Mapping[str, float],
        modulation: Modulation | None,
        keywords: Mapping[str, Any],
    ) -> None:
        self._device, self._key, self._points, self._keywords = device, key, points, keywords
        self._names, self._middle = list(start), {k: np.median(x) for k, x in points.items()}
        self.options = self._held = read_options(keywords)
        self.defect: np.ndarray | None = None
        self._known: dict[bytes, _OverNodes] = {}
        self._slopes: tuple[np.ndarray, np.ndarray] | None = None  # where, and what
        self._has_derivatives = row_of(key).varies
        values = np.array(list(start.values()))
        model = self._model(values)
        reach = {name: self._reach(values, name, modulation) for name in points}
        width = line_width(model) or max(reach.values()) / len(next(iter(points.values())))
        self._nodes = Nodes(points, {k: x / (width or 1.0) for k, x in reach.items()}, modulation)
        # For each parameter, a change that alters the curve wholly, and the most that this can be.
        speeds = np.array([self._speed(values, j, model) for j in range(len(values))])
        with np.errstate(divide="ignore", invalid="ignore"):
            self.sizes = np.where(speeds > 0, width / speeds, abs(values))
            self._largest = np.where(speeds > 0, max(width, *reach.values()) / speeds, 0.0)
        self.sizes[self.sizes == 0] = 1.0
        self._largest = np.maximum(self._largest, self.sizes)

    @property
    def resolution(self) -> float:
        """The relative error of the derivatives."""
        return _EXACT if self._has_derivatives else self._step

    def is_valid(self, values: np.ndarray) -> bool:
        """Whether there is a model at these parameters."""
        try:
            return isinstance(self._model(values), Model)
        except (ValueError, ArithmeticError):  # a user's function may take a root
            return False

    def hold(self, values: np.ndarray, worst: int | None = None) -> None:
        """Find a coarse setting; or the one that the search takes at the `worst` point."""
        if self.options.tier:
            return
        options, slack = self.options, 1
        samples = [{name: x[worst or 0] for name, x in self._points.items()}]
        if worst is None:
            tolerance = max(options.tolerance, _FIRST_TOLERANCE)
            options = dataclasses.replace(
                options, tolerance=tolerance, budget=_FIRST_BUDGET * options.budget
            )
            along = [np.unique(np.quantile(x, _SAMPLES)) for x in self._points.values()]
            samples = [dict(zip(self._points, x, strict=True)) for x in itertools.product(*along)]
            samples, slack = samples[:: 1 + len(samples) // 5], _SLACK
        grids = ({name: np.array([x]) for name, x in point.items()} for point in samples)
        found = [self._solve(values, grid, options)[1][0].diagnostics for grid in grids]
        how = max(found, key=lambda x: x.unknowns.max())
        if how.states is None:  # a quadratic model is all but exact, and has no cheap derivatives
            self._has_derivatives = False
            return
        accuracy = None if how.accuracy is None else float(how.accuracy.max())
        if how.closure == "graded" and accuracy:
            accuracy = max(accuracy, min(slack * accuracy, _COARSEST))
        states = int(how.states.max())
        setting = {"tier": int(how.tier.max()), "closure": how.closure, "accuracy": accuracy}
        whole = states == self._model(values).hamiltonian.shape[0]
        self._held = read_options({**self._keywords, **setting, "states": ALL if whole else states})
        self._known, self._slopes = {}, None

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """At the held setting. Its nodes grow until there is a defect, which counts on them."""
        own = self._nodes.at_the_points(self._held_at(values)[0])[:, 0]
        return own if self.defect is None else own + self.defect

    def correct(self, values: np.ndarray, searched: Searched) -> None:
        """From now on, agree with the search at these parameters."""
        self.defect = None
        self.defect = searched.values - self(values)

    def search(self, values: np.ndarray, allowed: float) -> Searched:
        """By the user's options, with an error of interpolation that is `allowed`."""
        first = self._held_at(values) if self._held == self.options else None
        nodes, limits = copy.copy(self._nodes), np.array(_FINE_SPLINE)
        found, warnings = self._refined(
            nodes, values, self.options, lambda y: float(np.clip(allowed, *limits * span(y))), first
        )
        own, bars = nodes.at_the_points(found).T
        return Searched(own, abs(bars), once_each(reversed(warnings)), found[..., 0].size)

    def derivatives(self, values: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """As (point, parameter). No step goes beyond the `upper` bounds."""
        if self._slopes and (abs(values - self._slopes[0]) <= _STILL * self.sizes).all():
            return self._slopes[1]
        here, axes = self(values), self._nodes.axes
        if self._has_derivatives:
            try:
                slopes = self._solve(values, axes, self._held, self._names)[0][..., 2:]
            except InputError:  # as under a drive
                self._has_derivatives = False
        if not self._has_derivatives:
            slopes = self._differences(values, upper)
        slopes = self._nodes.at_the_points(slopes)
        with np.errstate(divide="ignore", invalid="ignore"):
            sizes = span(here) / abs(slopes).max(axis=0)
        self.sizes = np.fmin(
            np.where(sizes > 0, sizes, np.inf), np.maximum(self._largest, abs(values))
        )
        self._slopes = values.copy(), slopes
        return slopes

    @property
    def _step(self) -> float:
        return _GRADED_STEP if self._held.closure == "graded" else _STEP

    def _differences(self, values: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """For what has no derivative of its own, such as a conductance."""

        def solved(at: np.ndarray) -> np.ndarray:
            return self._solve(at, self._nodes.axes, self._held)[0][..., 0]

        here, slopes = self._held_at(values)[0][..., 0], []
        for j, step in enumerate(np.diag(self._step * self.sizes)):
            step = -step if values[j] + step[j] > upper[j] else step
            try:
                slopes.append((solved(values + step) - here) / step[j])
            except (InputError, SolverError):  # the model ends on this side
                slopes.append((here - solved(values - step)) / step[j])
        return np.stack(slopes, -1)

    def _held_at(self, values: np.ndarray) -> _OverNodes:
        known, nodes = self._known.pop(values.tobytes(), None), self._nodes
        if known and known[0].shape[:-1] != tuple(map(len, nodes.axes.values())):
            known = None
        share = max(_COARSE_SPLINE, self._step) if self.defect is None else np.inf
        known = self._refined(nodes, values, self._held, lambda y: share * (span(y) or 1.0), known)
        self._known = dict([*self._known.items()][-_KEPT:]) | {values.tobytes(): known}
        return known

    def _refined(
        self,
        nodes: Nodes,
        values: np.ndarray,
        options: Options,
        allowed: Callable[[np.ndarray], float],
        first: _OverNodes | None,
    ) -> _OverNodes:
        """`first` is what is known over the nodes as they are."""
        warnings = list(first[1] if first else ())

        def solve(axes: Axes) -> np.ndarray:
            found, curves = self._solve(values, axes, options)
            warnings.extend(x for curve in curves for x in curve.warnings)
            return found

        return nodes.refined(first[0] if first else solve(nodes.axes), solve, allowed), warnings

    def _solve(
        self, values: np.ndarray, axes: Axes, options: Options, by: Sequence[str] = ()
    ) -> tuple[np.ndarray, list[Curve]]:
        return self._device.solve(self._key, self._at(values), axes, options, by)

    def _at(self, values: np.ndarray) -> dict[str, float]:
        return dict(zip(self._names, values.tolist(), strict=True))

    def _model(self, values: np.ndarray, **moved: float) -> Model:
        return self._device.model({**self._at(values), **self._middle, **moved})

    def _reach(self, values: np.ndarray, name: str, modulation: Modulation | None) -> float:
        """The energy that an axis sweeps."""
        more = modulation.amplitude if modulation and modulation.parameter == name else 0.0
        x = np.linspace(self._points[name].min() - more, self._points[name].max() + more, 5)
        models = [self._model(values, **{name: place}) for place in x]
        return sum(itertools.starmap(distance, itertools.pairwise(models)))

    def _speed(self, values: np.ndarray, j: int, model: Model) -> float:
        """The energy that a unit of a parameter moves."""
        step = _NUDGE * (abs(values[j]) or 1.0)
        moved = values + step * (np.arange(len(values)) == j)
        return distance(model, self._model(moved)) / step if self.is_valid(moved) else 0.0


def span(values: np.ndarray) -> float:
    """A curve's range; or its height, if it is all but flat."""
    return float(max(np.ptp(values), 1e-3 * abs(values).max()))
