"""The exponents of Γ(ω)f(±(ω − φ)), as residues at the poles of the band and of f.

Where a pole of each meets, as at W = πT, their weights diverge and cancel. The pair is then
replaced by a few poles on a small circle with the same first moments.
"""

from collections.abc import Callable

import numpy as np

from heomss.baths.band_poles import BandPoles
from heomss.baths.expansion import Terms
from heomss.baths.fermi import FermiPoles

# Two poles closer than this, for their distance from all else, have weights that cancel.
_TOO_CLOSE = 0.02
_CIRCLE = 0.04  # its radius over the poles' distance from the real axis


def residue_table(
    band: BandPoles, fermi: FermiPoles, temperature: float, potential: float
) -> np.ndarray:
    """Each pole's numbers, as (term, [pole, Res Γf, Res Γ(1 − f), ∂Res Γf, ∂pole])."""
    own = potential + 1j * temperature * fermi.xi
    at_band, weights = (band.poles - potential) / temperature, -temperature * fermi.residues
    # Poles that meet give infinities here, which `residue_terms` replaces.
    with np.errstate(divide="ignore", invalid="ignore"):
        f, gamma = fermi(at_band), band(own)
        columns = [
            np.r_[band.poles, own],
            np.r_[band.residues * f, weights * gamma],
            np.r_[band.residues * (1 - f), -weights * gamma],
            np.r_[-band.residues * fermi.slope(at_band) / temperature, weights * band.slope(own)],
            np.r_[np.zeros(len(f)), np.ones(len(own))],
        ]
    return np.array(columns).T


def residue_terms(
    band: BandPoles, fermi: FermiPoles, temperature: float, potential: float, accuracy: float
) -> tuple[Terms, Terms]:
    """The terms, and their derivatives by the chemical potential under a band that stays put."""
    table = residue_table(band, fermi, temperature, potential)

    def integrands(z: np.ndarray) -> np.ndarray:
        x = (z - potential) / temperature
        return band(z) * np.array([fermi(x), 1 - fermi(x), -fermi.slope(x) / temperature])

    kept, circles = np.ones(len(table), bool), []
    for pole, partner, room in meetings(band, fermi, temperature, potential):
        kept &= (table[:, 0] != pole) & (abs(table[:, 0] - partner) > 1e-9 * room)
        circles.append(_spread_on_circle(integrands, (pole + partner) / 2, room, accuracy))
    poles, filled, empty, change, moves = np.concatenate([table[kept], *circles]).T
    terms = Terms(-1j * poles, 2j * filled, (2j * empty).conj())
    return terms, Terms(-1j * moves, 2j * change, (-2j * change).conj())


def meetings(
    band: BandPoles, fermi: FermiPoles, temperature: float, potential: float
) -> list[tuple[complex, complex, float]]:
    """Each band pole that meets a Fermi pole, that pole, and their distance from all others."""
    found = []
    for i, pole in enumerate(band.poles):
        xi = fermi.xi
        if fermi.exact_elsewhere:  # the true f has poles beyond those that are kept
            xi = np.pi * (2 * (pole.imag // (2 * np.pi * temperature) + np.arange(-1, 2)) + 1)
        own = potential + 1j * temperature * xi
        distances = abs(own - pole)
        k = distances.argmin()
        others = np.r_[np.delete(distances, k), abs(np.delete(band.poles, i) - pole), pole.imag]
        if distances[k] < _TOO_CLOSE * others.min():
            found.append((pole, own[k], others.min()))
    return found


def _spread_on_circle(
    integrands: Callable[[np.ndarray], np.ndarray], centre: complex, room: float, accuracy: float
) -> np.ndarray:
    """Poles on a small circle with the same first moments as the pair inside it.

    Moving the pair apart instead would leave weights whose cancellation worsens with each tier.
    """
    count = int(np.clip(np.ceil(np.log(accuracy) / np.log(_CIRCLE)), 2, 8))
    contour = 0.4 * room * np.exp(2j * np.pi * np.arange(64) / 64)
    points = _CIRCLE * centre.imag * np.exp(2j * np.pi * (np.arange(count) + 0.25) / count)
    orders = np.arange(count)[:, None]
    moments = integrands(centre + contour) @ (contour ** (orders + 1)).T / len(contour)
    weights = moments @ points ** -orders.astype(float) / count
    return np.array([centre + points, *weights, np.zeros(count)]).T
