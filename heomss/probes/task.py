"""Any kind of task on a device, with the curves of its probes among its numbers."""

import dataclasses
from collections.abc import Callable, Collection, Sequence
from typing import TypeVar

import numpy as np

from heomss.model.condensate import superconductors
from heomss.model.model import Model
from heomss.model.variation import Variation
from heomss.probes import DERIVATIVES, FLOWS, KINDS
from heomss.probes.sight import Glimpse, Sight, tolerance_at
from heomss.probes.varied import SLOPES, VALUES, Varied
from heomss.trust.advice import NOT_CONVERGED
from heomss.trust.budget import Cost
from heomss.trust.error_bars import Numbers, Trial, Watched
from heomss.trust.fock_task import CheckedState
from heomss.trust.folded_task import loss_of
from heomss.trust.settings import Setting
from heomss.trust.task import Account, StateTask, WrappedTask
from heomss.trust.watched import SMALL, Wanted
from heomss.trust.watched_derivatives import count_flows

Value = TypeVar("Value")

_WORK_OF_A_SPECTRUM, _MEMORY_OF_A_SPECTRUM = 3.0, 2.5  # about, over the state's
_MOST_DEARNESS = 20.0  # a hierarchy that is given up for another has then had a fifth of the budget
_SYMBOLS = {
    "current": "I_{}",
    "conductance": "G_{0},{0}",
    "heat_current": "Q_{}",
    "noise": "S_{0},{0}",
}
_NO_CONTINUUM = (
    "the probes see only the states below the gap, and what that leaves out misses the tolerance "
    "at {} of {} points, where the bias is {:.2g} gaps or more. Keep their biases well within the "
    'gap, or take its continuum by states = "all"'
)


