"""Sums over sites, indexed names and h.c., and the two forms of a file's operators."""

from importlib import resources

import numpy as np
import pytest

import heomss as hs
from devices import count_calls
from heomss.api.continuation import Continuation
from heomss.model import route
from heomss.modelfile import forms
from heomss.modelfile.expressions import parse
from heomss.modelfile.polynomials import Polynomial, Work
from model_files import run, write

C = hs.fermions(3)
NUMBERS = {"N": 3.0, "e1": 1.0, "e2": 10.0, "e3": 100.0, "sum": 2.0, "hc": 5.0}
MODES = ["c1", "c2", "c3"]
HOP = C[0].T @ C[1] + C[1].T @ C[2]
CHAIN = '''
[parameters]
N = 4
U = 0.0
V = 0.5
[system]
modes = "c[1..N]"
hamiltonian = """sum(i = 1..N, 0.1*i*n(c[i]))
  + sum(i = 1..N-1, (dag(c[i])*c[i+1] + 0.5j*c[i]*c[i+1] + h.c.) + U*n(c[i])*n(c[i+1]))"""
[leads.L]
operators = "c[1]"
coupling = 0.05
width = 4
temperature = 2
bias = "V"
[leads.R]
operators = "c[N]"
coupling = 0.05
width = 4
temperature = 2
[observables]
bond = "(dag(c1)*c2 + h.c.)"
[solver]
accuracy = 1e-3
[sweep]
V = [0.5, 1.0]
[transient]
times = [0, 2]
initial = { "c[2..N]" = 0.25 }
[spectrum]
operator = "c[1] + dag(c[2])"
frequencies = [-1, 0.5]
'''


