"""The cut of an oscillator or an island, against Franck and Condon and the charging energy."""

import numpy as np
import pytest

import heomss as hs

LEADS = "".join(
    f'[leads.{name}]\noperators = ["d"]\ncoupling = 1e-4\nwidth = 30\n'
    f"temperature = 0.05\nbias = {bias}\n"
    for name, bias in (("L", 0.1), ("R", -0.1))
)
POLARON = """
[system]
modes = ["d"]
oscillators = {{ b = {} }}
hamiltonian = "4*n(d) + n(b) + 2*n(d)*(b + dag(b))"
"""
CURRENT = 1e-4 * np.exp(-4) * np.tanh(1)  # that of the rate equations, with the levels at resonance


def model(tmp_path, text):
    (path := tmp_path / "model.toml").write_text(text + LEADS)
    return hs.read_model(path)


def test_a_cut_that_empties_its_own_end_is_in_the_bar(tmp_path):
    short = model(tmp_path, POLARON.format(6))
    with pytest.warns(hs.HeomssWarning, match="not converged.*the oscillator 'b' is cut too short"):
        state = hs.steady_state(short, budget=0.01, tolerance=0.1)
    assert (
        state.current("L")
        < CURRENT / 3
        < abs(state.current("L") - CURRENT)
        < state.error.current("L")
    )
    with pytest.warns(hs.HeomssWarning, match="distorts its low states"):
        hs.evolve(short, np.eye(12)[0], [0.01], tier=1, accuracy=1e-2)


def test_the_levels_can_be_left_open(tmp_path):
    state = hs.steady_state(model(tmp_path, POLARON.format('"auto"')), theory="rates")
    assert state.current("L") == pytest.approx(CURRENT, rel=2e-3)


def test_an_open_island_finds_its_charge(tmp_path):
    text = '[system]\nmodes = ["d"]\nislands = { x = "auto" }\n'
    text += 'hamiltonian = "0.1*n(d) + 3*(n(x) - 7)**2 + 0.1*(x + h.c.)"\n'
    assert hs.levels(model(tmp_path, text), 1).energies[0] == pytest.approx(-0.02 / 3, rel=0.01)
