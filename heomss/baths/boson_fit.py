"""The fewest exponents for a bosonic bath: a rational fit of J coth(ω/2T) and J on shared poles.

Both J coth and J/ω are functions of x = ω², and an exponent γ is a pole at x = −γ². Poles are added
one at a time, and moved by vector fitting (Gustavsen and Semlyen, IEEE Trans. Power Delivery 14,
1052, 1999). Lawson's weights turn its least squares into the least largest error.

Its accuracy is the largest error of the noise J (coth + 1), over that noise's peak. Beyond T and
the peak of J an error counts less in proportion to ω, since it moves the levels less.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from heomss.base.errors import InputError
from heomss.baths.expansion import Terms
from heomss.model.spectra import SpectralDensity, grid_of

_MOST_POLES, _ROUNDS, _ROUNDING = 60, 14, 1e-12
# In x. Closer poles have large weights that cancel, so they come only as near as the error needs.
_APART, _NEAREST = 0.03, 1e-4
_MOST_IDLE = 6  # poles in a row that gain nothing
_DIVERGES = 1.01  # over a decade, at the lowest frequencies


class Target(NamedTuple):
    """What is fitted, at ω > 0. The noise is S(±ω) = even ± odd."""

    omega: np.ndarray
    even: np.ndarray
    odd: np.ndarray
    weight: np.ndarray  # of an error: 1/peak, but less in the far tail
    peak: float
    unit: float  # the frequency of J's peak

    def error(self, terms: Terms) -> float:
        """The largest weighted error of S."""
        misfit = fitted_spectrum(terms, np.array([self.omega, -self.omega])) - self.both()
        return float((abs(misfit) * self.weight).max())

    def both(self) -> np.ndarray:
        """S(ω) and S(−ω)."""
        return np.array([self.even + self.odd, self.even - self.odd])


class BosonFit(NamedTuple):
    """A fit, and its poles in x for the next one to start from."""

    terms: Terms
    error: float
    poles: np.ndarray


def fitted_spectrum(terms: Terms, omega: np.ndarray) -> np.ndarray:
    """S(ω) = ∫dt exp(iωt) C(t) of a bath's terms."""
    own = terms.plus / (terms.rates - 1j * omega[..., None])
    partners = terms.minus / (terms.rates.conj() - 1j * omega[..., None])
    return 2 * (own + partners * (terms.rates.imag != 0)).real.sum(axis=-1)


def true_spectrum(spectrum: SpectralDensity, temperature: float, omega: np.ndarray) -> np.ndarray:
    """S(ω) = 2J(ω) (n(ω) + 1)."""
    size = np.maximum(abs(omega), grid_of(spectrum)[0])
    return spectrum(size) * (_coth(size, temperature) + np.sign(omega))


@functools.lru_cache(64)
def target_of(spectrum: SpectralDensity, temperature: float) -> Target:
    """A far tail moves levels by much less than its height, so its errors count less."""
    omega = grid_of(spectrum)
    odd = spectrum(omega)
    even, unit = odd * _coth(omega, temperature), float(omega[odd.argmax()])
    if even[0] > _DIVERGES * even[omega.searchsorted(10 * omega[0])] and even[0] == even.max():
        raise InputError(
            "J/ω grows without bound as ω falls, so no exponents can fit its thermal noise. Let J "
            "turn Ohmic below some low frequency, or give the bath the temperature 0"
        )
    peak = float((even + odd).max())
    return Target(omega, even, odd, 1 / (1 + omega / max(unit, temperature)) / peak, peak, unit)


def fits(spectrum: SpectralDensity, temperature: float) -> Iterator[tuple[int, BosonFit]]:
    """Ever better fits, each with its number of exponents, until more gain nothing."""
    best, idle = np.inf, 0
    for count in range(1, _MOST_POLES + 1):
        fit = _fit(spectrum, temperature, count)
        idle = 0 if fit.error < 0.9 * best else idle + 1
        if fit.error < best:
            best = fit.error
            yield count, fit
        if idle == _MOST_IDLE or best < _ROUNDING:
            return


@functools.lru_cache(1024)
def _fit(spectrum: SpectralDensity, temperature: float, count: int) -> BosonFit:
    """From the fit with one exponent fewer; or where two fewer leave a narrow line, from that."""
    target = target_of(spectrum, temperature)
    if count == 1:
        return _improved(target, np.array([-1 + 0j]), _APART)
    last = _fit(spectrum, temperature, count - 1)
    apart = float(np.clip(last.error**0.5, _NEAREST, _APART))
    new = max(_worst(target, last)[0], 1e-2 * abs(last.poles).min() ** 0.5)
    tried = [_improved(target, np.append(last.poles, -(new**2)), apart)]
    if count > 2:
        centre, width = _worst(target, before := _fit(spectrum, temperature, count - 2))
        if width < centre / 4:
            tried.append(
                _improved(target, np.append(before.poles, (centre + 1j * width) ** 2), apart)
            )
    return min(tried, key=lambda fit: np.nan_to_num(fit.error, nan=np.inf))


