"""A quadratic model's responses, on its second moments."""

import pickle

import numpy as np
import pytest

import heomss as hs
from heomss.quadratic import shifted
from model_files import run, write
from oracles.dynamic_scattering import OneBodyLevels

OMEGA = np.array([0.0, -0.8])


def wire(hopping, pairing=None, band=None, **options):
    h, band = hs.Quadratic(hopping, pairing), band or hs.Flat(0.3)
    leads = [hs.Lead(x, h.mode(i), band, 1.0, v) for x, i, v in [("L", 0, 1.0), ("R", -1, 0.0)]]
    return hs.steady_state(hs.Model(h, leads), **options), h


def matrices(method):
    return np.moveaxis([[method(a, b, OMEGA) for b in "LR"] for a in "LR"], -1, 0)


@pytest.mark.parametrize("condition", [1e3, 0.0], ids=["eigenmodes", "Schur form"])
def test_a_wire_beyond_fock_space_is_exact_and_within_its_bars(condition, monkeypatch):
    monkeypatch.setattr(shifted, "_WORST_CONDITION", condition)
    hopping = np.diag(0.2 * np.cos(np.arange(11))) + 0.5 * (np.eye(11, k=1) + np.eye(11, k=-1))
    state, h = wire(hopping)
    exact, sites = OneBodyLevels(hopping, [(0, 0.3, 1.0, 1.0), (10, 0.3, 1.0, 0.0)]), np.eye(11)
    operator, observed = h.mode(1).dag() @ h.mode(2), h.mode(3).dag() @ h.mode(3)
    for read, expected in [
        (
            lambda x: x.susceptibility(operator, OMEGA, observed),
            exact.susceptibility(np.outer(sites[1], sites[2]), np.diag(sites[3]), OMEGA),
        ),
        (lambda x: matrices(x.admittance), exact.admittance(OMEGA)),
        (lambda x: matrices(x.noise), exact.noise(OMEGA)),
    ]:
        assert (abs(read(state) - expected) <= read(state.error)).all()
        assert read(state.error).max() < 1e-3 * abs(expected).max()


def test_pairing_and_many_body_operators_agree_with_fock_space():
    parts = np.array([[0.2, 0.7], [0.7, -0.5]]), np.array([[0, 0.4j], [-0.4j, 0]])
    options = {"band": hs.Lorentzian(0.3, 4.0), "tier": 4, "poles": 1}
    (moments, h), (fock, _) = wire(*parts, **options), wire(*parts, **options, storage="sparse")
    pair, (a, b) = h.mode(0) @ h.mode(1), hs.fermions(2)
    for read in (
        lambda x: x.susceptibility(pair, OMEGA, pair.dag()),
        lambda x: x.susceptibility(a.T @ a @ b.T @ b, OMEGA, pair),
        lambda x: matrices(x.admittance),
        lambda x: matrices(x.noise),
    ):
        assert read(pickle.loads(pickle.dumps(moments))) == pytest.approx(read(fock), abs=1e-8)
        assert np.isnan(read(moments.error)).all()
    with pytest.raises(hs.InputError, match="must be even"):
        moments.susceptibility(h.mode(0), OMEGA)


def test_modes_that_no_lead_settles_matter_only_where_they_are_touched():
    bonds = np.eye(12, k=1)  # a Kitaev chain at its sweet spot
    state, h = wire(bonds + bonds.T, bonds - bonds.T)
    assert state.admittance("L", "L", 0.0) == pytest.approx(state.conductance("L", "L"), rel=1e-5)
    with pytest.raises(hs.NotUniqueError, match="susceptibility depends on the initial state"):
        state.susceptibility(h.mode(5).dag() @ h.mode(5), OMEGA)


def test_a_long_wire_s_file(tmp_path, capsys):
    text = run(capsys, "example", "wire").out
    path = write(tmp_path, text=f"{text}\n[response]\nfrequencies = [0.0, 0.1]\n")
    steady, data = (
        run(capsys, command, path, "--set", "N=30", "--noise", "--json").json
        for command in ("steady", "response")
    )
    assert data["diagnostics"]["storage"] == "quadratic" and data["diagnostics"]["converged"]
    conductance = steady["conductance"]["L"]["L"]
    assert data["admittance"]["L"]["L"]["real"][0] == pytest.approx(conductance, rel=1e-5)
    assert data["noise"]["L"]["L"][0] == pytest.approx(steady["noise"]["L"]["L"], rel=1e-5)
