"""A laboratory's units, and their sizes where ħ = e = k_B = 1."""

import functools
import re
import unicodedata
from dataclasses import dataclass
from typing import Any, NamedTuple

from heomss.base.errors import InputError

# A dimension is a power of energy.
ENERGY, TIME = 1, -1
KINDS = {ENERGY: "an energy", TIME: "a time", 0: "a plain number"}
PREFIXES = {"f": -15, "p": -12, "n": -9, "µ": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9, "T": 12}
_SMALL = ("n", "µ", "m", "")
_LISTED = (
    "eV, V, K and T with n, µ (or u) or m; Hz with k, M, G or T; s with f, p, n, µ or m; and deg "
    "and rad"
)
_QUANTITY = re.compile(
    r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?+)\s*((?:°|[^\W\d_])+)"
)


class Unit(NamedTuple):
    """`size` is in joules to the `power`: a time counts as t/ħ."""

    name: str
    power: int
    size: float


@functools.cache
def known_units() -> dict[str, Unit]:
    """Each unit by its name."""
    from scipy import constants

    bases = {
        "eV": (ENERGY, constants.e, _SMALL),
        "V": (ENERGY, constants.e, _SMALL),
        "K": (ENERGY, constants.k, _SMALL),
        "T": (ENERGY, constants.value("Bohr magneton"), _SMALL),
        "deg": (0, constants.degree, ("",)),
        "rad": (0, 1.0, ("",)),
        "Hz": (ENERGY, constants.h, ("", "k", "M", "G", "T")),
        "s": (TIME, 1 / constants.hbar, ("f", "p", *_SMALL)),
    }
    return {
        prefix + base: Unit(prefix + base, power, size * 10.0 ** PREFIXES[prefix])
        for base, (power, size, prefixes) in bases.items()
        for prefix in prefixes
    }


def unit_name(text: str) -> str:
    """One spelling for the micro sign, Greek mu and u; and one for the degree."""
    text = re.sub("^([°º]|degrees?)$", "deg", text.strip())
    return re.sub("^[uμ]", "µ", unicodedata.normalize("NFKC", text).strip())


def read_unit(given: Any, power: int | None = None) -> Unit:
    """The unit of that name, which must have that dimension if one is given."""
    if not isinstance(given, str):
        raise InputError(f'a unit is given by its name, such as "meV", not as {given!r:.60}')
    if (unit := known_units().get(unit_name(given))) is None:
        close = [x for x in known_units() if x.casefold() == unit_name(given.lower()).casefold()]
        hint = f"; did you mean {close[0]!r}?" if close else f". The units are {_LISTED}"
        raise InputError(f"unknown unit {given!r:.60}{hint}")
    if power is not None and unit.power != power:
        raise InputError(f"{unit.name} measures {KINDS[unit.power]}, but this is {KINDS[power]}")
    return unit


def split_quantity(text: str) -> tuple[float, str] | None:
    """The number and the word of a text such as "30 mK"; None for any other text."""
    found = _QUANTITY.fullmatch(text.replace("−", "-").strip())
    return (float(found[1]), found[2]) if found else None


@dataclass(frozen=True)
class Units:
    """The unit of energy that a model's numbers are in, and the way to and from a laboratory's.

    A temperature counts as k_B T, a voltage as eV, a frequency as hf, and a magnetic field as
    μ_B B, which a g-factor must multiply. An angle becomes radians.

    Parameters
    ----------
    energy : str
        Such as "µeV" (or "ueV"), "meV", "eV", "K", "mK" or "GHz".

    Examples
    --------
    >>> import heomss as hs
    >>> lab = hs.Units("µeV")
    >>> print(f"{lab('30 mK'):.3f} {lab('1.2 GHz'):.3f} {lab('2 ns'):.3f}")
    2.585 4.963 3.039
    >>> print(f"{4.0 / lab('1 mV'):g} mV")
    0.004 mV
    >>> print(f"{lab.si['current']:.4g} A")
    2.434e-10 A
    """

    energy: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "energy", read_unit(self.energy, ENERGY).name)

    def __call__(self, quantity: str) -> float:
        """A number with a unit, such as "30 mK" or "2 ns", as the number that a model takes."""
        if not (isinstance(quantity, str) and (parts := split_quantity(quantity))):
            raise InputError(f'give a number with a unit, such as "30 mK", not {quantity!r:.60}')
        unit = read_unit(parts[1])
        return parts[0] * (unit.size / read_unit(self.energy).size ** unit.power)

    @property
    def si(self) -> dict[str, float]:
        """The factors that take a current to A, a conductance to S, a heat current to W, a noise
        to A²/Hz and a time to s."""
        from scipy.constants import e, hbar

        joules = read_unit(self.energy).size
        return {
            "current": e * joules / hbar,
            "conductance": e**2 / hbar,
            "heat_current": joules**2 / hbar,
            "noise": e**2 * joules / hbar,
            "time": hbar / joules,
        }
