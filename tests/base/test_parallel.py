import os
import sys

import pytest

import heomss as hs
from devices import FEW, level
from heomss.base.parallel import end_job, hidden_launcher, launched, launched_here

STEP = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_STEP_TASKS_PER_NODE": "4"}
PMI2 = {"PMI_SIZE": "4", "PMI_RANK": "0", "PMI_JOBID": "7.0"}
SHELL = STEP | {"SLURM_PTY_PORT": "40000", "SLURM_TASK_PID": str(os.getppid())}


@pytest.fixture
def environment(monkeypatch):
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    return lambda variables: [monkeypatch.setenv(*item) for item in variables.items()]


@pytest.mark.parametrize(
    ("variables", "size", "here"),
    [
        (STEP, 4, 4),
        (STEP | {"SLURM_STEP_TASKS_PER_NODE": "1(x2),2", "SLURM_NODEID": "2"}, 4, 2),
        ({"SLURM_NTASKS": "4", "SLURM_PROCID": "0"}, 1, 1),
        (SHELL, 1, 1),
        (SHELL | {"SLURM_TASK_PID": str(os.getpid())}, 4, 4),
        (SHELL | {"PMI_SIZE": "2", "PMI_RANK": "0", "MPI_LOCALNRANKS": "2"}, 2, 2),
        (SHELL | PMI2, 1, 1),
        (SHELL | PMI2 | {"MPI_LOCALNRANKS": "4"}, 4, 4),
        (STEP | PMI2 | {"SLURM_PROCID": "3", "HEOMSS_ALONE": "1"}, 1, 4),
    ],
    ids=[
        *("srun", "three nodes", "batch script", "shell", "srun in it", "mpiexec in it"),
        *("shell with pmi2", "mpiexec of its size in it", "independent tasks"),
    ],
)
def test_the_size_of_a_slurm_job(environment, variables, size, here):
    environment(variables)
    assert (launched(), launched_here()) == ((size, 0), here)


def test_mpi_starts_without_the_variables_of_a_job_that_is_not_its_own(environment):
    environment(SHELL | PMI2)
    with hidden_launcher():
        assert not os.environ.keys() & (SHELL | PMI2).keys()
    assert os.environ["PMI_SIZE"] == "4"


def test_a_job_ends_where_there_is_no_alarm(environment, monkeypatch, capsys):
    environment({"PMI_SIZE": "2", "PMI_RANK": "0"})
    monkeypatch.delattr("signal.alarm")
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", None)
    with pytest.raises(SystemExit):
        end_job("the cause", 2)
    assert capsys.readouterr().err == "the cause\n"


@pytest.mark.parametrize("variables", [SHELL | PMI2, STEP | {"HEOMSS_ALONE": "1"}])
def test_one_process_solves_in_an_interactive_shell_or_alone(environment, engine, variables):
    environment(variables)
    assert hs.steady_state(level(), tier=2, engine=engine, **FEW).diagnostics.ranks == 1


@pytest.mark.parametrize(
    "variables",
    [{"SLURM_MEM_PER_NODE": "20"}, {"SLURM_MEM_PER_CPU": "10", "SLURM_CPUS_ON_NODE": "2"}],
)
def test_slurms_memory_is_a_limit(environment, variables):
    assert hs.estimate(level(), tier=4).fits
    environment(variables)
    assert hs.estimate(level(), tier=4).available < 20 * 2**20
