"""What all ways to solve a model with superconductors share: derivatives, doubts and limits."""

import dataclasses
from abc import abstractmethod
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from heomss.base.errors import InputError
from heomss.base.parallel import Ranks
from heomss.engines.scipy import ScipyEngine
from heomss.exact.bcs import coupling_matrix
from heomss.folding.loss import SMALL, Loss
from heomss.model.condensate import (
    at_rest,
    conserves_charge,
    is_superconducting,
    jump_rate,
    superconductors,
)
from heomss.model.model import Model, reservoirs
from heomss.model.one_body import Bilinear
from heomss.model.operators import expectation, operator_size
from heomss.model.variation import Variation, weights_of
from heomss.superconducting.steps import moved_models, speed_of
from heomss.trust.advice import NOT_CONVERGED, Shortfall
from heomss.trust.budget import Cost
from heomss.trust.ends import check_ends
from heomss.trust.error_bars import LOSS, Numbers, Trial, Watched
from heomss.trust.settings import Setting
from heomss.trust.task import Account, Memo, StateTask
from heomss.trust.watched import Wanted, name_of, sizes_among, watch_kinds, watch_means
from heomss.trust.watched_derivatives import name_of_derivative

_FEEBLE = 1e-5  # of the gap or the coupling: no smaller supercurrent is held to its own size
_ROUNDING = 1e-14  # of a number's natural size
_FLOWS = {"current", "heat_current", "conductance", "noise"}
_OF_HEAT = 3.0  # what a current that is lost carries, over the energy that drives it


class Doubt(NamedTuple):
    """What no finer setting would show."""

    loss: Loss = Loss()  # `outside` stands for all of ρ
    currents: Any = 0.0  # (lead,) absolute
    conductance: float = 0.0
    cause: str = ""


class Measured(NamedTuple):
    """One setting's result beside its numbers."""

    account: Account
    state: Any  # the way's own
    doubt: Doubt = Doubt()
    supercurrent: float = 0.0  # its natural size


class Stored(NamedTuple):
    """The readings of a state: only a spectrum is read off them."""

    state: Any
    ranks: Ranks
    guess: None = None


