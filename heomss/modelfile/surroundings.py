"""The tables of a model file for jumps, bosonic baths, ladders of states and drives."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from heomss.base.checks import one_of, positive_number, whole_number
from heomss.base.errors import InputError, TooLargeError, blame
from heomss.model.fock import MOST_SPARSE_MODES
from heomss.model.spectra import Drude, Ohmic, SpectralDensity, Underdamped
from heomss.model.timing import Traced
from heomss.modelfile.expressions import Expression, Values, check_new_name, known_name
from heomss.modelfile.schema import Names, Parameters, option_word, table

TIME = "time"
_SPECTRA: dict[str, tuple[type[SpectralDensity], tuple[str, ...]]] = {
    "drude": (Drude, ("coupling", "width")),
    "underdamped": (Underdamped, ("coupling", "width", "frequency")),
    "ohmic": (Ohmic, ("coupling", "width", "power")),
}
_BATH_KEYS = ("operator", "spectrum", "coupling", "width", "frequency", "power", "temperature")


@dataclass(frozen=True)
class Ladder:
    """An oscillator's levels, or an island's numbers of Cooper pairs."""

    name: str
    numbers: range
    island: bool
    open: bool = False  # whether its length is left to heomss

    def raised(self, factor: float, least: int) -> "Ladder":
        """With so many times its states, and at least so many more."""
        more, own = max(least, round((factor - 1) * len(self.numbers))), self.numbers
        below = more // 2 * self.island
        return dataclasses.replace(self, numbers=range(own.start - below, own.stop + more - below))


def read_ladders(
    system: Mapping[str, Any], modes: int, names: Names, parameters: Parameters
) -> tuple[tuple[Ladder, ...], set[str]]:
    """The oscillators and then the islands, and the parameters that decide their sizes."""
    ladders, counting = list[Ladder](), set[str]()

    def number(given: Any, key: str, least: int) -> int:
        counting.update((expression := names.number(given, key)).names)
        return whole_number(expression.real(parameters() if expression.names else {}), key, least)

    for kind in ("oscillators", "islands"):
        for name, given in table(system.get(kind, {}), f"system.{kind}").items():
            with blame(key := f"system.{kind}.{name}"):
                check_new_name(name, kind[:-1])
                if name in (*names.modes, *(x.name for x in ladders)):
                    raise InputError("a mode has this name too: rename one of them")
            if given == "auto" and "auto" not in names.parameters:
                island = kind == "islands"
                ladders.append(Ladder(name, range(-1, 2) if island else range(3), island, True))
            elif kind == "oscillators":
                ladders.append(Ladder(name, range(number(given, key, 2)), False))
            elif isinstance(given, list) and len(given) == 2:
                first = number(given[0], key, -(10**9))
                ladders.append(
                    Ladder(name, range(first, number(given[1], key, first + 1) + 1), True)
                )
            else:
                raise InputError(
                    f'{key}: give the fewest and the most pairs, as in [-2, 2], or "auto"'
                )
    states = 2**modes * math.prod(x.numbers.stop - x.numbers.start for x in ladders)
    if ladders and states > 2**MOST_SPARSE_MODES:
        raise TooLargeError(
            f"system: with its oscillators and islands it has {states:,} states, and only "
            f"{2**MOST_SPARSE_MODES:,} fit. Keep fewer levels or modes"
        )
    return tuple(ladders), counting


@dataclass(frozen=True)
class JumpEntry:
    """One [jumps.NAME] table."""

    operator: Expression
    rate: Expression


def read_jumps(given: Any, names: Names) -> tuple[JumpEntry, ...]:
    """The jumps, in the order of the file."""
    keys = ("operator", "rate")
    return tuple(
        JumpEntry(
            names.operator(entries["operator"], f"{key}.operator"),
            names.number(entries["rate"], f"{key}.rate"),
        )
        for _, key, entries in _named(given, "jumps", "loss", keys, keys)
    )


@dataclass(frozen=True)
class BathEntry:
    """One [bosons.NAME] table."""

    name: str
    operator: Expression
    shape: type[SpectralDensity]
    sizes: Mapping[str, Expression]
    temperature: Expression

    def spectrum(self, values: Values) -> SpectralDensity:
        sizes = {name: size.real(values) for name, size in self.sizes.items()}
        with blame(f"bosons.{self.name}"):
            return self.shape(**sizes)


def read_bosons(given: Any, names: Names) -> tuple[BathEntry, ...]:
    """The bosonic baths, in the order of the file."""
    baths, required = [], ("operator", "spectrum", "temperature")
    for name, key, entries in _named(given, "bosons", "phonons", _BATH_KEYS, required):
        with blame(f"{key}.spectrum"):
            word = one_of(option_word(str(entries["spectrum"])), _SPECTRA, "spectrum")
        shape, own = _SPECTRA[word]
        for other in entries.keys() - {*required, *own}:
            raise InputError(f"{key}.{other}: the spectrum {word!r} has no {other}; remove the key")
        table(entries, key, None, [x for x in own if x != "power"])
        sizes = {x: names.number(entries[x], f"{key}.{x}") for x in own if x in entries}
        if shape is Underdamped and sizes["coupling"].unit:
            raise InputError(
                f"{key}.coupling: here it is an energy to the power 3/2, and takes no unit. For a "
                'coupling g(b + b†) to the mode, write "g*sqrt(2*frequency)" in two parameters'
            )
        operator = names.operator(entries["operator"], f"{key}.operator")
        temperature = names.number(entries["temperature"], f"{key}.temperature")
        baths.append(BathEntry(name, operator, shape, sizes, temperature))
    return tuple(baths)


@dataclass(frozen=True)
class DriveEntry:
    """The [drive] table. Its expressions are in the time and the parameters' static values."""

    parameters: Mapping[str, Expression]
    period: Expression | None
    harmonics: Expression | None

    @property
    def is_constant(self) -> bool:
        """Whether it only sets other values from t = 0 on: a quench."""
        return all(TIME not in x.names for x in self.parameters.values())

    def at(self, time: float, values: Values) -> dict[str, Any]:
        """The driven parameters' values."""
        found = {name: x({**values, TIME: time}) for name, x in self.parameters.items()}
        return {k: x if isinstance(x, Traced) or x.imag else x.real for k, x in found.items()}

    def cycle(self, values: Values) -> tuple[float, int | None]:
        """The period, and the harmonics if they are given."""
        assert self.period
        count = whole_number(x.real(values), x.key) if (x := self.harmonics) else None
        return positive_number(self.period.real(values), self.period.key), count


