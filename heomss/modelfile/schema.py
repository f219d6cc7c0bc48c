"""The tables and keys of a model file, checked and parsed, but not yet evaluated."""

import functools
import os
import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from heomss.base.checks import one_of, positive_number, whole_number
from heomss.base.errors import InputError, TooLargeError, blame
from heomss.base.memory import check_points
from heomss.base.options import ALL, NUMBERS, is_auto
from heomss.base.text import as_path
from heomss.base.units import Units
from heomss.model.bands import Flat, Gaussian, LeadBand, Lorentzian, Semicircle
from heomss.model.bands.given import read_band_table
from heomss.model.superconductor import GAP_KEYS
from heomss.modelfile.expressions import Expression, Values, check_new_name, known_name, parse
from heomss.modelfile.quantities import read_quantity, refuse_inner_unit
from heomss.modelfile.ranges import between
from heomss.modelfile.tokens import plain_name

TABLES = (
    "units",
    "parameters",
    "system",
    "leads",
    "jumps",
    "bosons",
    "drive",
    "observables",
    "solver",
    "sweep",
    "transient",
    "spectrum",
    "response",
    "fit",
)
_LEAD_KEYS: tuple[str, ...]
_LEAD_KEYS = ("operators", "band", "coupling", "width", "temperature", "bias", "band_follows_bias")
_LEAD_KEYS += (*GAP_KEYS, "probe")
_SHAPES = {"lorentzian": Lorentzian, "semicircle": Semicircle, "gaussian": Gaussian}
_SCALES = ("linear", "log")
_SOLVER_WORDS = ("theory", "closure", "expansion", "method", "storage")
MOST_NAMES = 10_000  # a quadratic model of so many modes needs 100 GB
_FEWER = f"Lower their number to {MOST_NAMES:,} or fewer"

Parameters = Callable[[], Values]  # their values, which only a name with brackets needs


def table(
    given: Any, key: str, known: Collection[str] | None = None, required: Collection[str] = ()
) -> dict[str, Any]:
    """A table whose keys are all known, and include the required ones."""
    with blame(key):
        if not isinstance(given, dict):
            raise InputError(f"must be a table of keys and values, not {given!r:.60}")
        entries = {plain_name(name): value for name, value in given.items()}
        if len(entries) < len(given):
            raise InputError("two of its keys are spellings of the same name: rename one")
        for name in entries:
            known_name(name, entries if known is None else known, "key")
        for name in required:
            if name not in entries:
                raise InputError(f"the key {name!r} is missing")
    return entries


def as_list(given: Any) -> list[Any]:
    """A lone value stands for a list of one."""
    return given if isinstance(given, list) else [given]


def spelt_out(name: str, parameters: Parameters) -> tuple[list[str], set[str]]:
    """The names that c[1..N] or c[N] stands for, and the parameters that decide that."""
    if not (found := re.fullmatch(r"([^\[]+)\[(.*)\]", name := plain_name(name), re.DOTALL)):
        return [name], set()
    values = parameters()
    ends = [parse(x, name, values) for x in re.split(r"\.\.+", found[2], maxsplit=1)]
    first, last = ends[0](values), ends[-1](values)
    with blame(name):
        if len(numbers := between(first, last)) > MOST_NAMES:
            raise TooLargeError(f"{len(numbers):,} modes are too many. {_FEWER}")
        if numbers.start < 0:
            raise InputError(f"an index is 0 or more, not {numbers.start}")
    return [f"{found[1].strip()}{i}" for i in numbers], {x for end in ends for x in end.names}


def read_modes(given: Any, parameters: Parameters) -> tuple[tuple[str, ...], frozenset[str]]:
    """The names of the fermion modes, and the parameters that decide how many there are."""
    with blame("system.modes"):
        names, modes, counting = as_list(given), list[str](), set[str]()
        for name in names if all(isinstance(name, str) for name in names) else ():
            own, used = spelt_out(name, parameters)
            modes += own
            counting |= used
            if len(modes) > MOST_NAMES:
                raise TooLargeError(f"the modes are too many. {_FEWER}")
        if not modes:
            raise InputError(
                'must be a list of one or more names, such as ["up", "dn"] or ["c[1..20]"]'
            )
        for mode in modes:
            check_new_name(mode, "mode")
        if len(set(modes)) < len(modes):
            raise InputError(f"the mode {Counter(modes).most_common(1)[0][0]!r} is listed twice")
    return tuple(modes), frozenset(counting)


def read_units(given: Any) -> Units:
    """The [units] table."""
    entries = table(given, "units", ("energy",), ("energy",))
    with blame("units.energy"):
        return Units(entries["energy"])


