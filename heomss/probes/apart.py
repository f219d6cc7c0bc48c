"""A problem with probes, taken apart: what is asked of them, of the device, and of a folding."""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from heomss.base.options import Options
from heomss.folding.fold import Fold, model_of, parts_of
from heomss.folding.plan import Folding, foldings
from heomss.folding.reach import LowStates
from heomss.model.lead import Lead
from heomss.model.model import Model, difference, refuse_drive, with_leads
from heomss.model.probes import (
    Probing,
    are_probes,
    probes_of,
    with_felt_probes,
    with_idle_probes,
    without_probes,
)
from heomss.model.variation import Sample, Variation
from heomss.trust.watched import Wanted


def with_probing(model: Model, wanted: Wanted) -> tuple[Model, Wanted]:
    """With the probes idle in the model, and the true ones among what is wanted.

    Unless that has a curve already, it is the one point of the model's own biases.
    """
    if not (probes := probes_of(model)):
        return model, wanted
    refuse_drive(without_probes(model), f"the probe {probes[0].name!r}")
    own, variations = are_probes(model), wanted.variations
    slopes = {**wanted.slopes, **{name: x.biases for name, x in variations.items()}}
    probing = wanted.probing or Probing(
        probes, np.array([[x.bias for x in probes]]), {k: x[None, own] for k, x in slopes.items()}
    )
    sides = {
        name: [(h, probes_of(x)) for h, x in variation.sides]
        for name, variation in variations.items()
        if any(_changes(probes, probes_of(x), model) for _, x in variation.sides)
    }
    return with_idle_probes(model), dataclasses.replace(
        wanted,
        variations={k: _of(x, model, with_idle_probes) for k, x in variations.items()},
        probing=probing._replace(sides=sides),
    )


def of_the_device(model: Model, wanted: Wanted) -> tuple[Model, Wanted]:
    """Both without the probes."""
    kept = np.flatnonzero(~are_probes(model))

    def own(variation: Variation) -> Variation:
        slopes = variation.operators.items()
        return dataclasses.replace(
            _of(variation, model, without_probes),
            biases=variation.biases[kept],
            temperatures=variation.temperatures[kept],
            operators={(int(kept.searchsorted(i)), c): x for (i, c), x in slopes if i in kept},
        )

    return without_probes(model), dataclasses.replace(
        wanted,
        slopes={name: x[kept] for name, x in wanted.slopes.items()},
        variations={name: own(x) for name, x in wanted.variations.items()},
        probing=None,
    )


def foldings_for(model: Model, wanted: Wanted, options: Options) -> Iterator[Folding]:
    """A model's `foldings`. With probes they keep the states that those reach, and no shift."""
    if not wanted.probing:
        yield from foldings(model, options)
        return
    for felt in foldings(with_felt_probes(model, wanted.probing.biases), options):
        reach = LowStates(model, felt.reach)
        reach.spectrum = felt.reach.spectrum  # the kept states are its own, signs and all
        parts = parts_of(reach, felt.kept)
        fold = Fold(model, parts.maps, felt.kept.exact)
        yield felt._replace(fold=fold, model=model_of(reach.model, parts), reach=reach)


def _of(variation: Variation, model: Model, made: Callable[[Model], Model]) -> Variation:
    """That of what is `made` of each model. It has samples only if a band of that still changes."""
    samples, sides = (
        tuple(Sample(h, made(x)) for h, x in both) for both in (variation.samples, variation.sides)
    )
    here = _bands(made(model))
    moving = any(_bands(x) != here for _, x in samples)
    return dataclasses.replace(variation, samples=samples * moving, sides=sides)


def _bands(model: Model) -> list[tuple]:
    leads = [(x.band, x.temperature, x.gap, x.phase, x.dynes) for x in model.leads if not x.probe]
    return [*leads, *((x.spectrum, x.temperature) for x in model.bosons)]


def _changes(own: tuple[Lead, ...], others: tuple[Lead, ...], like: Model) -> bool:
    return bool(difference(with_leads(like, own), with_leads(like, others)))
