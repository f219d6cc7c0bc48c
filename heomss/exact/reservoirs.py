"""A lead as the system sees it: g(ω) = (1/π) ∫ dx Γ(x)/(ω − x + i0), and its occupation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from heomss.base.errors import InputError
from heomss.exact.quadrature import Function, edges_within, graded, resolve
from heomss.model.bands import Flat, Lorentzian
from heomss.model.bands.shapes import breakpoints_of, require_unchanged, support_of
from heomss.model.lead import Lead


@dataclass(frozen=True, eq=False)
class Reservoir:
    """`green` and `marks` count energy from the band's own origin, which lies at `shift`."""

    green: Function
    marks: np.ndarray  # where Γ bends or ends
    width: float  # over which Γ changes
    lorentzian: tuple[float, complex] | None  # g = weight/(ω − pole)
    shift: float
    bias: float
    temperature: float
    flat: float = 0.0  # g = −i flat, in the wide-band limit

    def filling(self, omega: np.ndarray) -> np.ndarray:
        """The Fermi function."""
        if self.temperature == 0:
            return np.heaviside(self.bias - omega, 0.5)
        return expit((self.bias - omega) / self.temperature)


def read_reservoir(lead: Lead) -> Reservoir:
    """In closed form for a flat band or a Lorentzian, and else by a Hilbert transform."""
    band: Any = lead.band
    if not callable(band) or lead.temperature is None:
        raise InputError(
            f"lead {lead.name!r}: the scattering solution needs a band Γ(ω) and a temperature, "
            "not exponents"
        )
    require_unchanged(band)
    state = lead.bias * lead.band_follows_bias, lead.bias, lead.temperature
    if isinstance(band, Flat):
        return Reservoir(lambda x: -1j * band(x), np.zeros(0), 0.0, None, *state, band.coupling)
    if isinstance(band, Lorentzian):
        weight, pole = band.coupling * band.width, band.centre - 1j * band.width
        return Reservoir(
            lambda x: weight / (x - pole), np.zeros(0), band.width, (weight, pole), *state
        )

    marks, (low, high) = np.unique(breakpoints_of(band)), support_of(band)
    width = float(np.ptp(marks))
    far = graded(marks.mean(), width, 1e12 * width)
    ends = [graded(end, 1e-12 * width, width) for end in (low, high) if np.isfinite(end)]
    edges = np.concatenate([marks, far, *ends])
    edges = edges_within(edges, max(low, far.min()), min(high, far.max()))
    panels = resolve(band, edges, 1e-13)

    def green(omega: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(omega):
            return panels.principal_value(omega) / np.pi
        return panels.principal_value(omega) / np.pi - 1j * band(omega)

    return Reservoir(green, marks, width, None, *state)