@dataclass(frozen=True)
class Names:
    """What the file's expressions may refer to."""

    parameters: tuple[str, ...]
    modes: tuple[str, ...]
    units: Units | None = None

    def operator(self, given: Any, key: str) -> Expression:
        try:
            return parse(given, key, self.parameters, self.modes)
        except InputError as error:
            if "is missing between" in str(error) or "'°'" in str(error):
                refuse_inner_unit(given, key, (*self.parameters, *self.modes))
            raise

    def number(self, given: Any, key: str) -> Expression:
        quantity = read_quantity(given, key, self.units, self.parameters)
        expression = quantity or self.operator(given, key)
        for mode in expression.names.intersection(self.modes):
            raise InputError(f"{key}: must be a number, but {mode!r} is a mode")
        return expression


@dataclass(frozen=True)
class GridEntry:
    """A list of values, or the start, stop and points of an even or a logarithmic grid."""

    key: str
    numbers: tuple[Expression, ...]
    listed: bool
    logarithmic: bool = False

    @property
    def values(self) -> tuple[Expression, ...]:
        """The numbers that lie on the axis."""
        return self.numbers if self.listed else self.numbers[:2]

    @property
    def unit(self) -> str | None:
        """The last unit that they are written in, if any."""
        return next((x.unit for x in reversed(self.values) if x.unit), None)

    def points(self, values: Values) -> int:
        """How many values there are. Nothing is allocated."""
        if self.listed:
            return len(self.numbers)
        return whole_number(self.numbers[2].real(values), self.numbers[2].key)

    def __call__(self, values: Values) -> np.ndarray:
        numbers = [number.real(values) for number in self.numbers]
        if self.listed:
            return np.array(numbers)
        points = self.points(values)
        with blame(self.key):
            check_points(points)
            if not np.isfinite(numbers[1] - numbers[0]):
                raise InputError("the range is too large to compute")
            if self.logarithmic and np.sign(numbers[0]) * np.sign(numbers[1]) <= 0:
                raise InputError(
                    "a logarithmic grid can't reach or cross zero, but this one runs from "
                    f"{numbers[0]:g} to {numbers[1]:g}"
                )
        return (np.geomspace if self.logarithmic else np.linspace)(numbers[0], numbers[1], points)


def read_grid(given: Any, key: str, names: Names) -> GridEntry:
    """A grid, as a list or as a table of start, stop, points and scale."""
    if isinstance(given, dict):
        parts = ("start", "stop", "points")
        if "step" in given:
            raise InputError(f"{key}: a grid has no `step`; give the number of `points`")
        ends = table(given, key, (*parts, "scale"), parts)
        with blame(f"{key}.scale"):
            scale = one_of(option_word(str(ends.get("scale", "linear"))), _SCALES, "scale")
        numbers = tuple(names.number(ends[p], f"{key}.{p}") for p in parts)
        return GridEntry(key, numbers, False, scale == "log")
    if given == []:
        raise InputError(f"{key}: the list is empty; give it at least one value")
    return GridEntry(key, tuple(names.number(value, key) for value in as_list(given)), True)


@dataclass(frozen=True)
class LeadEntry:
    """One [leads.NAME] table. `shape` makes the band from the values of `sizes`."""

    name: str
    operators: tuple[Expression, ...]
    shape: Callable[..., LeadBand]
    sizes: tuple[Expression, ...]
    temperature: Expression
    bias: Expression
    band_follows_bias: bool
    table: Path | None  # the file of a tabulated band
    pairing: Mapping[str, Expression]  # those of a superconductor's keys that are given
    probe: bool

    def band(self, values: Values) -> LeadBand:
        def number(size: Expression) -> float:
            uncoupled = (value := size.real(values)) == 0 and size.key.endswith(".coupling")
            return 0.0 if uncoupled else positive_number(value, size.key)

        return self.shape(*map(number, self.sizes))


def read_leads(given: Any, names: Names, folder: Path) -> tuple[LeadEntry, ...]:
    """The leads, in the order of the file."""
    if not isinstance(given, dict) or not given or not all(type(x) is dict for x in given.values()):
        raise InputError("leads: give each lead a table of its own, such as [leads.L]")
    return tuple(_read_lead(name, entries, names, folder) for name, entries in given.items())


