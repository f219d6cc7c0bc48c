"""A whole model file as parsed expressions, and which parameters each of them depends on."""

import functools
import graphlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from heomss.base.checks import real_number
from heomss.base.errors import InputError, blame
from heomss.base.units import ENERGY, TIME, Units, read_unit
from heomss.modelfile import schema, surroundings
from heomss.modelfile.expressions import Expression, check_new_name, known_name
from heomss.modelfile.fit_table import read_fit
from heomss.modelfile.syntax import read_tables
from heomss.modelfile.tokens import plain_name


@dataclass(frozen=True)
class Description:
    """What a model file says. Each of `parameters` comes after those that it uses."""

    parameters: Mapping[str, Expression]
    modes: tuple[str, ...]
    hamiltonian: Expression
    leads: tuple[schema.LeadEntry, ...]
    observables: Mapping[str, Expression]
    solver: Mapping[str, Expression | str]
    sweep: Mapping[str, schema.GridEntry]
    transient: schema.Transient | None
    spectrum: schema.Spectrum | None
    response: schema.Response | None
    counting: frozenset[str]  # the parameters that decide which modes there are
    units: Units | None = None
    ladders: tuple[surroundings.Ladder, ...] = ()
    jumps: tuple[surroundings.JumpEntry, ...] = ()
    bosons: tuple[surroundings.BathEntry, ...] = ()
    drive: surroundings.DriveEntry | None = None
    fit: Mapping[str, Any] = field(default_factory=dict)

    @property
    def needs_fock_space(self) -> bool:
        """Whether it has what a `Quadratic` can't."""
        in_time = self.drive is not None and not self.drive.is_constant
        return bool(self.ladders or self.jumps or self.bosons or in_time)

    def axes(self) -> list[tuple[schema.GridEntry, int]]:
        """The grids of times and of frequencies, each with its dimension."""
        axes = [(self.transient.times, TIME)] if self.transient else []
        return axes + [(x.frequencies, ENERGY) for x in (self.spectrum, self.response) if x]

    def unit_of(self, table: str) -> str | None:
        """The unit that the times or frequencies of a table are written in, if any."""
        return next((x.unit for x, _ in self.axes() if x.key.startswith(f"{table}.")), None)

    def values(self, point: Mapping[str, float]) -> dict[str, Any]:
        """Every parameter's value, where those of `point` are given."""
        return _evaluate(self.parameters, point)

    def rehearse(self, values: Mapping[str, Any]) -> None:
        """Do the arithmetic of H and the biases with no Fock space, for a drive to follow."""
        operators = dict.fromkeys([*self.modes, *(x.name for x in self.ladders)], np.ones((1, 1)))
        for expression in (self.hamiltonian, *(lead.bias for lead in self.leads)):
            expression({**values, **operators})

    def uses(self, expressions: Iterable[Expression], given: Iterable[str] = ()) -> set[str]:
        """The parameters that expressions depend on, also through others that aren't `given`."""
        return self.behind({name for x in expressions for name in x.names}, given)

    def behind(self, names: Iterable[str], given: Iterable[str] = ()) -> set[str]:
        """The same for names."""
        used = set(names)
        derived = self.parameters.keys() - set(given)
        for name in reversed(list(self.parameters)):
            if name in used and name in derived:
                used |= self.parameters[name].names
        return used - {*self.modes, *(x.name for x in self.ladders)}

    def all_but_biases(self) -> list[Expression]:
        """The expressions that make the model, its biases apart."""
        of_leads = [e for x in self.leads for e in (*x.operators, *x.sizes, x.temperature)]
        of_leads += [e for x in self.leads for e in x.pairing.values()]
        of_jumps = [e for x in self.jumps for e in (x.operator, x.rate)]
        of_baths = [e for x in self.bosons for e in (x.operator, *x.sizes.values(), x.temperature)]
        return [self.hamiltonian, *of_leads, *of_jumps, *of_baths]


