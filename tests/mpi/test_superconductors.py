import sys
from pathlib import Path

SCRIPT = f"""
import sys
sys.path.insert(0, {str(Path(__file__).parents[1])!r})
from mpi4py import MPI
from junctions import *

for leads, U in [([normal(1e-3), superconductor()], 0.5), (junction(1.0), 0.5)]:
    shared, alone = (
        hs.steady_state(dot(leads, U), tolerance=0.05, comm=comm).current(leads[0].name)
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    assert abs(shared / alone - 1) < 1e-4 and len(set(MPI.COMM_WORLD.allgather(shared))) == 1
"""


def test_two_ranks_give_what_one_does(mpiexec):
    run = mpiexec(2, sys.executable, "-c", SCRIPT)
    assert run.returncode == 0, run.stderr
