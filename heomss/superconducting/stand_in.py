"""The ordinary model that the hierarchy solves in place of one with superconductors.

Below the gap that is the dressed device on a few of its states. Where quasiparticles are reached,
it is the device itself, with two normal channels for each superconductor.
"""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from heomss.base.errors import TooLargeError
from heomss.base.fingerprint import fingerprint
from heomss.base.options import ALL, Options
from heomss.baths.leads import stand_in_for
from heomss.baths.wide_band import require_wide_band_limit
from heomss.folding.choice import Choices
from heomss.folding.fold import Fold, KeptStates, model_of, parts_of
from heomss.folding.loss import SMALL, Loss
from heomss.folding.reach import Base, LowStates
from heomss.folding.sketch import Outline
from heomss.model.bands.shapes import Flat, is_empty
from heomss.model.condensate import changed, is_superconducting, superconductors
from heomss.model.model import Lead, Model, described, with_leads
from heomss.superconducting.balance import strength_of
from heomss.superconducting.compressed import Compressed
from heomss.superconducting.dressed import ACCURACIES, WEIGHTS, Dressed, LevelPlan, work_of
from heomss.superconducting.leak import leak_of
from heomss.superconducting.spectra import as_channels, is_symmetric
from heomss.superconducting.task import Doubt
from heomss.trust.budget import WORK_PER_BUDGET

_FLAT = 1e-3  # a flat band's stand-in errs so at the highest transition
_FOR_THE_LEVELS, _FOR_BOTH = 0.4, 0.8  # of the tolerance: for them, and with the fold
_OF_THE_BUDGET = 0.25  # for the finest effective levels
_MOST_MIXTURES = (
    12  # beside the bound states. With more, the hierarchy gets no further than tier 2.
)
# The continuum needs the states below the gap to decay: at this part of the superconductor's
# coupling or of its gap to beat the levels, and at the second to be any use.
_STRONG, _BEARABLE = 0.3, 0.05
_HOPELESS = 0.3  # a doubt of the levels from which a rough continuum is the better answer
_FEEBLE = 1e-6  # of the gap: a supercurrent that is as good as zero
_FIRST = 2  # among the accuracies: coarser levels would only take time
_BLUR = 0.04  # of the width of the sharpest feature. It errs by about twice the square.
RATES = (
    "The theory 'rates' takes the BCS density of states, if the superconductor's coupling is weak"
)
_REACHED = (
    "the biases or the temperature reach the quasiparticles, and the normal leads are too weak for "
    f"the hierarchy to take the continuum. {RATES}"
)
_UNSETTLED = "the effective levels of the superconductors haven't converged. Raise the budget"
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


class _Rung(NamedTuple):
    """The dressed device at one accuracy, and its sketch at the model's biases."""

    small: Compressed
    reach: LowStates
    window: int

    @property
    def base(self) -> Base:
        return self.reach.base(self.window)

    def rho(self, outline: Outline) -> np.ndarray:
        return self.small.lift(self.base.states[None], np.diag(outline.populations))

    def supercurrents(self, outline: Outline) -> np.ndarray:
        states = self.base.states
        each = [np.einsum("ia,ia->a", states.conj(), x @ states).real for x in self.small.currents]
        return np.array(each) @ outline.populations


def stand_in_of(model: Model, options: Options) -> StandIn:
    """That of a model at rest. It follows from the model and the options alone."""
    require_wide_band_limit(model)
    if options.states == ALL or not (_others(model) or model.bosons):
        return _on_the_continuum(model)
    leads = superconductors(model)
    gap, coupling = min(x.gap for x in leads), sum(map(strength_of, leads))
    decay = sum(map(strength_of, _others(model, tails=False)))
    decay += sum(strength_of(x) * min(1.0, x.dynes / x.gap) for x in leads)
    share = 0.0 if options.states else decay / min(gap, coupling)
    share *= all(is_symmetric(x.band) for x in leads)

    def gives_way(doubt: float) -> bool:
        return share >= (_BEARABLE if doubt > _HOPELESS else _STRONG) and doubt > options.tolerance

    return _on_levels(model, options, gives_way) or _on_the_continuum(model)


