"""What a flat band asks of a model: the energies that it must span, and that a limit exists."""

import numpy as np

from heomss.base.errors import InputError
from heomss.model.bands import Flat
from heomss.model.condensate import jump_rate
from heomss.model.model import Model, is_wire
from heomss.model.operators import generic_vectors, level_span
from heomss.model.quadratic import normal_modes
from heomss.model.spectra import SpectralDensity, grid_of

_THERMAL_REACH = 4  # in T: the root mean square of ω under a heat current's weight ω² ∂f/∂ω is 3.7
# Of the coupling. A smaller shift stays far below any tolerance, even times log W.
_SAME_SHIFT = 1e-7
_PROBES = 2


def largest_energy(model: Model) -> float:
    """A bound on how far from any lead's bias a transition or another Fermi edge lies."""
    if is_wire(model):
        transitions = abs(normal_modes(model.hamiltonian)[0]).max()
    else:
        transitions = level_span(model.hamiltonian)
    broadening = sum(
        lead.band.coupling * abs(s.ladder() if is_wire(model) else s).max() ** 2
        for lead in model.leads
        if isinstance(lead.band, Flat)
        for s in lead.operators
    )
    bias = max(abs(lead.bias) for lead in model.leads)
    temperature = max(lead.temperature or 0.0 for lead in model.leads)
    return float(transitions + broadening + 2 * bias + _THERMAL_REACH * temperature + _more(model))


def _more(model: Model) -> float:
    """The energy that jumps, bosons and a drive can add to a transition."""
    total = jump_rate(model)
    for bath in model.bosons:
        if isinstance(bath.spectrum, SpectralDensity):
            omega = grid_of(bath.spectrum)
            total += _THERMAL_REACH * omega[bath.spectrum(omega).argmax()]
        else:
            total += _THERMAL_REACH * min(map(abs, bath.spectrum.gamma))
    if drive := model.drive:
        total += drive.reach + (2 * np.pi / drive.period if drive.period else 0.0)
    return total


def require_wide_band_limit(model: Model) -> None:
    """Refuse a model whose levels move apart as its flat bands widen.

    Bands of the width W add −(log W/π) Σ Γ {s, s†} to H. That is a mere number where each s is a
    sum of fermion modes.
    """
    flat = [(lead, lead.band.coupling) for lead in model.leads if isinstance(lead.band, Flat)]
    if not flat or is_wire(model):
        return
    size = model.hamiltonian.shape[0]
    probes = generic_vectors(size, _PROBES)
    shifted = np.zeros_like(probes)
    for lead, coupling in flat:
        for s in lead.operators:
            shifted += coupling * (s @ (s.conj().T @ probes) + s.conj().T @ (s @ probes))
    mean = np.vdot(probes, shifted).real / probes.size
    if abs(shifted - mean * probes).max() > _SAME_SHIFT * mean:
        names = ", ".join(repr(lead.name) for lead, _ in flat)
        raise InputError(
            f"this model has no wide-band limit: the flat bands of {names} would shift its levels "
            "against each other by the logarithm of their width, because s s† + s† s of their "
            "operators differs between states. That happens at infinite U, and where a coupling "
            "depends on an occupation. Give these leads a band with a width, such as a Lorentzian"
        )
