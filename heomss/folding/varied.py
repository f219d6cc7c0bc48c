"""How a folded model changes with a parameter: its states move, and so does its shift."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from heomss.folding.fold import Fold, KeptStates, Parts, model_of, parts_of
from heomss.folding.plan import Folding
from heomss.folding.reach import LowStates
from heomss.model.condensate import changed
from heomss.model.model import Model
from heomss.model.operators import compact, operator_size
from heomss.model.variation import Sample, Variation, weights_of

_STEP = 1e-4  # of the gap above the kept eigenstates: rounding and curvature each cost about 10⁻⁸
_EXACT = 1e-10  # the tolerance of a function of H, of which differences are taken
_NOISE = 1e-12  # of a matrix: a smaller change of an element is rounding, and would hide symmetries


def folded_variation(
    folding: Folding, variation: Variation, observables: Mapping[str, Any]
) -> Variation:
    """That of the folded model, from that of the whole one."""
    whole, folded = folding.fold.whole, folding.model
    samples = dict(variation.samples) or dict.fromkeys(_offsets(folding, variation), whole)
    reaches = {
        h: LowStates(moved_by(x, whole, variation, h), folding.reach) for h, x in samples.items()
    }
    own = parts_of(folding.reach, folding.kept, _EXACT)
    nearby = {h: _aligned(reach, folding.kept) for h, reach in reaches.items()}

    def slope(read: Callable[[Parts, float], np.ndarray]) -> np.ndarray:
        here = read(own, 0.0)
        changes = np.array([read(parts, h) - here for h, parts in nearby.items()], complex)
        noise = _NOISE * abs(here).max()
        idle = (abs(changes) < noise).all(axis=0)
        changes[:, idle & ((abs(here) < noise) | idle.all())] = 0.0
        return np.tensordot(weights_of(list(nearby)), changes, 1)

    def observable(name: str) -> Callable[[Parts, float], np.ndarray]:
        operator, change = observables[name], variation.observables.get(name)
        return lambda parts, h: Fold(whole, parts.maps, folding.kept.exact).reduce(
            _plus(operator, h, change)
        )

    def moving(slopes: Mapping) -> dict:
        return {key: x for key, x in slopes.items() if x.any()}

    jumps = [tuple(map(folding.fold.project, pair)) for pair in variation.jumps]
    for i, jump in enumerate(folded.jumps):
        turn = jump.rate * slope(lambda x, _, i=i: x.jumps[i])  # type: ignore[misc]
        jumps += [(turn, jump.operator), (jump.operator, turn)] * bool(turn.any())
    operators = {
        key: slope(lambda x, _, key=key: x.operators[key])  # type: ignore[misc]
        for key in own.operators
    }
    baths = [slope(lambda x, _, i=i: x.baths[i]) for i in range(len(own.baths))]  # type: ignore[misc]
    hamiltonian = slope(lambda x, _: x.hamiltonian)
    return dataclasses.replace(
        variation,
        hamiltonian=hamiltonian if hamiltonian.any() else None,
        operators=moving(operators),
        observables=moving({name: slope(observable(name)) for name in observables}),
        samples=tuple(
            Sample(h, _with_bands(folded, reaches[h].model)) for h, _ in variation.samples
        ),
        sides=tuple(Sample(h, model_of(reaches[h].model, x)) for h, x in nearby.items()),
        baths=moving(dict(enumerate(baths))),
        jumps=tuple(jumps),
    )


def _offsets(folding: Folding, variation: Variation) -> tuple[float, float]:
    spectrum, exact = folding.reach.spectrum, folding.kept.exact
    gap = np.diff(spectrum.energies(exact + 1)[exact - 1 : exact + 1]).sum()
    gap = max(gap, folding.reach.scales.temperature)
    speeds = [abs(variation.biases).max(initial=0.0) / gap]
    speeds += map(operator_size, [*variation.operators.values(), *variation.baths.values()])
    if variation.hamiltonian is not None:
        speeds.append(operator_size(variation.hamiltonian) / gap)
    step = _STEP / (max(speeds) or 1.0)
    return step, -step


def _plus(matrix: Any, offset: float, slope: Any) -> Any:
    return matrix if slope is None else matrix + offset * slope


def moved_by(sample: Model, whole: Model, variation: Variation, h: float) -> Model:
    """The whole model at an offset, with the bands and temperatures of a sample."""
    leads = [
        changed(
            new,
            bias=old.bias + h * variation.biases[i],
            operators=[
                _plus(s, h, variation.operators.get((i, c))) for c, s in enumerate(old.operators)
            ],
        )
        for i, (new, old) in enumerate(zip(sample.leads, whole.leads, strict=True))
    ]
    bosons = [
        changed(new, operator=_plus(old.operator, h, variation.baths.get(i)))
        for i, (new, old) in enumerate(zip(sample.bosons, whole.bosons, strict=True))
    ]
    hamiltonian = _plus(whole.hamiltonian, h, variation.hamiltonian)
    return changed(whole, hamiltonian=hamiltonian, leads=tuple(leads), bosons=tuple(bosons))


def _with_bands(folded: Model, sample: Model) -> Model:
    leads = zip(folded.leads, sample.leads, strict=True)
    bosons = zip(folded.bosons, sample.bosons, strict=True)
    return changed(
        folded,
        leads=tuple(changed(x, band=y.band, temperature=y.temperature) for x, y in leads),
        bosons=tuple(changed(x, spectrum=y.spectrum, temperature=y.temperature) for x, y in bosons),
    )


def _aligned(reach: LowStates, old: KeptStates) -> Parts:
    """A neighbour's matrices, in the basis of its kept states that lies nearest to the old one."""
    energies, states = reach.spectrum.lowest(old.exact)
    # The mixtures stay: an error in them changes the amplitudes only in its second order.
    higher = np.linalg.qr(np.hstack([states, old.states[:, old.exact :]]))[0][:, old.exact :]
    heights, turn = np.linalg.eigh(higher.conj().T @ (compact(reach.spectrum.matrix) @ higher))
    kept = KeptStates(np.append(energies, heights), np.hstack([states, higher @ turn]), old.exact)
    left, _, right = np.linalg.svd(kept.states.conj().T @ old.states)
    return parts_of(reach, kept, _EXACT).turned(left @ right)
