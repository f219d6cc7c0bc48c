"""Which way a model with superconductors is solved."""

import math
from typing import Any

from heomss.base.memory import available_memory
from heomss.base.options import ALL, Options
from heomss.exact.keldysh import free_particles
from heomss.model.bands.shapes import is_empty
from heomss.model.condensate import at_rest, refuse_gap, superconductors
from heomss.model.model import Model, is_wire, with_dense_matrices
from heomss.superconducting import CLOSED, FREE, GRADED, TIERS
from heomss.superconducting.dressed import ACCURACIES, WEIGHTS, Dressed
from heomss.superconducting.open import recalled_stand_in
from heomss.trust.graded_choice import may_be_graded, require_graded
from heomss.trust.watched import Wanted
from heomss.trust.workspace import Workspace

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
