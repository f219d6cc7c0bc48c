"""What a probe sees of a device with superconducting leads, in the frame in which those rest."""

import warnings
from typing import Any

import numpy as np

from heomss.base.errors import InputError, SolverError
from heomss.exact.keldysh import Keldysh
from heomss.model.condensate import changed, conserves_charge, superconductors
from heomss.model.lead import Lead
from heomss.model.model import Model
from heomss.probes.spectra import of_levels
from heomss.probes.tip import Poles
from heomss.superconducting.dressed import Dressed
from heomss.superconducting.open import OpenTask
from heomss.superconducting.task import CondensateTask

_ABOVE = 1e-9  # of the gap: the samples of G lie so far above the axis, where it has δ peaks
_NEAREST, _FARTHEST = 1e-6, 1e4  # from a gap's edge, in gaps; and beyond all energies
_PER_DECADE, _EVEN = 8, 200  # samples towards those ends, and across the curve
_MOST_POLES = 200
_OF_THE_ACCURACY, _FINEST = 0.1, 1e-9  # the fit's tolerance
_COLDEST = 1e-7  # of the gap, in place of zero: closer levels can't be told apart


def frame_of(model: Model) -> float:
    """The bias of a model's superconductors."""
    if (bias := (first := superconductors(model)[0]).bias) and not conserves_charge(model):
        raise InputError(
            f"the superconductor {first.name!r} has a bias, so each operator of a probe must take "
            "one particle away"
        )
    return bias


def on_the_stand_in(task: OpenTask, probes: tuple[Lead, ...]) -> tuple[Lead, ...]:
    """With their operators between the states that the hierarchy solves for."""
    return tuple(changed(x, operators=(*map(task.stand_in.project, x.operators),)) for x in probes)


def continuum_of(task: CondensateTask, is_free: bool) -> float:
    """The energy from which the task's spectra may lack their quasiparticles."""
    if is_free or (isinstance(task, OpenTask) and not task.stand_in.is_folded):
        return np.inf
    return task.gap - 2 * max(abs(x.bias) for x in task.rest.leads)


def of_bound_states(model: Model, accuracy: float, probes: tuple[Lead, ...]) -> list[list[dict]]:
    """The lines below the gap, in the Gibbs state of superconductors alone."""
    dressed = Dressed(model, accuracy)
    energies, states = dressed.bound[:2]
    warmth = max(superconductors(model)[0].temperature or 0.0, _COLDEST * dressed.gap)
    weights = np.exp((energies[0] - energies) / warmth)
    hamiltonian, rho = np.diag(energies), np.diag(weights / weights.sum())
    between = ([states.conj().T @ dressed.on(s, states) for s in x.operators] for x in probes)
    return [[*of_levels(hamiltonian, rho, own)] for own in between]


def of_a_free_device(
    solved: Keldysh, operator: Any, reach: float, accuracy: float
) -> dict[int, Poles]:
    """A rational function through the exact G. The curve's frequencies lie within `reach`."""
    from scipy.interpolate import AAA

    gaps = np.unique([x.gap for x in superconductors(solved.model)])
    far = _FARTHEST * max(solved.reach, reach)
    steps = np.geomspace(
        _NEAREST * gaps[0], far, round(_PER_DECADE * np.log10(far / _NEAREST / gaps[0]))
    )
    marks = np.append(
        gaps[:, None] + np.append(steps, -steps), np.linspace(0, reach + gaps[-1], _EVEN)
    )
    z = np.unique([marks, -marks]) + 1j * _ABOVE * gaps[0]
    # G at a sharp line is as large as rounding lets it be, and would set the scale of the fit.
    values = solved.green(operator, z)
    tame = abs(values) < 1e3 * np.median(abs(values[abs(z) < 2 * gaps[-1]]))
    tolerance = max(_OF_THE_ACCURACY * accuracy, _FINEST)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        fit = AAA(z[tame], values[tame], rtol=tolerance, max_terms=_MOST_POLES, clean_up=False)
    if len(fit.weights) >= _MOST_POLES:
        raise SolverError(
            f"the device's spectrum has more than {_MOST_POLES} features, which is too many for a "
            "probe beside a superconductor: make the probe an ordinary lead"
        )
    return {1: Poles(fit.poles(), fit.residues())}
