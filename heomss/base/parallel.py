"""The MPI ranks of a job. Nothing here loads MPI in a process that no launcher started."""

import contextlib
import importlib
import os
import re
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator, Sequence
from types import TracebackType
from typing import Any, NoReturn

import numpy as np

from heomss.base.errors import InputError

# What Open MPI, MPICH's family and srun tell each process: (job size, own rank).
_LAUNCHER_VARIABLES = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
# How many of the job's ranks they put on this machine.
_LOCAL_SIZES = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_LOCAL_SIZE")
# By these an MPI library finds the job that it is part of.
_OF_A_LAUNCHER = ("PMI_", "PMIX_", "SLURM_", "OMPI_COMM_", "OMPI_MCA_orte", "OMPI_MCA_ess")
_SECONDS_TO_WAIT_FOR_OTHERS = 2.0
_SECONDS_TO_BE_HEARD = 0.5  # at an abort, MPICH's launcher drops what it hasn't passed on yet
_SECONDS_TO_START_MPI = 20
_ENDING_TAG = 32001
# What to do in place of giving the ranks of one call different tasks.
SPLIT_THE_WORK = (
    "but they solve one problem together. To give each rank its own, pass comm=MPI.COMM_SELF or "
    "set HEOMSS_ALONE=1; or let heomss.sweep (hs.sweep) share the points out"
)


def launched() -> tuple[int, int]:
    """The job's size and this process's rank, as the launcher gave them."""
    return (1, 0) if _is_independent() else _started()


def _is_independent() -> bool:
    return os.environ.get("HEOMSS_ALONE", "").lower() not in ("", "0", "no", "false")


def _started() -> tuple[int, int]:
    # The shell of `srun --pty` has its step's variables, though only one task runs.
    # The tasks of an srun within that shell inherit its port, but each is Slurm's own process.
    is_task = os.environ.get("SLURM_TASK_PID") == str(os.getpid())
    interactive = "SLURM_PTY_PORT" in os.environ and not is_task
    inherited = ["SLURM_STEP_NUM_TASKS"] * interactive
    # Slurm's pmi2 sets MPICH's variables too. MPICH's own launcher adds a local size to them.
    same = os.environ.get("PMI_SIZE") == os.environ.get("SLURM_STEP_NUM_TASKS")
    inherited += ["PMI_SIZE"] * (interactive and same and "MPI_LOCALNRANKS" not in os.environ)
    for size, rank in (x for x in _LAUNCHER_VARIABLES if x[0] not in inherited):
        if os.environ.get(size, "").isdigit() and os.environ.get(rank, "").isdigit():
            return int(os.environ[size]), int(os.environ[rank])
    return 1, 0


@contextlib.contextmanager
def hidden_launcher() -> Iterator[None]:
    """Let MPI start on its own in a process that runs alone, and not wait for the other tasks."""
    alone = _is_independent() or ("SLURM_PTY_PORT" in os.environ and launched()[0] == 1)
    names = [name for name in os.environ if alone and name.startswith(_OF_A_LAUNCHER)]
    hidden = {name: os.environ.pop(name) for name in names}
    try:
        yield
    finally:
        os.environ.update(hidden)


def launched_here() -> int:
    """How many of the job's processes are on this machine."""
    if _started()[0] == 1:
        return 1
    for name in _LOCAL_SIZES:
        if os.environ.get(name, "").isdigit():
            return max(1, int(os.environ[name]))
    # Slurm writes 32(x2),16 for three nodes.
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    tasks = [int(count) for count, times in runs for _ in range(int(times or 1))]
    node = os.environ.get("SLURM_NODEID", "")
    return tasks[int(node)] if node.isdigit() and int(node) < len(tasks) else max(tasks, default=1)


def usable_cores() -> int:
    """The cores that this process may use, within the limits of a container or batch job."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with contextlib.suppress(OSError, ValueError), open("/sys/fs/cgroup/cpu.max") as limit:
        quota, period = map(int, limit.read().split())
        cores = min(cores or 1, -(-quota // period))
    return cores or 1


def in_pool() -> bool:
    """Whether mpi4py.futures or multiprocessing runs this code, and so shares the work out."""
    pools = sys.modules.get("multiprocessing")
    if pools is not None and pools.parent_process() is not None:
        return True
    if "mpi4py.futures" not in sys.modules:
        return False
    # The rank that hands the tasks out does so in a thread of its own.
    threads = sys._current_frames()  # noqa: SLF001 (documented, in spite of its name)
    frames = (x for top in threads.values() for x, _ in traceback.walk_stack(top))
    return any(frame.f_globals.get("__package__") == "mpi4py.futures" for frame in frames)


def running_world() -> Any:
    """MPI's world, if MPI is running with more than one rank."""
    mpi = sys.modules.get("mpi4py.MPI")
    running = mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized()
    return mpi.COMM_WORLD if mpi and running and mpi.COMM_WORLD.size > 1 else None


def is_root() -> bool:
    """Whether this is the one process of the job that prints and writes."""
    world = running_world()
    return (world.rank if world else launched()[1]) == 0