def _others(model: Model, tails: bool = True) -> list[Any]:
    """The normal leads that are coupled; with `tails` also those that stand for a Dynes tail."""
    normal = [x for x in model.leads if not (x.gap or is_empty(x.band))]
    broadened = [x for x in superconductors(model) if x.dynes and tails]
    return normal + [x for lead in broadened for x in as_channels(lead, only_the_tail=True)]


def _places(model: Model, split: list[Lead]) -> np.ndarray:
    normal = [model.leads.index(x) for x in _others(model, tails=False)]
    return np.array(normal + [model.leads.index(x) for x in split for _ in (1, -1)], int)


def _on_the_continuum(model: Model, like: Model | None = None) -> StandIn:
    like = like or model
    leads, normal = superconductors(like), _others(like, tails=False)
    gap = min(x.gap for x in leads)
    widths = [np.hypot(np.pi * (x.temperature or 0.0), strength_of(x) / 2) for x in normal]
    sharpest = min(gap / 2, max(widths, default=gap))
    wide = with_leads(like, [changed(x, bias=x.bias + x.gap) for x in like.leads])
    channels, blurred = [], False
    for own, lead in zip(superconductors(model), leads, strict=True):
        blur = _BLUR * sharpest * (lead.dynes < _BLUR * sharpest / 4)
        envelope = stand_in_for(Flat(1.0), wide, _FLAT) if isinstance(lead.band, Flat) else None
        channels += as_channels(own, blur=float(blur), envelope=envelope)
        blurred |= bool(blur)
    share = _FLAT * any(isinstance(x.band, Flat) for x in leads) + 2 * _BLUR**2 * blurred
    doubt = Doubt(
        Loss(share, outside=SMALL * share), cause="the gap's edges are rounded: give `dynes`"
    )
    solved = changed(model, leads=(*_others(model, tails=False), *channels))
    into = _places(model, superconductors(model))
    return StandIn(
        solved, into, np.asarray, np.asarray, [], doubt, lambda x: _on_the_continuum(x, like), False
    )


def _on_levels(
    model: Model, options: Options, gives_way: Callable[[float], bool]
) -> StandIn | None:
    rungs: list[_Rung] = []
    for rung in _rungs(model, options):
        rungs.append(rung)
        loss, supercurrents = _loss_of_the_levels(rungs)
        if len(rungs) == 1:
            leak, share = leak_of(model, rung.small, rung.base)
            if gives_way(share):
                return None
        enough = max(_FOR_THE_LEVELS * options.tolerance, SMALL * share)
        sizes = np.maximum(abs(rung.supercurrents(rung.base.outline)), SMALL * _largest_flow(rung))
        if (
            len(rungs) > len(WEIGHTS)
            and loss.worst <= enough
            and (supercurrents <= enough * sizes).all()
        ):
            break
    kept, folded = _kept(rung, options, _FOR_BOTH * options.tolerance - min(loss.worst, enough))
    escapes, moved = _loss_of_the_escapes(rung)
    fast = sum(x.rate * abs(x.operator).max() ** 2 for x in model.jumps) / rung.small.dressed.gap
    folded = folded.plus(escapes).plus(Loss(fast, outside=fast))
    if gives_way(max(share, folded.worst)):
        return None
    total = loss.plus(folded).plus(leak.loss)
    total = Loss(*total[:2], outside=total.state + total.outside + total.coherence)
    currents = leak.currents + np.zeros(len(model.leads))
    spread = (folded.relative + total.outside - loss.outside) * _largest_flow(rung)
    currents[[*map(is_superconducting, model.leads)]] += supercurrents + moved + spread
    causes = {
        _REACHED: share,
        _TOO_STRONG: folded.worst,
        _UNSETTLED: loss.worst,
    }
    doubt = Doubt(total, currents, leak.conductance, max(causes, key=causes.__getitem__))
    return _folded(model, model, rung, kept, doubt)


def _folded(model: Model, like: Model, rung: _Rung, kept: KeptStates, doubt: Doubt) -> StandIn:
    small, parts = rung.small, parts_of(rung.reach, kept)
    fold, plan, count = (
        Fold(small.model, parts.maps, kept.exact),
        small.dressed.plan,
        len(kept.energies),
    )

    def again(nearby: Model) -> StandIn:
        other = _rung(nearby, plan.accuracy, like, plan)
        own = Choices(other.reach, other.window, True)
        vars(own)["reached"] = kept.exact
        return _folded(nearby, like, other, own.kept(count), doubt)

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


