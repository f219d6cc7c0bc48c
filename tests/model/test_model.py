import itertools

import numpy as np
import pytest
import qutip
from scipy import linalg, sparse

import heomss as hs
from devices import FEW

A, B = hs.fermions(2)
N = A.T @ A
BAND = hs.Lorentzian(1.0, 10.0)


def lead(name="L", operators=A, band=BAND, temperature=2.0, **keywords):
    return hs.Lead(name, operators, band, temperature, **keywords)


def test_fermions_anticommute():
    modes = hs.fermions(3)
    for (i, a), (j, b) in itertools.product(enumerate(modes), repeat=2):
        assert np.array_equal(a @ b.T + b.T @ a, (i == j) * np.eye(8))
        assert not (a @ b + b @ a).any()


def test_majoranas_give_the_occupation():
    first, second = hs.majoranas(A)
    assert np.allclose(1j * first @ second, 2 * N - np.eye(4), rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hs.Model(A.T @ B, [lead()]), "not Hermitian.*conjugate"),
        (lambda: hs.Model(N + A + A.T, [lead()]), "Hamiltonian breaks fermion parity"),
        (lambda: hs.Model(N, [lead(), lead("R", N)]), "'R'.*even"),
        (lambda: hs.Model(N, [lead(operators=A + N)]), "'L'.*even part"),
        (lambda: hs.Model(A.T @ B + B.T @ A, [lead(), lead("R", A.T @ B)]), "'R'.*even"),
        (lambda: hs.Model(N, [lead(), lead("M", A @ B), lead("R", B)]), "'M'.*even"),
        (lambda: lead(operators=[]), "no coupling operator"),
        (lambda: hs.Model(np.eye(2), [lead()]), r"shape \(4, 4\).*shape \(2, 2\)"),
        (lambda: hs.Model(np.ones((2, 3)), [lead()]), "square"),
        (lambda: hs.Model("n(a)", [lead()]), "matrix of numbers"),
        (lambda: hs.Model(np.nan * N, [lead()]), "Hamiltonian holds a NaN"),
        (lambda: lead(operators=np.nan * A), "'L'.*NaN"),
        (lambda: lead(bias=np.nan), "'L'.*bias.*NaN"),
        (lambda: lead(temperature=-1.0), "'L'.*temperature must be positive"),
        (lambda: lead(temperature=None), "'L'.*temperature"),
        (lambda: lead(band=1.0), "Lorentzian"),
        (lambda: lead(band_follows_bias="no"), "True or False"),
        (lambda: hs.Lorentzian(1.0, 0.0), "width must be positive"),
        (lambda: hs.Model(N, [lead(), lead()]), "two leads have the name 'L'"),
        (lambda: hs.Model(N, []), "one or more"),
        (lambda: hs.Model(N, [lead("left")]).with_bias({"lefy": 1}), "did you mean 'left'"),
        (lambda: hs.fermions(0), "at least 1"),
        (lambda: hs.fermions(40), "40 modes.*Lower"),
    ],
)
def test_a_bad_model_is_refused_by_cause(build, message):
    with pytest.raises(hs.InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"teir": 2}, "did you mean 'tier'"),
        ({"tier": 0}, "at least 1"),
        ({"tier": 2.5}, "whole number"),
        ({"tier": True}, "real number"),
        ({"accuracy": 2}, "below 1"),
        ({"method": "gmres"}, "krylov"),
        ({"comm": 2}, "communicator"),
        ({"petsc_options": "ksp_rtol 1e-3"}, "follows no option"),
        ({"engine": "scipy", "petsc_options": "-ksp_view"}, "no effect"),
    ],
)
def test_a_bad_option_is_refused_by_cause(options, message):
    with pytest.raises(hs.InputError, match=message):
        hs.steady_state(hs.Model(N, [lead(operators=[A, B])]), **options)


@pytest.mark.parametrize(
    "convert", [sparse.csr_array, sparse.csc_matrix, qutip.Qobj, np.ndarray.tolist]
)
def test_operators_of_other_types_give_the_same_state(convert):
    def solve(convert):
        leads = [lead(operators=[convert(A), convert(B)], bias=1.0), lead("R", convert(A))]
        return hs.steady_state(hs.Model(convert(N), leads), tier=2, **FEW).expect(convert(N))

    assert solve(convert) == solve(np.array)


