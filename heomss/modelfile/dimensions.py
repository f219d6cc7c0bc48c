"""Which parameters are energies, times or plain numbers, as told by their units and their uses.

Each term of an expression is a product of powers of parameters, and must have the dimension of its
place. A term in which one parameter is still unknown settles that one. A number is a plain factor
beside a parameter, and may have any dimension by itself.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from heomss.base.errors import InputError
from heomss.base.units import ENERGY, KINDS, TIME, read_unit
from heomss.model.spectra import Ohmic, Underdamped
from heomss.modelfile.description import Description
from heomss.modelfile.expressions import Expression
from heomss.modelfile.hertz import check_hertz
from heomss.modelfile.monomials import THE_TIME, Term, plain, product, terms_of
from heomss.modelfile.schema import GridEntry
from heomss.output.labels import NATURAL


class _Demand(NamedTuple):
    """A term has the dimension of a place, or of a parameter."""

    key: str
    term: Term
    place: int | str


def parameter_units(described: Description) -> dict[str, str]:
    """Each parameter's unit where it can be told: as it was written, or else its dimension's."""
    powers: dict[str, float] = {}
    written: dict[str, str] = {}
    places = list(_places(described))
    for expression, place in places:
        if expression.unit and isinstance(place, str):
            written[place] = expression.unit  # a grid's comes after the parameter's own
            powers.setdefault(place, read_unit(expression.unit).power)
    for expression, place in (x for x in places if x[0].unit):
        try:
            read_unit(expression.unit, int(powers[place]) if isinstance(place, str) else place)
        except InputError as error:
            raise InputError(f"{expression.key}: {error}") from None
    _refuse_tesla_for_heat(described, written)
    demands = [x for entry in places for x in _demands(*entry, described.parameters)]
    powers[THE_TIME] = TIME
    _settle([x for x in demands if isinstance(x.place, str)], powers)
    for demand in demands:
        _require_kind(demand, powers, written, described)
    _settle(demands, powers)
    check_hertz(described, written, powers)
    del powers[THE_TIME]
    return {name: NATURAL[int(x)] for name, x in powers.items() if x in NATURAL} | written


def _refuse_tesla_for_heat(described: Description, written: Mapping[str, str]) -> None:
    """Whoever writes "2 T" for a temperature means twice their own T."""
    for heat in [x.temperature for x in described.leads] + [
        x.temperature for x in described.bosons
    ]:
        names = described.uses([heat])
        units = [
            heat.unit,
            *map(written.get, names),
            *(described.parameters[x].unit for x in names),
        ]
        if any(unit and unit.endswith("T") for unit in units):
            raise InputError(
                f"{heat.key}: it comes from a value in tesla. For a multiple of a parameter T, "
                'write "2*T"'
            )


def _places(described: Description) -> Iterator[tuple[Expression, int | str]]:
    """Every expression whose dimension is known, or is that of a parameter."""
    yield from ((x, name) for name, x in described.parameters.items())
    for lead in described.leads:
        yield from ((x, ENERGY) for x in (lead.temperature, lead.bias))
        yield from ((x, 0 if lead.table else ENERGY) for x in lead.sizes)
        yield from ((x, 0 if key == "phase" else ENERGY) for key, x in lead.pairing.items())
    yield described.hamiltonian, ENERGY
    yield from ((jump.rate, ENERGY) for jump in described.jumps)
    for bath in described.bosons:
        yield bath.temperature, ENERGY
        for name, size in bath.sizes.items():
            if name != "coupling" or bath.shape is not Underdamped:
                yield (
                    size,
                    0 if name == "power" or (name, bath.shape) == ("coupling", Ohmic) else ENERGY,
                )
    if drive := described.drive:
        yield from ((x, name) for name, x in drive.parameters.items())
        yield from ((x, place) for x, place in [(drive.period, TIME), (drive.harmonics, 0)] if x)
    grids: list[tuple[GridEntry, int | str]] = [(x, name) for name, x in described.sweep.items()]
    grids += described.axes()
    for grid, place in grids:
        yield from ((x, place) for x in grid.values)
        yield from ((x, 0) for x in grid.numbers[len(grid.values) :])
    yield from ((x, 0) for x in described.solver.values() if isinstance(x, Expression))
    if described.transient:
        yield from ((x, 0) for x in described.transient.initial.values())


def _settle(demands: list[_Demand], powers: dict[str, float]) -> None:
    known = -1
    while known < (known := len(powers)):
        for _, term, place in demands:
            wanted = place if isinstance(place, int) else 0
            term = product(term, frozenset({(place, -1.0)})) if isinstance(place, str) else term
            if len(unknown := [x for x in term if x[0] not in powers]) == 1:
                rest = sum(powers.get(name, 0.0) * exponent for name, exponent in term)
                powers[unknown[0][0]] = (wanted - rest) / unknown[0][1]


def _require_kind(
    demand: _Demand, powers: Mapping[str, float], written: Mapping[str, str], described: Description
) -> None:
    """Refuse a time for an energy, or the reverse. A number could make up for any other misfit."""
    wanted = powers.get(demand.place) if isinstance(demand.place, str) else demand.place
    names = {name for name, _ in demand.term}
    if wanted not in (ENERGY, TIME) or not names <= powers.keys():
        return
    if sum(powers[name] * exponent for name, exponent in demand.term) == -wanted:
        behind = sorted(described.behind(names).intersection(written) or written)
        causes = " and ".join(f"{name} is in {written[name]}" for name in behind)
        raise InputError(
            f"{demand.key}: must be {KINDS[int(wanted)]}, but is {KINDS[-int(wanted)]}: {causes}"
        )


def _demands(
    expression: Expression, place: int | str, parameters: Mapping[str, Expression]
) -> list[_Demand]:
    if expression.names.isdisjoint(parameters):
        return []
    own, arguments = terms_of(expression, parameters)
    pairs = [*((x, 0) for name, x in arguments if name != "step"), *((x, place) for x in own)]
    return [_Demand(expression.key, plain(term), where) for term, where in pairs if plain(term)]
