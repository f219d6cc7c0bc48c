"""A model file under its [drive]."""

from typing import Any

import numpy as np

from heomss.base.errors import InputError, blame, collected_warnings
from heomss.base.options import Options
from heomss.model.driven import driven, over_times
from heomss.model.model import Model
from heomss.modelfile.expressions import Expression
from heomss.modelfile.forms import Form
from heomss.modelfile.modelfile import ModelFile, Point

_PHASES = (0.137, 0.562, 0.871)  # of a piece: no usual drive repeats itself at these
_SAME_SHIFT = 1e-6  # of the shift, at two of those times


def with_its_drive(file: ModelFile) -> ModelFile:
    """The file as it is, unless its drive has a period."""
    drive = file.description.drive
    return PeriodicFile(file) if drive and drive.period and type(file) is ModelFile else file


def model_in_time(file: ModelFile, form: Form, times: np.ndarray) -> Model | None:
    """The model of a transient up to these times, if the file has a drive."""
    if (drive := file.description.drive) is None:
        return None
    if drive.period and not drive.is_constant:
        return PeriodicFile(file).model()
    with blame(file.path):
        function = file.in_time(form=form)
        return function(0.0) if drive.is_constant else over_times(function, times)[0]


class PeriodicFile(ModelFile):
    """A file whose model at each point is the periodically driven one."""

    def __init__(self, file: ModelFile) -> None:
        vars(self).update(vars(file))
        if (drive := file.description.drive) is None or drive.period is None:
            missing = "drive: the key 'period' is missing" if drive else "there is no [drive] table"
            raise InputError(f"{file.path}: {missing}; `heomss example microwave` shows one")
        self._static, self._drive = file, drive
        self._last: tuple[Any, Model] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return PeriodicFile, (self._static,)

    def form(
        self, options: Options, point: Point | None = None, *more: bool, **others: bool
    ) -> Form:  # type: ignore[override]
        return self._fock

    def model(self, point: Point | None = None, form: Form | None = None) -> Model:  # type: ignore[override]
        if self._last is None or self._last[0] != dict(point or {}):
            with blame(self.path):
                period, harmonics = self._drive.cycle(self._values(point))
                function = self._static.in_time(point)
                self._last = dict(point or {}), driven(function, period, harmonics=harmonics)
        return self._last[1]

    def biases(self, point: Point) -> np.ndarray:  # type: ignore[override]
        values = self._values(point)
        then = self._drive.at(_PHASES[0] * self._drive.cycle(values)[0], values)
        return self._static.biases({**point, **then})

    def bias_only(self, swept: tuple[str, ...]) -> tuple[str, ...]:
        """Those that move the biases alike at all times, and nothing else."""
        described, timing = self.description, [x for x in [self._drive.period] if x]
        rest = self._uses([*described.all_but_biases()], swept) | described.uses(timing, swept)
        biases = self._uses([lead.bias for lead in described.leads], swept)
        return tuple(x for x in swept if x in biases and x not in rest and self._only_shifts(x))

    def moving_biases(self, swept: tuple[str, ...]) -> tuple[str, ...]:
        return self.bias_only(swept)  # a periodic state has no derivative by anything else

    def _uses(self, expressions: list[Expression], swept: Any) -> set[str]:
        described, driven = self.description, self._drive.parameters
        direct = described.uses(expressions, [*swept, *driven])
        behind = described.uses([x for name, x in driven.items() if name in direct], swept)
        return direct - driven.keys() | behind

    def _needed(self, swept: Any) -> set[str]:
        described = self.description
        used = self._uses([*described.all_but_biases(), *(x.bias for x in described.leads)], swept)
        return used | described.uses(
            [x for x in (self._drive.period, self._drive.harmonics) if x], swept
        )

    def _only_shifts(self, name: str) -> bool:
        # Another parameter at zero could hide a product, as that of an amplitude and a phase.
        values = self._values()
        generic = {x: 1.1 * values[x].real or 0.37 for x in {*self.description.sweep, name}}
        try:
            with collected_warnings():
                here, there = (
                    self.model(generic),
                    self.model({**generic, name: 1.07 * generic[name]}),
                )
        except InputError:
            return False
        assert here.drive and there.drive
        shift = max(abs(x.bias - y.bias) for x, y in zip(here.leads, there.leads, strict=True))
        edges = np.union1d(here.drive.edges, there.drive.edges)
        long = np.diff(edges) > _SAME_SHIFT * edges[-1]  # both find a jump, within rounding
        times = (edges[:-1, None] + np.outer(np.diff(edges), _PHASES))[long].ravel()
        own, theirs = (x.at(times)[:, len(x.terms) :] for x in (here.drive, there.drive))
        return bool(abs(own - theirs).max() < _SAME_SHIFT * shift)
