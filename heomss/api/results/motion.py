"""A transient and everything that can be asked of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from heomss.ados.readout import read_ado
from heomss.api.results.result import Record, Result
from heomss.api.tasks import KINDS
from heomss.base.agreement import require_same
from heomss.base.errors import InputError
from heomss.base.options import Options
from heomss.base.parallel import Ranks
from heomss.model.model import lead_number
from heomss.model.operators import as_matrix, operator_size
from heomss.observables.ado import labels_of
from heomss.output import summary
from heomss.output.plots import draw_band, new_axes
from heomss.solvers.evolution import Trajectory
from heomss.trust.error_bars import ErrorBars
from heomss.trust.means import FockMeans
from heomss.trust.settings import Fits, Setting


@dataclass(eq=False, kw_only=True)
class MotionRecord(Record):
    """What a motion holds: its numbers and bars, and what a quench needs of its task."""

    times: np.ndarray
    options: Options  # the user's
    bars: ErrorBars
    before: Sequence[ErrorBars] = ()  # those of the results that it went on from
    path: Trajectory | None  # unless it was solved without Fock space
    ends: Mapping[Setting, Any]  # the last ADOs or moments, of the setting and its witnesses
    fits: Fits | None = None
    quadratic: bool = False

    @property
    def used(self) -> Options:
        """The options, with nothing left to choose."""
        return self.bars.setting.on(self.options)

    @property
    def has_currents(self) -> bool:
        """An odd operator has none."""
        return self.path is None or self.path.last.hierarchy.layout.hermitian

    @property
    def ranks(self) -> Ranks:
        """Those that hold its ADOs."""
        if (ranks := self.path.last.hierarchy.ranks if self.path else Ranks()).departed:
            raise InputError(
                "this motion was pickled on one of the ranks that shared it, and holds only that "
                "rank's part of the ADOs"
            )
        return ranks

    def currents(self, lead: str) -> np.ndarray:
        if not self.has_currents:
            raise InputError("an odd operator carries no current: evolve a density matrix")
        return self.bars.numbers[self.bars.setting]["current"][:, lead_number(self.model, lead)]


def bars_of_currents(bars: ErrorBars) -> np.ndarray:
    """As (time, lead), each from its own time alone."""
    rounding = bars.numbers[bars.setting].get("rounding of current", 0.0)
    return bars.of(lambda numbers: numbers["current"]) + rounding


class Motion(Result[MotionRecord]):
    """A transient, as `evolve` gives it. Each method gives an array over `times`.

    Attributes
    ----------
    times : array of float
        As they were given, in ħ over the unit of energy.
    model, diagnostics, warnings
        As for a `SteadyState`.

    Examples
    --------
    >>> import heomss as hs
    >>> (d,) = hs.fermions(1)
    >>> band = hs.Lorentzian(coupling=0.5, width=10.0)
    >>> leads = [hs.Lead("L", d, band, 1.0, bias=2.0), hs.Lead("R", d, band, 1.0, bias=-2.0)]
    >>> model = hs.Model(0.3 * d.T @ d, leads)
    >>> motion = hs.evolve(model, [1, 0], times=[0.5, 1.0])
    >>> motion.rho.shape, motion.current("L").shape
    ((2, 2, 2), (2,))
    """

    @property
    def times(self) -> np.ndarray:
        """As they were given."""
        return self._record.times

    def _summary(self) -> summary.ResultSummary:
        return summary.of_motion(self, has_currents=self._record.has_currents)

    @property
    def error(self) -> "MotionErrors":
        """The same methods, giving absolute error bars."""
        return MotionErrors(self._record)

    def current(self, lead: str) -> np.ndarray:
        """I = −d⟨N⟩/dt of a lead: positive when electrons leave it."""
        return self._record.currents(lead).copy()

    def ado(self, *indices: tuple) -> np.ndarray:
        """ρ_{j1..jn}(t), with indices as for a steady state. It needs `states=True`."""
        if (path := self._record.path) is None:
            kind = KINDS["quadratic"]
            raise InputError(f"{kind.refusal.format(kind.lacks['ado'])}: evolve with states=True")
        if path.vectors is None:
            raise InputError("the ADOs were not kept: evolve with states=True")
        hierarchy = path.last.hierarchy
        labels = labels_of(indices, self.model, hierarchy.indices, hierarchy.top)
        require_same(self._record.ranks, indices=labels)
        return np.array([read_ado(hierarchy, x, labels) for x in path.vectors])

    def plot(self, ax: Any = None) -> Any:
        """Draw each lead's current against time, and give the matplotlib Axes."""
        ax, order = new_axes(ax), np.argsort(self.times)
        if not self.model.leads:
            raise InputError(
                "a model without leads has no current to draw: plot `expect(operator)`"
            )
        for i, name in enumerate(lead.name for lead in self.model.leads):
            style = "--" if i % 2 else "-"  # equal currents would hide each other
            current = self.current(name)[order]
            (line,) = ax.plot(self.times[order], current, style, label=f"lead {name}")
            draw_band(line, self.error.current(name)[order])
        ax.set(xlabel="time (ħ / energy)", ylabel="current out of the lead (e/ħ × energy)")
        ax.legend(title=None if self.diagnostics.physical else "unphysical result")
        return ax


