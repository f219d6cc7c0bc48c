"""The slowest modes as a task. A rate can be far slower than anything that the state depends on."""

from collections.abc import Collection

import numpy as np

from heomss.base.options import Options
from heomss.model.model import Model
from heomss.observables.readings import Readings
from heomss.observables.relaxation import Modes
from heomss.trust.budget import Cost
from heomss.trust.error_bars import ROUNDING, Trial, Watched
from heomss.trust.fock_task import CheckedState, FockTask
from heomss.trust.golden_rule import false_rate, transitions_of
from heomss.trust.graded_task import GradedTask
from heomss.trust.laws import check_state, what_helps
from heomss.trust.settings import Setting
from heomss.trust.steady_task import SteadyTask
from heomss.trust.task import Account
from heomss.trust.watched import SMALL, Wanted
from heomss.trust.workspace import Workspace

# A mode with less of its weight in ρ belongs to the leads' exponents, and changes with the fit.
_OF_THE_SYSTEM = 0.25
_ANY_SIZE = 1e150  # a scale on which every bar is small, and yet can be multiplied
_DEARER = 8  # an eigensolver's tens of solves, over the work of a state and its conductances


class Relaxation(FockTask):
    """A trial's numbers are the fields of `Modes`. The state's own setting may be `known`."""

    def __init__(
        self,
        model: Model,
        options: Options,
        workspace: Workspace,
        merge: bool,
        count: int,
        known: dict[Setting, Readings],
    ) -> None:
        super().__init__(model, options, Wanted(), workspace, merge)
        self._count, self._known = count, known
        self._modes: dict[Setting, Modes] = {}

    @property
    def breaks_symmetries(self) -> bool:
        return True

    def solve(self, setting: Setting) -> tuple[Trial, CheckedState]:
        readings = self._known.get(setting) or self.readings(setting)
        modes, rho, drift = readings.modes(self._count), self.by_wick(readings.rho), 0.0
        verdict = check_state(readings, rho, SMALL * self.options.tolerance)
        own = modes.weights > _OF_THE_SYSTEM
        if own.any() and not self.options.tier:
            drift = self.false_share(readings, abs(modes.rates[own]).min())
        # Which of a conjugate pair comes first is chance.
        values = np.append(modes.rates, abs(modes.frequencies))
        sizes = np.append(abs(modes.rates), np.hypot(modes.rates, modes.frequencies))
        scales = np.where(np.tile(own, 2), sizes + 1 / _ANY_SIZE, _ANY_SIZE)
        watched = {"modes": Watched(values, scales)}
        rest = (not verdict.faults, self.is_whole(readings), drift)
        trial = Trial(modes._asdict(), watched, *rest, rings=readings.problem.rings)
        self._modes[setting] = modes
        return trial, CheckedState(readings, rho, verdict)

    def false_share(self, readings: Readings, rate: float) -> float:
        """The part of a rate that errors can make up without any comparison showing it."""
        return self.drift(readings, readings.rho)

    def name(self, kind: str, place: int) -> str:
        frequency, number = divmod(place, self._count)
        return f"the {'frequency' if frequency else 'rate'} of mode {number + 1}"

    def account(self, setting: Setting, result: CheckedState) -> Account:
        readings, chosen, notes = result.readings, not self.options.tier, self.engine.doubts()
        rates, frequencies, _ = self._modes[setting]
        if (rates < -ROUNDING * np.hypot(rates, frequencies).max()).any():
            notes.append(
                f"a mode grows, at the rate {-rates.min():.2g}: the hierarchy is unstable at tier "
                f"{readings.facts.tier}. {what_helps(readings.problem, chosen)}"
            )
        return Account(readings.facts, notes=notes)


class TieredRelaxation(Relaxation, SteadyTask):  # type: ignore[override]
    """Tier 2 gives only the one-body modes of a quadratic model, so no tier counts as exact."""

    exact_tier = None

    def cost(self, setting: Setting, held: Collection[Setting] = ()) -> Cost:
        return _dearer(super().cost(setting, held))

    def false_share(self, readings: Readings, rate: float) -> float:
        own = transitions_of(readings.problem, readings.solved_model, readings.expansions)
        share = min(1.0, false_rate(list(own)) / (rate + 1 / _ANY_SIZE))
        return share * (share >= SMALL * self.options.tolerance)


class GradedRelaxation(GradedTask, Relaxation):
    """See `Relaxation`."""

    def cost(self, setting: Setting, held: Collection[Setting] = ()) -> Cost:
        return _dearer(super().cost(setting, held))


def _dearer(cost: Cost) -> Cost:
    return cost._replace(work=_DEARER * cost.work)
