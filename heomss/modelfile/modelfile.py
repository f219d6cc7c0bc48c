"""Evaluate a model file: its model, observables, options and grids, at any parameters."""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from heomss.base.errors import InputError, TooLargeError, blame, warn
from heomss.base.memory import check_points
from heomss.base.options import Options, read_options
from heomss.base.text import as_path, read_text
from heomss.model.fock import MOST_MODES, MOST_SPARSE_MODES
from heomss.model.model import Model, with_twin
from heomss.model.route import leaves_fock_space
from heomss.model.timing import Traced
from heomss.model.variation import Variation, variation_of
from heomss.modelfile.description import describe
from heomss.modelfile.dimensions import parameter_units
from heomss.modelfile.expressions import Expression, Values, known_name
from heomss.modelfile.forms import FockForm, Form, WireForm
from heomss.modelfile.open_ladders import with_enough_levels
from heomss.modelfile.tokens import plain_name
from heomss.output.keys import Key
from heomss.output.labels import Display, heading

Point = Mapping[str, float]

_MOST_BYTES = 2_000_000

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def read_model_file(path: Any, changes: Mapping[str, Any]) -> "ModelFile":
    """Read a model file, with `changes` in place of some of its parameters."""
    file = as_path(path, "the model file")
    text = read_text(file, "the model file", _MOST_BYTES)
    with blame(file):
        return ModelFile(file, text, changes)


