"""Fewer exponents for the same correlation functions, from their Hankel matrix.

With samples in time this is Prony's method in its matrix-pencil form. With samples in frequency
it is a rational fit of Γf and Γ(1 − f) on shared poles (balanced truncation).
"""

from collections.abc import Iterator

import numpy as np

from heomss.baths.expansion import Terms


def time_samples(rates: np.ndarray) -> np.ndarray:
    """exp(−γt) as (time, term), on a grid graded from the fastest to the slowest rate."""
    first, last = 0.1 / abs(rates).max(), 30 / rates.real.min()
    edges = np.r_[0.0, np.geomspace(first, last, 2 + int(8 * np.log10(last / first)))]
    nodes, weights = np.polynomial.legendre.leggauss(8)
    halves = np.diff(edges)[:, None] / 2
    times = (edges[:-1, None] + halves * (1 + nodes)).ravel()
    return np.sqrt(halves * weights).reshape(-1, 1) * np.exp(-np.outer(times, rates))


def frequency_samples(rates: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """1/(γ + iω) as (frequency, term)."""
    return np.sqrt(np.gradient(omega))[:, None] / (rates + 1j * omega[:, None])


def truncations(terms: Terms, samples: np.ndarray, most: int) -> Iterator[Terms]:
    """Fits with 1 to `most` exponents. Any with an exponent that doesn't decay is left out."""
    # The matrix of C(t + t′) is samples · diag(η) · samplesᵀ, and a QR factor stands for samples.
    factor = np.linalg.qr(samples)[1]
    weights = np.array([terms.plus, terms.minus.conj()])
    left = np.concatenate([factor * eta for eta in weights])
    u, values, vh = np.linalg.svd(left @ factor.T, full_matrices=False)
    rank = min(most, int((values > 1e-13 * values[0]).sum()))
    into = (u[:, :rank] / np.sqrt(values[:rank])).conj().T @ left
    back = factor.T @ (vh[:rank].conj().T / np.sqrt(values[:rank]))
    decay, source, readout = into * terms.rates @ back, into.sum(axis=1), weights @ back
    for order in range(1, rank + 1):
        rates, modes = np.linalg.eig(decay[:order, :order])
        if rates.real.min() > 0:
            plus, minus = readout[:, :order] @ modes * np.linalg.solve(modes, source[:order])
            slowest_first = np.argsort(rates.real)
            yield Terms(rates[slowest_first], plus[slowest_first], minus[slowest_first].conj())
