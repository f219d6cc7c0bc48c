"""Share a sweep's points among processes of one machine, with no MPI.

This process begins alone, so a short sweep pays nothing. Once the rest looks long, it starts the
workers and only deals points out and takes results in. Each worker is a new interpreter: a fork
would inherit PETSc and MPI, and `multiprocessing` would run the user's script again.
"""

import collections
import contextlib
import os
import pickle
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any, Protocol

from heomss.base.errors import SolverError
from heomss.engines.interrupts import held_interrupt
from heomss.sweeps.grid import PointJob, in_stretches
from heomss.sweeps.groups import Stretches
from heomss.sweeps.storage.journal import Failure

# A worker takes about half a second to start, and its first point reuses nothing.
_SECONDS_WORTH_SHARING = 2.0
_SECONDS_OF_A_RUN = 1.0  # so workers rarely wait for the next, and yet end together
_DEATHS_AT_A_POINT = 2  # the first may have been no fault of the point
# These would make a worker take itself for a rank of this process's job.
_OF_A_LAUNCHER = ("OMPI_", "PMI", "MV2_COMM", "SLURM_STEP_NUM_TASKS")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_PROGRAM = """\
import sys
from multiprocessing.connection import Connection
line = Connection(int(sys.argv[1]))
sys.path[:], work = line.recv()
from heomss.sweeps.workers import serve
serve(line, work)
"""


class Shared(Protocol):
    """A sweep, as its workers need it."""

    def share(self, jobs: int, midway: bool) -> tuple[int, bytes] | None:
        """How many workers fit, and a pickled `Solving`. None if that can't be told yet."""

    def receive(self, outcome: Any) -> bool:
        """Record a worker's outcome, and say whether the sweep should go on."""


# Takes points as they come. An outcome of None hands one back, as too large for a worker's memory.
Solving = Callable[[Iterator[PointJob]], Iterator[Any]]


@dataclass
class _Worker:
    place: int
    process: subprocess.Popen
    line: Connection
    run: collections.deque[PointJob]
    ready: bool = False


