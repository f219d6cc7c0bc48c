"""Without interaction: against closed forms, a diagonalised chain, and the hierarchy."""

import numpy as np
import pytest
from scipy.special import expit

import heomss as hs
from junctions import DN, N_UP, UP, dot, junction, normal, poisoning, superconductor


@pytest.mark.parametrize("solve", [hs.scattering, hs.steady_state])
def test_the_andreev_conductance_is_beenakkers(solve):
    """Phys. Rev. B 46, 12841 (1992)."""
    state = solve(dot([normal(0.15, 0.0, 1e-5), superconductor(temperature=1e-5)]))
    expected = 4 * (2 * 0.15 * 0.3 / (0.15**2 + 0.3**2 + 0.2**2)) ** 2 / (2 * np.pi)
    assert state.conductance("N", "N") == pytest.approx(expected, rel=1e-6)
    assert state.conductance("S", "N") == pytest.approx(-expected, rel=1e-6)
    assert state.noise("N", "N") == pytest.approx(2e-5 * expected, rel=1e-5)


def test_a_rare_andreev_reflection_carries_two_charges():
    state = hs.steady_state(dot([normal(1e-3, 0.1, 1e-4), superconductor(temperature=1e-4)]))
    assert state.fano("N") == pytest.approx(2, abs=0.01)


def test_chains_of_two_gaps_in_a_field_give_their_diagonalised_state():
    """A semicircle is the band of a chain. Its sites are all in one Bogoliubov matrix here."""
    sites, hop, T, gaps, phases, couplings = 30, 1.5, 0.2, (1.0, 0.6), (0.9, -0.7), (0.3, 0.2)
    size, first = 1 + 2 * sites, (1, 1 + sites)

    def free_energy_and_filling(turn):
        h, pairing = np.zeros((size, size)), np.zeros(size, complex)
        for start, gap, phase, coupling in zip(first, gaps, phases, couplings, strict=True):
            own = np.arange(start, start + sites)
            h[own[:-1], own[1:]], h[0, start] = hop, np.sqrt(coupling * hop)
            pairing[own] = -gap * np.exp(1j * (phase + turn * (start == 1)))
        up, dn = (h + h.T + np.diag([x] + [0] * 2 * sites) for x in (0.25, 0.15))
        energies, states = np.linalg.eigh(
            np.block([[up, np.diag(pairing)], [np.diag(pairing.conj()), -dn]])
        )
        filled = expit(-energies / T)
        return -T * np.logaddexp(0, -energies / T).sum(), (states * filled) @ states[0].conj()

    each = zip("LR", gaps, phases, couplings, strict=True)
    leads = [
        superconductor(x, 0, T, hs.Semicircle(g, 2 * hop), gap=d, phase=p) for x, d, p, g in each
    ]
    state, filling = hs.steady_state(dot(leads, field=0.1)), free_energy_and_filling(0)[1]
    slope = (free_energy_and_filling(1e-4)[0] - free_energy_and_filling(-1e-4)[0]) / 2e-4
    assert [state.current("L"), state.current("R")] == pytest.approx([-2 * slope, 2 * slope], 1e-6)
    assert state.expect(N_UP) == pytest.approx(filling[0].real, 1e-6)
    assert state.expect(UP.T @ DN.T) == pytest.approx(filling[size], 1e-6)


def test_the_hierarchy_at_tier_two_gives_the_currents_above_the_gap():
    model = dot([normal(bias=1.5, temperature=0.2), *junction(2.0, temperature=0.2, dynes=0.3)])
    exact, state = hs.scattering(model), hs.steady_state(model, states="all", tier=2, accuracy=1e-3)
    assert state.diagnostics.exponents > 0
    for name in "NLR":
        assert state.current(name) == pytest.approx(exact.current(name), abs=3e-4)
    assert state.heat_current("N") == pytest.approx(exact.heat_current("N"), abs=2e-3)


def test_a_vanishing_gap_is_a_normal_lead():
    band = hs.Lorentzian(0.3, 3.0, 1.0)
    plain, gapped = (
        hs.scattering(dot([normal(), superconductor(band=band, gap=x)])) for x in (0, 1e-7)
    )
    for read in (lambda x: x.current("N"), lambda x: x.conductance("N", "S"), lambda x: x.rho):
        assert read(gapped) == pytest.approx(read(plain), abs=1e-6)


def test_the_superconductors_bias_is_a_shift_of_all_energies():
    moved = hs.steady_state(dot([normal(bias=0.7), superconductor(bias=0.3)], level=0.5))
    still = hs.steady_state(dot([normal(bias=0.4), superconductor()], level=0.2))
    assert moved.current("N") == pytest.approx(still.current("N"), 1e-9)
    assert moved.spectral_function(UP, 0.5) == pytest.approx(still.spectral_function(UP, 0.2))


def test_the_leads_supply_what_jumps_take():
    state = hs.steady_state(dot(junction(1.0), jumps=poisoning(0.01)))
    lost = 2 * 0.01 * (state.expect(N_UP) - 0.5 * (1 - state.expect(N_UP)))
    assert state.current("L") + state.current("R") == pytest.approx(lost, 1e-6)


def test_a_long_matched_wire_reflects_every_electron_as_a_hole():
    wire = hs.Quadratic(-np.kron(np.eye(41, k=1) + np.eye(41, k=-1), np.eye(2)))
    ends = [wire.mode(0), wire.mode(1)], [wire.mode(80), wire.mode(81)]
    band = hs.Semicircle(1.0, 2.0)
    model = hs.Model(
        wire, [hs.Lead("N", ends[0], band, 1e-3), hs.Lead("S", ends[1], band, 1e-3, gap=0.02)]
    )
    state = hs.steady_state(model)
    assert 2 * np.pi * state.conductance("N", "N") == pytest.approx(4, 1e-3)
    assert state.expect(wire.mode(7).dag() @ wire.mode(7)) == pytest.approx(0.5)


@pytest.mark.parametrize("phase", [0.0, 2.0])
def test_a_short_junction_has_its_andreev_level_and_its_inductance(phase):
    """With Γ ≫ Δ a resonant level lies at Δ cos(φ/2), and carries Δ sin(φ/2)."""

    def device(step):
        return dot(junction(phase + step, 1e4, temperature=1e-3), level=0.0)

    energies, parities = hs.levels(device(0), 2)
    assert energies[1] - energies[0] == pytest.approx(np.cos(phase / 2), 1e-3)
    assert parities.tolist() == [1, -1]
    state = hs.steady_state(device(0), derivatives={"phase": device})
    assert state.derivative("phase").current("L") == pytest.approx(-np.cos(phase / 2) / 2, 2e-3)
