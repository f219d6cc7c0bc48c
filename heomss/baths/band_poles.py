"""A band as a sum over poles: exactly for Lorentzians, and by a fit for any other.

The fit starts from many poles, all off the real axis, and truncates their sum. AAA doesn't serve
here: at a band's edge it puts poles on the real axis, whose exponents would never decay.
"""

import functools
from dataclasses import dataclass

import numpy as np

from heomss.baths import pencil
from heomss.baths.expansion import Terms
from heomss.model.bands.sampling import halved, outline, refined, spanning
from heomss.model.bands.shapes import (
    Lorentzian,
    Lorentzians,
    Profile,
    Shape,
    breakpoints_of,
    noise_of,
    slack_of,
)

_MOST_POLES = 100
_HEIGHT = 2.5  # of the first poles above the axis, over their spacing


@dataclass(frozen=True, eq=False)
class BandPoles:
    """Γ(z) = Σ a/(z − p) + conj(a)/(z − conj p), with Im p > 0."""

    poles: np.ndarray
    residues: np.ndarray
    grid: np.ndarray  # frequencies that resolve the band
    peak: float
    error: float  # over the peak

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return self._sum(z, 1)

    def slope(self, z: np.ndarray) -> np.ndarray:
        """dΓ/dz."""
        return -self._sum(z, 2)

    def _sum(self, z: np.ndarray, power: int) -> np.ndarray:
        upper = self.residues / (z[..., None] - self.poles) ** power
        return (upper + self.residues.conj() / (z[..., None] - self.poles.conj()) ** power).sum(-1)


@functools.lru_cache(64)
def band_poles(band: Shape, accuracy: float) -> BandPoles:
    """The fewest poles found that reach the accuracy, or else the best fit found."""
    if isinstance(band, Lorentzian | Lorentzians):
        return _lorentzian_poles(band)
    if isinstance(band, Profile) and (band.coupling, band.width) != (1.0, 1.0):
        unit, width = band_poles(type(band)(1.0, 1.0), accuracy), band.width
        residues = band.coupling * width * unit.residues
        return BandPoles(width * unit.poles, residues, width * unit.grid, band.coupling, unit.error)
    return _fitted_poles(band, accuracy)


def _lorentzian_poles(band: Lorentzian | Lorentzians) -> BandPoles:
    residues: dict[complex, complex] = {}
    for part in band.parts if isinstance(band, Lorentzians) else (band,):
        pole = complex(part.centre, part.width)
        residues[pole] = residues.get(pole, 0) - 0.5j * part.coupling * part.width
    poles = np.array(list(residues))
    offsets = np.sinh(np.linspace(-15, 15, 401))
    grid = np.unique(poles.real[:, None] + poles.imag[:, None] * offsets)
    return BandPoles(poles, np.array(list(residues.values())), grid, band(grid).max(), 0.0)


def _fitted_poles(band: Shape, accuracy: float) -> BandPoles:
    marks = breakpoints_of(band)
    peak = band(halved(spanning(marks))).max()
    target = max(accuracy, noise_of(band) / peak, 1e-8)
    knots = refined(
        band, spanning(outline(band, marks)), target * peak, lambda x: slack_of(band, x) / 4
    )
    omega = np.union1d(halved(halved(knots)), marks)
    values, slack = band(omega) / peak, slack_of(band, omega) / peak
    weights = target / (target + slack)

    def fitted(poles: np.ndarray, rounds: int) -> BandPoles:
        residues, error = _residues(poles, omega, values, weights, slack, rounds)
        return BandPoles(poles, peak * residues, omega, peak, error)

    near = abs(knots - marks.mean()) < 1e3 * np.ptp(marks)
    many = fitted((knots + 1j * _HEIGHT * np.gradient(knots))[near], 1)
    # Γ is the spectrum of a correlation function with these exponents.
    terms = Terms(-1j * many.poles, 2j * many.residues, np.zeros(len(many.poles)))
    samples = pencil.frequency_samples(terms.rates, halved(omega))
    enough, tried = max(target, 2 * many.error), []
    for short in pencil.truncations(terms, samples, _MOST_POLES):
        error = (abs(short.spectra(omega)[0] / peak - values) - slack).max()
        tried.append((error, 1j * short.rates))
        # New residues gain a factor of a few.
        if error < 4 * enough and (fit := fitted(tried[-1][1], 4)).error <= enough:
            return fit
    return fitted(min(tried, key=lambda pair: pair[0])[1], 4)


def _residues(
    poles: np.ndarray,
    omega: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    slack: np.ndarray,
    rounds: int,
) -> tuple[np.ndarray, float]:
    """Residues by least squares, reweighted toward the largest errors (Lawson)."""
    terms = 2 * poles.imag / (omega[:, None] - poles)
    basis, emphasis = np.c_[terms.real, -terms.imag], np.ones(len(omega))
    size = basis.shape[1]
    # The ridge keeps the residues from growing large and cancelling.
    ridge, best = 1e-9 * np.eye(size, size + 1), (np.inf, np.zeros(size))
    for _ in range(rounds):
        rows = np.c_[basis, values] * (weights * np.sqrt(emphasis / emphasis.max()))[:, None]
        triangle = np.asarray(np.linalg.qr(np.r_[rows, ridge], mode="r"))
        solution = np.linalg.solve(triangle[:size, :size], triangle[:size, size])
        misfit = abs(basis @ solution - values)
        best = min(best, ((misfit - slack).max(), solution), key=lambda pair: pair[0])
        emphasis *= 0.05 + misfit * weights / ((misfit * weights).max() + 1e-300)
    real, imaginary = np.split(best[1], 2)
    return (real + 1j * imaginary) * poles.imag, float(max(best[0], 1e-16))
