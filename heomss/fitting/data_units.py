"""The units that a laboratory's columns come in, and the factors from heomss's numbers to them."""

import math
import re
import unicodedata

from heomss.base.errors import InputError
from heomss.base.units import PREFIXES, Units, known_units, read_unit, unit_name

# MA in a header is mA in capitals, and no megaampere.
_PREFIXES = {name: power for name, power in PREFIXES.items() if power <= 0} | {"a": -18}
# By the measures of output/labels.py: the SI unit, its power, and its factor's name in `Units.si`.
_IN_SI = {
    "current": ("A", 1, "current"),
    "conductance": ("S", 1, "conductance"),
    "power": ("W", 1, "heat_current"),
    "noise": ("A2/Hz", 2, "noise"),
}
# In e²/ħ, each way that a quantum of conductance is written.
_QUANTA = {"e2/h": 1 / (2 * math.pi), "2e2/h": 1 / math.pi, "G0": 1 / math.pi, "e2/ħ": 1.0}
_PLAIN = ("", "1", "-")
_ARBITRARY = re.compile(r"a\.? ?u\.?|arb.*", re.IGNORECASE)
NEEDS_ENERGY = 'add a [units] table, with a line such as energy = "µeV" (in Python, `energy`)'


def is_unit(text: str) -> bool:
    """Whether a cell of a header is a unit."""
    measured = (_size(_spelt(text), measure) for measure in _IN_SI)
    return bool(unit_name(text) in known_units() or _ARBITRARY.fullmatch(text) or any(measured))


def is_plain(unit: str) -> bool:
    """Whether it stands for a plain number."""
    return unit.strip() in _PLAIN


def axis_factor(unit: str, lab: Units | None) -> float | None:
    """What takes a parameter from that unit to the model's; None if the model has no units."""
    own = read_unit(unit)
    return own.size if not own.power else lab(f"1 {own.name}") if lab else None


def measured_factor(unit: str, measure: str, lab: Units | None) -> float:
    """What takes a quantity of that measure from heomss's number to that unit."""
    if is_plain(unit):
        return 1.0
    if not (size := _size(spelt := _spelt(unit), measure)):
        if measure not in _IN_SI:
            raise InputError(f"this quantity can't be converted to {unit!r}")
        raise InputError(f"{unit!r} is no unit of a {measure}, such as n{_IN_SI[measure][0]}")
    if spelt in _QUANTA:
        return 1 / size
    if lab is None and measure != "conductance":
        raise InputError(f"it is in {unit}, but the model has no unit of energy: {NEEDS_ENERGY}")
    return (lab or Units("eV")).si[_IN_SI[measure][2]] / size


def _spelt(unit: str) -> str:
    unit = re.sub(r"[\s^*_{}$·]", "", unicodedata.normalize("NFKC", unit)).replace("hbar", "ħ")
    return re.sub("(?<![A-Za-z])[uμ]", "µ", unit)


def _size(unit: str, measure: str) -> float | None:
    """In SI; for a quantum, in e²/ħ."""
    if measure not in _IN_SI:
        return None
    base, power, _ = _IN_SI[measure]
    if measure == "conductance":
        if unit in _QUANTA:
            return _QUANTA[unit]
        if (ratio := re.fullmatch("(.?)A/(.?)V", unit)) and {*ratio.groups()} <= _PREFIXES.keys():
            return 10.0 ** (_PREFIXES[ratio[1]] - _PREFIXES[ratio[2]])
    prefix = unit.removesuffix(base)
    return 10.0 ** (power * _PREFIXES[prefix]) if prefix != unit and prefix in _PREFIXES else None
