import sys
from pathlib import Path

SCRIPT = f"""
import sys
sys.path.insert(0, {str(Path(__file__).parents[1])!r})
from mpi4py import MPI
from devices import *
from heomss.api.results.result import record_of

def solve(model, comm):
    state = hs.steady_state(model, closure="graded", accuracy=1e-6, tier=9, comm=comm)
    numbers = [state.current("L"), state.conductance("L", "R"), state.noise("L", "L")]
    return numbers, state.diagnostics, record_of(state).solved.state.space

for model in anderson(0.2), anderson(0.05, 0.0):
    shared, how, space = solve(model, MPI.COMM_WORLD)
    alone, one, _ = solve(model, MPI.COMM_SELF)
    assert np.allclose(shared, alone, rtol=1e-4, atol=1e-6), (shared, alone)
    assert how.ranks == 2 and how.iterations < 1.5 * one.iterations, (how, one)
    assert np.diff(space.starts).max() < 0.7 * space.starts[-1], space.starts
chosen = hs.steady_state(anderson())
assert chosen.diagnostics.closure == "graded" and chosen.diagnostics.converged
assert len(set(MPI.COMM_WORLD.allgather(chosen.error.current("L")))) == 1
"""


def test_two_ranks_share_the_rows_and_give_what_one_does(mpiexec):
    run = mpiexec(2, sys.executable, "-c", SCRIPT)
    assert run.returncode == 0, run.stderr
