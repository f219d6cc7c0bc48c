"""The readings of the graded hierarchy.

Noise, derivatives by a lead's parameters, admittances and relaxation rates need other modes than
the state does. Each solves a state of its own, so no number depends on what else was asked for.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from heomss.ados.indices import list_indices
from heomss.baths import expand
from heomss.engines.base import TOLERANCE
from heomss.graded import motions
from heomss.graded.closure import Coupling
from heomss.graded.derivatives import Slopes, current_derivatives, derivatives, slopes_of
from heomss.graded.equation import Aim
from heomss.graded.flows import flow_weights
from heomss.graded.relaxation import slowest_modes
from heomss.graded.spectators import Spectator, ado_of
from heomss.graded.state import State
from heomss.model.merging import Merging
from heomss.model.model import Model
from heomss.model.variation import Variation
from heomss.observables.ado import labels_of
from heomss.observables.green import Green
from heomss.observables.readings import Readings
from heomss.observables.relaxation import Modes
from heomss.observables.response import Question
from heomss.solvers.facts import Facts

# Over the tolerance of a conductance's solve: interpolation and Arnoldi's steps lose two digits.
_FOR_MOTIONS, _FOR_SPECTRA = 1.0, 1e-2
_FINEST_EXPONENTS = 1e-11  # rounding ends the fits' gains


class GradedReadings(Readings):
    """See `Readings`. What needs other modes than the state's own is solved on a state of its own.

    So no number depends on what else was asked for.
    """

    def __init__(self, model: Model, state: State, merging: Merging | None = None) -> None:
        super().__init__(model, merging)
        self.state, self.problem, self.ranks = state, state.equation.problem, state.space.ranks
        self.solved_model, self.expansions = self.problem.model, self.problem.expansions
        self.indices, ados, (_, iterations, residual) = (
            self.problem.indices,
            state.space.ados,
            state.solution,
        )
        self.effort, self.effort_of_spectra = (
            state.effort._replace(tolerance=max(x * state.effort.tolerance, TOLERANCE))
            for x in (_FOR_MOTIONS, _FOR_SPECTRA)
        )
        how = (state.generator.engine.name, self.ranks.size, "krylov", "sparse")
        setting = (ados.top, "graded", state.accuracy, len(ados.indices.cost))
        self.facts = Facts(*how, state.space.unknowns, iterations, residual, *setting)._replace(
            states=len(self.problem.system.energies)
        )

    def release(self) -> None:
        """Let go of all matrices. They are made again when they are needed."""
        self.state.release()
        vars(self).pop("_counted", None)

    @cached_property
    def rho(self) -> np.ndarray:
        return self.problem.system.to_user_basis(self.state.rho_of(self.state.solution.x))

    @property
    def guess(self) -> None:
        return None

    def derivatives(
        self, by_name: Mapping[str, Variation], observables: Mapping[str, np.ndarray]
    ) -> np.ndarray:
        slopes = [slopes_of(self.problem, x) for x in by_name.values()]
        pairs = list(zip(by_name.values(), slopes, strict=True))
        state, count = self._serving([own for x, own in pairs if x.samples]), len(self.expansions)
        values = np.array([derivatives(state, *pair, observables) for pair in pairs])
        if not self.merging:
            return values
        shared = (values[:, first + self.merging.into] * self.merging.share for first in (0, count))
        return np.hstack([*shared, values[:, 2 * count :]])

    def current_derivatives(self, name: str, variation: Variation) -> np.ndarray:
        slopes = slopes_of(self.problem, variation)
        return current_derivatives(self._serving([slopes] * bool(variation.samples)), slopes)

    def crossed_current(self, lead: int, other: int) -> float:
        read_with = self.problem.system.swapped(lead, other)
        row = flow_weights(self.state.generator, Coupling(lead=lead), read_with=read_with)
        return float((row @ self.state.elements[: len(row)]).real)

    def green(self, operator: np.ndarray, sign: int = 1, vectors: int = 0) -> Green:
        self.state.release()
        return motions.GradedGreen(self.state, operator, sign)

    def ado(self, indices: Sequence[tuple]) -> np.ndarray:
        """Its exponents are those that `expansions` gives at the result's accuracy."""
        system, options = self.problem.system, self.problem.options
        options = dataclasses.replace(options, accuracy=max(self.state.accuracy, _FINEST_EXPONENTS))
        # Only the numbers of the indices count here, and merged leads share their channels.
        channels = tuple(tuple(range(len(lead.operators))) for lead in self.model.leads)
        known = list_indices(
            dataclasses.replace(system, channels=channels), expand(self.model, options)
        )
        labels, spectators = labels_of(indices, self.model, known, self.facts.tier), []
        if len(set(labels)) < len(labels):
            return np.zeros(self.rho.shape, complex)
        for j in labels:
            s = system.to_eigenbasis(self.model.leads[known.lead[j]].operators[known.channel[j]])
            left, right = (1j * known.scale[j] * x[j] for x in known.down)
            spectators.append(
                Spectator(s.conj().T if known.sign[j] > 0 else s, known.rates[j], left, right)
            )
        return system.to_user_basis(ado_of(self.state, spectators, self.effort_of_spectra))

    def modes(self, count: int) -> Modes:
        return slowest_modes(self.state.serving(Aim(biases=False, decay=True)), count)

    def pushed(self, source: np.ndarray) -> np.ndarray:
        state = self.state
        change = state.rho_of(state.resolvent.solve(state.space.holding(source), state.effort).x)
        return self.problem.system.to_user_basis(change)

    def _serving(self, slopes: Sequence[Slopes]) -> State:
        return self.state.serving(Aim(slopes=[x.leads for x in slopes])) if slopes else self.state

    @property
    def _shares_modes(self) -> bool:
        return any(len(set(channel.leads)) > 1 for channel in self.state.equation.channels)

    @cached_property
    def _counted(self) -> State:
        return (
            self.state.serving(Aim(biases=False, noise=True)) if self._shares_modes else self.state
        )

    def _currents(self) -> np.ndarray:
        return self.state.flows()

    def _heat_currents(self) -> np.ndarray:
        return self.state.flows(heat=True)

    def _bias_response(self, lead: int) -> np.ndarray:
        if (slope := self.expansions[lead].slope) is None:
            return np.full(len(self.expansions), np.nan)
        return self.state.under_leads({lead: slope})

    def _counting_response(self, lead: int) -> np.ndarray:
        return self._counted.under_counting(lead)

    def _susceptibilities(self, question: Question) -> np.ndarray:
        self.state.release()
        return motions.susceptibilities(self.state, question, self.effort)

    def _admittances(self, frequencies: np.ndarray) -> np.ndarray:
        self.state.release()
        state = self.state.serving(Aim(apart=True)) if self._shares_modes else self.state
        return motions.admittances(state, frequencies, self.effort)

    def _counting_spectra(self, frequencies: np.ndarray) -> np.ndarray:
        self.state.release()
        return motions.counting_spectra(self._counted, frequencies, self.effort)
