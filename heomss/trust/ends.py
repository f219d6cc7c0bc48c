"""A model file's oscillators and islands are cut off. No result may lean on such an end."""

import functools

import numpy as np

from heomss.folding.cuts import cut_losses
from heomss.folding.exits import has_known_bands
from heomss.folding.loss import Loss
from heomss.model.model import Model, cuts_of

_OCCUPIED = 1e-3  # results then err by a few times that, which is near the default tolerance
_CHANGED = 1e-2  # the default tolerance


def loss_at_the_ends(model: Model) -> tuple[Loss, str] | None:
    """What a steady state's bars must count, with the cause and the remedy."""
    if model.drive or not (losses := cut_losses(model)):
        return None
    total, worst = Loss(), cuts_of(model)[int(np.argmax([x.worst for x in losses]))]
    for loss in losses:
        total = total.plus(loss)
    return total, f"{worst} is cut too short: {worst.remedy}"


@functools.lru_cache(maxsize=1)
def _losses_in_equilibrium(model: Model) -> list[Loss]:
    return cut_losses(model.with_bias({lead.name: 0.0 for lead in model.leads}))


def check_ends(model: Model, rho: np.ndarray) -> list[str]:
    """A warning for each end that ρ reaches at any time, or that matters and is in no bar."""
    if not cuts_of(model):
        return []
    populations, warnings = rho.diagonal(axis1=-2, axis2=-1).real, []
    # A cut that lifts a state can keep it empty. Equilibrium shows that, and has no heating that
    # a short motion would never see.
    counted = rho.ndim == 2 and not model.drive and has_known_bands(model)
    losses = [] if counted else _losses_in_equilibrium(model)
    for place, cut in enumerate(cuts_of(model)):
        where = f"the ends of {cut} have" if cut.island else f"the top level of {cut} has"
        if (share := (populations @ cut.ends).max()) > _OCCUPIED:
            fault = f"{where} the population {share:.2g}"
        elif losses and losses[place].worst > _CHANGED:
            fault = f"the cut of {cut} distorts its low states"
        else:
            continue
        warnings.append(f"{fault}{', which no error bar counts' * (not counted)}: {cut.remedy}")
    return warnings
