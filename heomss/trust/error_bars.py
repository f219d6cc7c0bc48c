"""Error bars, from how a result differs from those of neighbouring settings.

The factors here were calibrated on seeds below 120 of studies/random_devices.py, and
studies/error_coverage.py measures on other seeds how often the bars hold.
"""

import statistics
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from heomss.trust.settings import Fits, Setting

Numbers = Mapping[str, np.ndarray]

# If the steps from tier to tier shrink by q, the rest of them is about q times the last.
_REST_OVER_RATIO = 1.5
# Three tiers can't prove a ratio much below a fifth, nor say much of steps that don't shrink.
_LEAST_REST, _MOST_REST = 0.3, 2.0
# One ratio can be small by chance, so it counts as no less than this part of the one before.
_RATIO_KEPT = 0.7
# So can one quantity's last step. It counts as no less than this part of what the step before
# predicts, and than this part of the other quantities' relative steps.
_STEP_KEPT, _SHARED = 0.5, 0.25
# The two closures differ by an estimate of the next tier, which is about the error of the better
# one. At tier 2 that is the only sign, and the estimate is rougher.
_BETWEEN_CLOSURES, _BETWEEN_CLOSURES_ALONE = 2.0, 4.0
# A mode that rings takes up energy by pairs of indices, so one tier may add little and the next
# much. The rest is then about this part of the last two steps together.
_REST_OF_A_DOUBLE_STEP = 0.3
# The expansion's error is measured at a lower tier, which feels it nearly as the higher one does.
# Tier 2's closures can cross by chance, so its bar is at least this part of a trial's `coupling`.
_NEXT_ORDER = 0.2
_BETWEEN_FITS = 1.5
BETWEEN_HARMONICS = 2.0  # a periodic state's error, over its distance from one with fewer
ROUNDING = 1e-9  # relative to a result: ten times the tolerance of the linear solves
LOSS = "loss"  # among the numbers of a model that lacks states: the array of its `Loss`


class Watched(NamedTuple):
    """Numbers of one kind that must settle."""

    values: np.ndarray
    scales: np.ndarray  # what the tolerance of each is relative to
    unit: Any = 0.0  # for an expectation value, the size of its operator
    steers: bool = True  # or else nobody asked for them, and they only get bars


@dataclass(frozen=True)
class Trial:
    """What one setting gave."""

    numbers: Numbers
    watched: Mapping[str, Watched]
    physical: bool
    exact: bool  # no higher tier would change it
    drift: float = 0.0  # how far the fit can move ρ through states that relax slowly
    harmonics: tuple[Numbers, Numbers] | None = None  # a periodic state's, and those with fewer
    rings: bool = False  # whether a bosonic mode does
    coupling: float = 0.0  # Γ over the energy of a transition, whose powers the tiers add


class Contribution(NamedTuple):
    """What one source adds to a bar: the largest of some weighted differences between settings."""

    differences: tuple[tuple[float, Setting, Setting], ...] = ()
    least: float = 0.0  # relative to the value

    def of(self, value: np.ndarray, values: Callable[[Setting], np.ndarray]) -> np.ndarray:
        share = self.least * abs(value)
        for weight, a, b in self.differences:
            share = np.fmax(share, weight * abs(values(a) - values(b)))
        return share


@dataclass(frozen=True)
class ErrorBars:
    """The bars of one setting's results. They serve any quantity that its witnesses give too."""

    setting: Setting
    truncation: Contribution
    expansion: Contribution
    drift: float
    numbers: Mapping[Setting, Numbers]  # of the setting and its witnesses
    known: bool = True  # or else the leads have an error that nothing here can measure
    harmonics: tuple[Numbers, Numbers] | None = None  # as in a `Trial`

    @staticmethod
    def unknown(setting: Setting, numbers: Numbers) -> "ErrorBars":
        """Those of a setting without witnesses. They are NaN."""
        return ErrorBars(setting, Contribution(), Contribution(), 0.0, {setting: numbers}, False)

    def of(
        self, read: Callable[[Numbers], Any], unit: float = 0.0, flow: bool = True
    ) -> np.ndarray:
        """The bar of a function of a trial's numbers. A `flow` has a folding's relative loss."""
        bar = self.by_setting(lambda setting: read(self.numbers[setting]), unit)
        if flow and LOSS in (own := self.numbers[self.setting]):
            bar = bar + own[LOSS][0] * abs(np.asarray(read(own)))
        if self.harmonics:
            bar = bar + BETWEEN_HARMONICS * abs(read(self.harmonics[0]) - read(self.harmonics[1]))
        return bar

    def by_setting(self, read: Callable[[Setting], Any], unit: float = 0.0) -> np.ndarray:
        """The bar of a function of the setting."""
        return sum(self.shares(read, unit)) * (1.0 if self.known else np.nan)

    def shares(self, read: Callable[[Setting], Any], unit: Any = 0.0) -> tuple[Any, Any]:
        """What the truncation and the expansion add to the bar of a function of the setting."""
        values = {setting: np.asarray(read(setting)) for setting in self.numbers}
        own = values[self.setting]
        truncation, expansion = (
            share.of(own, values.__getitem__) for share in (self.truncation, self.expansion)
        )
        # A state that the fit fills is missing from the others, which may carry all the current.
        expansion = expansion + self.drift * np.maximum(2 * abs(own), unit)
        return truncation, expansion + ROUNDING * abs(own)


