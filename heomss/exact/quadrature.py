"""Adaptive Gauss quadrature that evaluates all open panels in one call.

SciPy's `quad_vec` calls its integrand point by point, which is a hundred times slower here.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from heomss.base.errors import SolverError

Function = Callable[[np.ndarray], np.ndarray]  # (point,) -> (point, ...)

_ORDER = 20
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_NODES, _ORDER - 1))
_MOST_ROUNDS, _MOST_PANELS = 80, 20_000
_NEAR = 1.3  # half-widths from a panel's middle, within which Gauss's rule fails on 1/(ω − x)


@dataclass(frozen=True, eq=False)
class Panels:
    """A function as one polynomial on each of many intervals."""

    low: np.ndarray  # (panel,)
    high: np.ndarray
    values: np.ndarray  # (panel, node, ...)

    def integral(self) -> np.ndarray:
        """∫ f(x) dx."""
        return np.einsum("p,n,pn...->...", (self.high - self.low) / 2, _WEIGHTS, self.values)

    def rule(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes and the weights of that integral."""
        half = np.c_[self.high - self.low] / 2
        return (np.c_[self.low] + half * (_NODES + 1)).ravel(), (half * _WEIGHTS).ravel()

    def principal_value(self, omega: np.ndarray) -> np.ndarray:
        """P∫ f(x)/(ω − x) dx of a real scalar function. A complex ω lies above the axis."""
        chunks = 1 + omega.size * self.values.size // 2_000_000
        return np.concatenate([self._cauchy(part) for part in np.array_split(omega, chunks)])

    def _cauchy(self, omega: np.ndarray) -> np.ndarray:
        z = (2 * omega[:, None] - self.low - self.high) / (self.high - self.low)
        point, panel = np.nonzero(abs(z) < _NEAR)
        near = z[point, panel]
        z[point, panel] = np.inf
        total = np.einsum("wpn,pn->w", 1 / (z[..., None] - _NODES), self.values * _WEIGHTS)
        # q_n = P∫ P_n(x)/(z − x) dx obeys Legendre's recurrence. At an end that two panels share
        # their logarithms cancel, so any floor will do that is the same for both.
        floor = 1e-30 * (self.high - self.low).min()
        below, above = (abs(omega[point] - end[panel]) + floor for end in (self.low, self.high))
        q = [np.log(below / above)]
        if np.iscomplexobj(omega):
            low, high = (np.arctan2(abs(near.imag), near.real + end) for end in (1, -1))
            q[0] = q[0] + 1j * (low - high)
        q.append(near * q[0] - 2)
        for n in range(1, _ORDER - 1):
            q.append(((2 * n + 1) * near * q[n] - n * q[n - 1]) / (n + 1))
        series = (self.values @ _TO_LEGENDRE.T)[panel]
        np.add.at(total, point, np.einsum("nk,kn->k", q, series))
        return total


def resolve(function: Function, edges: np.ndarray, tolerance: float, floor: float = 0.0) -> Panels:
    """Halve panels until each one's last Legendre terms are below `tolerance` of ∫|f|.

    Where f is smooth, the integral then errs by about the square of that. Values below `floor`
    are rounding noise.
    """
    low, high = edges[:-1], edges[1:]
    kept, kept_weight = [], 0.0
    for _ in range(_MOST_ROUNDS):
        half, middle = (high - low) / 2, (high + low) / 2
        values = function((middle[:, None] + half[:, None] * _NODES).ravel())
        values = values.reshape(len(low), _ORDER, *values.shape[1:])
        flat = values.reshape(len(low), _ORDER, -1)
        weight = half * (abs(flat).max(axis=2) @ _WEIGHTS)
        tail = abs(_TO_LEGENDRE[-2:] @ flat).max(axis=(1, 2))
        done = (tail - floor) * half <= tolerance * (kept_weight + weight.sum())
        done |= half <= 1e-13 * abs(middle)
        kept.append((low[done], high[done], values[done]))
        kept_weight += weight[done].sum()
        if done.all():
            return Panels(*(np.concatenate(parts) for parts in zip(*kept, strict=True)))
        low, middle, high = low[~done], middle[~done], high[~done]
        if len(low) > _MOST_PANELS:
            break
        low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
    raise SolverError(
        "the scattering solution's integral over energy doesn't settle: a band is noisy, or a "
        "resonance is narrower than double precision resolves"
    )


def edges_within(marks: np.ndarray, low: float, high: float) -> np.ndarray:
    """The ends of an interval and the marks inside it, in order."""
    return np.unique(np.concatenate([[low, high], marks[(marks > low) & (marks < high)]]))


def graded(centre: float, finest: float, widest: float) -> np.ndarray:
    """Marks on both sides of a point, at distances that grow fourfold."""
    steps = finest * 4.0 ** np.arange(1 + np.log(widest / finest) / np.log(4))
    return np.concatenate([centre - steps, centre + steps])
