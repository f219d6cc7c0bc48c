"""What flows out of a probe, given the device's spectra as poles. All integrals are in closed form.

With x = ω − φ, and A^± the spectra of ⟨s(t) s† ± s† s(t)⟩,

    I = 2 ∫dω Γ(x) [(f − ½) A⁺ + ½ A⁻]        S = 2 ∫dω Γ(x) [½ A⁺ + (f − ½) A⁻].

In equilibrium A⁻ = (1 − 2 f_device) A⁺, so that I = 2 ∫dω Γ (f − f_device) A⁺. The heat has a
further factor x. Γ is a constant and some poles, and ∫dx (f − ½)/(x − u) is a digamma function.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import expit, psi

from heomss.baths.band_poles import band_poles
from heomss.model.bands.shapes import Flat, Shape, is_empty
from heomss.model.lead import Lead
from heomss.observables.meir_wingreen import trigamma
from heomss.probes import KINDS
from heomss.trust.watched import SMALL

_BAND_ACCURACY = (
    1e-5  # far below the tolerance, and yet a band's edges take only some tens of poles
)
# The poles of a gap: their first and last depth over the gap, and their step in its logarithm.
_SHALLOWEST, _DEEPEST, _STEP = 1e-8, 1e7, 0.6
_GAP_ERROR = 1e-6  # of the density of states that those give: five times the most that was seen
_COLDEST = 1e-9  # of the device's width, in place of zero
_ON_THE_AXIS = 1e-6  # of that width: a pole that lies less far above the axis is a sharp line
_BAND_STEP = 1e-4  # of a band's finest feature, in a central difference: good to 8 digits
_ROUNDING = 1e-13  # of a spectrum's weight: what a difference of digamma functions may leave
_FAINT = 1e-3  # of a curve's largest value: the least natural size of any of its points
_EXCITED = 2.0  # the weight of a mode, and as much again for the thermally excited states
_TERMS_AT_ONCE = 2**16  # more would leave the processor's cache


class Poles(NamedTuple):
    """A(ω) = −Im Σ residue/(ω − place)/π."""

    places: np.ndarray
    residues: np.ndarray


class Surroundings(NamedTuple):
    """What a probe must know of the device, beside its spectra."""

    potential: float  # the mean of its biases
    span: tuple[float, float]  # their lowest and their highest
    temperature: float  # the highest
    width: float  # of its levels
    thermal: bool  # whether A⁻ follows from A⁺
    frame: float = 0.0  # the energy from which all these, and its spectra, count
    continuum: float = np.inf  # from ± this on, its spectra lack a superconductor's quasiparticles


class _Density(NamedTuple):
    """Γ(x) = constant + Σ a/(x − q) + conj(a)/(x − conj q), with Im q < 0 as (bias or 1, pole)."""

    constant: float
    places: np.ndarray
    residues: np.ndarray

    @property
    def both(self) -> tuple[np.ndarray, np.ndarray]:
        return _with_conjugates(self.places), _with_conjugates(self.residues)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        places, residues = self.both
        return self.constant + (residues[:, None] / (x[..., None] - places[:, None])).sum(axis=-1)

    def times(self, other: "_Density") -> "_Density":
        residues = self.residues * other(self.places), other.residues * self(other.places)
        pairs = zip((self.places, other.places), residues, strict=True)
        places = [np.broadcast_to(x, like.shape) for x, like in pairs]
        return _Density(self.constant * other.constant, np.hstack(places), np.hstack(residues))


class Tip:
    """One probe at some biases. Its flows are arrays as (kind, bias)."""

    def __init__(self, lead: Lead, biases: np.ndarray, device: Surroundings) -> None:
        assert isinstance(lead.band, Shape)
        self.lead, self.biases, self.device = lead, biases - device.frame, device
        self.temperature = max(lead.temperature or 0.0, _COLDEST * device.width)
        if isinstance(lead.band, Flat) or is_empty(lead.band):
            self.peak, self.error = float(lead.band(0.0)), 0.0
            self._band = _Density(self.peak, *np.zeros((2, 1, 0), complex))
        else:
            fit = band_poles(lead.band, _BAND_ACCURACY)
            self.peak, self.error = fit.peak, fit.error
            self._band = _Density(0.0, fit.poles.conj()[None], fit.residues.conj()[None])
        self.error += _GAP_ERROR * bool(lead.gap)

    def flows(self, spectrum: Poles, sign: int, noise: bool) -> np.ndarray:
        """What A⁺ or A⁻ adds to them. Unless it is asked for, the noise is zero."""
        thermal, found = self.device.thermal, np.zeros((len(KINDS), len(self.biases)))
        if sign > 0 or not thermal:
            found[:-1] = self._integrals(spectrum, "window" if thermal else "fermi" * (sign > 0))
        if noise and self._has_thermal_noise:
            x = (self.biases - self.device.potential) / (2 * self.temperature)
            near = abs(x) < _BAND_STEP
            found[-1] = np.where(
                near, 2 * self.temperature * found[1], found[0] / np.tanh(x + near)
            )
        elif noise:
            found[-1] = self._integrals(spectrum, "fermi" * (sign < 0))[0]
        return found

    def signs(self, noise: bool) -> tuple[int, ...]:
        """Those of the spectra that it needs."""
        return (1,) if (self._has_thermal_noise if noise else self.device.thermal) else (1, -1)

    def misfit(self, spectrum: Poles) -> np.ndarray:
        """What the poles of its band, and rounding, may leave in the flows of one A⁺."""
        places, weights, device = spectrum.places, abs(spectrum.residues), self.device
        highest = (weights / (abs(places.imag) + self.temperature)).sum() / np.pi
        window = abs(self.biases - device.potential) + 2 * (self.temperature + device.temperature)
        weight = np.minimum(weights.sum(), window * highest if device.thermal else np.inf)
        current = self.error * weight + _ROUNDING * weights.sum()
        slope = self.error * highest + _ROUNDING * weights.sum() / (device.width + self.temperature)
        energy = window + device.width
        rows = np.broadcast_arrays(current, slope, current * energy, slope * energy, current)
        return 2 * self.peak * np.array(rows)

    def lacking(self, coupling: float) -> np.ndarray:
        """The most that the missing quasiparticles give, if other leads couple to them so."""
        lead, device = self.lead, self.device
        warmth, below = (
            max(self.temperature, device.temperature),
            device.continuum - abs(self.biases),
        )
        within = np.exp(-lead.gap / warmth) + lead.dynes / lead.gap if lead.gap else 0.0
        share = expit(-(below + lead.gap) / warmth) + within * expit((lead.gap - below) / warmth)
        tail = coupling / np.pi / np.maximum(below + lead.gap, device.width) ** 2
        current = _EXCITED * share + tail * self._drive
        slope, energy = _EXCITED * share / warmth + tail, self._drive
        return 2 * self.peak * np.array([current, slope, current * energy, slope * energy, current])

    def scales(self, flows: np.ndarray) -> np.ndarray:
        """What the tolerance of each flow is relative to: as for any lead, point by point."""
        drive, sizes = self._drive, abs(flows)
        current = np.maximum(sizes[0], sizes[1] * drive)
        natural = np.array([current, current / drive, current * drive, current, current])
        natural = np.maximum(natural, _FAINT * sizes.max(axis=1, keepdims=True))
        return np.maximum(sizes, SMALL * natural) + 1e-150

    @property
    def _drive(self) -> np.ndarray:
        distances = abs(self.biases[:, None] - self.device.span).max(axis=1)
        return np.maximum(distances, max(self.temperature, self.device.temperature))

    @property
    def _has_thermal_noise(self) -> bool:
        return self.device.thermal and self.lead.temperature == self.device.temperature

    def _integrals(self, spectrum: Poles, filling: str) -> np.ndarray:
        """The first four kinds, for f − ½ ("fermi"), for f − f_device ("window"), or else for ½."""
        poles = self._band.places.size + len(_gap_poles()[0]) * bool(self.lead.gap)
        pieces = -(-len(self.biases) * len(spectrum.places) * (1 + poles) // _TERMS_AT_ONCE)
        parts = []
        for biases in np.array_split(self.biases, np.clip(pieces, 1, len(self.biases))):
            offsets = np.zeros(1) if self.lead.band_follows_bias else biases + self.device.frame
            parts.append(self._at(biases, offsets, spectrum, filling))
            if not self.lead.band_follows_bias and self._band.places.size:
                step = _BAND_STEP * abs(self._band.places.imag).min()
                up, down = (self._at(biases, offsets + x, spectrum, filling) for x in (step, -step))
                parts[-1][1::2] += (up - down)[::2] / (2 * step)
        return np.hstack(parts)

    def _at(
        self, biases: np.ndarray, offsets: np.ndarray, spectrum: Poles, filling: str
    ) -> np.ndarray:
        """The same, where the band's origin lies at x = −offset and moves with the bias.

        With F(u) = ∫dx filling/(x − u), a pole y has the integral Γ(y) F(y) − Σ a F(q)/(y − q).
        """
        band = self._band
        density = band._replace(places=band.places - offsets[:, None])
        if gap := self.lead.gap:
            places, residues = (gap * x[None] for x in _gap_poles())
            density = density.times(_Density(1.0, places - 1j * self.lead.dynes, residues))
        y, (q, a) = spectrum.places - biases[:, None], density.both  # y is (bias, pole)
        above = (biases - self.device.potential)[:, None]
        # A cut hierarchy may have modes that grow slowly. They count as those that decay.
        slight = min(np.pi * self.temperature, self.lead.dynes if gap else np.inf) / 2
        lower = spectrum.places.imag <= max(slight, _ON_THE_AXIS * self.device.width)
        seen = spectrum.places - self.device.potential
        at_y, slope, moved = self._transforms(y, seen, lower, filling)
        own = self._transforms(density.places, density.places + above, True, filling)
        at_q, moved_at_q = (_with_conjugates(x) for x in own[::2])
        weights = np.stack(np.broadcast_arrays(a, a * at_q, a * moved_at_q), axis=-1)
        inverse = 1 / (y[..., None] - q[:, None])
        single, double = inverse @ weights, inverse**2 @ weights
        gamma = density.constant + single[..., 0]
        value = gamma * at_y - single[..., 1]
        change = double[..., 0] * at_y + gamma * (moved - slope) - double[..., 1] - single[..., 2]
        rows = np.array([value, change, y * value, y * change - value])
        return -2 / np.pi * (rows @ spectrum.residues).imag

    def _transforms(
        self, u: np.ndarray, seen: np.ndarray, lower: np.ndarray | bool, filling: str
    ) -> list[np.ndarray]:
        """F(u), ∂F/∂u and ∂F/∂φ. `seen` is u as counted from the device's potential."""
        zero, width = np.zeros(u.shape), self.device.width
        if not filling:
            return [zero - 0.5j * np.pi * np.where(lower, 1, -1), zero, zero]
        own, slope = _of_fermi(u, lower, self.temperature, width)
        if filling == "fermi":
            return [own, slope, zero]
        temperature = max(self.device.temperature, _COLDEST * width)
        other, moved = _of_fermi(seen, lower, temperature, width)
        return [own - other, slope - moved, zero - moved]


