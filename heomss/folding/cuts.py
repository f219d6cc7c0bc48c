"""What is lost where a model file cuts an oscillator or an island off: found by raising the cut."""

import numpy as np

from heomss.folding.exits import has_known_bands
from heomss.folding.loss import Loss
from heomss.folding.reach import LowStates
from heomss.folding.sketch import Outline, Sketch
from heomss.model.model import Model, cuts_of, with_leads
from heomss.model.probes import with_felt_probes

_MOST_STATES = 128  # of a sketch. Where more are reached, the cut that is checked has fewer still.
_OF_THE_SKETCH = 2.0  # the true loss over the sketch's, whose levels have no width


def cut_losses(model: Model) -> list[Loss]:
    """That of each of its cuts. A drive isn't seen."""
    if not (cuts_of(model) and has_known_bands(model)):
        return []
    (sketch, own), losses = _outline(model), []
    for cut in cuts_of(model):
        wider, places = cut.raised()
        wider = with_leads(wider, [wider.lead(x.name) for x in model.leads])  # perhaps no probes
        other = _outline(wider.with_bias({x.name: x.bias for x in model.leads}))[1]
        populations = np.zeros(len(other.populations))
        populations[places] = own.populations
        distance = sketch.distance(own._replace(populations=populations), [other])
        distance = distance._replace(state=0.0, outside=distance.state)
        losses.append(Loss().plus(distance, _OF_THE_SKETCH))
    return losses


def _outline(model: Model) -> tuple[Sketch, Outline]:
    """With the populations of the basis states, and the inflow of all states together."""
    reach = LowStates(
        with_felt_probes(model), engine="scipy"
    )  # a file is read before an engine is chosen
    base = reach.base(reach.window(_MOST_STATES)[0])
    populations = abs(base.states) ** 2 @ base.outline.populations
    inflow = base.outline.inflow.sum(keepdims=True)
    return base.sketch, base.outline._replace(populations=populations, inflow=inflow)
