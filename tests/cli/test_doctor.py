import sys

import pytest

from heomss.cli import doctor


def launcher(folder, monkeypatch, says):
    script = folder / "mpiexec"
    script.write_text(f"#!/bin/sh\necho '{says}'\n")
    script.chmod(0o755)
    monkeypatch.setenv("PATH", str(folder))


def test_reports_the_build_and_the_ranks_once(mpiexec):
    job = mpiexec(2, sys.executable, "-m", "heomss", "doctor")
    assert job.returncode == 0, job.stderr
    for fact in ("engine    petsc", "-bit indices", "SLEPc     3.", "2 in MPI's world, 2 launched"):
        assert job.stdout.count(fact) == 1
    assert "rank 0" not in job.stdout


def test_names_a_launcher_of_another_mpi(petsc, tmp_path, monkeypatch):
    from mpi4py import MPI

    other = "HYDRA build details:" if MPI.get_vendor()[0] == "Open MPI" else "mpiexec (Open MPI)"
    launcher(tmp_path, monkeypatch, other)
    assert "own mpiexec first on the PATH" in doctor.report()


def test_explains_a_job_whose_processes_all_think_they_are_rank_0(petsc, monkeypatch):
    monkeypatch.setenv("PMI_SIZE", "4")
    monkeypatch.setenv("PMI_RANK", "0")
    assert "each thinks that it is rank 0 of 1" in doctor.report()


@pytest.mark.parametrize(
    ("error", "remedy"),
    [
        ("ModuleNotFoundError: No module named 'petsc4py'", "conda install"),
        ("ValueError: numpy.dtype size changed", "numpy<2"),
        ("ImportError: libpetsc.so: cannot open shared object file", "Load the same PETSc"),
    ],
)
def test_gives_the_remedy_for_each_failed_import(error, remedy, tmp_path, monkeypatch):
    monkeypatch.setattr(doctor, "petsc_import_error", lambda: error)
    monkeypatch.setattr(doctor, "_DEBIAN_BUILDS", tmp_path)
    text = doctor.report()
    assert "engine    scipy" in text and error in text and remedy in text