def _names_the_file(
    method: Callable[Concatenate["ModelFile", _Arguments], _Result],
) -> Callable[Concatenate["ModelFile", _Arguments], _Result]:
    @functools.wraps(method)
    def blaming(
        file: "ModelFile", /, *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> _Result:
        with blame(file.path):
            return method(file, *args, **kwargs)

    return blaming


class ModelFile:
    """A model file that has been read. It keeps what the next point of a sweep can reuse."""

    def __init__(self, path: Path, text: str, changes: Mapping[str, Any]) -> None:
        description, changed = describe(text, path.parent, changes), set(map(plain_name, changes))
        self.path, self.text, self.description, self.changes = path, text, description, changes
        self.display = Display(description.units, parameter_units(description))
        # A parameter that was set stays at its value, and so cuts a map.
        self.swept = tuple(name for name in description.sweep if name not in changed)
        if any(ladder.open for ladder in description.ladders):
            self.description = description = with_enough_levels(description, self._extremes())
        self._wire, self._fock = WireForm(description), FockForm(description)

    def __reduce__(self) -> tuple[Any, ...]:
        return ModelFile, (self.path, self.text, dict(self.changes))

    def with_parameters(self, values: Point) -> "ModelFile":
        """The same file with more changes."""
        with blame(self.path):
            return ModelFile(self.path, self.text, {**self.changes, **values})

    def form(
        self,
        options: Options,
        point: Point | None = None,
        spectrum: bool = False,
        response: bool = False,
    ) -> Form:
        """The form to solve a point in: without Fock space, wherever that serves."""
        modes = len(self.description.modes)
        if self.description.needs_fock_space or modes > MOST_SPARSE_MODES:
            return self._plain(point)
        if modes <= MOST_MODES and not leaves_fock_space(modes, options):
            return self._fock
        try:
            self.model(point, self._wire)
            self.observables(point, self._wire)
            if spectrum:
                self.spectrum(self._wire)
            if response:
                self.response(self._wire)
        except InputError:  # it isn't quadratic; or it is wrong, as the other form will say too
            return self._fock
        return self._wire

    def model_in_both_forms(self) -> Model:
        """The model as by default. If it is quadratic, solvers can leave its matrices."""
        model = self.model()
        if self._has_both_forms(Options()):
            with contextlib.suppress(InputError):  # it isn't quadratic
                return with_twin(model, self.model(form=self._wire))
        return model

    def _plain(self, point: Point | None = None) -> Form:
        """Stored results know a file by this form, whichever solved it."""
        described, modes = self.description, len(self.description.modes)
        if modes <= MOST_MODES or modes > MOST_SPARSE_MODES:
            return self._fock if modes <= MOST_MODES else self._wire
        if described.ladders or described.jumps or described.bosons:
            return self._fock
        try:
            self._wire.model(values := self._values(point))
            self._wire.observables(values)
        except TooLargeError:  # it isn't quadratic
            return self._fock
        return self._wire

    def _extremes(self) -> list[Values]:
        """The parameters' values as they stand, and at the corners and the middle of a sweep."""
        values, sweep = self._values(), self.description.sweep
        axes = [np.sort(sweep[name](values)) for name in self.swept]
        points = itertools.product(*(x[[0, len(x) // 2, -1]].tolist() for x in axes))
        return [values, *(self._values(dict(zip(self.swept, x, strict=True))) for x in points)]

    def _has_both_forms(self, options: Options) -> bool:
        modes, may_be_quadratic = len(self.description.modes), not self.description.needs_fock_space
        return may_be_quadratic and modes <= MOST_MODES and leaves_fock_space(modes, options)

    @_names_the_file
    def model(self, point: Point | None = None, form: Form | None = None) -> Model:
        """The model; by default with matrices, wherever they fit."""
        return (form or self._plain(point)).model(self._values(point))

    def in_time(
        self, point: Point | None = None, form: Form | None = None
    ) -> Callable[[float], Model]:
        """The model under its [drive], as a function of the time."""
        drive, values, own = self.description.drive, self._values(point), form or self._plain(point)
        assert drive is not None

        def at(time: Any) -> Any:
            then = self._values({**(point or {}), **drive.at(time, values)})
            return self.description.rehearse(then) if isinstance(time, Traced) else own.model(then)

        return at

    def warn_of_an_idle_drive(self, purpose: str) -> None:
        """Say so, if the file has a drive and its models don't."""
        if (drive := self.description.drive) and type(self) is ModelFile:
            users = (
                "`heomss periodic` and `heomss transient`" if drive.period else "`heomss transient`"
            )
            warn(f"{purpose} leaves the file's [drive] out. That is for {users}")

    @_names_the_file
    def biases(self, point: Point) -> np.ndarray:
        """Each lead's bias."""
        values = self.description.values(point)
        return np.array([lead.bias.real(values) for lead in self.description.leads])

    @_names_the_file
    def observables(
        self, point: Point | None = None, form: Form | None = None
    ) -> Mapping[Key, Any]:
        """The modes' occupations, and the [observables]."""
        return (form or self._plain(point)).observables(self._values(point))

    def parameter(self, name: str) -> str:
        """A parameter's name as the file has it."""
        return known_name(plain_name(name), self.description.parameters, "parameter")

    def variation(self, point: Point, name: str) -> Variation:
        """How the model changes with a parameter. Those that are defined by it follow it."""
        described = self.description
        if name in described.behind(described.counting, point):
            raise InputError(f"{name} decides the number of modes, so it has no derivative")
        if (value := self._values(point)[name]).imag:
            raise InputError(f"a derivative needs a real parameter, but {name} is {value:g}")

        def nearby(offset: float) -> tuple[Model, dict[str, Any]]:
            near = {**point, name: value.real + offset}
            return self.model(near), {heading(key): x for key, x in self.observables(near).items()}

        return variation_of(nearby, name, value.real)

    @_names_the_file
    def options(self) -> dict[str, Any]:
        """The [solver] table, as keywords."""
        values, options = self._values(), {}
        for name, given in self.description.solver.items():
            value = given.real(values) if isinstance(given, Expression) else given
            with blame(f"solver.{name}"):
                options[name] = getattr(read_options({name: value}), name)
        return options

    @_names_the_file
    def fixed_parameters(self, swept: tuple[str, ...] = ()) -> dict[str, float | str]:
        """The values that stay the same while those parameters are swept, fit for JSON."""
        values, described = self._values(), self.description
        return {
            name: str(values[name]) if values[name].imag else values[name].real
            for name, expression in described.parameters.items()
            if not (described.uses([expression]) | {name}).intersection(swept)
        }

    @_names_the_file
    def grid(self) -> dict[str, np.ndarray]:
        """The [sweep] table."""
        described = self.description
        if not described.sweep:
            raise InputError(
                "there is no [sweep] table: add one, with a line such as "
                "V = { start = -5, stop = 5, points = 101 }"
            )
        axes = {name: described.sweep[name] for name in self.swept}
        if not axes:
            raise InputError(
                f"sweep: setting {' and '.join(described.sweep)} leaves nothing to sweep; "
                "`heomss steady` solves one point"
            )
        constant = [x for x in described.solver.values() if isinstance(x, Expression)]
        for expression in [*constant, *(x for axis in axes.values() for x in axis.numbers)]:
            for name in described.uses([expression]).intersection(axes):
                raise InputError(f"{expression.key}: it can't depend on {name}, which is swept")
        values = self._values()
        points = math.prod(axis.points(values) for axis in axes.values())
        with blame("sweep"):
            check_points(points)
        for name in axes.keys() - self._needed(axes):
            warn(f"{self.path}: sweep.{name}: the model doesn't depend on {name}")
        return {name: axis(values) for name, axis in axes.items()}

    def bias_only(self, swept: tuple[str, ...]) -> tuple[str, ...]:
        """Those of the swept parameters that move biases and nothing else of the model."""
        rest = self.description.uses(self.description.all_but_biases(), swept)
        return tuple(name for name in self.moving_biases(swept) if name not in rest)

    def moving_biases(self, swept: tuple[str, ...]) -> tuple[str, ...]:
        """Those of the swept parameters that move a bias."""
        biases = self.description.uses((lead.bias for lead in self.description.leads), swept)
        return tuple(name for name in swept if name in biases)

    @_names_the_file
    def transient(self, form: Form | None = None) -> tuple[np.ndarray | None, np.ndarray]:
        """The product state at t = 0, or None for the steady state; and the times."""
        transient, values = self.description.transient, self._values()
        if transient is None:
            raise InputError(
                "there is no [transient] table: add one, with a line such as "
                "times = { start = 0, stop = 5, points = 101 }"
            )
        times = transient.times(values)
        if times.min() < 0:
            raise InputError("transient.times: each must be 0 or later")
        if transient.from_steady:
            return None, times
        ranges = dict.fromkeys(self.description.modes, (0, 1))
        ranges |= {x.name: (x.numbers[0], x.numbers[-1]) for x in self.description.ladders}
        occupations = []
        for mode, (low, high) in ranges.items():
            given = transient.initial.get(mode)
            occupations.append(n := given.real(values) if given else float(np.clip(0, low, high)))
            if not low <= n <= high:
                raise InputError(
                    f"transient.initial.{mode}: must be from {low} to {high}, not {n:g}"
                )
        return (form or self._plain()).product_state(occupations), times

    @_names_the_file
    def spectrum(self, form: Form | None = None) -> tuple[Any, np.ndarray]:
        """The operator whose spectral function is wanted, and the frequencies."""
        spectrum, values = self.description.spectrum, self._values()
        if spectrum is None:
            raise InputError("there is no [spectrum] table: add one, with operator and frequencies")
        operator = (form or self._plain()).odd_operator(spectrum.operator, values)
        return operator, spectrum.frequencies(values)

    @_names_the_file
    def response(self, form: Form | None = None) -> tuple[list[Any], np.ndarray]:
        """The operators of the susceptibility, if one is wanted, and the frequencies."""
        response, values = self.description.response, self._values()
        if response is None:
            raise InputError("there is no [response] table: add one, with operator and frequencies")
        operators = [(form or self._plain()).even_operator(x, values) for x in response.operators]
        return operators, response.frequencies(values)

    def require_same_modes(self, swept: Iterable[str]) -> None:
        """Refuse to sweep what decides the number of modes: the columns would change."""
        described, swept = self.description, list(swept)
        for name in described.behind(described.counting, swept).intersection(swept):
            raise InputError(
                f"{self.path}: sweep.{name}: it decides the number of modes, so it can't be swept. "
                f"Run once for each value, with --set {name}=..."
            )

    def _needed(self, swept: Iterable[str]) -> set[str]:
        """The parameters that the model depends on."""
        described = self.description
        return described.uses(
            [*described.all_but_biases(), *(x.bias for x in described.leads)], swept
        )

    def _values(self, point: Point | None = None) -> Values:
        return self.description.values(point or {})