def expression(text):
    return parse(text, "key", NUMBERS, MODES)


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ("sum(i = 1..N, e[i]*n(c[i]))", sum(10**i * c.T @ c for i, c in enumerate(C))),
        ("sum(i=1..N-1,(1j*dag(c[i])*c[i+1]+h.c.))", 1j * (HOP - HOP.T)),
        ("2*(sum(i = 1 … 2, dag(c[i])*c[i+1]) - H.c.) + 1", 2 * (HOP - HOP.T) + np.eye(8)),
        ("sum(i = 1..N, sum(j = i+1..N, i*j))", 11 * np.eye(8)),
        ("sum(i = 1..0, c[i]) + sum(i = -1...1, i^2)", 2 * np.eye(8)),
        ("sum*hc*sum(k = 1..sum, k) + (1 + 2j + h.c.)", 32 * np.eye(8)),
        ("c[N/3*2] * dag(c[e[1]])", C[1] @ C[0].T),
        ("(c1 + h.c.)^2 + n(c2)^3 - n(c1)*n(c3)*0", np.eye(8) + C[1].T @ C[1]),
        ("dag(2j*c3*dag(c1)*c2*c1)*c3*dag(c3)*0 + c1*n(c2) + c1*c2*dag(c2)", C[0]),
    ],
)
def test_both_forms_give_the_operator(text, matrix):
    found = expression(text).matrix(NUMBERS | dict(zip(MODES, C, strict=True)), 8)
    np.testing.assert_allclose(found, matrix, rtol=0, atol=1e-14)
    work = Work()
    modes = {name: Polynomial.annihilator(i, 3, work) for i, name in enumerate(MODES)}
    if isinstance(value := expression(text)(NUMBERS | modes), Polynomial):
        own = value.linear(3) if value.orders == {1} else value.bilinear(3)
        np.testing.assert_allclose(own.toarray(), matrix, rtol=0, atol=1e-14)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sum(i = 1..N, c[i+1])", r"no c\[4\]"),
        ("c[1/2]", "whole number, not 0.5"),
        ("c[c1]", "not an operator"),
        ("d[1]", "d1 or d2, but there is none"),
        ("[c1 + c2]", "round brackets"),
        ("c[1", r"'\[' is never closed"),
        ("(c[1)]", "never opened"),
        ("c[1][2]", "round brackets"),
        ("c[1, 2]", "',' is not allowed"),
        ("c[1..2]", "belongs in a sum"),
        ("sum(i = 1..N)", "sum is written as in"),
        ("sum(i = 1, N, i)", "sum is written as in"),
        ("sum(i = 1..N, i, i)", "sum is written as in"),
        ("sum(i = 1:N, i)", "1..N"),
        ("sum(i = 1..N, )", "lacks its term"),
        ("sum(i = ..N, i)", "lacks a value"),
        ("sum(N = 1..2, N)", "'N' is taken"),
        ("sum(i = 1..2, sum(i = 1..2, i))", "'i' is taken"),
        ("sum(i = 1..2, i) + i", "unknown name 'i'"),
        ("sum(i = 3..1, i)", "backwards"),
        ("sum(i = 1..2.5, i)", "whole number"),
        ("sum(i = 1..sum(j = 1..2, j), i)", "can't hold a sum"),
        ("sum(i = 1..1e9, i)", "too long"),
        ("sum(i = 1..1e300, i)", "too large"),
        ("sum(i = 1..999, sum(j = 1..999, sum(k = 1..999, c1)))", "too long"),
        ("sum(i = 1..3, 1e308)", "too large"),
        ("sum(i = 1..2, c1*c2 + h.c.)", "a pair of its own"),
        ("(h.c. + c1)", "brackets must say"),
        ("(c1 + h.c. + c2)", "brackets must say"),
        ("(+ h.c.)", "follows nothing"),
    ],
)
def test_refusals_name_the_key_and_the_cause(text, cause):
    with pytest.raises(hs.InputError, match=f"^key: .*{cause}"):
        expression(text).matrix(NUMBERS | dict(zip(MODES, C, strict=True)), 8)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (("N = 4", "N = 4.5"), "system.modes: .*whole number"),
        (("N = 4", "N = 0"), "one or more names"),
        (("N = 4", "N = 1e9"), "1,000,000,000 modes are too many"),
        (("c[1..N]", "c[1..M]"), "unknown name 'M'"),
        (('"c[1..N]"', '["c[1..N]", "c2"]'), "'c2' is listed twice"),
        (("N = 4\nU = 0.0", "N = 40\nU = 1.0"), "hamiltonian: it has an interaction.* 40 modes"),
        (("N = 4", "N = 40", "+ h.c.) +", ") +"), "not Hermitian"),
        (("N = 4", "N = 40", "0.1*i*n(c[i])", "c[i]"), "breaks fermion parity"),
        (("N = 4", "N = 40", '"c[N]"', '"c[N]*n(c1)"'), "leads.R.operators: .*single modes"),
        (("N = 4", "N = 40", "dag(c1)*c2", "n(c1)*n(c2)"), "observables.bond: .*one-body"),
        (("N = 4", "N = 40", "0.1*i*n(c[i])", "(1e200*n(c[i]))^2"), "too large"),
        (("N = 4", "N = 900", "dag(c1)*c2", "sum(i=1..N, c[i])^2"), "multiplied out"),
        (("V = [0.5, 1.0]", "N = [4, 5]"), "sweep.N: it decides the number of modes"),
        (('" = 0.25', '" = 0.25, c2 = 1'), "'c2' is given twice"),
    ],
)
def test_a_bad_file_is_named(changes, cause, tmp_path):
    with pytest.raises(hs.InputError, match=cause):
        hs.sweep(write(tmp_path, *changes, text=CHAIN))


@pytest.mark.parametrize("command", ["steady", "transient", "spectrum"])
def test_both_forms_give_the_same_results(command, tmp_path, capsys, monkeypatch):
    path = write(tmp_path, text=CHAIN)
    matrices = count_calls(monkeypatch, forms, "Space")
    own = run(capsys, command, path, "--json").json
    assert own.pop("diagnostics")["storage"] == "quadratic" and not matrices
    fock = run(capsys, command, path, "--json", "--storage", "sparse").json
    assert fock.pop("diagnostics")["storage"] != "quadratic" and own.keys() == fock.keys()

    def flat(tree):
        if isinstance(tree, dict):
            return [x for key in tree if key != "error" for x in flat(tree[key])]
        return np.ravel(tree).tolist()

    np.testing.assert_allclose(flat(own), flat(fock), rtol=1e-5, atol=1e-7)


def test_an_interaction_may_pass_through_zero(tmp_path):
    path = write(tmp_path, "accuracy = 1e-3", "poles = 1\ntolerance = 0.5", text=CHAIN)
    curve = hs.sweep(path, {"U": [-1e-6, 0.1 + 0.2 - 0.3]})
    assert "quadratic" in curve.diagnostics.storage.split("+") != ["quadratic"]
    a, b, *_ = hs.fermions(4)
    for values in (curve.current("L"), curve.occupation("c2"), curve.expect(a.T @ a @ b.T @ b)):
        assert values[0] == pytest.approx(values[1], rel=5e-3)


