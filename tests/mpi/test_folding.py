import sys

SCRIPT = """
from importlib.resources import files
from mpi4py import MPI
import heomss as hs

model = hs.read_model(files("heomss") / "examples/spinful-chain.toml")
alone, shared = (hs.steady_state(model, comm=x) for x in (MPI.COMM_SELF, MPI.COMM_WORLD))
assert (shared.diagnostics.states, shared.diagnostics.ranks) == (4, 2)
assert abs(shared.current("L") - alone.current("L")) < 1e-5
assert abs(shared.rho - alone.rho).max() < 1e-5
"""


def test_two_ranks_fold_as_one_does(mpiexec):
    run = mpiexec(2, sys.executable, "-c", SCRIPT)
    assert run.returncode == 0, run.stderr
