"""What steady states and motions have in common."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from heomss.api.results.diagnostics import Diagnostics
from heomss.api.results.pickling import Portable
from heomss.base.errors import warn
from heomss.model.model import Model
from heomss.output.summary import Summarised
from heomss.trust.means import Means


@dataclass(eq=False, kw_only=True)
class Record:
    """All that a result holds. The public classes are its face to users."""

    model: Model
    means: Means
    diagnostics: Diagnostics
    warnings: tuple[str, ...]
    speaks: bool = True  # of the ranks that shared a solve, only the first gives its warnings

    def warn(self, *messages: str) -> None:
        """Give and keep those that are new."""
        for message in messages:
            if message not in self.warnings:
                self.warnings += (message,)
                warn(message, self.speaks)

    def speak(self) -> None:
        """Give all that it has kept."""
        for message in self.warnings:
            warn(message, self.speaks)

    def warn_unless_exact(self, operator: Any) -> None:
        """None stands for all of ρ."""
        if tier := self.means.exact_from(operator):
            self.warn(
                f"for this quadratic model tier {self.diagnostics.tier} gives exact currents and "
                f"one-body observables, but not the rest of ρ: that takes tier {tier}"
            )

    def to_store(self) -> "Record":
        """A copy for another process."""
        return dataclasses.replace(self, speaks=True)


Held = TypeVar("Held", bound=Record)


class Result(Summarised, Generic[Held]):
    """A solved model, how it was solved, and the warnings that it has given so far."""

    def __init__(self, record: Held) -> None:
        self._record = record

    def __reduce__(self) -> tuple:
        return type(self), (Portable(self._record.to_store()),)

    @property
    def model(self) -> Model:
        """What was solved."""
        return self._record.model

    @property
    def diagnostics(self) -> Diagnostics:
        """How it was solved, and whether it is physical and converged."""
        return self._record.diagnostics

    @diagnostics.setter
    def diagnostics(self, diagnostics: Diagnostics) -> None:
        self._record.diagnostics = diagnostics

    @property
    def warnings(self) -> tuple[str, ...]:
        """Each warning so far."""
        return self._record.warnings

    @warnings.setter
    def warnings(self, warnings: tuple[str, ...]) -> None:
        self._record.warnings = warnings

    @property
    def rho(self) -> np.ndarray:
        """The reduced density matrix, in the basis that H was given in; for a motion, by time.

        A `Quadratic` of up to 10 modes has it in the basis of `fermions`.
        """
        self._record.warn_unless_exact(None)
        return self._record.means.rho().copy()

    def expect(self, operator: Any) -> Any:
        """The expectation value tr(Oρ).

        Parameters
        ----------
        operator : matrix
            In the basis of the Hamiltonian.

        Returns
        -------
        float or complex
            Real for a Hermitian O and a state. For a motion, an array over its times.
        """
        values = self._record.means.value(operator)
        self._record.warn_unless_exact(operator)
        return values if values.ndim else values.item()


def record_of(result: Result[Held]) -> Held:
    """What a result holds, for the rest of heomss."""
    return result._record  # noqa: SLF001