def _of_fermi(
    u: np.ndarray, lower: np.ndarray | bool, temperature: float, cut: float
) -> list[np.ndarray]:
    """∫dx (f − ½)/(x − u) and its slope. The cut drops out, since a spectrum's weight is real."""
    scale = 2 * np.pi * temperature
    z = 0.5 + 1j * np.where(lower, u, u.conj()) / scale
    both = psi(z) + np.log(scale / cut), 1j / scale * trigamma(z)
    return [np.where(lower, x, x.conj()) for x in both]


@functools.cache
def _gap_poles() -> tuple[np.ndarray, np.ndarray]:
    """Re x/√(x² − 1) as those of a `_Density`: Cauchy's integral along cuts straight down from ±1.

    The trapezoidal rule in the logarithm of the depth converges exponentially.
    """
    depths = np.exp(np.arange(np.log(_SHALLOWEST), np.log(_DEEPEST), _STEP))
    places = 1 - 1j * depths
    residues = _STEP * depths * places / (np.sqrt(places - 1) * np.sqrt(places + 1)) / (2 * np.pi)
    residues[0] /= -np.expm1(-_STEP / 2)  # it holds the geometric series of all shallower ones
    return np.append(places, -places.conj()), np.append(residues, -residues.conj())


def _with_conjugates(x: np.ndarray) -> np.ndarray:
    return np.hstack([x, x.conj()])
