"""Which way a model with superconductors is solved, and the levels below its gap."""

import math
from typing import Any

import numpy as np

from heomss.base.errors import TooLargeError, warn
from heomss.base.memory import available_memory
from heomss.base.options import ALL, Options
from heomss.exact.keldysh import free_particles
from heomss.model.bands.shapes import is_empty
from heomss.model.condensate import at_rest, changed, refuse_gap, superconductors
from heomss.model.model import Model, in_fock_space, is_wire, with_dense_matrices, with_leads
from heomss.superconducting.closed import ClosedTask
from heomss.superconducting.dressed import ACCURACIES, WEIGHTS, Dressed, work_of
from heomss.superconducting.free import FreeTask
from heomss.superconducting.open import GradedOpenTask, OpenTask, recalled_stand_in
from heomss.trust.budget import WORK_PER_BUDGET
from heomss.trust.graded_choice import may_be_graded, require_graded
from heomss.trust.watched import Wanted
from heomss.trust.workspace import Workspace

FREE, CLOSED, GRADED, TIERS = "gap, free", "gap, closed", "gap, graded", "gap, tiers"
TASKS = {FREE: FreeTask, CLOSED: ClosedTask, GRADED: GradedOpenTask, TIERS: OpenTask}
_OF_A_LEVEL = 1e-3  # of the gap: the error that `subgap_levels` aims at
_OF_THE_BUDGET = 0.05  # for its finest accuracy
_BYTES_OF_A_SOLVE = 600e6  # with the process itself, at the finest accuracies


def ways_for(model: Model, workspace: Workspace) -> list[str]:
    """The kinds of task to try, the most promising first."""
    options, leads = workspace.options, superconductors(rest := at_rest(model))
    if model.drive:
        refuse_gap(model, "a drive")
    if free_particles(rest) and (is_wire(model) or options.states != ALL):
        return [FREE]
    normal = [x for x in model.leads if not (x.gap or is_empty(x.band))]
    driven = model.jumps or len({x.temperature for x in leads}) > 1
    tails = driven and any(x.dynes for x in leads)  # they then relax the device
    if not (normal or model.bosons or tails or options.states == ALL):
        return [CLOSED]
    solved = recalled_stand_in(model, workspace).model
    if options.closure == "graded":
        require_graded(solved, options)
        return [GRADED]
    # Each point of a sweep has another stand-in, so the tiers could keep nothing for the next.
    graded = may_be_graded(solved, options, lambda: workspace.system(solved, Wanted()))
    return [GRADED, TIERS] if graded else [TIERS]


def size_of(model: Model, options: Options, workspace: Workspace) -> dict[str, Any]:
    """The fields of an `Estimate`: those of the first effective levels that give an error bar."""
    modes = model.hamiltonian.modes if is_wire(model) else math.log2(model.hamiltonian.shape[0])
    unknowns, entries, levels = round(2 * modes), round(2 * modes) ** 2, 0
    if not free_particles(rest := at_rest(model)):
        dressed = Dressed(
            with_dense_matrices(rest, "a gap"), options.accuracy or ACCURACIES[len(WEIGHTS)]
        )
        unknowns, entries, levels = (
            dressed.size,
            dressed.hamiltonian.nnz,
            len(dressed.orbitals.energies),
        )
    return {
        "dimension": round(2**modes) if modes < 1000 else 2 ** int(modes),
        "symmetries": "those of its effective levels" if levels else "quadratic, so it is exact",
        "tier": options.tier or 2,
        "exponents": levels,
        "unknowns": unknowns,
        "entries": entries,
        "memory": int(_BYTES_OF_A_SOLVE),
        "available": available_memory(),
        "_whole": False,
        "_obstacle": None,
    }


def subgap_levels(model: Model, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest energies of the device with its superconductors, and their parities.

    One gap above the lowest the continuum begins, so all further levels lie there.
    """
    rest = at_rest(with_dense_matrices(in_fock_space(model, "a level below the gap"), "a gap"))
    rest = with_leads(rest, [changed(x, dynes=0.0) for x in rest.leads])
    found, error = list[np.ndarray](), np.inf
    for accuracy in ACCURACIES:
        try:
            bound = (dressed := Dressed(rest, accuracy)).bound
        except TooLargeError:
            if not found:
                raise
            break
        edge = bound.energies[0] + dressed.gap
        below = min(int(bound.energies.searchsorted(edge)), count)
        found.append(np.append(bound.energies[:below], np.full(count - below, edge)))
        parities = np.append(bound.parities[:below], np.full(count - below, -bound.parities[0]))
        if len(found) > len(WEIGHTS):
            steps = (
                weight * np.ptp(found[-1] - x)
                for weight, x in zip(WEIGHTS, found[-2::-1], strict=False)
            )
            error = max(steps) / dressed.gap
            if error <= _OF_A_LEVEL or work_of(3 * dressed.size) > _OF_THE_BUDGET * WORK_PER_BUDGET:
                break
    if error > 10 * _OF_A_LEVEL:
        warn("the levels below the gap may be off by more than 1% of the gap")
    return found[-1], parities
