"""A steady state in Fock space, by any hierarchy: when leads merge, and how it is checked."""

from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from heomss.base.options import Options
from heomss.model.merging import Merging, in_equilibrium, merge_leads
from heomss.model.model import Model
from heomss.observables.readings import Readings
from heomss.observables.spectrum import require_odd
from heomss.system.eigenbasis import System, diagonalise
from heomss.system.quadratic import free_majoranas, gaussian_state
from heomss.trust.ends import check_ends
from heomss.trust.error_bars import Numbers, Trial
from heomss.trust.given_tier import check_current, check_populations
from heomss.trust.laws import (
    NEGATIVE_SPECTRUM,
    NOT_QUADRATIC,
    Verdict,
    check_conductance,
    check_state,
    unphysical,
    what_helps,
)
from heomss.trust.misfit import misfit_at
from heomss.trust.settings import Fits, Setting
from heomss.trust.slow_states import GROSS_DRIFT, population_error
from heomss.trust.swamping import typical_energy
from heomss.trust.task import Account, Memo, StateTask
from heomss.trust.watched import (
    SMALL,
    Wanted,
    known_zeros,
    name_of,
    read_numbers,
    rounding_of,
    steering,
    watch,
)
from heomss.trust.watched_derivatives import (
    allows_merging,
    name_of_derivative,
    read_derivatives,
    system_for,
    watch_derivatives,
)
from heomss.trust.workspace import Workspace

NOISE_TIER = 4  # from which a quadratic model's noise is exact


class CheckedState(NamedTuple):
    """One setting's steady state."""

    readings: Readings
    rho: np.ndarray
    verdict: Verdict


def merges_leads(model: Model, system: System, options: Options, wanted: Wanted) -> bool:
    """Whether leads that are alike are solved as one."""
    # Merging changes how the conductance is truncated, so the hard cut goes without it. A search
    # for a quadratic model is cheap enough as it is.
    hard = options.closure == "hard" or bool(options.tier and not options.closure)
    # A guide must not change its formula at zero bias.
    if hard or options.rough or (not options.tier and system.majoranas is not None):
        return False
    return allows_merging(wanted) and in_equilibrium(model, system.charges.conserves_number)


