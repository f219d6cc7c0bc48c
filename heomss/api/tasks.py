"""The kinds of task that give a steady state: which is taken for a model, and what each lacks."""

import dataclasses
import importlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from heomss.base.agreement import require_shared
from heomss.base.errors import InputError, NotUniqueError, SolverError, TooLargeError
from heomss.base.memory import memory_per_rank
from heomss.base.options import ONLY_STEADY, Options
from heomss.folding.fold import Fold
from heomss.model.condensate import superconductors
from heomss.model.fock import MOST_MODES
from heomss.model.model import NOT_CONSTANT, Model, is_sparse, is_wire, with_dense_matrices
from heomss.model.operators import named_observables
from heomss.probes.apart import foldings_for, of_the_device
from heomss.quadratic.fock_noise import SteadyTaskWithMoments
from heomss.quadratic.means import GaussianMeans
from heomss.superconducting import CLOSED, FREE, GRADED, TIERS
from heomss.trust.ends import loss_at_the_ends
from heomss.trust.error_bars import LOSS, ErrorBars
from heomss.trust.folded_task import FoldedMeans, FoldedTask, folded_wanted
from heomss.trust.graded_choice import is_graded_cheaper, require_graded
from heomss.trust.graded_task import GradedResponse, GradedTask, graded_size
from heomss.trust.means import FockMeans, Means
from heomss.trust.response_task import TieredResponse
from heomss.trust.sizes import tiered_size
from heomss.trust.steady_task import SteadyTask
from heomss.trust.task import StateTask, Task
from heomss.trust.watched import Wanted
from heomss.trust.workspace import Workspace

_Found = TypeVar("_Found")


class Kind(NamedTuple):
    """One way to solve a steady state."""

    state: Callable[..., StateTask]
    response: Callable[..., Task] | None  # as `FockResponse` is made
    size: Callable[[Model, Options, Workspace], dict[str, Any]]  # the fields of an `Estimate`
    lacks: Mapping[str, str] = {}  # what its results can't be asked, each with its name
    refusal: str = ""  # for such a name
    instead: str | None = None  # the kind that answers those in Fock space, where that fits


def _later(path: str) -> Callable[..., Any]:
    """A function or a class that is imported at its first call, so that a command starts sooner."""
    module, name = f"heomss.{path}".rsplit(".", 1)
    return lambda *given, **more: getattr(importlib.import_module(module), name)(*given, **more)


def _on_tiers(task: Callable) -> Callable[[Model, Options, Workspace], dict[str, Any]]:
    return lambda model, options, workspace: tiered_size(task(model, options, Wanted(), workspace))


def _on_moments(model: Model, options: Options, workspace: Workspace) -> dict[str, Any]:
    size = _later("quadratic.steady_task.wire_size")
    return size(model, options, memory_per_rank(workspace.engine.ranks))


# Saved states hold these names.
KINDS = {
    "tiers": Kind(SteadyTaskWithMoments, TieredResponse, _on_tiers(SteadyTask)),
    "graded": Kind(
        GradedTask,
        GradedResponse,
        lambda model, options, workspace: graded_size(
            GradedTask(model, options, Wanted(), workspace)
        ),
    ),
    "periodic": Kind(
        _later("trust.periodic_task.PeriodicTask"),
        None,
        _on_tiers(_later("trust.periodic_task.PeriodicTask")),
        {
            "spectral_function": "a spectral function",
            "relaxation_rates": "a relaxation rate",
            "ado": "an ADO",
            "response": "a response at given frequencies",
            "thermoelectric": "the thermoelectric response",
        },
        NOT_CONSTANT,
    ),
    "rates": Kind(
        _later("rates.task.RatesTask"),
        None,
        _later("rates.task.rates_size"),
        {
            "spectral_function": "a spectral function",
            "relaxation_rates": "relaxation rates",
            "ado": "ADOs",
            "response": "a response at given frequencies",
        },
        ONLY_STEADY,
    ),
    "quadratic": Kind(
        _later("quadratic.steady_task.WireSteadyTask"),
        _later("quadratic.response_task.WireResponse"),
        _on_moments,
        {
            "relaxation_rates": "relaxation rates",
            "ado": "ADOs",
            "many-body operator": "many-body operators",
        },
        "a quadratic model is solved without Fock space, so it has no {}. That needs Fock space, "
        f"where up to {MOST_MODES} modes fit",
        instead="tiers",
    ),
}
_BESIDE_A_GAP = {
    "relaxation_rates": "relaxation rates",
    "ado": "ADOs",
    "response": "response at given frequencies",
    "thermoelectric": "thermoelectric coefficients",
    "many-body operator": "many-body operators without Fock space",
}
KINDS |= {
    name: Kind(
        _later(f"superconducting.{task}"),
        None,
        _later("superconducting.ways.size_of"),
        _BESIDE_A_GAP,
        "a model with a superconductor has no {}",
    )
    for name, task in (
        (FREE, "free.FreeTask"),
        (CLOSED, "closed.ClosedTask"),
        (GRADED, "open.GradedOpenTask"),
        (TIERS, "open.OpenTask"),
    )
}


