"""A response at some frequencies as a task, which watches nothing else."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from heomss.ados.layout import Layout
from heomss.base.options import Options
from heomss.baths.expansion import Expansion
from heomss.generator.needs import Size
from heomss.generator.size import count
from heomss.model.model import Model
from heomss.observables.oscillation import ONE_BODY_TIER, VECTORS, oscillation_layout, resolution
from heomss.observables.readings import Readings
from heomss.observables.response import Question
from heomss.observables.tunnelling import STEPS
from heomss.trust import budget
from heomss.trust.budget import Cost
from heomss.trust.error_bars import Trial, Watched
from heomss.trust.fock_task import NOISE_TIER, CheckedState, FockTask
from heomss.trust.laws import check_state, unphysical
from heomss.trust.settings import Fit, Setting
from heomss.trust.steady_task import SteadyTask
from heomss.trust.task import Account
from heomss.trust.watched import SMALL, Wanted, name_of_response, response_scales
from heomss.trust.workspace import Workspace

SAMPLES = 14  # the frequencies that are typically solved, however many are asked for
_COMPLEX = 2  # the size of a hierarchy that stores every ADO, over that of the state's
_ANY_SIZE = 1e150  # a scale on which every bar is small, and yet can be multiplied


def beyond_a_flat_band(
    expansions: tuple[Expansion, ...], options: Options, question: Question
) -> list[str]:
    """The band that stands in for a flat one is flat to (ω/W)², and W follows the model alone."""
    highest, bands = abs(question.frequencies).max(), [x.stand_in for x in expansions]
    width = min((band.parts[0].width for band in bands if band), default=np.inf)
    if (highest / width) ** 2 <= options.tolerance:
        return []
    return [
        f"the frequency {highest:.3g} is too near the width of the band that stands in for a flat "
        f"one, {width:.3g}, so the {question.kind} there may be far off: lower `accuracy`"
    ]


class FockResponse(FockTask):
    """A response of any hierarchy. A trial's numbers are the "response", and its "rounding".

    At a given tier the state is `known`.
    """

    def __init__(
        self,
        model: Model,
        options: Options,
        question: Question,
        workspace: Workspace,
        known: Readings | None = None,
    ) -> None:
        super().__init__(model, options, Wanted(), workspace)
        self.question, self._known = question, known

    @property
    def breaks_symmetries(self) -> bool:
        return self.question.kind == "susceptibility"

    def solve(self, setting: Setting) -> tuple[Trial, CheckedState]:
        readings, question = self._known or self.readings(setting), self.question
        if self.options.tier:
            rho, verdict, drift = readings.rho, check_state(readings, readings.rho), 0.0
        else:
            rho = self.by_wick(readings.rho)
            verdict = check_state(readings, rho, SMALL * self.options.tolerance)
            drift = self.drift(readings, rho)
        values, scales = response_scales(question, readings.answer(question))
        rounding = resolution(readings.effort) * (abs(values) + np.median(abs(values)))
        # What a law makes zero is its own error, and has no tolerance to meet.
        if {"admittance": "conductance", "noise": "noise"}.get(question.kind) in self.zeros:
            static = question.frequencies == 0
            scales[static], rounding[static] = _ANY_SIZE, abs(values[static])
        exact = not self.options.tier and (
            setting.tier >= self.exact_tier if self.exact_tier else self.is_whole(readings)
        )
        numbers = {"response": values, "rounding": rounding}
        watched = {"response": Watched(values.ravel(), scales.ravel())}
        rings = readings.problem.rings
        trial = Trial(numbers, watched, not verdict.faults, exact, drift, rings=rings)
        return trial, CheckedState(readings, rho, verdict)

    def name(self, kind: str, place: int) -> str:
        return name_of_response(self.question, place, self.model)

    def account(self, setting: Setting, result: CheckedState) -> Account:
        readings, given = result.readings, bool(self.options.tier)
        notes = beyond_a_flat_band(readings.expansions, self.options, self.question)
        low = (tier := readings.facts.tier) < min(NOISE_TIER, readings.indices.depth)
        if given and self.question.kind == "noise" and low and not readings.merging:
            notes.append(
                f"the noise spectrum converges later than the current: at tier {tier} it can "
                f"be far off, even for a quadratic model, which needs tier {NOISE_TIER}"
            )
        faults = unphysical(readings.problem, result.verdict.faults, chosen=not given)
        return Account(readings.facts, faults, notes=notes)


class TieredResponse(FockResponse, SteadyTask):  # type: ignore[override]
    """A response of the hierarchy that is cut at a tier."""

    @cached_property
    def exact_tier(self) -> int | None:  # type: ignore[override]
        tier = NOISE_TIER if self.question.kind == "noise" else ONE_BODY_TIER
        exact = Setting(tier, self.options.closure or "hard", self.fits.first)
        fits = tier == ONE_BODY_TIER or self.cost(exact).memory <= self.room
        return tier if self._one_body and fits else None

    def cost(self, setting: Setting, held: Collection[Setting] = ()) -> Cost:
        state, motion = self._size(setting), self._size_of_motion(setting)
        of_leads = self.question.kind != "susceptibility"
        sources = len(self.solved_model.leads) if of_leads else 1
        samples = min(len(np.unique(self.question.frequencies)), SAMPLES)
        assemblies, solves = 1.0, samples * sources
        if self.merging and of_leads:  # the odd sectors are about as large as the motion's
            channels = sum(map(len, self.system.channels))
            assemblies, solves = assemblies + 2 * channels, solves + channels * STEPS
        # Each solve has blocks of its own: its pivots, or the closure's part of its source.
        own = Cost.of(motion, assemblies, solves * budget.RESPONSE).work + solves * motion.blocks
        counted = 1 + sources * (self.question.kind == "noise" and not self.merging)
        work = Cost.of(state, counted, budget.STATE).work + own
        return Cost(work, state.memory + motion.memory)

    @cached_property
    def _one_body(self) -> bool:
        return self.question.is_one_body(self.own_system)

    @cached_property
    def _layouts(self) -> dict[Fit, Layout]:
        return {}

    @cached_property
    def _sizes(self) -> dict[Setting, Size]:
        return {}

    def _size(self, setting: Setting) -> Size:
        share = 1.0 if self._one_body else 1 / (1 + _COMPLEX)
        return self._kept.size(self.at(setting), share * self._limit, int(not self._one_body), 1)

    def _size_of_motion(self, setting: Setting) -> Size:
        if self._one_body:
            setting = Setting(min(setting.tier, ONE_BODY_TIER), "hard", setting.fit)
        if setting not in self._sizes:
            problem, operators = self.at(setting), self.question.operators
            if setting.fit not in self._layouts:
                self._layouts[setting.fit] = oscillation_layout(problem, *operators[:1])
            vectors = 2 * STEPS if self.merging and not operators else VECTORS
            self._sizes[setting] = count(problem, self._layouts[setting.fit], self.room, vectors)
        return self._sizes[setting]

    @property
    def _limit(self) -> float:
        return min(self.room, self.options.budget * budget.BYTES_PER_BUDGET)
