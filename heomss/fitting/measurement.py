"""The measured points that a fit is given, beside the model's parameters and its quantity."""

import numbers
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from heomss.base.checks import positive_number
from heomss.base.errors import InputError, blame, warn
from heomss.base.units import read_unit
from heomss.fitting.data_file import Column, DataTable, as_numbers, read_data, table_of
from heomss.fitting.data_units import NEEDS_ENERGY, axis_factor, is_plain, measured_factor
from heomss.output.keys import Key
from heomss.output.labels import NATURAL, Display
from heomss.output.quantities import row_of

_EDGE = 1e-9  # of a window: a point on its edge stays inside, whatever a unit's rounding does


class DataAxis(NamedTuple):
    """A parameter's value at each point, in the data's unit, and the factor to the model's."""

    unit: str
    values: np.ndarray
    factor: float

    @property
    def natural(self) -> np.ndarray:
        return self.factor * self.values


@dataclass(frozen=True)
class Measurement:
    """Flat arrays over the points, in the order in which they were measured, with no gaps."""

    axes: dict[str, DataAxis]
    name: str
    unit: str
    values: np.ndarray
    sigma: np.ndarray | None
    factor: float  # from the model's number to the data's unit
    gaps: int

    def only(self, kept: np.ndarray) -> "Measurement":
        """Some of the points."""
        axes = {name: x._replace(values=x.values[kept]) for name, x in self.axes.items()}
        sigma = None if self.sigma is None else self.sigma[kept]
        return replace(self, axes=axes, values=self.values[kept], sigma=sigma)


def read_measurement(
    given: Mapping[str, Any],
    key_at: Callable[[dict[str, float]], Key],
    window: Mapping[str, tuple[float, float]],
    display: Display,
    scaled: bool,
) -> tuple[Key, Measurement]:
    """`given` has the keys of [fit]. A `scaled` signal may be in any unit.

    The measured quantity's key is found from the model at one of the points.
    """
    table, data = None, given.get("data")
    if isinstance(data, str | os.PathLike):
        table = read_data(data, len(given["axes"]) == 2)
    elif data is not None:
        with blame("data"):
            table = table_of(data)
    sigma: Any = given.get("sigma")
    sources = {f"axes.{name}": (name, x) for name, x in given["axes"].items()}
    (sources["measured"],) = given["measured"].items()
    if sigma is not None and not isinstance(sigma, float):
        sources["sigma"] = "sigma", sigma
    columns = _columns(table, sources, given.get("units", {}), data)
    arrays = _flat([x.values for x in columns.values()], len(given["axes"]))
    columns = {k: x._replace(values=y) for (k, x), y in zip(columns.items(), arrays, strict=True)}
    axes = {name: _axis(name, columns[f"axes.{name}"], display) for name in given["axes"]}
    kept = whole = np.isfinite(arrays).all(axis=0)
    if not whole.any():
        raise InputError("the data have no point with a number in each column that is used")
    for name, (low, high) in window.items():
        x = axes[name].natural
        edge = _EDGE * abs(x[whole]).max()
        if np.count_nonzero(kept := kept & (x >= low - edge) & (x <= high + edge)) < 2:
            unit = f" {display.units.energy}" if display.units else ""
            raise InputError(
                f"window.{name}: from {low:g} to {high:g}{unit} it holds no curve. The data run "
                f"from {x[whole].min():g} to {x[whole].max():g}{unit}"
            )
    key = key_at({name: float(x.natural[kept][0]) for name, x in axes.items()})
    measured = columns["measured"]
    factor = _factor(measured, key, display, scaled)
    if "sigma" in columns:
        sigma = _sigma(columns["sigma"], measured, key, display)
    elif sigma is not None:
        sigma = np.full(len(measured.values), positive_number(sigma, "sigma"))
    if sigma is not None and (sigma[kept] <= 0).any():
        raise InputError(f"sigma: each must be positive, but one is {sigma[kept].min():g}")
    unit, gaps = measured.unit or "", int(np.count_nonzero(~whole))
    data = Measurement(axes, measured.name, unit, measured.values, sigma, factor, gaps)
    return key, data.only(kept)


