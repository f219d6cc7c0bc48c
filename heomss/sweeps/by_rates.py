"""A sweep by rate equations, which solves a whole line of its grid at once."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from heomss.model.model import Model, cuts_of, in_fock_space, lead_number, reservoir_number
from heomss.model.operators import named_observables
from heomss.modelfile.degrees import is_straight
from heomss.observables.noise import fano_factor
from heomss.output.keys import Key
from heomss.output.labels import heading
from heomss.output.quantities import Asked, Reader
from heomss.rates.devices import Devices, Observed
from heomss.rates.steady import RateStates, solve_rates
from heomss.rates.task import facts_of
from heomss.sweeps.density_matrices import DensityMatrices
from heomss.sweeps.diagnostics import WORDS
from heomss.sweeps.grid import Point
from heomss.sweeps.points import FinishedPoint, Note
from heomss.sweeps.swept_models import SweptModels
from heomss.trust.ends import check_ends

_MOST_POINTS, _MOST_ELEMENTS = 256, 2**20  # at once: of a line, and of one operator along it
# What a `_Line` can be asked. With any other column, the sweep goes point by point.
_READ = (
    *("current", "differential_conductance", "conductance", "heat_current", "noise", "fano"),
    *("occupation", "observables", "derivative", "diagnostics", "error"),
)


class Lines:
    """The lines along `inner`: the parameter along which the devices are the cheapest to make."""

    def __init__(self, models: SweptModels, columns: Sequence[Key], states: int) -> None:
        self._models, self._columns, names = models, columns, models.grid.names
        file = models.file
        straight = [x for x in names if file and is_straight(file.description, x, names)]
        self.inner = max(
            reversed(names),
            key=lambda x: (len(models.grid.axes[x]) > 1, x in models.bias_only, x in straight),
        )
        self._straight, self._states = self.inner in straight, states
        self._longest = min(_MOST_POINTS, max(1, _MOST_ELEMENTS // states**2))
        varied = (x[1] for x in columns if x[0] == "derivative")
        voltages = (x[2] for x in columns if x[0] == "differential_conductance")
        self._varied = [*dict.fromkeys([*varied, *voltages])]

    @staticmethod
    def can_give(columns: Sequence[Key]) -> bool:
        return all(key[0] in _READ for key in columns)

    def cut(self, stages: Sequence[np.ndarray], todo: np.ndarray) -> dict[int, list[int]]:
        """The pieces of lines that hold some points, each by its first point."""
        grid, pieces = self._models.grid, {}
        outer = [axis for axis, name in enumerate(grid.names) if name != self.inner]
        for stage in (x[np.isin(x, todo)] for x in stages):
            line = np.unravel_index(stage, grid.shape)[outer[0]] if outer else 0 * stage
            for whole in np.split(stage, 1 + np.flatnonzero(np.diff(line))) if len(stage) else ():
                for piece in np.array_split(whole, -(-len(whole) // self._longest)):
                    pieces[int(piece[0])] = piece.tolist()
        return pieces

    def solve(self, numbers: Sequence[int], states: DensityMatrices) -> list[FinishedPoint]:
        """The points of one piece."""
        start, grid, columns = time.perf_counter(), self._models.grid, self._columns
        points = [*map(grid.point, numbers)]
        devices, sides = self._devices(points), {}
        for name in self._varied:
            offsets = self._offsets(points[len(points) // 2], name)
            sides[name] = [(h, self._devices(points, name, h)) for h in offsets]
        model, keep = devices.like, states.has_room(16 * self._states**2, grid.size)
        noise = any(key[0] == "noise" for key in columns)
        found = solve_rates(devices, sides, noise, keep or bool(cuts_of(model)))
        named = {key: heading(key) for key in columns if key[0] in ("occupation", "observables")}
        observables = [key[1] for key in devices.numbers if key[0] == "observable"]
        line = _Line(model, found, found.outputs, observables, self._varied)
        reader, values = (
            Reader(line, Asked(model, named)),
            np.full((len(columns), len(points)), np.nan),
        )
        how: dict[str, Any] = facts_of(found, 0)._asdict() | found._asdict() | {"physical": True}
        how["seconds"] = (time.perf_counter() - start) / len(points)
        for column, key in zip(values, columns, strict=True):
            if key[0] == "diagnostics":
                column[:] = how.get(key[1])
            elif key[0] != "error":
                column[:] = reader(key)
        words, finished = tuple((name, how[name]) for name in WORDS), []
        for i, (number, row) in enumerate(zip(numbers, values.T.tolist(), strict=True)):
            if keep:
                states.keep_rho(number, found.rho[i])
            ends = check_ends(model, found.rho[i : i + 1]) if cuts_of(model) else ()
            finished.append(FinishedPoint(number, row, Note(words, (*found.warnings(i), *ends))))
        return finished

    def _offsets(self, point: Point, name: str) -> Sequence[float]:
        """Two small steps in a parameter. Any will do for biases that move in proportion."""
        in_proportion = self._straight and name == self.inner and name in self._models.bias_only
        if in_proportion and (spacing := self._models.grid.extent[name][2]):
            return spacing, -spacing
        return [side.offset for side in self._models.variation(point, name).sides]

    def _devices(self, points: Sequence[Point], name: str = "", offset: float = 0.0) -> Devices:
        """Those of a piece, perhaps with one parameter moved. A straight one needs two."""

        def at(point: Point) -> Observed:
            point = self._models.moved(point, name, offset) if name else point
            model = in_fock_space(self._models.model(point), "the theory 'rates'")
            given = {heading(key): x for key, x in self._models.observables(point).items()}
            return model, given if self._models.file else named_observables(
                given, model.hamiltonian
            )

        x = np.array([point[self.inner] for point in points], float)
        if not (self._straight and np.ptp(x)):
            return Devices.of([*map(at, points)])
        first, last = (Devices.of([at(points[i])]) for i in (x.argmin(), x.argmax()))
        return first.moved(first.changes(last), (x - x.min()) / np.ptp(x))


class _Line:
    """The methods of a steady state that a `Reader` calls, each giving an array along the line."""

    def __init__(
        self,
        model: Model,
        found: RateStates,
        outputs: np.ndarray,
        observables: list[str],
        varied: list[str],
    ) -> None:
        self._model, self._found, self._outputs = model, found, outputs
        self._observables, self._varied = observables, varied

    def current(self, lead: str) -> np.ndarray:
        return self._outputs[:, lead_number(self._model, lead)]

    def heat_current(self, name: str) -> np.ndarray:
        return self._outputs[:, len(self._model.leads) + reservoir_number(self._model, name)]

    def expect(self, name: str) -> np.ndarray:
        return self._outputs[:, self._observables.index(name) - len(self._observables)]

    def conductance(self, lead: str, biased: str) -> np.ndarray:
        row, column = (lead_number(self._model, x) for x in (lead, biased))
        return self._found.by_biases[:, column, row]

    def noise(self, lead: str, other: str, frequencies: None = None) -> np.ndarray:
        row, column = (lead_number(self._model, x) for x in (lead, other))
        return self._found.noise[:, row, column]

    def fano(self, lead: str) -> np.ndarray:
        return np.vectorize(fano_factor)(self.noise(lead, lead), self.current(lead))

    def derivative(self, name: str) -> "_Line":
        outputs = self._found.derivatives[:, self._varied.index(name)]
        return _Line(self._model, self._found, outputs, self._observables, [])
