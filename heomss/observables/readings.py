"""All that is read off one steady state in Fock space, whichever hierarchy solved it."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from heomss.ados.indices import Indices
from heomss.base.parallel import Ranks
from heomss.baths.expansion import Expansion
from heomss.engines.base import FULL_EFFORT, Effort
from heomss.generator.problem import Problem
from heomss.model.merging import Merging
from heomss.model.model import Model
from heomss.model.variation import Variation
from heomss.observables.green import Green
from heomss.observables.heat import without_a_limit
from heomss.observables.meir_wingreen import thermal_average
from heomss.observables.relaxation import Modes
from heomss.observables.response import Question, thermal_noise
from heomss.observables.spectrum import spectral_function
from heomss.observables.tunnelling import probe_admittance
from heomss.solvers.facts import Facts


class Readings(ABC):
    """Each response is solved once, when first asked for. Every method is collective.

    Arrays run over the leads as the user gave them. A hierarchy fills in the attributes and the
    abstract methods, of which the private ones speak of the merged leads that it solved for.
    """

    solved_model: Model  # with merged leads; at this state's biases, as are the expansions
    expansions: tuple[Expansion, ...]
    problem: Problem  # its system, rate and options; perhaps at other biases
    indices: Indices
    ranks: Ranks
    effort: Effort  # of the responses
    effort_of_spectra = FULL_EFFORT
    facts: Facts

    has_exact_noise = False  # whether it owes nothing to the truncation

    def __init__(self, model: Model, merging: Merging | None) -> None:
        self.model, self.merging = model, merging
        self._conductances: dict[int, np.ndarray] = {}
        self._fluctuations: dict[int, np.ndarray] = {}

    @cached_property
    def currents(self) -> np.ndarray:
        return self._shared(self._currents())

    @cached_property
    def heat_currents(self) -> np.ndarray:
        heat = self._heat_currents()
        heat[without_a_limit(self.problem.system, self.expansions)] = np.nan
        of_leads, of_baths = np.split(heat, [len(self.solved_model.leads)])
        return np.append(self._shared(of_leads), of_baths)

    @cached_property
    def conductance_matrix(self) -> np.ndarray:
        """G, as (lead, biased lead)."""
        count = len(self.model.leads)
        return np.reshape([self.conductances(lead) for lead in range(count)], (count, count)).T

    def conductances(self, biased: int) -> np.ndarray:
        """∂I/∂φ of one lead's bias; NaN where its exponents don't tell."""
        if self.merging:
            return self._merged_conductance[:, biased]
        if biased not in self._conductances:
            self._conductances[biased] = self._bias_response(biased)
        return self._conductances[biased]

    def noise(self, a: int, b: int) -> float:
        if self.merging:  # the fluctuation-dissipation theorem
            matrix, temperature = self._merged_conductance, self.expansions[0].temperature
            return float(temperature * (matrix[a, b] + matrix[b, a]))
        for lead in sorted({a, b} - self._fluctuations.keys()):
            self._fluctuations[lead] = self._counting_response(lead)
        return float(self._fluctuations[a][b] + self._fluctuations[b][a])

    def spectrum(self, operator: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """A(ω) of an odd operator in the user's basis."""
        return spectral_function(self, operator, frequencies, self.effort_of_spectra)

    def answer(self, question: Question) -> np.ndarray:
        """As (frequency, lead, lead); a susceptibility as (frequency, 2), with its natural size."""
        frequencies = question.frequencies
        if question.kind == "susceptibility":
            return self._susceptibilities(question)
        if not self.merging:
            of_leads = (
                self._admittances if question.kind == "admittance" else self._counting_spectra
            )
            matrices = of_leads(frequencies)
        else:
            probe = functools.partial(probe_admittance, self, frequencies=frequencies)
            matrices = self.merging.split(self._admittances(frequencies), probe)
            if question.kind == "noise":
                matrices = thermal_noise(
                    matrices, frequencies, self.expansions[0].temperature or 0.0
                )
        return (matrices + matrices.swapaxes(1, 2)).real if question.kind == "noise" else matrices

    @property
    @abstractmethod
    def rho(self) -> np.ndarray:
        """ρ in the user's basis."""

    @property
    @abstractmethod
    def guess(self) -> np.ndarray | None:
        """What a stored state keeps of its ADOs, to start the solve from."""

    @abstractmethod
    def derivatives(
        self, by_name: Mapping[str, Variation], observables: Mapping[str, np.ndarray]
    ) -> np.ndarray:
        """As (variation, output): each current, each heat current, each observable."""

    def current_derivatives(self, name: str, variation: Variation) -> np.ndarray:
        """Those of the currents alone, where that is cheaper. No leads are merged."""
        return self.derivatives({name: variation}, {})[0, : len(self.model.leads)]

    @abstractmethod
    def crossed_current(self, lead: int, other: int) -> float:
        """A lead's current, read with the operators of another. No leads are merged."""

    @abstractmethod
    def green(self, operator: np.ndarray, sign: int = 1, vectors: int = 0) -> Green:
        """See `Spectral`."""

    @abstractmethod
    def ado(self, indices: Sequence[tuple]) -> np.ndarray:
        """That of a user's indices, in the user's basis."""

    @abstractmethod
    def modes(self, count: int) -> Modes:
        """The slowest ones."""

    @abstractmethod
    def pushed(self, source: np.ndarray) -> np.ndarray:
        """The ρ of L x = b with tr ρ = 0, where b is a source of ρ alone, in the eigenbasis."""

    @abstractmethod
    def _currents(self) -> np.ndarray: ...

    @abstractmethod
    def _heat_currents(self) -> np.ndarray:
        """Those of the leads, and then of the bosonic baths."""

    @abstractmethod
    def _bias_response(self, lead: int) -> np.ndarray:
        """Each current's derivative by a lead's bias."""

    @abstractmethod
    def _counting_response(self, lead: int) -> np.ndarray:
        """The F of S = F + Fᵀ, under a lead's counting field."""

    @abstractmethod
    def _susceptibilities(self, question: Question) -> np.ndarray: ...

    @abstractmethod
    def _admittances(self, frequencies: np.ndarray) -> np.ndarray:
        """δI as (frequency, lead, lead), where the second moves as a whole, band and all."""

    @abstractmethod
    def _counting_spectra(self, frequencies: np.ndarray) -> np.ndarray:
        """`_counting_response` of each lead, as (frequency, lead, counted lead)."""

    def _shared(self, values: np.ndarray) -> np.ndarray:
        return self.merging.share * values[self.merging.into] if self.merging else values

    @cached_property
    def _merged_conductance(self) -> np.ndarray:
        assert self.merging
        count = len(self.solved_model.leads)
        merged = np.zeros((count, count))
        if count > 1 or not self.problem.system.charges.conserves_number:
            merged = np.transpose([self._bias_response(lead) for lead in range(count)])
        return self.merging.split(merged, functools.partial(thermal_average, self))
