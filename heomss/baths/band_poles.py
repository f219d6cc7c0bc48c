"""A band as a sum over poles: exactly for Lorentzians, and by AAA for any other."""

import functools
import warnings
from dataclasses import dataclass

import numpy as np

from heomss.bands.sampling import halved, refined, spanning
from heomss.bands.shapes import Lorentzian, Lorentzians, Profile, Shape

_MOST_TERMS = 170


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
    for part in getattr(band, "parts", (band,)):
        pole = complex(part.centre, part.width)
        residues[pole] = residues.get(pole, 0) - 0.5j * part.coupling * part.width
    poles = np.array(list(residues))
    offsets = np.sinh(np.linspace(-15, 15, 401))
    grid = np.unique(poles.real[:, None] + poles.imag[:, None] * offsets)
    return BandPoles(poles, np.array(list(residues.values())), grid, band(grid).max(), 0.0)


def _fitted_poles(band: Shape, accuracy: float) -> BandPoles:
    from scipy.interpolate import AAA

    marks = band._breakpoints()
    peak = band(halved(spanning(marks))).max()
    grid = refined(band, spanning(marks), max(accuracy, 1e-7) * peak / 4)
    samples = halved(grid) if len(grid) < 600 else grid
    check = halved(halved(samples))
    values, slack = band(check) / peak, band._slack(check) / peak
    # AAA interpolates, so it sees only the points at which Γ is certain.
    samples = samples[band._slack(samples) <= accuracy * peak]
    samples = samples[:: 1 + len(samples) // 2500]
    middle, scale = (marks[0] + marks[-1]) / 2, (marks[-1] - marks[0]) / 2
    x, found = (check - middle) / scale, []
    for tolerance in accuracy * 10 ** np.array([0.3, 0, -0.3, -0.7, -1.3, 1, 2, 3, 4]):
        # The looser tolerances are for noisy data, where tighter ones make spurious poles.
        if tolerance > 0.1 or (found and found[-1][2] and tolerance < accuracy * 2):
            continue
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            terms = min(_MOST_TERMS, len(samples) // 2)
            fit = AAA(
                (samples - middle) / scale,
                band(samples) / peak,
                rtol=tolerance,
                max_terms=terms,
                clean_up=False,
            )
            poles = _decaying(fit.poles(), x)
        residues, error = _residues(poles, x, values, accuracy / (accuracy + slack), slack)
        result = BandPoles(middle + scale * poles, peak * scale * residues, check, peak, error)
        if error <= accuracy:
            return result
        found.append((error, result, len(fit.support_points) >= terms))
    best = min(error for error, _, _ in found)
    return min(
        (fit for error, fit, _ in found if error <= 2 * best), key=lambda fit: len(fit.poles)
    )


def _decaying(poles: np.ndarray, x: np.ndarray) -> np.ndarray:
    """One of each conjugate pair. A real pole is spurious, and is moved off the axis."""
    poles = poles[np.isfinite(poles) & (poles.imag >= 0) & (abs(poles) < 1e3)]
    spacing = np.interp(poles.real, x[1:], np.diff(x))
    poles = poles.real + 1j * np.maximum(poles.imag, 4 * spacing)
    return np.unique(poles) if len(poles) else np.array([1j])


def _residues(
    poles: np.ndarray, x: np.ndarray, values: np.ndarray, weights: np.ndarray, slack: np.ndarray
) -> tuple[np.ndarray, float]:
    """Residues by least squares, reweighted toward the largest errors (Lawson)."""
    terms = 2 * poles.imag / (x[:, None] - poles)
    basis, emphasis = np.c_[terms.real, -terms.imag], np.ones(len(x))
    best = (np.inf, np.zeros(basis.shape[1]))
    for _ in range(4):
        rows = weights * np.sqrt(emphasis)
        solution = np.linalg.lstsq(basis * rows[:, None], values * rows, rcond=1e-12)[0]
        misfit = abs(basis @ solution - values)
        best = min(best, ((misfit - slack).max(), solution), key=lambda pair: pair[0])
        emphasis *= 0.05 + misfit * weights / ((misfit * weights).max() + 1e-300)
    real, imaginary = np.split(best[1], 2)
    return (real + 1j * imaginary) * poles.imag, float(max(best[0], 0.0))
