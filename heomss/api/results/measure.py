"""What the rest of heomss reads off a steady state, whichever task solved it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from heomss.api.results.state import SteadyState
from heomss.model.model import reservoirs
from heomss.trust.error_bars import ErrorBars, Numbers
from heomss.trust.means import FockMeans, Means
from heomss.trust.settings import Setting


def has_bars(state: SteadyState) -> bool:
    """Whether heomss chose its setting."""
    return vars(state)["_chosen"] is not None


def means_of(state: SteadyState) -> Means:
    """Its expectation values, without all else that it holds."""
    own = vars(state)
    if "_means" in own:
        return own["_means"]
    alone = ErrorBars.unknown(Setting.of(own["_record"].options), {"rho": own["_rho"]})
    return FockMeans(own["_chosen"].bars if has_bars(state) else alone, own["_exact_only_for"])


def bar_of(state: SteadyState, kind: str, of: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The bars of a linear function of one kind of number, such as "conductance"."""
    if has_bars(state):
        return vars(state)["_chosen"].bar(kind, of)
    return np.nan * of(_Asked(state)[kind])


def measure(state: SteadyState, read: Callable[[Numbers], Any]) -> tuple[float, float]:
    """The value and the bar of a real function of a state's numbers. At a given tier that is NaN.

    The numbers are "current" as (lead,), "heat_current" as (reservoir,), "conductance" and
    "noise" as (lead, lead), and "rho". Only those that are read are solved.
    """
    value, chosen = float(read(_Asked(state))), vars(state)["_chosen"]
    if chosen is None:
        return value, np.nan
    means, bars = means_of(state), chosen.bars

    def at(setting: Setting) -> Any:
        try:
            return read(bars.numbers[setting])
        except KeyError:
            return read(_Asked(state) | {**bars.numbers[setting], "rho": means.rho(setting)})

    return value, float(bars.by_setting(at))


class _Asked(dict):
    def __init__(self, state: SteadyState) -> None:
        self._state = state

    def __missing__(self, kind: str) -> np.ndarray:
        state, leads = self._state, [lead.name for lead in self._state.model.leads]
        if kind == "rho":
            return state.rho
        if kind in ("conductance", "noise"):
            return np.array([[getattr(state, kind)(a, b) for b in leads] for a in leads])
        names = leads if kind == "current" else [x.name for x in reservoirs(state.model)]
        return np.array([getattr(state, kind)(name) for name in names])
