"""A periodic state: its means over a period, and its motion."""

import dataclasses
from typing import Any

from heomss.api.results.motion import Motion, MotionRecord
from heomss.api.results.probed import ProbedState
from heomss.api.results.state import SteadyState
from heomss.api.results.state_record import StateRecord
from heomss.base.checks import real_values
from heomss.engines import one_thread
from heomss.trust.error_bars import ErrorBars
from heomss.trust.means import FockMeans
from heomss.trust.periodic_task import at_times, trajectory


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
        times, record = real_values(times, "the times"), self._record
        choice, phases = record.choice, times / self.period
        path = trajectory(record.readings(times=times), choice.numbers, phases)
        bars = ErrorBars.unknown(choice.bars.setting, {"current": path.currents, "rho": path.rho})
        if not choice.options.tier:
            pair = choice.bars.harmonics
            bars = dataclasses.replace(
                choice.bars,
                numbers={key: at_times(x, phases) for key, x in choice.bars.numbers.items()},
                harmonics=pair and (at_times(pair[0], phases), at_times(pair[1], phases)),
            )
        assert isinstance(record.means, FockMeans)
        return Motion(
            MotionRecord(
                model=self.model,
                means=dataclasses.replace(record.means, bars=bars),
                diagnostics=self.diagnostics,
                warnings=self.warnings,
                speaks=record.speaks,
                times=times.copy(),
                options=choice.options,
                bars=bars,
                path=path,
                ends={},
            )
        )


def state_of(record: StateRecord) -> SteadyState:
    """The result that holds a record."""
    if record.probes:
        return ProbedState(record)
    return (PeriodicState if record.model.drive else SteadyState)(record)
