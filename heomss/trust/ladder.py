"""Where the tier, the closure and the accuracy are chosen.

Each step mends the larger share of the error bars: a finer fit, or a higher tier. It ends when
every bar is within the tolerance, or when the budget pays for no step that would help.
"""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from heomss.base.errors import TooLargeError
from heomss.baths.leads import FIT_IT_HERE
from heomss.trust.advice import Remedy
from heomss.trust.budget import DEAR, WORK_PER_BUDGET
from heomss.trust.error_bars import (
    ErrorBars,
    closures_are_close,
    error_bars,
    largest_difference,
    other_closure,
)
from heomss.trust.ledger import Ledger
from heomss.trust.refinement import Refinement
from heomss.trust.settings import Fit, Fits, Setting
from heomss.trust.slow_states import GROSS_DRIFT
from heomss.trust.standing import Standing
from heomss.trust.task import Task

Value = TypeVar("Value")

HIGHEST_TIER = 40  # only a model with very few bosonic exponents gets so far within its budget
_FOR_THE_FIT = 1 / 3  # of the tolerance. A pole costs far less than a tier, but never nothing.
_FOR_THE_TIER = 1 / 2  # of the tolerance, at least, however much of it the fit takes
_MOST_GAIN = 100  # of one step in accuracy: an error of order one says little of its cause
_KONDO_TIER = 3  # the lowest at which the Kondo effect amplifies the fit's error
_KONDO_AMPLIFIES = 15  # by about so much, deep in that regime
# Times the first one's work. Tier 2 runs whatever the budget, but not at any price.
_DEARER_FIT = 2
_NEXT_TIER_LEAVES = 0.2  # of the truncation's error, typically
_WORTH_A_SECOND_CLOSURE = 4  # it shrinks a bar by about so much at best


class LadderTask(Task[Value]):
    """A task whose hierarchy is cut at a tier."""

    fits: Fits
    exact_tier: int | None  # where a quadratic model needs no higher one
    either_closure: bool  # whether the result may come from the second one
    runs_long = False  # whether it lasts so long that a closure's own false rates can decide it

    @property
    def lowest(self) -> Setting:
        """The cheapest setting that can be a result."""
        closure = self.options.closure or ("hard" if self.exact_tier else "dressed")
        return Setting(self.exact_tier or 2, closure, self.fits.first)

    def refinement(self, ledger: Ledger[Value]) -> Refinement:
        return TierLadder(self, ledger)

    def may_fail_by_its_fit(self, setting: Setting) -> bool:
        """Whether the fit's error alone could make a solve fail."""
        return False


