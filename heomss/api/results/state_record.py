"""What a steady state holds, and how it solves what it is asked for later."""

import dataclasses
import itertools
import time
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from heomss.api.results.choice import StateChoice
from heomss.api.results.conclusion import conclude
from heomss.api.results.derivative import DerivativeTable
from heomss.api.results.diagnostics import Diagnostics
from heomss.api.results.probe_table import ProbeTable
from heomss.api.results.relaxation import Relaxed, relaxation_of
from heomss.api.results.responses import Answer, answer_of
from heomss.api.results.result import Record
from heomss.api.results.thermoelectric import Coefficients, thermoelectric_of
from heomss.api.tasks import KINDS, by_the_first_that_serves
from heomss.base.agreement import require_same
from heomss.base.checks import real_values, whole_number
from heomss.base.errors import InputError
from heomss.base.fingerprint import fingerprint
from heomss.base.options import ALL
from heomss.base.parallel import Ranks
from heomss.engines import job_ranks, one_thread
from heomss.folding.fold import Fold
from heomss.model.fock import MOST_MODES
from heomss.model.model import in_fock_space, is_sparse, is_wire, lead_number
from heomss.model.one_body import Linear, one_body_if_it_is
from heomss.model.operators import as_operator_on
from heomss.observables.readings import Readings
from heomss.observables.response import NOT_EVEN, Question, even_operator
from heomss.trust.fock_task import NOISE_TIER
from heomss.trust.given_tier import check_conductances, check_response
from heomss.trust.search import Search
from heomss.trust.task import StateTask
from heomss.trust.watched import Wanted
from heomss.trust.workspace import Workspace


