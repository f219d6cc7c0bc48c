"""Transients: x(t) = exp(tL) x(0)."""

import dataclasses
import time
from typing import Any, Unpack

import numpy as np

from heomss.checks import real_values
from heomss.engines import one_thread, open_engine
from heomss.engines.base import CYCLE, MOST_CYCLES, Engine
from heomss.errors import InputError, TooLargeError, warn
from heomss.hierarchy.quadratic import gaussian_state
from heomss.hierarchy.readout import current_terms, read_rho
from heomss.memory import memory_per_rank, readable
from heomss.model import Model
from heomss.options import Keywords, Options, read_options
from heomss.results.diagnostics import Diagnostics
from heomss.results.motion import Motion, Trajectory
from heomss.results.state import SteadyState
from heomss.solvers import soundness
from heomss.solvers.initial import Snapshot, Start, product_start, quench_start
from heomss.solvers.liouvillian import assemble
from heomss.solvers.propagator import VECTORS_HELD, Propagator
from heomss.solvers.size import factorises
from heomss.solvers.tiers import Rung, climb


@one_thread
def evolve(
    model: Model, initial: Any, times: Any, *, states: bool = False, **options: Unpack[Keywords]
) -> Motion:
    """Evolve from t = 0, keeping ρ and the currents; with `states`, every ADO too.

    `initial` is a density matrix, a ket or an odd operator, beside leads in equilibrium. Or it is
    an earlier steady state or motion, whose tier and exponents go on under this model.
    """
    clock, settings, times = (
        time.perf_counter(),
        read_options(options),
        real_values(times, "the times"),
    )
    if times.min() < 0:
        raise InputError(f"the times count from 0, but one is {times.min():g}")
    notes = []
    if isinstance(initial, SteadyState | Motion):
        earlier = initial._snapshot()
        settings = _inherited(earlier, initial.diagnostics, options)
        start = quench_start(model, earlier, settings)
        chosen = earlier.problem.options.tier is None
        if chosen and earlier.problem.majoranas is not None and start.problem.majoranas is None:
            notes.append(soundness.NOT_QUADRATIC)
        tier: int | None = initial.diagnostics.tier
    else:
        start = product_start(model, initial, settings)
        tier = settings.tier or (None if start.problem.majoranas is None else 2)
    engine, problem = open_engine(settings), start.problem
    if isinstance(initial, SteadyState | Motion) and engine.ranks.size != initial.diagnostics.ranks:
        raise InputError("go on from an earlier result on the ranks that computed it")
    _require_room_for(len(times), len(model.hamiltonian), engine)
    allowed = soundness.resolution(problem, model, problem.expansions)
    # Tier 2 gives a quadratic model's one-body observables, and Wick's theorem the rest.
    free = problem.majoranas if settings.tier is None else None

    def solve(tier: int) -> Rung[Trajectory]:
        path = _trajectory(start, tier, times, states, engine)
        watched = [path.currents, path.rho]
        scales = [
            max(abs(path.currents).max(), 1e-7 * problem.couplings.sum()),
            abs(path.rho).max(),
        ]
        physical = not _faults(path, free, allowed)
        return Rung(tier, path, watched, scales, physical, tier >= len(problem.indices))

    error = None
    if tier is None:
        choice = climb(solve, settings.tolerance)
        tier, path, error = choice.tier, choice.result, choice.error + allowed.current
        notes += choice.warnings
    else:
        path = solve(tier).result
        error = allowed.current if free is not None and (start.gaussian or tier == 2) else None
    faults = _faults(path, free, allowed)
    if free is not None and start.gaussian:
        rho = np.array([gaussian_state(rho, free) for rho in path.rho])
        path, free = dataclasses.replace(path, rho=rho), None
    diagnostics = Diagnostics(
        engine=engine.name,
        ranks=engine.ranks.size,
        method=path.method,
        tier=tier,
        exponents=len(problem.indices),
        unknowns=path.last.hierarchy.unknowns,
        iterations=path.iterations,
        residual=path.residual,
        seconds=time.perf_counter() - clock,
        physical=not faults,
        error_estimate=error,
    )
    notes += [note for expansion in problem.expansions for note in expansion.warnings]
    if faults:
        notes.insert(0, soundness.unphysical(faults, tier))
    motion = Motion(times, path, diagnostics, notes, free)
    for message in motion.warnings:
        warn(message)
    return motion


