"""The numbers of one steady state by their keys: the columns of a sweep, and of `heomss steady`."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from heomss.api.results.measure import bar_of, has_bars
from heomss.api.results.state import SteadyState
from heomss.base.errors import InputError, NotUniqueError, TooLargeError
from heomss.model.merging import in_equilibrium
from heomss.model.model import Model, refuse_drive, reservoirs
from heomss.observables.thermoelectric import NOT_IN_EQUILIBRIUM, Thermoelectric
from heomss.output.keys import Key
from heomss.output.labels import heading
from heomss.sweeps.points import DIAGNOSTICS
from heomss.trust.watched import along


def list_columns(
    model: Model,
    observables: Iterable[Key],
    noise: bool,
    voltages: Sequence[str] = (),
    derivatives: Sequence[str] = (),
    thermoelectric: bool = False,
) -> list[Key]:
    """The keys of all numbers of one point: values, diagnostics, and error bars."""
    leads = [lead.name for lead in model.leads]
    pairs = list(itertools.product(leads, leads))
    values: list[Key] = [("current", lead) for lead in leads]
    values += [("differential_conductance", lead, name) for name in voltages for lead in leads]
    values += [("conductance", *pair) for pair in pairs]
    values += (heat := [("heat_current", x.name) for x in reservoirs(model)])
    if noise:
        values += [("noise", *pair) for pair in pairs] + [("fano", lead) for lead in leads]
    values += (observables := list(observables))
    varied = [*(("current", lead) for lead in leads), *heat, *observables]
    if derivatives or thermoelectric:
        refuse_drive(model, "a derivative" if derivatives else "the thermoelectric response")
    values += [("derivative", name, *key) for name in derivatives for key in varied]
    if thermoelectric:
        if len(leads) < 2:
            raise InputError("thermoelectric coefficients need two leads, and the model has one")
        if not in_equilibrium(model, conserves_number=True):
            raise InputError(NOT_IN_EQUILIBRIUM)  # before any solve is lost to it
        values += [("thermoelectric", name) for name in Thermoelectric._fields]
    diagnostics = [
        ("diagnostics", name) for name in (*DIAGNOSTICS, *["harmonics"] * bool(model.drive))
    ]
    return [*values, *diagnostics, *(("error", *key) for key in values)]


def read_off(
    state: SteadyState,
    columns: Sequence[Key],
    observables: Mapping[Key, np.ndarray],
    slopes: Mapping[str, np.ndarray],
) -> list[float]:
    """The value of each column; NaN for one that isn't known."""
    leads = [lead.name for lead in state.model.leads]

    def read(key: Key) -> float | None:
        is_error = key[0] == "error"
        source, key = (state.error, key[1:]) if is_error else (state, key)
        if key in observables:
            return source.expect(observables[key]).real
        if key[0] == "diagnostics":
            return getattr(state.diagnostics, key[1])
        if key[0] == "thermoelectric":
            return getattr(source.thermoelectric(*leads[:2]), key[1])
        if key[0] == "derivative":
            varied, key = source.derivative(key[1]), key[2:]
            return (
                varied.expect(heading(key))
                if key in observables
                else getattr(varied, key[0])(key[1])
            )
        if key[0] != "differential_conductance":
            return getattr(source, key[0])(*key[1:])
        if key[2] not in slopes:  # it moves more than the biases
            return source.derivative(key[2]).current(key[1])
        if is_error:
            bars = bar_of(state, "conductance", lambda matrix: along(matrix, slopes[key[2]]))
            return bars[leads.index(key[1])]
        shares = zip(leads, slopes[key[2]].tolist(), strict=True)
        return sum(state.conductance(key[1], other) * share for other, share in shares if share)

    def number(key: Key) -> float:
        try:
            value = read(key)
        except (NotUniqueError, TooLargeError) as error:
            if isinstance(error, TooLargeError) or key[key[0] == "error" :] not in observables:
                raise
            value = None  # it depends on the initial state, and the state's warning says so
        except InputError:
            if not key[key[0] == "error"].endswith(("conductance", "heat_current")):
                raise
            value = None  # the exponents don't tell, V has a kink, or a flat band's heat no limit
        return math.nan if value is None else float(value)

    return [number(key) if has_bars(state) or key[0] != "error" else math.nan for key in columns]
