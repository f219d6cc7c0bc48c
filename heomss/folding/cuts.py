"""What is lost where a model file cuts an oscillator or an island off: found by raising the cut."""

import dataclasses

import numpy as np

from heomss.folding.exits import has_known_bands
from heomss.folding.loss import Loss
from heomss.folding.reach import Base, LowStates
from heomss.folding.sketch import Outline
from heomss.model.lead import Lead
from heomss.model.model import Model, cuts_of, with_leads
from heomss.model.operators import compact
from heomss.model.probes import probes_of

_MOST_STATES = 128  # of a sketch. Where more are reached, the cut that is checked has fewer still.
_OF_THE_SKETCH = 2.0  # the true loss over the sketch's, whose levels have no width
_BIASES = 201  # at which a probe's conductance is compared
_FAINT = 1e-3  # of one line's height: the least that such a curve is taken to reach
_THERMAL_REACH = 10  # in T, beyond a probe's bias: a line further off adds under 10⁻⁴ of its height


def cut_losses(model: Model) -> list[Loss]:
    """That of each of its cuts. A drive isn't seen."""
    settled = model.bosons or len(model.leads) > len(probes_of(model))
    if not (cuts_of(model) and has_known_bands(model) and settled):
        return []
    (reach, base), losses = _sketched(model, model), []
    own, warmth = _outline(base), reach.scales.temperature
    seen = [_conductance(reach, base, x, warmth) for x in probes_of(model)]
    for cut in cuts_of(model):
        wider, places = cut.raised()
        other = _outline((theirs := _sketched(wider, model))[1])
        populations = np.zeros(len(other.populations))
        populations[places] = own.populations
        distance = base.sketch.distance(own._replace(populations=populations), [other])
        changes = [distance.relative]
        for probe, curve in zip(probes_of(model), seen, strict=True):
            probe = dataclasses.replace(probe, operators=wider.lead(probe.name).operators)
            true = _conductance(*theirs, probe, warmth)
            changes.append(abs(curve - true).max() / (true.max() + _FAINT))
        distance = distance._replace(relative=max(changes), state=0.0, outside=distance.state)
        losses.append(Loss().plus(distance, _OF_THE_SKETCH))
    return losses


def _sketched(model: Model, like: Model) -> tuple[LowStates, Base]:
    """Its device, at the biases of another model."""
    model = model.with_bias({x.name: x.bias for x in like.leads})
    device = with_leads(model, [x for x in model.leads if not x.probe])
    reach = LowStates(device, engine="scipy")  # a file is read before an engine is chosen
    return reach, reach.base(reach.window(_MOST_STATES)[0])


def _outline(base: Base) -> Outline:
    """With the populations of the basis states, and the inflow of all states together."""
    populations = abs(base.states) ** 2 @ base.outline.populations
    inflow = base.outline.inflow.sum(keepdims=True)
    return base.outline._replace(populations=populations, inflow=inflow)


def _conductance(reach: LowStates, base: Base, probe: Lead, warmth: float) -> np.ndarray:
    """A probe's by the golden rule, over the height of one line, at all biases up to its own."""
    span = abs(probe.bias - reach.origin)
    warmth = max(warmth, 2 * span / _BIASES)
    highest = base.sketch.energies.max() + span + _THERMAL_REACH * warmth
    energies, states = reach.spectrum.lowest(reach.spectrum.count_below(highest, 2 * _MOST_STATES))
    images = (compact(x) @ base.states for s in probe.operators for x in (s, s.conj().T))
    weights = sum(abs(states.conj().T @ x) ** 2 for x in images) * base.outline.populations
    lines = (energies[:, None] - base.sketch.energies).ravel()
    biases = np.linspace(-span, span, _BIASES)[:, None]
    return (1 - np.tanh((lines - biases) / (2 * warmth)) ** 2) @ np.ravel(weights)