class Workers:
    """Up to `jobs` processes. `trouble` says why this one had to work alone, if it had to."""

    def __init__(self, jobs: int, work: Shared) -> None:
        self._jobs, self._work, self._begun = jobs, work, time.monotonic()
        self._own = collections.deque[PointJob]()
        self._workers: dict[Connection, _Worker] = {}
        self._deaths = collections.Counter[PointJob]()
        self._taken, self._started, self._going = 0, False, True
        self._count, self._unmanned = 0, list[int]()  # of the places for workers
        self.trouble = ""

    def jobs(self, jobs: Sequence[PointJob]) -> Iterator[PointJob]:
        """This process's part of a round: the first ones, and any that no worker could solve."""
        self._own.extend(jobs)
        if self._count > 1 and not self.trouble:
            self._deal(self._count)
        while self._going and (self._own or self._busy):
            self._start(0.0, midway=False)
            self._fill_places()
            if self._busy:
                self._listen(None)
            elif self._own:
                self._dismiss()  # it may need their memory
                self._taken += 1
                yield self._own.popleft()

    def stop(self) -> None:
        """Deal no more points."""
        self._going = False

    def expect(self, seconds: float) -> None:
        """This process is about to spend so long on its point. The others needn't wait for that."""
        self._start(seconds, midway=True)
        if self._busy:
            self._listen(0.0)

    def close(self) -> None:
        """End the workers, and keep what they have finished."""
        self.stop()
        with held_interrupt():
            for worker in (x for x in self._workers.values() if x.run):
                worker.process.kill()
            self._dismiss()

    @property
    def _busy(self) -> bool:
        return any(worker.run for worker in self._workers.values())

    def _dismiss(self) -> None:
        for worker in (x for x in self._workers.values() if not x.run):
            with contextlib.suppress(OSError):
                worker.line.send([])  # an empty run ends it
        while self._workers:
            self._listen(None)

    def _start(self, coming: float, midway: bool) -> None:
        if self._started or not self._taken or len(self._own) < 2 - midway:
            return
        spent = time.monotonic() - self._begun + coming
        each = spent / self._taken
        # The first points are the slowest, so a moment's work foretells nothing.
        if min(each * len(self._own), 4 * spent) < _SECONDS_WORTH_SHARING:
            return
        try:
            if (
                share := self._work.share(min(self._jobs, len(self._own) + midway), midway)
            ) is None:
                return
        except Exception as error:  # pickling runs the user's own code
            share, self.trouble = (1, b""), f"it can't be sent to another one ({error})"
        self._started, (self._count, self._pickled), self._each = True, share, each
        if self._count > 1:
            self._unmanned = list(range(self._count))
            self._deal(self._count - midway)

    def _deal(self, most: int) -> None:
        """Hand this process's jobs to the workers that wait, and to new ones up to so many."""
        self._todo = in_stretches(list(self._own), self._count)
        self._stretches = Stretches(len(self._todo), self._count)
        self._own.clear()
        for worker in self._workers.values():
            self._feed(worker)
        self._hire(most - len(self._workers))

    def _feed(self, worker: _Worker) -> None:
        worker.run.extend(self._next_run(worker.place))
        if worker.run:
            with contextlib.suppress(OSError):  # its end is noticed at the next listening
                worker.line.send(list(worker.run))

    def _hire(self, count: int, first: Sequence[PointJob] = ()) -> None:
        """Start a worker for each place that still has points, or for the `first` of one."""
        if not count:
            return
        environment = {k: x for k, x in os.environ.items() if not k.startswith(_OF_A_LAUNCHER)}
        hired = []
        with _deaf_children():
            for place in [self._unmanned.pop() for _ in range(count)]:
                if not (run := collections.deque(first or self._next_run(place))):
                    self._unmanned.insert(0, place)
                    continue
                line, far = Pipe()
                with far:
                    process = subprocess.Popen(
                        [sys.executable, "-P", "-c", _PROGRAM, str(far.fileno())],
                        stdin=subprocess.DEVNULL,
                        pass_fds=[far.fileno()],
                        env=environment | _ONE_THREAD,
                    )
                self._workers[line] = _Worker(place, process, line, run)
                hired.append(self._workers[line])
        for worker in hired:
            with contextlib.suppress(OSError):  # its end is noticed at the next listening
                worker.line.send((sys.path, self._pickled))
                worker.line.send(list(worker.run))

    def _next_run(self, place: int) -> list[PointJob]:
        most = max(1, int(_SECONDS_OF_A_RUN / self._each))
        return [self._todo[i] for i in self._stretches.next_run(place, most)]

    def _fill_places(self) -> None:
        """Between its jobs, this process leaves its own place to a worker."""
        if self._count > 1 and self._stretches.left and not self.trouble:
            self._hire(len(self._unmanned))

    def _listen(self, seconds: float | None) -> None:
        """Take in what has come."""
        for line in wait(list(self._workers), seconds):
            assert isinstance(line, Connection)
            with held_interrupt():  # an outcome that is read must also be recorded
                try:
                    message = line.recv()
                except (EOFError, OSError):
                    self._bury(self._workers.pop(line))
                else:
                    self._take(self._workers[line], *message)

    def _take(self, worker: _Worker, kind: str, content: Any, seconds: float = 0.0) -> None:
        if kind == "start":
            worker.ready, self.trouble = not content, self.trouble or content
            return
        job = worker.run.popleft()
        if content is None:
            self._own.append(job)
        elif not self._work.receive(content):
            self.stop()
        self._each += (seconds - self._each) / 4  # it follows the cost along the grid
        if self._going and not worker.run:
            self._feed(worker)

    def _bury(self, worker: _Worker) -> None:
        worker.line.close()
        status, run = worker.process.wait(), worker.run
        self._unmanned.append(worker.place)
        if not (run and self._going):
            return
        if not worker.ready:
            self.trouble = self.trouble or f"another one ended as it started ({_end(status)})"
            self._own.extend(run)
            while not self._workers and (left := self._next_run(worker.place)):
                self._own.extend(left)
            return
        self._deaths[run[0]] += 1
        if self._deaths[run[0]] == _DEATHS_AT_A_POINT:
            error = SolverError(
                f"the process that solved it died, and so did the next ({_end(status)}). If the "
                "memory ran out, lower `jobs`"
            )
            self._going = self._work.receive(Failure(run.popleft().number, error))
        self._hire(1, run)


def serve(line: Connection, work: bytes) -> None:
    """A worker's whole life. It ends when told to, or when the sweep's own process is gone."""

    begun = 0.0

    def jobs() -> Iterator[PointJob]:
        nonlocal begun
        while run := line.recv():
            for job in run:
                begun = time.monotonic()
                yield job

    with contextlib.suppress(EOFError, ConnectionError):
        try:
            solving: Solving = pickle.loads(work)
        except Exception as error:
            line.send(("start", f"another one can't load it ({error})"))
            return
        line.send(("start", ""))
        for outcome in solving(jobs()):
            line.send(("point", outcome, time.monotonic() - begun))


@contextlib.contextmanager
def _deaf_children() -> Iterator[None]:
    """Ctrl-C reaches all of a terminal's processes. Those started in here leave it to this one."""
    with held_interrupt():
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _end(status: int) -> str:
    return f"signal {-status}" if status < 0 else f"exit status {status}"