def _trajectory(
    start: Start, tier: int, times: np.ndarray, states: bool, engine: Engine
) -> Trajectory:
    problem, layout = start.problem, start.layout
    distinct, order = np.unique(times, return_inverse=True)
    vectors = VECTORS_HELD + states * (3 * len(times) + 2 * CYCLE * MOST_CYCLES)
    method = problem.options.method
    liouvillian = assemble(problem, layout, tier, method, engine, vectors)
    hierarchy, leads = liouvillian.hierarchy, len(problem.model.leads)
    rate = problem.couplings.sum()
    weights, j = current_terms(hierarchy)
    # In units of the coupling, so that one tolerance serves every number that is read out.
    to_currents = (hierarchy.indices.lead[j] == np.arange(leads)[:, None]) * weights.real
    unit = np.sqrt(abs(hierarchy.indices.eta).sum())
    kept = hierarchy.size if states else hierarchy.sizes[0]

    def readout(x: np.ndarray) -> np.ndarray:
        return np.concatenate([to_currents @ x[hierarchy.slices[1]] / unit, x[:kept]])

    direct = factorises(method, layout, tier)
    propagator = Propagator(liouvillian, direct, readout)
    fastest = np.ptp(problem.system.energies) + np.median(abs(hierarchy.indices.rates.imag)) + rate
    records, x = propagator.run(start.vector(hierarchy), distinct, 10 / fastest)
    currents = engine.ranks.sum(unit * records[:, :leads])
    stored = np.hstack(engine.ranks.each(records[:, leads : leads + hierarchy.sizes[0]]))
    return Trajectory(
        np.array([read_rho(hierarchy, row) for row in stored])[order],
        currents[order] * layout.hermitian,
        records[order, leads:] if states else None,
        Snapshot(problem, problem.model, hierarchy, x, start.gaussian),
        "direct" if direct else "krylov",
        propagator.iterations,
        propagator.residual,
    )


def _faults(path: Trajectory, free: np.ndarray | None, allowed: soundness.Resolution) -> list[str]:
    if not path.last.hierarchy.layout.hermitian:
        return []
    rho = path.rho if free is None else np.array([gaussian_state(rho, free) for rho in path.rho])
    fault = soundness.negative_population(np.linalg.eigvalsh(rho).min(), allowed)
    return [fault] if fault else []


def _inherited(earlier: Snapshot, diagnostics: Diagnostics, given: Keywords) -> Options:
    """The earlier result's options, with those changed that don't touch its ADOs."""
    old, new = earlier.problem.options, read_options(given)
    asked = {name: getattr(new, name) for name, value in given.items() if value is not None}
    for name in sorted(asked.keys() & {"tier", "accuracy", "expansion", "poles"}):
        before = diagnostics.tier if name == "tier" else getattr(old, name)
        if asked[name] != before:
            raise InputError(
                f"the earlier result has {name} = {before!r}, not {asked[name]!r}, and its ADOs "
                f"fit no other: leave `{name}` out, or solve it again"
            )
    if asked.get("engine") == "scipy":
        asked.setdefault("petsc_options", {})
    return dataclasses.replace(old, **asked)


def _require_room_for(times: int, dimension: int, engine: Engine) -> None:
    needed, free = times * (200 + 64 * dimension**2), memory_per_rank(engine.ranks)
    if needed > free:
        raise TooLargeError(
            f"ρ at {times:,} times needs about {readable(needed)} of memory, but "
            f"{readable(free)} is free. Lower the number of times"
        )