def _columns(
    table: DataTable | None, sources: Mapping[str, tuple[str, Any]], units: Any, data: Any
) -> dict[str, Column]:
    """By each one's key. `units` may name a column, or what it stands for."""
    columns, unused = dict[str, Column](), dict(units)
    for key, (role, source) in sources.items():
        with blame(f"{key}: {data}" if isinstance(data, str | os.PathLike) else key):
            if isinstance(source, bool) or not isinstance(source, str | numbers.Integral):
                if np.ndim(values := as_numbers(source)) == 0:
                    raise InputError(f"give a column's name or number, not {source!r:.60}")
                column = Column(role, None, values)
            elif table is None:
                raise InputError(f"{source!r} names a column, but no `data` are given")
            else:
                column = table.column(source)
        for other in (k for k, x in columns.items() if x.number == column.number > 0):
            raise InputError(f"{other} and {key} are the same column, number {column.number}")
        for name in (x for x in units if x == role or _number_of(table, x) == column.number):
            unit = unused.pop(name, units[name])
            if not isinstance(unit, str):
                raise InputError(f'units.{name}: give a name such as "mV", not {unit!r:.60}')
            column = column._replace(unit=unit)
        columns[key] = column
    for name in (x for x in unused if _number_of(table, x) is None):
        raise InputError(f"units: {name!r} is no column, no axis and not the measured quantity")
    return columns


def _number_of(table: DataTable | None, name: Any) -> int | None:
    try:
        return table.place(name) + 1 if table else None
    except InputError:
        return None


def _flat(arrays: list[np.ndarray], axes: int) -> list[np.ndarray]:
    """A map may be a matrix, with a row for each value of its first axis."""
    shape = arrays[axes].shape
    if axes == len(shape) == 2 and (*arrays[0].shape, *arrays[1].shape) == shape:
        arrays = [*np.meshgrid(*arrays[:2], indexing="ij"), *arrays[2:]]
    if any(x.shape != shape for x in arrays):
        raise InputError(
            f"the arrays must have one shape, not {' and '.join(str(x.shape) for x in arrays)}. "
            "A map's matrix has a row for each value of the first axis"
        )
    return [x.ravel() for x in arrays]


def _axis(name: str, column: Column, display: Display) -> DataAxis:
    lab, unit, own = display.units, column.unit, display.parameters.get(name)
    power = {word: power for power, word in NATURAL.items()}.get(own) if own is not None else None
    power = read_unit(own).power if power is None and own else power
    if unit is None:
        if lab and power and column.number:
            warn(
                f"{column.name!r} has no unit, so it is taken as {name} in the model's own "
                f'(energies in {lab.energy}). Say which it is, as in units = {{ {name} = "mV" }}'
            )
        return DataAxis(lab.energy if lab and power == 1 else "", column.values, 1.0)
    if is_plain(unit):
        return DataAxis("", column.values, 1.0)
    with blame(f"axes.{name}: the unit of {column.name!r}"):
        if own == "" and read_unit(unit).power:  # the model's lever arm holds the unit
            return DataAxis(unit, column.values, 1.0)
        factor = axis_factor(read_unit(unit, power).name, lab)
    if factor is None:
        warn(
            f"{column.name!r} is in {unit}, but the model has no units, so its numbers are taken "
            f"as they stand. To convert them, {NEEDS_ENERGY}"
        )
    return DataAxis(unit, column.values, factor or 1.0)


def _factor(column: Column, key: Key, display: Display, scaled: bool) -> float:
    measure = _measure(key, display)
    if column.unit is None:
        if display.units and measure and column.number and not scaled:
            warn(
                f"{column.name!r} has no unit, so it is taken in the natural units of the JSON. "
                "Give its unit under `units`, or free an overall factor with `scale`"
            )
        return 1.0
    try:
        return measured_factor(column.unit, measure, display.units)
    except InputError as error:
        if scaled:
            return 1.0
        raise InputError(
            f"measured: {column.name!r}: {error}. For a signal of unknown gain, set `scale`"
        ) from None


def _measure(key: Key, display: Display) -> str:
    """A current's derivative by an energy is a conductance."""
    if key[0] != "derivative":
        return row_of(key).label.measure
    by = display.parameters.get(key[1], "energy")
    by_energy = by == "energy" or (by not in NATURAL.values() and read_unit(by).power == 1)
    return "conductance" if key[2] == "current" and by_energy else "derivative"


def _sigma(column: Column, measured: Column, key: Key, display: Display) -> np.ndarray:
    """In the measured unit."""
    if not column.unit or not measured.unit or column.unit == measured.unit:
        return column.values
    with blame("sigma"):
        measure = _measure(key, display)
        own, theirs = (
            measured_factor(x.unit or "", measure, display.units) for x in (column, measured)
        )
    return column.values * theirs / own
