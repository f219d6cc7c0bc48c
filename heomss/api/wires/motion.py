"""A quadratic model's transient, with the methods of any other."""

import dataclasses
import time
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np

from heomss.api.results.motion import Motion, MotionErrors
from heomss.api.results.pickling import Portable
from heomss.api.results.result import lead_number
from heomss.api.wires.choice import Announce, Judged, judge
from heomss.api.wires.state import WireState, refuse_without_fock_space
from heomss.base.errors import InputError
from heomss.base.options import Options
from heomss.model.model import Model, difference, require_movable_biases
from heomss.output import summary
from heomss.quadratic.covariance import initial_covariance
from heomss.quadratic.equation import equation_of
from heomss.quadratic.means import GaussianMeans
from heomss.quadratic.size import WireSize
from heomss.quadratic.transient import Instant, beside_leads
from heomss.quadratic.transient_trials import WireMotionTrials
from heomss.trust.flat_transients import check_quench
from heomss.trust.settings import Fit, Fits, Setting

_OF_THE_EXPONENTS = ("tier", "accuracy", "expansion", "poles")


def evolve_wire(
    model: Model,
    initial: Any,
    times: np.ndarray,
    options: Options,
    asked: Mapping[str, Any],
    room: float,
    report: Announce,
) -> "WireMotion":
    """The motion. Of the `options`, the caller gave those `asked`; the rest may be inherited."""
    clock, witnesses = time.perf_counter(), list[Setting]()
    WireSize(model.hamiltonian.modes, 0, len(times)).require_room()
    start: Callable[[Fit], Instant]
    if isinstance(initial, WireState):
        _require_a_quench(model, initial.model)
        options = dataclasses.replace(initial._choice.options, **asked)
        steady = initial._trials(options)
        fits, start = steady.fits, steady.instant
    elif isinstance(initial, WireMotion):
        _require_a_quench(model, initial.model)
        used = initial._used
        for name in (x for x in _OF_THE_EXPONENTS if x in asked and asked[x] != getattr(used, x)):
            raise InputError(
                f"the earlier motion has {name} = {getattr(used, name)!r}, not {asked[name]!r}, "
                f"and its moments fit no other: leave `{name}` out, or solve it again"
            )
        rest = {name: x for name, x in asked.items() if name not in _OF_THE_EXPONENTS}
        options = dataclasses.replace(initial._options, **rest)
        fits, start = initial._fits, initial._ends.__getitem__
        witnesses = list(initial._means.bars.numbers)
    else:
        covariance = initial_covariance(initial, model.hamiltonian.modes)
        fits = Fits(model, options, quadratic=True)

        def start(fit: Fit) -> Instant:
            return beside_leads(equation_of(model, fits.expansions(fit) or ()), covariance)

    trials = WireMotionTrials(model, options, fits, room, times, start)
    judged = judge(trials, clock, report, witnesses)
    if options.tier and isinstance(initial, WireState | WireMotion):  # else the bars show it
        fit = judged.bars.setting.fit
        notes = check_quench(model, trials.ends[fit].expansions, fit.accuracy)
        judged = judged._replace(warnings=(*judged.warnings, *notes))
    return WireMotion(trials, judged)


def _require_a_quench(model: Model, earlier: Model) -> None:
    if difference(model, earlier):
        raise InputError(
            "to go on from an earlier result, only the Hamiltonian and the biases may change: "
            "its moments belong to its leads, with their operators, bands and temperatures"
        )
    require_movable_biases(model, earlier)


class WireMotion(Motion):
    """It holds the currents and the covariance at every time, and all moments at the last."""

    def __init__(self, trials: WireMotionTrials, judged: Judged) -> None:
        self.model, self.times = trials.model, trials.times.copy()
        bars, self.diagnostics, self.warnings = judged
        self._means = GaussianMeans(self.model.hamiltonian, bars)
        self._options, self._fits = trials.options, trials.fits
        self._ends = {setting.fit: trials.ends[setting.fit] for setting in bars.numbers}

    def __reduce__(self) -> tuple:
        return object.__new__, (WireMotion,), Portable(vars(self) | {"_speaks": True})

    def _summary(self) -> summary.ResultSummary:
        return summary.of_motion(self, has_currents=True)

    @property
    def rho(self) -> np.ndarray:
        """The many-body ρ at each time in the basis of `fermions`, for up to 10 modes."""
        return self._means.rho().copy()

    @property
    def error(self) -> MotionErrors:
        """The same methods, giving absolute error bars."""
        return WireMotionErrors(self)

    def expect(self, operator: Any) -> np.ndarray:
        return self._means.value(operator)

    def current(self, lead: str) -> np.ndarray:
        bars = self._means.bars
        return bars.numbers[bars.setting]["current"][:, lead_number(self.model, lead)].copy()

    def ado(self, *indices: tuple) -> NoReturn:
        refuse_without_fock_space("ADOs")

    @property
    def _used(self) -> Options:
        return self._means.bars.setting.on(self._options)


class WireMotionErrors(MotionErrors):
    """The bars of a `WireMotion`."""

    def __init__(self, motion: WireMotion) -> None:
        self._motion, self._means = motion, motion._means

    @property
    def rho(self) -> np.ndarray:
        """The bar of each element of ρ."""
        return self._so_far(self._means.bar_of_rho())

    def current(self, lead: str) -> np.ndarray:
        bars, i = self._means.bars, lead_number(self._motion.model, lead)
        rounding = bars.numbers[bars.setting]["rounding of current"]
        return self._so_far(bars.of(lambda numbers: numbers["current"][:, i]) + rounding)

    def expect(self, operator: Any) -> np.ndarray:
        return self._so_far(self._means.bar(operator))

    def _so_far(self, bars: np.ndarray) -> np.ndarray:
        """The largest bar up to each time: two fits' curves cross where neither is right."""
        order, largest = np.argsort(self._motion.times), np.empty_like(bars)
        largest[order] = np.maximum.accumulate(bars[order], axis=0)
        return largest
