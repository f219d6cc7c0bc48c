"""What the model predicts at the measured points: quickly at a held setting, or by a search.

A search picks another setting wherever the parameters move, and so its numbers jump. The descent
sees only a held setting, plus its `defect`: what it lacked where the search was last run. Even a
held graded hierarchy has small jumps, as ADOs come and go. So the last, short steps follow the
tangent at the `anchor`, and only a search checks them.
"""

import contextlib
import copy
import dataclasses
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from heomss.base.errors import InputError, SolverError
from heomss.base.options import ALL, Options, read_options
from heomss.fitting.device import FittedDevice, distance, line_width, moves_only_probes
from heomss.fitting.nodes import Axes, Modulation, Nodes
from heomss.model.model import Model
from heomss.output.keys import Key
from heomss.output.quantities import row_of
from heomss.sweeps.curve import Curve
from heomss.sweeps.diagnostics import CurveDiagnostics
from heomss.sweeps.points import once_each

_OverNodes = tuple[np.ndarray, list[Curve]]  # values and bars as `Solve` gives them, and whence

_KEPT = 3  # earlier parameters whose curves are kept: a descent returns from failed steps
_FIRST_TOLERANCE, _FIRST_BUDGET = 0.2, 0.1  # of the search that finds a setting to hold
_SAMPLES = (0.13, 0.52, 0.9)  # of an axis, where that search runs. Its middle is often special
# Bars need coarser settings as witnesses, so a graded search ends finer than a descent has use for.
# Its error doubles with each step of three in the accuracy. A descent allows for one of _ROUGH.
_SLACK, _COARSEST, _ROUGH = (3, 30), 1e-3, 0.01
_CRUDE = 0.1  # of the curve's range: a held setting that is so far off gives wrong errors
_FINE_SPLINE = (1e-5, 1e-3)  # of that range: the least and the most error of interpolation
_EXACT = 1e-6  # the relative error of heomss's own derivatives
_NUDGE = 1e-6  # of a parameter, to see how fast it moves the levels


class _Texture(NamedTuple):
    """What a held setting's smoothness allows. Steps are in the parameters' `sizes`."""

    step: float  # of a difference
    sides: int  # to which it is taken
    resolution: float  # the relative error of such a difference
    straight: float  # how far the tangent is followed
    spline: float  # the error of interpolation, over the curve's range


_SMOOTH = _Texture(1e-4, 1, 1e-4, 0.01, 5e-3)
_GRADED = _Texture(0.08, 2, 1e-2, 0.05, 1e-2)  # its steps must span many jumps


