"""Fixtures for both engines, and for real MPI jobs."""

import contextlib
import os
import shutil
import subprocess
import sys

import psutil
import pytest

from heomss.base.recall import forget_all
from heomss.engines import petsc_import_error

# Taken before any test starts MPI. A process that has started it gains variables which make a
# launcher take its child for a part of that job.
_ENVIRONMENT = dict(os.environ)
_LEAVE_TO_RUN = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",  # Open MPI 4
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",  # Open MPI 5
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",  # looking for fast networks takes time
    "OMPI_MCA_odls_base_sigkill_timeout": "0",  # and so does a gentle abort
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}


def _missing(reason):
    if os.environ.get("CI", "").lower() not in ("", "0", "false"):
        pytest.fail(f"CI must run this test, but {reason}", pytrace=False)
    pytest.skip(reason)


@pytest.fixture(scope="module", autouse=True)
def no_known_shapes():
    """So that no file's counts and memory depend on which files ran before it."""
    forget_all()


@pytest.fixture(autouse=True)
def any_machine(monkeypatch):
    """So that no table depends on the terminal, and no count of solves on the cores."""
    monkeypatch.setenv("COLUMNS", "1000")
    monkeypatch.setattr("heomss.sweeps.run.usable_cores", lambda: 1)


@pytest.fixture(scope="session")
def petsc():
    """For a test that needs PETSc."""
    if error := petsc_import_error():
        _missing(f"PETSc can't be loaded ({error})")


@pytest.fixture(scope="session", params=["petsc", "scipy"])
def engine(request):
    """Runs a test on each engine."""
    if request.param == "petsc":
        request.getfixturevalue("petsc")
    return request.param


@pytest.fixture(scope="session")
def mpiexec(petsc):
    """`mpiexec(ranks, *argv)` runs a job and gives its CompletedProcess. `env` adds variables."""
    launcher = shutil.which("mpiexec", path=os.path.dirname(sys.executable))  # a wheel's MPI
    launcher = launcher or shutil.which("mpiexec")
    if launcher is None:
        _missing("there is no mpiexec on the PATH")

    def run(ranks, *argv, timeout=120, env=None, cwd=None):
        command = [launcher, "-n", str(ranks), *map(str, argv)]
        with subprocess.Popen(
            command,
            env=_ENVIRONMENT | _LEAVE_TO_RUN | dict(env or {}),
            cwd=cwd,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        ) as job:
            try:
                out, err = job.communicate(timeout=timeout)
            except subprocess.TimeoutExpired:
                _kill(job)
                out, err = job.communicate()
                pytest.fail(f"{command} still ran after {timeout} s\n{out}\n{err}")
            except BaseException:
                _kill(job)
                raise
        return subprocess.CompletedProcess(command, job.returncode, out, err)

    return run


def _kill(job):
    """Ranks have process groups of their own, and may outlive their launcher."""
    launcher = psutil.Process(job.pid)
    for process in [*launcher.children(recursive=True), launcher]:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