class FockTask(StateTask[CheckedState]):
    """A hierarchy adds its `readings`, what they `cost`, and its `refinement`."""

    exact_tier: int | None = None  # where a quadratic model needs no higher one

    def __init__(
        self,
        model: Model,
        options: Options,
        wanted: Wanted,
        workspace: Workspace,
        merge: bool | None = None,
    ) -> None:
        super().__init__(model, options, wanted, workspace)
        self.engine, self.own_system = workspace.engine, workspace.system(model, wanted)
        if merge is None:
            merge = merges_leads(model, self.own_system, options, wanted)
        self.merging: Merging | None = merge_leads(model) if merge else None
        self.solved_model = self.merging.model if self.merging else model

    @abstractmethod
    def readings(self, setting: Setting) -> Readings: ...

    @abstractmethod
    def restored(self, guess: np.ndarray | None, harmonics: int | None) -> Readings:
        """Those at the options' own setting, from what a stored state has kept of them."""

    @cached_property
    def system(self) -> System:
        """That of the solved model."""
        if not self.merging:
            return self.own_system
        return system_for(diagonalise(self.solved_model), self.wanted, merged=True)

    @cached_property
    def room(self) -> float:  # type: ignore[override]
        return self.workspace.room

    @cached_property
    def fits(self) -> Fits:
        options = Setting.of(self.options).on(self.options) if self.options.tier else self.options
        return Fits(self.solved_model, options, self.own_system.majoranas is not None)

    @cached_property
    def zeros(self) -> set[str]:
        return known_zeros(self.model, self.own_system)

    def solve(self, setting: Setting) -> tuple[Trial, CheckedState]:
        readings = self.readings(setting)
        if self.options.tier:
            return self.as_given(readings)
        return self.judged(setting, readings, self.by_wick(readings.rho))

    def by_wick(self, rho: np.ndarray) -> np.ndarray:
        """Tier 2 gives a quadratic model's one-body observables, and Wick's theorem the rest."""
        free = self.system.majoranas
        return rho if free is None else gaussian_state(rho, free)

    def as_given(
        self, readings: Readings, rho: np.ndarray | None = None
    ) -> tuple[Trial, CheckedState]:
        """At the user's own setting nothing is watched, and no response is solved unasked."""
        if rho is None:
            completed = self.workspace.stored or self.options.is_given_back
            rho = self.by_wick(readings.rho) if completed else readings.rho
        verdict = check_state(readings, rho)
        numbers = {"current": readings.currents, "heat_current": readings.heat_currents, "rho": rho}
        if self.wanted.variations:
            numbers["derivative"] = read_derivatives(readings, self.wanted)
        return Trial(numbers, {}, not verdict.faults, False), CheckedState(readings, rho, verdict)

    def judged(
        self, setting: Setting, readings: Readings, rho: np.ndarray
    ) -> tuple[Trial, CheckedState]:
        """With all that a search watches."""
        drift = self.drift(readings, rho)
        numbers = read_numbers(readings, rho, self.wanted.noise)
        verdict = check_state(readings, rho, self.options.tolerance * SMALL)
        faults = (*verdict.faults, *check_conductance(readings, numbers["conductance"]))
        exact = self.system.majoranas is not None or self.is_whole(readings)
        watched = steering(
            watch(readings, numbers, self.wanted, self.zeros), self.model, self.wanted
        )
        if self.wanted.variations:
            numbers = {**numbers, "derivative": read_derivatives(readings, self.wanted)}
            watched |= watch_derivatives(readings, numbers, self.wanted, self.zeros)
        numbers = {**numbers, **self.rounding(readings)}
        problem = readings.problem
        # The diagonal closure of many states has no part of the next order to cancel.
        coupling, on_tiers = 0.0, setting.closure != "graded"  # only their bars read it
        if on_tiers and problem.expansions and not (exact or self.system.has_many_states):
            energy = typical_energy(readings, problem.system.to_eigenbasis(rho))
            coupling = problem.broadening / energy
        trial = Trial(numbers, watched, not faults, exact, drift, None, problem.rings, coupling)
        return trial, CheckedState(readings, rho, verdict._replace(faults=faults))

    def rounding(self, readings: Readings) -> Numbers:
        """What no comparison of settings shows in a current and a heat current."""
        return rounding_of(readings)

    def is_whole(self, readings: Readings) -> bool:
        """Whether no ADO was left out."""
        return False

    def drift(self, readings: Readings, rho: np.ndarray) -> float:
        """As in a `Trial`; zero if it is harmless."""
        harmless = SMALL * self.options.tolerance
        if not self.fits.needed:
            return 0.0
        drift = population_error(readings, rho, harmless, not self.breaks_symmetries)
        return 1.0 if drift >= max(GROSS_DRIFT, harmless) else drift * (drift >= harmless)

    @property
    def breaks_symmetries(self) -> bool:
        """Whether what is asked may stir a slow motion that the state itself keeps out of."""
        return any(not x.moves_only_biases for x in self.wanted.variations.values())

    def name(self, kind: str, place: int) -> str:
        if kind in ("derivative", "thermoelectric"):
            return name_of_derivative(kind, place, self.model, self.wanted)
        return name_of(kind, place, self.model, self.wanted)

    def account(self, setting: Setting, result: CheckedState) -> Account:
        (readings, rho, verdict), stored, error = result, self.workspace.stored, None
        notes, drift = readings.problem.notes, 0.0
        if self.options.tier and not self.options.rough:  # these stand in for bars
            drift, doubts = check_populations(readings, rho)
            notes = check_current(readings, readings.currents) + notes + doubts
        notes += self.engine.doubts() + check_ends(self.model, rho)
        if stored and stored.quadratic and self.own_system.majoranas is None:
            notes.append(NOT_QUADRATIC)
        elif stored:
            notes += stored.warnings
            error = stored.error + misfit_at(readings).current
            error += 2 * drift * float(abs(readings.currents).max())
        faults = unphysical(readings.problem, verdict.faults, chosen=not self.options.tier)
        return Account(readings.facts, faults, (), notes, verdict.exact_only_for, error)

    def memo(self) -> Memo:
        if self.options.tier:
            return Memo(Wanted(), merged=bool(self.merging))
        wanted = Wanted(
            self.wanted.observables, self.wanted.slopes, self.wanted.noise, heat=self.wanted.heat
        )
        return Memo(wanted, frozenset(self.zeros), self.exact_tier, bool(self.merging))

    def spectrum(
        self, readings: Readings, operator: np.ndarray, frequencies: np.ndarray
    ) -> tuple[np.ndarray, list[str]]:
        require_odd(operator, system := readings.problem.system)
        values, warnings = readings.spectrum(operator, frequencies), []
        if not self.options.tier and system.majoranas is not None:
            probe = system.to_eigenbasis(operator)
            if free_majoranas(system.energies, [*system.operators, probe]) is None:
                warnings.append(
                    "the chosen tier is exact only for spectra of single fermion operators"
                )
        if values.min() < -NEGATIVE_SPECTRUM * abs(values).max():
            warnings.append(
                f"the spectral function is negative in places, which is unphysical: it has not "
                f"converged {self._advice(readings)}"
            )
        return values, warnings

    def _advice(self, readings: Readings) -> str:
        return (
            f"at tier {readings.facts.tier}. {what_helps(readings.problem, not self.options.tier)}"
        )
