"""The checks of a lead's gap, phase and Dynes broadening."""

from collections.abc import Sequence
from typing import Any

from heomss.base.checks import real_number
from heomss.base.errors import InputError
from heomss.model.bands.shapes import LeadBand, Shape
from heomss.model.one_body import Linear

GAP_KEYS = ("gap", "phase", "dynes")
_PARALLEL = 1e-10  # of their norms: two operators whose overlap lacks less are one operator
_IN_PAIRS = "a superconductor's operators come in pairs of spin up and down, such as [up, dn]"


def checked_gap(given: Sequence[Any], band: LeadBand, operators: Sequence[Any]) -> dict[str, float]:
    """The numbers of `GAP_KEYS`, if a lead of this band and these operators may have them."""
    numbers = {key: real_number(x, f"the {key}") for key, x in zip(GAP_KEYS, given, strict=True)}
    if numbers["gap"] < 0:
        raise InputError(
            f"the gap must be zero or more, not {numbers['gap']:g}. Its sign is a phase of π"
        )
    if numbers["dynes"] < 0:
        raise InputError(f"dynes must be zero or more, not {numbers['dynes']:g}")
    if not numbers["gap"]:
        return numbers
    if not isinstance(band, Shape):
        raise InputError("a gap needs the band of the normal state, and not its exponents")
    if len(operators) % 2:
        raise InputError(f"{_IN_PAIRS}, but it has {len(operators)}")
    if any(map(_are_parallel, operators[::2], operators[1::2])):
        raise InputError(f"{_IN_PAIRS}, but one pair holds the same operator twice")
    return numbers


def _are_parallel(a: Any, b: Any) -> bool:
    if isinstance(a, Linear) and isinstance(b, Linear):
        a, b = a.amplitudes, b.amplitudes
    if isinstance(a, Linear) or isinstance(b, Linear) or a.shape != b.shape:
        return False  # the model says what is wrong with them
    own, other, mixed = (abs((x.conj() * y).sum()) for x, y in ((a, a), (b, b), (a, b)))
    return bool(mixed**2 > (1 - _PARALLEL) * own * other)