class CondensateTask(StateTask[Measured]):
    """Its numbers are those of the user's leads and basis, whatever stands in for them."""

    engine: Any = ScipyEngine()
    room = np.inf

    @abstractmethod
    def measure(self, setting: Setting) -> tuple[Trial, Measured]:
        """With nothing watched."""

    @abstractmethod
    def nearby(self, model: Model, setting: Setting, state: Any) -> Numbers:
        """The currents, the heat and ρ of a model nearby, with the same choices as a `state`."""

    @abstractmethod
    def step(self, setting: Setting) -> tuple[float, float]:
        """That of a derivative: a part of an energy over which the numbers change, and that."""

    @cached_property
    def rest(self) -> Model:
        return at_rest(self.model)

    @cached_property
    def gapped(self) -> np.ndarray:
        """As (lead,)."""
        return np.array([is_superconducting(lead) for lead in self.model.leads])

    @cached_property
    def gap(self) -> float:
        return min(lead.gap for lead in superconductors(self.model))

    @cached_property
    def energies(self) -> tuple[float, float]:
        """The one that drives the model, and the highest temperature."""
        temperatures = [x.temperature or 0.0 for x in reservoirs(self.rest)]
        jumps = jump_rate(self.model)
        drive = max(np.ptp([x.bias for x in self.rest.leads]), np.ptp(temperatures), jumps)
        return float(drive), max(temperatures)

    def solve(self, setting: Setting) -> tuple[Trial, Measured]:
        if self.wanted.thermoelectric is not None:
            raise InputError("thermoelectric coefficients take no superconducting lead")
        trial, solved = self.measure(setting)
        numbers = dict(trial.numbers)
        self._add_conductance(numbers, setting, solved)
        if self.wanted.variations:
            rows = [
                self._slopes(x, numbers, setting, solved) for x in self.wanted.variations.values()
            ]
            numbers["derivative"] = np.array(rows)
            numbers["rounding of derivative"] = self._rounding_of_slopes(setting)
        watched, floors = self._watch(numbers, solved)
        for kind in floors.keys() & {*_FLOWS, "derivative"}:
            numbers[f"rounding of {kind}"] = numbers.get(f"rounding of {kind}", 0) + floors[kind]
        if any(solved.doubt.loss):
            numbers[LOSS] = np.array(solved.doubt.loss)
        if (missed := self._missed(watched, floors, solved.doubt)) is not None:
            field = "notes" if self.options.tier else "missed"
            told: dict[str, Any] = {field: [*getattr(solved.account, field), missed]}
            solved = solved._replace(account=solved.account._replace(**told))
        if "rho" in numbers and (ends := check_ends(self.model, numbers["rho"])):
            notes = [*solved.account.notes, *ends]
            solved = solved._replace(account=solved.account._replace(notes=notes))
        watched = {} if self.options.tier else watched
        return dataclasses.replace(trial, numbers=numbers, watched=watched), solved

    def account(self, setting: Setting, result: Measured) -> Account:
        return result.account

    def cost(self, setting: Setting, held: Collection[Setting] = ()) -> Cost:
        return Cost(0.0)

    def name(self, kind: str, place: int) -> str:
        if kind == "derivative":
            return name_of_derivative(kind, place, self.model, self.wanted)
        kind = "current" if kind == "supercurrent" else kind
        return name_of(kind, place, self.model, self.wanted)

    def memo(self) -> Memo:
        return Memo(Wanted(self.wanted.observables, noise=self.wanted.noise, heat=self.wanted.heat))

    def readings(self, setting: Setting) -> Stored:
        return Stored(self.measure(setting)[1].state, self.engine.ranks)

    def restored(self, guess: Any, harmonics: Any) -> Stored:
        return self.readings(Setting.of(self.options))

    def means(self, numbers: Numbers, operators: Mapping[str, Any]) -> list[float]:
        return [expectation(x, numbers["rho"]).real for x in operators.values()]

    def _add_conductance(self, numbers: dict, setting: Setting, solved: Measured) -> None:
        """That by a single superconductor's bias, if a sweep moves it."""
        (own, *others), model = np.flatnonzero(self.gapped), self.model
        moves = any(x[own] for x in self.wanted.slopes.values())
        if not moves or others or np.isfinite(numbers["conductance"][:, own]).any():
            return
        if conserves_charge(model) and all(x.band_follows_bias for x in model.leads):
            lead, step = model.leads[own], np.prod(self.step(setting))
            sides = (model.with_bias({lead.name: lead.bias + x}) for x in (step, -step))
            up, down = (self.nearby(x, setting, solved.state)["current"] for x in sides)
            numbers["conductance"][:, own] = (up - down) / (2 * step)

    def _slopes(
        self, variation: Variation, numbers: Numbers, setting: Setting, solved: Measured
    ) -> np.ndarray:
        """By a difference of whole solves, since the effective levels move with the model."""

        def outputs(x: Numbers) -> np.ndarray:
            return np.r_[x["current"], x["heat_current"], self.means(x, self.wanted.observables)]

        sides = moved_models(self.model, variation, *self.step(setting))
        changes = [
            outputs(self.nearby(x, setting, solved.state)) - outputs(numbers) for _, x in sides
        ]
        slopes = weights_of([offset for offset, _ in sides]) @ changes
        own = {k: variation.observables.get(k, 0 * x) for k, x in self.wanted.observables.items()}
        slopes[len(slopes) - len(own) :] += self.means(numbers, own)
        return slopes

    def _rounding_of_slopes(self, setting: Setting) -> np.ndarray:
        """As (variation, output)."""
        (part, scale), wanted = self.step(setting), self.wanted
        sizes = [self._coupling] * len(self.gapped)
        sizes += [self._coupling * self.gap] * len(reservoirs(self.model))
        sizes += map(operator_size, wanted.observables.values())
        speeds = [speed_of(self.model, x, scale) for x in wanted.variations.values()]
        return _ROUNDING / part * np.outer(speeds, sizes)

    def _watch(
        self, numbers: Numbers, solved: Measured
    ) -> tuple[dict[str, Watched], dict[str, Any]]:
        """The watched numbers, and what the doubt adds to the bar of each kind.

        A supercurrent can be far larger than any other, so it is a kind of its own.
        """
        (loss, currents, conductance, _), (drive, warmest) = solved.doubt, self.energies
        kinds = numbers.keys() & _FLOWS
        own = {x: numbers[x] for x in kinds} | {
            "current": np.where(self.gapped, np.nan, numbers["current"])
        }
        zeros = {"current", "heat_current"} if drive <= _FEEBLE * warmest else set()
        natural = sizes_among(own, zeros, drive, warmest)
        zeros |= {kind for kind, size in natural.items() if not size}
        least = {x: float(np.max(numbers.get(f"rounding of {x}", 0.0))) for x in kinds}
        least = {kind: 10 * x / self.options.tolerance for kind, x in least.items()}
        watched = watch_kinds(own, natural, self.wanted, zeros, least)
        thermal = len({x.temperature for x in reservoirs(self.model)}) > 1
        idle = set() if self.wanted.heat or thermal else {"heat_current"}
        idle |= {"conductance"} if "slope" in watched else set()
        watched = {kind: x._replace(steers=kind not in idle) for kind, x in watched.items()}
        share = SMALL * loss.relative + loss.natural
        floors: dict[str, Any] = {kind: share * size for kind, size in natural.items()}
        escaping = np.max(np.where(self.gapped, 0.0, currents))
        floors["current"] = floors["current"] + currents + np.zeros(len(self.gapped))
        floors["current"] += ("current" in zeros) * np.nan_to_num(abs(own["current"]))
        if self.gapped.sum() == 1:  # its current follows from the others
            floors["current"][self.gapped] += floors["current"][~self.gapped].sum()
        floors["conductance"] += conductance
        floors["heat_current"] += _OF_HEAT * (escaping * max(drive, warmest))
        floors["heat_current"] += ("heat_current" in zeros) * natural["heat_current"]
        floors["noise"] = floors.get("noise", 0.0) + 2 * (escaping + warmest * conductance)
        moves = any(x.any() for x in self.wanted.slopes.values())  # a probe's bias moves none
        floors["slope"], floors["supercurrent"] = floors["conductance"] * moves, floors["current"]
        size = max(solved.supercurrent, natural["current"])
        if self.gapped.sum() > 1:
            values = np.where(self.gapped, numbers["current"], np.nan)
            feeble = max(SMALL * size, _FEEBLE * self._coupling)
            watched["supercurrent"] = Watched(values, np.fmax(abs(values), feeble))
        if operators := self.wanted.observables:
            sizes = np.array(
                [
                    x.size if isinstance(x, Bilinear) else operator_size(x)
                    for x in operators.values()
                ]
            )
            watched["observable"] = watch_means(self.means(numbers, operators), sizes)
            floors["observable"] = loss.outside * sizes
        if "rho" in numbers and not any(x.steers for x in watched.values()):
            watched["rho"] = watch_means(numbers["rho"].ravel(), 1.0)
            floors["rho"] = loss.outside
        if self.wanted.variations:
            watched["derivative"], floors["derivative"] = self._watch_slopes(numbers, watched, loss)
        if not watched:  # nothing flows, and a search needs some number
            watched["current"] = Watched(numbers["current"], self._coupling + 0 * floors["current"])
        return watched, floors

    def _watch_slopes(
        self, numbers: Numbers, watched: Mapping[str, Watched], loss: Loss
    ) -> tuple[Watched, np.ndarray]:
        """A derivative's natural size is that of its number, times how fast the model changes."""
        values, leads = numbers["derivative"].copy(), len(self.model.leads)
        sizes = np.full(values.shape[1], np.nan)
        sizes[:leads] = np.fmax(abs(numbers["current"]), _FEEBLE * self._coupling)
        if "observable" in watched:
            sizes[-len(self.wanted.observables) :] = watched["observable"].unit
        speeds = [speed_of(self.model, x, self.gap) for x in self.wanted.variations.values()]
        values[:, np.isnan(sizes)] = np.nan
        only_current = [name in self.wanted.only_current for name in self.wanted.variations]
        values[only_current, leads:] = np.nan
        scales = np.fmax(abs(values), SMALL * np.outer(speeds, sizes)) + 1e-150
        floors = np.nan_to_num(max(loss.relative + loss.natural / SMALL, loss.outside) * scales)
        return Watched(values.ravel(), np.nan_to_num(scales, nan=1.0).ravel()), floors

    def _missed(
        self, watched: Mapping[str, Watched], floors: Mapping[str, Any], doubt: Doubt
    ) -> str | None:
        """The warning, if the doubt alone keeps a number from the tolerance."""
        found = [Shortfall(0.0, "", 0.0, 0.0)]
        for kind, (values, scales, _, steers) in watched.items():
            relative = doubt.loss.relative * (kind not in ("observable", "rho", "derivative"))
            bars = np.ravel(floors.get(kind, 0.0)) + relative * abs(values)
            i = int((shares := np.nan_to_num(bars / scales * steers)).argmax())
            found.append(Shortfall(shares[i], self.name(kind, i), values[i].real, bars[i]))
        worst, tolerance = max(found), self.options.tolerance
        if worst.relative <= tolerance or not doubt.cause:
            return None
        return f"{NOT_CONVERGED}{worst} misses the relative tolerance {tolerance:g}: {doubt.cause}"

    @cached_property
    def _coupling(self) -> float:
        """The size of a current: the weakest superconductor's Γ at its gap, or that gap."""
        own = (
            coupling_matrix(x.band, 0.0, x.gap, np.zeros(1)) for x in superconductors(self.model)
        )
        return min(self.gap, *(float(x[0, 0, 0]) for x in own))
