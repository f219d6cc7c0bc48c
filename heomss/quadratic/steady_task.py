"""A quadratic model's steady state as a task."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from heomss.base.errors import InputError, NotUniqueError
from heomss.base.memory import available_memory
from heomss.base.options import Options
from heomss.model.model import Model
from heomss.model.one_body import Bilinear, Linear, one_body_if_it_is
from heomss.quadratic.covariance import mean, occupations, pack
from heomss.quadratic.equation import Equation, conserves_number, equation_of
from heomss.quadratic.lost import lost_vectors
from heomss.quadratic.means import WHY_LOST, is_settled, lost_sites
from heomss.quadratic.size import WireSize
from heomss.quadratic.spectrum import spectral_function, unreached_weight
from heomss.quadratic.steady import WirePoint
from heomss.quadratic.store import ModeStore
from heomss.quadratic.task import ROUNDING_OF_I, Solved, WireTask, faults_of
from heomss.quadratic.transient import Instant, instant_of
from heomss.trust.error_bars import Numbers, Trial, Watched
from heomss.trust.settings import Fit, Fits, Setting
from heomss.trust.task import Memo, StateTask
from heomss.trust.watched import (
    Wanted,
    driving_energies,
    name_of,
    sizes_among,
    watch_kinds,
    watch_means,
    zeros_in_equilibrium,
)
from heomss.trust.workspace import Workspace

_ROUNDING_OF_G = 1e-11  # at most: however cold a lead, each pole adds about e²/h or less
# Beyond this many times the usual rounding, a result that is lost in it gets a warning.
_UNUSUAL = 1e4
_NAMES_IN_A_WARNING = 3
_VISIBLE_WEIGHT = 1e-6  # of a spectrum: less is within any fit's error


class WireSteadyTask(WireTask, StateTask[Solved]):
    """Its `readings` are the equation, from which a spectrum follows with no solve."""

    def __init__(
        self,
        model: Model,
        options: Options,
        wanted: Wanted,
        workspace: Workspace,
        merge: bool | None = None,
    ) -> None:
        WireSize(model.hamiltonian.modes, 0).require_room()
        super().__init__(model, options, wanted, workspace)
        self.fits, self.store = Fits(model, options, True), workspace.left_by_earlier(ModeStore)
        self.room = workspace.memory or (math.inf if options.tier else available_memory())
        self._conserves, self._solved = conserves_number(model), dict[Fit, tuple[Trial, Solved]]()
        self.zeros = zeros_in_equilibrium(model, self._conserves)
        given = {k: one_body_if_it_is(x) for k, x in wanted.observables.items()}
        self._operators = {k: x for k, x in given.items() if isinstance(x, Bilinear)}
        self._many_body = [k for k, x in given.items() if isinstance(x, np.ndarray)]

    def equation(self, fit: Fit) -> Equation:
        """The equation at one fit."""
        self.size(fit).require_room()
        equation = equation_of(self.model, self.fits.expansions(fit) or ())
        if not equation.ports.any():
            raise NotUniqueError("there is no steady state: every lead has the coupling 0")
        if not equation.rates.real.all():
            raise NotUniqueError(
                "there is no steady state: a lead has an exponent that never decays. Use evolve"
            )
        return equation

    def readings(self, setting: Setting) -> Equation:
        return self.equation(setting.fit)

    def memo(self) -> Memo:
        return Memo(Wanted(), frozenset(self.zeros))

    def spectrum(
        self, readings: Equation, operator: Any, frequencies: np.ndarray
    ) -> tuple[np.ndarray, list[str]]:
        if not isinstance(operator, Linear) or not operator.amplitudes.any():
            raise InputError(
                "a quadratic model has spectra of sums of single fermion operators that are not "
                "zero: c or c + c†, not c†c"
            )
        weight = unreached_weight(readings, self.store, operator)
        lacking = (
            f"the spectral function lacks {weight:.2g} of its weight: that lies in δ peaks of "
            "modes which no lead reaches"
        )
        values = spectral_function(readings, self.store, operator, frequencies)
        return values, [lacking] * (weight > _VISIBLE_WEIGHT)

    def instant(self, fit: Fit) -> Instant:
        """All moments, for a quench."""

        def read(point: WirePoint) -> Instant:
            return instant_of(point, lost_vectors(point.equation, point.reach, point.modes))

        return self.store.solve(self.equation(fit), read)

    def solve(self, setting: Setting) -> tuple[Trial, Solved]:
        if setting.fit not in self._solved:  # one fit's check is often the next one's result
            self._solved[setting.fit] = self.store.solve(self.equation(setting.fit), self._read)
        return self._solved[setting.fit]

    def name(self, kind: str, place: int) -> str:
        if kind == "occupation":
            return f"the occupation of mode {place}"
        return name_of(kind, place, self.model, Wanted(self._operators, self.wanted.slopes))

    def _read(self, point: WirePoint) -> tuple[Trial, Solved]:
        equation, leads = point.equation, range(len(self.model.leads))
        lost, covariance = lost_vectors(equation, point.reach, point.modes), point.covariance
        if (slow := lost[:, point.reach.dark.shape[1] :]).size:
            covariance = covariance - slow @ (slow.T @ covariance @ slow) @ slow.T
        numbers = {
            "current": point.currents,
            "heat_current": point.heat_currents,
            "conductance": np.transpose([point.conductances(lead) for lead in leads]),
        } | ({"noise": point.noise()} if self.wanted.noise else {})
        plain, rounding = _rounding(point)
        packed = pack(covariance)
        watched = self._watch(numbers, plain, equation) | self._watch_means(packed, lost)
        numbers |= {f"rounding of {kind}": np.array(x) for kind, x in rounding.items()}
        numbers |= {"covariance": packed, "lost": lost}
        faults = faults_of(covariance, equation)
        unresolved = tuple(
            kind
            for kind in rounding.keys() & watched.keys()
            if rounding[kind] > _UNUSUAL * plain[kind]
            and rounding[kind] > self.options.tolerance * np.nanmax(watched[kind].scales)
        )
        work = (point.solver.steps, point.residual)
        solved = Solved(equation.expansions, faults, *work, unresolved, self._unsettled(lost))
        return Trial(numbers, watched, not faults, exact=True), solved

    def _unsettled(self, lost: np.ndarray) -> tuple[str, ...]:
        """A warning for the wanted observables that depend on these lost modes."""
        names = [name for name, x in self._operators.items() if not is_settled(x, lost)]
        names += self._many_body * (lost.shape[1] > 1)
        listed, more = ", ".join(names[:_NAMES_IN_A_WARNING]), len(names) - _NAMES_IN_A_WARNING
        listed += f" and {more} more" * (more > 0)
        return (f"there is no unique steady value of {listed}: {WHY_LOST}",) * bool(names)

    def _watch(
        self, numbers: Numbers, rounding: Mapping[str, float], equation: Equation
    ) -> dict[str, Watched]:
        energies = driving_energies(self.model, equation.expansions, self._conserves)
        # No fit improves on rounding, which is all that an insulating wire conducts.
        floors = {kind: x / self.options.tolerance for kind, x in rounding.items()}
        natural = sizes_among(numbers, self.zeros, *energies)
        return watch_kinds(numbers, natural, self.wanted, self.zeros, floors)

    def _watch_means(self, packed: np.ndarray, lost: np.ndarray) -> dict[str, Watched]:
        """What depends on lost modes is NaN, and isn't watched."""
        filled = np.where(lost_sites(lost), np.nan, occupations(packed))
        watched = {"occupation": watch_means(filled, 1.0)}
        if operators := self._operators.values():
            means = [mean(x, packed).real if is_settled(x, lost) else np.nan for x in operators]
            watched["observable"] = watch_means(means, [x.size for x in operators])
        return watched


