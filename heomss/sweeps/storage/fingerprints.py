"""The fingerprints by which a result file knows its models."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from heomss.base.fingerprint import fingerprint
from heomss.model.lead import switches_of
from heomss.model.model import Model, difference, surroundings
from heomss.output.keys import Key


class Fingerprints:
    """Fingerprints along a sweep. Operators are hashed again only if they are new."""

    def __init__(self) -> None:
        self._model: Model | None = None
        self._observables: Any = None

    def __call__(self, model: Model, observables: Mapping[Key, np.ndarray], *more: Any) -> int:
        if observables is not self._observables or not self._moved_only_biases(model):
            leads = [
                (x.name, x.operators, x.band, x.temperature, *switches_of(x)) for x in model.leads
            ]
            self._rest = fingerprint(
                model.hamiltonian, leads, list(observables.items()), *surroundings(model)
            )
            self._model, self._observables = model, observables
        return fingerprint(self._rest, [lead.bias for lead in model.leads], *more)

    def _moved_only_biases(self, model: Model) -> bool:
        if (last := self._model) is None or model.hamiltonian is not last.hamiltonian:
            return False
        return model.drive is last.drive and not difference(model, last)
