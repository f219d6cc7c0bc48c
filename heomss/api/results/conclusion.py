"""From the end of any search to a result's diagnostics and warnings."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from heomss.api.results.diagnostics import Diagnostics
from heomss.trust.advice import INTERRUPTED
from heomss.trust.search import Choice, Search
from heomss.trust.task import Task

Value = TypeVar("Value")
_Result = TypeVar("_Result")


class Conclusion(NamedTuple):
    """All that a result says of itself."""

    diagnostics: Diagnostics
    alarms: tuple[str, ...]  # it is unphysical, or hasn't converged
    warnings: tuple[str, ...]  # those, and then the rest
    exact_only_for: np.ndarray | None


def conclude(
    task: Task[Value], choice: Choice[Value], start: float, currents: np.ndarray | None = None
) -> Conclusion:
    """The clock read `start` at first. `currents` are the bars of the currents, if it has any."""
    account, known = task.account(choice.setting, choice.result), choice.bars.known
    missed, error = choice.warnings or account.missed, account.error
    if known and currents is not None:
        error = float(currents.max(initial=0.0))
        known, error = not math.isnan(error), None if math.isnan(error) else error
    diagnostics = Diagnostics(
        **account.facts._asdict(),
        seconds=time.perf_counter() - start,
        physical=not account.faults,
        error_estimate=error,
        converged=False if missed and not task.options.tier else known or None,
    )
    alarms = (*account.faults, *missed)
    warnings = tuple(dict.fromkeys([*alarms, *account.notes]))
    return Conclusion(diagnostics, alarms, warnings, account.exact_only_for)


def result_of(
    search: Search[Value],
    finish: Callable[[Choice[Value]], _Result],
    name: str,
    choose: Callable[[Search[Value]], Choice[Value]] = Search.run,
) -> _Result:
    """What `finish` makes of the choice. After Ctrl-C that is the interrupt's attribute `name`."""
    try:
        return finish(choose(search))
    except KeyboardInterrupt as interrupt:
        # Several ranks may each be somewhere else, and can't finish a result together.
        if search.task.engine.ranks.size == 1 and (best := search.so_far(INTERRUPTED)):
            setattr(interrupt, name, finish(best))
        raise