class Searched(NamedTuple):
    """The values and bars at the measured points, as the user's own options give them."""

    values: np.ndarray
    bars: np.ndarray
    warnings: tuple[str, ...]
    solved: int  # points
    how: CurveDiagnostics | None  # of most of those, if heomss chose their settings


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
        self._defect: np.ndarray | None = None
        self._known: dict[bytes, _OverNodes] = {}
        # Each holds parameters, and then the curve or its derivatives there.
        self._anchor: tuple[np.ndarray, np.ndarray] | None = None
        self._slopes: tuple[np.ndarray, np.ndarray] | None = None
        self._has_derivatives = row_of(key).varies
        values = np.array(list(start.values()))
        model = self._model(values)
        reach = {name: self._reach(values, name, modulation) for name in points}
        width = line_width(model) or max(reach.values()) / len(next(iter(points.values())))
        # Along a probe's bias more points cost nothing, but each refinement would cost a solve.
        self._whole = device.probe_axis({**start, **self._middle}, points)
        widths = {k: np.inf if k == self._whole else x / (width or 1.0) for k, x in reach.items()}
        self._nodes = Nodes(points, widths, modulation)
        nudged = [self._nudged(values, j, model) for j in range(len(values))]
        self._is_smooth = [alone for _, alone in nudged]
        # For each parameter, a change that alters the curve wholly, and the most that this can be.
        speeds = np.array([speed for speed, _ in nudged])
        with np.errstate(divide="ignore", invalid="ignore"):
            self.sizes = np.where(speeds > 0, width / speeds, abs(values))
            self._largest = np.where(speeds > 0, max(width, *reach.values()) / speeds, 0.0)
        self.sizes[self.sizes == 0] = 1.0
        self._largest = np.maximum(self._largest, self.sizes)

    @property
    def resolution(self) -> float:
        """The relative error of the derivatives."""
        return _EXACT if self._has_derivatives else self._texture.resolution

    def is_valid(self, values: np.ndarray) -> bool:
        """Whether there is a model at these parameters."""
        try:
            return isinstance(self._model(values), Model)
        except (ValueError, ArithmeticError):  # a user's function may take a root
            return False

    def hold(self, values: np.ndarray) -> None:
        """Find a coarse setting, by a loose search at a few points."""
        loose = dataclasses.replace(
            self.options,
            tolerance=max(self.options.tolerance, _FIRST_TOLERANCE),
            budget=_FIRST_BUDGET * self.options.budget,
        )
        along = {name: np.unique(np.quantile(x, _SAMPLES)) for name, x in self._points.items()}
        self._hold_as_at(values, along, loose)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """The curve that a descent sees."""
        if self._anchor and self._slopes and self._is_near(values, self._anchor[0]):
            return self._anchor[1] + self._slopes[1][:, :-1] @ (values - self._anchor[0])
        own = self._at_the_points(values)
        return own if self._defect is None else own + self._defect

    def correct(self, values: np.ndarray, allowed: float) -> Searched:
        """Search there, with an `allowed` error of interpolation, and from now on agree with it."""
        searched, self._defect = self._search(values, allowed), None
        defect, how = searched.values - self._at_the_points(values), searched.how
        is_rough = abs(defect).max() > _ROUGH * span(searched.values)
        if is_rough and how and self._held.closure == how.closure == "graded":
            self._hold_as(values, how, _SLACK[0])
            defect = searched.values - self._at_the_points(values)
        if abs(defect).max() > _CRUDE * span(searched.values):
            worst = {name: x[[abs(defect).argmax()]] for name, x in self._points.items()}
            self._hold_as_at(values, worst, self.options)
            defect = searched.values - self._at_the_points(values)
        if self._slopes and not self._is_near(values, self._slopes[0]):
            self._slopes = None
        self._defect, self._anchor = defect, (values, searched.values)
        return searched

    def drift(self, searched_at: np.ndarray, values: np.ndarray) -> np.ndarray:
        """About how far the curve at these parameters is from what a new search would give."""
        assert self._defect is not None and self._anchor is not None
        moved, bent = ((abs(values - x) / self.sizes).sum() for x in (searched_at, self._anchor[0]))
        curve = self._anchor[1] - self._anchor[1].mean()
        return min(1.0, 4 * moved) * abs(self._defect) + 2 * bent**2 * abs(curve)

    def derivatives(self, values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        """As (point, parameter), and then the curve that they belong to, as a last column.

        No difference reaches beyond the bounds.
        """
        if self._anchor and self._slopes and self._is_near(values, self._anchor[0]):
            return self._slopes[1]
        here = self(values)
        if self._has_derivatives:
            try:
                slopes = self._solve(values, self._nodes.axes, self._held, self._names)[0][..., 2:]
            except InputError:  # as under a drive
                self._has_derivatives = False
        if not self._has_derivatives:
            slopes = self._differences(values, bounds)
        slopes = self._nodes.at_the_points(slopes)
        with np.errstate(divide="ignore", invalid="ignore"):
            sizes = span(here) / abs(slopes).max(axis=0)
        largest = np.maximum(self._largest, abs(values))
        self.sizes = np.fmin(np.where(sizes > 0, sizes, np.inf), largest)
        slopes = np.column_stack([slopes, self._at_the_points(values)])
        self._anchor, self._slopes = (values, here), (values, slopes)
        return slopes

    @property
    def _texture(self) -> _Texture:
        return _GRADED if self._held.closure == "graded" else _SMOOTH

    def _is_near(self, values: np.ndarray, others: np.ndarray) -> bool:
        return bool((abs(values - others) <= self._texture.straight * self.sizes).all())

    def _hold_as_at(self, values: np.ndarray, along: Axes, options: Options) -> None:
        """Hold the dearest of the settings that a search takes at some of these points."""
        if options.tier:
            return
        pieces = ([x] if name == self._whole else x[:, None] for name, x in along.items())
        grids = [dict(zip(along, x, strict=True)) for x in itertools.product(*pieces)]
        grids = grids[:: 1 + len(grids) // len(_SAMPLES) // 2]
        found = [self._solve(values, grid, options) for grid in grids]
        value, bar = np.max([abs(x).reshape(-1, 2).max(axis=0) for x, _ in found], axis=0)
        slack = np.clip((_ROUGH * value / bar) ** np.log2(3), *_SLACK) if bar else _SLACK[0]
        dearest = max(
            (curves[0].diagnostics for _, curves in found), key=lambda x: x.unknowns.max()
        )
        self._hold_as(values, dearest, float(slack))

    def _hold_as(self, values: np.ndarray, how: CurveDiagnostics, slack: float) -> None:
        if how.states is None:  # a quadratic model is all but exact, and has no cheap derivatives
            self._has_derivatives = False
            return
        accuracy = how.accuracy is not None and float(
            np.nanquantile(how.accuracy, 0.5, method="lower")
        )
        if accuracy and how.closure == "graded":
            accuracy = max(accuracy, min(float(f"{slack * accuracy:.1g}"), _COARSEST))
            held = self._held
            if held.tier and held.closure == "graded" and accuracy >= (held.accuracy or 0.0):
                return
        states = int(np.nanmax(how.states))
        is_whole = states == self._model(values).hamiltonian.shape[0]
        setting = {"tier": int(how.tier.max()), "closure": how.closure}
        setting |= {"accuracy": accuracy or None, "states": ALL if is_whole else states}
        self._held = read_options({**self._keywords, **setting})
        self._known, self._slopes = {}, None

    def _search(self, values: np.ndarray, allowed: float) -> Searched:
        first = self._held_at(values) if self._held == self.options else None
        nodes, limits = copy.copy(self._nodes), np.array(_FINE_SPLINE)
        found, curves = self._refined(
            nodes, values, self.options, lambda y: float(np.clip(allowed, *limits * span(y))), first
        )
        own, bars = nodes.at_the_points(found).T
        warnings = once_each(x for curve in reversed(curves) for x in curve.warnings)
        how = None if self.options.tier else curves[0].diagnostics
        return Searched(own, abs(bars), warnings, found[..., 0].size, how)

    def _differences(self, values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        """For what has no derivative of its own, such as a conductance."""
        here, slopes = self._held_at(values)[0][..., 0], []
        for j, (unit, size) in enumerate(zip(np.eye(len(values)), self.sizes, strict=True)):
            texture = _SMOOTH if self._is_smooth[j] else self._texture
            found, longest = dict[float, np.ndarray](), size * texture.step
            # Each goes at most half way to a bound. If one fails, the other side serves.
            tried = np.clip([longest, -longest], *(bounds[:, j] - values[j]) / 2)
            for step in sorted(filter(None, tried), key=lambda x: -abs(x)):
                if len(found) < texture.sides:
                    with contextlib.suppress(InputError, SolverError):
                        moved = self._solve(values + step * unit, self._nodes.axes, self._held)
                        found[step] = moved[0][..., 0]
            if not found:
                raise SolverError(
                    f"the model can't be solved near {self._names[j]} = {values[j]:g}"
                )
            (a, first), (b, second) = [*found.items(), (0.0, here)][:2]
            slopes.append((first - second) / (a - b))
        return np.stack(slopes, -1)

    def _at_the_points(self, values: np.ndarray) -> np.ndarray:
        return self._nodes.at_the_points(self._held_at(values)[0])[:, 0]

    def _held_at(self, values: np.ndarray) -> _OverNodes:
        """The nodes grow until there is a defect, which counts on them."""
        known, nodes = self._known.pop(values.tobytes(), None), self._nodes
        if known and known[0].shape[:-1] != tuple(map(len, nodes.axes.values())):
            known = None
        share = self._texture.spline if self._defect is None else np.inf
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
        curves = list(first[1] if first else ())

        def solve(axes: Axes) -> np.ndarray:
            found, own = self._solve(values, axes, options)
            curves.extend(own)
            return found

        return nodes.refined(first[0] if first else solve(nodes.axes), solve, allowed), curves

    def _solve(
        self, values: np.ndarray, axes: Axes, options: Options, by: Sequence[str] = ()
    ) -> _OverNodes:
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

    def _nudged(self, values: np.ndarray, j: int, model: Model) -> tuple[float, bool]:
        """The energy that a unit of a parameter moves, and whether it leaves the device alone."""
        step = _NUDGE * (abs(values[j]) or 1.0)
        if not self.is_valid(moved := values + step * (np.arange(len(values)) == j)):
            return 0.0, False
        other = self._model(moved)
        return distance(model, other) / step, moves_only_probes(model, other)


def span(values: np.ndarray) -> float:
    """A curve's range; or a part of its height, if it is all but flat."""
    return float(max(np.ptp(values), 1e-3 * abs(values).max()))
