"""A model file or a function, as a fit sees it: one quantity over a grid, at any parameters."""

import dataclasses
import inspect
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from heomss.base.errors import InputError, collected_warnings, describe_point
from heomss.base.options import Options
from heomss.fitting.nodes import Axes
from heomss.generator.problem import only_biases_differ
from heomss.model.model import Model, is_wire, reservoirs
from heomss.model.probes import probes_of, without_probes
from heomss.model.variation import Variation
from heomss.modelfile.drives import with_its_drive
from heomss.modelfile.modelfile import ModelFile
from heomss.output import plots
from heomss.output.keys import Key
from heomss.output.quantities import Asked, list_keys
from heomss.output.rounding import least_coupling
from heomss.sweeps.by_probes import probe_axis
from heomss.sweeps.curve import Curve, column_of
from heomss.sweeps.grid import Point
from heomss.sweeps.run import Plan, run_sweep
from heomss.sweeps.swept_models import SweptModels, models_of_file, models_of_function


@dataclass(frozen=True)
class _WithParameters(SweptModels):
    """A function's models, with derivatives by parameters that aren't swept."""

    def variation(self, point: Point, name: str) -> Variation:
        return super().variation({**self.parameters, **point}, name)

    def moved(self, point: Point, name: str, offset: float) -> Point:
        return super().moved({**self.parameters, **point}, name, offset)

    def parameters_among(self, given: Any) -> tuple[str, ...]:
        return tuple(dict.fromkeys(given))


@dataclass(frozen=True)
class FittedDevice:
    """`fixed` are a function's parameters, and `plan` says how its sweeps run."""

    source: ModelFile | Callable[..., Model]
    fixed: Mapping[str, float] = field(default_factory=dict)
    observables: Any = ()
    plan: Plan = field(default_factory=Plan)

    def value(self, name: str) -> float:
        """That of a parameter, before the fit."""
        if not isinstance(self.source, ModelFile):
            own = inspect.signature(self.source).parameters.get(name)
            if not isinstance(given := self.fixed.get(name, own and own.default), int | float):
                raise InputError(f"{name!r} has no value: give it one in `parameters`")
            return float(given)
        if (value := self.source.description.values({})[name]).imag:
            raise InputError(f"{name} must be real, not {value:g}")
        return float(value.real)

    def models(self, values: Point, axes: Axes) -> SweptModels:
        """Over one axis or two."""
        values = {name: float(x) for name, x in values.items() if name not in axes}
        if isinstance(self.source, ModelFile):
            return models_of_file(with_its_drive(self.source.with_parameters(values)), axes)
        values = {name: x for name, x in {**self.fixed, **values}.items() if name not in axes}
        found = models_of_function(partial(self.source, **values), axes, self.observables)
        return _WithParameters(**vars(found) | {"parameters": values})

    def model(self, point: Point) -> Model:
        """The one at a point."""
        point = {name: float(x) for name, x in point.items()}
        with collected_warnings():  # its sweeps meet the same models
            if isinstance(self.source, ModelFile):
                return self.source.model(point)
            return self.source(**{**self.fixed, **point})

    def key_of(self, quantity: str, point: Point, axis: str) -> Key:
        """That of a dotted name. It may end in any parameter, as in dI/dV."""
        with collected_warnings():
            models = self.models(point, {axis: np.array([point[axis]])})
        if isinstance(self.source, ModelFile):
            known = [*self.source.description.parameters]
        else:
            known = [*inspect.signature(self.source).parameters, *self.fixed, *point]
        names = [x for x in dict.fromkeys(known) if x == axis or x in str(quantity).split(".")]
        at = models.grid.point(0)
        asked = Asked(models.model(at), models.observables(at), True, names, names, True)
        first, *others = plots.select(list_keys(asked), quantity)
        if others:
            raise InputError(
                f"{quantity!r} is more than one number: name one, as {'.'.join(first)}"
            )
        return first

    def probe_axis(self, values: Point, points: Axes) -> str | None:
        """The one along which a single solve gives a whole line, if any."""
        ends = {name: np.unique([x.min(), x.max()]) for name, x in list(points.items())[-2:]}
        with collected_warnings():
            models = self.models(values, ends)
            model = models.model(models.grid.point(0))
            return probe_axis(models, model) if probes_of(model) else None

    def solve(
        self, key: Key, values: Point, axes: Axes, options: Options, by: Sequence[str] = ()
    ) -> tuple[np.ndarray, list[Curve]]:
        """Over the grid: the value, its bar or 0, and its derivatives `by` some parameters."""
        # A sweep has two axes at most. A lock-in beside a map makes a third, which comes first.
        outer, inner = list(axes)[:-2], {name: axes[name] for name in list(axes)[-2:]}
        curves, arrays = [], []
        for place in itertools.product(*(axes[name] for name in outer)):
            with collected_warnings():
                models = self.models({**values, **dict(zip(outer, place, strict=True))}, inner)
                own = key
                if key[0] == "differential_conductance" and key[2] not in models.bias_only:
                    own = ("derivative", key[2], "current", key[1])
                plan = dataclasses.replace(
                    self.plan,
                    noise=key[0] in ("noise", "fano"),
                    heat=key[0] == "heat_current",
                    thermoelectric=key[0] == "thermoelectric",
                    derivatives=own[1:2] if own[0] == "derivative" else by,
                )
                curves.append(curve := run_sweep(models, options, plan))
            keys = [own, ("error", *own), *(("derivative", name, *own) for name in by)]
            arrays.append(np.stack([column_of(curve, x) for x in keys], -1))
            arrays[-1][..., 1] = np.nan_to_num(arrays[-1][..., 1], posinf=0.0)
            for number in np.flatnonzero(~np.isfinite(arrays[-1]).all(axis=-1))[:1]:
                where = describe_point(models.grid.point(number))
                raise InputError(f"the model has no {'.'.join(key)} at {where}")
        return np.reshape(arrays, (*map(len, axes.values()), -1)), curves


def distance(first: Model, second: Model) -> float:
    """About how far the levels move against the Fermi edges, from one model to the other."""
    one, other = (
        x.hamiltonian.antisymmetric() if is_wire(x) else x.hamiltonian for x in (first, second)
    )
    biases = [abs(a.bias - b.bias) for a, b in zip(first.leads, second.leads, strict=False)]
    return float(
        (abs(one - other).max() if one.shape == other.shape else 0) + max(biases, default=0)
    )


def moves_only_probes(first: Model, second: Model) -> bool:
    """Whether the two differ by nothing but the biases of probes, and so share their device."""
    pairs = zip(first.leads, second.leads, strict=False)
    return all(a.probe or a.bias == b.bias for a, b in pairs) and only_biases_differ(first, second)


def line_width(model: Model) -> float:
    """About that of the narrowest resonance."""
    device = without_probes(model) if probes_of(model) else model
    return min(x.temperature or 0.0 for x in reservoirs(model)) + least_coupling(device)
