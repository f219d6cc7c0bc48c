"""What the rest of heomss reads off a steady state, whichever task solved it."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from heomss.api.results.result import record_of
from heomss.api.results.state import SteadyState
from heomss.api.tasks import means_from
from heomss.model.model import reservoirs
from heomss.trust.error_bars import Numbers
from heomss.trust.means import Means
from heomss.trust.watched import Wanted, driving_energies, known_zeros


def has_bars(state: SteadyState) -> bool:
    """Whether heomss chose its setting."""
    return not record_of(state).choice.options.tier


def means_of(state: SteadyState) -> Means:
    """Its expectation values, without all else that it holds."""
    return record_of(state).means


def scales_of(state: SteadyState) -> tuple[tuple[float, float], set[str]]:
    """Its `driving_energies`, and its `known_zeros`."""
    choice = record_of(state).choice
    model, system = choice.model, choice.workspace.system(choice.model, Wanted())
    energies = driving_energies(model, reservoirs(model), system.charges.conserves_number)
    return energies, known_zeros(model, system)


def bar_of(state: SteadyState, kind: str, of: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The bars of a linear function of one kind of number, such as "conductance"."""
    return record_of(state).choice.bar(kind, of)


def measure(state: SteadyState, read: Callable[[Numbers], Any]) -> tuple[float, float]:
    """The value and the bar of a real function of a state's numbers. At a given tier that is NaN.

    The numbers are "current" as (lead,), "heat_current" as (reservoir,), "conductance" and
    "noise" as (lead, lead), and "rho". Only those that are read are solved.
    """
    record, value = record_of(state), float(read(asked := _Asked(state)))
    choice = record.with_bars_of_noise() if "noise" in asked else record.choice
    if choice is None or choice.options.tier:
        return value, np.nan
    bars, own = choice.bars, {**asked, **choice.numbers}
    if "rho" in asked and ("rho" not in choice.numbers or record.fold):
        means = means_from(choice.model, bars, fold=record.fold)
        numbers = {key: {**x, "rho": means.rho(key)} for key, x in bars.numbers.items()}
        bars = dataclasses.replace(bars, numbers=numbers)
        own["rho"] = numbers[bars.setting]["rho"]
    # The noise may come from another setting than the rest.
    bar = bars.of(read, float("rho" in asked)) + abs(value - read(own))
    for kind, x in asked.items():  # no witness shows what rounding leaves, or a law makes zero
        shift = -x if kind in choice.memo.zeros else own.get(f"rounding of {kind}", 0.0)
        bar += np.nan_to_num(abs(read({**asked, kind: x + shift}) - value))
    return value, float(bar)


class _Asked(dict):
    def __init__(self, state: SteadyState) -> None:
        self._state = state

    def __missing__(self, kind: str) -> np.ndarray:
        return self.setdefault(kind, self._solve(kind))

    def _solve(self, kind: str) -> np.ndarray:
        state, leads = self._state, [lead.name for lead in self._state.model.leads]
        if kind == "rho":
            return state.rho
        if kind in ("conductance", "noise"):
            return np.array([[getattr(state, kind)(a, b) for b in leads] for a in leads])
        names = leads if kind == "current" else [x.name for x in reservoirs(state.model)]
        return np.array([getattr(state, kind)(name) for name in names])
