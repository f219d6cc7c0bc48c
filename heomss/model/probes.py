"""A model's probes, and the device that is left without them."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from heomss.base.errors import InputError
from heomss.model.bands.shapes import Lorentzian, Shape, breakpoints_of
from heomss.model.lead import Lead
from heomss.model.model import Model, twin_of, with_leads, with_twin

NO_PROBES = (
    "lead {!r} is a probe, and {} takes none: a probe has only its steady current. Remove the "
    "lead, or make it an ordinary one"
)
_FELT = 3e-3  # of the strongest lead's coupling: an estimate's second order in it is then small
_OTHER_END = "\0"  # ends the name of a probe's second lead in an estimate
_WIDE = 100  # times the largest bias: the least width of a band that stands in for a probe's


class Probing(NamedTuple):
    """What is asked of the probes: one curve, whose points differ only in the probes' biases."""

    leads: tuple[Lead, ...]
    biases: np.ndarray  # (point, probe)
    slopes: Mapping[str, np.ndarray]  # (point, probe) theirs, by each voltage and each variation
    # For each variation that changes more of them: the probes at two small offsets.
    sides: Mapping[str, list[tuple[float, tuple[Lead, ...]]]] = {}


def probes_of(model: Model) -> tuple[Lead, ...]:
    """Those among its leads."""
    return tuple(lead for lead in model.leads if lead.probe)


def are_probes(model: Model) -> np.ndarray:
    """Whether each lead is one."""
    return np.array([lead.probe for lead in model.leads], bool)


def refuse_probes(model: Model, purpose: str) -> None:
    """Refuse what only a device without them has."""
    for lead in probes_of(model):
        raise InputError(NO_PROBES.format(lead.name, purpose))


def without_probes(model: Model) -> Model:
    """The device."""
    if not (probes := probes_of(model)):
        return model
    if len(probes) == len(model.leads):
        raise InputError(
            f"lead {probes[0].name!r} is a probe, so it doesn't settle the device's state: the "
            "model needs an ordinary lead too"
        )
    device, twin = with_leads(model, [x for x in model.leads if not x.probe]), twin_of(model)
    return with_twin(device, twin and without_probes(twin))


def with_idle_probes(model: Model) -> Model:
    """With no band in its probes. They then only take their operators through a folding."""
    return _with_probes(model, lambda x: [_plain(x, Lorentzian(0.0, 1.0))])


def with_felt_probes(model: Model, biases: np.ndarray) -> Model:
    """For an estimate of the states that they reach: with weak leads in their place.

    Of their `biases` as (point, probe), each has a lead at the lowest, and one at the highest.
    """
    probes = probes_of(model)
    shapes = [x.band for x in model.leads if not x.probe and isinstance(x.band, Shape)]
    peak = max((x(breakpoints_of(x)).max() for x in shapes), default=0.0)
    widths = [abs(breakpoints_of(x)).max() for x in shapes]
    band = Lorentzian(_FELT * peak, max(_WIDE * max(abs(biases).max(), peak), *widths, 1e-100))

    def felt(probe: Lead) -> list[Lead]:
        own = biases[:, probes.index(probe)]
        ends = sorted({own.min(), own.max()})
        return [
            dataclasses.replace(_plain(probe, band), name=probe.name + _OTHER_END * i, bias=x)
            for i, x in enumerate(ends)
        ]

    return _with_probes(model, felt)


def leads_by_probe(model: Model) -> tuple[list[int], ...]:
    """For each probe, the numbers of its leads in a model `with_felt_probes`."""
    names = [x.name.removesuffix(_OTHER_END) for x in model.leads]
    probes = dict.fromkeys(name for name, x in zip(names, model.leads, strict=True) if x.probe)
    return tuple([i for i, name in enumerate(names) if name == probe] for probe in probes)


def _plain(lead: Lead, band: Lorentzian) -> Lead:
    return Lead(lead.name, lead.operators, band, lead.temperature, lead.bias, probe=True)


def _with_probes(model: Model, change: Callable[[Lead], list[Lead]]) -> Model:
    leads = [new for x in model.leads for new in (change(x) if x.probe else [x])]
    return with_twin(with_leads(model, leads), None)
