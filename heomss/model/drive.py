"""What H and the biases do in time, as piecewise polynomials."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre

from heomss.model.operators import level_span

NOISE_OF_A_TERM = 1e-10  # of its largest element: it is a difference of Hamiltonians
_NODES, _WEIGHTS = legendre.leggauss(32)
UNSEEN = (
    "the drive's function passes the time to code that heomss can't follow, such as float(), math "
    "or SciPy. So it was only sampled, and a feature shorter than a thousandth of the run or "
    "the period may be missing, from the error bars too. Give `breakpoints`: the times of its "
    "jumps and short features, or [] if it has none"
)
_DIGITS = 6  # its polynomials are good to fewer digits than a fingerprint has
_RADIANS_PER_RULE = 24  # over which those nodes integrate a wave times a piece's polynomial


@dataclass(frozen=True, eq=False)
class Drive:
    """H(t) − H = Σ f_m(t) terms_m, and each bias less the model's.

    Its components are each f_m, and then each lead's bias.
    """

    terms: np.ndarray  # (m, state, state), Hermitian
    edges: np.ndarray  # (piece + 1,) from 0 to the last time, or to the period
    series: np.ndarray  # (piece, degree, component) Chebyshev's coefficients
    period: float | None = None
    harmonics: int | None = None  # if the user gave their number
    leads: tuple[str, ...] = ()  # those whose biases the last components are
    blind: bool = False  # whether a short feature may have been missed

    @property
    def notes(self) -> list[str]:
        """What the user should know about it."""
        return [UNSEEN] * self.blind

    def moves(self, lead: str) -> bool:
        """Whether it moves the bias of the lead of that name."""
        biases = self.series[:, :, len(self.terms) :]
        return lead in self.leads and bool(biases[:, :, self.leads.index(lead)].any())

    def on(self, leads: tuple[str, ...]) -> "Drive":
        """The same drive among other leads. Each bias keeps its part by its lead's name."""
        if leads == self.leads:
            return self
        count, still = len(self.terms), np.zeros((*self.series.shape[:2], 1))
        places = [count + self.leads.index(x) if x in self.leads else -1 for x in leads]
        series = np.concatenate([self.series, still], axis=2)[:, :, [*range(count), *places]]
        return dataclasses.replace(self, series=series, leads=leads)

    def at(self, times: np.ndarray) -> np.ndarray:
        """As (time, component). At an edge it is the value just before."""
        if self.period:
            times = times % self.period
        piece = (self.edges.searchsorted(times) - 1).clip(0, len(self.series) - 1)
        first, last = self.edges[piece], self.edges[piece + 1]
        basis = chebyshev.chebvander(
            2 * (times - first) / (last - first) - 1, self.series.shape[1] - 1
        )
        return np.einsum("td,tdc->tc", basis, self.series[piece])

    def edges_until(self, end: float) -> np.ndarray:
        """The pieces' ends, up to a time that ends the last."""
        starts = np.arange(math.ceil(end / self.period)) * self.period if self.period else [0.0]
        edges = np.add.outer(starts, self.edges[1:]).ravel()
        return np.append(edges[edges < end * (1 - 1e-12)], end)

    def fourier(self, harmonics: int) -> np.ndarray:
        """f_k of f(t) = Σ f_k exp(ikΩt), as (k, component) from k = 0."""
        length, widths = self.edges[-1], np.diff(self.edges)
        parts = np.ceil(2 * np.pi * (harmonics + 1) * widths / length / _RADIANS_PER_RULE).astype(
            int
        )
        halves = np.repeat(widths / parts, parts)[:, None] / 2
        times = (2 * halves.cumsum(axis=0) + halves * (_NODES - 1)).ravel()
        waves = np.exp(-2j * np.pi / length * np.outer(np.arange(harmonics + 1), times))
        return waves @ (self.at(times) * (halves * _WEIGHTS).reshape(-1, 1)) / length

    @cached_property
    def mean_square(self) -> np.ndarray:
        """That of each component."""
        values = chebyshev.chebvander(_NODES, self.series.shape[1] - 1) @ self.series
        return np.diff(self.edges) @ (_WEIGHTS @ values**2) / (2 * self.edges[-1])

    @cached_property
    def sizes(self) -> np.ndarray:
        """For each component, a bound on the energy by which a unit of it moves a transition."""
        spans = level_span(self.terms)
        return np.append(spans, np.ones(self.series.shape[2] - len(spans)))

    @cached_property
    def reach(self) -> float:
        """A bound on how far it moves any transition from any lead's bias."""
        return float((abs(self.series).sum(axis=1) @ self.sizes).max())

    def _described(self) -> list[Any]:
        """The terms are a basis of no meaning, so it is known by its action.

        Stored files know it by 32 times. Where those don't determine it, every piece counts too.
        """
        length, count = self.edges[-1], len(self.terms)
        probe = self.terms @ np.exp(1j * np.arange(self.terms.shape[1]) ** 2)

        def action(values: np.ndarray) -> np.ndarray:
            return np.concatenate([values[..., :count] @ probe, values[..., count:]], axis=-1)

        def rounded(values: np.ndarray) -> list[Any]:
            scale = 10.0 ** math.ceil(math.log10(abs(values).max() + 1e-300) + 0.1)
            return [scale, np.round(values / scale, _DIGITS)]

        few = action(self.at(length * (_NODES + 1) / 2))
        every = action(chebyshev.chebvander(_NODES, self.series.shape[1] - 1) @ self.series)
        times = self.edges[:-1, None] + np.outer(np.diff(self.edges), (_NODES + 1) / 2)
        through = np.linalg.solve(legendre.legvander(_NODES, len(_NODES) - 1), few)
        misfit = legendre.legvander(2 * times / length - 1, len(_NODES) - 1) @ through - every
        described = [self.period, self.harmonics, *rounded(few)]
        if abs(misfit).max() > 10.0**-_DIGITS * abs(every).max():
            described += [np.round(self.edges / length, 9), *map(rounded, every)]
        return described
