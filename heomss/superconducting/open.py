"""With interaction, and something that relaxes the device: a hierarchy on a stand-in."""

import dataclasses
from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np

from heomss.folding.loss import SMALL
from heomss.model.bands.shapes import Flat
from heomss.model.condensate import at_rest, fed_by_the_superconductor, superconductors
from heomss.model.model import Model, reservoirs
from heomss.observables.readings import Readings
from heomss.superconducting.balance import balanced, strength_of
from heomss.superconducting.stand_in import RATES, StandIn, stand_in_of
from heomss.superconducting.task import CondensateTask, Measured, Stored
from heomss.trust.budget import Cost
from heomss.trust.error_bars import Numbers, Trial
from heomss.trust.fock_task import FockTask
from heomss.trust.graded_task import GradedTask
from heomss.trust.ledger import Ledger
from heomss.trust.refinement import Refinement
from heomss.trust.settings import Setting
from heomss.trust.steady_task import SteadyTask
from heomss.trust.watched import Wanted
from heomss.trust.workspace import Workspace

_STEP = 0.05  # of the sharpest feature: a shorter step would see the hierarchy's own noise
_OF_THE_STEP = _STEP**2  # what the curvature then leaves of a derivative


class OpenTask(CondensateTask):
    """On the tiers. `merge` has no effect."""

    hierarchy: type[FockTask] = SteadyTask

    @cached_property
    def stand_in(self) -> StandIn:
        return recalled_stand_in(self.model, self.workspace)

    @cached_property
    def inner(self) -> FockTask:
        task = self._task_on(self.stand_in, self.workspace)
        task.has_successor = self.has_successor
        return task

    @cached_property
    def engine(self) -> Any:  # type: ignore[override]
        return self.workspace.engine

    @property
    def room(self) -> float:  # type: ignore[override]
        return self.inner.room

    def refinement(self, ledger: Ledger[Measured]) -> Refinement:
        refinement, loss = self.inner.refinement(ledger), self.stand_in.doubt.loss  # type: ignore[arg-type]
        # No hierarchy need be finer than its stand-in.
        flows = loss.relative + loss.natural / SMALL
        refinement.tolerance = max(refinement.tolerance - loss.relative, loss.relative, flows / 2)
        if not self.stand_in.is_folded:
            plain = refinement.warnings
            refinement.warnings = lambda *x: [f"{said}. {RATES}" for said in plain(*x)]  # type: ignore[method-assign]
        return refinement

    def cost(self, setting: Setting, held: Collection[Setting] = ()) -> Cost:
        cost = self.inner.cost(setting, held)
        return cost._replace(work=cost.work * (1 + len(self.wanted.variations)))

    def measure(self, setting: Setting) -> tuple[Trial, Measured]:
        (trial, result), stand_in = self.inner.solve(setting), self.stand_in
        readings, own = result.readings, dict(trial.numbers)
        numbers, unshared = self._read(self.rest, stand_in, readings, own)
        leads = range(len(stand_in.into))
        if "conductance" not in own:  # the tier was given
            own["conductance"] = readings.conductance_matrix
        if self.wanted.noise and "noise" not in own:
            own["noise"] = np.array([[readings.noise(a, b) for b in leads] for a in leads])
        spread = self._spread(stand_in)
        for kind in own.keys() & {"conductance", "noise"}:
            matrix = spread @ np.nan_to_num(own[kind]) @ spread.T
            numbers[kind] = fed_by_the_superconductor(self.model, matrix, kind == "noise")
        numbers |= {kind: x for kind, x in own.items() if kind.startswith("rounding")}
        doubt = stand_in.doubt
        doubt = doubt._replace(currents=doubt.currents + unshared)
        if self.wanted.variations:
            doubt = doubt._replace(
                loss=doubt.loss._replace(natural=doubt.loss.natural + _OF_THE_STEP / 10)
            )
        sizes = [abs(x.diagonal()) @ own["rho"].diagonal().real for x in stand_in.currents]
        account = self.inner.account(setting, result)
        account = account._replace(exact_only_for=None) if stand_in.is_folded else account
        solved = Measured(account, None, doubt, max(sizes, default=0.0))
        return dataclasses.replace(trial, numbers=numbers), solved

    def nearby(self, model: Model, setting: Setting, state: Any) -> Numbers:
        if model not in self._neighbours:
            self._neighbours[model] = self.stand_in.again(at_rest(model))
        stand_in = self._neighbours[model]
        readings = self._task_on(stand_in, self.workspace.for_a_result()).readings(setting)
        own = {"current": readings.currents, "heat_current": readings.heat_currents}
        rho = readings.rho if self.options.tier else self.inner.by_wick(readings.rho)
        return self._read(at_rest(model), stand_in, readings, own | {"rho": rho})[0]

    def step(self, setting: Setting) -> tuple[float, float]:
        leads = self.stand_in.model.leads[: (~self.gapped[self.stand_in.into]).sum()]
        widths = [np.hypot(x.temperature or 0.0, strength_of(x) / 4) for x in leads]
        return _STEP, min(self.gap, *widths) if widths else max(self.energies[1], self.gap / 100)

    def readings(self, setting: Setting) -> Stored:
        return Stored(self.inner.readings(setting), self.engine.ranks)

    def spectrum(
        self, readings: Stored, operator: Any, frequencies: np.ndarray
    ) -> tuple[np.ndarray, list[str]]:
        omega = frequencies - superconductors(self.model)[0].bias
        values, warnings = self.inner.spectrum(
            readings.state, self.stand_in.project(operator), omega
        )
        lacking = "the spectral function has only the states below the gap, and no continuum"
        return values, warnings + [lacking] * self.stand_in.is_folded

    @cached_property
    def _neighbours(self) -> dict[Model, StandIn]:
        return {}

    def _task_on(self, stand_in: StandIn, workspace: Workspace) -> FockTask:
        merge = False if self.gapped[stand_in.into].any() or self.wanted.variations else None
        return self.hierarchy(
            stand_in.model, self.options, Wanted(noise=self.wanted.noise), workspace, merge
        )

    def _spread(self, stand_in: StandIn) -> np.ndarray:
        """As (the user's lead, the stand-in's)."""
        return 1.0 * (np.arange(len(self.gapped))[:, None] == stand_in.into)

    def _read(
        self, model: Model, stand_in: StandIn, readings: Readings, own: Numbers
    ) -> tuple[dict[str, Any], np.ndarray]:
        """The user's currents, heat and ρ; and the bars of how the currents are shared."""
        spread, count, flows = self._spread(stand_in), len(stand_in.into), own["current"].copy()
        channels = np.flatnonzero(self.gapped[stand_in.into])
        for pair in channels.reshape(-1, 2):  # the current links the two
            flows[pair] = [readings.crossed_current(*x) for x in (pair, pair[::-1])]
        currents, rho = spread @ flows, stand_in.lift(own["rho"])
        if stand_in.currents:
            currents[self.gapped] += [
                np.vdot(x.conj().T, own["rho"]).real for x in stand_in.currents
            ]
        currents, unshared = balanced(model, currents, rho := (rho + rho.conj().T) / 2 + 0j)
        heat = np.append(
            spread @ np.nan_to_num(own["heat_current"][:count]), own["heat_current"][count:]
        )
        if any(
            x.rate for x in model.jumps
        ):  # a wide band has no limit then, and escapes carry heat
            endless = [isinstance(getattr(x, "band", None), Flat) for x in reservoirs(model)]
            heat[endless] = np.nan
            heat[: len(self.gapped)][self.gapped & stand_in.is_folded] = np.nan
        return {"current": currents, "heat_current": heat, "rho": rho}, unshared


class GradedOpenTask(OpenTask):
    """On the graded hierarchy."""

    hierarchy = GradedTask


_last: list[tuple[Model, Any, StandIn]] = []


def recalled_stand_in(model: Model, workspace: Workspace) -> StandIn:
    """The choice of a kind and its tasks share it."""
    options = workspace.options
    key = (options.states, options.tolerance, options.budget)
    if not (_last and _last[0][0] is model and _last[0][1] == key):
        _last[:] = [(model, key, stand_in_of(at_rest(model), options))]
    return _last[0][2]
