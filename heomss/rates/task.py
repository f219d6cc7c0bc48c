"""One steady state by rate equations, as a task. It has one setting, and no error bars."""

from collections.abc import Collection
from typing import Any, NoReturn

import numpy as np

from heomss.base.errors import InputError
from heomss.base.memory import available_memory
from heomss.base.options import ONLY_STEADY, Options
from heomss.engines.scipy import ScipyEngine
from heomss.model.model import Model, reservoirs
from heomss.model.variation import Variation
from heomss.rates.devices import Devices
from heomss.rates.levels import Eigenstates, sectors_of
from heomss.rates.reduction import Reduction
from heomss.rates.steady import BYTES_PER_ENTRY, Neighbours, RateStates, solve_rates
from heomss.solvers.facts import Facts
from heomss.trust.budget import Cost
from heomss.trust.ends import check_ends
from heomss.trust.error_bars import Trial
from heomss.trust.refinement import GivenSetting
from heomss.trust.settings import Setting
from heomss.trust.task import Account, Memo, StateTask
from heomss.trust.watched import Wanted
from heomss.trust.workspace import Workspace

_BYTES_OF_A_PROCESS = 200e6  # with the arrays of a whole line of a sweep


class RatesTask(StateTask[RateStates]):
    """Under MPI each rank repeats it."""

    engine, room = ScipyEngine(), np.inf

    def solve(self, setting: Setting) -> tuple[Trial, RateStates]:
        devices = Devices.of([(self.model, self.wanted.observables)])
        sides = {name: self._sides(devices, x) for name, x in self.wanted.variations.items()}
        found, leads = solve_rates(devices, sides, noise=True, rho=True), len(self.model.leads)
        numbers = {
            "current": found.outputs[0, :leads],
            "heat_current": found.outputs[0, leads : leads + len(reservoirs(self.model))],
            "conductance": found.by_biases[0, :, :leads].T,
            "noise": found.noise[0],
            "rho": found.rho[0].astype(complex),
            "derivative": found.derivatives[0],
        }
        return Trial(numbers, {}, True, False), found

    def account(self, setting: Setting, result: RateStates) -> Account:
        notes = [*result.warnings(0), *check_ends(self.model, result.rho[0])]
        return Account(facts_of(result, 0), notes=notes)

    def cost(self, setting: Setting, held: Collection[Setting] = ()) -> Cost:
        return Cost(0.0)

    def refinement(self, ledger: Any) -> GivenSetting:
        return GivenSetting(ledger)

    def name(self, kind: str, place: int) -> str:
        return kind  # it watches nothing

    def memo(self) -> Memo:
        return Memo(Wanted())

    def readings(self, setting: Setting) -> NoReturn:
        raise InputError(ONLY_STEADY.format("ADOs"))

    def restored(self, guess: Any, harmonics: Any) -> NoReturn:
        raise InputError(ONLY_STEADY.format("the ADOs that a transient starts from"))

    def spectrum(self, readings: Any, operator: Any, frequencies: np.ndarray) -> NoReturn:
        raise InputError(ONLY_STEADY.format("a spectral function"))

    def _sides(self, devices: Devices, variation: Variation) -> Neighbours:
        observables, slopes = self.wanted.observables, variation.observables
        if not variation.sides:  # it was made by hand, and moves only biases
            change = {("bias", i): np.array([x]) for i, x in enumerate(variation.biases) if x}
            size = max(abs(x.bias) + (x.temperature or 0.0) for x in self.model.leads)
            return [(h, devices.moved(change, np.array([h]))) for h in (size, -size)]
        return [
            (
                h,
                Devices.of(
                    [(model, {k: x + h * slopes.get(k, 0) for k, x in observables.items()})]
                ),
            )
            for h, model in variation.sides
        ]


def facts_of(states: RateStates, device: int) -> Facts:
    """How one of the devices was solved."""
    solve = ("scipy", 1, "direct", "dense", int(states.unknowns[device]), 0)
    setting = (1, "hard", None, 0)
    kept = int(states.states[device])
    return Facts(*solve, float(states.residual[device]), *setting, theory="rates", states=kept)


def rates_size(model: Model, options: Options, workspace: Workspace) -> dict[str, Any]:
    """The fields of its `Estimate`."""
    sectors = sectors_of([devices := Devices.of([(model, {})])])
    unknowns = len(Reduction.of(Eigenstates(devices, sectors)).elements[0])
    memory, available = int(_BYTES_OF_A_PROCESS + BYTES_PER_ENTRY * unknowns**2), available_memory()
    return {
        "dimension": len(sectors),
        "symmetries": f"{sectors.max() + 1} sectors",
        "tier": 1,
        "exponents": 0,
        "unknowns": unknowns,
        "entries": unknowns**2,
        "memory": memory,
        "available": available,
        "storage": "dense",
        "_whole": True,
        "_obstacle": "the coherences don't fit in the memory" if memory > available else None,
    }