class ProbedTask(WrappedTask[Value]):
    """`inner` solves the device, and `kind` made it. `whole` and `wanted` have idle probes too."""

    def __init__(
        self, inner: StateTask[Value], whole: Model, wanted: Wanted, kind: Callable[..., StateTask]
    ) -> None:
        super().__init__(inner, wanted)
        assert wanted.probing
        self._probing, self._sight = wanted.probing, (sight := Sight(inner, whole, wanted))
        voltages = {k: Variation(x, np.zeros(len(x))) for k, x in wanted.slopes.items()}
        every = {**voltages, **wanted.variations}
        self._varied = {k: Varied(sight, wanted, k, every[k], kind) for k in self._probing.slopes}
        self._signs = (2 - sight.device.thermal) * sight.has_solves  # spectra that are held at once
        spectra = self._signs and self._signs * sum(map(len, sight.distinct))
        models = 1 + sum(len(x.sides) for x in self._varied.values())
        self._work = models * (1 + _WORK_OF_A_SPECTRUM * spectra)
        self.dearness = min(self._work, _MOST_DEARNESS)
        self._beyond_the_gap: dict[Setting, list[str]] = {}

    def solve(self, setting: Setting) -> tuple[Trial, Value]:
        (trial, result), sight, tolerance = (
            self.inner.solve(setting),
            self._sight,
            self.options.tolerance,
        )
        state = result.readings if isinstance(result, CheckedState) else trial.numbers.get("rho")
        flows = sight.summed(found := sight.look(setting, state))
        floor, lacking = (
            sight.summed(found, lambda tip, x: tip.misfit(x.spectra[1])),
            sight.lacking(found),
        )
        doubt = floor + lacking + sight.summed(found, lambda _, x: x.doubt)
        scales = np.stack([x.scales(flows[:, i]) for i, x in enumerate(sight.tips())], axis=1)
        numbers = _numbers(FLOWS, flows, doubt, scales)
        if np.any(lacking):
            loss = loss_of(trial.numbers)
            allowed = (tolerance - loss.relative - loss.natural) * numbers[f"sizes of {FLOWS}"]
            self._beyond_the_gap[setting] = self._of_the_continuum((lacking > allowed)[:2])
        scales = np.maximum(scales, (floor + lacking) / tolerance)  # no setting would mend those
        watched = {
            f"probe {KINDS[i]}": Watched(flows[i].ravel(), scales[i].ravel())
            for i in np.flatnonzero(sight.steering)
        }
        if self._varied:
            slopes, doubts, least = self._derivatives(setting, found, doubt, scales)
            numbers = {**numbers, **_numbers(DERIVATIVES, slopes, doubts, least)}
            watched["probe derivative"] = Watched(slopes[:, 0].ravel(), least[:, 0].ravel())
        numbers, watched = {**trial.numbers, **numbers}, self._of_the_device(trial) | watched
        return dataclasses.replace(
            trial, numbers=numbers, watched={} if self.options.tier else watched
        ), result

    def cost(self, setting: Setting, held: Collection[Setting] = ()) -> Cost:
        cost = self.inner.cost(setting, held)
        memory = cost.memory * (1 + _MEMORY_OF_A_SPECTRUM * self._signs)
        return cost._replace(work=self._work * cost.work, memory=memory)

    def name(self, kind: str, place: int) -> str:
        if (what := kind.removeprefix("probe ")) == kind:
            return self.inner.name(kind, place)
        biases, names = self._probing.biases, [*self._varied] or [""]
        parameter, probe, point = map(int, np.unravel_index(place, (len(names), *biases.T.shape)))
        symbol = _SYMBOLS.get(what, "dI_{}/d{}").format(
            self._probing.leads[probe].name, names[parameter]
        )
        return symbol + f" at its bias {biases[point, probe]:.4g}" * (len(biases) > 1)

    def account(self, setting: Setting, result: Value) -> Account:
        account, (leads, biases, *_), sight = (
            self.inner.account(setting, result),
            self._probing,
            self._sight,
        )
        missed, notes = [*account.missed], [*account.notes]
        for lead, idle, own in zip(leads, sight.probes, biases.T, strict=True):
            paired = lead.gap and any(x.phase for x in (lead, *self.model.leads))
            if paired and sight.device.frame in own:
                notes.append(f"probe {lead.name!r}: its supercurrent at zero bias is left out")
            if not self.options.tier and sight.lacks_tiers(idle):
                missed.append(
                    f"{NOT_CONVERGED}the device is quadratic, but probe {lead.name!r} couples to "
                    "more than a sum of modes, for which the chosen tier is too low. Give a `tier`"
                )
        missed += self._beyond_the_gap.get(setting, [])
        return account._replace(missed=missed, notes=notes)

    def _of_the_continuum(self, misses: np.ndarray) -> list[str]:
        """The warning, if any flow `misses` for lack of it. That is (kind, probe, point)."""
        if not (where := misses.any(axis=0)).any():
            return []
        gap = min(x.gap for x in superconductors(self.model))
        nearest = abs(self._probing.biases.T - self._sight.device.frame)[where].min() / gap
        count = where.any(axis=0).sum()
        return [NOT_CONVERGED + _NO_CONTINUUM.format(count, where.shape[1], nearest)]

    def _of_the_device(self, trial: Trial) -> dict[str, Watched]:
        """Its own watched numbers. Those that a law makes zero don't steer."""
        watched, wanted = dict(trial.watched), self.inner.wanted
        if "slope" in watched and not any(x.any() for x in wanted.slopes.values()):
            watched["slope"] = watched["slope"]._replace(steers=False)
        if own := watched.get("derivative"):
            values = own.values.reshape(len(wanted.variations), -1).copy()
            still = [self._varied[name].keeps_equilibrium for name in wanted.variations]
            if not superconductors(self.model):  # their currents flow in equilibrium
                values[still, : count_flows(self.model)] = np.nan
            watched["derivative"] = own._replace(values=values.ravel())
        return watched

    def _derivatives(
        self, setting: Setting, found: Sequence[Glimpse], doubt: np.ndarray, scales: np.ndarray
    ) -> np.ndarray:
        """The derivatives, their doubts and their scales, from those of the flows."""
        rows = []
        for varied in self._varied.values():
            slopes, doubts = varied.at(setting, found, doubt)
            natural = scales[VALUES] * varied.pace + scales[SLOPES] * abs(varied.slopes)
            if varied.sides:
                natural = np.fmax(natural, abs(slopes).max(axis=-1, keepdims=True))
                doubts = doubts + tolerance_at(setting) * np.fmax(abs(slopes), SMALL * natural)
            least = natural * (SMALL if varied.sides else 1.0)
            rows.append([slopes, doubts, np.fmax(abs(slopes), least) + 1e-150])
        return np.swapaxes(rows, 0, 1)


def _numbers(kind: str, values: np.ndarray, doubts: np.ndarray, scales: np.ndarray) -> Numbers:
    """With the natural size of each curve."""
    sizes = np.where(scales > abs(values), scales / SMALL, scales).max(axis=-1, keepdims=True)
    return {kind: values, f"rounding of {kind}": doubts, f"sizes of {kind}": sizes}
