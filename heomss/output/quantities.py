"""The table of quantities: what each is called, its keys, its unit, and how it is read.

Sweeps, result files, tables, plots, summaries and the command line know them from here alone.
The order of the rows is that of a result file's columns, so a new one goes last.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from heomss.base.errors import InputError, NotUniqueError
from heomss.model.model import Model, reservoirs
from heomss.output.keys import Key

NO_NOISE = "the noise was not computed: sweep with noise=True, or --noise"
PART = "part"  # the last name in a complex quantity's key: "real" or "imag"


@dataclass(frozen=True)
class Asked:
    """What a sweep or a command wants to know of a model."""

    model: Model
    observables: Mapping[Key, Any] = field(default_factory=dict)
    noise: bool = False
    voltages: Sequence[str] = ()  # the V of each dI/dV
    derivatives: Sequence[str] = ()
    thermoelectric: bool = False
    slopes: Mapping[str, np.ndarray] = field(default_factory=dict)  # ∂φ/∂V, if V moves only those
    operators: Sequence[Any] = ()  # of a spectrum or a susceptibility
    frequencies: np.ndarray | None = None

    @property
    def leads(self) -> list[str]:
        return [lead.name for lead in self.model.leads]


class Reader(NamedTuple):
    """Reads a result's values, or their bars."""

    result: Any
    asked: Asked
    bars: bool = False
    # What a steady state gives beside its public methods:
    measure: Any = None  # the value and the bar of a function of its numbers
    bars_along: Any = None  # those of each lead's dI/dV, from the slopes of the biases

    @property
    def source(self) -> Any:
        return self.result.error if self.bars else self.result

    def __call__(self, key: Key) -> Any:
        return row_of(key).read(self, *names_in(key))


class Label(NamedTuple):
    """What people read beside a number. A key's names fill the heading and the symbol."""

    title: str
    heading: str  # without spaces
    symbol: str  # in mathtext
    measure: str = ""  # one of those in labels.py, which has their units
    by_lead: str = ""  # its heading in a table with a row for each lead


@dataclass(frozen=True, eq=False)
class Quantity:
    """One row. A key is the row's name and then some names, such as those of two leads."""

    label: Label
    read: Callable[..., Any]  # from a `Reader` and the names
    names: tuple[str, ...] = ()  # what each of them names
    keys: Callable[[Asked], Iterable[Key]] = lambda asked: ()  # the names that a steady state has
    # Whether a curve's table shows some names, given all the curve's keys.
    main: Callable[[Key, Sequence[Key]], bool] = lambda names, keys: True
    most: float = np.inf  # the columns that a table gives it: with more, it gets none
    leading: bool = False  # tables put it first
    plotted: bool = False  # its main keys are what a plot shows by default
    summarised: bool = False  # a state holds it under its name, so printing it takes no solve
    varies: bool = False  # it has derivatives by parameters
    cancels: bool = False  # it may be zero but for rounding
    undefined: type[InputError] | None = None  # the error that leaves a point without it
    may_be_nan: bool = False  # at all points, and by no fault of the model
    optional: bool = False  # a result file that began without it goes on without it
    absent: str = "the model has no lead"  # why a curve may lack it


def scalar(label: Label, formula: Callable[[Model, Mapping[str, np.ndarray]], float]) -> Quantity:
    """The row of a formula in a state's currents, heat and so on. Its bar follows from theirs."""

    def read(x: Reader) -> float:
        return x.measure(partial(formula, x.asked.model))[x.bars]

    return Quantity(label, read, keys=lambda asked: [()], optional=True)


def _voltages(keys: Sequence[Key]) -> list[str]:
    return [key[2] for key in keys if key[0] == "differential_conductance"]


def _slope(reader: Reader, lead: str, voltage: str) -> float:
    state, asked = reader.result, reader.asked
    if voltage not in asked.slopes:  # it moves more than the biases
        return reader.source.derivative(voltage).current(lead)
    if reader.bars:
        return reader.bars_along(asked.slopes[voltage])[asked.leads.index(lead)]
    shares = zip(asked.leads, asked.slopes[voltage].tolist(), strict=True)
    return sum(state.conductance(lead, other) * share for other, share in shares if share)


