"""The keys of [fit] and the keywords of `fit`, checked before anything is solved."""

import dataclasses
import inspect
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.constants import golden

from heomss.base.checks import one_of, real_number, whole_number
from heomss.base.errors import InputError, blame
from heomss.base.text import as_path
from heomss.base.units import Units
from heomss.fitting.device import FittedDevice
from heomss.fitting.measurement import Measurement, read_measurement
from heomss.fitting.nodes import Modulation
from heomss.modelfile.modelfile import ModelFile
from heomss.modelfile.schema import Names
from heomss.output.keys import Key
from heomss.output.labels import Display

_EXAMPLES = {
    "axes": '{ V = "bias" }',
    "measured": '{ "current.L" = "current" }',
    "vary": '["Gamma"]',
    "bounds": "{ Gamma = [0, 10] }",
    "window": '{ V = ["-1 mV", "1 mV"] }',
    "units": '{ bias = "mV" }',
}
_SLOPES = ("differential_conductance", "conductance")
_FEW_LINES = 5
_STEP = 1e-3  # of a parameter, to see whether it moves a bias


@dataclass(frozen=True)
class FitRequest:
    """`points` holds the value of each parameter that a sweep needs, at each measured point."""

    data: Measurement
    display: Display
    key: Key
    points: dict[str, np.ndarray]
    start: dict[str, float]
    bounds: np.ndarray  # (lower and upper, parameter)
    scaled: bool
    degree: int  # of the background; −1 for none
    modulation: Modulation | None

    def few_lines(self) -> "FitRequest | None":
        """The same for some lines of a large map. They give a start that is nearly right."""
        lines = {name: np.unique(x.values) for name, x in self.data.axes.items()}
        # Lines along a bias share the most work, and a lock-in needs them whole.
        bias = self.modulation.parameter if self.modulation else self.key[-1]
        name = min(lines, key=lambda x: (x == bias, len(lines[x])))
        if len(lines) < 2 or not 2 * _FEW_LINES < len(lines[name]) < len(self.data.values) / 8:
            return None
        # The golden ratio's multiples are evenly spread, and share no symmetry with the map.
        places = np.arange(1, _FEW_LINES + 1) * golden % 1 * len(lines[name])
        kept = np.isin(self.data.axes[name].values, lines[name][places.astype(int)])
        points = {name: x[kept] for name, x in self.points.items()}
        return dataclasses.replace(self, data=self.data.only(kept), points=points)


def read_request(
    device: FittedDevice, keywords: Mapping[str, Any], lab: Units | None
) -> FitRequest:
    """The keywords replace a file's keys."""
    file = device.source if isinstance(device.source, ModelFile) else None
    given = dict(file.description.fit if file else {})
    if file and "data" in given:
        with blame("data"):
            given["data"] = file.path.parent / as_path(given["data"], "the table")
    given |= {name: x for name, x in keywords.items() if x is not None}
    for name in (x for x in ("axes", "measured", "vary") if x not in given):
        raise InputError(f"`{name}` is missing: give it as in {name} = {_EXAMPLES[name]}")
    if isinstance(vary := given["vary"], Mapping):  # each name with its bounds
        given["bounds"] = {**vary, **_table(given, "bounds")}
    reader = _Values(device, file, lab)
    given["axes"] = {reader.name(k, "axes"): x for k, x in _table(given, "axes").items()}
    given["units"], given["measured"] = _dotted(_table(given, "units")), _measured(given)
    if len(axes := list(given["axes"])) not in (1, 2):
        raise InputError(f"axes: give one, or two for a map, not {len(axes)}")
    start = reader.start([vary] if isinstance(vary, str) else vary, axes)
    if callable(device.source):
        try:
            inspect.signature(device.source).bind(**{**device.fixed, **start, **given["axes"]})
        except TypeError as error:
            raise InputError(f"the function must take its parameters by keyword: {error}") from None
    if not isinstance(scaled := given.get("scale", False), bool | np.bool_):
        raise InputError(f"scale: must be true or false, not {scaled!r:.60}")
    degree = given.get("background", False)
    degree = degree - 1 if isinstance(degree, bool) else whole_number(degree, "background", 0)
    display = file.display if file else Display(lab)
    window = reader.ranges(given, "window", axes)
    key, data = read_measurement(
        given,
        lambda point: device.key_of(next(iter(given["measured"])), {**start, **point}, axes[0]),
        window,
        display,
        bool(scaled),
    )
    if len(data.values) <= (free := len(start) + scaled + degree + 1):
        raise InputError(f"{len(data.values)} points are too few to fit {free} numbers")
    if len(np.unique(data.axes[axes[0]].values)) <= degree:
        raise InputError(f"background: {axes[0]} has too few values for the degree {degree}")
    points = {name: x.natural for name, x in data.axes.items()}
    if not any(map(np.ptp, points.values())):
        raise InputError(f"axes: {axes[0]} has the same value at every point")
    modulation, bias = None, key[2] if key[0] == "differential_conductance" else None
    if rms := reader.number(given.get("lock_in", 0.0), "lock_in"):
        if not 0 < rms < math.inf:
            raise InputError(f"lock_in: an amplitude must be positive, not {rms:g}")
        bias = bias or _modulated(device, {k: x[0] for k, x in points.items()} | start, axes)
        modulation = Modulation(bias, math.sqrt(2) * rms, key[0] in _SLOPES)
    if bias and bias not in points:
        if bias in start:
            raise InputError(
                f"vary: {bias} is the bias that is modulated; vary an offset beside it"
            )
        first = {bias: np.full(len(data.values), device.value(bias))}
        # A sweep takes the last two. Of a map's, the second axis then goes line by line.
        points = {name: points[name] for name in axes[:0:-1]} | first | points
    bounds = _bounds(start, reader.ranges(given, "bounds", list(start)))
    return FitRequest(data, display, key, points, start, bounds, bool(scaled), degree, modulation)


