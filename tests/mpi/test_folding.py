import sys

SCRIPT = """
from importlib.resources import files
from mpi4py import MPI
import numpy as np
from scipy import sparse
import heomss as hs
from heomss.folding.spectrum import Eigenproblem

model = hs.read_model(files("heomss") / "examples/spinful-chain.toml")
alone, shared = (hs.steady_state(model, comm=x) for x in (MPI.COMM_SELF, MPI.COMM_WORLD))
assert (shared.diagnostics.states, shared.diagnostics.ranks) == (4, 2)
assert abs(shared.current("L") - alone.current("L")) < 1e-5
assert abs(shared.rho - alone.rho).max() < 1e-5

if MPI.COMM_WORLD.rank == 1:  # SLEPc waits for no other rank
    path = sparse.diags_array([1.0, 1.0], offsets=[1, -1], shape=(40, 40))
    lowest = Eigenproblem(sparse.csr_array(sparse.kronsum(path, path)), "petsc").energies(1)[0]
    assert abs(lowest + 4 * np.cos(np.pi / 41)) < 1e-11
"""


def test_two_ranks_fold_as_one_does(mpiexec):
    run = mpiexec(2, sys.executable, "-c", SCRIPT)
    assert run.returncode == 0, run.stderr
