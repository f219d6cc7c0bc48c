"""A Hamiltonian without interaction, by its single-particle matrices."""

import numbers
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from heomss.base.checks import whole_number
from heomss.base.errors import InputError, TooLargeError, warn
from heomss.base.memory import available_memory, readable
from heomss.model.fock import MOST_MODES
from heomss.model.one_body import Bilinear, Linear, bilinear
from heomss.model.operators import as_matrix, fermions, generic_vectors

# A steady state holds about so much for each pair of Majorana operators; measured at 400 sites.
BYTES_PER_PAIR = 240
_ROUNDING = 1e-12  # of the largest element, as for a matrix in Fock space
_DEGENERATE = 1e-9  # of the largest energy: closer levels are mixed by rounding


class Quadratic(Bilinear):
    """H = Σ h_ij c†_i c_j + ½ Σ (Δ_ij c†_i c†_j + h.c.), with no Fock space.

    A `Model` takes it as its Hamiltonian, and may then have hundreds of modes. It is also a
    one-body observable. Such operators add, and scale by numbers. So do its modes, `mode(i)`,
    which have `dag()` and `T`. The product `a @ b` of two sums of modes is a one-body observable.

    Parameters
    ----------
    hopping : array or sparse matrix
        The Hermitian h, with the levels on its diagonal.
    pairing : array or sparse matrix, optional
        The antisymmetric Δ.

    Attributes
    ----------
    modes : int
        How many there are.

    Examples
    --------
    >>> import numpy as np, heomss as hs
    >>> bonds = np.eye(40, k=1)
    >>> wire = hs.Quadratic(0.2 * np.eye(40) - bonds - bonds.T, 0.5 * (bonds - bonds.T))
    >>> band = hs.Lorentzian(coupling=0.1, width=10.0)
    >>> leads = [hs.Lead("L", wire.mode(0), band, 0.001), hs.Lead("R", wire.mode(-1), band, 0.001)]
    >>> state = hs.steady_state(hs.Model(wire, leads))
    >>> print(f"{2 * np.pi * state.conductance('L', 'L'):.2f} e²/h")
    2.00 e²/h
    """

    def __init__(self, hopping: Any, pairing: Any = None) -> None:
        h = _single_particle(hopping, "hopping")
        modes = h.shape[0]
        delta = 0 * h if pairing is None else _single_particle(pairing, "pairing")
        if delta.shape != h.shape:
            raise InputError(f"the pairing has shape {delta.shape}, but the hopping {h.shape}")
        if abs(h - h.conj().T).max() > _ROUNDING * abs(h).max():
            raise InputError("the hopping is not Hermitian: give h[j, i] = conj(h[i, j]) too")
        if abs(delta + delta.T).max() > _ROUNDING * abs(delta).max():
            raise InputError(
                "the pairing is not antisymmetric: give Δ[j, i] = −Δ[i, j] too. A singlet pairs "
                "↑ with ↓ by Δ, and ↓ with ↑ by −Δ"
            )
        one = sparse.eye_array(modes)
        c = sparse.hstack([one / 2, 0.5j * one])  # (mode, Majorana)
        half = c.conj().T @ (h @ c + delta @ c.conj()) / 2
        terms = sparse.coo_array(half + half.conj().T)
        _take_terms(self, bilinear(modes, terms.row, terms.col, terms.data))

    def __repr__(self) -> str:
        return f"<Quadratic of {self.modes} modes>"

    def mode(self, index: int) -> Any:
        """The annihilator c_i.

        Modes add, scale by numbers, and have `dag()`. `a @ b` is the product of two.

        Parameters
        ----------
        index : int
            From 0; or from −1 backwards.

        Returns
        -------
        operator
            For a `Lead`, a spectral function, or an observable such as `c.dag() @ c`.
        """
        whole = isinstance(index, numbers.Integral) and not isinstance(index, bool)
        if not whole or not -self.modes <= index < self.modes:
            raise InputError(
                f"there is no mode {index!r}: give a whole number from 0 to {self.modes - 1}, or "
                "a negative one to count from the end"
            )
        amplitudes = np.zeros((2, self.modes), complex)
        amplitudes[:, index] = 0.5, 0.5j
        return Linear(self.modes, amplitudes.ravel())

    def lowest(
        self, count: int, modes: Sequence[Any] | None = None
    ) -> tuple[np.ndarray, Sequence[np.ndarray]]:
        """The quasiparticles of lowest energy, in Fock space. All others are left empty.

        Parameters
        ----------
        count : int
            How many. One holds a pair of Majorana modes.
        modes : list of matrices, optional
            Their annihilators; by default `fermions(count)`. To leave room for a dot, give some
            of a larger set.

        Returns
        -------
        H : array
            E₀ + Σ ε_k f_k† f_k, with the ground state's energy E₀ and rising ε_k ≥ 0.
        c : sequence of arrays
            `c[i]` is the part of site i's annihilator that these quasiparticles hold.
        """
        count = whole_number(count, "the number of quasiparticles")
        if count > self.modes:
            raise InputError(f"{self.modes} modes have no {count} quasiparticles")
        if count > MOST_MODES:
            raise TooLargeError(f"{count} quasiparticles are too many: keep {MOST_MODES} or fewer")
        given = fermions(count) if modes is None else _annihilators(modes, count)
        energies, vectors = self._normal_modes
        if count < self.modes and np.diff(energies)[count - 1] <= _DEGENERATE * energies[-1]:
            warn(
                f"quasiparticles {count} and {count + 1} have the same energy, so which of them "
                "is kept is arbitrary: keep both, or neither"
            )
        ground = self.constant.real - energies.sum() / 2
        hamiltonian = ground * np.eye(len(given[0]))
        for energy, f in zip(energies, map(sparse.csr_array, given), strict=False):
            hamiltonian = hamiltonian + energy * (f.conj().T @ f).toarray()
        own = (vectors[: self.modes, :count] + 1j * vectors[self.modes :, :count]) / 2
        weights = np.hstack([own @ [1, -1j], own @ [1, 1j]])
        return hamiltonian, _Sites(weights, [*given, *(f.conj().T for f in given)])

    def antisymmetric(self) -> np.ndarray:
        """The real A of H = (i/4) Σ A_ab γ_aγ_b + constant, for the 2N Majorana operators."""
        _require_room(self.modes)
        return super().antisymmetric()

    @cached_property
    def _normal_modes(self) -> tuple[np.ndarray, np.ndarray]:
        from scipy.linalg import schur, svd

        a, n = self.antisymmetric(), self.modes
        if not (a[:n, :n].any() or a[n:, n:].any()):  # H is real, and so are then its modes
            left, energies, right = svd(a[:n, n:], lapack_driver="gesvd")
            vectors = np.zeros((2 * n, n, 2))
            vectors[:n, :, 0], vectors[n:, :, 1] = left, right.T
        else:
            # Unlike complex eigenvectors, Schur's stay orthogonal where ±ε meet at zero.
            form, basis = schur(a)
            starts = np.flatnonzero(form.diagonal(-1))
            alone = np.setdiff1d(range(2 * n), [starts, starts + 1]).reshape(-1, 2)
            pairs = np.vstack([np.column_stack([starts, starts + 1]), alone])
            signed = (form - form.T)[pairs[:, 0], pairs[:, 1]] / 2
            energies, vectors = abs(signed), basis[:, pairs]
            vectors[:, signed < 0, 1] *= -1
        order = np.argsort(energies, kind="stable")
        return energies[order], vectors[:, order]


