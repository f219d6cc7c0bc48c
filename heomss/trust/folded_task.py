"""Any kind of task on a model that lacks some states, with their loss in its bars."""

import dataclasses
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from heomss.folding.fold import Fold
from heomss.folding.loss import SMALL, Loss
from heomss.folding.plan import SHARE, Folding
from heomss.folding.varied import folded_variation
from heomss.model.operators import as_any_matrix, compact, expectation, operator_size
from heomss.trust.advice import NOT_CONVERGED, Shortfall
from heomss.trust.budget import Cost
from heomss.trust.error_bars import LOSS, Numbers, Trial, Watched
from heomss.trust.ledger import Ledger
from heomss.trust.means import FockMeans
from heomss.trust.refinement import Refinement
from heomss.trust.settings import Setting
from heomss.trust.task import Account, StateTask, WrappedTask
from heomss.trust.watched import Wanted, watch_means
from heomss.trust.watched_derivatives import count_flows

Value = TypeVar("Value")

_FLOWS = ("current", "heat_current", "conductance", "noise")
# Rate equations know no interference. Where they carry over so many times the true current, a
# loss that they find small may not be.
_OVERRATED = 2.0
_OF_HEAT = 3.0  # what the current that is lost carries, over the temperature


def loss_of(numbers: Numbers) -> Loss:
    """That which some numbers hold."""
    return Loss(*numbers.get(LOSS, ()))


def folded_wanted(folding: Folding, wanted: Wanted) -> Wanted:
    """The same, of the folded model."""
    observables = wanted.observables
    return dataclasses.replace(
        wanted,
        observables={name: folding.fold.reduce(x) for name, x in observables.items()},
        variations={
            k: folded_variation(folding, x, observables) for k, x in wanted.variations.items()
        },
    )


class FoldedTask(WrappedTask[Value]):
    """Its `model` is the inner task's, and what is `wanted` is of the whole one.

    `cause` is a sentence that says which states are missing, and what would bring them back.
    """

    def __init__(
        self,
        inner: StateTask[Value],
        loss: Loss,
        cause: str = "",
        fold: Fold | None = None,
        wanted: Wanted | None = None,
    ) -> None:
        super().__init__(inner, wanted or inner.wanted)
        self.fold, self._loss, self._cause = fold, loss, cause
        self._lost: dict[Setting, tuple[Trial, dict[str, np.ndarray]]] = {}  # by watched kind
        self._refinement: Refinement | None = None
        self.has_missed = False  # whether the loss has kept the chosen result from the tolerance

    def refinement(self, ledger: Ledger[Value]) -> Refinement:
        self._refinement = refinement = self.inner.refinement(ledger)
        flows = self._loss.relative + self._loss.natural / SMALL
        if flows < refinement.tolerance:  # or else no hierarchy would help
            refinement.tolerance -= min(flows, SHARE * refinement.tolerance)
        return refinement

    def solve(self, setting: Setting) -> tuple[Trial, Value]:
        trial, result = self.inner.solve(setting)
        loss, numbers, watched = self._loss, dict(trial.numbers), trial.watched
        if "conductance" in watched and (real := _OVERRATED * _natural(watched["conductance"])):
            loss = loss._replace(relative=loss.relative * max(1.0, loss.conductance / real))
        if "thermoelectric" in watched:
            loss = loss._replace(relative=loss.worst)
        lost = {}
        for kind in watched.keys() & {*_FLOWS, "slope"}:
            size = _natural(watched[kind]) * (_OF_HEAT if kind == "heat_current" else 1.0)
            floor = (SMALL * loss.relative + loss.natural) * size
            lost[kind] = (
                loss.relative * np.fmax(watched[kind].scales, SMALL * size) + loss.natural * size
            )
            numbers[f"rounding of {kind}"] = numbers.get(f"rounding of {kind}", 0.0) + np.array(
                floor
            )
        for kind in (x for x in watched if x.startswith("probe")):  # of the curve's largest value
            lost[kind] = (loss.relative + loss.natural) * watched[kind].scales
        if "derivative" in watched:
            numbers["rounding of derivative"] = self._of_derivatives(watched["derivative"], loss)
        if "observable" in watched:
            means, own = self._observables, watched["observable"]
            # An operator may be far smaller between the kept states than it is.
            whole = watch_means(own.values, [*map(operator_size, means)])
            watched = {**watched, "observable": whole._replace(steers=own.steers)}
            lost["observable"] = np.array(
                [_lost(x, numbers["rho"], self.fold, loss) for x in means]
            )
        trial = dataclasses.replace(
            trial, numbers=numbers | {LOSS: np.array(loss)}, watched=watched
        )
        self._lost[setting] = trial, lost
        return trial, result

    def account(self, setting: Setting, result: Value) -> Account:
        account, worst = self.inner.account(setting, result), self._shortfall(setting)
        if self.fold:
            account = account._replace(facts=account.facts._replace(states=self.fold.states))
        self.has_missed = not self.options.tier and worst.relative > self.options.tolerance
        if worst.relative <= self.options.tolerance or not self._cause:
            return account
        if self.options.tier or not worst.name:
            note = f"the results may be off by more than {100 * self.options.tolerance:g}%"
            return account._replace(notes=[f"{note}: {self._cause}", *account.notes])
        missed = f"{NOT_CONVERGED}{worst} misses the relative tolerance {self.options.tolerance:g}"
        return account._replace(missed=[*account.missed, f"{missed}: {self._cause}"])

    def cost(self, setting: Setting, held: Collection[Setting] = ()) -> Cost:
        return self.inner.cost(setting, held)

    def name(self, kind: str, place: int) -> str:
        return self.inner.name(kind, place)

    @cached_property
    def _observables(self) -> list[Any]:
        return [*map(compact, self.wanted.observables.values())]

    def _shortfall(self, setting: Setting) -> Shortfall:
        """The widest bar with the loss; or the loss alone, where the hierarchy misses anyway."""
        (trial, lost), found, start = self._lost[setting], [], 0
        standing = self._refinement and self._refinement.standing(setting)
        own = standing.truncation + standing.expansion if standing else None
        for kind, (values, scales, _, steers) in trial.watched.items():
            shares = np.nan_to_num(lost.get(kind, self._loss.relative * scales) / scales)
            if kind == "observable":  # more states cost too much for a number that nobody wanted
                shares *= [x not in self.wanted.unasked for x in self.wanted.observables]
            if steers and own is not None:
                inner, start = own[start : start + len(values)], start + len(values)
                shares += inner * (own.max() <= self.options.tolerance)
                i = int(shares.argmax())
                found.append(
                    Shortfall(shares[i], self.name(kind, i), values[i].real, shares[i] * scales[i])
                )
        return max(found, default=Shortfall(self._loss.worst, "", 0.0, 0.0))

    def _of_derivatives(self, watched: Watched, loss: Loss) -> np.ndarray:
        """What their bars gain beside the relative loss, as (variation, output)."""
        values, scales = (x.reshape(len(self.wanted.variations), -1) for x in watched[:2])
        floors = loss.worst * scales + loss.coherence * scales / SMALL
        leads, flows = len(self.model.leads), count_flows(self.model)
        for row, part in np.ndindex(len(values), 2):
            own = row, slice(leads, flows) if part else slice(leads)
            size = _natural(Watched(values[own], scales[own]))
            floors[own] = (SMALL * loss.relative + loss.natural) * size
        return floors


