"""The numbers of one steady state by their keys: the columns of a sweep, and of `heomss steady`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from heomss.api.results.measure import bar_of, has_bars, measure
from heomss.api.results.probed import ProbedState, probe_table
from heomss.api.results.result import record_of
from heomss.api.results.state import SteadyState
from heomss.base.errors import InputError
from heomss.model.merging import in_equilibrium
from heomss.model.model import refuse_drive
from heomss.model.probes import are_probes, refuse_probes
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
    if asked.thermoelectric:
        refuse_probes(model, "the thermoelectric response")
    if asked.thermoelectric and len(model.leads) < 2:
        raise InputError("thermoelectric coefficients need two leads, and the model has one")
    if asked.thermoelectric and not in_equilibrium(model, conserves_number=True):
        raise InputError(NOT_IN_EQUILIBRIUM)  # before any solve is lost to it
    diagnostics = [("diagnostics", x) for x in NUMBERS if x != "harmonics" or model.drive]
    return [*keys, *diagnostics, *(("error", *key) for key in keys)]


def read_off(state: SteadyState, columns: Sequence[Key], asked: Asked) -> list[float]:
    """The value of each column; NaN for one that isn't known."""
    if isinstance(state, ProbedState):
        return read_curve(state, columns, asked)[0]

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


def read_curve(state: SteadyState, columns: Sequence[Key], asked: Asked) -> list[list[float]]:
    """The same for each point that a state's probes were solved for. They share its time."""
    record, (model, numbers) = record_of(state), probe_table(state)
    slopes = {name: x[~are_probes(model)] for name, x in asked.slopes.items()}
    others = [key for key in columns if key[key[0] == "error" :] not in numbers]
    of_device = read_off(
        SteadyState(record), others, replace(asked, model=record.model, slopes=slopes)
    )
    shared = dict(zip(others, of_device, strict=True))
    values = np.empty((len(columns), points := next(iter(numbers.values())).shape[1]))
    for row, key in zip(values, columns, strict=True):
        bars = int(key[0] == "error")
        row[:] = shared[key] if key in shared else numbers[key[bars:]][bars]
        row /= points if key == ("diagnostics", "seconds") else 1
    return values.T.tolist()
