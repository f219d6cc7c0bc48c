"""The density matrices along a curve, kept where they are small."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from heomss.api.results.measure import means_of
from heomss.api.results.state import SteadyState
from heomss.base.errors import InputError, warn
from heomss.base.options import Options
from heomss.sweeps.interpolation import Known, Stencils
from heomss.trust.error_bars import ErrorBars
from heomss.trust.means import FockMeans, Means
from heomss.trust.settings import Setting

_MOST_BYTES = 64e6
_ANY_SETTING = Setting.of(Options())


@dataclass
class DensityMatrices:
    """The system's state by the number of its point."""

    means: dict[int, Means] = field(default_factory=dict)
    guides: dict[int, Means] = field(default_factory=dict)  # for the points of the `stencils`
    stencils: list[Stencils] = field(default_factory=list)

    def keep(self, number: int, state: SteadyState, points: int, guides: bool = False) -> None:
        if self.has_room((means := means_of(state)).nbytes, points):
            (self.guides if guides else self.means)[number] = means

    def update(self, other: "DensityMatrices") -> None:
        """Take over what another process has kept."""
        self.means |= other.means
        self.guides |= other.guides
        self.stencils += other.stencils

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
        whole = DensityMatrices()
        for share in shares:
            whole.update(share)
        return whole

    def bars(self, operator: np.ndarray, finished: np.ndarray) -> np.ndarray:
        """The error bars of tr(Oρ) over the grid."""
        return self._over_the_grid(operator, finished, True).bars.reshape(finished.shape)

    def expect(self, operator: np.ndarray, finished: np.ndarray) -> np.ndarray:
        """tr(Oρ) over the grid."""
        return self._over_the_grid(operator, finished, False).values.reshape(finished.shape)

    def _over_the_grid(self, operator: np.ndarray, finished: np.ndarray, with_bars: bool) -> Known:
        numbers = {*np.flatnonzero(finished).tolist()}
        filled = {number for x in self.stencils for number in x.points.tolist()}
        guided = filled | {number for x in self.stencils for number in x.neighbours.flat}
        if not (numbers and self.means.keys() >= numbers - filled and self.guides.keys() >= guided):
            raise InputError(
                "this curve doesn't hold ρ, as it came from a file or is too large: give the "
                "sweep observables={'name': operator}, and ask for them by name"
            )
        kept = self.means.values()
        if len({x.dimension for x in kept if isinstance(x, FockMeans)}) > 1:
            raise InputError("no one operator fits: the system's size changes along this curve")

        def table(means: Mapping[int, Means], read: Callable[[Means], Any]) -> np.ndarray:
            # A copy forgets any many-body ρ that it has built.
            found = np.array([read(copy.copy(x)) for x in means.values()])
            column = np.full((finished.size, 1), np.nan, np.result_type(found, float))
            column[list(means), 0] = found
            return column

        values, guides = (table(x, lambda x: x.value(operator)) for x in (self.means, self.guides))
        bars = table(self.means if with_bars else {}, lambda x: x.bar(operator))
        known = Known(values, bars, guides, np.ones(values.shape))
        for stencils in self.stencils:
            estimate = stencils.estimate(known)
            values[stencils.points], bars[stencils.points] = estimate.values, estimate.bars
        if tier := next(filter(None, (means.exact_from(operator) for means in kept)), None):
            warn(
                "for this quadratic model the curve's tier gives exact one-body observables, but "
                f"not this one: that takes tier {tier}"
            )
        values[~finished.ravel()] = bars[~finished.ravel()] = np.nan
        return known
