"""Warnings in the units of the table that they stand under. Results keep them in natural units."""

import re

from heomss.output.keys import Key
from heomss.output.labels import Display, Shown

_NUMBER = r"[-+]?(?:\d+\.?\d*(?:e[-+]?\d+)?|nan|inf)"
_SHORTFALL = re.compile(rf"(?<=not converged: )(.+?) = ({_NUMBER}) ± ({_NUMBER})(?= at )")
_PLACE = re.compile(r"^at [^:]*")
_PARAMETER = re.compile(rf"(\w+) = ({_NUMBER})")
_ALONG = re.compile(rf"\((ω = )?({_NUMBER})\)")
# A key of each kind of number that a search names. Only its unit counts.
_KINDS: dict[str, Key] = {
    "I_": ("current", ""),
    "Q_": ("heat_current", ""),
    "G_": ("conductance", "", ""),
    "|Y_": ("conductance", "", ""),
    "S_": ("noise", "", ""),
    "the thermoelectric conductance": ("conductance", "", ""),
    "the thermoelectric seebeck": ("thermoelectric", "seebeck"),
    "the thermoelectric thermal conductance": ("thermoelectric", "thermal_conductance"),
    "the thermoelectric peltier": ("thermoelectric", "peltier"),
}


def as_shown(warning: str, display: Display, derivatives: tuple[str, ...] = ()) -> str:
    """The `derivatives` are the parameters that were asked for. By any other, dI/dV is meant."""

    def parameter(found: re.Match[str]) -> str:
        return f"{found[1]} = {_in(display.of(('', found[1])), found[2], '.6g')}"

    def along(found: re.Match[str]) -> str:
        shown = display.of(("frequency" if found[1] else "time",))
        return f"({found[1] or ''}{_in(shown, found[2], '.4g')})"

    def shortfall(found: re.Match[str]) -> str:
        key = _key_of(found[1], derivatives)
        shown = display.of(key) if key else Shown("")
        name = _ALONG.sub(along, found[1]) if display.units else found[1]
        return f"{name} = {float(found[2]) * shown.factor:.4g} ± {_in(shown, found[3], '.2g')}"

    if display.units:
        warning = _PLACE.sub(lambda place: _PARAMETER.sub(parameter, place[0]), warning)
    return _SHORTFALL.sub(shortfall, warning)


def _in(shown: Shown, number: str, digits: str) -> str:
    return f"{float(number) * shown.factor:{digits}} {shown.unit}".rstrip()


def _key_of(name: str, derivatives: tuple[str, ...]) -> Key | None:
    if slope := re.fullmatch(r"d(.+)/d(\w+)", name):
        if slope[2] not in derivatives:
            return ("differential_conductance", "", slope[2])
        return ("derivative", slope[2], *(_key_of(slope[1], ()) or ("occupation", "")))
    return next((key for start, key in _KINDS.items() if name.startswith(start)), None)
