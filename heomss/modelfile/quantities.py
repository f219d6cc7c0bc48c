"""Values that are written as a number with a unit."""

import dataclasses
import re
from collections.abc import Collection
from typing import Any

from heomss.base.errors import InputError, blame
from heomss.base.units import Units, known_units, read_unit, split_quantity, unit_name
from heomss.modelfile.expressions import Expression, parse
from heomss.modelfile.tokens import as_typed, plain_name

_NUMBER_AND_WORD = re.compile(r"(?<![\w.])[0-9.]+(?:[eE][-+]?[0-9]+)?+\s*(°|[^\W\d_]+\b)")


def read_quantity(
    given: Any, key: str, units: Units | None, names: Collection[str]
) -> Expression | None:
    """The value in natural units. None leaves it to be read as an expression."""
    if not isinstance(given, str) or not (parts := split_quantity(as_typed(given))):
        return None
    number, word = parts
    is_unit = unit_name(word) in known_units()
    # 2j is imaginary, and "2 U" lacks its sign.
    if word in ("j", "J", "i") and not re.search(r"\s", given.strip()):
        return None
    is_name = plain_name(word) in (*names, "pi", "π")
    if not is_unit and (is_name or units is None):
        return None
    with blame(key):
        unit = read_unit(word)
        if units is None and unit.power:
            raise InputError(
                f"{given.strip()!r} has a unit, so the file must say what its plain numbers are "
                'in: add a [units] table, with a line such as energy = "µeV"'
                + _or_a_product(word)
                * is_name
            )
        value = number * (units(f"1 {unit.name}") if units else unit.size)
    return dataclasses.replace(parse(value, key, ()), unit=unit.name)


def refuse_inner_unit(given: Any, key: str, names: Collection[str]) -> None:
    """Explain a unit within a longer expression, or on an operator."""
    for found in _NUMBER_AND_WORD.finditer(as_typed(given) if isinstance(given, str) else ""):
        if unit_name(found[1]) in known_units():
            raise InputError(
                f"{key}: the unit {found[1]} stands within an expression, but only a whole value "
                f'can have one. Make "{found[0]}" a parameter, and use its name here'
                + _or_a_product(found[1])
                * (plain_name(found[1]) in names)
            ) from None


def _or_a_product(word: str) -> str:
    return f". If you mean your own {word} and not the unit, write * before it"
