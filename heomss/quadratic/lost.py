"""The modes whose occupation no lead settles: unreached, too slow, or outside every band."""

import numpy as np

from heomss.baths.schemes import occupied_errors
from heomss.model.bands.exponents import true_shape
from heomss.model.quadratic import normal_modes
from heomss.quadratic.damped import DampedModes
from heomss.quadratic.equation import Equation
from heomss.quadratic.reach import Reach

# A mode lies outside the bands if it decays at under this part of the rate at their peaks.
_OUTSIDE = 0.1
# It is then lost if the fit's error makes this part of its rate. Any two fits may fill it alike,
# so that their difference doesn't show it.
_FILLED_BY_THE_FIT = 0.1
_HARMLESS = 1e-4  # of an occupation: a hundredth of the default tolerance
_INDEPENDENT = 1e-6  # a real mode's imaginary part is rounding, and adds no direction


def lost_vectors(equation: Equation, reach: Reach, modes: DampedModes) -> np.ndarray:
    """A real orthonormal basis of them, as (Majorana, vector)."""
    own = slice(modes.half)
    rates, weights = abs(modes.values[own].real), abs(modes.from_ports[own]) ** 2
    peaks = np.array([x.peak for x in equation.expansions])[equation.port_lead]
    lost = rates <= modes.floor
    if (outside := ~lost & (rates < _OUTSIDE * weights @ peaks)).any():
        misfit = (weights[outside] * _misfit(equation, -modes.values[own][outside].imag)).sum(1)
        lost[outside] = misfit > _FILLED_BY_THE_FIT * rates[outside]
    if not lost.any():
        return reach.dark
    vectors = modes.sites[:, own][:, lost]
    vectors = vectors / np.linalg.norm(vectors, axis=0)
    basis, sizes, _ = np.linalg.svd(np.hstack([vectors.real, vectors.imag]), full_matrices=False)
    return np.hstack([reach.dark, basis[:, sizes > _INDEPENDENT]])


def filled_by_the_fit(equation: Equation, time: float) -> float:
    """How far the fit's error can move any mode's occupation by that time; zero if harmless."""
    if equation.coupling * max(x.error for x in equation.expansions) * time < _HARMLESS:
        return 0.0
    energies, vectors = normal_modes(equation.model.hamiltonian)
    both = np.array([-energies, energies])
    bands = np.array([abs(x.terms.spectra(both).sum(axis=0)) for x in equation.expansions])
    own = abs((vectors @ [1, -1j]).T @ equation.ports) ** 2 / 2  # (mode, port)
    rates = (own * bands[equation.port_lead[::2]].reshape(-1, len(energies)).T).sum(axis=1)
    false = (own * _misfit(equation, energies)).sum(axis=1)
    moved = float((false / np.maximum(rates, 0.5 / time)).max())
    return 1.0 if moved > _FILLED_BY_THE_FIT else moved * (moved >= _HARMLESS)


def _misfit(equation: Equation, energies: np.ndarray) -> np.ndarray:
    """The error of Γf that each port sees at these energies, as (energy, port)."""
    errors = np.zeros((len(equation.expansions), 2, len(energies)))
    for own, lead, expansion in zip(errors, equation.model.leads, equation.expansions, strict=True):
        if (band := true_shape(lead.band)) is not None and expansion.temperature:
            origin = lead.bias * lead.band_follows_bias
            state = (expansion.temperature, lead.bias - origin, expansion.terms.moved(-origin))
            own[:] = [occupied_errors(band, *state, x - origin) for x in (-energies, energies)]
    return errors[equation.port_lead[::2]].reshape(-1, len(energies)).T
