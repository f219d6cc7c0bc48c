"""A way through a task's settings: where it starts, which is finer, and what gives the bars."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from heomss.trust.advice import Remedy, not_converged
from heomss.trust.error_bars import ErrorBars
from heomss.trust.ledger import Ledger
from heomss.trust.settings import Setting
from heomss.trust.standing import Standing, standing_of


class Refinement(ABC):
    """It serves one search. A witness is a setting that is solved only for another's bars."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.tolerance = ledger, ledger.task.options.tolerance
        self.remedy = Remedy()  # what would help, where it ends short of the tolerance

    @abstractmethod
    def first(self) -> Setting:
        """The cheapest setting that is worth solving."""

    @abstractmethod
    def next(self, standing: Standing) -> Setting | None:
        """The setting to visit after this one; None if it has converged, or nothing helps."""

    @abstractmethod
    def bars(self, setting: Setting) -> ErrorBars:
        """The tightest bars that the ledger's trials support."""

    def before(self, setting: Setting) -> Sequence[Setting]:
        """The witnesses to solve before a setting."""
        return ()

    def after(self, setting: Setting) -> Sequence[Setting]:
        """Those to solve after it."""
        return ()

    def after_failure(self, setting: Setting) -> Setting | None:
        """The setting to visit after one that is among the ledger's failures."""
        error = self.ledger.failures[setting]
        self.remedy = Remedy(words=f"The search ended at {setting}, where {error}")
        return None

    def beats(self, new: Standing, old: Standing) -> bool:
        """Whether a result should replace an earlier one, though neither has converged."""
        return new.setting == old.setting or new.rank < old.rank

    def warnings(self, best: Standing, remedy: Remedy) -> list[str]:
        """One if the best result hasn't converged."""
        tolerance = self.ledger.task.options.tolerance  # its own may leave room for a folding
        if best.within(tolerance):
            return []
        return [not_converged(best.worst, best.setting, tolerance, remedy)]

    def visit(self, setting: Setting) -> Standing | None:
        """Solve a setting with its witnesses, and judge it. None if it failed."""
        for witness in self.before(setting):
            self.ledger.solve(witness)
        if not self.ledger.solve(setting, keep=True):
            return None
        if self.ledger.best is None:  # so that an interrupt finds a result
            self.judge(setting)
        for witness in self.after(setting):
            self.ledger.solve(witness)
        return self.judge(setting, keep=True)

    def standing(self, setting: Setting) -> Standing:
        """How a setting's bars compare with the tolerance."""
        return standing_of(self.bars(setting), self.ledger.trials, self.ledger.task.name)

    def judge(self, setting: Setting, keep: bool = False) -> Standing:
        """Keep the better of its result and the best so far; with `keep`, its own as well."""
        ledger, standing, best = self.ledger, self.standing(setting), self.ledger.best
        if best is None or standing.within(self.tolerance) or self.beats(standing, best):
            best = ledger.best = standing
        held = {best.setting, setting if keep else best.setting}
        ledger.results = {x: ledger.results[x] for x in held}
        return standing


class GivenSetting(Refinement):
    """The user's own setting, and no other. It has no budget, and its bars are NaN."""

    def first(self) -> Setting:
        return Setting.of(self.ledger.task.options)

    def next(self, standing: Standing) -> None:
        return None

    def bars(self, setting: Setting) -> ErrorBars:
        return ErrorBars.unknown(setting, self.ledger.trials[setting].numbers)

    def visit(self, setting: Setting) -> Standing:
        self.ledger.enter(setting, keep=True)
        physical, nothing = self.ledger.trials[setting].physical, np.zeros(0)
        self.ledger.best = Standing(self.bars(setting), physical, nothing, nothing, [])
        return self.ledger.best

    def warnings(self, best: Standing, remedy: Remedy) -> list[str]:
        return []