def test_a_model_keeps_its_own_copy():
    hamiltonian = N.copy()
    model = hs.Model(hamiltonian, [lead()])
    hamiltonian[3, 3] = 7
    assert np.array_equal(model.hamiltonian, N)


def test_only_operators_without_strings_warn():
    lower, identity = hs.fermions(1)[0], np.eye(2)
    with pytest.warns(hs.HeomssWarning, match="fermions"):
        hs.Model(N, [lead(operators=[np.kron(lower, identity), np.kron(identity, lower)])])
    gamma = A + A.T
    model = hs.Model(N, [lead(operators=[gamma, B]), lead("R", [1j * gamma, A, A + B])])
    assert len(model.leads) == 2


@pytest.mark.parametrize("modes", [2, 3, 7])
def test_sums_of_modes_without_strings_warn(modes):
    bare = [abs(f) for f in hs.fermions(modes)]
    a, b, number = bare[0], bare[-1], sum(f.T @ f for f in bare)
    for operators in ([a + b], [a + b, a - 0.5j * b], [a + a.T + b], [a + b.T], [sum(bare)]):
        with pytest.warns(hs.HeomssWarning, match="Jordan-Wigner"):
            hs.Model(number, [lead(operators=operators)])


@pytest.mark.parametrize("modes", [1, 2, 3, 4])
def test_right_models_raise_no_alarm_in_any_basis(modes, recwarn):
    f, random = hs.fermions(modes), np.random.default_rng(modes)
    hop = f[0].T @ f[-1] + 0.4 * f[0] @ f[-1]
    hamiltonian = hop + hop.T + sum(0.3 * i * x.T @ x for i, x in enumerate(f))
    one, phonon = np.eye(2**modes), np.diag(np.sqrt([1.0, 2.0]), 1)
    mixed = sum(random.normal() * x + 1j * random.normal() * x.T for x in f)
    for operators in ([sum(f), f[0]], [mixed], hs.majoranas(sum(f)), [f[0] @ f[-1].T @ f[-1]]):
        for basis in (one, random.permutation(one), np.linalg.eigh(hamiltonian)[1]):
            h, *turned = (basis.T @ x @ basis for x in (hamiltonian, *operators))
            hs.Model(h, [lead(operators=turned)])
    shift = linalg.expm(0.5 * (phonon - phonon.T))  # of a polaron
    hs.Model(np.kron(hamiltonian, np.eye(3)), [lead(operators=[np.kron(x, shift) for x in f])])
    shaken = np.kron(f[0] + f[0].T, np.eye(3) + 0.3 * (phonon + phonon.T))
    hs.Model(np.kron(hamiltonian, np.eye(3)), [lead(operators=shaken)])
    assert not recwarn


@pytest.mark.parametrize("initial", [np.sqrt([0.3, 0.7]), [[0.3, 0.2j], [-0.2j, 0.7]]])
def test_an_initial_state_of_mixed_parity_warns_and_acts_as_the_mixture(initial):
    (d,) = hs.fermions(1)
    model = hs.Model(d.T @ d, [lead(operators=d)])
    with pytest.warns(hs.HeomssWarning, match="parity"):
        motion = hs.evolve(model, initial, [0.0, 0.5], tier=2)
    mixture = hs.evolve(model, np.diag([0.3, 0.7]), [0.0, 0.5], tier=2)
    assert any("parity" in message for message in motion.warnings)
    assert np.allclose(motion.current("L"), mixture.current("L"), rtol=0, atol=1e-7)


def test_a_band_whose_function_has_changed_is_refused_and_spoils_no_other():
    (d,), width = hs.fermions(1), [2.0]

    def level(band):
        return hs.Model(d.T @ d, [lead(x, d, band, bias=v) for x, v in [("L", 1), ("R", -1)]])

    stale = level(hs.Band(lambda omega: 0.5 / (1 + (omega / width[0]) ** 4)))
    width[0] = 0.4
    with pytest.raises(hs.InputError, match=r"'L'.*variable that has changed"):
        hs.steady_state(stale, tier=2, accuracy=1e-4)
    fresh = level(hs.Band(lambda omega: 0.5 / (1 + (omega / 2.0) ** 4)))
    state = hs.steady_state(fresh, tier=2, accuracy=1e-4)
    assert state.current("L") == pytest.approx(hs.scattering(fresh).current("L"), rel=1e-3)
