"""The numbers of one steady state by their keys: the columns of a sweep, and of `heomss steady`."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from heomss.api.results.measure import bar_of, has_bars, measure
from heomss.api.results.state import SteadyState
from heomss.base.errors import InputError
from heomss.model.merging import in_equilibrium
from heomss.model.model import refuse_drive
from heomss.observables.thermoelectric import NOT_IN_EQUILIBRIUM
from heomss.output.keys import Key
from heomss.output.quantities import Asked, Reader, list_keys, row_of
from heomss.sweeps.diagnostics import NUMBERS
from heomss.trust.watched import along


def list_columns(asked: Asked) -> list[Key]:
    """The keys of all numbers of one point: values, diagnostics, and error bars."""
    model, keys = asked.model, list_keys(asked)
    if asked.derivatives or asked.thermoelectric:
        refuse_drive(model, "a derivative" if asked.derivatives else "the thermoelectric response")
    if asked.thermoelectric and len(model.leads) < 2:
        raise InputError("thermoelectric coefficients need two leads, and the model has one")
    if asked.thermoelectric and not in_equilibrium(model, conserves_number=True):
        raise InputError(NOT_IN_EQUILIBRIUM)  # before any solve is lost to it
    diagnostics = [("diagnostics", x) for x in NUMBERS if x != "harmonics" or model.drive]
    return [*keys, *diagnostics, *(("error", *key) for key in keys)]


def read_off(state: SteadyState, columns: Sequence[Key], asked: Asked) -> list[float]:
    """The value of each column; NaN for one that isn't known."""

    def bars_along(slopes: np.ndarray) -> np.ndarray:
        return bar_of(state, "conductance", lambda matrix: along(matrix, slopes))

    def read(key: Key) -> float | None:
        if key[0] == "diagnostics":
            return getattr(state.diagnostics, key[1])
        if (bars := key[0] == "error") and not has_bars(state):
            return None
        try:
            return Reader(state, asked, bars, partial(measure, state), bars_along)(key[bars:])
        except InputError as error:
            if type(error) is not row_of(key[bars:]).undefined:
                raise
            return None

    return [math.nan if value is None else float(value) for value in map(read, columns)]
