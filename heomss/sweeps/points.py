"""The numbers of a sweep, point by point."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from heomss.output.keys import Key
from heomss.sweeps.grid import Grid
from heomss.trust.advice import BY_A_FACTOR, NOT_CONVERGED

INTERPOLATED = ("diagnostics", "interpolated")
_NUMBER = re.compile(r"[-+]?\d[\d.,]*(?:e[-+]?\d+)?")
_WHERE = re.compile(r"^at [^:]* = [^:]*: ")  # as `how_often` says it
_SIZE = re.compile(r"(?<![\w.,])(?<!tier )(\d+\.?\d*(?:e[-+]?\d+)?)(?![\d,]*\d| (?:pole|harmonic))")


@dataclass(frozen=True)
class Note:
    """What there is to say of a point in words. Most points of a curve share one."""

    words: tuple[tuple[str, str], ...]  # those of its diagnostics, by name
    warnings: tuple[str, ...]
    budget: float | None = None  # under which it didn't converge


@dataclass(frozen=True)
class FinishedPoint:
    """A finished point. The fingerprint tells its model from any other."""

    number: int
    values: Sequence[float]
    note: Note
    fingerprint: int = 0


class Points:
    """A table that fills as points finish: `values[point, column]`, NaN until then."""

    def __init__(self, grid: Grid, columns: Sequence[Key]) -> None:
        self.grid, self.columns = grid, tuple(columns)
        self.values = np.full((grid.size, len(columns)), np.nan)
        self.fingerprints = np.zeros(grid.size, np.int64)
        self.notes: dict[int, Note] = {}
        self._shared: dict[Note, Note] = {}

    def add(self, row: FinishedPoint) -> None:
        self.values[row.number], self.fingerprints[row.number] = row.values, row.fingerprint
        self.notes[row.number] = self._shared.setdefault(row.note, row.note)

    def rows(self) -> Iterable[FinishedPoint]:
        """The finished points, in grid order."""
        for i in sorted(self.notes):
            yield FinishedPoint(
                i, self.values[i].tolist(), self.notes[i], int(self.fingerprints[i])
            )

    def finished(self) -> np.ndarray:
        """Whether each point is there."""
        finished = np.zeros(self.grid.size, bool)
        finished[list(self.notes)] = True
        return finished

    def to_solve(self, budget: float, every_point: bool) -> np.ndarray:
        """Whether each point is missing, or was solved with less than is now asked for."""
        missing = ~self.finished()
        if every_point and INTERPOLATED in self.columns:
            missing |= self.values[:, self.columns.index(INTERPOLATED)] == 1
        missing[[i for i, note in self.notes.items() if (note.budget or budget) < budget]] = True
        return missing

    def warned(self, but: str | None = None) -> np.ndarray:
        """Whether each point has a kind of warning that not all have, `but` any with a phrase."""
        warned = np.zeros(self.grid.size, bool)
        for texts in self._kinds():
            if len(texts) < len(self.notes) and not (but and but in next(iter(texts.values()))):
                warned[list(texts)] = True
        return warned.reshape(self.grid.shape)

    def _kinds(self) -> Iterable[dict[int, str]]:
        """For each kind of warning, its text by point. The numbers in it may differ."""
        kinds: dict[str, dict[int, str]] = {}
        kind_of = {text: _kind(text) for note in self._shared for text in note.warnings}
        for number in sorted(self.notes):
            for text in self.notes[number].warnings:
                kinds.setdefault(kind_of[text], {}).setdefault(number, text)
        return kinds.values()

    def warnings(self) -> list[str]:
        """Each kind of warning once, with where it is worst."""
        merged = []
        for texts in self._kinds():
            severities = {text: _severity(text) for text in set(texts.values())}
            worst, text = max(texts.items(), key=lambda item: severities[item[1]])
            if len(texts) == len(self.notes) and len(severities) == 1:
                merged.append(text)
            else:
                which = "worst" if len(set(severities.values())) > 1 else "first"
                merged.append(f"{how_often(self.grid, len(texts), worst, which)}: {text}")
        return merged


def once_each(warnings: Iterable[str]) -> tuple[str, ...]:
    """The last of each kind, which is the one that says where it arose."""
    return tuple({_kind(_WHERE.sub("", text)): text for text in warnings}.values())


def _kind(warning: str) -> str:
    return NOT_CONVERGED if warning.startswith(NOT_CONVERGED) else _NUMBER.sub("", warning)


def _severity(warning: str) -> tuple[float, ...]:
    """Among warnings of one kind, the one with the larger sizes is worse. Counts aren't sizes."""
    if warning.startswith(NOT_CONVERGED):
        factor = _NUMBER.match(warning.partition(BY_A_FACTOR)[2])
        return (float(factor[0].rstrip(".,")) if factor else 0.0,)
    return tuple(abs(float(x)) for x in _SIZE.findall(warning))


def how_often(grid: Grid, count: int, first: int, which: str = "first") -> str:
    """Where something happened."""
    if count == 1:
        return f"at {grid.where(first)}"
    return f"at {count} of {grid.size} points, {which} at {grid.where(first)}"
