"""How often the normal leads make real quasiparticles, which the effective levels leave out.

One electron can make them, two can by cotunnelling, and so can the superconductor's own warmth.
Each step's whole weight is taken to lie at the edge of its continuum, which overrates it.
"""

import numpy as np
from scipy.special import expit, exprel

from heomss.folding.loss import SMALL, Loss
from heomss.folding.reach import Base
from heomss.model.model import Model
from heomss.superconducting.compressed import Compressed
from heomss.superconducting.task import Doubt

_LARGEST_EXPONENT = 700.0
_DETOUR = 0.5  # of the gap: a typical energy of the state that cotunnelling passes through


def leak_of(model: Model, small: Compressed, base: Base) -> tuple[Doubt, float]:
    """What that may change, and its share of the numbers that matter."""
    (sketch, outline), dressed = (base.sketch, base.outline), small.dressed
    exits, gap, energies = sketch.exits, dressed.gap, dressed.bound.energies
    populations = abs(base.states[: len(energies)]) ** 2 @ outline.populations
    couplings, warmth = (x[exits.side_of, None, None] for x in sketch.scales[:2])
    weights = couplings * small.weights  # (quasiparticles, exit, final state, first state)
    costs = gap * np.arange(1, 3)[:, None, None, None] + energies[:, None] - energies
    potentials, pairs = exits.potentials[:, None, None], np.add.outer(*[exits.potentials] * 2)
    paths = weights[1][:, None] @ weights[0] + weights[0] @ weights[1][:, None]

    def rate_at(push: float) -> float:
        """With each excitation cheaper by so much."""
        single = 2 * weights[1:] * expit((push - potentials - costs) / warmth)
        both = (costs[0] + pairs[..., None, None] - 2 * push) / warmth.max()
        windows = warmth.max() / exprel(np.minimum(both, _LARGEST_EXPONENT))
        double = paths * windows / (np.pi * (_DETOUR * gap) ** 2)
        return float((single.sum(axis=(0, 1, 2)) + double.sum(axis=(0, 1, 2))) @ populations)

    rate, coldest = rate_at(0.0), float(warmth.min())
    # The density of states falls over a gap, and the populations change over the temperature.
    slope = (rate_at(coldest) - rate) / coldest + 2 * rate / gap + dressed.thermal_rate / coldest
    rate += dressed.thermal_rate
    warmest = max(x.temperature or 0.0 for x in dressed.leads)
    uneven = np.ptp([*(x.temperature for x in exits.sides), warmest])
    # In equilibrium the populations are Gibbs's, whatever the rates.
    rate *= bool(sketch.scales.reach or model.jumps or uneven)
    moved = rate / (outline.inflow.sum() + rate + 1e-300)
    moved += 2 * np.exp(-gap / warmest) if warmest else 0.0
    current, conductance = sketch.natural(outline)
    share = max(moved / SMALL, rate / (current or np.inf), slope / (conductance or np.inf))
    return Doubt(Loss(outside=moved), rate, slope), share