def error_bars(setting: Setting, trials: Mapping[Setting, Trial], fits: Fits) -> ErrorBars:
    """The tightest bars that the trials so far support."""
    truncation = Contribution() if trials[setting].exact else truncation_error(setting, trials)
    expansion, drift = Contribution(), 0.0
    if fits.needed:
        check = fits.check(setting.fit)
        checked = [
            x
            for x in trials
            if check
            and x.fit == setting.fit
            and x.tier <= setting.tier
            and x._replace(fit=check) in trials
        ]
        # Without a second fit, a result may be wholly wrong.
        expansion, drift = Contribution(least=1.0), trials[setting].drift
        if check and checked:
            own = max(checked, key=lambda x: (x.closure == setting.closure, x))
            other = own._replace(fit=check)
            least = _BETWEEN_FITS * _SHARED * typical_difference(own, other, trials)
            differences = ((_BETWEEN_FITS, own, other), *_by_a_coarser_fit(own, trials))
            expansion = Contribution(differences, least)
            # Both fits can fill a slow state alike, and then their difference doesn't show it.
            drift = min(trials[own].drift, trials[other].drift)
    pairs = (*truncation.differences, *expansion.differences)
    witnesses = dict.fromkeys([setting, *(x for _, *pair in pairs for x in pair)])
    numbers = {witness: trials[witness].numbers for witness in witnesses}
    return ErrorBars(
        setting, truncation, expansion, drift, numbers, fits.known, trials[setting].harmonics
    )


def _by_a_coarser_fit(
    setting: Setting, trials: Mapping[Setting, Trial]
) -> list[tuple[float, Setting, Setting]]:
    """A fit and its check can err alike by chance. The step from the last fit foretells a size."""
    own = setting.fit.accuracy
    coarser = [x for x in trials if x[:2] == setting[:2] and x.fit.accuracy > own]
    if setting.fit.poles or not coarser:
        return []
    last = min(coarser, key=lambda x: x.fit.accuracy)
    return [(_STEP_KEPT * own / last.fit.accuracy, setting, last)]


def closures_are_close(setting: Setting, trials: Mapping[Setting, Trial]) -> bool:
    """Whether the other closure at a setting's tier lies nearer than the tier below does."""
    below = setting._replace(tier=setting.tier - 1)
    step = largest_difference(setting, below, trials) if below in trials else 0.0
    return largest_difference(setting, other_closure(setting), trials) < step


def other_closure(setting: Setting) -> Setting:
    """The same tier and fit, cut the other way."""
    return setting._replace(closure="hard" if setting.closure == "dressed" else "dressed")


def _differences(a: Setting, b: Setting, trials: Mapping[Setting, Trial]) -> list[float]:
    """The largest relative difference of each kind of number."""
    theirs = trials[b].watched
    kinds = [
        np.fmax.reduce(abs(own.values - theirs[kind].values) / own.scales)
        for kind, own in trials[a].watched.items()
    ]
    return [float(x) for x in kinds if np.isfinite(x)] or [0.0]


def largest_difference(a: Setting, b: Setting, trials: Mapping[Setting, Trial]) -> float:
    """That of all watched numbers."""
    return max(_differences(a, b, trials))


def typical_difference(a: Setting, b: Setting, trials: Mapping[Setting, Trial]) -> float:
    """That of the median kind, so that no wild one speaks for all."""
    return statistics.median(_differences(a, b, trials))


def truncation_error(setting: Setting, trials: Mapping[Setting, Trial]) -> Contribution:
    """What the tiers above would add."""
    share, lower = (
        _by_single_steps(setting, trials),
        setting._replace(tier=max(1, setting.tier - 2)),
    )
    if not trials[setting].rings or lower not in trials:
        return share
    # Tier 1 may have no heat, so each kind also takes half of the typical step.
    least = max(
        share.least, _REST_OF_A_DOUBLE_STEP * typical_difference(setting, lower, trials) / 2
    )
    return Contribution((*share.differences, (_REST_OF_A_DOUBLE_STEP, setting, lower)), least)


def _by_single_steps(setting: Setting, trials: Mapping[Setting, Trial]) -> Contribution:
    """By the steps from tier to tier, and by the other closure if that was solved."""
    tiers = (setting._replace(tier=tier) for tier in range(setting.tier, 0, -1))
    ladder = [x for x in tiers if x in trials][:4]
    steps = [typical_difference(a, b, trials) for a, b in pairwise(ladder)]
    ratios = [last / (before or 1e-300) for last, before in pairwise(steps)]
    ratio = max(ratios[0], _RATIO_KEPT * ratios[-1]) if ratios else 1.0

    def by_steps(factor: float) -> Contribution:
        weights = (factor, factor * _STEP_KEPT * min(ratio, 1.0))
        differences = zip(weights, ladder, ladder[1:], strict=False)
        return Contribution(tuple(differences), factor * _SHARED * steps[0])

    alone, size = Contribution(least=1.0), 1.0
    if steps:
        factor = float(np.clip(_REST_OVER_RATIO * ratio, _LEAST_REST, _MOST_REST))
        alone, size = by_steps(factor), factor * steps[0]
    if (other := other_closure(setting)) not in trials:
        return alone
    weight = _BETWEEN_CLOSURES if ratios else _BETWEEN_CLOSURES_ALONE
    apart = weight * typical_difference(setting, other, trials)
    if ratios and apart >= size:  # at low temperature the hard cut can be wild
        return alone
    # With a second sign of the error, the steps need no margin.
    unseen = Contribution(least=_NEXT_ORDER * trials[setting].coupling)
    rest = by_steps(min(ratio, _MOST_REST)) if ratios else unseen
    return Contribution(
        ((weight, setting, other), *rest.differences), max(_SHARED * apart, rest.least)
    )
