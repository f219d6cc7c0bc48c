"""The search of the graded hierarchy: lower one number, the accuracy, until the bars are narrow.

The factors here were calibrated on seeds below 1000 of studies/random_devices.py, and
studies/error_coverage.py measures on other seeds how often the bars hold.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence

from heomss.base.errors import SolverError, TooLargeError
from heomss.base.options import Hint
from heomss.trust.advice import Remedy
from heomss.trust.budget import SLIGHT, WORK_PER_BUDGET
from heomss.trust.error_bars import Contribution, ErrorBars, Trial, typical_difference
from heomss.trust.ledger import Ledger
from heomss.trust.refinement import Refinement
from heomss.trust.settings import Setting
from heomss.trust.standing import Standing

# Each step makes the hierarchy about twice as large. Below the last, rounding ends the gains.
ACCURACIES = tuple(float(f"{digit}e-{power}") for power in range(2, 15) for digit in (3, 1))
# Results swing about their limit as the accuracy falls, so two or three can agree by chance. A bar
# is the largest of the distances to the settings before, each times its weight here.
WEIGHTS = (0.9, 0.5, 0.22, 0.07)
# Those weights are for steps that halve. They follow this power of the ratio that is seen.
_HALVING, _POWER, _LEAST_RATIO = 0.5, 0.8, 0.25
_SHARED = 0.15  # of the bar of the median kind of number: no other counts as better known
_FEWEST_UNKNOWNS = 250  # a smaller solve takes as long, and says less
_LEAST_GROWTH = 1.3  # a hierarchy that has hardly grown gives the same numbers, right or wrong
_DEARER = 2.3  # each step's work over that of the step before
_OF_A_TRIAL = 0.01  # of the budget: what is spent before the steps are taken to foretell the rest
_AHEAD = 0.1  # of a budget of 1: the most that is spent on a step that the tolerance doesn't need
_PARTS_OF_A_STEP = (0.85, 0.7, 0.55, 0.4)  # tried where a whole step is too large
_MOST_SKIPPED = 3  # steps in a row. A small fit may have no ADO left to add.


class Grading(Refinement):
    """`at` gives an accuracy's setting, and `unknowns` a setting's size.

    One that `gives_way` raises as soon as it foresees that the budget won't do.
    """

    def __init__(
        self,
        ledger: Ledger,
        at: Callable[[float], Setting],
        unknowns: Callable[[Setting], int],
        known: bool,
        gives_way: bool,
        hint: Hint,
    ) -> None:
        super().__init__(ledger)
        self._at, self._unknowns, self._known = at, unknowns, known
        self._near, self._steps_ahead = hint.graded and hint.accuracy, int(hint.serves_many)
        self._given, self._gives_way = ledger.task.options.accuracy, gives_way

    def first(self) -> Setting:
        if self._given:
            return self._at(self._given)
        # A result needs three coarser witnesses, and may lie a step before its neighbours'.
        skipped = sum(x > self._near for x in ACCURACIES) - len(WEIGHTS) if self._near else 0
        if skipped <= 0 or self.ledger.task.cost(self._at(ACCURACIES[skipped])).work > SLIGHT:
            skipped = 0
        for setting in map(self._at, ACCURACIES[skipped:]):
            if setting.tier > 1 and self._unknowns(setting) >= _FEWEST_UNKNOWNS:
                break
        return setting

    def before(self, setting: Setting) -> Sequence[Setting]:
        """The user's own accuracy has no search behind it to give its bars."""
        ladder = [setting]
        while (
            self._given and len(ladder) <= len(WEIGHTS) and (coarser := self._step(ladder[-1], -1))
        ):
            ladder.append(coarser)
        return ladder[:0:-1] if self.ledger.has_room(setting) else ()

    def next(self, standing: Standing) -> Setting | None:
        if standing.within(self.tolerance):
            return self._ahead(standing)
        finer = self._after(standing.setting)
        if self._gives_way and (finer is None or self._is_hopeless(standing, finer)):
            raise SolverError("the graded hierarchy would not converge within the budget")
        return finer

    def after_failure(self, setting: Setting) -> Setting | None:
        """One setting can be nearly singular while the next is fine."""
        super().after_failure(setting)
        solved = min((x.fit.accuracy for x in self.ledger.trials), default=1.0)
        in_a_row = sum(x.fit.accuracy < solved for x in self.ledger.failures)
        hopeless = in_a_row > 2 or isinstance(self.ledger.failures[setting], TooLargeError)
        finer = None if hopeless else self._after(setting)
        if self._gives_way and finer is None:
            raise self.ledger.failures[setting]
        return finer

    def beats(self, new: Standing, old: Standing) -> bool:
        """A finer setting with wider bars has only shown that the coarser one's were too narrow."""
        return new.physical or not old.physical or new.setting == old.setting

    def bars(self, setting: Setting) -> ErrorBars:
        trials = self.ledger.trials
        coarser = [x for x in trials if x.fit.accuracy > setting.fit.accuracy]
        coarser = sorted(coarser, key=lambda x: x.fit.accuracy)[: len(WEIGHTS)]
        least, factor = 1.0, 1.0  # with too few witnesses, a result may be wholly wrong
        if enough := len(coarser) >= len(WEIGHTS) - 1:
            factor = (_ratio([setting, *coarser], trials) / _HALVING) ** _POWER
        steps = tuple((factor * w, setting, x) for w, x in zip(WEIGHTS, coarser, strict=False))
        if enough:
            least = _SHARED * max(w * typical_difference(a, b, trials) for w, a, b in steps)
        numbers = {x: trials[x].numbers for x in (setting, *coarser)}
        shares = Contribution(steps, least), Contribution()
        return ErrorBars(setting, *shares, trials[setting].drift, numbers, self._known)

    def _ahead(self, standing: Standing) -> Setting | None:
        """A step more, for a point that many others will lean on."""
        if not self._steps_ahead or standing.within(self.tolerance / 2):
            return None
        self._steps_ahead, finer = 0, self._step(standing.setting, 1)
        return finer if finer and self.ledger.cost([finer]).budget < _AHEAD else None

    def _is_hopeless(self, standing: Standing, finer: Setting) -> bool:
        budget = WORK_PER_BUDGET * self.ledger.task.options.budget
        steps = math.log(max(standing.worst.relative / self.tolerance, 2), 2)
        rest = self.ledger.task.cost(finer).work * _DEARER ** (steps - 1)
        trial = _OF_A_TRIAL * self.ledger.task.dearness * budget
        return self.ledger.cost([finer]).work > trial and rest > budget

    def _after(self, setting: Setting) -> Setting | None:
        if self._given:
            self.remedy = Remedy(words="Lower `accuracy`, or leave it out")
        elif (finer := self._step(setting, 1)) is None:
            self.remedy = Remedy(words="No finer accuracy can be had")
        elif len(self.ledger.trials) < len(WEIGHTS) and self.ledger.has_room(finer):
            return finer  # whatever the budget: there are no bars yet
        elif self.ledger.affords([finer]):
            return finer
        elif shorter := self._short_of(finer, setting):
            return shorter
        else:
            self.remedy = Remedy(str(finer), self.ledger.cost([finer]), self.ledger.task.room)
        return None

    def _short_of(self, finer: Setting, setting: Setting) -> Setting | None:
        """Where only memory is short: the finest that fits, if it is a real step."""
        if self.ledger.cost([finer]).work > WORK_PER_BUDGET * self.ledger.task.options.budget:
            return None
        ratio = finer.fit.accuracy / setting.fit.accuracy
        for part in _PARTS_OF_A_STEP:
            other = self._at(float(f"{setting.fit.accuracy * ratio**part:.2g}"))
            if self._unknowns(other) < _LEAST_GROWTH * self._unknowns(setting):
                break
            if self.ledger.affords([other]):
                return other
        return None

    def _step(self, setting: Setting, direction: int) -> Setting | None:
        """The next finer or coarser setting whose size is really another."""
        beyond = [x for x in ACCURACIES[::direction] if direction * (setting.fit.accuracy - x) > 0]
        other = None
        for other in map(self._at, beyond[: _MOST_SKIPPED + 1]):
            if (self._unknowns(other) / self._unknowns(setting)) ** direction >= _LEAST_GROWTH:
                break
        return other


def _ratio(ladder: Sequence[Setting], trials: Mapping[Setting, Trial]) -> float:
    """By how much each step is smaller than the one before. Pairs of steps smooth the swings."""
    steps = [typical_difference(a, b, trials) for a, b in itertools.pairwise(ladder)]
    steps.append(steps[2] / _HALVING)  # if there is no fourth
    late, early = (math.hypot(steps[i], _HALVING * steps[i + 1]) for i in (0, 2))
    return min(max(math.sqrt(late / (early or 1e-300)), _LEAST_RATIO), 1.0)