@dataclass(eq=False, kw_only=True)
class StateRecord(Record):
    """The two matrices are (lead, lead), and NaN where a given tier hasn't been asked yet."""

    choice: StateChoice
    noisy: StateChoice | None = None  # the choice that watched the noise too
    conductance: np.ndarray
    noise: np.ndarray
    derivatives: DerivativeTable | None = None
    guess: np.ndarray | None = None  # the ADOs, in the solver's own order
    solved: Readings | None = None  # in Fock space, unless it was stored since
    fold: Fold | None = None  # the choice is then that of the folded model
    probes: ProbeTable | None = None  # the model is then the device without them
    # None of these is stored.
    response_diagnostics: dict[str, Diagnostics] = field(default_factory=dict, init=False)
    _answers: dict[Any, Answer] = field(default_factory=dict, init=False)
    _coefficients: dict[tuple[int, int], Coefficients] = field(default_factory=dict, init=False)
    _relaxed: dict[int, Relaxed] = field(default_factory=dict, init=False)

    @staticmethod
    def of(choice: StateChoice, **rest: Any) -> "StateRecord":
        """With the matrices that the choice has, unless `rest` gives them."""
        conductance, noise = np.full((2, *(len(choice.model.leads),) * 2), np.nan)
        known: dict[str, Any] = {
            "conductance": choice.numbers.get("conductance", conductance),
            "noise": noise,
            "noisy": choice if "noise" in choice.numbers else None,
        }
        return StateRecord(choice=choice, **known | rest)

    def to_store(self) -> "StateRecord":
        guess = self.solved.guess if self.solved else None
        guess = self.guess if guess is None else guess
        return dataclasses.replace(self, guess=guess, solved=None, speaks=True)

    @property
    def ranks(self) -> Ranks:
        """Those that must ask together."""
        return self.solved.ranks if self.solved else job_ranks(self.choice.options)

    @property
    def unfolds(self) -> bool:
        """Whether what reaches high energies, as a spectrum does, is solved on all states."""
        options = self.choice.options
        given = options.states or options.tier or options.closure == "graded"
        return self.fold is not None and not (given or is_sparse(self.model))

    def offering(self, asked: str) -> StateChoice:
        """The choice whose task gives that: its own, or the same on all states. Or a refusal."""
        if self.unfolds and asked != "thermoelectric":
            return self._unfolded
        kind = KINDS[self.choice.kind]
        if asked not in kind.lacks:
            return self.choice
        if kind.instead is None or self._modes > MOST_MODES:
            raise InputError(kind.refusal.format(kind.lacks[asked]))
        return self._in_fock_space

    def readings(self, **request: Any) -> Readings:
        """The state in Fock space, for a request that all its ranks must share."""
        if request:
            require_same(self.ranks, request=list(request.items()))
        if self.solved is None:
            choice = self._in_fock_space if is_wire(self.choice.model) else self.choice
            choice = self._unfolded if self.unfolds else choice
            task = choice.task(choice.used, choice.memo.merged)
            self.solved = task.restored(self.guess, self.diagnostics.harmonics)
            self.speaks = self.solved.ranks.rank == 0
        return self.solved

    @one_thread
    def conductance_of(self, row: int, column: int) -> float:
        """NaN where the exponents don't tell."""
        if self._is_lazy and np.isnan(self.conductance[row, column]):
            readings, self.conductance = self.readings(conductance=column), self.conductance.copy()
            self.conductance[:, column] = readings.conductances(column)
            if not np.isnan(self.conductance[row, column]):
                faults, doubts = check_conductances(readings, self.conductance, column)
                if faults and self.diagnostics.physical:
                    self.diagnostics = dataclasses.replace(self.diagnostics, physical=False)
                    self.warn(*faults)
                self.warn(*doubts)
        return float(self.conductance[row, column])

    @one_thread
    def noise_of(self, a: int, b: int) -> float:
        """That at zero frequency."""
        if not self._is_lazy:
            return float(self._with_noise().numbers["noise"][a, b])
        if np.isnan(self.noise[a, b]):
            readings, self.noise = self.readings(noise=(a, b)), self.noise.copy()
            if not readings.has_exact_noise:
                self._warn_of_noise_below_its_tier(self.diagnostics.tier)
            for i, j in itertools.product((a, b), repeat=2):
                self.noise[i, j] = readings.noise(i, j)
            for i in (a, b):
                self.warn(*check_response(readings, i, "noise", self.noise[i, i]))
        return float(self.noise[a, b])

    @one_thread
    def with_bars_of_noise(self) -> StateChoice | None:
        """The choice that has them, if any does."""
        if self.choice.options.tier:
            return None
        noisy = self._with_noise()
        return noisy if noisy.memo.exact_tier in (None, NOISE_TIER) else None

    @one_thread
    def spectrum(self, given: Any, frequencies: Any, bars: bool = False) -> np.ndarray:
        """A(ω), or its bars. For those it is solved again at each witness."""
        omega = real_values(frequencies, "the frequencies")
        what = "the spectral function's operator"
        choice, (operator,) = self._offering_for("spectral_function", {what: given})
        if bars and choice.options.tier:
            return np.full(np.shape(frequencies), np.nan)
        task = choice.task()
        if is_wire(choice.model):
            own = task.readings(choice.bars.setting)
        else:
            own = self.readings(operator=operator, frequencies=omega, bars=bars)
        if not bars:
            values, warnings = task.spectrum(own, operator, omega)
            self.warn(*warnings)
            return values.reshape(np.shape(frequencies))

        def at(setting: Any) -> np.ndarray:
            readings = own if setting == choice.bars.setting else task.readings(setting)
            return task.spectrum(readings, operator, omega)[0].reshape(np.shape(frequencies))

        return choice.bars.by_setting(at)

    def susceptibility(self, operator: Any, frequencies: Any, observed: Any) -> Answer:
        """See `SteadyState.susceptibility`."""
        given = {"the susceptibility's operator": operator}
        given["the observed operator"] = operator if observed is None else observed
        choice, operators = self._offering_for("response", given)
        omega = real_values(frequencies, "the frequencies")
        for what, x in zip(given, operators, strict=True):
            if isinstance(x, Linear):
                raise InputError(f"{what} {NOT_EVEN}")
            if not is_wire(choice.model):
                even_operator(x, what, choice.workspace.system(choice.model, Wanted()))
        answer = self._answer(choice, Question("susceptibility", omega, operators))
        return answer.part((), frequencies)

    def between_leads(self, kind: Any, lead: str, other: str, frequencies: Any) -> Answer:
        """The "admittance" or the "noise" at some frequencies."""
        choice = self.offering("response")
        self._warn_of_folding()
        if kind == "admittance" and not self.model.lead(other).band_follows_bias:
            raise InputError(
                f"lead {other!r}: its band stays put, so it has no admittance. A voltage that "
                "oscillates moves all states of a lead: let its band follow the bias"
            )
        place = lead_number(self.model, lead), lead_number(self.model, other)
        question = Question(kind, real_values(frequencies, "the frequencies"))
        return self._answer(choice, question).part(place, frequencies)

    @one_thread
    def thermoelectric(self, lead: str, other: str) -> Coefficients:
        """See `SteadyState.thermoelectric`."""
        choice = self.offering("thermoelectric")
        pair = lead_number(self.model, lead), lead_number(self.model, other)
        if pair not in self._coefficients:
            require_same(self.ranks, request=["thermoelectric", *pair])
            self._coefficients[pair] = thermoelectric_of(self.model, *pair, choice.options)
            self.warn(*self._coefficients[pair].warnings)
        return self._coefficients[pair]

    @one_thread
    def relaxation(self, count: int) -> Relaxed:
        """See `SteadyState.relaxation_rates`."""
        count, choice = (
            whole_number(count, "the number of modes"),
            self.offering("relaxation_rates"),
        )
        readings = self.readings(count=count)
        self._warn_of_folding()
        if count not in self._relaxed:
            self._relaxed[count] = relaxation_of(choice, readings, count)
        self.warn(*self._relaxed[count].warnings)
        return self._relaxed[count]

    @property
    def _is_lazy(self) -> bool:
        """Whether its task left all responses to be solved when they are asked for."""
        return "conductance" not in self.choice.numbers

    @property
    def _modes(self) -> int:
        return self.choice.model.hamiltonian.modes if is_wire(self.choice.model) else 0

    @cached_property
    def _in_fock_space(self) -> StateChoice:
        kind = KINDS[self.choice.kind].instead
        assert kind
        return dataclasses.replace(self.choice, kind=kind, model=in_fock_space(self.model, "this"))

    @cached_property
    def _unfolded(self) -> StateChoice:
        options = dataclasses.replace(self.choice.options, states=ALL)
        workspace = Workspace(options)

        def solve(kind: str, task: StateTask) -> StateChoice:
            found = Search(task).run()
            alarms = conclude(task, found, time.perf_counter()).alarms
            self.warn(*(f"on all states, {alarm}" for alarm in alarms))
            return StateChoice(kind, task.model, options, task.memo(), found.bars, workspace)

        return by_the_first_that_serves(self.model, Wanted(), workspace, solve)

    def _offering_for(self, asked: str, given: dict[str, Any]) -> tuple[StateChoice, tuple]:
        """`offering`, and some operators by their names in the form that its task takes."""
        choice = self.offering(asked)
        if self.fold and not self.unfolds:
            self._warn_of_folding()
            whole = [as_operator_on(self.model.hamiltonian, x, k) for k, x in given.items()]
            return choice, tuple(map(self.fold.project, whole))
        operators = [as_operator_on(choice.model.hamiltonian, x, k) for k, x in given.items()]
        if is_wire(choice.model):
            operators = [*map(one_body_if_it_is, operators)]
            if any(isinstance(x, np.ndarray) for x in operators):
                choice = self.offering("many-body operator")
                operators = [
                    as_operator_on(choice.model.hamiltonian, x, k) for k, x in given.items()
                ]
        return choice, tuple(operators)

    @one_thread
    def _answer(self, choice: StateChoice, question: Question) -> Answer:
        request, alone = (
            [question.kind, question.frequencies, *question.operators],
            is_wire(choice.model),
        )
        require_same(Ranks() if alone else self.ranks, request=request)
        if (key := fingerprint(request)) not in self._answers:
            known = self.readings() if choice.options.tier and not alone else None
            self._answers[key] = answer_of(choice, question, known)
        answer = self._answers[key]
        self.response_diagnostics = {**self.response_diagnostics, question.kind: answer.diagnostics}
        self.warn(*answer.warnings)
        return answer

    def _with_noise(self) -> StateChoice:
        """The choice that watched the noise too: its own, or one that is made now."""
        if self.noisy is None:
            require_same(Ranks() if is_wire(self.choice.model) else self.ranks, request="noise")
            self.noisy, warnings = self.choice.with_noise()
            self.warn(*warnings)
        if self.noisy.memo.exact_tier:
            self._warn_of_noise_below_its_tier(self.noisy.bars.setting.tier)
        return self.noisy

    def _warn_of_folding(self) -> None:
        if self.fold and not self.unfolds:
            self.warn(
                f"spectra, responses and rates are those of the {self.fold.states} states that "
                "are kept. They lack what all others add, which no error bar counts"
            )

    def _warn_of_noise_below_its_tier(self, tier: int) -> None:
        depth = NOISE_TIER if self.model.bosons else self.diagnostics.exponents  # bosons repeat
        if not self.choice.memo.merged and tier < min(NOISE_TIER, depth):
            given = self.choice.options.tier
            advice = "Use that, or a higher one" if given else "That doesn't fit here"
            self.warn(
                f"noise converges later than the current: at tier {tier} it can be off by "
                f"percents, even for a quadratic model, which needs tier {NOISE_TIER}. {advice}"
            )
