"""The task of a quadratic model's transient, from occupations or from an earlier result."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from heomss.api.results.motion import MotionRecord
from heomss.api.results.state_record import StateRecord
from heomss.base.errors import InputError
from heomss.base.options import Options
from heomss.model.model import Model, difference, require_movable_biases
from heomss.quadratic.covariance import initial_covariance
from heomss.quadratic.equation import equation_of
from heomss.quadratic.size import WireSize
from heomss.quadratic.transient import Instant, beside_leads
from heomss.quadratic.transient_task import WireTransientTask
from heomss.trust.settings import Fit, Fits

_OF_THE_EXPONENTS = ("tier", "accuracy", "expansion", "poles")


def wire_transient(
    model: Model,
    initial: Any,
    times: np.ndarray,
    options: Options,
    asked: Mapping[str, Any],
    room: float,
) -> WireTransientTask:
    """Of the `options`, the caller gave those `asked`; the rest may be inherited."""
    WireSize(model.hamiltonian.modes, 0, len(times)).require_room()
    if isinstance(initial, StateRecord):
        _require_a_quench(model, initial.choice.model)
        steady = initial.choice.task(dataclasses.replace(initial.choice.options, **asked))
        parts = (steady.options, steady.fits, room, steady.instant)
        return WireTransientTask(model, *parts, quench=True, times=times)
    if isinstance(initial, MotionRecord):
        _require_a_quench(model, initial.model)
        used, ends = initial.used, {setting.fit: x for setting, x in initial.ends.items()}
        for name in (x for x in _OF_THE_EXPONENTS if x in asked and asked[x] != getattr(used, x)):
            raise InputError(
                f"the earlier motion has {name} = {getattr(used, name)!r}, not {asked[name]!r}, "
                f"and its moments fit no other: leave `{name}` out, or solve it again"
            )
        rest = {name: x for name, x in asked.items() if name not in _OF_THE_EXPONENTS}
        assert initial.fits
        parts = (dataclasses.replace(initial.options, **rest), initial.fits, room, ends.__getitem__)
        return WireTransientTask(model, *parts, quench=True, times=times)
    covariance = initial_covariance(initial, model.hamiltonian.modes)
    fits = Fits(model, options, quadratic=True)

    def start(fit: Fit) -> Instant:
        return beside_leads(equation_of(model, fits.expansions(fit) or ()), covariance)

    return WireTransientTask(model, options, fits, room, start, quench=False, times=times)


def _require_a_quench(model: Model, earlier: Model) -> None:
    if difference(model, earlier):
        raise InputError(
            "to go on from an earlier result, only the Hamiltonian and the biases may change: "
            "its moments belong to its leads, with their operators, bands and temperatures"
        )
    require_movable_biases(model, earlier)