def read_drive(given: Any, names: Names) -> DriveEntry:
    """The driven parameters, and the period if there is one."""
    entries = table(given, "drive", ("parameters", "period", "harmonics"), ("parameters",))
    driven = table(entries["parameters"], "drive.parameters")
    with blame("drive.parameters"):
        if not driven:
            raise InputError('it is empty; give it a line such as V = "V + A*cos(Omega*time)"')
        for name in driven:
            known_name(name, names.parameters, "parameter")
    if "harmonics" in entries and "period" not in entries:
        raise InputError("drive.harmonics: it needs a `period`")
    timed = Names((*names.parameters, TIME), tuple(set(names.modes) - {TIME}), names.units)
    period, harmonics = (
        names.number(entries[x], f"drive.{x}") if x in entries else None
        for x in ("period", "harmonics")
    )
    parameters = {name: timed.number(x, f"drive.parameters.{name}") for name, x in driven.items()}
    return DriveEntry(parameters, period, harmonics)


def _named(
    given: Any, heading: str, example: str, known: tuple[str, ...], required: tuple[str, ...]
) -> list[tuple[str, str, dict[str, Any]]]:
    """Each table under a heading: its name, its key and its entries."""
    if not isinstance(given, dict) or not all(type(x) is dict for x in given.values()):
        raise InputError(f"{heading}: give each a table of its own, such as [{heading}.{example}]")
    keys = {name: f"{heading}.{name}" for name in given}
    return [(name, key, table(given[name], key, known, required)) for name, key in keys.items()]
