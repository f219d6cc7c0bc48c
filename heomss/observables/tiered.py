"""The readings of a hierarchy that is cut at a tier."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from heomss.ados.readout import read_ado, read_rho, write_rho
from heomss.generator.problem import prepare
from heomss.model.merging import Merging
from heomss.model.model import Model, reservoir_number, reservoirs
from heomss.model.variation import Variation
from heomss.observables.ado import labels_of
from heomss.observables.conductance import conductances
from heomss.observables.current import current_rows, currents, operator_terms
from heomss.observables.derivatives import current_derivatives, derivatives
from heomss.observables.green import Green, TieredGreen
from heomss.observables.heat import heat_currents
from heomss.observables.noise import fluctuations
from heomss.observables.readings import Readings
from heomss.observables.relaxation import Modes, slowest_modes
from heomss.observables.response import (
    Question,
    counting_each_lead,
    moving_each_lead,
    susceptibilities,
)
from heomss.solvers.initial import Snapshot
from heomss.solvers.steady import SteadyPoint, solve_steady


class TieredReadings(Readings):
    """See `Readings`."""

    def __init__(self, model: Model, point: SteadyPoint, merging: Merging | None = None) -> None:
        super().__init__(model, merging)
        self.point, self.problem, self.effort = point, point.problem, point.effort
        self.solved_model, self.expansions, self.facts = point.model, point.expansions, point.facts
        self.indices, self.ranks = point.hierarchy.indices, point.hierarchy.ranks

    @property
    def rho(self) -> np.ndarray:
        return self.point.rho

    @property
    def guess(self) -> np.ndarray | None:
        if self.ranks.size > 1 or self.point.harmonics:
            return None
        return self.point.solution.x[: self.point.resolvent.reduced.size]  # the top tier follows

    def derivatives(
        self, by_name: Mapping[str, Variation], observables: Mapping[str, np.ndarray]
    ) -> np.ndarray:
        return derivatives(self.point, self, by_name, observables)

    def current_derivatives(self, name: str, variation: Variation) -> np.ndarray:
        return current_derivatives(self.point, self, name, variation)

    def crossed_current(self, lead: int, other: int) -> float:
        hierarchy, system = self.point.hierarchy, self.problem.system
        crossed = dataclasses.replace(system, operators=system.swapped(lead, other))
        rows = current_rows(hierarchy, operator_terms(hierarchy, crossed))
        return float(self.ranks.sum(rows @ self.point.solution.x[hierarchy.slices[1]])[lead])

    def green(self, operator: np.ndarray, sign: int = 1, vectors: int = 0) -> Green:
        return TieredGreen(self.point, operator, sign, vectors)

    def ado(self, indices: Sequence[tuple]) -> np.ndarray:
        point, model, merging = self.point, self.model, self.merging
        labels = labels_of(
            indices, model, self.indices, self.facts.tier, merging.into if merging else None
        )
        x = point.whole() if len(labels) == point.hierarchy.top else point.solution.x
        ado = read_ado(point.hierarchy, x, labels)
        numbers = np.array([reservoir_number(model, index[0]) for index in indices], int)
        return (
            merging.ado_factor[numbers[numbers < len(model.leads)]].prod() * ado if merging else ado
        )

    def modes(self, count: int) -> Modes:
        return slowest_modes(self.point, count)

    def pushed(self, source: np.ndarray) -> np.ndarray:
        hierarchy = self.point.hierarchy
        b = np.zeros(hierarchy.slices[-1].start)
        b[hierarchy.slices[0]] = write_rho(hierarchy, source)
        return read_rho(hierarchy, self.ranks.join(self.point.respond(b)[hierarchy.slices[0]]))

    def snapshot(self) -> Snapshot:
        """All ADOs of the leads as they were given, for a transient to start from."""
        if not self.merging:
            return self.point.snapshot()
        problem = prepare(self.model, self.problem.options)
        return solve_steady(problem, problem.unmoved, self.point.generator.engine).snapshot()

    def _currents(self) -> np.ndarray:
        return currents(self.point.hierarchy, self.point.solution.x)

    def _heat_currents(self) -> np.ndarray:
        if self.facts.tier == 1 and self.facts.closure == "dressed":
            # It would hold the closure's broadening times the band's width, and little else.
            return np.full(len(reservoirs(self.solved_model)), np.nan)
        return heat_currents(self.point)

    def _bias_response(self, lead: int) -> np.ndarray:
        return conductances(self.point, lead)

    def _counting_response(self, lead: int) -> np.ndarray:
        return fluctuations(self.point, lead)

    def _susceptibilities(self, question: Question) -> np.ndarray:
        return susceptibilities(self.point, question)

    def _admittances(self, frequencies: np.ndarray) -> np.ndarray:
        return moving_each_lead(self.point, frequencies)

    def _counting_spectra(self, frequencies: np.ndarray) -> np.ndarray:
        return counting_each_lead(self.point, frequencies)
