"""A curve's arrays by their names: the same methods give its values and their error bars."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from heomss.base.checks import one_of
from heomss.base.errors import InputError
from heomss.model.operators import as_operator_on, is_same_operator
from heomss.observables.thermoelectric import Thermoelectric
from heomss.output.keys import Key
from heomss.output.quantities import row_of
from heomss.sweeps.density_matrices import DensityMatrices

_NO_DERIVATIVE = "only currents, heat, occupations and the sweep's observables have derivatives"


@dataclasses.dataclass(frozen=True)
class CurveArrays:
    """A curve's columns, read as values or as bars, and as they are or as derivatives."""

    columns: Mapping[Key, np.ndarray]
    finished: np.ndarray  # it has the grid's shape
    operators: Mapping[Key, np.ndarray]
    states: DensityMatrices
    bars: bool = False
    prefix: Key = ()  # ("derivative", parameter), if any

    def over_grid(self, key: Key) -> np.ndarray:
        """A copy of one column; NaN if there is none."""
        unknown = np.full(self.finished.size, np.nan)
        return self.columns.get(key, unknown).reshape(self.finished.shape).copy()

    def names(self, start: Key, place: int) -> dict[str, None]:
        """What stands in one place behind `start`, in the keys that begin with it."""
        start, length = (*self.prefix, *start), len(self.prefix) + len(start)
        return {key[length + place]: None for key in self.columns if key[:length] == start}

    def read(self, *key: str) -> np.ndarray:
        """The array of a key that a user has spelled."""
        row, whole = row_of(key), (*self.prefix, *map(str, key))
        if self.prefix and not row.varies:
            raise InputError(_NO_DERIVATIVE)
        if not self.names(key[:1], -1):
            raise InputError(row.absent)
        for place, kind in enumerate(row.names):
            one_of(str(key[1 + place]), self.names(key[:1], place), kind)
        if self.bars:
            return self.over_grid(("error", *whole))
        if not row.may_be_nan and self.finished.any() and np.isnan(self.columns[whole]).all():
            raise InputError(
                f"{'.'.join(whole)} is not defined for this model's leads; asking a single steady "
                "state for it tells why"
            )
        return self.over_grid(whole)

    def from_rho(self, operator: np.ndarray) -> np.ndarray:
        """The array of an operator that the sweep wasn't given."""
        if self.prefix:
            raise InputError(f"{_NO_DERIVATIVE}: give the sweep this one among its `observables`")
        return (self.states.bars if self.bars else self.states.expect)(operator, self.finished)


class Quantities:
    """Each method gives an array with one axis for each of the sweep's parameters."""

    def __init__(self, arrays: CurveArrays) -> None:
        self._arrays = arrays

    def current(self, lead: str) -> np.ndarray:
        """I = −d⟨N⟩/dt of a lead: positive when electrons leave it."""
        return self._arrays.read("current", lead)

    def conductance(self, lead: str, biased: str) -> np.ndarray:
        """G = ∂I_lead/∂φ_biased, in e²/ħ: 2e²/h is 1/π."""
        return self._arrays.read("conductance", lead, biased)

    def differential_conductance(self, lead: str, parameter: str | None = None) -> np.ndarray:
        """The total dI_lead/dV, along a parameter V that moves a bias and perhaps more."""
        known = self._arrays.names(("differential_conductance",), 1)
        if parameter is None and len(known) > 1:
            raise InputError(f"both {' and '.join(known)} move biases: name one of them")
        parameter = parameter or next(iter(known), "")
        return self._arrays.read("differential_conductance", lead, parameter)

    def heat_current(self, lead: str) -> np.ndarray:
        """The heat that leaves a lead, its energy current less φI; or a bosonic bath."""
        return self._arrays.read("heat_current", lead)

    def noise(self, lead: str, other: str) -> np.ndarray:
        """S = ∫dt ⟨δI_lead(t) δI_other(0)⟩, symmetrised."""
        return self._arrays.read("noise", lead, other)

    def fano(self, lead: str) -> np.ndarray:
        """S/|I| of a lead; NaN where no current flows."""
        return self._arrays.read("fano", lead)

    def occupation(self, mode: str) -> np.ndarray:
        """⟨f†f⟩ of a model file's mode."""
        return self._arrays.read("occupation", mode)

    def expect(self, observable: Any) -> np.ndarray:
        """tr(Oρ) of an observable by name, or of any operator where the sweep kept ρ."""
        if isinstance(observable, str):
            return self._arrays.read("observables", observable)
        asked = as_operator_on(None, observable, "the observable")
        for key, operator in self._arrays.operators.items():
            if is_same_operator(asked, operator):
                return self._arrays.read(*key)
        return self._arrays.from_rho(asked)

    def derivative(self, parameter: str) -> "Quantities":
        """The derivatives by a parameter: `current`, `heat_current`, `occupation` and `expect`."""
        if not (known := self._arrays.names(("derivative",), 0)):
            raise InputError(row_of(("derivative",)).absent)
        prefix = ("derivative", one_of(parameter, known, "parameter"))
        return Quantities(dataclasses.replace(self._arrays, prefix=prefix))

    def thermoelectric(self) -> Thermoelectric:
        """The first lead's thermoelectric coefficients, each as an array."""
        arrays: Any = (self._arrays.read("thermoelectric", x) for x in Thermoelectric._fields)
        return Thermoelectric(*arrays)
