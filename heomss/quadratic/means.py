"""Expectation values and their bars, from the covariances at a fit and at its check."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from heomss.base.errors import NotUniqueError, TooLargeError
from heomss.base.memory import available_memory, readable
from heomss.model.fock import require_fock_space
from heomss.model.one_body import Bilinear, Linear, one_body_if_it_is
from heomss.model.operators import as_operator_on, expectation, operator_size
from heomss.model.quadratic import Quadratic
from heomss.quadratic.covariance import many_body_state, mean
from heomss.trust.error_bars import ErrorBars
from heomss.trust.settings import Setting

WHY_LOST = (
    "a mode is coupled to no lead, relaxes too slowly to resolve, or lies outside every band "
    "(far in a band's tail, a lower `accuracy` helps). The currents don't depend on it"
)
# Lost modes may hold this part of an observable, as any fit's error does. It goes into the bar.
_HARMLESS = 1e-6
_ROUNDING = 1e-12  # of an observable's size, after the products of a few hundred modes


def lost_part(operator: Bilinear, lost: np.ndarray) -> float:
    """The most that the state of the lost modes can add to ⟨O⟩."""
    if lost.shape[1] < 2:  # one Majorana holds no state of its own
        return 0.0
    a, b = lost[operator.first], lost[operator.second]
    areas = np.sqrt(abs((a * a).sum(1) * (b * b).sum(1) - (a * b).sum(1) ** 2))
    bound = float(abs(operator.values) @ areas)
    if len(areas) < 2 or bound <= _HARMLESS * operator.size:
        return bound
    within = a.T @ (operator.values[:, None] * b)  # its terms may cancel there
    return float(np.linalg.norm(within - within.T, "nuc") / 2)


def is_settled(operator: Bilinear, lost: np.ndarray) -> bool:
    """Whether ⟨O⟩ is the same whatever the lost modes hold."""
    return lost_part(operator, lost) <= _HARMLESS * operator.size


def lost_sites(lost: np.ndarray) -> np.ndarray:
    """Whether each mode's occupation depends on them."""
    a, b = np.split(lost, 2)
    return (a * a).sum(1) * (b * b).sum(1) - (a * b).sum(1) ** 2 > (2 * _HARMLESS) ** 2


@dataclass(frozen=True, eq=False)
class GaussianMeans:
    """See `Means`. The bars' numbers hold a packed "covariance", and the "lost" vectors."""

    hamiltonian: Quadratic
    bars: ErrorBars

    def __getstate__(self) -> dict[str, Any]:
        return {"hamiltonian": self.hamiltonian, "bars": self.bars}

    @property
    def nbytes(self) -> int:
        return sum(x["covariance"].nbytes + x["lost"].nbytes for x in self.bars.numbers.values())

    def value(self, operator: Any) -> Any:
        operator = self._read(operator)
        if not isinstance(operator, Bilinear):
            return expectation(operator, self.rho())
        self._require_settled(operator)
        values = mean(operator, self._own["covariance"])
        return values.real if operator.hermitian else values

    def bar(self, operator: Any) -> Any:
        operator = self._read(operator)
        if not isinstance(operator, Bilinear):
            bar = self.bars.by_setting(lambda x: expectation(operator, self.rho(x)))
            return bar + _ROUNDING * operator_size(operator)
        rest = self._require_settled(operator) + _ROUNDING * operator.size
        return self.bars.of(lambda x: mean(operator, x["covariance"]), operator.size) + rest

    def rho(self, setting: Setting | None = None) -> np.ndarray:
        require_fock_space(self.hamiltonian.modes, "the many-body ρ")
        if self._own["lost"].shape[1] > 1:
            raise NotUniqueError(f"ρ depends on the initial state: {WHY_LOST}")
        setting = setting or self.bars.setting
        if setting not in self._states:
            packed = self.bars.numbers[setting]["covariance"]
            require_room_for_states(packed[..., 0].size, self.hamiltonian.modes)
            self._states[setting] = np.apply_along_axis(many_body_state, -1, packed)
        return self._states[setting]

    def bar_of_rho(self) -> np.ndarray:
        return self.bars.by_setting(self.rho) + _ROUNDING

    def exact_from(self, operator: Any) -> None:
        return None

    @cached_property
    def _states(self) -> dict[Setting, np.ndarray]:
        return {}

    @cached_property
    def _own(self) -> Any:
        return self.bars.numbers[self.bars.setting]

    def _read(self, given: Any) -> Any:
        """A one-body operator if it is one, and else a matrix in Fock space."""
        operator = one_body_if_it_is(as_operator_on(self.hamiltonian, given, "the observable"))
        return 0 * self.hamiltonian if isinstance(operator, Linear) else operator

    def _require_settled(self, operator: Bilinear) -> float:
        part = lost_part(operator, self._own["lost"])
        if part and part > _HARMLESS * operator.size:
            raise NotUniqueError(f"this observable depends on the initial state: {WHY_LOST}")
        return part


def require_room_for_states(count: int, modes: int) -> None:
    """Refuse a stack of many-body ρ that wouldn't fit."""
    needed = 32 * count * 4**modes
    if needed > 10**8 and needed > (free := available_memory()):
        raise TooLargeError(
            f"the many-body ρ at {count:,} times needs about {readable(needed)} of memory, but "
            f"{readable(free)} is free. One-body observables need none"
        )
