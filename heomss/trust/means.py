"""Expectation values and their bars, from a result's numbers."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from heomss.model.operators import as_matrix, expectation, operator_size
from heomss.system.quadratic import is_free
from heomss.trust.error_bars import ErrorBars
from heomss.trust.settings import Setting


class Means(Protocol):
    """A state of the system alone, or one for each time."""

    @property
    def nbytes(self) -> int:
        """What it takes to keep."""

    def value(self, operator: Any) -> np.ndarray:
        """⟨O⟩, real for a Hermitian O."""

    def bar(self, operator: Any) -> np.ndarray:
        """The bar of ⟨O⟩."""

    def rho(self, setting: Setting | None = None) -> np.ndarray:
        """ρ in the user's basis; with a `setting`, that of a witness."""

    def bar_of_rho(self) -> np.ndarray:
        """The bar of each of its elements."""

    def exact_from(self, operator: Any) -> int | None:
        """The tier that ⟨O⟩ needs, if it is higher. None in place of O stands for all of ρ."""


@dataclass(frozen=True, eq=False)
class FockMeans:
    """See `Means`. The bars' numbers hold "rho"."""

    bars: ErrorBars
    exact_only_for: np.ndarray | None = None  # as in a `Verdict`

    @property
    def nbytes(self) -> int:
        return self.rho().nbytes

    @property
    def dimension(self) -> int:
        """The number of states in the user's basis."""
        return self.rho().shape[-1]

    def value(self, operator: Any) -> np.ndarray:
        return expectation(operator, self.rho())

    def bar(self, operator: Any) -> np.ndarray:
        matrix = as_matrix(operator, "the observable", self.rho().shape[-1])
        return self.bars.of(lambda x: expectation(matrix, x["rho"]), operator_size(matrix))

    def rho(self, setting: Setting | None = None) -> np.ndarray:
        return self.bars.numbers[setting or self.bars.setting]["rho"]

    def bar_of_rho(self) -> np.ndarray:
        return self.bars.of(lambda x: x["rho"], 1.0)

    def exact_from(self, operator: Any) -> int | None:
        free = self.exact_only_for
        if free is None or (operator is not None and is_free(as_matrix(operator, "O"), free)):
            return None
        return len(free)
