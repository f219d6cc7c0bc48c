"""Whether stored results belong to a job, and where a sweep's points lie on its new grid."""

import dataclasses
from collections.abc import Callable

import numpy as np

from heomss.base.errors import InputError
from heomss.base.options import Options
from heomss.output.keys import Key
from heomss.output.quantities import row_of
from heomss.sweeps.grid import Grid
from heomss.sweeps.points import Points
from heomss.sweeps.storage.csvformat import Header
from heomss.sweeps.storage.spreadsheet import rounds_to

# The fingerprint of the job's model at one point of a grid.
FingerprintAt = Callable[[Grid, int], int]

# Two ways to compute one grid differ by less, even if one adds up ten thousand steps.
_LAST_BITS = 1e-11
# Excel shows at least six digits, unless it is told otherwise.
_SIX_DIGITS = 1e-5
# With fewer digits, one model in a hundred would pass for another.
_FINGERPRINT_DIGITS = 3
_OTHER_MODEL = "the results of another model, or of other observables"


def difference(old: Header, new: Header) -> str | None:
    """How a file's results differ from those about to be computed, if its header tells."""
    if old.command != new.command:
        return f"the results of `heomss {old.command}`"
    if old.format == 1:
        if (closure := new.settings["closure"]) not in (None, "hard"):
            return f"results for other settings (closure = hard there, {closure} here)"
        new = new.in_format_1()
    if changed := _changed("settings", old, new):
        return changed
    if (was := old.display.units) and (now := new.display.units) and was != now:
        return f"results in another unit of energy ({was.energy} there, {now.energy} here)"
    # On a new grid the points decide, since a parameter may serve only to set the grid.
    by_points = old.command == "sweep" and old.grid != new.grid
    if not by_points and (changed := _changed("parameters", old, new)):
        return changed
    if list(old.grid) != list(new.grid):
        there, here = (" and ".join(header.grid) for header in (old, new))
        return f"results on another grid (over {there} there, over {here} here)"
    if not by_points and not all(
        len(old.grid[name]) == len(axis) and np.allclose(old.grid[name], axis, _SIX_DIGITS, 0)
        for name, axis in new.grid.items()
    ):
        return "results on another grid"
    if list(old.columns) != list(_with_columns_of(old, new).columns):
        return _OTHER_MODEL
    return None if by_points or old.fingerprint == new.fingerprint else _OTHER_MODEL


def carry_over(
    stored: Points, old: Header, new: Header, grid: Grid, fingerprint_at: FingerprintAt
) -> tuple[Points, bool]:
    """All stored points on the job's grid, and whether that is the grid which they had."""
    matches = {name: _match(stored.grid.axes[name], axis) for name, axis in grid.axes.items()}
    # A fingerprint depends on the last bits of a value near zero, and its slopes on the spacing.
    # So it is also sought on the old grid: as stored, and with the digits that rounding took.
    as_stored = Grid({name: match.values(~match.close) for name, match in matches.items()})
    restored = Grid({name: match.values(True) for name, match in matches.items()})
    moves = []
    for row in stored.rows():
        index = np.unravel_index(row.number, stored.grid.shape)
        place = [match.places[i] for match, i in zip(matches.values(), index, strict=True)]
        if min(place) < 0:
            raise InputError(
                f"it holds results on another grid: its point at {stored.grid.where(row.number)} "
                "is not on this one. A finer or wider grid must keep every finished point"
            )
        close = all(match.close[i] for match, i in zip(matches.values(), index, strict=True))
        moves.append((row, int(np.ravel_multi_index(place, grid.shape)), close))
    digits = (len(str(row.fingerprint).rstrip("0")) for row, _, _ in moves)
    if max(digits, default=_FINGERPRINT_DIGITS) < _FINGERPRINT_DIGITS:
        raise InputError("its fingerprints were rounded to too few digits to tell its model")
    points = Points(grid, stored.columns)
    for row, number, close in moves:
        now = fingerprint_at(grid, number)
        if not rounds_to(now, row.fingerprint) and not any(
            rounds_to(fingerprint_at(then, row.number), row.fingerprint)
            for then in (as_stored, restored)
        ):
            if changed := _changed("parameters", old, new):
                raise InputError(f"it holds {changed}")
            raise InputError(
                f"at {stored.grid.where(row.number)} it holds the result of another model"
                + ("" if close else ", or that point of another grid is not on this one")
            )
        points.add(dataclasses.replace(row, number=number, fingerprint=now))
    return points, all(np.array_equal(x.places, range(len(x.new))) for x in matches.values())