def test_a_sweep_that_began_in_fock_space_resumes(tmp_path, monkeypatch):
    path, output = write(tmp_path, text=CHAIN), tmp_path / "chain.csv"
    with monkeypatch.context() as patch:
        patch.setattr(route, "_FEWEST_MODES", 11)
        first = hs.sweep(path, {"V": [0.5]}, output=output)
    solved = count_calls(monkeypatch, Continuation, "solve")
    assert hs.sweep(path, output=output).current("L")[0] == first.current("L")[0]
    assert len(solved) == 1


def test_read_model_gives_matrices_where_they_fit_and_still_leaves_fock_space(tmp_path):
    path, n = write(tmp_path, text=CHAIN), np.diag(np.arange(2**8) % 2)
    assert isinstance(hs.read_model(path, N=11).hamiltonian, hs.Quadratic)
    model = hs.read_model(path, N=8).with_bias({"R": -1.0})
    state, exact = hs.steady_state(model), hs.scattering(model)
    assert model.hamiltonian.shape == (256, 256) and state.diagnostics.storage == "quadratic"
    assert state.current("R") == pytest.approx(exact.current("R"), rel=1e-5)
    assert state.expect(n) == pytest.approx(exact.expect(n), rel=1e-5)


def test_occupations_that_no_lead_settles_are_null(tmp_path, capsys):
    path = write(tmp_path, '"c[1..N]"', '["c[1..N]", "spare[1..20]"]', text=CHAIN)
    done = run(capsys, "steady", path, "--json")
    assert done.status == 0 and "n(spare1), n(spare2), n(spare3) and 17 more" in done.err
    assert done.json["occupation"]["spare1"] is None is done.json["error"]["occupation"]["spare1"]
    assert 0.4 < done.json["occupation"]["c1"] < 0.6
    assert "the 24 occupations are in the JSON" in run(capsys, "sweep", path).out


def test_the_bundled_wire_has_its_majorana_peak():
    model = hs.read_model(resources.files("heomss") / "examples/wire.toml")
    assert model.hamiltonian.modes == 200
    peak = hs.scattering(model).conductance("L", "L")
    assert hs.steady_state(model).conductance("L", "L") == pytest.approx(peak, rel=1e-6)
    assert 0.95 < np.pi * peak < 1


def test_an_inner_range_may_run_out():
    assert parse("sum(i = 1..4, sum(j = i+2..4, 1))", "pairs", ())({}) == 3


def test_products_of_matrices_are_limited(monkeypatch):
    monkeypatch.setattr("heomss.modelfile.products._MOST_WORK", 1e6)
    short, long = (parse(f"sum(i = 1..{n}, n(a)^64)", "H", (), ["a"]) for n in (2, 200))
    assert short.matrix({"a": C[0]}, 8).max() == 2
    with pytest.raises(hs.TooLargeError, match="too many products"):
        long.matrix({"a": C[0]}, 8)


@pytest.mark.parametrize("stored", [False, True])
def test_a_small_quadratic_file_leaves_fock_space_and_still_has_all_of_it(tmp_path, stored):
    model = hs.read_model(write(tmp_path, text=CHAIN), N=2)
    state, fock = hs.steady_state(model), hs.steady_state(model, storage="sparse")
    if stored:
        state.save(tmp_path / "state.npz")
        state = hs.load(tmp_path / "state.npz")
    assert (state.diagnostics.storage, fock.diagnostics.storage) == ("quadratic", "sparse")
    assert np.array_equal(state.model.hamiltonian, model.hamiltonian)
    a, b = hs.fermions(2)
    both = a.T @ a @ b.T @ b
    interacting = hs.Model(model.hamiltonian + 0.01 * both, model.leads)

    def answers(x):
        moved = hs.evolve(model.with_bias({"L": 1.0}), x, [0.3])
        return np.r_[
            x.rho.ravel(),
            x.ado(("L", 1, 0)).ravel(),
            x.relaxation_rates(1).rates,
            x.susceptibility(both, [0.4]),
            x.spectral_function(a @ b.T @ b, [0.4]),
            hs.evolve(interacting, moved, [0.1]).current("L"),
        ]

    with pytest.warns(hs.HeomssWarning):  # tier 2 was chosen for one-body operators
        np.testing.assert_allclose(answers(state), answers(fock), rtol=1e-6, atol=1e-8)
