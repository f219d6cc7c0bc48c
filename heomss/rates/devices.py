"""Many models of one shape, as arrays whose first axis runs over them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from heomss.base.errors import InputError
from heomss.exact.bcs import coupling_matrix
from heomss.model.bands.exponents import true_shape
from heomss.model.bands.shapes import Shape
from heomss.model.model import Model, refuse_drive
from heomss.model.spectra import SpectralDensity

Observed = tuple[Model, Mapping[str, Any]]  # a model with matrices, and its observables by name


@dataclass(frozen=True)
class GappedBand:
    """A superconductor's band for single electrons: Γ times the BCS density of states."""

    normal: Shape
    gap: float
    dynes: float

    def __call__(self, omega: np.ndarray) -> np.ndarray:
        matrix = coupling_matrix(self.normal, self.gap, self.dynes, omega.ravel())
        return np.maximum(matrix[:, 0, 0], 0.0).reshape(omega.shape)


@dataclass(frozen=True, eq=False)
class Devices:
    """The first axis of a number has length 1 if all the devices share it.

    The keys are ("H",), ("observable", name), and with the place i of a lead, a jump or a bath:

    - ("s", i) as (device, channel, state, state), ("bias", i) and ("temperature", i);
    - ("jump", i), and ("rate", i);
    - ("Q", i);
    - ("band", i, shape) and ("spectrum", i, (spectrum, temperature)): each device's weight of that
      function. So devices can be interpolated, whatever they differ in.
    """

    like: Model  # one of them, which has the names
    count: int
    numbers: Mapping[tuple, np.ndarray]

    def __getitem__(self, key: Any) -> np.ndarray:
        return self.numbers[key if isinstance(key, tuple) else (key,)]

    @staticmethod
    def of(given: Sequence[Observed]) -> "Devices":
        """These models."""
        each, numbers = [_numbers_of(*x) for x in given], {}
        for key in dict.fromkeys(key for own in each for key in own):
            first, *rest = values = [own.get(key, 0.0) for own in each]
            if any(np.shape(x) != np.shape(first) for x in rest):
                raise InputError("the number of states or of channels changes along the sweep")
            shared = all(x is first or np.array_equal(x, first) for x in rest)
            array = np.array(values[:1] if shared else values)
            numbers[key] = array if np.iscomplex(array).any() else array.real.copy()
        return Devices(given[0][0], len(given), numbers)

    def weights(self, kind: str, place: int) -> list[tuple[Any, np.ndarray]]:
        """The functions that make a lead's "band" or a bath's "spectrum", with their weights."""
        return [(key[2], x) for key, x in self.numbers.items() if key[:2] == (kind, place)]

    def every(self, *kinds: str) -> list[np.ndarray]:
        """The numbers of some kinds."""
        return [x for key, x in self.numbers.items() if key[0] in kinds]

    def changes(self, other: "Devices") -> dict[tuple, np.ndarray]:
        """What the other has more, for the numbers that differ."""
        keys = dict.fromkeys([*self.numbers, *other.numbers])
        found = {key: other.numbers.get(key, 0.0) - self.numbers.get(key, 0.0) for key in keys}
        return {key: np.asarray(x) for key, x in found.items() if np.any(x)}

    def moved(self, changes: Mapping[tuple, np.ndarray], shares: np.ndarray) -> "Devices":
        """With each device's share of some changes."""
        numbers = dict(self.numbers)
        for key, change in changes.items():
            numbers[key] = numbers.get(key, 0.0) + by_device(shares, change.ndim) * change
        return Devices(self.like, max(self.count, len(shares)), numbers)

    def part(self, some: slice) -> "Devices":
        """Some of them."""
        numbers = {key: part_of(x, some) for key, x in self.numbers.items()}
        return Devices(self.like, len(range(self.count)[some]), numbers)


def part_of(array: np.ndarray, some: Any) -> np.ndarray:
    """That of some devices, unless all share it."""
    return array[some] if len(array) > 1 else array


def by_device(values: np.ndarray, axes: int) -> np.ndarray:
    """One number for each device, fit to multiply an array with so many axes."""
    return values.reshape(-1, *(1,) * (axes - 1))


def _numbers_of(model: Model, observables: Mapping[str, Any]) -> dict[tuple, Any]:
    refuse_drive(model, "the theory 'rates'")
    numbers: dict[tuple, Any] = {("H",): model.hamiltonian}
    numbers |= {("observable", name): x for name, x in observables.items()}
    for i, lead in enumerate(model.leads):
        if (shape := true_shape(lead.band)) is None or lead.temperature is None:
            raise InputError(f"lead {lead.name!r}: rate equations need its band, not exponents")
        band = GappedBand(shape, lead.gap, lead.dynes) if lead.gap else shape
        numbers |= {("s", i): lead.operators, ("band", i, band): 1.0}
        numbers |= {("bias", i): lead.bias, ("temperature", i): lead.temperature}
    for i, jump in enumerate(model.jumps):
        numbers |= {("jump", i): jump.operator, ("rate", i): jump.rate}
    for i, bath in enumerate(model.bosons):
        if not isinstance(bath.spectrum, SpectralDensity):
            raise InputError(f"bath {bath.name!r}: rate equations need its spectrum, not exponents")
        numbers |= {
            ("Q", i): bath.operator,
            ("spectrum", i, (bath.spectrum, bath.temperature)): 1.0,
        }
    return numbers
