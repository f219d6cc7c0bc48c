"""A steady state of the hierarchy that is cut at a tier, as a task."""

import dataclasses
from collections.abc import Collection
from functools import cached_property

import numpy as np

from heomss.baths import expand
from heomss.engines.base import FULL_EFFORT, Effort
from heomss.generator.needs import Size
from heomss.generator.problem import Biased, Problem, prepare
from heomss.generator.size import count
from heomss.observables.readings import Readings
from heomss.observables.tiered import TieredReadings
from heomss.solvers.steady import SteadyPoint, move_steady, recut_steady, solve_steady
from heomss.trust import budget
from heomss.trust.budget import Cost
from heomss.trust.error_bars import Trial, other_closure
from heomss.trust.fock_task import NOISE_TIER, CheckedState, FockTask
from heomss.trust.kept import Kept
from heomss.trust.ladder import LadderTask
from heomss.trust.settings import FIRST_FIT, Fit, Setting

# Responses are solved this much more finely than the leads are fitted. A result that is small
# beside its solve's vector is sensitive to the fit as well, and so gets both refined.
_FINER_THAN_THE_FIT = 1e-3
_COARSER_FOR_BARS = 10  # a solve that is dear, and whose numbers are only compared with
# A tier that needs more iterations is nearly singular, and not worth its cost. A second opinion is
# worth still fewer.
_MOST_ITERATIONS, _FOR_A_SECOND_OPINION = 300, 60
_ODD_SECTOR = 1.7  # its size over that of the state's
_BOTH_CLOSURES = 1.15  # their memory over that of one
_ASSEMBLY_OF_A_DERIVATIVE, _VECTORS_OF_A_DERIVATIVE = 0.3, 6  # its source needs the top tier whole
ARNOLDI_STEPS = 5  # that a thermal average typically takes