def _rungs(model: Model, options: Options) -> Iterator[_Rung]:
    """Ever finer ones, as far as the budget goes."""
    for place, accuracy in enumerate(ACCURACIES[_FIRST:]):
        try:
            yield (rung := _rung(model, accuracy, model))
        except TooLargeError:
            if place <= len(WEIGHTS):
                raise
            return
        allowed = _OF_THE_BUDGET * WORK_PER_BUDGET * options.budget
        if place >= len(WEIGHTS) and work_of(3 * rung.small.dressed.size) > allowed:
            return


_recent: dict[int, dict[float, Compressed]] = {}


def _rung(model: Model, accuracy: float, like: Model, plan: LevelPlan | None = None) -> _Rung:
    """The points of a sweep along a bias share all but their sketches."""
    largest = max(max(x.gap, abs(x.bias)) for x in like.leads)
    wide = with_leads(like, [changed(x, bias=largest) for x in like.leads])
    leads = [
        dataclasses.replace(x, band=stand_in_for(x.band, wide, _FLAT))
        if isinstance(x.band, Flat)
        else x
        for x in _others(model)
    ]
    around = with_leads(model, [changed(x, bias=0.0) for x in leads])
    if plan:
        small = Compressed(Dressed(model, accuracy, plan=plan), around)
    else:
        key = fingerprint(described(around), described(with_leads(model, superconductors(model))))
        if key not in _recent:
            _recent.clear()
        if accuracy not in (known := _recent.setdefault(key, {})):
            known[accuracy] = Compressed(Dressed(model, accuracy), around)
        small = known[accuracy]
    biased = [changed(x, bias=y.bias) for x, y in zip(small.model.leads, leads, strict=True)]
    reach = LowStates(with_leads(small.model, biased), small.unbiased)
    bound = (abs(reach.spectrum.everything[1][: small.bound]) ** 2).sum(axis=0) > 0.5
    return _Rung(small, reach, reach.spectrum.whole_levels(int(np.flatnonzero(bound)[-1]) + 1))


def _kept(rung: _Rung, options: Options, allowed: float) -> tuple[KeptStates, Loss]:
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


def _largest_flow(rung: _Rung) -> float:
    """The largest supercurrent of a bound state; zero for a single superconductor."""
    count, flows = rung.small.bound, rung.small.currents
    largest = max(abs(x.diagonal()[:count]).max() for x in flows)
    return float(largest + _FEEBLE * rung.small.dressed.gap) * (len(flows) > 1)


def _distance(own: _Rung, other: _Rung, theirs: Outline) -> tuple[Loss, np.ndarray]:
    """How far a sketch lies from another, and its supercurrents."""
    mine = own.base.outline
    plain = [
        x._replace(populations=np.zeros(1), inflow=x.inflow.sum(keepdims=True))
        for x in (mine, theirs)
    ]
    loss = own.base.sketch.distance(plain[0], plain[1:])
    loss = loss._replace(
        outside=float(np.linalg.norm(own.rho(mine) - other.rho(theirs), "nuc")) / 2
    )
    several = len(own.small.currents) > 1
    return loss, several * abs(own.supercurrents(mine) - other.supercurrents(theirs))


def _loss_of_the_levels(rungs: list[_Rung]) -> tuple[Loss, np.ndarray]:
    """That of the last, and the bars of its supercurrents."""
    loss, supercurrents = np.zeros(len(Loss())), np.zeros(len(rungs[-1].small.currents))
    for weight, other in zip(WEIGHTS, rungs[-2::-1], strict=False):
        own, flows = _distance(rungs[-1], other, other.base.outline)
        loss, supercurrents = (
            np.maximum(loss, weight * np.array(own)),
            np.maximum(supercurrents, weight * flows),
        )
    return Loss(*loss[:-1]), supercurrents


def _loss_of_the_escapes(rung: _Rung) -> tuple[Loss, Any]:
    if not np.any(rates := rung.small.escape_rates):
        return Loss(), 0.0
    base = rung.base
    weights = abs(base.states) ** 2
    fewer = np.maximum(base.sketch.jumps - weights.T @ rates @ weights, 0.0)
    return _distance(
        rung, rung, dataclasses.replace(base.sketch, jumps=fewer).outline(base.strengths)
    )
