"""The density matrices along a curve, kept where they are small."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from heomss.api.results.measure import means_of
from heomss.api.results.state import SteadyState
from heomss.base.errors import InputError, warn
from heomss.base.options import Options
from heomss.trust.error_bars import ErrorBars
from heomss.trust.means import FockMeans, Means
from heomss.trust.settings import Setting

_MOST_BYTES = 64e6
_ANY_SETTING = Setting.of(Options())


@dataclass
class DensityMatrices:
    """The system's state by the number of its point."""

    means: dict[int, Means] = field(default_factory=dict)

    def keep(self, number: int, state: SteadyState, points: int) -> None:
        if self.has_room((means := means_of(state)).nbytes, points):
            self.means[number] = means

    def keep_rho(self, number: int, rho: np.ndarray) -> None:
        """One without error bars."""
        self.means[number] = FockMeans(ErrorBars.unknown(_ANY_SETTING, {"rho": rho}))

    @staticmethod
    def has_room(size: int, points: int) -> bool:
        """Whether the states of so many points are kept, at so many bytes each."""
        return size * points <= _MOST_BYTES

    @staticmethod
    def merge(shares: Sequence["DensityMatrices"]) -> "DensityMatrices":
        """What all ranks have kept."""
        return DensityMatrices({i: x for share in shares for i, x in share.means.items()})

    def bars(self, operator: np.ndarray, finished: np.ndarray) -> np.ndarray:
        """The error bars of tr(Oρ) over the grid."""
        return self._over_the_grid(lambda means: means.bar(operator), operator, finished)

    def expect(self, operator: np.ndarray, finished: np.ndarray) -> np.ndarray:
        """tr(Oρ) over the grid."""
        return self._over_the_grid(lambda means: means.value(operator), operator, finished)

    def _over_the_grid(
        self, read: Callable[[Means], Any], operator: np.ndarray, finished: np.ndarray
    ) -> np.ndarray:
        numbers = np.flatnonzero(finished).tolist()
        if not numbers or not self.means.keys() >= set(numbers):
            raise InputError(
                "this curve doesn't hold ρ, as it came from a file or is too large: give the "
                "sweep observables={'name': operator}, and ask for them by name"
            )
        kept = [self.means[number] for number in numbers]
        if len({x.dimension for x in kept if isinstance(x, FockMeans)}) > 1:
            raise InputError("no one operator fits: the system's size changes along this curve")
        # A copy forgets any many-body ρ that it has built.
        found = np.array([read(copy.copy(means)) for means in kept])
        if tier := next(filter(None, (means.exact_from(operator) for means in kept)), None):
            warn(
                "for this quadratic model the curve's tier gives exact one-body observables, but "
                f"not this one: that takes tier {tier}"
            )
        values = np.full(finished.shape, np.nan, found.dtype)
        values[finished] = found
        return values