def as_hamiltonian(operator: Bilinear) -> Quadratic:
    """A Hermitian operator as a `Quadratic`."""
    if isinstance(operator, Quadratic):
        return operator
    _take_terms(made := object.__new__(Quadratic), (operator + operator.dag()) / 2)
    return made


def normal_modes(hamiltonian: Quadratic) -> tuple[np.ndarray, np.ndarray]:
    """Rising ε_k ≥ 0, and real (Majorana, k, 2) with H = Σ ε_k iγ_k0 γ_k1 / 2 + constant."""
    return hamiltonian._normal_modes  # noqa: SLF001


def _take_terms(new: Quadratic, of: Bilinear) -> None:
    Bilinear.__init__(new, of.modes, of.constant, of.first, of.second, of.values)


class _Sites(Sequence):
    """Each site's matrix is made when it is asked for: hundreds of them may not fit."""

    def __init__(self, weights: np.ndarray, operators: Sequence[np.ndarray]) -> None:
        self._weights = weights if weights.imag.any() else weights.real
        self._operators = operators

    def __len__(self) -> int:
        return len(self._weights)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        return sum(w * f for w, f in zip(self._weights[index], self._operators, strict=True))


def _require_room(modes: int) -> None:
    """Refuse so many modes that their dense single-particle matrices wouldn't fit."""
    needed = BYTES_PER_PAIR * (2 * modes) ** 2
    if needed > 10**8 and needed > (free := available_memory()):
        raise TooLargeError(
            f"a quadratic model of {modes:,} modes needs about {readable(needed)} of memory, but "
            f"{readable(free)} is free. About {int(modes * (free / needed) ** 0.5):,} would fit"
        )


def _single_particle(given: Any, name: str) -> sparse.csr_array:
    given = given.full() if hasattr(given, "full") else given
    try:
        matrix = given if sparse.issparse(given) else np.array(given, complex)
    except (TypeError, ValueError):
        raise InputError(f"the {name} must be a square matrix of numbers") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise InputError(f"the {name} must be a square matrix, but its shape is {matrix.shape}")
    matrix = sparse.csr_array(matrix, dtype=complex)
    if not np.isfinite(matrix.data).all():
        raise InputError(f"the {name} holds a NaN or an infinity: check what built it")
    return matrix


def _annihilators(given: Any, count: int) -> list[np.ndarray]:
    if not isinstance(given, list | tuple) or len(given) != count:
        raise InputError(f"`modes` must be a list of {count} of the matrices of heomss.fermions")
    size = len(as_matrix(given[0], "a mode"))
    modes = [as_matrix(f, "a mode", size) for f in given]
    probe = generic_vectors(size)
    for i, f in enumerate(modes):
        for j, g in enumerate(modes[: i + 1]):
            for other, result in ((g, 0), (g.conj().T, i == j)):
                if abs(f @ (other @ probe) + other @ (f @ probe) - result * probe).max() > 1e-9:
                    raise InputError(
                        "`modes` must be distinct fermion annihilators: take them from one call "
                        "of heomss.fermions"
                    )
    return [f if f.imag.any() else f.real for f in modes]
