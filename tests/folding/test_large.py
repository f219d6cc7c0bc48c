"""Models of more states than dense matrices hold, and the lowest levels of any."""

import json
import sys
from importlib.resources import files

import numpy as np
import pytest
from scipy import sparse

import heomss as hs
from heomss.cli import main
from heomss.engines import hermitian
from heomss.folding.spectrum import Eigenproblem

CHAIN = files("heomss") / "examples/spinful-chain.toml"
QUICK = {"tier": 2, "accuracy": 1e-4}
TAIL = """
[parameters]
N = 11
U = 2.0
gate = 0.5
[system]
modes = ["c[1..N]"]
hamiltonian = '''gate*n(c1) + 0.3*n(c2) + U*n(c1)*n(c2) + 0.5*(dag(c1)*c2 + h.c.)
  + 0.2*(c1*c2 + h.c.) + sum(i = 3..N, 400*n(c[i]) + 20*(dag(c[i-1])*c[i] + h.c.))'''
[leads.L]
operators = ["c1"]
coupling = 0.1
width = 100
temperature = 1
bias = 2
[leads.R]
operators = ["c2"]
coupling = 0.1
width = 100
temperature = 1
"""


@pytest.fixture(scope="module")
def tail(tmp_path_factory):
    """Two levels with a tail of high ones. Its third site changes them by under 10⁻⁵."""
    path = tmp_path_factory.mktemp("folding") / "tail.toml"
    path.write_text(TAIL)
    return path


def test_a_long_tail_gives_what_a_short_one_does(tail, tmp_path):
    model, number = hs.read_model(tail), (f := hs.fermions(11)[1]).T @ f
    assert sparse.issparse(model.hamiltonian)
    long = hs.steady_state(model, states=4, **QUICK)
    short = hs.steady_state(hs.read_model(tail, N=4), **QUICK)
    assert long.current("L") == pytest.approx(short.current("L"), rel=5e-4)
    f = hs.fermions(4)[1]
    assert long.expect(number) == pytest.approx(short.expect(f.T @ f), rel=5e-4)
    long.save(tmp_path / "state.npz")
    assert hs.load(tmp_path / "state.npz").expect(number) == long.expect(number)
    with pytest.warns(hs.HeomssWarning, match="4 states that are kept"):
        assert long.spectral_function(hs.fermions(11)[0], [0.0])[0] > 0


def test_the_command_solves_it_unasked(tail, capsys):
    found = []
    for count in (11, 4):
        main(["steady", str(tail), "--set", f"N={count}", "--derivative", "gate", "--json"])
        found.append(json.loads(capsys.readouterr().out))
    assert found[0]["diagnostics"]["states"] == 4 and found[0]["diagnostics"]["converged"]
    long, short = (x["derivative"]["gate"]["current"]["L"] for x in found)
    assert long == pytest.approx(short, rel=1e-3)


def test_what_is_too_large_is_said(tail):
    with pytest.raises(hs.TooLargeError, match="18 or fewer"):
        hs.read_model(tail, N=19)
    model = hs.read_model(tail, N=13)
    for refused in (
        hs.liouvillian,
        lambda x: hs.steady_state(x, tier=2),
        lambda x: hs.evolve(x, 0, 1),
    ):
        with pytest.raises(hs.TooLargeError, match="needs all states"):
            refused(model)
    with pytest.raises(hs.TooLargeError, match="reach more than the 64"):
        hs.steady_state(model.with_bias({"L": 3000.0}))
    assert isinstance(hs.read_model(tail, U=0).hamiltonian, hs.Quadratic)


def test_lanczos_misses_no_degenerate_state_and_a_function_no_state(engine):
    ring = sparse.diags_array([1.0, 1.0, 1.0, 1.0], offsets=[1, -1, 25, -25], shape=(26, 26))
    spectrum = Eigenproblem(sparse.csr_array(sparse.kronsum(ring, ring)), engine)
    exact, states = np.linalg.eigh(spectrum.matrix.toarray())
    assert spectrum.lowest(21)[0] == pytest.approx(exact[:21], abs=1e-10)
    assert spectrum.whole_levels(2) == 5
    vector = np.cos(np.arange(676.0) ** 2)
    found = spectrum.apply([np.reciprocal], np.array([[-4.1]]), vector[:, None, None], 5, 1e-9)
    expected = states[:, 5:] @ (vector @ states[:, 5:] / (exact[5:] + 4.1))
    assert found.ravel() == pytest.approx(expected, abs=1e-6)


def test_each_engine_finds_the_degenerate_states_of_a_complex_hamiltonian(engine, monkeypatch):
    monkeypatch.delattr(hermitian, "_by_scipy" if engine == "petsc" else "_by_slepc")
    hop = np.exp(0.05j) * sparse.diags_array([1.0, 1.0], offsets=[1, -24], shape=(25, 25))
    torus = sparse.csr_array(sparse.kronsum(hop + hop.conj().T, hop + hop.conj().T))
    exact, states = np.linalg.eigh(torus.toarray())
    spectrum = Eigenproblem(torus, engine)
    energies, found = spectrum.lowest(count := spectrum.whole_levels(14))
    assert np.diff(exact[:count]).min() < 1e-12 < exact[count] - exact[count - 1]
    assert energies == pytest.approx(exact[:count], abs=1e-11)
    assert abs(found @ found.conj().T - states[:, :count] @ states[:, :count].conj().T).max() < 1e-9


def test_the_engine_that_is_chosen_finds_the_states(tail, petsc, monkeypatch):
    model, found = hs.read_model(tail), []
    for engine, other in (("petsc", "_by_scipy"), ("scipy", "_by_slepc")):
        with monkeypatch.context() as patch:
            patch.delattr(hermitian, other)
            current = hs.steady_state(model, states=4, engine=engine, **QUICK).current("L")
            found.append([current, *hs.levels(model, engine=engine).energies])
    assert found[0] == pytest.approx(found[1], rel=1e-7)
    monkeypatch.setitem(sys.modules, "slepc4py.SLEPc", None)  # as if it were missing
    monkeypatch.delattr(hermitian, "_by_slepc")
    assert hs.levels(model, engine="petsc").energies == pytest.approx(found[0][1:], rel=1e-7)


@pytest.mark.parametrize("gate", [0.5, -3.0])
def test_levels_of_matrices_and_of_quasiparticles_agree(tail, gate):
    wire, matrices = (hs.levels(tail, 7, parameters={"U": x, "gate": gate}) for x in (0, 1e-9))
    assert wire.energies == pytest.approx(matrices.energies, abs=1e-7)
    assert wire.parities.tolist() == matrices.parities.tolist()


def test_levels_show_the_sweet_spot(tmp_path, capsys):
    energies, parities = hs.levels(CHAIN, 2, {"outer": [-15.4, 10.0]})
    hamiltonian = hs.read_model(CHAIN, outer=10.0).hamiltonian
    values, states = np.linalg.eigh(hamiltonian)
    assert energies[1] == pytest.approx(values[:2])
    assert parities[1, 0] == (-1) ** int(abs(states[:, 0]).argmax()).bit_count()
    assert np.diff(energies[0]) < 0.1 and parities[0].sum() == 0
    main(["levels", str(CHAIN), "-k", "3", "--json", "--plot", str(tmp_path / "levels.png")])
    assert np.shape(json.loads(capsys.readouterr().out)["energies"]) == (41, 3)
    assert (tmp_path / "levels.png").stat().st_size
