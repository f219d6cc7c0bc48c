import sys

SCRIPT = """
import numpy as np
from mpi4py import MPI
import heomss as hs

up, dn = hs.fermions(2)
def model(gate, V):
    leads = [hs.Lead("L", [up, dn], hs.Lorentzian(0.2, 10.0), 1.0)]
    tip = hs.Lead("tip", [up, dn], hs.Flat(1.0), 0.5, V, probe=True)
    return hs.Model(gate * (up.T @ up + dn.T @ dn) + 3 * up.T @ up @ dn.T @ dn, [*leads, tip])

grid = {"gate": [-1.0, 0.0], "V": [-2.0, 0.5, 2.0]}
options = {"closure": "graded", "tier": 3, "accuracy": 1e-3}
alone = hs.sweep(model, grid, comm=MPI.COMM_SELF, **options).current("tip")
for ranks in (1, 2):
    shared = hs.sweep(model, grid, ranks_per_point=ranks, **options)
    assert (shared.diagnostics.ranks == ranks).all()
    assert np.allclose(shared.current("tip"), alone, rtol=1e-3, atol=0)
"""


def test_ranks_share_the_lines_of_a_probe_or_each_solve(mpiexec):
    run = mpiexec(2, sys.executable, "-c", SCRIPT)
    assert run.returncode == 0, run.stderr
