"""A periodic state: its means over a period, and its motion."""

import dataclasses
from typing import Any, cast

from heomss.api.results.motion import Motion, MotionChoice
from heomss.api.results.state import SteadyState
from heomss.base.agreement import require_same
from heomss.base.checks import real_values
from heomss.engines import one_thread
from heomss.model.model import Model
from heomss.solvers.evolution import Trajectory
from heomss.solvers.periodic import PeriodicPoint, at_phases
from heomss.trust.error_bars import Numbers
from heomss.trust.laws import Verdict
from heomss.trust.periodic_trials import in_time
from heomss.trust.transient_trials import CheckedMotion


class PeriodicState(SteadyState):
    """A periodic state, as `periodic_state` gives it.

    Its currents, heat, conductances, noise and ρ are those of a `SteadyState`, as means over a
    period. It has no spectra, responses, derivatives or relaxation rates.

    Examples
    --------
    >>> import numpy as np
    >>> import heomss as hs
    >>> (d,) = hs.fermions(1)
    >>> lead = hs.Lead("L", d, hs.Lorentzian(coupling=0.5, width=10.0), temperature=1.0)
    >>> state = hs.periodic_state(lambda t: hs.Model(np.cos(t) * d.T @ d, [lead]), 2 * np.pi)
    >>> state.at([0.0, np.pi]).current("L").round(2).tolist()  # a capacitor: no mean current
    [-0.12, 0.12]
    """

    @property
    def period(self) -> float:
        """In ħ over the unit of energy."""
        assert self.model.drive and self.model.drive.period
        return self.model.drive.period

    @one_thread
    def at(self, times: Any) -> Motion:
        """The state at some times.

        Parameters
        ----------
        times : array of float
            On the drive's own clock, in any period.

        Returns
        -------
        Motion
            Its currents and ρ need more harmonics than their means do, so their bars are wider.
        """
        times = real_values(times, "the times")
        require_same(self._ranks(), times=times)
        point, chosen, choice = cast(PeriodicPoint, self._readings.point), self._chosen, None

        def then(numbers: Numbers) -> Numbers:
            phases = times / self.period
            return {x: at_phases(numbers[f"{x} in time"], phases) for x in ("current", "rho")}

        own = then(chosen.numbers if chosen else in_time(point, gaussian=False))
        warnings = list(self.warnings)
        if chosen:
            pair, numbers = chosen.bars.harmonics, chosen.bars.numbers
            bars = dataclasses.replace(
                chosen.bars,
                numbers={setting: then(x) for setting, x in numbers.items()},
                harmonics=pair and (then(pair[0]), then(pair[1])),
            )
            quadratic = bool(chosen.exact_tier)
            choice = MotionChoice(chosen.options, chosen.trials().fits, quadratic, bars, {}, [])
        last = at_phases(point.solved[None], times.max(keepdims=True) / self.period)[0]
        how, end = self.diagnostics, dataclasses.replace(point.snapshot(), x=last)
        solved = (how.engine, how.method, how.storage, how.iterations, how.residual)
        path = Trajectory(own["rho"], own["current"], None, end, *solved)
        motion = CheckedMotion(path, Verdict((), self._exact_only_for), [])
        return Motion(times, motion, how, warnings, choice)


def state_class(model: Model) -> type[SteadyState]:
    """That of a model's steady state."""
    return PeriodicState if model.drive else SteadyState