def _table(given: Mapping[str, Any], key: str) -> dict[Any, Any]:
    if not isinstance(entries := given.get(key, {}), Mapping):
        raise InputError(f"{key}: must be a table, as in {key} = {_EXAMPLES[key]}")
    return dict(entries)


def _dotted(entries: Mapping[Any, Any]) -> dict[Any, Any]:
    """Without its quotes, TOML takes current.L for a table within a table."""
    flat: dict[Any, Any] = {}
    for name, value in entries.items():
        inner = _dotted(value) if isinstance(value, dict) else None
        flat |= {name: value} if inner is None else {f"{name}.{k}": x for k, x in inner.items()}
    return flat


def _measured(given: Mapping[str, Any]) -> dict[str, Any]:
    if len(entries := _dotted(_table(given, "measured"))) != 1:
        raise InputError(f"measured: a fit takes one quantity, not {len(entries)}")
    return entries


def _bounds(start: Mapping[str, float], given: Mapping[str, tuple[float, float]]) -> np.ndarray:
    for name, (low, high) in given.items():
        if not low <= start[name] <= high:
            raise InputError(
                f"bounds.{name}: the start, {start[name]:g}, is not between {low:g} and {high:g}"
            )
    return np.reshape([given.get(name, (-np.inf, np.inf)) for name in start], (-1, 2)).T


def _modulated(device: FittedDevice, point: Mapping[str, float], axes: Sequence[str]) -> str:
    """The one axis that moves a bias."""

    def biases(**moved: float) -> list[float]:
        return [lead.bias for lead in device.model({**point, **moved}).leads]

    steps = {name: point[name] + _STEP * (abs(point[name]) or 1.0) for name in axes}
    moving = [name for name, x in steps.items() if biases(**{name: x}) != biases()]
    if len(moving) != 1:
        raise InputError(
            f"lock_in: {len(moving)} axes move a bias, so it isn't clear what is modulated. Name "
            'that in the measured quantity, as the V of "differential_conductance.L.V"'
        )
    return moving[0]


@dataclass(frozen=True)
class _Values:
    """Reads parameters' names and values as the model file does."""

    device: FittedDevice
    file: ModelFile | None
    lab: Units | None

    def name(self, given: Any, key: str) -> str:
        if not isinstance(given, str):
            raise InputError(f"{key}: a parameter is given by its name, not as {given!r:.60}")
        with blame(key):
            return self.file.parameter(given) if self.file else given

    def number(self, given: Any, key: str) -> float:
        if isinstance(given, float) and math.isinf(given):
            return given
        if not isinstance(given, str):
            return real_number(given, key)
        values = self.file.description.values({}) if self.file else {}
        return Names(tuple(values), (), self.lab).number(given, key).real(values)

    def start(self, vary: Any, axes: Sequence[str]) -> dict[str, float]:
        if not isinstance(vary, Mapping | list | tuple):
            raise InputError(f"vary: must be a list of names, as in vary = {_EXAMPLES['vary']}")
        names = [self.name(x, "vary") for x in vary]
        for name in set(names).intersection(axes):
            raise InputError(
                f"vary: {name} is an axis; for an offset, add a parameter to the model"
            )
        if self.file:
            described = self.file.description
            for name in described.behind(described.counting, names).intersection(names):
                raise InputError(f"vary: {name} decides the number of modes, so it can't be fitted")
        with blame("vary"):
            return {name: self.device.value(name) for name in names}

    def ranges(
        self, given: Mapping[str, Any], key: str, known: Sequence[str]
    ) -> dict[str, tuple[float, float]]:
        found = {}
        for spelling, ends in _table(given, key).items():
            with blame(key):
                name = one_of(
                    self.name(spelling, "a key"),
                    known,
                    "axis" if key == "window" else "varied parameter",
                )
            if not isinstance(ends, list | tuple | np.ndarray) or len(ends) != 2:
                raise InputError(f"{key}.{name}: give two ends, as in {key} = {_EXAMPLES[key]}")
            low, high = (
                side * math.inf if x is None else self.number(x, f"{key}.{name}")
                for side, x in zip((-1, 1), ends, strict=True)
            )
            if not low < high:
                raise InputError(f"{key}.{name}: {low:g} must be below {high:g}")
            found[name] = low, high
        return found