def _derivative(reader: Reader, parameter: str, kind: str, name: str) -> float:
    varied = reader.source.derivative(parameter)
    if (kind, name) in reader.asked.observables:
        return varied.expect(row_of((kind,)).label.heading.format(name))
    return getattr(varied, kind)(name)


def _susceptibility(reader: Reader, part: str) -> np.ndarray:
    operator, *observed = reader.asked.operators
    values = reader.source.susceptibility(operator, reader.asked.frequencies, *observed)
    return values if reader.bars else getattr(values, part)


def _admittance(reader: Reader, lead: str, biased: str, part: str) -> np.ndarray:
    values = reader.source.admittance(lead, biased, reader.asked.frequencies)
    return values if reader.bars else getattr(values, part)


def _means(kind: str, label: Label, **more: Any) -> dict[Key, Quantity]:
    """The row of some operators' expectation values."""
    row = Quantity(
        label,
        read=lambda x, name: x.source.expect(x.asked.observables[kind, name]).real,
        keys=lambda asked: [key[1:] for key in asked.observables if key[0] == kind],
        varies=True,
        undefined=NotUniqueError,  # it depends on the initial state, and a warning says so
        **more,
    )
    return {(kind,): row}


def _coefficient(name: str, label: Label) -> dict[Key, Quantity]:
    """The row of one of the first lead's thermoelectric coefficients."""
    row = Quantity(
        label,
        read=lambda x: getattr(x.source.thermoelectric(*x.asked.leads[:2]), name),
        keys=lambda asked: [()] * asked.thermoelectric,
        absent="the sweep has no thermoelectric coefficients: give it thermoelectric=True",
    )
    return {("thermoelectric", name): row}


