"""Steady states, one model after another, each keeping what it can of the last solve."""

import dataclasses
import time
from collections.abc import Sequence

import numpy as np

from heomss.api.results.choice import StateChoice
from heomss.api.results.conclusion import conclude, result_of
from heomss.api.results.derivative import DerivativeTable
from heomss.api.results.periodic import state_of
from heomss.api.results.probed import with_probes_apart
from heomss.api.results.state import SteadyState
from heomss.api.results.state_record import StateRecord
from heomss.api.tasks import by_the_first_that_serves, means_from
from heomss.base.agreement import require_same
from heomss.base.errors import InputError
from heomss.base.memory import memory_per_rank
from heomss.base.options import ALL, Hint, Options
from heomss.engines import one_thread
from heomss.model.model import Model, described, in_fock_space, is_wire, refuse_drive, require_model
from heomss.model.operators import named_observables
from heomss.model.route import as_solved, keeps_its_matrices
from heomss.probes.apart import with_probing
from heomss.trust.fock_task import CheckedState
from heomss.trust.folded_task import FoldedTask
from heomss.trust.ledger import Announce
from heomss.trust.search import Choice, Search
from heomss.trust.task import StateTask
from heomss.trust.watched import Wanted
from heomss.trust.workspace import StoredTier, Workspace


class Continuation:
    """A solver for many models. `memory` is each rank's share, where others solve beside it."""

    def __init__(
        self,
        options: Options,
        announce: Announce | None = None,
        memory: float | None = None,
        stored: StoredTier | None = None,
    ) -> None:
        self.options, self._announce = options, announce
        self._workspace = Workspace(options, memory, continues=True, stored=stored)
        self._ranks = self._workspace.engine.ranks
        if options.tier is None:  # before any result takes a part of it
            self._workspace.memory = memory or memory_per_rank(self._ranks)

    def close(self) -> None:
        """Let go of everything that earlier solves left."""
        self._workspace.close()

    @one_thread
    def solve(
        self,
        model: Model,
        wanted: Wanted | None = None,
        kinds: Sequence[str] = (),
        hint: Hint | None = None,
    ) -> SteadyState:
        """The next steady state, perhaps of given `kinds`. Its warnings are only recorded."""
        start, self._workspace.hint = time.perf_counter(), hint or Hint()
        require_model(model)
        wanted = wanted or Wanted()
        if model.drive and not model.drive.period:
            raise InputError("this model's drive has no period, and so it has no steady state")
        if wanted.variations:
            refuse_drive(model, "a derivative")
        if self._ranks.size > 1:
            asked = [self.options.deciding(), list(wanted.observables.items()), wanted.noise]
            require_same(self._ranks, model=described(model), options=[*asked, *wanted.variations])
        if wanted.variations or self.options.states not in (None, ALL):
            solved = in_fock_space(model, "a derivative" if wanted.variations else "`states`")
        else:
            solved = as_solved(model, self.options)
        if not (
            is_wire(solved) or all(isinstance(x, np.ndarray) for x in wanted.observables.values())
        ):
            matrices = named_observables(wanted.observables, solved.hamiltonian)
            wanted = dataclasses.replace(wanted, observables=matrices)
        shown = model if keeps_its_matrices(model) else solved
        solved, wanted = with_probing(solved, wanted)

        def solve(kind: str, task: StateTask) -> SteadyState:
            def finish(found: Choice) -> SteadyState:
                return state_of(self._record(shown, kind, task, found, start))

            return result_of(Search(task, self._announce), finish, "state")

        return by_the_first_that_serves(solved, wanted, self._workspace, solve, kinds)

    def _record(
        self, model: Model, kind: str, task: StateTask, found: Choice, start: float
    ) -> StateRecord:
        workspace, bars = self._workspace.for_a_result(), found.bars
        choice = StateChoice(kind, task.model, self.options, task.memo(), bars, workspace)
        conclusion = conclude(task, found, start, choice.bar("current"))
        fold = task.fold if isinstance(task, FoldedTask) else None
        record = StateRecord.of(
            choice,
            model=model,
            fold=fold,
            means=means_from(task.model, bars, conclusion.exact_only_for, fold),
            diagnostics=conclusion.diagnostics,
            warnings=conclusion.warnings,
            speaks=self._ranks.rank == 0,
            derivatives=DerivativeTable.of(task.wanted, bars) if task.wanted.variations else None,
        )
        if isinstance(found.result, CheckedState) and not record.unfolds:
            record.solved = found.result.readings
        return with_probes_apart(record, task.wanted)
