"""A model as its superconductors see it: energies count from their bias, so no phase winds."""

import copy
import math
from typing import Any

import numpy as np
from scipy import sparse

from heomss.base.errors import InputError
from heomss.model.bands.shapes import is_empty
from heomss.model.lead import Lead
from heomss.model.model import Model, cuts_of, is_sparse, is_wire
from heomss.model.one_body import Bilinear, bilinear
from heomss.model.operators import nonzero
from heomss.model.quadratic import as_hamiltonian

_SAME_BIAS = 1e-9  # of the gap: a grid's zero may hold rounding
_ROUNDING = 1e-12  # of a matrix's largest element
NO_GAP = "{} takes no superconducting lead, and lead {!r} has a gap"
NO_CONDUCTANCE = (
    "the conductance of lead {!r} by the bias of {!r} is not among the results, since one is a "
    "superconductor. Ask for the derivative by that bias. Superconductors must move together"
)


def superconductors(model: Model) -> list[Lead]:
    """The leads that have a gap, and are coupled."""
    return [lead for lead in model.leads if is_superconducting(lead)]


def is_superconducting(lead: Lead) -> bool:
    """A sweep of a gap or of a coupling may start from zero."""
    return bool(lead.gap) and not lead.probe and not is_empty(lead.band)


def refuse_gap(model: Model, purpose: str) -> None:
    """Refuse what only normal leads have."""
    for lead in superconductors(model):
        raise InputError(NO_GAP.format(purpose, lead.name))


def at_rest(model: Model) -> Model:
    """The same model, in the frame in which its superconductors have no bias."""
    first, *others = superconductors(model)
    for lead in others:
        if abs(lead.bias - first.bias) > _SAME_BIAS * first.gap:
            raise InputError(
                f"the superconductors {first.name!r} and {lead.name!r} have different biases. "
                "Their phases then wind, and there is no steady state: heomss has no multiple "
                "Andreev reflection. Give them one bias, or take the theory 'rates' for the "
                "current of quasiparticles alone"
            )
    shift, hamiltonian = first.bias, model.hamiltonian
    if abs(shift) <= _SAME_BIAS * first.gap:
        shift = 0.0
    else:
        biased = f"the superconductor {first.name!r} has a bias"
        for lead in (x for x in model.leads if not x.band_follows_bias):
            raise InputError(f"{biased}, so the band of lead {lead.name!r} must follow its bias")
        if not conserves_charge(model):
            raise InputError(
                f"{biased}, but the device doesn't conserve its number of particles. A pairing "
                "term is a superconductor at zero bias, and two at different biases have no "
                "steady state: count all biases from the superconductors'"
            )
        hamiltonian = hamiltonian - shift * number_operator(model)
        hamiltonian = as_hamiltonian(hamiltonian) if is_wire(model) else hamiltonian
    leads = [changed(x, bias=0.0 if is_superconducting(x) else x.bias - shift) for x in model.leads]
    return changed(model, hamiltonian=hamiltonian, leads=tuple(leads), _twin=None)


def jump_rate(model: Model) -> float:
    """About how often any jump happens."""
    return float(sum(x.rate * abs(x.operator).max() ** 2 for x in model.jumps))


def changed(thing: Any, **fields: Any) -> Any:
    """A lead, a bath or a model with other numbers, which need no new check."""
    vars(thing := copy.copy(thing)).update(fields)
    return thing


def number_operator(model: Model) -> Any:
    """N, in H's own form. None unless each operator of a lead takes one particle away."""
    operators = [s for lead in model.leads for s in lead.operators]
    if is_wire(model):
        modes = np.arange(count := model.hamiltonian.modes)
        number = bilinear(count, modes, count + modes, np.full(count, 0.5j), count / 2)
        return None if any(s.ladder()[1].any() for s in operators) else number
    size, ladders = model.hamiltonian.shape[0], math.prod(x.length for x in cuts_of(model))
    counts = np.repeat([float(x.bit_count()) for x in range(size // ladders)], ladders)
    for signed in (counts, -counts):  # other codes put the filled state first
        if all(_steps(s, signed) <= {-1} for s in operators):
            return sparse.diags_array(signed, format="csr") if is_sparse(model) else np.diag(signed)
    return None


def conserves_charge(model: Model) -> bool:
    """Whether H and the bosonic baths keep N, and each lead and jump changes it by a fixed step."""
    if (number := number_operator(model)) is None:
        return False
    if isinstance(number, Bilinear):
        motion, turn = model.hamiltonian.antisymmetric(), number.antisymmetric()
        return bool(abs(motion @ turn - turn @ motion).max() <= _ROUNDING * abs(motion).max())
    counts, even = number.diagonal(), [model.hamiltonian, *(x.operator for x in model.bosons)]
    fixed = all(len(_steps(x.operator, counts)) <= 1 for x in model.jumps)
    return fixed and all(_steps(x, counts) <= {0} for x in even)


def _steps(operator: Any, counts: np.ndarray) -> set[float]:
    rows, columns = nonzero(operator).nonzero()
    return set(np.unique(counts[rows] - counts[columns]).tolist())


def fed_by_the_superconductor(model: Model, matrix: np.ndarray, symmetric: bool) -> np.ndarray:
    """A conductance or a `symmetric` noise of the normal leads, with what conservation adds.

    That is the row of a single superconductor, and for the noise its column. All others are NaN.
    """
    gapped = np.array([is_superconducting(lead) for lead in model.leads])
    matrix = np.where(gapped[:, None] | gapped, np.nan, matrix)
    if gapped.sum() == 1 and not gapped.all() and not model.jumps and conserves_charge(model):
        matrix[gapped] = -matrix[~gapped].sum(axis=0)
        if symmetric:
            matrix[:, gapped] = -matrix[:, ~gapped].sum(axis=1, keepdims=True)
    return matrix
