"""The models between which a derivative is taken. A `Variation`'s own lie too near for a solve."""

import dataclasses
from typing import Any

import numpy as np

from heomss.model.bands.shapes import Flat, Profile
from heomss.model.condensate import changed
from heomss.model.model import Model
from heomss.model.operators import operator_size
from heomss.model.variation import Sample, Variation

_ENERGIES = ("hamiltonian", "bias")  # a step in these is held to the scale, and in others to theirs
_PARTS = ("leads", "jumps", "bosons")
_NUMBERS = (*_ENERGIES, "operators", "operator", "rate", "temperature", "gap", "phase", "dynes")


def moved_models(model: Model, variation: Variation, part: float, scale: float) -> list[Sample]:
    """Two on the lines through its sides, where the model has changed by about that `part`."""
    sides = _sides(model, variation)
    speed = speed_of(model, variation, scale) * abs(sides[-1].offset)
    factor = part / speed if speed and all(_is_linear(model, x) for _, x in sides) else 1.0
    return [Sample(factor * offset, _beyond(model, x, factor)) for offset, x in sides]


def speed_of(model: Model, variation: Variation, scale: float) -> float:
    """The largest relative change for a unit of the parameter. Energies count against a scale."""
    offset, side = _sides(model, variation)[0]
    pairs: list[tuple[Any, Any]] = [(model, side)]
    pairs += [
        x for name in _PARTS for x in zip(getattr(model, name), getattr(side, name), strict=True)
    ]
    speeds, gap = [0.0], max(lead.gap for lead in model.leads)
    for own, other in pairs:
        numbers: dict[str, Any] = {
            name: (getattr(own, name, None), getattr(other, name, None)) for name in _NUMBERS
        }
        if isinstance(band := getattr(own, "band", None), Flat | Profile):
            numbers |= {k: (x, getattr(other.band, k)) for k, x in vars(band).items()}
        for name, (a, b) in ((k, x) for k, x in numbers.items() if x[0] is not None):
            change, size = (np.max(abs(np.asarray(x))) for x in (np.subtract(b, a), a))
            if name == "hamiltonian":
                change = operator_size(b - a)
            if name in _ENERGIES or name == "centre" or not (size or name == "phase"):
                size = scale
            elif name in ("phase", "gap", "coupling", "operators"):  # these move the levels too
                size = (1.0 if name == "phase" else size) * min(1.0, scale / gap)
            speeds.append(change / size)
    return float(max(speeds) / abs(offset))


def _sides(model: Model, variation: Variation) -> tuple[Sample, ...]:
    if variation.sides:
        return variation.sides
    shares = list(zip(model.leads, variation.biases, strict=True))  # it was made by hand
    return tuple(
        Sample(h, model.with_bias({lead.name: lead.bias + h * x for lead, x in shares}))
        for h in (1.0, -1.0)
    )


def _is_linear(model: Model, side: Model) -> bool:
    """Whether all that changes is a number. A function can't be taken further."""
    shapes = ([*(x.band for x in m.leads), *(x.spectrum for x in m.bosons)] for m in (model, side))
    return all(a == b or isinstance(a, Flat | Profile) for a, b in zip(*shapes, strict=True))


def _beyond(own: Any, other: Any, factor: float) -> Any:
    """own + factor × (other − own), for a model or any part of it."""
    if own is other or factor == 1:
        return other
    if isinstance(own, tuple):
        return tuple(_beyond(a, b, factor) for a, b in zip(own, other, strict=True))
    if not dataclasses.is_dataclass(own):
        return own + factor * (other - own)
    names: Any = vars(own).keys() & {*_NUMBERS, *_PARTS, "band"}
    names = vars(own).keys() if isinstance(own, Flat | Profile) else names
    return changed(own, **{x: _beyond(getattr(own, x), getattr(other, x), factor) for x in names})
