"""The ordinary model that the hierarchy solves in place of one with superconductors.

Below the gap that is the dressed device on a few of its states. Where quasiparticles are reached,
it is the device itself, with two normal channels for each superconductor.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from heomss.base.options import ALL, Options
from heomss.baths.leads import stand_in_for
from heomss.baths.wide_band import require_wide_band_limit
from heomss.folding.choice import Choices
from heomss.folding.fold import Fold, KeptStates, model_of, parts_of
from heomss.folding.loss import SMALL, Loss
from heomss.model.bands.shapes import Flat
from heomss.model.condensate import changed, is_superconducting, jump_rate, superconductors
from heomss.model.lead import Lead
from heomss.model.model import Model, with_leads
from heomss.superconducting.balance import strength_of
from heomss.superconducting.dressed import WEIGHTS
from heomss.superconducting.leak import leak_of
from heomss.superconducting.rungs import (
    FLAT,
    Rung,
    largest_flow,
    loss_of_the_escapes,
    loss_of_the_levels,
    normal_leads,
    rung_at,
    rungs_of,
)
from heomss.superconducting.spectra import as_channels, is_symmetric
from heomss.superconducting.task import Doubt

_FOR_THE_LEVELS, _FOR_BOTH = 0.4, 0.8  # of the tolerance: for them, and with the fold
_MOST_MIXTURES = 12  # beside the bound states: with more, the hierarchy ends at tier 2
# The continuum needs the states below the gap to decay: at this part of the superconductor's
# coupling or of its gap to beat the levels, and at the second to be any use.
_STRONG, _BEARABLE = 0.3, 0.05
_HOPELESS = 0.3  # a doubt of the levels from which a rough continuum is the better answer
_BLUR = 0.04  # of the width of the sharpest feature. It errs by about twice the square.
RATES = (
    "The theory 'rates' takes the BCS density of states, if the superconductor's coupling is weak"
)
_REACHED = (
    "the biases or the temperature reach the quasiparticles, and the normal leads are too weak for "
    f"the hierarchy to take the continuum. {RATES}"
)
_UNSETTLED = "the effective levels of the superconductors haven't converged. Raise the budget"
_TOO_FEW = "too few states are kept. Raise `states`, or leave it out"
_TOO_STRONG = (
    "the normal leads are too strong, or the jumps too fast, for the superconductor's effective "
    'levels. states = "all" takes its continuum, but converges slowly'
)


class StandIn(NamedTuple):
    """Its leads are the user's normal ones, and then two channels for some superconductors."""

    model: Model
    into: np.ndarray  # (its lead,) the user's
    lift: Callable[[np.ndarray], np.ndarray]  # from its ρ to the device's
    project: Callable[[np.ndarray], np.ndarray]  # from an operator of the device to its own
    currents: list[np.ndarray]  # what the effective levels of each superconductor carry
    doubt: Doubt
    again: Callable[[Model], "StandIn"]  # that of a model nearby, by the same choices
    is_folded: bool


def stand_in_of(model: Model, options: Options) -> StandIn:
    """That of a model at rest. It follows from the model and the options alone."""
    require_wide_band_limit(model)
    if options.states == ALL or not (normal_leads(model) or model.bosons):
        return _on_the_continuum(model)
    leads = superconductors(model)
    gap, coupling = min(x.gap for x in leads), sum(map(strength_of, leads))
    decay = sum(map(strength_of, normal_leads(model, tails=False)))
    decay += sum(strength_of(x) * min(1.0, x.dynes / x.gap) for x in leads)
    share = 0.0 if options.states else decay / min(gap, coupling)
    share *= all(is_symmetric(x.band) for x in leads)

    def gives_way(doubt: float) -> bool:
        return share >= (_BEARABLE if doubt > _HOPELESS else _STRONG) and doubt > options.tolerance

    return _on_levels(model, options, gives_way) or _on_the_continuum(model)


def _places(model: Model, split: list[Lead]) -> np.ndarray:
    normal = [model.leads.index(x) for x in normal_leads(model, tails=False)]
    return np.array(normal + [model.leads.index(x) for x in split for _ in (1, -1)], int)


