"""The kinds of task that give a steady state: which is taken for a model, and what each lacks."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from heomss.base.agreement import require_shared
from heomss.base.errors import SolverError, TooLargeError
from heomss.base.memory import memory_per_rank
from heomss.base.options import ONLY_STEADY, Options
from heomss.model.fock import MOST_MODES
from heomss.model.model import NOT_CONSTANT, Model, is_wire
from heomss.quadratic.fock_noise import SteadyTaskWithMoments
from heomss.quadratic.means import GaussianMeans
from heomss.quadratic.response_task import WireResponse
from heomss.quadratic.steady_task import WireSteadyTask, wire_size
from heomss.rates.task import RatesTask, rates_size
from heomss.trust.error_bars import ErrorBars
from heomss.trust.graded_choice import is_graded_cheaper, require_graded
from heomss.trust.graded_task import GradedResponse, GradedTask, graded_size
from heomss.trust.means import FockMeans, Means
from heomss.trust.periodic_task import PeriodicTask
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


def _on_tiers(task: type[SteadyTask]) -> Callable[[Model, Options, Workspace], dict[str, Any]]:
    return lambda model, options, workspace: tiered_size(task(model, options, Wanted(), workspace))


def _on_moments(model: Model, options: Options, workspace: Workspace) -> dict[str, Any]:
    return wire_size(model, options, memory_per_rank(workspace.engine.ranks))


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
        PeriodicTask,
        None,
        _on_tiers(PeriodicTask),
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
        RatesTask,
        None,
        rates_size,
        {
            "spectral_function": "a spectral function",
            "relaxation_rates": "relaxation rates",
            "ado": "ADOs",
            "response": "a response at given frequencies",
        },
        ONLY_STEADY,
    ),
    "quadratic": Kind(
        WireSteadyTask,
        WireResponse,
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


def plain_kind(model: Model) -> str:
    """The kind that solves a model of this form, whatever is asked."""
    return "quadratic" if is_wire(model) else "periodic" if model.drive else "tiers"


def kinds_for(model: Model, wanted: Wanted, workspace: Workspace) -> list[str]:
    """The kinds to try for a model as it is solved, the most promising first."""
    options, plain = workspace.options, plain_kind(model)
    if options.theory == "rates":
        return ["rates"]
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
    """What `solve` makes of a kind and its task. One that fails gives way to the next."""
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


def means_from(model: Model, bars: ErrorBars, exact_only_for: np.ndarray | None = None) -> Means:
    """Those that the numbers of a model give, in the form that it was solved in."""
    if is_wire(model):
        return GaussianMeans(model.hamiltonian, bars)
    return FockMeans(bars, exact_only_for)
