"""The hierarchy of a quadratic model, which closes on its second moments.

With x = γ/√2, and one variable φ_j for each exponent j = (σ, channel, κ),

    dx/dt = A x + Σ_j a_j B_j φ_j        dφ_j/dt = −γ_j φ_j − (k_j / a_j) B_j† x.

Call that matrix M. The moments G = ½⟨[ζ, ζᵀ]⟩ of ζ = (x, φ) are ⟨ψ†ψ⟩, tr[ψ ρ_j] and tr ρ_jk, and

    dG/dt = M G + G Mᵀ + S,        S_jx = −S_xj = (n_j / a_j) conj B_j.

Here k = η^σ + conj η^σ̄ belongs to the band alone, and n = (η^σ − conj η^σ̄)/2 to its filling.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from heomss.baths.expansion import Expansion, Terms
from heomss.model.model import Model, acting_operators
from heomss.model.one_body import bilinear

# A Fermi pole's two weights cancel in k. Below this part of them, what is left is rounding.
_CANCELLED = 1e-14

_NO_PAIRING = 1e-13  # of H's terms together: what rounding leaves of it


@dataclass(frozen=True, eq=False)
class Equation:
    """Arrays run over j. Each j with σ = − is followed by its conjugate, and so is each port."""

    model: Model
    expansions: tuple[Expansion, ...]
    ports: np.ndarray  # B, (Majorana, port): a port is a channel with a sign σ
    port_lead: np.ndarray  # (port,)
    port: np.ndarray  # of each j
    rates: np.ndarray  # γ
    band: np.ndarray  # k; the j with k ≠ 0 come first
    filling: np.ndarray  # n
    scale: np.ndarray  # a, which makes a band's pole act on x as strongly as x acts on it
    order: np.ndarray  # each j's place among the leads' own terms

    @cached_property
    def feeding(self) -> int:
        """How many j feed back. The rest are only sources."""
        return int(np.count_nonzero(self.band))

    @cached_property
    def lead(self) -> np.ndarray:
        """The lead of each j."""
        return self.port_lead[self.port]

    @cached_property
    def sign(self) -> np.ndarray:
        """σ of each j."""
        return 2 * (self.port % 2) - 1

    @cached_property
    def coupling(self) -> float:
        """The sum of the golden-rule rates: the scale of all thresholds on rates and currents."""
        peaks = np.array([x.peak for x in self.expansions])[self.port_lead]
        return float(peaks @ (abs(self.ports) ** 2).sum(axis=0))

    def slopes(self, lead: int) -> tuple[np.ndarray, np.ndarray] | None:
        """∂γ and ∂n by a lead's bias, if they are known. k never depends on it."""
        if (slope := self.expansions[lead].slope) is None:
            return None
        terms = [slope if i == lead else _still(x.terms) for i, x in enumerate(self.expansions)]
        rates, _, filling = _by_exponent(self.model, terms)[:, self.order]
        return rates, filling

    def matrix(self, motion: np.ndarray, ports: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """M in real variables, for A and B in any real basis, and the first len(rates) of the j."""
        own = slice(len(rates))
        vectors = ports[:, self.port[own]]
        back = -(self.band / self.scale)[own, None] * vectors.conj().T
        whole = np.block([[motion, vectors * self.scale[own]], [back, -np.diag(rates)]])
        change = to_real(len(motion), len(rates))
        return (change @ whole @ change.conj().T).real

    def currents(self, terms: np.ndarray) -> np.ndarray:
        """I = Σ_j σ_j a_j B_j·G_jx for each lead, from G_jx B as (j, port)."""
        own = self.sign * self.scale * terms[np.arange(len(self.port)), self.port]
        return np.bincount(self.lead, own.real, len(self.expansions))


def equation_of(model: Model, expansions: tuple[Expansion, ...]) -> Equation:
    """That of a model whose Hamiltonian is a `Quadratic`."""
    channels = [(i, s) for i, lead in enumerate(model.leads) for s in acting_operators(lead)]
    u = np.sqrt(2) * np.array([s.amplitudes for _, s in channels])
    ports = np.stack([-1j * u.conj(), 1j * u], axis=1).reshape(2 * len(u), -1).T
    counts = [len(expansions[i].terms.rates) for i, _ in channels]
    port = (2 * np.repeat(range(len(u)), counts)[:, None] + [0, 1]).ravel()
    rates, band, filling = _by_exponent(model, [x.terms for x in expansions])
    band[abs(band) <= _CANCELLED * abs(filling)] = 0
    order = np.argsort(band == 0, kind="stable")
    scale = np.sqrt(abs(np.where(band, band, np.where(filling, filling, 1))))
    arrays = (x[order] for x in (port, rates, band, filling, scale))
    port_lead = np.repeat([i for i, _ in channels], 2)
    return Equation(model, expansions, ports, port_lead, *arrays, order)  # type: ignore[call-arg]


def to_real(majoranas: int, exponents: int) -> sparse.csr_array:
    """The unitary that takes each φ and its conjugate to two Hermitian operators."""
    pair = np.array([[1, 1], [-1j, 1j]]) / np.sqrt(2)
    blocks = [sparse.eye_array(majoranas), *[pair] * (exponents // 2)]
    return sparse.csr_array(sparse.block_diag(blocks, dtype=complex))


def _by_exponent(model: Model, terms: Sequence[Terms]) -> np.ndarray:
    """γ, k and n, as (3, j), lead by lead and channel by channel."""
    parts = []
    for lead, x in zip(model.leads, terms, strict=True):
        minus = np.array([x.rates.conj(), x.minus + x.plus.conj(), (x.minus - x.plus.conj()) / 2])
        plus = minus.conj() * [[1], [1], [-1]]
        parts += [np.stack([minus, plus], axis=2).reshape(3, -1)] * len(lead.operators)
    return np.hstack(parts)


def _still(terms: Terms) -> Terms:
    return Terms(*np.zeros((3, len(terms.rates)), complex))


def conserves_number(model: Model) -> bool:
    """Whether H has no pairing, and every lead couples to annihilators alone."""
    h = model.hamiltonian
    # Turning every c_i by a quarter takes γ_i to γ_{N+i}, and that to −γ_i.
    a, b = (h.first + h.modes) % (2 * h.modes), (h.second + h.modes) % (2 * h.modes)
    signs = np.where((h.first < h.modes) == (h.second < h.modes), 1, -1)
    turned = bilinear(h.modes, a, b, 1j * signs * h.values, h.constant)
    creators = (s.ladder()[1].any() for lead in model.leads for s in lead.operators)
    return (h - turned).size <= _NO_PAIRING * abs(h.values).sum() and not any(creators)