class SteadyTask(FockTask, LadderTask[CheckedState]):  # type: ignore[override]
    """It keeps what it can of the points of a model that differs only in biases or energies."""

    @cached_property
    def exact_tier(self) -> int | None:  # type: ignore[override]
        if self.own_system.majoranas is None:
            return None
        for_noise = Setting(NOISE_TIER, self.options.closure or "hard", self.fits.first)
        return NOISE_TIER if self.wanted.noise and self.cost(for_noise).memory <= self.room else 2

    @property
    def lowest(self) -> Setting:
        setting, hint = super().lowest, self.workspace.hint
        if hint.graded or not hint.accuracy or hint.accuracy >= setting.fit.accuracy:
            return setting
        fit = self.fits.finer(setting.fit, 1.01 * setting.fit.accuracy / hint.accuracy)
        finer = setting._replace(fit=fit or setting.fit)
        return finer if self.cost(finer).work <= budget.SLIGHT else setting

    @cached_property
    def either_closure(self) -> bool:  # type: ignore[override]
        return self.options.closure is None and not self.merging

    def cost(self, setting: Setting, held: Collection[Setting] = ()) -> Cost:
        return self.cost_of(self._size(setting), setting, other_closure(setting) in held)

    def cost_of(self, size: Size, setting: Setting, second: bool = False) -> Cost:
        """That of a state of this size; if `second`, after that of the other closure."""
        leads = len(self.solved_model.leads)
        assemblies, products = float(not second), float(budget.STATE + leads * budget.RESPONSE)
        memory = size.memory * (_BOTH_CLOSURES if second else 1.0)
        if self.merging:
            odd = _ODD_SECTOR * sum(map(len, self.system.channels))
            assemblies, products = (
                assemblies + odd,
                products + odd * ARNOLDI_STEPS * budget.RESPONSE,
            )
            memory += _ODD_SECTOR * size.memory
        elif self.wanted.noise:
            assemblies, products = assemblies + leads, products + leads * budget.RESPONSE
            memory += 12 * size.largest_block
        solves = sum(not x.moves_only_biases for x in self.wanted.variations.values())
        products += min(solves, 2 * leads + len(self.wanted.observables)) * budget.RESPONSE
        assemblies += solves * _ASSEMBLY_OF_A_DERIVATIVE
        memory += 8 * size.unknowns * _VECTORS_OF_A_DERIVATIVE * bool(solves)
        return Cost.of(size, assemblies, products)._replace(memory=memory)

    def _size(self, setting: Setting) -> Size:
        """In the form that will run: the sparse one only within the budget's memory."""
        problem = self.at(setting)
        limit = min(self.room, self.options.budget * budget.BYTES_PER_BUDGET)
        if self.merging:  # its thermal average holds a second hierarchy, and whole vectors
            return self._kept.size(problem, limit / (1 + _ODD_SECTOR), ARNOLDI_STEPS, 0)
        return self._kept.size(problem, limit / _BOTH_CLOSURES, 0, len(self.model.leads) + 2)

    @property
    def vectors(self) -> int:
        """How many whole vectors it needs, beside those of any solve."""
        return 0

    def counted(self, setting: Setting, storage: str | None = None) -> Size:
        """The size of the state alone, in a given form or in the fastest that fits."""
        problem = self.at(setting)
        return count(problem, problem.steady_layout, self.room, storage=storage)

    def readings(self, setting: Setting) -> Readings:
        if self.options.tier:
            return TieredReadings(self.model, self._given_point(), self.merging)
        return TieredReadings(self.model, self._point(setting), self.merging)

    def judged(
        self, setting: Setting, readings: Readings, rho: np.ndarray
    ) -> tuple[Trial, CheckedState]:
        assert isinstance(readings, TieredReadings)
        for lower in [x for x in self._guesses if x.tier < setting.tier]:
            del self._guesses[lower]
        self._guesses.setdefault(setting, readings.point.solved)
        return super().judged(setting, readings, rho)

    def restored(self, guess: np.ndarray | None, harmonics: int | None) -> Readings:
        """The stored ADOs only start the solve, so their order needn't last."""
        problem = prepare(self.solved_model, self.options, None, self.system)
        start: dict = {None: guess} if guess is not None and self.engine.ranks.size == 1 else {}
        point = solve_steady(problem, problem.unmoved, self.engine, below=start)
        return TieredReadings(self.model, point, self.merging)

    def is_whole(self, readings: Readings) -> bool:
        return readings.facts.tier >= readings.problem.indices.depth

    def _given_point(self) -> SteadyPoint:
        """No size is counted for it, and only the last one is kept."""
        model, kept, expansions = (
            self.solved_model,
            self._kept,
            expand(self.solved_model, self.options),
        )
        if self.merging:
            problem = prepare(model, self.options, expansions, self.system)
            return solve_steady(problem, problem.unmoved, self.engine)
        gated = kept.last and kept.last.problem.gated(model, self.system)
        if kept.last and gated and (biased := gated.moved_to(model, expansions)):
            kept.last = move_steady(kept.last, gated, biased)
        else:
            kept.last = None
            problem = prepare(model, self.options, expansions, self.system)
            kept.last = solve_steady(problem, problem.unmoved, self.engine)
        return kept.last

    def _point(self, setting: Setting) -> SteadyPoint:
        """The bare steady state, from whatever is kept that serves."""
        (problem, biased), kept = self._problem(setting.fit), self._kept
        # One tier's whole vector is the next one's reduced vector.
        below = self._guesses.get(setting._replace(tier=setting.tier - 1))
        before, twin = (kept.point(problem, x) for x in (setting, other_closure(setting)))
        memory = self.cost(setting).memory
        if before is not None and before.model is biased.model:
            return before
        if before is not None:
            kept.make_room(memory, but=before)  # the two exist together for a while
            point = move_steady(before, problem, biased, below)
        elif twin is not None and twin.model is biased.model:
            point = recut_steady(twin, setting.closure, self._effort(problem, setting))
        else:
            del twin
            kept.make_room(memory)
            problem = problem.at(setting.tier, setting.closure)
            effort, storage = self._effort(problem, setting), self._size(setting).storage
            point = solve_steady(problem, biased, self.engine, effort, below, storage)
        kept.keep(setting, point, memory)
        return point

    @cached_property
    def _kept(self) -> Kept:
        if not self.workspace.continues:
            return Kept(0.0)
        room = 0.0 if self.options.tier else self.workspace.spare
        return self.workspace.left_by_earlier(Kept, lambda: Kept(room))

    @cached_property
    def _problems(self) -> dict[Fit, tuple[Problem, Biased]]:
        return {}

    @cached_property
    def _guesses(self) -> dict[Setting, dict]:
        """What each setting has solved, for the tier above it to start from."""
        return {}

    def at(self, setting: Setting) -> Problem:
        """The problem, cut there."""
        return self._problem(setting.fit)[0].at(setting.tier, setting.closure)

    def _problem(self, fit: Fit) -> tuple[Problem, Biased]:
        if fit not in self._problems:
            options = dataclasses.replace(self.options, **fit._asdict())
            parts = (self.solved_model, options, self.fits.expansions(fit), self.system)
            self._problems[fit] = self._kept.problem((fit, self.merging is not None), *parts)
        return self._problems[fit]

    def _effort(self, problem: Problem, setting: Setting) -> Effort:
        fitted = max(expansion.error for expansion in (*problem.expansions, *problem.bosons))
        wanted = _FINER_THAN_THE_FIT * min(fitted or 1.0, FIRST_FIT * self.options.tolerance)
        first = self.exact_tier or setting.closure == (self.options.closure or "dressed")
        most = _MOST_ITERATIONS if first else _FOR_A_SECOND_OPINION
        dear = not first and setting.tier == 2 and self.cost(setting).work > budget.DEAR
        if dear and self.cost(other_closure(setting)).memory <= self.room:  # it only gives bars
            wanted = max(wanted * _COARSER_FOR_BARS, FULL_EFFORT.tolerance)
            return Effort(wanted, most, wanted)
        return Effort(max(wanted, FULL_EFFORT.tolerance), most)
