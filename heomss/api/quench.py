"""What a transient takes over from the earlier result that it starts from."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, cast

from heomss.api.continuation import Continuation
from heomss.api.results.motion import MotionRecord
from heomss.api.results.result import record_of
from heomss.api.results.state_record import StateRecord
from heomss.api.tasks import plain_kind
from heomss.base.errors import InputError, warn
from heomss.base.options import ALL, PLAIN_ACCURACY, Keywords, Options, read_options
from heomss.engines import job_ranks
from heomss.observables.tiered import TieredReadings
from heomss.solvers.initial import Snapshot
from heomss.trust.error_bars import ErrorBars
from heomss.trust.settings import Fits, Setting
from heomss.trust.watched import Wanted

_OF_THE_ADOS = {"tier", "closure", "accuracy", "expansion", "poles"}
_OF_A_GRADED_CUT = ("tier", "closure", "accuracy")


class Origin(NamedTuple):
    """An earlier result whose setting heomss chose."""

    bars: Sequence[ErrorBars]  # its own, and those of the results that it went on from
    fits: Fits
    snapshot: Callable[[Setting], Snapshot]  # its ADOs at the setting or at a witness
    repeatable: bool  # whether it has them at any other setting too
    merged: bool
    quadratic: bool
    converged: bool


def origin_of(earlier: StateRecord | MotionRecord) -> Origin | None:
    """None if the user gave its tier."""
    converged = earlier.diagnostics.converged is not False
    if options_of(earlier)[0].tier:
        return None
    if isinstance(earlier, MotionRecord):
        if earlier.fits is None:
            raise InputError("go on from the periodic state itself, which starts at t = 0")
        bars, ends = [earlier.bars, *earlier.before], earlier.ends.__getitem__
        return Origin(bars, earlier.fits, ends, False, False, earlier.quadratic, converged)
    choice = earlier.choice
    task, merged = choice.task(merge=False), choice.memo.merged

    def snapshot(setting: Setting) -> Snapshot:
        own = setting == choice.bars.setting and not merged
        return last_snapshot(earlier) if own else task.readings(setting).snapshot()

    return Origin(
        [choice.bars], task.fits, snapshot, True, merged, bool(task.exact_tier), converged
    )


def last_snapshot(earlier: StateRecord | MotionRecord) -> Snapshot:
    """All ADOs of a result in Fock space."""
    if isinstance(earlier, StateRecord):
        return cast(TieredReadings, earlier.readings()).snapshot()
    assert earlier.path
    return earlier.path.last


def options_of(earlier: StateRecord | MotionRecord) -> tuple[Options, Options]:
    """Those that the user gave, and those that were used."""
    held = earlier.choice if isinstance(earlier, StateRecord) else earlier
    return held.options, held.used


def on_tiers(given: Keywords, initial: Any) -> Keywords:
    """The options without a graded setting, which says nothing of the tiers of a transient."""
    if given.get("closure") != "graded":
        return given
    if not (isinstance(initial, StateRecord) and initial.choice.kind == "graded"):
        warn(
            "transients are solved on tiers, so heomss chooses their tier, closure and accuracy in "
            "place of the graded ones",
            job_ranks(read_options(given)).rank == 0,
        )
    return cast(Keywords, {name: x for name, x in given.items() if name not in _OF_A_GRADED_CUT})


def as_asked(earlier: StateRecord | MotionRecord, given: Keywords) -> StateRecord | MotionRecord:
    """A state is solved again on tiers if it is graded, or if the user names another setting."""
    if isinstance(earlier, MotionRecord):
        return earlier
    choice, options = earlier.choice, earlier.choice.options
    asked = {name: x for name, x in asked_options(given).items() if name in _OF_THE_ADOS}
    if earlier.fold:  # a transient keeps all states
        graded: dict = dict.fromkeys(_OF_A_GRADED_CUT if options.closure == "graded" else ())
        solver = Continuation(dataclasses.replace(options, **graded | asked | {"states": ALL}))
        again = record_of(solver.solve(earlier.model, Wanted(), [plain_kind(earlier.model)]))
        again.speak()
        return again
    if choice.kind == "graded":
        if options.closure == "graded":
            options = dataclasses.replace(options, tier=None, closure=None, accuracy=None)
    elif options.tier or all(x == getattr(choice.used, name) for name, x in asked.items()):
        return earlier
    solver = Continuation(dataclasses.replace(options, **asked))
    again = record_of(solver.solve(choice.model, choice.memo.wanted, [plain_kind(choice.model)]))
    again.speak()
    return again


def inherited_options(earlier: StateRecord | MotionRecord, given: Keywords) -> Options:
    """The earlier result's options, with those changed that don't touch its ADOs."""
    (old, used), ranks = options_of(earlier), earlier.ranks
    asked = asked_options(given)
    plain = {"closure": "hard", "accuracy": PLAIN_ACCURACY}
    for name in sorted(asked.keys() & _OF_THE_ADOS):
        before, value = getattr(used, name) or plain.get(name), asked.pop(name)
        if value == before:
            continue
        differs = f"the earlier result has {name} = {before!r}, not {value!r}, and its ADOs"
        if name == "accuracy" and old.accuracy is None and value == PLAIN_ACCURACY:
            warn(f"{differs} keep that: give `accuracy` to its solve too", earlier.speaks)
        else:
            raise InputError(f"{differs} fit no other: leave `{name}` out, or solve it again")
    if "comm" in asked and job_ranks(read_options(given)).size != ranks.size:
        raise InputError("go on from an earlier result on the ranks that computed or loaded it")
    if asked.get("engine") == "scipy":
        asked.setdefault("petsc_options", {})
    return dataclasses.replace(old, **asked)


def asked_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options that the caller doesn't leave open, checked."""
    new = read_options(given)
    asked = {name: getattr(new, name) for name, value in given.items() if value is not None}
    return {name: value for name, value in asked.items() if value is not None}
