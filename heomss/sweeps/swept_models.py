"""The models over a grid, and how the biases move along it."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from heomss.base.checks import one_of, real_number
from heomss.base.errors import InputError, blame_point, collected_warnings
from heomss.base.options import Options
from heomss.generator.problem import only_biases_differ
from heomss.model.model import Model, require_model
from heomss.model.operators import named_observables
from heomss.model.route import has_cheap_derivatives
from heomss.model.variation import Variation, variation_of
from heomss.modelfile.modelfile import ModelFile
from heomss.output.keys import Key
from heomss.output.labels import Display
from heomss.sweeps.grid import Grid, Point, read_grid


@dataclass(frozen=True)
class SweptModels:
    """What a sweep solves. `slopes` gives each lead's ∂φ/∂name, for a name in `bias_only`."""

    grid: Grid
    model: Callable[[Point], Model]
    observables: Callable[[Point], Mapping[Key, np.ndarray]]
    bias_only: tuple[str, ...]
    slopes: Callable[[Grid, Point, str, Model], np.ndarray]
    text: str = ""
    parameters: Mapping[str, Any] = field(default_factory=dict)
    file: ModelFile | None = None

    @property
    def display(self) -> Display:
        """A file tells its parameters' units. Else one that moves only biases is a voltage."""
        if self.file is not None:
            return self.file.display
        return Display(None, dict.fromkeys(self.bias_only, "energy"))

    @cached_property
    def voltages(self) -> tuple[str, ...]:
        """The parameters V of dI/dV: those that move only biases, or else any that move a bias."""
        return self.bias_only or tuple(filter(self._is_a_lever, self.grid.names))

    def variation(self, point: Point, name: str) -> Variation:
        """How the model changes with a parameter there."""
        if self.file is not None:
            return self.file.variation(point, name)

        def nearby(offset: float) -> tuple[Model, dict]:
            return self.model(self.moved(point, name, offset) if offset else point), {}

        return variation_of(nearby, name, point[name])

    def moved(self, point: Point, name: str, offset: float) -> Point:
        """A point with one parameter moved. That of a model file needn't be a swept one."""
        values = self.file.description.values(point) if self.file and name not in point else point
        return {**point, name: values[name].real + offset}

    def parameters_among(self, given: Any) -> tuple[str, ...]:
        """The names that derivatives are asked for, checked."""
        names = [given] if isinstance(given, str) else given
        if not isinstance(names, Iterable) or not all(isinstance(name, str) for name in names):
            raise InputError('derivatives must be a list of parameters\' names, such as ["gate"]')
        if self.file is not None:
            return tuple(dict.fromkeys(map(self.file.parameter, names)))
        return tuple(dict.fromkeys(one_of(name, self.grid.names, "parameter") for name in names))

    def _is_a_lever(self, name: str) -> bool:
        """Whether it moves a bias, and the model has a derivative by it that is cheap to take."""
        if self.file is not None and name not in self.file.moving_biases(self.grid.names):
            return False
        points = [self.grid.point(number) for number in self.grid.samples()]
        try:
            with collected_warnings():  # the sweep meets the same models again
                models = [*map(self.model, points)]
                if any(model.drive for model in models):
                    return False
                biases: dict[tuple, set] = {}
                for point, model in zip(points, models, strict=True):
                    line = biases.setdefault(tuple((point | {name: 0}).values()), set())
                    line.add(tuple(lead.bias for lead in model.leads))
                if self.file is None and max(map(len, biases.values())) == 1:
                    return False
                solved = (self.as_solved(x, Options())[0] for x in points) if self.file else models
                if not all(map(has_cheap_derivatives, solved)):
                    return False
                self.variation(points[len(points) // 2], name)
        except InputError:  # the function needn't be defined between the grid's values
            return False
        return True

    def as_solved(
        self, point: Point, options: Options, plain: bool = False
    ) -> tuple[Model, Mapping[Key, Any]]:
        """A point's model and observables. Unless `plain`, a file's may be without Fock space."""
        if self.file is None or plain:
            return self.model(point), self.observables(point)
        form = self.file.form(options, point)
        return self.file.model(point, form), self.file.observables(point, form)


def biased_models(model: Model, voltages: Any, split: Any, observables: Any) -> SweptModels:
    """One model, with each lead of `split` at its share of V."""
    require_model(model)
    if not isinstance(split, Mapping) or not split:
        raise InputError('split must give the leads their shares of the voltage, as in {"L": 1.0}')
    shares = {
        model.lead(name).name: real_number(share, f"the share of lead {name!r}")
        for name, share in split.items()
    }
    slopes = np.array([shares.get(lead.name, 0.0) for lead in model.leads])
    named = _named(observables)
    return SweptModels(
        read_grid({"V": voltages}),
        lambda point: model.with_bias({name: share * point["V"] for name, share in shares.items()}),
        lambda point: named,
        ("V",),
        lambda grid, point, name, model: slopes,
    )


def models_of_function(function: Callable[..., Model], axes: Any, observables: Any) -> SweptModels:
    """The models of a function. Only trying it can tell which parameters move just biases."""
    if not callable(function):
        raise InputError(
            "the first argument must be a function from the parameters to a heomss.Model, or a "
            "model file's path; "
            "heomss.bias_sweep takes a model"
        )
    grid, named = read_grid(axes), _named(observables)
    try:
        inspect.signature(function).bind(**grid.point(0))
    except TypeError as error:
        raise InputError(
            f"the function must take {' and '.join(grid.names)} by keyword: {error}"
        ) from None
    except ValueError:
        pass  # it has no signature to check

    def model(point: Point) -> Model:
        made = function(**point)
        if not isinstance(made, Model):
            raise InputError(f"the function must return a heomss.Model, not {type(made).__name__}")
        return made

    def slopes(grid: Grid, point: Point, name: str, here: Model) -> np.ndarray:
        def biases(near: Point) -> np.ndarray:
            there = here if near == point else model(near)
            if not only_biases_differ(here, there):
                raise InputError("more than a bias has moved")
            return np.array([lead.bias for lead in there.leads])

        try:
            return _bias_slopes(biases, grid, point, name)
        except Exception:  # the function needn't be defined between the grid's values
            return np.full(len(here.leads), np.nan)

    samples = [(grid.point(number), model_at(model, grid, number)) for number in grid.samples()]

    def moves_only_biases(name: str) -> bool:
        lines: dict[tuple[float, ...], Model] = {}
        return all(
            only_biases_differ(lines.setdefault(tuple((point | {name: 0}).values()), made), made)
            for point, made in samples
        ) and all(np.isfinite(slopes(grid, point, name, made)).all() for point, made in samples)

    bias_only = tuple(filter(moves_only_biases, grid.names))
    return SweptModels(grid, model, lambda point: named, bias_only, slopes)


def models_of_file(file: ModelFile, axes: Any) -> SweptModels:
    """The models of a model file, over these axes or else its own."""
    grid = read_grid(file.grid() if axes is None else axes)
    for name in grid.names:
        one_of(name, file.description.parameters, "parameter")
    file.require_same_modes(grid.names)
    return SweptModels(
        grid,
        file.model,
        file.observables,
        file.bias_only(grid.names),
        partial(_slopes_of_file, file),
        file.text,
        file.fixed_parameters(grid.names),
        file,
    )


def _slopes_of_file(file: ModelFile, grid: Grid, point: Point, name: str, _: Model) -> np.ndarray:
    return _bias_slopes(file.biases, grid, point, name)


def model_at(model: Callable[[Point], Model], grid: Grid, number: int) -> Model:
    """The model at one point, with that point named in any complaint."""
    with blame_point(point := grid.point(number)):
        return model(point)


def _bias_slopes(
    biases: Callable[[Point], np.ndarray], grid: Grid, point: Point, name: str
) -> np.ndarray:
    """∂φ/∂name by a second-order difference that stays within the grid's range."""
    low, high, spacing = grid.extent[name]
    x = point[name]
    # Well below the spacing and, on a grid over decades, below x; yet far above x's rounding.
    scale = min(spacing, abs(x)) if low > 0 or high < 0 else spacing
    step = max(1e-4 * scale, 1e-7 * abs(x)) or 1e-6

    def at(steps: float) -> np.ndarray:
        return biases({**point, name: x + steps * step})

    if low == high or (low <= x - step and x + step <= high):
        return (at(1) - at(-1)) / (2 * step)
    step = step if x - low < high - x else -step
    here = at(0)
    return (4 * (at(1) - here) - (at(2) - here)) / (2 * step)


def _named(observables: Any) -> dict[Key, np.ndarray]:
    return {("observables", name): x for name, x in named_observables(observables).items()}