def _rounding(point: WirePoint) -> tuple[dict[str, float], dict[str, float]]:
    """What rounding leaves of each kind in any model, and in this one. Two fits may share it."""
    equation, modes = point.equation, point.modes
    energy = max(abs(equation.rates).max(), abs(modes.values).max())
    edge = min(x.temperature or x.terms.rates.real.min() for x in equation.expansions)
    per_current = {"current": 1.0, "noise": 1.0, "heat_current": energy, "conductance": 1 / edge}
    plain = {kind: ROUNDING_OF_I * equation.coupling * x for kind, x in per_current.items()}
    plain["conductance"] = min(plain["conductance"], _ROUNDING_OF_G)
    # A mode whose occupation is unknown adds to a conductance only near a Fermi edge.
    biases, missed = np.abs([x.bias for x in equation.model.leads]), modes.lifetimes[1]
    distances = abs(abs(modes.values.imag[: modes.half, None]) - biases).min(axis=1)
    unknown = {kind: missed.sum() * x for kind, x in per_current.items()}
    unknown["conductance"] = missed @ (1 / np.hypot(edge, distances))
    return plain, {kind: modes.condition**2 * plain[kind] + unknown[kind] for kind in plain}


def wire_size(model: Model, options: Options, available: int) -> dict[str, Any]:
    """The fields of its `Estimate`, at the fit that a solve starts from."""
    size = WireSize(model.hamiltonian.modes, 0)
    if whole := size.obstacle(available) is None:
        fits = Fits(model, options, quadratic=True)
        size = WireSize.of(model, fits.expansions(fits.first) or ())
    kept = "U(1)" if conserves_number(model) else "parity"
    return {
        "dimension": 2**size.modes,
        "symmetries": f"{kept}; quadratic, so it is solved without its many-body states",
        "tier": options.tier or 2,
        "exponents": size.exponents,
        "unknowns": size.unknowns,
        "entries": size.order**2,
        "memory": size.memory,
        "available": available,
        "storage": "quadratic",
        "forms": {"quadratic": {"memory": size.memory, "seconds": size.cost.seconds}},
        "_whole": whole,
        "_obstacle": size.obstacle(available),
    }