def describe(text: str, folder: Path, changes: Mapping[str, Any]) -> Description:
    """Parse a model file, with `changes` in place of some of its parameters."""
    tables = {name.lower(): entries for name, entries in _distinct(read_tables(text)).items()}
    for name, entries in tables.items():
        if name not in schema.TABLES and not isinstance(entries, dict | list):
            raise InputError(f"{name}: this key belongs under a heading, such as [parameters]")
        known_name(name, schema.TABLES, "table")
    for name, heading in (("system", "[system]"), ("leads", "[leads.NAME]")):
        if name not in tables and not (name == "leads" and tables.get("bosons")):
            raise InputError(f"there is no {heading} table; `heomss example level` shows one")
    keys = ("modes", "hamiltonian", "oscillators", "islands")
    system = schema.table(tables["system"], "system", keys)
    no_modes = bool(system.get("oscillators") or system.get("islands")) and not system.get("modes")
    schema.table(system, "system", keys, keys[no_modes:2])
    parameters = schema.table(tables.get("parameters", {}), "parameters")
    units = schema.read_units(tables["units"]) if "units" in tables else None

    @functools.cache
    def values() -> dict[str, Any]:
        return _evaluate(
            _read_parameters(parameters, schema.Names(tuple(parameters), (), units), changes), {}
        )

    if any("[" in str(name) for name in schema.as_list(system.get("modes"))):
        values()  # a fault in the parameters is none of the modes
    modes, counting = (
        ((), frozenset[str]()) if no_modes else schema.read_modes(system["modes"], values)
    )
    names = schema.Names(tuple(parameters), modes, units)
    ladders, sizing = surroundings.read_ladders(system, len(modes), names, values)
    names = schema.Names(tuple(parameters), (*modes, *(x.name for x in ladders)), units)
    observables = schema.table(tables.get("observables", {}), "observables")
    return Description(
        parameters=_read_parameters(parameters, names, changes),
        modes=modes,
        hamiltonian=names.operator(system["hamiltonian"], "system.hamiltonian"),
        leads=schema.read_leads(tables["leads"], names, folder) if "leads" in tables else (),
        observables={k: names.operator(v, f"observables.{k}") for k, v in observables.items()},
        solver=schema.read_solver(tables.get("solver", {}), names),
        sweep=_read_sweep(tables.get("sweep", {}), names),
        transient=schema.read_transient(tables["transient"], names, values)
        if "transient" in tables
        else None,
        spectrum=schema.read_spectrum(tables["spectrum"], names) if "spectrum" in tables else None,
        response=schema.read_response(tables["response"], names) if "response" in tables else None,
        counting=counting | sizing,
        units=units,
        ladders=ladders,
        jumps=surroundings.read_jumps(tables.get("jumps", {}), names),
        bosons=surroundings.read_bosons(tables.get("bosons", {}), names),
        drive=surroundings.read_drive(tables["drive"], names) if "drive" in tables else None,
        fit=read_fit(tables.get("fit", {})),
    )


def _evaluate(parameters: Mapping[str, Expression], point: Mapping[str, float]) -> dict[str, Any]:
    # A grid of whole numbers gives ints, which an expression would take for operators.
    values: dict[str, Any] = {name: x + 0.0 for name, x in point.items()}
    for name, expression in parameters.items():
        if name not in point:
            values[name] = expression(values)
    return values


def _distinct(tables: dict[str, Any]) -> dict[str, Any]:
    if len({name.lower() for name in tables}) < len(tables):
        raise InputError("two headings differ only in their capitals: merge the tables")
    return tables


def _read_parameters(
    given: Mapping[str, Any], names: schema.Names, changes: Mapping[str, Any]
) -> dict[str, Expression]:
    for name in given:
        with blame(f"parameters.{name}"):
            check_new_name(name, "parameter")
            if name in names.modes:
                raise InputError(f"a mode is called {name!r} too: rename one of them")
    parameters = {name: names.number(value, f"parameters.{name}") for name, value in given.items()}
    for spelling, value in changes.items():
        with blame(f"can't set {spelling}"):
            name = known_name(plain_name(spelling), given, "parameter")
            number = value if isinstance(value, str) else real_number(value, "the value")
        parameters[name] = _in_place_of(
            parameters[name], names.number(number, f"the value set for {name}")
        )
    order = graphlib.TopologicalSorter({name: sorted(e.names) for name, e in parameters.items()})
    try:
        return {name: parameters[name] for name in order.static_order()}
    except graphlib.CycleError as error:
        circle = error.args[1]
        raise InputError(
            f"{parameters[circle[0]].key}: it is defined by itself ({' → '.join(circle)}); "
            "give one of these a number"
        ) from None


def _in_place_of(old: Expression, new: Expression) -> Expression:
    """A value that is set must be of the kind that the file's is."""
    if old.unit and new.unit:
        with blame(new.key):
            read_unit(new.unit, read_unit(old.unit).power)
    return new


def _read_sweep(given: Any, names: schema.Names) -> dict[str, schema.GridEntry]:
    grids = schema.table(given, "sweep")
    with blame("sweep"):
        for name in grids:
            known_name(name, names.parameters, "parameter")
        if len(grids) > 2:
            raise InputError(f"sweep one parameter, or two for a map, not {len(grids)}")
    return {name: schema.read_grid(grid, f"sweep.{name}", names) for name, grid in grids.items()}
