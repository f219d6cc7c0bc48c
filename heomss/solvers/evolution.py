"""A transient at one tier and one expansion: x(t) = exp(tL) x(0), or steps under a drive."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from heomss.ados.hierarchy import Hierarchy
from heomss.ados.readout import read_rho, write_rho
from heomss.engines.base import CYCLE, MOST_CYCLES, Engine
from heomss.generator.assembly import assemble
from heomss.generator.size import factorises
from heomss.linear import stepper
from heomss.linear.propagator import VECTORS_HELD, Propagator
from heomss.model.model import Model
from heomss.solvers.facts import Facts
from heomss.solvers.initial import Snapshot, Start


@dataclass(frozen=True, eq=False)
class Trajectory:
    """What an evolution kept."""

    rho: np.ndarray  # (time, state, state)
    currents: np.ndarray  # (time, lead)
    vectors: np.ndarray | None  # (time, this rank's unknown)
    last: Snapshot
    facts: Facts


def vectors_held(model: Model, times: np.ndarray, states: bool) -> int:
    """How many whole vectors an evolution needs."""
    if model.drive:
        return stepper.VECTORS_HELD + states * 3 * len(times)
    return VECTORS_HELD + states * (3 * len(times) + 2 * CYCLE * MOST_CYCLES)


def solve_transient(
    start: Start,
    times: np.ndarray,
    states: bool,
    engine: Engine,
    current_rows: Callable[[Hierarchy], np.ndarray],
) -> tuple[Trajectory, Callable[[np.ndarray], np.ndarray]]:
    """Keep ρ and the currents, which `current_rows` reads off tier 1; with `states`, every ADO.

    The function beside them gives the ρ that a steady source of ρ builds up over the run.
    """
    problem, layout = start.problem, start.layout
    distinct, order = np.unique(times, return_inverse=True)
    generator = assemble(problem, layout, engine, vectors_held(problem.model, times, states))
    hierarchy, leads = generator.hierarchy, len(problem.model.leads)
    # In units of the coupling, so that one tolerance serves every number that is read out.
    to_currents, unit = current_rows(hierarchy), np.sqrt(abs(hierarchy.indices.eta).sum())
    kept = hierarchy.size if states else hierarchy.sizes[0]

    def readout(x: np.ndarray) -> np.ndarray:
        return np.concatenate([to_currents @ x[hierarchy.slices[1]] / unit, x[:kept]])

    turning = np.ptp(problem.system.energies) + np.median(abs(hierarchy.indices.rates.imag))
    rate = problem.rate or turning or 1.0  # a sweep of a coupling may start from a closed system
    direct = factorises(problem, generator)
    propagator: Propagator | stepper.Stepper
    if problem.model.drive:
        propagator = stepper.Stepper(generator, problem.model.drive, readout)
    else:
        propagator = Propagator(generator, direct, rate, readout)
    records, x = propagator.run(start.vector(hierarchy), distinct, 10 / (turning + rate))
    currents = engine.ranks.sum(unit * records[:, :leads])
    stored = np.hstack(engine.ranks.each(records[:, leads : leads + hierarchy.sizes[0]]))

    def lasting(source: np.ndarray) -> np.ndarray:
        assert isinstance(propagator, Propagator)
        b, top = np.zeros(hierarchy.size), hierarchy.slices[0]
        b[top] = write_rho(hierarchy, source)
        return read_rho(hierarchy, engine.ranks.join(propagator.built_up(b, distinct[-1])[top]))

    path = Trajectory(
        np.array([read_rho(hierarchy, row) for row in stored])[order],
        currents[order] * layout.hermitian,
        records[order, leads:] if states else None,
        Snapshot(problem, problem.model, hierarchy, x, start.gaussian),
        Facts.of(
            problem,
            engine=engine.name,
            ranks=hierarchy.ranks.size,
            method="direct" if direct else "krylov",
            storage=generator.storage,
            unknowns=hierarchy.unknowns,
            iterations=propagator.iterations,
            residual=propagator.residual,
        ),
    )
    return path, lasting
