"""The superconductors' currents, from the conservation of charge."""

import numpy as np

from heomss.base.errors import InputError
from heomss.model.bands.shapes import Shape, breakpoints_of
from heomss.model.condensate import is_superconducting, jump_rate, number_operator
from heomss.model.lead import Lead
from heomss.model.model import Model
from heomss.model.operators import expectation

_SAME = 1e-10  # relative


def strength_of(lead: Lead) -> float:
    """The peak of its Γ, times the square of its operators' size."""
    return float(_peak(lead) * max(abs(s).max() for s in lead.operators) ** 2)


def _peak(lead: Lead) -> float:
    return _shape(lead)(breakpoints_of(_shape(lead))).max()


def _shape(lead: Lead) -> Shape:
    if not isinstance(lead.band, Shape):
        raise InputError(
            f"lead {lead.name!r}: beside a superconductor it needs a band, not exponents"
        )
    return lead.band


def balanced(model: Model, currents: np.ndarray, rho: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The currents, with the pairs that make up for what other leads and jumps take; and a bar.

    The bound states carry only the supercurrent. The rest is shared in proportion to the couplings,
    which is exact for superconductors that differ in nothing else.
    """
    leads = [lead for lead in model.leads if is_superconducting(lead)]
    gapped, number = np.array([x in leads for x in model.leads]), number_operator(model)
    kept = number is not None and not any(
        (number @ x.operator - x.operator @ number).any() for x in model.bosons
    )
    if not kept:
        jumps = jump_rate(model)
        return currents, gapped * (abs(currents[~gapped]).sum() + jumps)
    gain = 1j * (model.hamiltonian @ number - number @ model.hamiltonian)
    for jump in model.jumps:
        gain += (
            jump.rate * jump.operator.conj().T @ (number @ jump.operator - jump.operator @ number)
        )
    missing = -currents.sum() - expectation(gain, rho).real
    shares = np.array([strength_of(x) if x in leads else 0.0 for x in model.leads])
    unlike = max(_difference(leads[0], x) for x in leads)
    return currents + missing * shares / shares.sum(), gapped * abs(missing) * min(unlike, 1.0)


def _difference(a: Lead, b: Lead) -> float:
    """About how far the pairs of two superconductors differ, from 0 on."""
    own, theirs = (np.ravel(x.operators) / np.linalg.norm(x.operators) for x in (a, b))
    if own.shape != theirs.shape or abs(own - theirs).max() > _SAME:
        return 1.0
    omega = a.gap * np.array([-3.0, 0.0, 3.0])
    first, second = (_shape(x)(omega) / _peak(x) for x in (a, b))
    pairings = (x.gap * np.exp(1j * x.phase) / a.gap for x in (a, b))
    return float(
        abs(np.subtract(*pairings)) + abs(first - second).max() + abs(a.dynes - b.dynes) / a.gap
    )
