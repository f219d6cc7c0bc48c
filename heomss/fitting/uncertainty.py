"""How well the data and the solver pin the parameters down, and what there is to warn of."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from heomss.fitting.descent import Iterate
from heomss.fitting.measurement import Measurement
from heomss.fitting.prediction import span

_CHANCE = 3  # standard deviations: a statistic that is further off is taken as real
_SUSPECT = 2  # and from here on it widens the errors: too wide a bar does less harm
_ALIKE = 0.99  # of a correlation: either error is then seven times what it would be alone
_PART = 0.1  # of a direction that the data leave open: a parameter with more has no error bar
_MISFIT = 1.3  # a residual so many times the noise shows to the eye
_PERFECT = 1e-4  # of the data's range: a smaller residual is the solver's own


@dataclass(frozen=True)
class Scatter:
    """The residuals' rms and noise, in the data's unit, and the variance of a weighted one."""

    rms: float
    noise: float
    variance: float
    chi_squared: float | None  # for each degree of freedom, if the data have a sigma
    warnings: list[str]


@dataclass(frozen=True)
class Uncertainty:
    """Over the Jacobian's columns."""

    errors: np.ndarray
    of_the_solver: np.ndarray
    correlation: np.ndarray
    warnings: list[str]


def scatter_of(at: Iterate, data: Measurement) -> Scatter:
    """Neighbours' residuals that are alike are not so many independent ones: errors then widen."""
    residuals, (count, numbers) = at.residuals, at.jacobian.shape
    squares, rms = float(residuals @ residuals), _rms(data.values - at.fitted)
    own, alike = squares / (count - numbers), _likeness(residuals, data)
    noise, excess, limit = rms * (1 - alike) ** 0.5, (1 - alike) ** -0.5, _MISFIT
    excess *= alike > _CHANCE / count**0.5
    # The fit has taken up some of the slow noise, which so seems both smaller and faster.
    alike = min(alike + (numbers * (1 + alike) + 2 * alike) / count, 0.999) if alike else 0.0
    run = min((1 + alike) / (1 - alike), count / (numbers + 1))  # points that count as one
    variance = squares * run / (count - numbers * run)
    # Few points may scatter too little by chance. Student's t has the variance that allows for it.
    variance *= (count - numbers) / max(count - numbers - 2, 0.25)
    if data.sigma is not None:
        too_wide = own > 1 + _CHANCE * (2 / (count - numbers)) ** 0.5
        noise, excess, limit = _rms(data.sigma), own**0.5 * too_wide, 1.0
        variance = max(variance, 1.0) if too_wide or alike else 1.0
    explained = _rms(residuals) <= _rms(at.bars) or rms <= _PERFECT * span(data.values)
    warnings = [
        f"the residual is {excess:.2g} times the noise: the model misses something, the start "
        "was too far off, or the noise is "
        f"{'correlated' if data.sigma is None else 'larger than `sigma` says'}. The errors are "
        "widened for that, but can't allow for a wrong model"
    ] * (excess > limit and not explained)
    return Scatter(rms, noise, variance, None if data.sigma is None else own, warnings)


def uncertainty_of(
    at: Iterate, variance: float, resolution: float, names: Sequence[str], report: np.ndarray
) -> Uncertainty:
    """`names` are the columns', and `report` takes the columns to the numbers that are reported."""
    norms = np.linalg.norm(at.jacobian, axis=0)
    norms[idle := norms == 0] = 1.0
    left, singular, right = np.linalg.svd(at.jacobian / norms, full_matrices=False)
    open_ = singular < resolution
    # How each number follows each residual, as (number, point).
    response = report @ (right.T / np.maximum(singular, resolution) / norms[:, None]) @ left.T
    # The solver's errors are no noise, and won't average out: take the signs that do most harm.
    of_the_solver = abs(response) @ at.bars
    covariance = response @ response.T
    spread = np.sqrt(covariance.diagonal())
    correlation = np.clip(covariance / np.outer(spread, spread), -1, 1)
    errors = np.hypot(variance**0.5 * spread, of_the_solver)
    lost = (abs(right[open_]) > _PART).any(axis=0)
    errors[abs(report) @ lost > 0] = np.inf
    warnings = []
    for direction in right[open_]:
        group = [*dict.fromkeys(x for x, y in zip(names, direction, strict=True) if abs(y) > _PART)]
        if len(group) == 1 or idle[abs(direction) > _PART].all():
            warnings.append(f"the fitted curve doesn't depend on {_listed(group)}")
        else:
            warnings.append(
                f"the data can't tell {_listed(group)} apart, so their values are one choice "
                "among many: hold one of them fixed"
            )
    pairs = [
        f"{names[i]} and {names[j]} ({correlation[i, j]:+.{3 + (abs(correlation[i, j]) > 0.999)}f})"
        for i, j in itertools.combinations(range(len(names)), 2)
        if i < len(at.values) and abs(correlation[i, j]) > _ALIKE and not lost[[i, j]].any()
    ]
    if pairs:
        warnings.append(
            f"the data can hardly tell these apart, as their correlations show: {', '.join(pairs)}"
            ". A combination of them is known far better than each"
        )
    return Uncertainty(errors, of_the_solver, correlation, warnings)


def _likeness(residuals: np.ndarray, data: Measurement) -> float:
    """The correlation of neighbours, in time or along an axis; 0 if it may be chance."""
    axes, count = [x.values for x in data.axes.values()], len(residuals)
    orders = [np.arange(count), np.lexsort(axes), np.lexsort(axes[::-1])]
    if not (size := _rms(residuals)):
        return 0.0
    alike = 1 - min(_rms(np.diff(residuals[x] / size)) for x in orders) ** 2 / 2
    return min(alike, 1 - 1 / count**2) if alike > _SUSPECT / count**0.5 else 0.0


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _listed(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]
