"""Run under mpiexec: solves everything once, and prints what each rank got as JSON."""

import json
import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI

import heomss as hs
from heomss.api.results.result import record_of

sys.path.insert(0, str(Path(__file__).parents[1]))
from devices import FEW, PADE, anderson, chain, level

up, _ = hs.fermions(2)
numbers, iterations = [], []
for model, tier, method in [
    (anderson(), 4, "krylov"),
    (anderson(), 3, "direct"),
    (anderson(), 3, "shift-invert"),
    (chain(interaction=1.0, band_follows_bias=False), 3, "krylov"),
    (anderson(5.0), 1, "auto"),
]:
    state = hs.steady_state(model, tier=tier, method=method, **FEW)
    numbers += [state.current("L"), state.heat_current("R"), state.conductance("L", "R"), state.rho]
    numbers.append(state.ado(*[("R", 1, 2), ("L", -1, 0), ("R", -1, 1)][:tier]))
    iterations.append(state.diagnostics.iterations)

for model in (anderson(), anderson(voltage=0.0), chain(interaction=1.0, band_follows_bias=False)):
    state = hs.steady_state(model, tier=3, closure="dressed", **FEW)
    numbers += [state.current("L"), state.conductance("L", "R"), state.noise("L", "R"), state.rho]
numbers += [
    state.spectral_function(up, [0.5]),
    hs.evolve(chain(band_follows_bias=False), state, [0.3]).current("L"),
]

# The factored form: a dot, and a system with many states.
for model, tier in ((anderson(), 3), (chain(5, interaction=1.0, pairing=0.0), 2)):
    state = hs.steady_state(model, tier=tier, closure="dressed", storage="factored", poles=1)
    numbers += [state.current("L"), state.conductance("L", "R"), state.noise("L", "R"), state.rho]
    numbers += [state.spectral_function(model.leads[1].operators[0], [0.5])]
    iterations.append(state.diagnostics.iterations)
numbers.append(hs.evolve(model.with_bias({"L": 0.0}), state, [0.01]).current("L"))

# So small that some ranks hold no row of a tier.
lone = hs.Model(np.diag([0.0, 1.0]), level(temperature=5.0).leads[:1])
for storage in ("sparse", "factored"):
    numbers.append(hs.steady_state(lone, tier=4, method="krylov", poles=1, storage=storage).rho)

numbers.append(hs.steady_state(level(), tier=4, **FEW).noise("L", "R"))
state = hs.steady_state(anderson(), tier=2, **FEW)
numbers += [state.spectral_function(up, [-5.0, 0.0, 1.0]), state.relaxation_rates(1)]
motion = hs.evolve(anderson(voltage=4.0, field=1.0), state, [0.1, 1.0])
numbers += [motion.current("L"), motion.rho]

generator = hs.liouvillian(anderson(), tier=3, **PADE)
mat = generator.to_petsc()
numbers += [mat.norm(2) / 1e3, generator.to_scipy().sum() / 1e3]

blocks = record_of(hs.steady_state(anderson(), tier=3, **PADE)).solved.point.generator
report = {
    "numbers": np.concatenate([np.ravel(x) for x in numbers]).astype(complex).view(float).tolist(),
    "iterations": iterations,
    "ranks": state.diagnostics.ranks,
    "entries": sum(rows.nnz for rows in blocks.coupling_rows(3)),
    "labels": sum(share.labels.size for share in blocks.hierarchy.shares[3]),
    "own": hs.steady_state(level(MPI.COMM_WORLD.rank), tier=2, comm=MPI.COMM_SELF).current("L"),
}
reports = MPI.COMM_WORLD.gather(report)
if reports:
    print(json.dumps(reports))
