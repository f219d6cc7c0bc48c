"""The search of a way that has one number to lower, and no hierarchy."""

from heomss.trust.advice import Remedy
from heomss.trust.error_bars import Contribution, ErrorBars
from heomss.trust.ledger import Ledger
from heomss.trust.refinement import Refinement
from heomss.trust.settings import Fit, Setting
from heomss.trust.standing import Standing

_IN_VAIN = 3.0  # times the tolerance: no finer setting is worth it for such a result


class Sharpening(Refinement):
    """Ever finer accuracies. A bar is the largest distance to those before, times its weight."""

    def __init__(
        self,
        ledger: Ledger,
        closure: str,
        accuracies: tuple[float, ...],
        weights: tuple[float, ...],
    ) -> None:
        super().__init__(ledger)
        given, stand_in = ledger.task.options.accuracy, ledger.task.options.stand_in
        if given:
            accuracies = (*[x for x in accuracies if x > 3 * given][-len(weights) :], given)
        self._ladder = [Setting(2, closure, Fit(x, "fit", None, stand_in)) for x in accuracies]
        self._weights = weights

    def first(self) -> Setting:
        return self._ladder[: len(self._weights) + 1][-1]

    def before(self, setting: Setting) -> list[Setting]:
        return self._ladder[: self._ladder.index(setting)]

    def next(self, standing: Standing) -> Setting | None:
        finer = self._ladder[self._ladder.index(standing.setting) + 1 :][:1]
        if standing.within(self.tolerance) or self._is_swamped(standing):
            return None
        if not finer:
            given = self.ledger.task.options.accuracy
            words = "Lower `accuracy`, or leave it out" if given else "No finer accuracy can be had"
            self.remedy = Remedy(words=words)
        elif self.ledger.affords(finer):
            return finer[0]
        else:
            self.remedy = Remedy(str(finer[0]), self.ledger.cost(finer))
        return None

    def warnings(self, best: Standing, remedy: Remedy) -> list[str]:
        return [] if self._is_swamped(best) else super().warnings(best, remedy)

    def _is_swamped(self, standing: Standing) -> bool:
        """Whether the result misses anyway, for a cause that its own warning names."""
        missed = self.ledger.results[standing.setting].account.missed
        return bool(missed) and standing.within(_IN_VAIN * self.tolerance)

    def beats(self, new: Standing, old: Standing) -> bool:
        return True

    def bars(self, setting: Setting) -> ErrorBars:
        trials = self.ledger.trials
        coarser = [x for x in self.before(setting)[::-1] if x in trials][: len(self._weights)]
        steps = tuple((w, setting, x) for w, x in zip(self._weights, coarser, strict=False))
        numbers = {x: trials[x].numbers for x in (setting, *coarser)}
        share = Contribution(steps, float(len(coarser) < len(self._weights)))
        return ErrorBars(setting, share, Contribution(), 0.0, numbers)
