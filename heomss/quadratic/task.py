"""What a quadratic model's tasks share. The search chooses only their fit."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from heomss.baths.expansion import Expansion
from heomss.engines.base import Engine
from heomss.engines.scipy import ScipyEngine
from heomss.model.model import Model
from heomss.model.route import idle_options
from heomss.quadratic.covariance import is_within
from heomss.quadratic.equation import Equation
from heomss.quadratic.size import WireSize
from heomss.solvers.facts import Facts, is_fitted
from heomss.trust.advice import NOT_CONVERGED
from heomss.trust.budget import Cost
from heomss.trust.ladder import LadderTask
from heomss.trust.laws import OVERFILLED
from heomss.trust.misfit import MARGIN
from heomss.trust.settings import Fit, Setting
from heomss.trust.task import Account

# What rounding leaves of a current, over the coupling: ten times the most that was found in
# wires of up to 400 sites, clean or disordered, where a law makes it zero.
ROUNDING_OF_I = 1e-13
_MOST_MISFILLED = 0.1  # however coarse the fit: an occupation further out of range is no result
_OVERFILLED_FAULT = "an occupation lies outside the range from 0 to 1"


class Solved(NamedTuple):
    """What one fit's result says beside its numbers."""

    expansions: tuple[Expansion, ...]
    faults: tuple[str, ...]
    steps: int = 0
    residual: float = 0.0
    unresolved: tuple[str, ...] = ()  # the kinds of number that rounding keeps from the tolerance
    notes: tuple[str, ...] = ()


class WireTask(LadderTask[Solved]):
    """Every rank solves alone, and tier 2 is exact."""

    model: Model
    engine: Engine = ScipyEngine()
    exact_tier: int | None = 2
    either_closure = False
    times = np.zeros(0)

    def size(self, fit: Fit) -> WireSize:
        return WireSize.of(self.model, self.fits.expansions(fit) or (), len(self.times))

    def cost(self, setting: Setting, held: Collection[Setting] = ()) -> Cost:
        return self.size(setting.fit).cost

    def account(self, setting: Setting, result: Solved) -> Account:
        size, (tier, closure, fit) = self.size(setting.fit), setting
        solve = ("scipy", 1, "direct", "quadratic", size.unknowns, result.steps, result.residual)
        accuracy = fit.accuracy if is_fitted(self.model, fit.poles) else None
        faults = [
            f"the result is unphysical: {fault}. Don't use it. Lower `accuracy`, or use more poles"
            for fault in result.faults
        ]
        missed = [
            f"{NOT_CONVERGED}the {kind.replace('_', ' ')} is lost in rounding: modes of nearly one "
            "energy decay too slowly for double precision, or are nearly parallel"
            for kind in sorted(result.unresolved)[:1]
        ]
        notes = [note for x in result.expansions for note in x.warnings]
        notes += [*idle_options(self.options), *result.notes]
        return Account(
            Facts(*solve, tier, closure, accuracy, size.exponents), faults, missed, notes
        )


def faults_of(covariance: np.ndarray, equation: Equation) -> tuple[str, ...]:
    """The laws that a covariance breaks."""
    misfit = MARGIN * max(x.error for x in equation.expansions)
    allowed = min(max(OVERFILLED, misfit), _MOST_MISFILLED)
    return () if is_within(covariance, allowed) else (_OVERFILLED_FAULT,)