def _read_lead(name: str, given: Any, names: Names, folder: Path) -> LeadEntry:
    key = f"leads.{name}"
    entries = table(given, key, _LEAD_KEYS, ("operators", "temperature"))
    band = entries.get("band", "lorentzian")
    if not isinstance(band, str):
        raise InputError(f"{key}.band: must be a shape's name or a CSV's path, in quotes")
    path = None
    shape: Callable[..., LeadBand]
    if band.strip().lower() == "flat" and not (folder / band).is_file():  # a table's name wins
        table(given, key, _LEAD_KEYS, ("coupling",))
        if "width" in entries:
            raise InputError(f"{key}.width: a flat band has no width; remove the key")
        shape, sizes = Flat, {"coupling": entries["coupling"]}
    elif band.strip().lower() in _SHAPES:
        table(given, key, _LEAD_KEYS, ("coupling", "width"))
        shape = _SHAPES[band.strip().lower()]
        sizes = {size: entries[size] for size in ("coupling", "width")}
    else:
        with blame(f"{key}.band"):
            path = folder / as_path(band, "a band's table")
            shape = _tabulated(band, path)
        if "width" in entries:
            raise InputError(f"{key}.width: a band from a table has its own width; remove the key")
        sizes = {"coupling": entries.get("coupling", 1.0)}

    def switch(name: str, default: bool) -> bool:
        if (word := str(given := entries.get(name, default)).strip().lower()) not in (
            "true",
            "false",
        ):
            raise InputError(f"{key}.{name}: must be true or false, not {given!r:.60}")
        return word == "true"

    for idle in entries.keys() & GAP_KEYS if "gap" not in entries else ():
        raise InputError(f"{key}.{idle}: only a superconductor has one; give the lead a `gap`")
    if entries["operators"] == []:
        raise InputError(f"{key}.operators: the list is empty; give it at least one operator")
    return LeadEntry(
        name,
        tuple(names.operator(s, f"{key}.operators") for s in as_list(entries["operators"])),
        shape,
        tuple(names.number(value, f"{key}.{size}") for size, value in sizes.items()),
        names.number(entries["temperature"], f"{key}.temperature"),
        names.number(entries.get("bias", 0.0), f"{key}.bias"),
        switch("band_follows_bias", True),
        path,
        {x: names.number(entries[x], f"{key}.{x}") for x in GAP_KEYS if x in entries},
        switch("probe", False),
    )


def _tabulated(name: str, path: Path) -> Callable[[float], LeadBand]:
    """The band of a CSV file, as a function of the factor that scales it."""
    if not re.search(r"[./\\]", name) and not os.path.exists(path):
        known_name(name, [*_SHAPES, "flat"], "band")
    band = functools.lru_cache(maxsize=8)(functools.partial(read_band_table, path))
    band(1.0)  # a bad table is reported now, under its key
    return band


def read_solver(given: Any, names: Names) -> dict[str, Expression | str]:
    """The options of the [solver] table."""
    entries = table(given, "solver", NUMBERS + _SOLVER_WORDS)
    return {
        name: names.number(value, f"solver.{name}")
        if is_formula(name, value)
        else option_word(str(value))
        for name, value in entries.items()
    }


def is_formula(name: str, value: Any) -> bool:
    """Whether an option's value is to be evaluated, and isn't a word."""
    word = option_word(str(value))
    return name in NUMBERS and not is_auto(name, word) and (name, word) != ("states", ALL)


def option_word(text: str) -> str:
    """The name of an expansion or a method, however it is capitalised or accented."""
    return plain_name(text).lower().replace("é", "e").replace("_", "-")


@dataclass(frozen=True)
class Transient:
    """The [transient] table."""

    times: GridEntry
    initial: Mapping[str, Expression]
    from_steady: bool = False


def read_transient(given: Any, names: Names, parameters: Parameters) -> Transient:
    """The times and the initial occupations."""
    entries = table(given, "transient", ("times", "initial"), ("times",))
    if isinstance(word := entries.get("initial"), str):
        if option_word(word) != "steady":
            raise InputError(
                f'transient.initial: must be "steady", or a table of occupations, not {word!r:.60}'
            )
        return Transient(read_grid(entries["times"], "transient.times", names), {}, True)
    initial, modes = dict[str, Expression](), dict.fromkeys(names.modes)
    for name, value in table(entries.get("initial", {}), "transient.initial").items():
        with blame("transient.initial"):
            own = [
                x if x in modes else known_name(x, modes, "key")
                for x in spelt_out(name, parameters)[0]
            ]
            for mode in initial.keys() & own:
                raise InputError(f"the mode {mode!r} is given twice")
        initial |= dict.fromkeys(own, names.number(value, f"transient.initial.{name}"))
    return Transient(read_grid(entries["times"], "transient.times", names), initial)


@dataclass(frozen=True)
class Spectrum:
    """The [spectrum] table."""

    operator: Expression
    frequencies: GridEntry


def read_spectrum(given: Any, names: Names) -> Spectrum:
    """The operator and the frequencies."""
    keys = ("operator", "frequencies")
    entries = table(given, "spectrum", keys, keys)
    return Spectrum(
        names.operator(entries["operator"], "spectrum.operator"),
        read_grid(entries["frequencies"], "spectrum.frequencies", names),
    )


@dataclass(frozen=True)
class Response:
    """The [response] table. It may have no operator, the one that perturbs, or the observed too."""

    operators: tuple[Expression, ...]
    frequencies: GridEntry


def read_response(given: Any, names: Names) -> Response:
    """The operators and the frequencies."""
    keys = ("operator", "observed")
    entries = table(given, "response", (*keys, "frequencies"), ("frequencies",))
    if "observed" in entries and "operator" not in entries:
        raise InputError("response.observed: it needs an `operator` to respond to")
    return Response(
        tuple(names.operator(entries[key], f"response.{key}") for key in keys if key in entries),
        read_grid(entries["frequencies"], "response.frequencies", names),
    )