def plain_kind(model: Model) -> str:
    """The kind that solves a model of this form, whatever is asked."""
    if superconductors(model):
        return FREE
    return "quadratic" if is_wire(model) else "periodic" if model.drive else "tiers"


def kinds_for(model: Model, wanted: Wanted, workspace: Workspace) -> list[str]:
    """The kinds to try for a model as it is solved, the most promising first."""
    options, plain = workspace.options, plain_kind(model)
    if options.theory == "rates":
        return ["rates"]
    if superconductors(model):
        return _later("superconducting.ways.ways_for")(model, workspace)
    if options.closure == "graded":
        require_graded(model, options)
        return ["graded"]
    graded = plain == "tiers" and is_graded_cheaper(
        model, options, lambda: workspace.system(model, wanted)
    )
    return ["graded", plain] if graded else [plain]


def by_the_first_that_serves(
    model: Model,
    wanted: Wanted,
    workspace: Workspace,
    solve: Callable[[str, StateTask], _Found],
    kinds: Sequence[str] = (),
) -> _Found:
    """What `solve` makes of a kind and its task. One that fails gives way to the next.

    Unless `kinds` are given, the fewest states that serve are tried first.
    """
    gapped = bool(superconductors(model))  # it folds its own states
    options, ends = workspace.options, None if gapped else loss_at_the_ends(model)
    for folding in () if kinds or gapped else foldings_for(model, wanted, options):
        loss, cause = folding.loss, folding.cause(options)
        if ends:
            loss, cause = loss.plus(ends[0]), ends[1] if ends[0].worst > loss.worst else cause
        tasks: list[FoldedTask] = []

        def folded(kind: str, task: StateTask) -> _Found:
            tasks.append(FoldedTask(task, loss, cause, folding.fold, wanted))  # noqa: B023
            return solve(kind, tasks[-1])  # noqa: B023

        try:
            found = _by_kinds(folding.model, folded_wanted(folding, wanted), workspace, folded)
        except (SolverError, NotUniqueError) as error:
            if folding.final and (options.states or is_sparse(model)):
                raise
            require_shared(workspace.engine.ranks, error)
            continue
        if folding.final or not tasks[-1].has_missed or (ends and cause == ends[1]):
            return found
    if is_sparse(model):
        model = with_dense_matrices(model, "a solve without folding")
        if wanted.variations:
            raise InputError("a derivative of so many states needs them folded: leave `states` out")
        observables = named_observables(wanted.observables, model.hamiltonian)
        wanted = dataclasses.replace(wanted, observables=observables)

    def whole(kind: str, task: StateTask) -> _Found:
        return solve(kind, FoldedTask(task, *ends) if ends else task)

    return _by_kinds(model, wanted, workspace, whole, kinds)


def _by_kinds(
    model: Model,
    wanted: Wanted,
    workspace: Workspace,
    solve: Callable[[str, StateTask], _Found],
    kinds: Sequence[str] = (),
) -> _Found:
    if wanted.probing:

        def probed(kind: str, task: StateTask) -> _Found:
            parts = (task, model, wanted, KINDS[kind].state)
            return solve(kind, _later("probes.task.ProbedTask")(*parts))

        return _by_kinds(*of_the_device(model, wanted), workspace, probed, kinds)
    options = workspace.options
    *hopeful, last = kinds or kinds_for(model, wanted, workspace)
    for kind in hopeful:
        try:
            task = KINDS[kind].state(model, options, wanted, workspace)
            task.has_successor = True
            return solve(kind, task)
        except (SolverError, TooLargeError) as error:
            require_shared(workspace.engine.ranks, error)
    return solve(last, KINDS[last].state(model, options, wanted, workspace))


def means_from(
    model: Model,
    bars: ErrorBars,
    exact_only_for: np.ndarray | None = None,
    fold: Fold | None = None,
) -> Means:
    """Those that the numbers of a model give, in the form that it was solved in."""
    if is_wire(model):
        return GaussianMeans(model.hamiltonian, bars)
    if LOSS in bars.numbers[bars.setting] or fold:
        return FoldedMeans(bars, exact_only_for, fold)
    return FockMeans(bars, exact_only_for)
