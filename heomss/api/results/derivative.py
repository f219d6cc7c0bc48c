"""The derivatives of a steady state's numbers by one parameter."""

from typing import Any, NamedTuple

import numpy as np

from heomss.base.checks import one_of
from heomss.base.errors import InputError
from heomss.model.model import Model, lead_number, reservoir_number
from heomss.model.operators import as_operator_on, is_same_operator
from heomss.output import summary
from heomss.trust.error_bars import ErrorBars
from heomss.trust.watched import Wanted
from heomss.trust.watched_derivatives import count_flows


class DerivativeTable(NamedTuple):
    """Values and bars, as (parameter, output): currents, heat currents, and the observables."""

    parameters: tuple[str, ...]
    observables: tuple[tuple[str, np.ndarray], ...]
    values: np.ndarray
    bars: np.ndarray

    @staticmethod
    def of(wanted: Wanted, bars: ErrorBars) -> "DerivativeTable":
        values, widths = (
            bars.numbers[bars.setting]["derivative"],
            bars.of(lambda x: x["derivative"])
            + bars.numbers[bars.setting].get("rounding of derivative", 0.0),
        )
        widths = widths + abs(values) * [[x.error] for x in wanted.variations.values()]
        names = tuple(wanted.variations)
        return DerivativeTable(names, tuple(wanted.observables.items()), values, widths)


class Derivative(summary.Summarised):
    """The derivatives by one parameter, as `SteadyState.derivative` gives them, or their bars.

    Each method gives the derivative of the state's method of that name, in that one's unit over
    the parameter's.

    Examples
    --------
    >>> import heomss as hs
    >>> (d,) = hs.fermions(1)
    >>> band = hs.Lorentzian(coupling=0.5, width=10.0)
    >>> leads = [hs.Lead("L", d, band, 1.0, bias=2.0), hs.Lead("R", d, band, 1.0, bias=-2.0)]
    >>> def device(gate):
    ...     return hs.Model(gate * d.T @ d, leads)
    >>> state = hs.steady_state(device(3.0), derivatives={"gate": lambda step: device(3.0 + step)})
    >>> print(f"{state.derivative('gate').current('L'):.2f}")
    -0.06
    """

    def __init__(
        self, model: Model, table: DerivativeTable | None, parameter: str, bars: bool = False
    ) -> None:
        if table is None:
            raise InputError(
                f"the state has no derivative by {parameter!r}: ask for it when you solve, with "
                "`derivatives`"
            )
        row = table.parameters.index(one_of(parameter, table.parameters, "parameter"))
        self._model, self._observables = model, dict(table.observables)
        self._row = (table.bars if bars else table.values)[row]
        self._parameter, self._bars = parameter, None if bars else table.bars[row]

    def _summary(self) -> summary.ResultSummary:
        names = list(self._observables)
        return summary.of_derivatives(self._parameter, self._model, names, self._row, self._bars)

    def current(self, lead: str) -> float:
        """That of a lead's current."""
        return float(self._row[lead_number(self._model, lead)])

    def heat_current(self, lead: str) -> float:
        """That of the heat that leaves a lead or a bosonic bath."""
        return float(self._row[len(self._model.leads) + reservoir_number(self._model, lead)])

    def expect(self, observable: Any) -> float:
        """That of one of the solve's `observables`, by its name or as its operator."""
        names = list(self._observables)
        if not isinstance(observable, str):
            asked = as_operator_on(None, observable, "the observable")
            same = (name for name, x in self._observables.items() if is_same_operator(asked, x))
            if (observable := next(same, None)) is None:
                raise InputError(
                    "only the solve's `observables` have derivatives: give it this one too"
                )
        place = names.index(one_of(observable, names, "observable"))
        return float(self._row[count_flows(self._model) + place])