def continued_header(old: Header, new: Header) -> Header:
    """The header to go on under. A sweep of format 1 keeps that format, and its one tier."""
    new = _with_columns_of(old, new)
    if old.format != 1:
        return new
    tier = old.chosen_tier
    beyond = [
        f"{name} from {min(axis):g} to {max(axis):g}"
        for name, axis in old.grid.items()
        if min(new.grid[name]) < min(axis) or max(new.grid[name]) > max(axis)
    ]
    if beyond and isinstance(tier, dict) and isinstance(tier.get("warnings"), list):
        warning = (
            f"the file's one tier was chosen for {' and '.join(beyond)}, and is not checked "
            "beyond that. In a new file each point gets the tier that it needs"
        )
        tier = tier | {"warnings": [*tier["warnings"], warning]}
    return dataclasses.replace(new.in_format_1(), chosen_tier=tier)


def _with_columns_of(old: Header, new: Header) -> Header:
    """A file goes on without the diagnostics and optional quantities that it began without."""
    had = {key[:2] if key[0] == "diagnostics" else key[:1] for key in old.columns}

    def stays(key: Key) -> bool:
        if key[0] == "diagnostics":
            return key in had
        key = key[key[0] == "error" :]
        return key[:1] in had or not row_of(key).optional

    return dataclasses.replace(new, columns=[*filter(stays, new.columns)])


def _changed(what: str, old: Header, new: Header) -> str | None:
    # A file from before some option existed was computed at its default.
    was = (vars(Options()) if what == "settings" else {}) | getattr(old, what)
    # Another theory changes other settings too, and is the cause to name.
    for name, value in sorted(getattr(new, what).items(), key=lambda x: x[0] != "theory"):
        if name in was and was[name] != value:
            return f"results for other {what} ({name} = {was[name]} there, {value} here)"
    return None


@dataclasses.dataclass(frozen=True)
class _AxisMatch:
    """For each old value: its place among the new ones or -1, and whether they are equal."""

    old: np.ndarray
    new: np.ndarray
    places: np.ndarray
    close: np.ndarray  # equal but for the last bits; if not, the old one may have been rounded

    def values(self, renewed: np.ndarray | bool) -> np.ndarray:
        return np.where(renewed & (self.places >= 0), self.new[self.places], self.old)


def _match(old: np.ndarray, new: np.ndarray) -> _AxisMatch:
    order = np.argsort(new, kind="stable")
    ranked = new[order]
    above = np.searchsorted(ranked, old).clip(max=len(new) - 1)
    below = (above - 1).clip(min=0)
    nearest = np.where(abs(ranked[below] - old) < abs(ranked[above] - old), below, above)
    # Where a grid passes zero its values are differences, with the rounding of the largest.
    both = np.concatenate([old, new])
    floor = 0.0
    if both.min() <= 0 <= both.max():
        gaps = np.concatenate([np.diff(np.unique(x)) for x in (old, new)])
        floor = min(_LAST_BITS * abs(both).max(), _SIX_DIGITS * gaps.min()) if gaps.size else 0.0
    close = abs(ranked[nearest] - old) <= np.maximum(_LAST_BITS * abs(old), floor)
    # A value that an axis repeats takes its places in turn.
    free: dict[float, list[int]] = {}
    for place in order[::-1].tolist():
        free.setdefault(new[place].item(), []).append(place)
    places = np.full(len(old), -1)
    for i, value in enumerate(ranked[nearest].tolist()):
        if free[value] and (close[i] or rounds_to(value, old[i])):
            places[i] = free[value].pop()
    return _AxisMatch(old, new, places, close)
