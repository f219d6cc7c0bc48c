"""Whether a model is folded, and how far."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from heomss.base.errors import InputError, NotUniqueError, TooLargeError
from heomss.base.options import ALL, Options
from heomss.baths.wide_band import require_wide_band_limit
from heomss.folding.choice import Choices
from heomss.folding.exits import has_known_bands, is_connected
from heomss.folding.fold import Fold, KeptStates, model_of, parts_of
from heomss.folding.loss import Loss
from heomss.folding.reach import LowStates
from heomss.model.bands.shapes import Flat
from heomss.model.fock import MOST_DENSE_STATES
from heomss.model.model import Model, is_sparse, is_wire, parity_of

SHARE = 0.9  # of the tolerance. A state more costs far more than a finer hierarchy of a few.
_NO_GAIN = 4  # states: a model with no more is solved as quickly as it is folded
# A model of more states gets no further than tier 2, which errs by about so much times (Γ/T)². A
# folding that loses less, and no more than is bearable, is the better answer at any tolerance.
_CONVERGING, _AT_TIER_TWO, _BEARABLE = 32, 0.07, 0.1
_FEW = 8
_MOST_KEPT = 64  # unasked. More take minutes.
_MOST_OF_A_SPARSE_MODEL = 256  # if asked: the search for more takes hours
_FILLED, _SURELY = 3.0, 3.0  # so many T above a bias, so many times too many states leave no hope
_HOPELESS = 0.5  # a loss from which the result would say nothing
_ROUGH_LOSS = 0.3  # of a sweep's guide, which must only show where the result has its features
_SAME_MOMENT = 1e-9  # relative: what rounding leaves between the states of a quadratic model


class Folding(NamedTuple):
    """One way to fold a model."""

    fold: Fold
    model: Model
    loss: Loss
    reach: LowStates
    kept: KeptStates
    final: bool  # whether more states, or all, would do no better

    def cause(self, options: Options) -> str:
        """For a warning of its loss."""
        size, kept = self.fold.maps.shape[1:]
        helps = options.states or is_sparse(self.fold.whole)
        remedy = "Raise `states`" if helps else 'states = "all" keeps them, but converges later'
        return f"{size - kept:,} of the {size:,} states are folded away. {remedy}"


def foldings(model: Model, options: Options) -> Iterator[Folding]:
    """Those that may serve, the cheapest first. After one that isn't final comes the whole model.

    Each follows from the model and the options alone, so a result can be repeated.
    """
    on_tiers = options.tier and options.closure != "graded" and not options.rough
    if options.theory == "rates":  # they leave out what can't be reached by themselves
        on_tiers = not is_sparse(model)
    asked = options.states or (ALL if on_tiers else None)
    if asked == ALL or (is_wire(model) and not asked):
        return
    size = 2**model.hamiltonian.modes if is_wire(model) else model.hamiltonian.shape[0]
    if size <= (asked or _NO_GAIN):
        return
    if cause := _obstacle(model):
        if asked or is_sparse(model):
            advice = "Leave `states` out" if asked else f"Only {MOST_DENSE_STATES:,} fit unfolded"
            raise InputError(
                f"the {size:,} states of a model with {cause} can't be folded. {advice}"
            )
        return
    require_wide_band_limit(model)
    reach = LowStates(model, engine=options.engine)
    if asked:
        yield _as_asked(model, reach, int(asked))
    elif is_sparse(model):
        yield from _of_a_large_model(model, reach, options.tolerance)
    else:
        window, complete = reach.window(_widest_window(model))
        if complete and _interacts(reach) and is_connected(model, reach.spectrum.sector_of):
            choices = Choices(reach, window, True)
            if options.rough:
                yield from _rough(model, choices)
            else:
                yield from _serving(model, choices, _most_kept(model), options.tolerance)


def _rough(model: Model, choices: Choices) -> Iterator[Folding]:
    """The fewest states that have most of every process. Eigenstates alone change most smoothly."""
    spectrum, most = choices.reach.spectrum, _widest_window(model)
    fewest = spectrum.whole_levels(_NO_GAIN)
    options = [KeptStates(*spectrum.lowest(fewest), fewest)] * (fewest <= most)
    more = (choices.kept(x) for x in choices.counts(most) if x > fewest)
    for kept in itertools.chain(options, more):
        if (loss := choices.loss(kept)).worst <= _ROUGH_LOSS:
            yield _folding(model, choices, kept, loss, True)
            return


def _widest_window(model: Model) -> int:
    """A model whose surroundings reach more states isn't looked at any further."""
    return min(model.hamiltonian.shape[0] // 2, _MOST_KEPT)


def _most_kept(model: Model) -> int:
    """A folded model needs a higher tier than the whole one, so it must be far smaller to gain."""
    size = model.hamiltonian.shape[0]
    probed = any(lead.probe for lead in model.leads)  # its spectra on all states cost the more
    return min(size // 2, max(_FEW * (1 + probed), size // _FEW), _MOST_KEPT)


def _obstacle(model: Model) -> str:
    if is_wire(model):
        return "a `Quadratic` (whose `lowest(k)` does the like)"
    causes = {
        "a drive": model.drive,
        "bare exponents in place of a band": not has_known_bands(model),
        "a basis that mixes the parities": parity_of(model)[1] is not None,
        "jumps and a flat band": model.jumps and any(isinstance(x.band, Flat) for x in model.leads),
    }
    return next((name for name, holds in causes.items() if holds), "")


def _as_asked(model: Model, reach: LowStates, count: int) -> Folding:
    if is_sparse(model) and count > _MOST_OF_A_SPARSE_MODEL:
        raise TooLargeError(
            f"states = {count:,} are too many: {_MOST_OF_A_SPARSE_MODEL} can be found"
        )
    reach.require_room(count)
    # The window of an automatic choice if there is one, so that its number gives its states again.
    window, complete = reach.window(_widest_window(model))
    choices = Choices(
        reach, *((window, True) if complete else reach.window(max(count, _MOST_KEPT)))
    )
    kept = choices.kept(count)
    return _folding(model, choices, kept, choices.loss(kept).plus(choices.floor), True)


def _serving(model: Model, choices: Choices, most: int, tolerance: float) -> Iterator[Folding]:
    allowed = rival = SHARE * tolerance
    if choices.reach.spectrum.size > _CONVERGING:
        rival = max(allowed, min(_AT_TIER_TWO * choices.reach.scales.strength**2, _BEARABLE))
    for count in choices.counts(most):
        if choices.leak(count) <= rival:
            loss = choices.floor.plus(choices.loss(kept := choices.kept(count)))
            if loss.worst <= rival:
                yield _folding(model, choices, kept, loss, loss.worst > tolerance)


def _of_a_large_model(model: Model, reach: LowStates, tolerance: float) -> Iterator[Folding]:
    """It can't be solved whole, so the last one is the best that there is."""
    if not is_connected(model, reach.spectrum.sector_of):
        raise NotUniqueError(
            "the steady state is not unique: some states are linked to the others by no lead, bath "
            "or jump. Remove the modes that nothing couples to"
        )
    too_many = TooLargeError(
        f"of this model's {reach.spectrum.size:,} states, its biases, temperatures, couplings or "
        f"jumps reach more than the {_MOST_KEPT} that heomss keeps unasked. Lower them, or give "
        f"`states` up to {_MOST_OF_A_SPARSE_MODEL}"
    )
    filled = max(abs(x.potential) + _FILLED * x.temperature for x in reach.exits.sides)
    if reach.spectrum.roughly_within(filled) > _SURELY * _MOST_KEPT:
        raise too_many
    choices = Choices(reach, *reach.window(_MOST_KEPT))
    yield from _serving(model, choices, _MOST_KEPT, tolerance)
    tried = [
        choices.kept(count) for count in choices.counts(_MOST_KEPT) if count >= choices.reached
    ]
    losses = [(choices.loss(x), x) for x in tried or [choices.kept(choices.reached)]]
    least = min(loss.worst for loss, _ in losses)
    if least > _HOPELESS:
        raise too_many
    loss, kept = next(x for x in losses if x[0].worst <= 2 * least)
    yield _folding(model, choices, kept, loss.plus(choices.floor), True)


def _folding(model: Model, choices: Choices, kept: KeptStates, loss: Loss, final: bool) -> Folding:
    parts = parts_of(reach := choices.reach, kept)
    return Folding(
        Fold(model, parts.maps, kept.exact), model_of(reach.model, parts), loss, reach, kept, final
    )


def _interacts(reach: LowStates) -> bool:
    """A quadratic model is exact as it is. From any of its states the transitions are the same."""
    if reach.model.bosons:
        return True
    energies, states = reach.spectrum.everything
    some = [0, 1, len(energies) // 2, -1]
    elements = np.tensordot(states.conj().T, reach.exits.on(states[:, some]), 1)
    moments = (abs(elements) ** 2 * abs(energies[:, None, None] - energies[some])).sum(axis=(0, 1))
    return bool(np.ptp(moments) > _SAME_MOMENT * moments.max())
