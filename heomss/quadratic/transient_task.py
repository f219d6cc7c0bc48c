"""A quadratic model's motion as a task."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from heomss.base.errors import NotUniqueError, SolverError
from heomss.base.options import Options
from heomss.model.model import Model
from heomss.quadratic.covariance import occupations, pack
from heomss.quadratic.lost import filled_by_the_fit
from heomss.quadratic.means import lost_sites
from heomss.quadratic.task import ROUNDING_OF_I, Solved, WireTask, faults_of
from heomss.quadratic.transient import Instant, evolve_moments
from heomss.trust.error_bars import Trial, Watched
from heomss.trust.flat_transients import check_quench
from heomss.trust.long_times import TOO_LONG
from heomss.trust.settings import Fit, Fits, Setting
from heomss.trust.watched import name_in_time, watch_currents

_LEAST_CURRENT = 1e-9  # of the coupling: a transient's current that a symmetry makes zero


@dataclass
class WireTransientTask(WireTask):
    """`ends` keeps each setting's last moments, for a later quench."""

    model: Model
    options: Options
    fits: Fits
    room: float
    start: Callable[[Fit], Instant]
    quench: bool  # whether it starts from an earlier result
    times: np.ndarray = field(kw_only=True)
    ends: dict[Setting, Instant] = field(default_factory=dict)

    def solve(self, setting: Setting) -> tuple[Trial, Solved]:
        self.size(setting.fit).require_room()
        start, size = self.start(setting.fit), 2 * self.model.hamiltonian.modes
        if start.lost.shape[1] > 1 and start.model.hamiltonian != self.model.hamiltonian:
            raise NotUniqueError(
                "the earlier steady state leaves the occupation of some modes open, and another "
                "Hamiltonian may bring them to the leads. Start from occupations instead"
            )
        equation = start.under(self.model)
        currents = np.empty((len(self.times), len(self.model.leads)))
        packed = np.empty((len(self.times), size * (size - 1) // 2))
        with np.errstate(over="ignore", invalid="ignore"):
            for place, current, whole in evolve_moments(equation, start.covariance, self.times):
                currents[place], packed[place] = current, pack(whole[:size, :size])
        if not np.isfinite(whole).all():
            raise SolverError("the times are so long that rounding has overwhelmed the motion")
        lost = start.lost if start.lost.shape[1] > 1 else start.lost[:, :0]
        self.ends[setting] = Instant(self.model, equation.expansions, whole, lost)
        last = whole[:size, :size] - lost @ (lost.T @ whole[:size, :size] @ lost) @ lost.T
        faults = faults_of(last, equation)
        filled = np.where(lost_sites(lost), np.nan, occupations(packed))
        watched = {
            "current": watch_currents(currents, _LEAST_CURRENT * equation.coupling),
            "occupation": Watched(filled.ravel(), np.ones(filled.size), 1.0),
        }
        numbers = {"current": currents, "covariance": packed, "lost": lost}
        numbers["rounding of current"] = np.array(ROUNDING_OF_I * equation.coupling)
        solved = Solved(equation.expansions, faults)
        if self.quench and self.options.tier:  # else the bars show it
            notes = check_quench(self.model, equation.expansions, setting.fit.accuracy)
            solved = solved._replace(notes=tuple(notes))
        drift = filled_by_the_fit(equation, self.times.max())
        if drift == 1 and self.options.tier and not self.options.poles:
            solved = solved._replace(notes=(*solved.notes, TOO_LONG))
        return Trial(numbers, watched, not faults, True, drift), solved

    def name(self, kind: str, place: int) -> str:
        if kind == "current":
            return name_in_time(place, self.model, self.times)
        time, mode = divmod(place, self.model.hamiltonian.modes)
        return f"the occupation of mode {mode} at t = {self.times[time]:.4g}"
