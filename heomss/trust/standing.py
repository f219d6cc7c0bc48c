"""How a setting's error bars compare with the tolerance, and with those of other settings."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from heomss.trust.advice import Shortfall
from heomss.trust.error_bars import ErrorBars, Trial, truncation_error
from heomss.trust.settings import Setting


class Standing(NamedTuple):
    """A setting's bars. The two shares are relative, for all watched numbers in turn."""

    bars: ErrorBars
    physical: bool
    truncation: np.ndarray
    expansion: np.ndarray
    shortfalls: list[Shortfall]  # the worst number of each kind

    @property
    def setting(self) -> Setting:
        return self.bars.setting

    @property
    def worst(self) -> Shortfall:
        return max(self.shortfalls)

    @property
    def rank(self) -> tuple[bool, float]:
        """The lower, the better. Every kind counts, so that none is given up for another."""
        return not self.physical, math.hypot(*(x.relative for x in self.shortfalls))

    def within(self, tolerance: float) -> bool:
        """Whether the setting has converged."""
        return self.physical and self.worst.relative <= tolerance


def standing_of(
    bars: ErrorBars, trials: Mapping[Setting, Trial], name: Callable[[str, int], str]
) -> Standing:
    """That of the setting whose bars these are."""
    setting, shares, shortfalls = bars.setting, [], []
    for kind, (values, scales, unit, steers) in trials[setting].watched.items():
        if not steers:
            continue
        theirs = {witness: trials[witness].watched[kind].values for witness in bars.numbers}
        shares.append(np.nan_to_num(np.array(bars.shares(theirs.__getitem__, unit)) / scales))
        place = int(shares[-1].sum(axis=0).argmax())
        relative, value = float(shares[-1][:, place].sum()), values[place]
        value = abs(value) if np.iscomplexobj(value) else value
        shortfalls.append(Shortfall(relative, name(kind, place), value, relative * scales[place]))
    truncation, expansion = np.hstack(shares)
    return Standing(bars, trials[setting].physical, truncation, expansion, shortfalls)


def tiers_have_settled(trials: Mapping[Setting, Trial], tolerance: float) -> bool:
    """Whether the truncation alone is within the tolerance at the highest of some tiers."""
    setting = max(trials)
    truncation = truncation_error(setting, trials)
    for kind, (values, scales, *_) in trials[setting].watched.items():
        theirs = {other: trial.watched[kind].values for other, trial in trials.items()}
        if (truncation.of(values, theirs.__getitem__) > tolerance * scales).any():
            return False
    return trials[setting].physical
