"""What is known of a steady state without its generator, and how to get that back."""

from dataclasses import dataclass

import numpy as np

from heomss.api.results.derivative import DerivativeTable
from heomss.api.results.diagnostics import Diagnostics
from heomss.api.results.state_choice import StateChoice
from heomss.base.options import Options
from heomss.engines import open_engine
from heomss.generator.problem import prepare
from heomss.model.merging import merge_leads
from heomss.model.model import Model
from heomss.observables.readings import Readings
from heomss.solvers.periodic import periodic_again
from heomss.solvers.steady import solve_steady


@dataclass(frozen=True, eq=False)
class StateRecord:
    """Arrays run over the leads. The two matrices are NaN where nothing was asked yet."""

    model: Model
    options: Options  # as they were used, with nothing left to choose
    merged: bool
    diagnostics: Diagnostics
    warnings: tuple[str, ...]
    rho: np.ndarray
    exact_only_for: np.ndarray | None
    currents: np.ndarray
    heat_currents: np.ndarray
    conductance: np.ndarray
    noise: np.ndarray
    chosen: StateChoice | None = None
    with_noise: StateChoice | None = None  # the choice that watched the noise too
    guess: np.ndarray | None = None  # the ADOs, in the solver's own order
    derivatives: DerivativeTable | None = None

    @staticmethod
    def of(
        readings: Readings,
        rho: np.ndarray,
        diagnostics: Diagnostics,
        warnings: list[str],
        exact_only_for: np.ndarray | None,
        chosen: StateChoice | None = None,
    ) -> "StateRecord":
        """That of a new solve. What is read now, one rank alone may print later."""
        conductance, noise = np.full((2, *(len(readings.model.leads),) * 2), np.nan)
        solved = (readings.model, readings.point.problem.options, readings.merging is not None)
        return StateRecord(
            *solved,
            diagnostics,
            tuple(warnings),
            rho,
            exact_only_for,
            readings.currents,
            readings.heat_currents,
            chosen.numbers["conductance"].copy() if chosen else conductance,
            noise,
            chosen,
            chosen if chosen and "noise" in chosen.numbers else None,
        )

    def solve_again(self) -> Readings:
        """Assemble anew. The stored ADOs only start the solve, so their order needn't last."""
        merging, engine = (
            merge_leads(self.model) if self.merged else None,
            open_engine(self.options),
        )
        problem = prepare(merging.model if merging else self.model, self.options)
        if self.model.drive:
            return Readings(
                self.model, periodic_again(problem, engine, self.diagnostics.harmonics or 0)
            )
        usable = self.guess is not None and engine.ranks.size == 1
        start: dict = {None: self.guess} if usable else {}
        point = solve_steady(problem, problem.unmoved, engine, below=start)
        return Readings(self.model, point, merging)
