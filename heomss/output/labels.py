"""The headings, symbols and units that people see, from the labels of quantities.py."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from heomss.base.units import ENERGY, TIME, Units, read_unit
from heomss.model.model import Model
from heomss.output.keys import Key
from heomss.output.quantities import PART, Label, is_quantity, names_in, row_of
from heomss.output.rounding import least_coupling, without_rounding

# What a parameter's unit is called where only its dimension is known.
NATURAL = {ENERGY: "energy", TIME: "time", 0: ""}


class Shown(NamedTuple):
    """A unit, and the factor that takes a natural number into it."""

    unit: str
    factor: float = 1.0


_PARTS = {"real": "Re", "imag": "Im"}
_AXES = {"time": "time", "frequency": "energy"}

# Each measure in natural units, and in a laboratory's.
_MEASURES: dict[str, tuple[Shown, Callable[[Units], Shown] | None]] = {
    "": (Shown(""), None),
    "conductance": (Shown("e²/h", 2 * math.pi), None),  # from e²/ħ
    "energy": (Shown("energy"), lambda lab: Shown(lab.energy)),
    "1/energy": (Shown("1/energy"), lambda lab: Shown(f"1/{lab.energy}")),
    "time": (Shown("ħ/energy"), lambda lab: Shown("ns", 1 / lab("1 ns"))),
    "voltage": (Shown("energy/e"), lambda lab: Shown("µV", 1 / lab("1 µV"))),
    "current": (Shown("e·energy/ħ"), lambda lab: Shown("nA", 1e9 * lab.si["current"])),
    "power": (Shown("energy²/ħ"), lambda lab: Shown("fW", 1e15 * lab.si["heat_current"])),
    "noise": (Shown("e²·energy/ħ"), lambda lab: Shown("fA²/Hz", 1e30 * lab.si["noise"])),
    "thermopower": (Shown("k_B/e"), lambda lab: Shown("µV/K", lab("1 K") / lab("1 µV"))),
    "thermal conductance": (
        Shown("k_B·energy/ħ"),
        lambda lab: Shown("fW/K", 1e15 * lab.si["heat_current"] * lab("1 K")),
    ),
}


def heading(key: Key) -> str:
    """A short name in plain text, without spaces."""
    if not is_quantity(key):
        return key[-1]
    if key[0] == "derivative":
        return row_of(key).label.heading.format(heading(key[2:]), key[1])
    label, names, part = _find(key)
    return f"{part}{'_' * bool(part)}{label.heading.format(*names)}"


def symbol(key: Key) -> str:
    """The name in matplotlib's mathtext."""
    if key[0] == "derivative":
        return f"${row_of(key).label.symbol.format(symbol(key[2:]).strip('$'), _upright(key[1]))}$"
    label, names, part = _find(key)
    before = rf"\mathrm{{{part}}}\," * bool(part)
    return f"${before}{label.symbol.format(*map(_upright, names))}$"


@dataclass(frozen=True)
class Display:
    """The units in which people see a result.

    `parameters` holds each parameter's, where it is known: a unit's name, or a word of `NATURAL`.
    """

    units: Units | None = None
    parameters: Mapping[str, str] = field(default_factory=dict)
    coupling: float = field(default=0.0, compare=False)  # beside it, a flow may be mere rounding

    def of_model(self, model: Model) -> "Display":
        """For the results of this model."""
        return dataclasses.replace(self, coupling=least_coupling(model))

    def scaled(self, key: Key, values: Any, bars: Any) -> tuple[Any, Any]:
        """Values and their bars in their unit, with 0 for what is only rounding."""
        factor, values = self.of(key).factor, without_rounding(key, values, self.coupling)
        bars = np.where(values == 0, without_rounding(key, bars, self.coupling), bars)
        return factor * values, factor * bars

    def of(self, key: Key) -> Shown:
        """The unit of a quantity or of its bar, of ("", parameter), or of an axis ("time",)."""
        if key[0] == "error" and len(key) > 1:
            return self.of(key[1:])
        if not is_quantity(key):
            return self._of_parameter(key[-1], _AXES.get(key[0], ""))
        if key[0] == "derivative":
            return self._per(self.of(key[2:]), key[1])
        if key[0] == "differential_conductance" and not self._may_be_an_energy(key[2]):
            return self._per(self.of(("current", key[1])), key[2])
        return self._measure(row_of(key).label.measure)

    def along(self, name: str, unit: str | None = None) -> "Display":
        """For curves over "time" or "frequency", in this unit or else the usual one."""
        unit = unit or _AXES.get(name, "")
        return dataclasses.replace(self, parameters={**self.parameters, name: unit})

    def si(self) -> dict[str, Any]:
        """What the JSON gains."""
        return {"si": self.units.si} if self.units else {}

    def record(self) -> dict[str, Any]:
        """As a result file holds it."""
        return {"energy": self.units and self.units.energy, "parameters": dict(self.parameters)}

    @staticmethod
    def of_record(record: Mapping[str, Any]) -> "Display":
        """The display of a `record`, with its units checked."""
        units = None if record["energy"] is None else Units(record["energy"])
        parameters = dict(record["parameters"])
        for unit in set(parameters.values()).difference(NATURAL.values()):
            read_unit(unit)
        return Display(units, parameters)

    def _measure(self, name: str) -> Shown:
        natural, in_lab = _MEASURES[name]
        return in_lab(self.units) if in_lab and self.units else natural

    def _of_parameter(self, name: str, default: str = "") -> Shown:
        if (unit := self.parameters.get(name, default)) in NATURAL.values():
            return self._measure(unit)
        if not (own := read_unit(unit)).power:  # an angle needs no unit of energy
            return Shown(unit, 1 / own.size)
        return Shown(unit, 1 / self.units(f"1 {unit}")) if self.units else Shown("")

    def _may_be_an_energy(self, name: str) -> bool:
        if (unit := self.parameters.get(name, "energy")) in NATURAL.values():
            return unit == "energy"
        return read_unit(unit).power == ENERGY

    def _per(self, above: Shown, name: str) -> Shown:
        below = self._of_parameter(name) if name in self.parameters else Shown(f"[{name}]")
        if not below.unit:
            return above
        top, bottom = (f"({x})" if "/" in x else x for x in (above.unit or "1", below.unit))
        return Shown(f"{top}/{bottom}", above.factor / below.factor)


PLAIN = Display()


def _find(key: Key) -> tuple[Label, Key, str]:
    """A key's label, the names in it, and which part it is of a complex number."""
    row, names = row_of(key), names_in(key)
    return (row.label, names[:-1], _PARTS[key[-1]]) if PART in row.names else (row.label, names, "")


def _upright(name: str) -> str:
    # Within mathtext a name keeps only what can't be taken for markup.
    kept = "".join(c if c.isalnum() else r"\ " for c in name)
    return rf"\mathrm{{{kept}}}"
