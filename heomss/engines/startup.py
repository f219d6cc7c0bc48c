"""Load PETSc, and find the ranks that share a call.

PETSc's start is collective over its world. So it gets MPI's whole world only if all ranks start it
together, and otherwise each rank starts it alone, which serves any communicator too.
"""

import contextlib
import functools
import importlib
import importlib.util
import os
import sys
from collections.abc import Iterator
from typing import Any

from heomss.base.address_space import require_address_space
from heomss.base.errors import InputError
from heomss.base.options import ALONE, Options
from heomss.base.parallel import Ranks, guard_job, hidden_launcher, in_pool, launched, running_world
from heomss.engines.interrupts import held_interrupt

_OLDEST_PETSC = (3, 18)  # before it, a collected object can hang a parallel run
_BYTES_TO_LOAD = 320e6  # of address space: PETSc's and MPI's libraries, and their threads
_INDEPENDENT = "For tasks that each do their own work, set HEOMSS_ALONE=1"


class _Start:
    """How PETSc was started in this process."""

    by_heomss = False
    with_all_ranks = False


@functools.cache
def petsc_import_error() -> str | None:
    """Why the PETSc engine can't be loaded, or None if it can. This starts PETSc."""
    try:
        # An interrupted import would pass for a broken PETSc.
        with held_interrupt(), hidden_launcher(), _no_daemon():
            petsc4py = importlib.import_module("petsc4py")
            if not _is_running():
                _start(petsc4py)
            version = importlib.import_module("petsc4py.PETSc").Sys.getVersion()
    # A petsc4py built for another NumPy raises ValueError.
    except (ImportError, ValueError, RuntimeError, OSError) as error:
        if isinstance(error, InputError):
            raise
        return f"{type(error).__name__}: {error}"
    if version < _OLDEST_PETSC:
        return "it has version {}.{}, and heomss needs {}.{} or later".format(
            *version[:2], *_OLDEST_PETSC
        )
    return None


def engine_name(asked: str | None) -> str:
    """The engine that will run."""
    if asked == "scipy":
        return asked
    error = petsc_import_error()
    if error and asked:
        raise InputError(
            f"the PETSc engine can't be loaded ({error}). Run `heomss doctor` to see how to "
            "install it, or choose the engine 'scipy'"
        )
    return "scipy" if error else "petsc"


def has_slepc_alone() -> bool:
    """Whether this rank can use SLEPc without waiting for another, once PETSc runs."""
    if "slepc4py.SLEPc" not in sys.modules and sys.modules["petsc4py.PETSc"].COMM_WORLD.size > 1:
        return False
    try:
        with held_interrupt():
            importlib.import_module("slepc4py.SLEPc")
    except ImportError:
        return False
    return True


def launcher_fault(engine: str | None = None) -> str | None:
    """Why the processes that a launcher started can't work together, or None if they can."""
    started = launched()[0]
    if started == 1:
        return None
    if engine != "scipy" and importlib.util.find_spec("petsc4py"):
        if not importlib.util.find_spec("mpi4py"):
            return f"a run on several ranks needs mpi4py; see `heomss doctor`. {_INDEPENDENT}"
        _meet()
    if engine == "scipy" or petsc_import_error():
        return (
            f"the SciPy engine can't use MPI: each of the {started} processes would repeat the "
            "whole job. Use the PETSc engine, or run without mpiexec; see `heomss doctor`. "
            + _INDEPENDENT
        )
    if running_world() is None:
        return (
            f"{started} processes were launched, but each thinks that it is rank 0 of 1: the "
            "launcher doesn't match the MPI library that PETSc uses. Start the job with that "
            f"library's own mpiexec; see `heomss doctor`. {_INDEPENDENT}"
        )
    return None


def job_ranks(options: Options) -> Ranks:
    """The ranks that share the work: those of the option `comm`, or else the whole job."""
    comm = options.comm
    if comm == ALONE if isinstance(comm, str) else comm is None and in_pool():
        return Ranks()
    if comm is None:
        if fault := launcher_fault(options.engine):
            raise InputError(fault)
        if options.engine != "scipy" and running_world():
            _meet()
        if engine_name(options.engine) == "scipy":
            return Ranks()
        # A user who started PETSc may have given it a smaller world on purpose.
        comm = _Start.by_heomss and running_world()
        comm = comm or importlib.import_module("petsc4py.PETSc").COMM_WORLD
    if not hasattr(comm, "Allreduce") and not hasattr(comm, "tompi4py"):
        raise InputError(f"comm must be an mpi4py or PETSc communicator, not {comm!r}")
    if not comm:
        raise InputError("comm is the null communicator: a rank outside it must skip the call")
    if comm.size == 1:
        return Ranks()
    try:
        world = importlib.import_module("mpi4py.MPI").COMM_WORLD
    except ImportError:
        raise InputError("a run on several ranks needs mpi4py; see `heomss doctor`") from None
    if options.engine != "scipy" and comm.size == world.size:
        _meet()
    if engine_name(options.engine) == "scipy":
        raise InputError("the SciPy engine can't use MPI: give a `comm` of one rank, or use PETSc")
    guard_job()
    return Ranks(comm if hasattr(comm, "Allreduce") else comm.tompi4py())


@functools.cache
def _meet() -> None:
    """At the first call that all ranks share, agree on whether they can start PETSc together."""
    if _is_running() and not _Start.by_heomss:
        with contextlib.suppress(ImportError):
            importlib.import_module("mpi4py.MPI")
        return
    with contextlib.suppress(ImportError):
        world = importlib.import_module("mpi4py.MPI").COMM_WORLD
        _Start.with_all_ranks = not any(world.allgather(_is_running()))


def _is_running() -> bool:
    petsc = sys.modules.get("petsc4py.PETSc")
    return petsc is not None and bool(petsc.Sys.isInitialized())


@contextlib.contextmanager
def _no_daemon() -> Iterator[None]:
    """Without a launcher, Open MPI starts a daemon, which at Ctrl-C ends the process with 1.

    It also spends 0.3 s on looking for fast networks, which one process has no use for.
    """
    settings = {"OMPI_MCA_ess_singleton_isolated": "1"}
    if not any(name.startswith(("OMPI_COMM", "PMI")) for name in os.environ):
        settings |= {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}
    with contextlib.ExitStack() as undo:
        for name in settings.keys() - os.environ.keys():
            os.environ[name] = settings[name]
            undo.callback(os.environ.pop, name)  # a child process may need the daemon, to spawn
        yield


def _start(petsc4py: Any) -> None:
    require_address_space(_BYTES_TO_LOAD, "PETSc")
    if importlib.util.find_spec("dolfinx_solver"):  # that wheel's PETSc takes mpi4py's MPI
        importlib.import_module("mpi4py.MPI")
    alone = not _Start.with_all_ranks and (launched()[0] > 1 or running_world())
    comm = importlib.import_module("mpi4py.MPI").COMM_SELF if alone else None
    # PETSc's signal handler would turn a closed pipe into a crash.
    petsc4py.init([sys.executable, "-no_signal_handler"], comm=comm)
    _Start.by_heomss = True
    if _Start.with_all_ranks:  # SLEPc's start is collective over PETSc's world too
        with contextlib.suppress(ImportError):
            importlib.import_module("slepc4py.SLEPc")