def _on_the_continuum(model: Model, like: Model | None = None) -> StandIn:
    like = like or model
    leads, normal = superconductors(like), normal_leads(like, tails=False)
    gap = min(x.gap for x in leads)
    widths = [np.hypot(np.pi * (x.temperature or 0.0), strength_of(x) / 2) for x in normal]
    sharpest = min(gap / 2, max(widths, default=gap))
    wide = with_leads(like, [changed(x, bias=x.bias + x.gap) for x in like.leads])
    channels, blurred = [], False
    for own, lead in zip(superconductors(model), leads, strict=True):
        blur = _BLUR * sharpest * (lead.dynes < _BLUR * sharpest / 4)
        envelope = stand_in_for(Flat(1.0), wide, FLAT) if isinstance(lead.band, Flat) else None
        channels += as_channels(own, blur=float(blur), envelope=envelope)
        blurred |= bool(blur)
    share = FLAT * any(isinstance(x.band, Flat) for x in leads) + 2 * _BLUR**2 * blurred
    doubt = Doubt(
        Loss(share, outside=SMALL * share), cause="the gap's edges are rounded: give `dynes`"
    )
    solved = changed(model, leads=(*normal_leads(model, tails=False), *channels))
    into = _places(model, superconductors(model))
    return StandIn(
        solved, into, np.asarray, np.asarray, [], doubt, lambda x: _on_the_continuum(x, like), False
    )


def _on_levels(
    model: Model, options: Options, gives_way: Callable[[float], bool]
) -> StandIn | None:
    rungs: list[Rung] = []
    for rung in rungs_of(model, options):
        rungs.append(rung)
        loss, supercurrents = loss_of_the_levels(rungs)
        if len(rungs) == 1:
            leak, share = leak_of(model, rung.small, rung.base)
            if gives_way(share):
                return None
        enough = max(_FOR_THE_LEVELS * options.tolerance, SMALL * share)
        sizes = np.maximum(abs(rung.supercurrents(rung.base.outline)), SMALL * largest_flow(rung))
        if (
            len(rungs) > len(WEIGHTS)
            and loss.worst <= enough
            and (supercurrents <= enough * sizes).all()
        ):
            break
    kept, folded = _kept(rung, options, _FOR_BOTH * options.tolerance - min(loss.worst, enough))
    escapes, moved = loss_of_the_escapes(rung)
    fast = jump_rate(model) / rung.small.dressed.gap
    folded = folded.plus(escapes).plus(Loss(fast, outside=fast))
    if gives_way(max(share, folded.worst)):
        return None
    total = loss.plus(folded).plus(leak.loss)
    total = Loss(*total[:2], outside=total.state + total.outside + total.coherence)
    currents = leak.currents + np.zeros(len(model.leads))
    spread = (folded.relative + total.outside - loss.outside) * largest_flow(rung)
    currents[[*map(is_superconducting, model.leads)]] += supercurrents + moved + spread
    too_few = _TOO_FEW if options.states else _TOO_STRONG
    causes = {_REACHED: share, too_few: folded.worst, _UNSETTLED: loss.worst}
    doubt = Doubt(total, currents, leak.conductance, max(causes, key=causes.__getitem__))
    return _folded(model, model, rung, kept, doubt)


def _folded(model: Model, like: Model, rung: Rung, kept: KeptStates, doubt: Doubt) -> StandIn:
    small, parts = rung.small, parts_of(rung.reach, kept)
    fold, plan = Fold(small.model, parts.maps, kept.exact), small.dressed.plan

    def again(nearby: Model) -> StandIn:
        other = rung_at(nearby, plan.accuracy, like, plan)
        own = Choices(other.reach, other.window, True)
        own.reached = kept.exact
        return _folded(nearby, like, other, own.kept(len(kept.energies)), doubt)

    return StandIn(
        model_of(rung.reach.model, parts),
        _places(model, [x for x in superconductors(model) if x.dynes]),
        lambda rho: small.lift(parts.maps, rho),
        lambda operator: fold.project(small.between(operator)),
        [fold.reduce(x) for x in small.currents],
        doubt,
        again,
        True,
    )


def _kept(rung: Rung, options: Options, allowed: float) -> tuple[KeptStates, Loss]:
    """The fewest states that serve; or else about the best."""
    choices, tried = Choices(rung.reach, rung.window, True), []
    most = min(choices.reached + _MOST_MIXTURES, rung.reach.spectrum.size)
    asked = [min(int(options.states), rung.reach.spectrum.size)] if options.states else []
    for count in asked or [*choices.counts(most)] or [most]:
        tried.append((kept := choices.kept(count), choices.floor.plus(choices.loss(kept))))
        if tried[-1][1].worst <= allowed:
            return tried[-1]
    least = min(loss.worst for _, loss in tried)
    return next(x for x in tried if x[1].worst <= 1.5 * least)
