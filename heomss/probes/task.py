"""Any kind of task on a device, with the curves of its probes among its numbers."""

import dataclasses
from collections.abc import Callable, Collection
from typing import TypeVar

import numpy as np

from heomss.graded.readings import GradedReadings
from heomss.model.model import Model
from heomss.model.probes import probes_of
from heomss.model.variation import Variation
from heomss.probes.sight import Sight, tolerance_at
from heomss.probes.tip import KINDS
from heomss.probes.varied import Varied
from heomss.trust.advice import NOT_CONVERGED
from heomss.trust.budget import Cost
from heomss.trust.error_bars import Trial, Watched
from heomss.trust.fock_task import CheckedState, FockTask
from heomss.trust.settings import Setting
from heomss.trust.task import Account, StateTask, WrappedTask
from heomss.trust.watched import SMALL, Wanted

Value = TypeVar("Value")

# Among a trial's numbers: (kind, probe, point), and (parameter, current or heat, probe, point).
FLOWS, DERIVATIVES = "probes", "derivatives of probes"
_WORK_OF_A_SPECTRUM, _MEMORY_OF_A_SPECTRUM = 4.0, 2.5  # about, over the state's
_SYMBOLS = {
    "current": "I_{0}",
    "conductance": "G_{0},{0}",
    "heat_current": "Q_{0}",
    "noise": "S_{0},{0}",
}


class ProbedTask(WrappedTask[Value]):
    """`inner` solves the device, and `kind` made it. `whole` and `wanted` have idle probes too."""

    def __init__(
        self, inner: StateTask[Value], whole: Model, wanted: Wanted, kind: Callable[..., StateTask]
    ) -> None:
        super().__init__(inner, wanted)
        assert wanted.probing
        self._probing, self._sight = wanted.probing, Sight(inner, whole, wanted)
        voltages = {k: Variation(x, np.zeros(len(x))) for k, x in wanted.slopes.items()}
        every = {**voltages, **wanted.variations}
        self._varied = {
            k: Varied(self._sight, wanted, k, every[k], kind) for k in self._probing.slopes
        }

    def solve(self, setting: Setting) -> tuple[Trial, Value]:
        (trial, result), sight = self.inner.solve(setting), self._sight
        state = result.readings if isinstance(result, CheckedState) else trial.numbers.get("rho")
        found = sight.look(setting, state)
        if isinstance(state, GradedReadings) and not self.options.tier:
            state.release()
        flows = sight.summed(found)
        floor = sight.summed(found, lambda tip, seen: tip.misfit(seen.spectra[1]))
        numbers = {
            FLOWS: flows,
            f"rounding of {FLOWS}": floor + sight.summed(found, lambda _, x: x.doubt),
        }
        scales = np.stack([x.scales(flows[:, i]) for i, x in enumerate(sight.tips())], axis=1)
        numbers[f"sizes of {FLOWS}"] = _sizes(flows, scales)
        scales = np.maximum(scales, floor / self.options.tolerance)
        watched = {
            f"probe {KINDS[i]}": Watched(flows[i].ravel(), scales[i].ravel())
            for i in np.flatnonzero(sight.steering)
        }
        if varied := self._varied.values():
            slopes, doubts = map(
                np.array,
                zip(
                    *(x.at(setting, found, numbers[f"rounding of {FLOWS}"]) for x in varied),
                    strict=True,
                ),
            )
            least = np.array(
                [scales[[0, 2]] * x.pace + scales[[1, 3]] * abs(x.slopes) for x in varied]
            )
            least = (
                np.fmax(abs(slopes), SMALL * np.fmax(least, abs(slopes).max(axis=-1)[..., None]))
                + 1e-150
            )
            doubts += (
                least
                * tolerance_at(setting)
                * np.c_[[bool(x.sides) for x in varied]][..., None, None]
            )
            numbers |= {DERIVATIVES: slopes, f"rounding of {DERIVATIVES}": doubts}
            numbers[f"sizes of {DERIVATIVES}"] = _sizes(slopes, least)
            watched["probe derivative"] = Watched(slopes[:, 0].ravel(), least[:, 0].ravel())
        watched = {} if self.options.tier else {**trial.watched, **watched}
        return dataclasses.replace(
            trial, numbers={**trial.numbers, **numbers}, watched=watched
        ), result

    def cost(self, setting: Setting, held: Collection[Setting] = ()) -> Cost:
        cost, signs = self.inner.cost(setting, held), 2 - self._sight.device.thermal
        models = 1 + sum(len(x.sides) for x in self._varied.values())
        if not isinstance(self.inner, FockTask):
            return cost._replace(work=models * cost.work)
        spectra = signs * sum(map(len, self._sight.distinct))
        return cost._replace(
            work=models * cost.work * (1 + _WORK_OF_A_SPECTRUM * spectra),
            memory=cost.memory * (1 + _MEMORY_OF_A_SPECTRUM * signs),
        )

    def name(self, kind: str, place: int) -> str:
        if (what := kind.removeprefix("probe ")) == kind:
            return self.inner.name(kind, place)
        biases, names = self._probing.biases, [*self._varied] or [""]
        parameter, probe, point = map(int, np.unravel_index(place, (len(names), *biases.T.shape)))
        lead = self._probing.leads[probe].name
        symbol = (
            _SYMBOLS[what].format(lead) if what in _SYMBOLS else f"dI_{lead}/d{names[parameter]}"
        )
        return symbol + f" at its bias {biases[point, probe]:.4g}" * (len(biases) > 1)

    def account(self, setting: Setting, result: Value) -> Account:
        account, (leads, biases, *_) = self.inner.account(setting, result), self._probing
        missed, notes = [*account.missed], [*account.notes]
        for lead, idle, own in zip(leads, probes_of(self._sight.model), biases.T, strict=True):
            if lead.gap and 0 in own and any(x.phase for x in (lead, *self.model.leads)):
                notes.append(f"probe {lead.name!r}: its supercurrent at zero bias is left out")
            if not self.options.tier and self._sight.lacks_tiers(idle):
                missed.append(
                    f"{NOT_CONVERGED}the device is quadratic, but probe {lead.name!r} couples to "
                    "more than a sum of modes, for which the chosen tier is too low. Give a `tier`"
                )
        return account._replace(missed=missed, notes=notes)


def _sizes(values: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """The natural size of each curve."""
    return np.where(scales > abs(values), scales / SMALL, scales).max(axis=-1, keepdims=True)