class Ranks:
    """The processes that share one solve: an mpi4py communicator, or this process alone."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.size: int = 1 if comm is None else comm.size
        self.rank: int = 0 if comm is None else comm.rank

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"comm": None}

    @property
    def departed(self) -> bool:
        """Whether this is a copy that was pickled away from the other ranks."""
        return self.size > 1 and self.comm is None

    def sum(self, share: np.ndarray) -> np.ndarray:
        """The sum of every rank's array."""
        if self.size == 1:
            return share
        total = np.empty(np.shape(share), share.dtype)
        self.comm.Allreduce(np.ascontiguousarray(share), total)
        return total

    def norm(self, share: np.ndarray) -> float:
        """The length of a real vector that is spread over the ranks."""
        return float(np.sqrt(self.sum(np.array([share @ share]))[0]))

    def each(self, value: Any, step: str = "") -> Sequence[Any]:
        """Every rank's value, in the order of the ranks. All must be at the same `step`."""
        if self.size == 1:
            return [value]
        steps, values = zip(*self.comm.allgather((step, value)), strict=True)
        if others := [rank for rank, theirs in enumerate(steps) if theirs != steps[0]]:
            raise InputError(
                f"ranks 0 and {others[0]} differ in the call or its options, {SPLIT_THE_WORK}"
            )
        return list(values)

    def join(self, share: np.ndarray) -> np.ndarray:
        """The whole of a small vector that is spread over the ranks."""
        return share if self.size == 1 else np.concatenate(self.each(share))

    def gather(self, share: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """The whole of a real vector whose shares begin at `starts`."""
        if self.size == 1:
            return share
        whole = np.empty(starts[-1])
        self.comm.Allgatherv(share, [whole, np.diff(starts).tolist()])
        return whole

    def sum_and_share(self, whole: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """This rank's share of the sum of every rank's real vector."""
        if self.size == 1:
            return whole
        sizes = np.diff(starts).tolist()
        share = np.empty(sizes[self.rank])
        self.comm.Reduce_scatter(whole, share, sizes)
        return share

    def deliver(self, parcels: Sequence[Any]) -> Sequence[Any]:
        """Send each rank its parcel, and get one from each."""
        return parcels if self.size == 1 else self.comm.alltoall(parcels)

    def take(self, share: np.ndarray, starts: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Any rows of a vector whose shares begin at `starts`."""
        if self.size == 1:
            return share[rows]
        wanted, order = np.unique(rows, return_inverse=True)
        asked = self.deliver(np.split(wanted, np.searchsorted(wanted, starts[1:-1])))
        answers = self.deliver([share[some - starts[self.rank]] for some in asked])
        return np.concatenate(answers)[order]


def end_job(message: str, status: int) -> NoReturn:
    """Print one message and end every rank, whether all of them failed or only this one."""
    if running_world() is None and launched()[0] > 1:
        _start_mpi_to_end_it(message)
    world = running_world()
    if world is None:
        if not is_root():
            # The launcher kills the job when one process exits: let rank 0 speak first.
            time.sleep(_SECONDS_TO_WAIT_FOR_OTHERS + min(launched()[1], 10))
        print(message, file=sys.stderr, flush=True)
        raise SystemExit(status)
    if not all_failed(world, _SECONDS_TO_WAIT_FOR_OTHERS, _ENDING_TAG):
        abort_job(message, status)
    if world.rank == 0:
        print(message, file=sys.stderr, flush=True)
    sys.stdout.flush()
    raise SystemExit(status)


def abort_job(message: str, status: int) -> NoReturn:
    """End every rank at once, for a fault that the others don't know of."""
    print(message, file=sys.stderr, flush=True)
    sys.stdout.flush()
    time.sleep(_SECONDS_TO_BE_HEARD)
    running_world().Abort(status)
    raise SystemExit(status)


def _start_mpi_to_end_it(message: str) -> None:
    """Under MPICH, a rank that exits before MPI has started leaves the others waiting for it."""
    if not any(name in os.environ for name in ("PMI_SIZE", "PMI_FD")):
        return
    # If no other rank starts MPI, this one would wait. Death by a signal ends the job too.
    last_word = threading.Timer(_SECONDS_TO_START_MPI / 2, print, [message], {"file": sys.stderr})
    last_word.start()
    alarm = getattr(signal, "alarm", lambda seconds: 0)  # Windows has none
    alarm(_SECONDS_TO_START_MPI)
    with contextlib.suppress(ImportError, RuntimeError):
        importlib.import_module("mpi4py.MPI")
    alarm(0)
    last_word.cancel()


def all_failed(world: Any, seconds: float, tag: int) -> bool:
    """Whether every rank reports a failure soon. Collectives can't tell: others may be in one."""
    # Lower ranks give up first, so one speaks even when several have failed.
    deadline = time.monotonic() + seconds * (1 + np.log2(1 + world.rank))

    def hear_from(rank: int) -> bool:
        while not world.iprobe(rank, tag):
            if time.monotonic() > deadline:
                return False
            time.sleep(0.005)
        return world.recv(source=rank, tag=tag)

    if world.rank:
        request = world.isend(True, 0, tag)
        return hear_from(0) and request.wait() is None
    if not all(hear_from(rank) for rank in range(1, world.size)):
        return False
    for rank in range(1, world.size):
        world.send(True, rank, tag)
    return True


def guard_job() -> None:
    """Make an uncaught error on one rank end the job, where the others would wait for ever."""

    def hook(kind: type, error: BaseException, trace: TracebackType | None) -> None:
        end_job("".join(traceback.format_exception(kind, error, trace)).rstrip(), 1)

    if sys.excepthook is sys.__excepthook__ and (launched()[0] > 1 or running_world()):
        sys.excepthook = hook