class MotionErrors:
    """A motion's absolute error bars, as `Motion.error` gives them.

    Each method gives the bars of the motion's method of that name. They never shrink with time,
    and are NaN where the tier was given.

    Examples
    --------
    >>> import heomss as hs
    >>> (d,) = hs.fermions(1)
    >>> band = hs.Lorentzian(coupling=0.5, width=10.0)
    >>> leads = [hs.Lead("L", d, band, 1.0, bias=2.0), hs.Lead("R", d, band, 1.0, bias=-2.0)]
    >>> model = hs.Model(0.3 * d.T @ d, leads)
    >>> motion = hs.evolve(model, [1, 0], times=[0.5, 1.0])
    >>> bool((motion.error.current("L") < 1e-4).all())
    True
    """

    def __init__(self, record: MotionRecord) -> None:
        self._record = record

    def __repr__(self) -> str:
        return "Error bars of a motion: call its methods here, as in .current(lead)"

    @property
    def rho(self) -> np.ndarray:
        """The bar of each element of ρ."""
        return self._of_means(lambda means: means.bar_of_rho(), None)

    def current(self, lead: str) -> np.ndarray:
        """The bar of a lead's current."""
        record, i = self._record, lead_number(self._record.model, lead)
        record.currents(lead)  # it may have none
        earlier = [bars.of(lambda numbers: numbers["current"][..., i]) for bars in record.before]
        return self._growing(bars_of_currents(record.bars)[:, i], earlier)

    def expect(self, operator: Any) -> np.ndarray:
        """The bar of tr(Oρ)."""
        return self._of_means(lambda means: means.bar(operator), operator)

    def _of_means(self, bar: Callable[[Any], np.ndarray], operator: Any) -> np.ndarray:
        record = self._record
        bars = self._growing(bar(record.means), [bar(FockMeans(x)) for x in record.before])
        if (unseen := self._between()).any():
            size = 1.0 if operator is None else operator_size(as_matrix(operator, "O"))
            bars = np.maximum(bars.T, size * unseen).T
        return np.nan * bars if record.means.exact_from(operator) else bars  # no tier was raised

    def _between(self) -> np.ndarray:
        """At each time, the widest bar of ρ at the earlier ones that were only compared."""
        record, widest = self._record, np.zeros(len(self._record.times))
        for bars in (record.bars, *record.before):
            if len(times := bars.numbers[bars.setting].get("times between", np.zeros(0))):
                own = bars.of(lambda numbers: numbers["rho between"]).max(axis=(1, 2))
                passed = np.c_[record.times] >= (times if bars is record.bars else 0 * times)
                widest = np.maximum(widest, (passed * own).max(axis=1))
        return widest

    def _growing(self, own: np.ndarray, earlier: list[np.ndarray]) -> np.ndarray:
        """The largest bar up to each time: two settings' curves cross where neither is right."""
        order, bars = np.argsort(self._record.times), np.empty(own.shape)
        bars[order] = np.maximum.accumulate(own[order], axis=0)
        for x in earlier:
            bars = np.maximum(bars, x.reshape(-1, *own.shape[1:]).max(axis=0))
        return bars