QUANTITIES: dict[Key, Quantity] = {
    ("current",): Quantity(
        Label("current", "I_{}", "I_{{{}}}", "current", by_lead="current"),
        read=lambda x, lead: x.source.current(lead),
        names=("lead",),
        keys=lambda asked: zip(asked.leads),
        leading=True,
        summarised=True,
        varies=True,
        cancels=True,
    ),
    ("differential_conductance",): Quantity(
        Label("conductance", "dI_{}/d{}", r"\mathrm{{d}}I_{{{}}}/\mathrm{{d}}{}", "conductance"),
        read=_slope,
        names=("lead", "parameter that moves a bias"),
        keys=lambda asked: [(lead, name) for name in asked.voltages for lead in asked.leads],
        main=lambda names, keys: names[1] == _voltages(keys)[0],
        plotted=True,
        cancels=True,
        undefined=InputError,  # V has a kink
        absent="dI/dV needs a swept parameter that moves a bias; for any other, give the sweep "
        "`derivatives`",
        optional=True,
    ),
    ("conductance",): Quantity(
        Label("conductance", "G_{},{}", r"G_{{{}\,{}}}", "conductance", by_lead="dI/dbias_{}"),
        read=lambda x, lead, biased: x.source.conductance(lead, biased),
        names=("lead", "lead"),
        keys=lambda asked: product(asked.leads, repeat=2),
        main=lambda names, keys: names[0] == names[1] and not _voltages(keys),
        plotted=True,
        summarised=True,
        cancels=True,
        undefined=InputError,  # given exponents don't tell how they move
    ),
    ("heat_current",): Quantity(
        Label("heat current", "Q_{}", "Q_{{{}}}", "power", by_lead="heat current"),
        read=lambda x, name: x.source.heat_current(name),
        names=("lead",),
        keys=lambda asked: [(x.name,) for x in reservoirs(asked.model)],
        main=lambda names, keys: ("current", *names) not in keys,  # that of bosonic baths
        leading=True,
        summarised=True,
        varies=True,
        undefined=InputError,  # it may have no wide-band limit
    ),
    ("noise",): Quantity(
        Label("noise", "S_{},{}", r"S_{{{}\,{}}}", "noise", by_lead="noise with {}"),
        read=lambda x, lead, other: x.source.noise(lead, other, x.asked.frequencies),
        names=("lead", "lead"),
        keys=lambda asked: product(asked.leads * asked.noise, repeat=2),
        main=lambda names, keys: names[0] == names[1],
        cancels=True,
        absent=NO_NOISE,
    ),
    ("fano",): Quantity(
        Label("Fano factor", "F_{}", "F_{{{}}}", by_lead="Fano"),
        read=lambda x, lead: x.source.fano(lead),
        names=("lead",),
        keys=lambda asked: zip(asked.leads * asked.noise),
        may_be_nan=True,
        absent=NO_NOISE,
    ),
    **_means(
        "occupation",
        Label("occupation", "n({})", "n_{{{}}}"),
        names=("mode",),
        most=10,  # those of a wire would make a row fill several screens
        absent="only `heomss sweep` records occupations: use expect(f.T @ f)",
    ),
    **_means(
        "observables",
        Label("expectation value", "{}", r"\langle {} \rangle"),
        names=("observable",),
        absent="the sweep had no named observables: give it some, or ask for an operator",
    ),
    # Its names are a parameter and another row's key, from which labels.py makes its label.
    ("derivative",): Quantity(
        Label("derivative", "d{}/d{}", r"\partial {}/\partial {}"),
        read=_derivative,
        keys=lambda asked: [(x, *key) for x in asked.derivatives for key in varied_keys(asked)],
        main=lambda names, keys: names[1] == "current",
        absent='the sweep has no derivatives: give it some, as in derivatives=["gate"]',
    ),
    **_coefficient("conductance", Label("conductance", "G", "G", "conductance")),
    **_coefficient("seebeck", Label("thermopower", "Seebeck", "S", "thermopower")),
    **_coefficient(
        "thermal_conductance",
        Label("thermal conductance", "kappa", r"\kappa", "thermal conductance"),
    ),
    **_coefficient("peltier", Label("Peltier coefficient", "Peltier", r"\Pi", "voltage")),
    **_coefficient("zt", Label("figure of merit", "ZT", "ZT")),
    # Over frequencies. The commands that give these list their keys.
    ("spectral_function",): Quantity(
        Label("spectral function", "spectral_function", r"A(\omega)", "1/energy"),
        read=lambda x: x.source.spectral_function(*x.asked.operators, x.asked.frequencies),
    ),
    ("susceptibility",): Quantity(
        Label("susceptibility", "chi", r"\chi", "1/energy"), read=_susceptibility, names=(PART,)
    ),
    ("admittance",): Quantity(
        Label("admittance", "Y_{},{}", r"Y_{{{}\,{}}}", "conductance"),
        read=_admittance,
        names=("lead", "lead", PART),
    ),
}


def is_quantity(key: Key) -> bool:
    """Whether a key names a result, and not a parameter, a diagnostic or an error bar."""
    if key[0] == "derivative":
        return len(key) > 2 and is_quantity(key[2:])
    return key[:1] in QUANTITIES or key[:2] in QUANTITIES


def row_of(key: Key) -> Quantity:
    """The row that a key begins with."""
    return QUANTITIES.get(key[:1]) or QUANTITIES[key[:2]]


def names_in(key: Key) -> Key:
    """What follows the name of its row."""
    return key[1 if key[:1] in QUANTITIES else 2 :]


def list_keys(asked: Asked) -> list[Key]:
    """Those of all numbers of a steady state."""
    return [(*name, *names) for name, row in QUANTITIES.items() for names in row.keys(asked)]


def varied_keys(asked: Asked) -> list[Key]:
    """Those that have derivatives, in the order in which a `Derivative` holds them."""
    return [x for x in list_keys(replace(asked, derivatives=())) if row_of(x).varies]


def main_keys(keys: Iterable[Key]) -> list[Key]:
    """Those that a curve's table shows, in its order."""
    keys = for_people(keys)
    return [key for key in keys if row_of(key).main(names_in(key), keys)]


def for_people(keys: Iterable[Key]) -> list[Key]:
    """The quantities among some keys, in the order of a table."""
    return sorted(filter(is_quantity, keys), key=lambda key: not row_of(key).leading)