def _natural(watched: Watched) -> float:
    """The natural size of a kind: its largest, unless the scales tell of a larger one."""
    sizes = np.nan_to_num(abs(watched.values))
    return float(np.where(watched.scales > sizes, watched.scales / SMALL, sizes).max(initial=0.0))


def _lost(operator: Any, rho: np.ndarray, fold: Fold | None, loss: Loss) -> float:
    """What the missing states may change in an expectation value."""
    lost = loss.outside * operator_size(operator)
    if fold:
        lost += loss.state * fold.spread(operator) + loss.coherence * fold.outwards(operator, rho)
    return float(lost)


@dataclass(frozen=True, eq=False)
class FoldedMeans(FockMeans):
    """See `Means`. The bars' numbers hold the "rho" of the kept states."""

    fold: Fold | None = None  # None where a cut is all that is missing

    @property
    def nbytes(self) -> int:
        return self._own.nbytes + (self.fold.maps.nbytes if self.fold else 0)

    @property
    def dimension(self) -> int:
        return self.fold.maps.shape[1] if self.fold else len(self._own)

    def value(self, operator: Any) -> np.ndarray:
        return expectation(self._reduced(self._checked(operator)), self._own)

    def bar(self, operator: Any) -> np.ndarray:
        reduced = self._reduced(matrix := self._checked(operator))
        bar = self.bars.of(lambda x: expectation(reduced, x["rho"]), operator_size(matrix), False)
        return bar + _lost(matrix, self._own, self.fold, self._loss)

    def rho(self, setting: Setting | None = None) -> np.ndarray:
        return self._lifted(super().rho(setting))

    def bar_of_rho(self) -> np.ndarray:
        own = self.bars.of(lambda x: self._lifted(x["rho"]), 1.0, False)
        return own + self._loss.state + self._loss.outside + self._loss.coherence

    def exact_from(self, operator: Any) -> int | None:
        if self.exact_only_for is None or operator is None:
            return super().exact_from(None)
        return super().exact_from(self._reduced(self._checked(operator)))

    @property
    def _own(self) -> np.ndarray:
        return super().rho()

    @property
    def _loss(self) -> Loss:
        return loss_of(self.bars.numbers[self.bars.setting])

    def _checked(self, operator: Any) -> Any:
        matrix = as_any_matrix(operator, "the observable", self.dimension)
        return compact(matrix) if self.fold else matrix

    def _reduced(self, matrix: Any) -> np.ndarray:
        return self.fold.reduce(matrix) if self.fold else matrix

    def _lifted(self, rho: np.ndarray) -> np.ndarray:
        return self.fold.lift(rho) if self.fold else rho
