"""Least squares. The scale and the background are linear, so each step solves for them exactly."""

import contextlib
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares, lsq_linear

from heomss.base.errors import InputError, SolverError, TooLargeError
from heomss.fitting.alignment import aligned
from heomss.fitting.measurement import Measurement
from heomss.fitting.prediction import Prediction, Searched, span

_MOST_TRIALS = 60  # of one descent. A sound one takes about ten
_MOST_ROUNDS = 6  # of a search and a descent. Each leaves a few percent of the last one's error
# In standard errors: the step that may be left at the end, and one that is too small to matter.
_SETTLED, _NEAR = 0.1, 1.0
_DRIFT = 0.3  # of a standard error: what the defect may have changed since it was measured
_SPLINE = 0.1  # of the noise: what interpolation may add
_LEAST_NOISE = 1e-6  # of the data's range, for data that have none
_OF_THE_BARS = 0.3  # a step that changes the curve by less than this part of them gains nothing


@dataclass(frozen=True)
class Iterate:
    """The fit at some parameters. The columns of `jacobian` are those, then the linear terms."""

    values: np.ndarray
    linear: np.ndarray  # the scale if it is free, and the background's coefficients
    gain: float  # from the model's number to the data's
    fitted: np.ndarray
    residuals: np.ndarray  # data less fit, over sigma; so are the next two weighted
    jacobian: np.ndarray
    bars: np.ndarray
    step: float = np.inf  # that is left to the least squares, in standard errors
    bound: np.ndarray | None = None  # −1 or 1 for each parameter that this step takes to a bound


class _Settled(Exception):
    """SciPy's own tests of convergence know nothing of the noise."""


