"""How the probes' curves change with a parameter.

Their own bias and band enter in closed form. For the rest, the device is solved at two small
offsets, at the same setting and by the same steps.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np

from heomss.folding.varied import moved_by
from heomss.model.lead import gap_of
from heomss.model.operators import operator_size
from heomss.model.probes import are_probes, without_probes
from heomss.model.variation import Sample, Variation, weights_of
from heomss.probes.sight import Glimpse, Sight
from heomss.trust.settings import Setting
from heomss.trust.task import StateTask
from heomss.trust.watched import Wanted

_STEP = 3e-5  # of the levels' width: neither the solves' noise nor the curvature shows
_JUMP = 3.0  # times the slope of one side: a central difference so large spans a change of ADOs
VALUES, SLOPES = (
    [0, 2],
    [1, 3],
)  # among the kinds: the current and the heat, and theirs by the bias


class Varied:
    """One parameter. `kind` makes the task of a device."""

    def __init__(
        self,
        sight: Sight,
        wanted: Wanted,
        name: str,
        variation: Variation,
        kind: Callable[..., StateTask],
    ) -> None:
        assert wanted.probing
        self._sight, self._kind, self._wanted = sight, kind, Wanted(probing=wanted.probing)
        self.slopes = wanted.probing.slopes[name].T  # (probe, point) those of their biases
        self._leads = wanted.probing.sides.get(name, [])
        self.sides = _sides(sight, variation)
        offsets = [h for h, _ in (*self.sides, *self._leads)]
        self.pace = _STEP / abs(offsets[0]) if offsets else 0.0  # about ∂ ln/∂ of any flow

    def at(
        self, setting: Setting, found: Sequence[Glimpse], doubt: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives as (current or heat, probe, point), and their `doubt` from the flows'."""
        sight, flows = self._sight, self._sight.summed(found)
        total = flows[SLOPES] * self.slopes
        doubt = doubt[SLOPES] * abs(self.slopes)
        if self._leads:
            for weight, (_, leads) in zip(
                weights_of([h for h, _ in self._leads]), self._leads, strict=True
            ):
                there = sight.seen_by(found, leads)
                total += weight * (there - flows)[VALUES]
        if self.sides:
            own, unsure = self._of_the_device(setting, found, flows)
            total, doubt = total + own, doubt + unsure
        return total, doubt

    @property
    def keeps_equilibrium(self) -> bool:
        """Whether the device is in equilibrium, at the offsets too."""
        return all(x.device.thermal for x in (self._sight, *self._sights))

    def _of_the_device(
        self, setting: Setting, found: Sequence[Glimpse], flows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | float]:
        # Out of equilibrium the formula is another, and errs otherwise.
        alike = self._sights[0].device.thermal == self._sight.device.thermal
        like, changes, offsets = found if alike else (), [], [h for h, _ in self.sides]
        for sight in self._sights:
            like = sight.look(setting, like=like)
            changes.append((sight.summed(like) - flows)[VALUES])
        if not alike:
            return np.subtract(*changes) / np.subtract(*offsets), 0.0
        central = np.tensordot(weights_of(offsets), changes, 1)
        first, second = sorted((x / h for x, h in zip(changes, offsets, strict=True)), key=_size)
        if _size(central) > _JUMP * _size(first):
            return first, 0.0
        return central, abs(first - second) / 2

    @functools.cached_property
    def _sights(self) -> list[Sight]:
        task, thermal = self._sight.task, self._sight.device.thermal

        def made(merge: bool) -> list[Sight]:
            sights = []
            for _, model in self.sides:
                parts = (task.options, Wanted(), task.workspace.for_a_result(), merge)
                sights.append(Sight(self._kind(without_probes(model), *parts), model, self._wanted))
            return sights

        sights = made(False)
        if not all(x.device.thermal for x in sights) or not thermal:
            for sight in sights:
                sight.device = sight.device._replace(thermal=False)
            return sights
        return made(True) if task.memo().merged else sights


def _size(slopes: np.ndarray) -> float:
    return float(abs(slopes[0]).max())


def _sides(sight: Sight, variation: Variation) -> Sequence[Sample]:
    """The model at two offsets, unless the parameter leaves the device and the operators alone."""
    gaps = {(*(tuple(gap_of(x).values()) for x in model.leads),) for _, model in variation.sides}
    if variation.samples or variation.jumps or variation.baths or len(gaps) > 1:
        return variation.sides
    model, width = sight.model, sight.device.width
    variation = dataclasses.replace(
        variation, biases=np.where(are_probes(model), 0.0, variation.biases)
    )
    speeds = [
        abs(variation.biases).max() / width,
        *map(operator_size, variation.operators.values()),
    ]
    if variation.hamiltonian is not None:
        speeds.append(operator_size(variation.hamiltonian) / width)
    if not max(speeds) > 0:
        return ()
    step = _STEP / max(speeds)
    return [Sample(h, moved_by(model, model, variation, h)) for h in (step, -step)]
