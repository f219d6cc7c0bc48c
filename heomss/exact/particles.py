"""The single-particle matrices of a quadratic model, read off its many-body ones."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import schur
from scipy.sparse import csr_array

from heomss.base.errors import InputError
from heomss.model.model import Model, is_wire
from heomss.model.one_body import Bilinear, Linear, from_matrix, one_body_if_it_is
from heomss.model.operators import as_matrix, as_operator_on

_LOOSEST = 1e-6
# With more states, products of matrices take seconds, and gather rounding along a chain.
_MOST_STATES_TO_CLOSE = 16
_NO_SPECTRUM = (
    "the scattering solution has spectra only of sums of single fermion operators that the leads "
    "reach: use heomss.steady_state for this one"
)


@dataclass(frozen=True, eq=False)
class Particles:
    """The Majorana operators that the leads reach: {γ_i, γ_j} = 2δ_ij and i dγ/dt = hγ."""

    majoranas: np.ndarray  # (i, state, state)
    hamiltonian: np.ndarray  # h, (i, j)

    def amplitudes(self, given: Any) -> np.ndarray:
        """The u of an operator Σ u_i γ_i/√2."""
        operator = as_matrix(given, "the operator", self.majoranas.shape[1])
        overlaps = _overlaps(self.majoranas, operator[None])[0]
        rest = operator - np.tensordot(overlaps, self.majoranas, 1)
        if np.linalg.norm(rest) > _LOOSEST * np.linalg.norm(operator):
            raise InputError(_NO_SPECTRUM)
        return math.sqrt(2) * overlaps

    def gaussian(self, correlations: np.ndarray) -> np.ndarray:
        """The ρ that has these ⟨iγ_iγ_j⟩ and obeys Wick's theorem."""
        form, rotation = schur(correlations)
        normal = np.tensordot(rotation.T, self.majoranas, 1)
        rho = np.eye(normal.shape[1], dtype=complex) / normal.shape[1]
        for i in np.flatnonzero(np.diag(form, -1)):
            rho = rho + 1j * form[i, i + 1] * rho @ normal[i] @ normal[i + 1]
        return rho


@dataclass(frozen=True, eq=False)
class Sites:
    """As `Particles`, for all the Majorana operators of a Hamiltonian's own modes."""

    operator: Bilinear

    @cached_property
    def hamiltonian(self) -> np.ndarray:
        return 1j * self.operator.antisymmetric()

    def one_body(self, given: Any, what: str) -> Any:
        """An operator by its coefficients; or its matrix, if it has none."""
        return one_body_if_it_is(as_operator_on(self.operator, given, what))

    def amplitudes(self, given: Any) -> np.ndarray:
        """The u of an operator Σ u_i γ_i/√2."""
        if not isinstance(operator := self.one_body(given, "the operator"), Linear):
            raise InputError(_NO_SPECTRUM)
        return math.sqrt(2) * operator.amplitudes

    def gaussian(self, correlations: np.ndarray) -> np.ndarray:
        """The ρ that has these ⟨iγ_iγ_j⟩ and obeys Wick's theorem."""
        form, rotation = schur(correlations)
        rho = np.eye(2**self.operator.modes, dtype=complex) / 2**self.operator.modes
        for i in np.flatnonzero(np.diag(form, -1)):
            a, b = (csr_array(Linear(len(form) // 2, x).toarray()) for x in rotation.T[i : i + 2])
            rho = rho + 1j * form[i, i + 1] * rho @ a @ b
        return rho


def read_particles(model: Model) -> Particles | Sites:
    """From its coefficients where they are known, and else from products of its matrices."""
    if is_wire(model):
        return Sites(model.hamiltonian)
    if len(model.hamiltonian) > _MOST_STATES_TO_CLOSE:
        hamiltonian = from_matrix(model.hamiltonian)
        couplings = (from_matrix(s) for lead in model.leads for s in lead.operators)
        if isinstance(hamiltonian, Bilinear) and all(isinstance(s, Linear) for s in couplings):
            return Sites(hamiltonian)
    return _closed(model)


def _closed(model: Model) -> Particles:
    """Close the coupling operators under i[H, ·]. A quadratic model gives only Majoranas."""
    size = len(model.hamiltonian)
    energy = model.hamiltonian - np.trace(model.hamiltonian) / size * np.eye(size)
    scale = _lengths(energy[None])[0] or 1.0
    couplings = np.array([s for lead in model.leads for s in lead.operators if s.any()])
    couplings = couplings / _lengths(couplings)[:, None, None]
    adjoints = couplings.conj().swapaxes(1, 2)
    waiting = np.concatenate([couplings + adjoints, 1j * (couplings - adjoints)])
    found = motions = np.empty((0, size, size), complex)
    # Normalising a small remainder magnifies its rounding errors.
    noise = 1e-14 * max(1.0, abs(model.hamiltonian).max() / scale if energy.any() else 1.0)
    # A few generic vectors test an operator identity without products of large matrices.
    probes = np.exp(1j * np.arange(size * _MOST_STATES_TO_CLOSE) ** 2).reshape(size, -1)
    probes = probes if size > _MOST_STATES_TO_CLOSE else np.eye(size)
    while True:
        for _ in range(2):
            waiting = waiting - np.tensordot(_overlaps(found, waiting).real, found, 1)
        lengths = _lengths(waiting)
        if lengths.max() < min(_LOOSEST, 30 * noise):
            return Particles(found, 1j * _overlaps(found, motions).real)
        new = waiting[lengths.argmax()] / lengths.max()
        noise /= min(1.0, lengths.max())
        image = new @ probes
        errors = [*(found @ image + new @ (found @ probes)), new @ image - probes]
        if np.linalg.norm(errors, axis=(1, 2)).max() / np.linalg.norm(probes) > min(
            1e-3, 1e3 * noise
        ):
            raise InputError(
                "the scattering solution needs a quadratic model, but this one interacts, or a "
                "coupling operator isn't a sum of single fermion operators: use heomss.steady_state"
            )
        motion = 1j * (energy @ new - new @ energy)
        found, motions = np.concatenate([found, [new]]), np.concatenate([motions, [motion]])
        waiting = np.concatenate([waiting, [motion / scale]])


def _overlaps(basis: np.ndarray, operators: np.ndarray) -> np.ndarray:
    """tr(b†O)/d, as (operator, basis)."""
    size = operators.shape[1]
    return (operators.reshape(-1, size**2).conj() @ basis.reshape(-1, size**2).T).conj() / size


def _lengths(operators: np.ndarray) -> np.ndarray:
    return np.sqrt((abs(operators) ** 2).sum(axis=(1, 2)) / operators.shape[1])