def _worst(target: Target, fit: BosonFit) -> tuple[float, float]:
    """Where a fit misses most, and the half width of that, in the target's unit."""
    omega = target.omega
    misfit = (
        abs(fitted_spectrum(fit.terms, np.array([omega, -omega])) - target.both()).max(axis=0)
        * target.weight
    )
    centre = omega[misfit.argmax()]
    width = abs(omega[misfit < misfit.max() / 2] - centre).min(initial=centre)
    return centre / target.unit, width / target.unit


def _improved(target: Target, poles: np.ndarray, apart: float) -> BosonFit:
    # Every other frequency serves, and all of them judge.
    omega, weight = target.omega[::2] / target.unit, target.weight[::2]
    values = np.array([target.even[::2], target.odd[::2]])
    poles, emphasis, tried = _tidied(poles, apart), np.ones(len(omega)), []
    for step in range(_ROUNDS):
        poles = _tidied(_relocated(poles, omega, values, weight * emphasis), apart)
        columns = _columns(poles, omega**2)
        bases = np.array([columns, omega[:, None] * columns])
        rows = (weight * emphasis)[:, None]
        found = [_solved(rows * x, rows[:, 0] * y) for x, y in zip(bases, values, strict=True)]
        terms = _terms(poles, found[0], found[1], target.unit)
        tried.append(BosonFit(terms, target.error(terms), poles))
        if step >= _ROUNDS // 3:
            misfit = abs(np.einsum("fwk,fk->fw", bases, found) - values).sum(axis=0) * weight
            emphasis *= np.sqrt(misfit / (misfit.max() + 1e-300) + 1e-2)
            emphasis = np.maximum(emphasis / emphasis.max(), 1e-2)
    return min(tried, key=lambda fit: np.nan_to_num(fit.error, nan=np.inf))


def _columns(poles: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Real functions: one for each real pole, and two for each pair. Poles have Im ≥ 0."""
    terms = 1 / (x[:, None] - poles)
    return np.hstack([terms.real, terms.imag[:, poles.imag != 0]])


def _residues(poles: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Those at the poles themselves, of a sum of `_columns`."""
    residues, paired = numbers[: len(poles)] + 0j, poles.imag != 0
    residues[paired] = (residues[paired] - 1j * numbers[len(poles) :]) / 2
    return residues


def _relocated(
    poles: np.ndarray, omega: np.ndarray, values: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """The zeros of the σ = 1 + Σ d/(x − pole) that makes both σ · values rational on the poles."""
    columns, rows = _columns(poles, omega**2) * weight[:, None], []
    for basis, own in zip((columns, omega[:, None] * columns), values, strict=True):
        whole = np.column_stack([basis, -own[:, None] * columns, own * weight])
        rows.append(np.linalg.qr(whole, mode="r")[basis.shape[1] :, basis.shape[1] :])
    system, paired = np.vstack(rows), poles.imag != 0
    d = _residues(poles, _solved(system[:, :-1], system[:, -1]))
    every, d = np.append(poles, poles[paired].conj()), np.append(d, d[paired].conj())
    # From large to small, the QR algorithm keeps the small eigenvalues of a graded matrix.
    order = np.argsort(-abs(every))
    root = np.sqrt(d[order])
    zeros = np.linalg.eigvals(np.diag(every[order]) - np.outer(root, root))
    zeros = np.where(abs(zeros.imag) > 1e-7 * abs(zeros), zeros, -abs(zeros))
    zeros = zeros[zeros.imag >= 0]
    usable = len(zeros) + np.count_nonzero(zeros.imag) == len(every) and zeros.all()
    return zeros if usable else poles


def _tidied(poles: np.ndarray, apart: float) -> np.ndarray:
    """With no two poles too close."""
    real, pairs = np.sort(-poles[poles.imag == 0].real), poles[poles.imag != 0]
    for i in range(1, len(real)):
        real[i] = max(real[i], real[i - 1] * (1 + apart))
    least = apart / 2 * np.maximum(-pairs.real, 0.0)
    return np.append(-real, pairs.real + 1j * np.maximum(pairs.imag, least))


def _solved(matrix: np.ndarray, b: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(matrix, axis=0) + 1e-300
    return np.linalg.lstsq(matrix / lengths, b, rcond=1e-15)[0] / lengths


def _terms(poles: np.ndarray, even: np.ndarray, odd: np.ndarray, unit: float) -> Terms:
    """From J coth = Σ 2γ R/(ω² + γ²) and J = −Σ 2ω I/(ω² + γ²), with η = R + iI."""
    rates = np.where(poles.imag == 0, np.sqrt(abs(poles)), np.sqrt(-poles + 0j))
    r, i = unit * _residues(poles, even) / (2 * rates), -unit * _residues(poles, odd) / 2
    order = rates.real.argsort()
    return Terms(unit * rates[order], (r + 1j * i)[order], (r.conj() + 1j * i.conj())[order])


def _coth(omega: np.ndarray, temperature: float) -> np.ndarray:
    return 1 / np.tanh(omega / (2 * temperature)) if temperature else np.ones(omega.shape)
