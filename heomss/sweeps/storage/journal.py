"""Rank 0's record of a sweep: the finished points, their file, the failures, the progress bar."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from heomss.base.errors import InputError, SolverError, TooLargeError
from heomss.output.progress import SECONDS_WORTH_TELLING, on_display, progress_bar
from heomss.sweeps.points import FinishedPoint, Points
from heomss.sweeps.storage.csvformat import Header, RowWriter, added_columns, read_points
from heomss.sweeps.storage.resultfile import ResultFile, check_writable
from heomss.sweeps.storage.reuse import FingerprintAt, carry_over, continued_header

_FAILURES_TO_GIVE_UP = 10
# A sweep that ends sooner needn't be watched, and watching takes no more than this of its time.
_SECONDS_BETWEEN_LOOKS, _SHARE_FOR_LOOKS = 5.0, 0.04


@dataclass(frozen=True)
class Failure:
    """A point that gave no numbers."""

    number: int
    error: BaseException


class Journal:
    """Takes the outcomes of points in any order."""

    def __init__(self, points: Points, header: Header) -> None:
        self.points, self._header = points, header
        self.failures: list[Failure] = []
        self.fault: BaseException | None = None  # what ended the sweep early
        self._file: ResultFile | None = None
        self._writer: RowWriter | None = None  # once the file is this run's
        self._bar: Any = None
        self._watch: Callable[[Points], None] | None = None
        self._overwrite = False
        self._added: list[str] = []  # the user's own columns, which a rewrite would drop
        self._same_grid = False  # whether the file already holds this job, on this grid

    def open(self, output: Any, overwrite: bool, fingerprint_at: FingerprintAt) -> Header:
        """Claim the file and take over its points. Gives the header to go on under."""
        self._file, self._overwrite = ResultFile(output, overwrite, resumes=True), overwrite
        earlier = self._file.earlier(self._header)
        if earlier is None:
            return self._header
        old, text = earlier
        try:
            stored, self._added = read_points(text, old), added_columns(text, old)
            if stored.notes:
                self.points, self._same_grid = carry_over(
                    stored, old, self._header, self.points.grid, fingerprint_at
                )
        except InputError as error:
            raise self._file.refusal(str(error)) from None
        if stored.notes or old.grid == self._header.grid:
            self._header = continued_header(old, self._header)
            if not stored.notes:
                self.points = Points(self.points.grid, self._header.columns)
        return self._header

    def begin(self, missing: int, progress: bool | None, watch: Callable | None = None) -> None:
        """Write the header, and drop any half-written row. A finished file is left as it is."""
        self._watch, self._next_look = watch, time.monotonic() + _SECONDS_BETWEEN_LOOKS
        if self._same_grid and not missing:
            return
        # What is to be overwritten stays until there is something to put in its place.
        if self._file and not self._overwrite:
            if self._added:
                raise self._file.refusal(
                    f"adding points would drop its column {self._added[0]!r}: move that elsewhere"
                )
            check_writable(self._file.path, "the results")
            self._rewrite()
        done, total = self.points.grid.size - missing, self.points.grid.size
        if on_display(progress):
            delay = 0.0 if progress else 0.5
            self._bar = progress_bar(
                total=total, initial=done, unit="point", delay=delay, leave=False
            )

    def report(self, text: str, seconds: float) -> None:
        """Show what a slow point is waiting for."""
        if self._bar is not None and seconds >= SECONDS_WORTH_TELLING:
            self._bar.set_postfix_str(text.partition(";")[0])

    def receive(self, outcome: FinishedPoint | Failure) -> bool:
        """Record a point, and say whether the sweep should go on."""
        if self._bar is not None:
            self._bar.set_postfix_str(f"failed={len(self.failures)}" * bool(self.failures), False)
            self._bar.update()
        if isinstance(outcome, Failure):
            return self._fail(outcome)
        self.points.add(outcome)
        if self._file and not isinstance(self.fault, _WriteError):
            try:
                if self._writer:
                    self._file.append(self._writer.row(outcome))
                else:
                    self._rewrite()
            except InputError as error:
                self.fault = _WriteError(str(error))
        if self._watch and (now := time.monotonic()) >= self._next_look:
            self._watch(self.points)
            took = time.monotonic() - now
            self._next_look = now + max(_SECONDS_BETWEEN_LOOKS, took / _SHARE_FOR_LOOKS)
        return self.fault is None

    def close(self) -> None:
        """Put the rows in grid order, and release the file."""
        if self._bar is not None:
            self._bar.close()
        if self._file:
            # The rows are all there already: a disk too full for a sorted copy loses nothing.
            with contextlib.closing(self._file), contextlib.suppress(InputError):
                if self._writer:
                    self._rewrite()

    def _rewrite(self) -> None:
        if self._file:
            writer = RowWriter(self.points.grid)
            self._file.replace(self._header.text() + writer.table(self.points))
            self._writer = writer

    def _fail(self, failure: Failure) -> bool:
        error, shape = failure.error, self.points.grid.shape
        if isinstance(error, TooLargeError) or not isinstance(error, InputError | SolverError):
            self.fault = self.fault or error
            return False
        self.failures.append(failure)
        if self._bar is not None:
            self._bar.set_postfix(failed=len(self.failures))
        # If nothing works, stop; but a map's whole first row may well fail alone.
        patience = _FAILURES_TO_GIVE_UP + (max(shape) if len(shape) == 2 else 0)
        return self.fault is None and (bool(self.points.notes) or len(self.failures) < patience)


class _WriteError(InputError):
    """The file took no more rows."""