class Descent:
    """`best` is the last accepted iterate. `basis` is the background's, as (point, term)."""

    def __init__(
        self,
        prediction: Prediction,
        data: Measurement,
        bounds: np.ndarray,
        scaled: bool,
        basis: np.ndarray,
        tell: Callable[[str, Iterate | None], None],
    ) -> None:
        self.prediction, self._data, self._bounds = prediction, data, bounds
        self._scaled, self._basis, self._tell = scaled, basis, tell
        self.weights = np.ones(len(data.values)) if data.sigma is None else 1 / data.sigma
        self.best: Iterate | None = None
        self.searched: Searched | None = None
        self.steps = 0

    def approach(self, start: np.ndarray) -> Iterate:
        """Descend at a coarse setting."""
        self._tell("choosing a setting", None)
        self.prediction.hold(start)
        self._accept(start)  # for Ctrl-C
        start = aligned(self.prediction, self._data, start, self._bounds, self._basis, self._scaled)
        return self._descend(start, _NEAR)

    def run(self, start: np.ndarray) -> bool:
        """Approach, and then correct the coarse setting by searches. Say if it converged."""
        prediction, best = self.prediction, self.approach(start)
        for _ in range(_MOST_ROUNDS):
            self._tell("solving at the tolerance", best)
            noise = self.noise(best) / self.weights.max()
            allowed, before = _SPLINE * noise / (abs(best.gain) or 1.0), best.values
            self.searched = prediction.correct(before, allowed)
            best = self._descend(before, _SETTLED)
            drift = best.gain * self.weights * prediction.drift(before, best.values)
            is_stuck = np.array_equal(before, best.values)
            if is_stuck or (
                best.step <= _NEAR and np.linalg.norm(drift) <= _DRIFT * self._unit(best)
            ):
                return best.step <= _NEAR
        return False

    def noise(self, at: Iterate) -> float:
        """That of one weighted residual, as the scatter tells it."""
        free = max(len(at.residuals) - at.jacobian.shape[1], 1)
        least = _LEAST_NOISE * span(self._data.values) * np.median(self.weights)
        return max(float(np.linalg.norm(at.residuals)) / free**0.5, least, 1e-300)

    def _unit(self, at: Iterate) -> float:
        """The change of the weighted curve that one standard error makes."""
        return max(self.noise(at), _OF_THE_BARS * float(np.linalg.norm(at.bars)))

    def _descend(self, start: np.ndarray, enough: float) -> Iterate:
        """Until the step that is left is so small."""
        first = self._accept(start)
        if first.step <= enough:
            return first
        sizes, unit = self.prediction.sizes.copy(), self._unit(first)

        def values(z: np.ndarray) -> np.ndarray:
            # SciPy's first trust region is as large as the start, so that is put at one.
            return np.clip(start + sizes * (z - 1), *self._bounds)

        def residuals(z: np.ndarray) -> np.ndarray:
            try:
                return np.pad(-self._at(values(z)).residuals / unit, (0, len(z)))
            except TooLargeError:
                raise
            except (InputError, SolverError):
                pass
            except (ValueError, ArithmeticError):
                if self.prediction.is_valid(values(z)):  # else a user's function ends here
                    raise
            return np.full(len(self.weights) + len(z), np.inf)  # SciPy then tries a shorter step

        def jacobian(z: np.ndarray) -> np.ndarray:
            if (at := self._accept(values(z))).step <= enough:
                raise _Settled
            return _projected(at, self.prediction.resolution) * sizes / unit

        with contextlib.suppress(_Settled):
            least_squares(
                residuals,
                np.ones(len(start)),
                jacobian,
                1 + (self._bounds - start) / sizes,
                xtol=0.1 * self.prediction.resolution,
                max_nfev=_MOST_TRIALS,
            )
        assert self.best is not None
        return self.best

    def _at(self, values: np.ndarray) -> Iterate:
        """With the best linear terms, which are all that its Jacobian holds."""
        data, weights = self._data, self.weights
        model = data.factor * self.prediction(values)
        terms = np.column_stack([model, self._basis]) if self._scaled else self._basis
        known = 0.0 if self._scaled else model
        linear = _solved(terms * weights[:, None], (data.values - known) * weights)
        fitted, gain = known + terms @ linear, data.factor * (linear[0] if self._scaled else 1.0)
        bars = abs(gain) * weights * (self.searched.bars if self.searched else 0.0)
        residuals = (data.values - fitted) * weights
        return Iterate(values, linear, gain, fitted, residuals, terms * weights[:, None], bars)

    def _accept(self, values: np.ndarray) -> Iterate:
        """With its derivatives, and the step that they foretell."""
        at = self._at(values)
        if not len(values):
            self.best = dataclasses.replace(at, step=0.0, bound=values)
            return self.best
        slopes = self.weights[:, None] * self.prediction.derivatives(values, self._bounds)
        # Only the slopes' own curve shows exactly whether the scale can stand in for a parameter.
        curve = self._data.factor * slopes[:, -1:][:, : int(self._scaled)]
        columns = [at.gain * slopes[:, :-1], curve, at.jacobian[:, int(self._scaled) :]]
        at = dataclasses.replace(at, jacobian=np.hstack(columns))
        sizes, unit = self.prediction.sizes, self._unit(at)
        matrix = _projected(at, self.prediction.resolution) * sizes / unit
        # No step counts that is far too long to foretell.
        step = lsq_linear(
            np.vstack([matrix, _SETTLED * np.eye(len(values))]),
            np.pad(at.residuals / unit, (0, 2 * len(values))),
            (self._bounds - values) / sizes,
            "bvls",
        )
        left = float(np.linalg.norm(matrix @ step.x))
        self.steps += self.best is None or not np.array_equal(self.best.values, values)
        self.best = dataclasses.replace(at, step=left, bound=step.active_mask)
        self._tell(f"step {self.steps}", self.best)
        return self.best


def _solved(matrix: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Least squares, with columns of any size."""
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1.0
    return (np.linalg.lstsq(matrix / norms, target, rcond=None)[0].T / norms).T


def _projected(at: Iterate, resolution: float) -> np.ndarray:
    """The derivatives by the parameters, less what the linear terms make up for.

    A further row for each parameter forbids steps in the directions that the data leave open.
    """
    slopes, terms = np.split(at.jacobian, [len(at.values)], axis=1)
    norms = np.linalg.norm(slopes, axis=0)
    slopes = slopes - terms @ _solved(terms, slopes)
    _, singular, right = np.linalg.svd(slopes / np.where(norms, norms, 1.0), full_matrices=False)
    return np.vstack([slopes, right * norms * (singular < resolution)[:, None]])
