"""The dressed device at ever finer accuracies. The folding's sketch tells what each lacks."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from heomss.base.errors import TooLargeError
from heomss.base.fingerprint import fingerprint
from heomss.base.options import Options
from heomss.baths.leads import stand_in_for
from heomss.folding.loss import Loss
from heomss.folding.reach import Base, LowStates
from heomss.folding.sketch import Outline
from heomss.model.bands.shapes import Flat, is_empty
from heomss.model.condensate import changed, superconductors
from heomss.model.model import Model, described, with_leads
from heomss.superconducting.compressed import Compressed
from heomss.superconducting.dressed import ACCURACIES, WEIGHTS, Dressed, LevelPlan, work_of
from heomss.superconducting.spectra import as_channels
from heomss.trust.budget import WORK_PER_BUDGET

FLAT = 1e-3  # a flat band's stand-in errs so at the highest transition
_OF_THE_BUDGET = 0.25  # for the finest effective levels
_FEEBLE = 1e-6  # of the gap: a supercurrent that is as good as zero
_FIRST = 2  # among the accuracies: coarser levels would only take time


class Rung(NamedTuple):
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


def normal_leads(model: Model, tails: bool = True) -> list[Any]:
    """The normal leads that are coupled; with `tails` also those that stand for a Dynes tail."""
    normal = [x for x in model.leads if not (x.gap or is_empty(x.band))]
    broadened = [x for x in superconductors(model) if x.dynes and tails]
    return normal + [x for lead in broadened for x in as_channels(lead, only_the_tail=True)]


def rungs_of(model: Model, options: Options) -> Iterator[Rung]:
    """Ever finer ones, as far as the budget goes."""
    for place, accuracy in enumerate(ACCURACIES[_FIRST:]):
        try:
            yield (rung := rung_at(model, accuracy, model))
        except TooLargeError:
            if place <= len(WEIGHTS):
                raise
            return
        allowed = _OF_THE_BUDGET * WORK_PER_BUDGET * options.budget
        if place >= len(WEIGHTS) and work_of(3 * rung.small.dressed.size) > allowed:
            return


_recent: dict[int, dict[float, Compressed]] = {}


def rung_at(model: Model, accuracy: float, like: Model, plan: LevelPlan | None = None) -> Rung:
    """The points of a sweep along a bias share all but their sketches."""
    largest = max(max(x.gap, abs(x.bias)) for x in like.leads)
    wide = with_leads(like, [changed(x, bias=largest) for x in like.leads])
    leads = [
        dataclasses.replace(x, band=stand_in_for(x.band, wide, FLAT))
        if isinstance(x.band, Flat)
        else x
        for x in normal_leads(model)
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
    return Rung(small, reach, reach.spectrum.whole_levels(int(np.flatnonzero(bound)[-1]) + 1))


def largest_flow(rung: Rung) -> float:
    """The largest supercurrent of a bound state; zero for a single superconductor."""
    count, flows = rung.small.bound, rung.small.currents
    largest = max(abs(x.diagonal()[:count]).max() for x in flows)
    return float(largest + _FEEBLE * rung.small.dressed.gap) * (len(flows) > 1)


def _distance(own: Rung, other: Rung, theirs: Outline) -> tuple[Loss, np.ndarray]:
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


def loss_of_the_levels(rungs: list[Rung]) -> tuple[Loss, np.ndarray]:
    """That of the last, and the bars of its supercurrents."""
    loss, supercurrents = np.zeros(len(Loss())), np.zeros(len(rungs[-1].small.currents))
    for weight, other in zip(WEIGHTS, rungs[-2::-1], strict=False):
        own, flows = _distance(rungs[-1], other, other.base.outline)
        loss, supercurrents = (
            np.maximum(loss, weight * np.array(own)),
            np.maximum(supercurrents, weight * flows),
        )
    return Loss(*loss[:-1]), supercurrents


def loss_of_the_escapes(rung: Rung) -> tuple[Loss, Any]:
    """All that the quasiparticles of jumps change, and the same of the supercurrents."""
    if not np.any(rates := rung.small.escape_rates):
        return Loss(), 0.0
    base = rung.base
    weights = abs(base.states) ** 2
    fewer = np.maximum(base.sketch.jumps - weights.T @ rates @ weights, 0.0)
    return _distance(
        rung, rung, dataclasses.replace(base.sketch, jumps=fewer).outline(base.strengths)
    )