class TierLadder(Refinement):
    """See `Refinement`."""

    def __init__(self, task: LadderTask, ledger: Ledger) -> None:
        super().__init__(ledger)
        self._task = task
        self._from_tier_one: dict[Fit, list[Setting]] = {}  # witnesses that serve tier 2

    def bars(self, setting: Setting) -> ErrorBars:
        return error_bars(setting, self.ledger.trials, self._task.fits)

    def beats(self, new: Standing, old: Standing) -> bool:
        own, theirs = new.setting, old.setting
        # A higher tier with wider bars has only shown that the lower one's were too narrow.
        supersedes = own.tier > theirs.tier and own.fit.accuracy <= theirs.fit.accuracy
        if own == theirs or (supersedes and new.physical):
            return True
        return new.rank < old.rank and (own.tier >= theirs.tier or not old.physical)

    def warnings(self, best: Standing, remedy: Remedy) -> list[str]:
        slow = not best.within(self.tolerance) and self._fills_a_slow_state(best.setting)
        return super().warnings(best, remedy._replace(slow_state=slow))

    def _fills_a_slow_state(self, setting: Setting) -> bool:
        fits = (setting.fit, self._task.fits.check(setting.fit))
        drifts = (
            trial.drift for x, trial in self.ledger.trials.items() if x.fit in fits and x.tier > 1
        )
        return max(drifts) > GROSS_DRIFT

    def first(self) -> Setting:
        task, asked, setting = self._task, self._task.options.closure, self._task.lowest
        if task.exact_tier:
            return setting
        if not self.ledger.has_room(setting):
            return setting if asked else other_closure(setting)
        return self._fitted_at_tier_one(setting) if task.cost(setting).work > DEAR else setting

    def _fitted_at_tier_one(self, setting: Setting) -> Setting:
        """With the fit that rate equations need: they feel its error much as tier 2 does.

        In blockade the misfit is all the current that they have. They then find no fit.
        """
        fits, fit, first = self._task.fits, setting.fit, self._task.cost(setting).work
        most = max(_DEARER_FIT * first, self._task.options.budget * WORK_PER_BUDGET / 2)
        while check := fits.check(fit):
            pair = [Setting(1, "hard", fit), Setting(1, "hard", check)]
            if not all(map(self.ledger.solve, pair)):
                break
            if (excess := self._excess(self.standing(pair[0]))) <= 1:
                self._from_tier_one[fit] = pair
                return setting._replace(fit=fit)
            finer = fits.finer(fit, min(excess, _MOST_GAIN))
            if finer is None or finer.accuracy * _MOST_GAIN < 0.99 * setting.fit.accuracy:
                break
            cost, fit = self._task.cost(setting._replace(fit=finer)), finer
            if cost.work > most or cost.memory > self._task.room:
                break
        return setting

    def _excess(self, standing: Standing) -> float:
        """The fit's error over its share of the tolerance."""
        return standing.expansion.max() / (_FOR_THE_FIT * self.tolerance)

    def before(self, setting: Setting) -> Sequence[Setting]:
        # Too large a model is refused before any smaller solve.
        return self._rungs(setting)[:-1] if self.ledger.has_room(setting) else ()

    def after(self, setting: Setting) -> Sequence[Setting]:
        return self._fit_witnesses(setting)

    def next(self, standing: Standing) -> Setting | None:
        tolerance, self.remedy = self.tolerance, Remedy()
        if standing.setting.tier == 2 and standing.within(tolerance):
            standing = self._with_other_closure(standing)  # tier 1 says nothing of the heat
        if standing.within(tolerance):
            return None
        setting, excess = standing.setting, self._excess(standing)
        finer = self._task.fits.finer(setting.fit, min(excess, _MOST_GAIN))
        can_refine = finer is not None and self.ledger.affords(
            self._needs(setting._replace(fit=finer))
        )
        if excess <= 1 or not can_refine:
            standing = self._with_other_closure(standing)
            if standing.within(tolerance):
                return None
        setting, truncation, expansion = standing.setting, standing.truncation, standing.expansion
        settled = bool(
            (truncation <= np.maximum(tolerance - expansion, _FOR_THE_TIER * tolerance)).all()
        )
        # Only where two tiers agree on what is unphysical is the fit at fault.
        below = self.ledger.trials.get(setting._replace(tier=setting.tier - 1))
        settled &= standing.physical or below is None or not below.physical
        if finer is not None and can_refine and (excess > 1 or settled):
            return setting._replace(fit=finer)
        # A higher tier can't help below the error of the finest fit. One that the user gave is
        # meant as it is, so the tier must still settle.
        below_the_fit = (truncation <= _FOR_THE_TIER * np.maximum(tolerance, expansion)).all()
        if settled or (excess > 1 and below_the_fit and self._task.fits.free):
            self.remedy = self._for_the_fit(standing, finer)
            return None
        if setting.tier >= HIGHEST_TIER:
            self.remedy = Remedy(words=f"heomss chooses no tier above {HIGHEST_TIER}")
            return None
        higher = setting._replace(tier=setting.tier + 1)
        if self.ledger.affords(self._needs(higher)):
            return higher
        self.remedy = self._paying_for(higher)
        if expansion.max() > truncation.max():
            self.remedy = self._for_the_fit(standing, finer)
        return self._with_fewer_poles(standing, higher)

    def _with_other_closure(self, standing: Standing) -> Standing:
        """Solve the other closure, where that may tighten the bars or be the better one."""
        setting, other = standing.setting, other_closure(standing.setting)
        if not self._other_closure_helps(standing):
            return standing
        # In blockade the hard cut is exact to an order that the closure spoils. Its steps tell.
        may_win = self._task.either_closure and setting.tier > 2
        may_win &= self._rungs(other)[-2] in self.ledger.trials or self._task.runs_long
        if not self.ledger.solve(other, keep=may_win):
            return standing
        if may_win:
            for lower in self._rungs(other)[-3:]:
                self.ledger.solve(lower)
            if self._task.runs_long:  # a decay that one closure causes would hide the fit's
                for witness in self._fit_witnesses(other):
                    self.ledger.solve(witness)
            first, second = self.standing(setting), self.standing(other)
            wins = second.rank < first.rank
            if self._task.runs_long and second.physical:  # a finer fit costs less than a tier
                wins |= _WORTH_A_SECOND_CLOSURE * second.truncation.max() < first.truncation.max()
            setting = other if wins else setting
        return self.judge(setting)

    def _other_closure_helps(self, standing: Standing) -> bool:
        setting, other = standing.setting, other_closure(standing.setting)
        if self.ledger.trials[setting].exact or other in self.ledger.trials:
            return False
        if setting.tier == 2:
            return self.ledger.has_room(other)
        if self._may_keep_what_decays(standing):
            return self.ledger.affords(self._needs(other))
        # At low temperature the hard cut is wild, and slow to solve.
        pairs = [x for x in self.ledger.trials if x.closure == other.closure and x.tier > 1]
        last = max((x for x in pairs if other_closure(x) in self.ledger.trials), default=None)
        if last is None or not closures_are_close(other_closure(last), self.ledger.trials):
            return False
        higher = self._needs(setting._replace(tier=setting.tier + 1))
        hopeful = standing.truncation.max() <= _WORTH_A_SECOND_CLOSURE * self.tolerance
        return self.ledger.affords([other]) and (hopeful or not self.ledger.affords(higher))

    def _may_keep_what_decays(self, standing: Standing) -> bool:
        """The dressed closure damps a little where nothing should decay. The hard cut may not."""
        setting, trials = standing.setting, self.ledger.trials
        hard = [x for x in trials if x.closure == "hard" and x.tier > 1]
        if not (self._task.runs_long and self._task.either_closure and setting.tier == 3):
            return False
        far = standing.truncation.max() > _WORTH_A_SECOND_CLOSURE * self.tolerance
        return far and setting.closure == "dressed" and all(trials[x].physical for x in hard)

    def _with_fewer_poles(self, standing: Standing, higher: Setting) -> Setting | None:
        """The next tier with a coarser fit, if the budget pays for that and it should gain."""
        for fit in self._task.fits.coarser(higher.fit):
            cheaper = higher._replace(fit=fit)
            if not self.ledger.affords(self._needs(cheaper)):
                continue
            probe = cheaper._replace(tier=min(_KONDO_TIER, higher.tier - 1))
            if self._from_tier_one and probe.tier == 2:
                probe = Setting(1, "hard", fit)
            for witness in (probe, *self._fit_witnesses(probe)):
                if not self.ledger.solve(witness):
                    return None
            if (coarse := self.standing(probe)).bars.drift > max(GROSS_DRIFT, standing.bars.drift):
                return None  # its false rates would decide the result
            expected = coarse.expansion + _NEXT_TIER_LEAVES * standing.truncation
            # No number may be given up for another.
            bearable = np.maximum(standing.truncation + standing.expansion, self.tolerance)
            return cheaper if (expected < bearable).all() else None
        return None

    def after_failure(self, setting: Setting) -> Setting | None:
        """One tier can be singular while the next is fine."""
        error, higher = self.ledger.failures[setting], setting._replace(tier=setting.tier + 1)
        if isinstance(error, TooLargeError):
            self.remedy = Remedy(str(setting), self._task.cost(setting), room=0.0)
            return None
        super().after_failure(setting)
        finer = self._task.fits.finer(setting.fit, _MOST_GAIN)
        if finer and self._task.may_fail_by_its_fit(setting):
            refined = setting._replace(fit=finer)
            return refined if self.ledger.affords(self._needs(refined)) else None
        again = setting._replace(tier=setting.tier - 1) in self.ledger.failures
        return higher if not again and self.ledger.affords(self._needs(higher)) else None

    def _for_the_fit(self, standing: Standing, finer: Fit | None) -> Remedy:
        setting, fits = standing.setting, self._task.fits
        if finer is not None:
            return self._paying_for(setting._replace(fit=finer))
        if fits.has_series:
            return Remedy(words=FIT_IT_HERE)
        check = fits.check(setting.fit)
        if fits.free or check is None or not fits.is_finer(check, setting.fit):
            return Remedy(words="No finer fit of the leads or baths can be had")
        given = "`poles`" if setting.fit.poles else "`accuracy`"
        cost = self._task.cost(setting._replace(fit=check))
        return Remedy(str(check), cost, leave_out=given)

    def _paying_for(self, setting: Setting) -> Remedy:
        return Remedy(str(setting), self.ledger.cost(self._needs(setting)), room=self._task.room)

    def _rungs(self, setting: Setting) -> list[Setting]:
        """The tiers whose steps give a setting's bars, and then the setting."""
        lowest = setting.tier if self._task.exact_tier else max(1, setting.tier - 3)
        return [setting._replace(tier=tier) for tier in range(lowest, setting.tier + 1)]

    def _needs(self, setting: Setting) -> list[Setting]:
        return [*self._rungs(setting), *self._fit_witnesses(setting)]

    def _fit_witnesses(self, setting: Setting) -> list[Setting]:
        """The setting's fit and its check, at a tier that is cheap and yet feels their error."""
        if (check := self._task.fits.check(setting.fit)) is None:
            return []
        if setting.tier == 2 and setting.fit in self._from_tier_one:
            return self._from_tier_one[setting.fit]
        if self._task.exact_tier and setting.tier > 2 and self._task.fits.cold:
            # It is there for the noise, and no lower tier feels what the stand-in adds to that.
            pair = [setting, setting._replace(fit=check)]
            return pair if self.ledger.affords(pair) else []
        wanted = min(setting.tier, max(_KONDO_TIER, setting.tier - 2))
        if setting.tier == _KONDO_TIER and self._adds_little(setting):
            wanted -= 1
        for tier in range(2 if self._task.exact_tier else wanted, 0, -1):
            pair = [setting._replace(tier=tier), setting._replace(tier=tier, fit=check)]
            anyway = tier == 1 or self._task.exact_tier
            if self.ledger.has_room(pair[1]) and (anyway or self.ledger.affords([setting, *pair])):
                return pair
        return []

    def _adds_little(self, setting: Setting) -> bool:
        """Whether a tier adds so little to the one below that no amplified error counts in it."""
        trials, below = self.ledger.trials, setting._replace(tier=setting.tier - 1)
        solved = setting in trials and below in trials
        return solved and _KONDO_AMPLIFIES * largest_difference(setting, below, trials) <= 1
