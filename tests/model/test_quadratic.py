import numpy as np
import pytest
from scipy import sparse

import heomss as hs
from heomss.model.one_body import from_matrix
from wires import BAND, kitaev, random_matrices

F = hs.fermions(3)
WIRE = kitaev(3)
A, B = WIRE.mode(0), WIRE.mode(1)


def close(a, b):
    np.testing.assert_allclose(a, b, rtol=0, atol=1e-12)


def in_fock_space(h, pairing):
    pairs = np.einsum("ij,iba,jcb->ac", pairing, F, F) / 2
    return np.einsum("ij,iba,jbc->ac", h, F, F) + pairs + pairs.conj().T


@pytest.mark.parametrize("form", [np.array, sparse.coo_matrix, sparse.csr_array, np.ndarray.tolist])
def test_the_matrices_mean_what_the_formula_says(form):
    h, pairing = random_matrices(3, 0)
    close(hs.Quadratic(form(h), form(pairing)).toarray(), in_fock_space(h, pairing))


@pytest.mark.parametrize(
    "formula",
    [
        lambda a, b: (np.float64(2) * a - 1j * b.T) / 3,
        lambda a, b: sum([a, b * 0.5j]).conj(),
        lambda a, b: -(a + 2j * b.T) @ (b - a.T) + a.T @ a,
        lambda a, b: ((1 + 2j) * a.T @ b + 1j * a @ b).T,
        lambda a, b: (1j * a.T @ b + (2 + 1j) * a @ b).conj(),
        lambda a, b: 1j * hs.majoranas(a)[1] @ hs.majoranas(b)[0],
    ],
)
def test_arithmetic_is_that_of_the_matrices(formula):
    found = formula(A, B)
    expected = formula(F[0], F[1])
    close(found.toarray(), expected)
    close(found.dag().toarray(), expected.conj().T)
    close(from_matrix(expected).toarray(), expected)


def test_a_number_stands_for_the_identity():
    close((1 - A.T @ A).toarray(), F[0] @ F[0].T)


def test_an_interaction_is_no_one_body_matrix():
    assert from_matrix(F[0].T @ F[0] + 1e-8 * F[0].T @ F[0] @ F[1].T @ F[1]) is None


@pytest.mark.parametrize(
    "matrices",
    [random_matrices(3, 1), [x.real for x in random_matrices(3, 2)], [np.zeros((3, 3))] * 2],
    ids=["complex", "real", "zero"],
)
def test_all_quasiparticles_together_are_the_whole_wire(matrices):
    hamiltonian, c = hs.Quadratic(*matrices).lowest(3)
    h, pairing = matrices
    pairs = sum(pairing[i, j] * c[i].conj().T @ c[j].conj().T for i, j in np.ndindex(3, 3)) / 2
    hops = sum(h[i, j] * c[i].conj().T @ c[j] for i, j in np.ndindex(3, 3))
    close(hamiltonian, hops + pairs + pairs.conj().T)
    close(c[0] @ c[0].conj().T + c[0].conj().T @ c[0], np.eye(8))


@pytest.mark.parametrize("phase", [1, np.exp(0.7j)])
def test_the_lowest_quasiparticle_of_a_long_wire_is_its_majorana_modes(phase):
    bonds = np.eye(80, k=1)
    wire = hs.Quadratic(0.4 * np.eye(80) - bonds - bonds.T, 0.7 * phase * (bonds - bonds.T))
    hamiltonian, c = wire.lowest(1)
    assert len(c) == 80 and abs(c[40]).max() < 1e-9 and np.ptp(hamiltonian.diagonal()) < 1e-12
    band = hs.Lorentzian(0.005, 10.0)
    few = hs.Model(
        hamiltonian, [hs.Lead("L", c[0], band, 0.01, 0.01), hs.Lead("R", c[-1], band, 0.01)]
    )
    whole = hs.Model(wire, [hs.Lead("L", wire.mode(0), band, 0.01, 0.01)])
    assert hs.steady_state(few).current("L") == pytest.approx(
        hs.scattering(whole).current("L"), rel=1e-3
    )


def test_a_dot_fits_beside_the_quasiparticles():
    *own, dot = hs.fermions(4)
    hamiltonian, c = WIRE.lowest(3, own)
    d, *sites = hs.fermions(4)

    def levels(wire, dot, site):
        coupling = 0.3 * dot.T @ site
        return np.linalg.eigvalsh(wire + coupling + coupling.T + 2 * dot.T @ dot @ site.T @ site)

    close(levels(hamiltonian, dot, c[0]), levels(np.kron(np.eye(2), WIRE.toarray()), d, sites[0]))


def test_cutting_through_a_level_warns():
    with pytest.warns(hs.HeomssWarning, match="2 and 3 have the same energy"):
        kitaev(6, level=0.0, pairing=1.0).lowest(2)


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda: hs.Quadratic(np.eye(3, k=1)), "not Hermitian"),
        (lambda: hs.Quadratic(np.eye(2), np.ones((2, 2))), "not antisymmetric"),
        (lambda: hs.Quadratic(np.eye(2), np.zeros((3, 3))), r"shape \(3, 3\)"),
        (lambda: hs.Quadratic([1.0, 2.0]), "square"),
        (lambda: hs.Quadratic("wire"), "matrix of numbers"),
        (lambda: hs.Quadratic([[np.nan]]), "NaN"),
        (lambda: WIRE.mode(3), "no mode 3"),
        (lambda: WIRE.mode(0.5), "whole number"),
        (lambda: WIRE.lowest(4), "no 4 quasiparticles"),
        (lambda: kitaev(40).lowest(11), "too many"),
        (lambda: WIRE.lowest(2, [F[0], F[0]]), "distinct"),
        (lambda: WIRE.lowest(2, F), "list of 2"),
        (lambda: A * B, "a @ b"),
        (lambda: A.T @ A @ B, "not quadratic"),
        (lambda: A + 1, "odd"),
        (lambda: F[0] @ A, "not with ndarray"),
        (lambda: np.inf * A, "finite"),
        (lambda: A + kitaev(4).mode(0), "3 and of 4"),
        (lambda: hs.Lead("L", A.T @ A, BAND, 1.0), "even"),
        (lambda: hs.Model(A.T @ B, [hs.Lead("L", A, BAND, 1.0)]), "not Hermitian"),
        (lambda: hs.Model(WIRE, [hs.Lead("L", F[0], BAND, 1.0)]), "wire.mode"),
        (lambda: hs.Model(np.eye(8), [hs.Lead("L", A, BAND, 1.0)]), "Hamiltonian is a matrix"),
        (lambda: hs.Model(kitaev(4), [hs.Lead("L", A, BAND, 1.0)]), "system of 3 modes"),
    ],
)
def test_refusals_name_the_cause(action, cause):
    with pytest.raises(hs.InputError, match=cause):
        action()
