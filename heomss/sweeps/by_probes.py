"""A sweep of a probe's bias, which solves the device once for a whole line of its grid."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from heomss.base.errors import InputError
from heomss.base.fingerprint import fingerprint
from heomss.generator.problem import only_biases_differ
from heomss.model.model import Model
from heomss.model.probes import Probing, are_probes, probes_of
from heomss.model.variation import weights_of
from heomss.sweeps.grid import Point
from heomss.sweeps.swept_models import SweptModels
from heomss.trust.watched import Wanted


def probe_axis(models: SweptModels, model: Model) -> str | None:
    """The longest one that moves the biases of probes and nothing else, given one of the models."""
    grid, found = models.grid, []
    for name in models.bias_only:
        points = map(grid.point, grid.samples())
        slopes = np.array([models.slopes(grid, x, name, models.model(x)) for x in points])
        found += [name] * (not slopes[:, ~are_probes(model)].any())
    return max(found, key=lambda name: len(grid.axes[name]), default=None)


def whole_lines(
    models: SweptModels, axis: str, stages: Sequence[np.ndarray], todo: np.ndarray
) -> dict[int, list[int]]:
    """The points to solve on each line along it, by the one that comes first in the stages."""
    lines, order = dict[tuple, list[int]](), np.concatenate(stages)
    for number in order[np.isin(order, todo)].tolist():
        lines.setdefault((*{**models.grid.point(number), axis: 0.0}.values(),), []).append(number)
    return {numbers[0]: sorted(numbers) for numbers in lines.values()}


class ProbeLine:
    """Some points that share their device. It is refused if they don't, after all."""

    def __init__(self, models: SweptModels, numbers: Sequence[int]) -> None:
        self._models, self._points = models, [*map(models.grid.point, numbers)]
        self._own = are_probes(first := models.model(self._points[0]))
        self._biases = self._biases_at(self._points)
        ends = (models.observables(self._points[i]) for i in (0, len(numbers) // 2, -1))
        if len({fingerprint(list(x.items())) for x in ends}) > 1:
            raise InputError("the observables change with a probe's bias")
        # The model there reaches the most levels of an oscillator.
        centre = np.mean([x.bias for x in first.leads if not x.probe] or [0.0])
        self.farthest = numbers[int(abs(self._biases - centre).max(axis=1).argmax())]

    def asking(self, model: Model, wanted: Wanted) -> Wanted:
        """What is wanted of the farthest point's model, with the whole curve."""
        models, points, slopes = self._models, self._points, dict[str, np.ndarray]()
        for name in wanted.slopes:
            pairs = ((x, model if models.file else models.model(x)) for x in points)
            own = [models.slopes(models.grid, x, name, here) for x, here in pairs]
            slopes[name] = np.array(own)[:, self._own]
        for name in (x for x in wanted.variations if x not in slopes):
            offsets = [h for h, _ in wanted.variations[name].sides]
            sides = [self._biases_at([models.moved(x, name, h) for x in points]) for h in offsets]
            slopes[name] = np.tensordot(weights_of(offsets), np.array(sides) - self._biases, 1)
        return dataclasses.replace(wanted, probing=Probing(probes_of(model), self._biases, slopes))

    def _biases_at(self, points: Sequence[Point]) -> np.ndarray:
        """Those of the probes, as (point, probe)."""
        if self._models.file:
            biases, same = np.array([*map(self._models.file.biases, points)]), True
        else:
            models = [*map(self._models.model, points)]
            biases = np.array([[lead.bias for lead in x.leads] for x in models])
            same = all(only_biases_differ(models[0], x) for x in models)
        if not same or np.ptp(biases[:, ~self._own], axis=0).any():
            raise InputError("the device changes with a probe's bias")
        return biases[:, self._own]
