import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import expit

import heomss as hs
from devices import count_calls
from heomss.baths import fermi_fit

(F,) = hs.fermions(1)
GAMMAS = hs.majoranas(F)
WIDE = hs.Lorentzian(1.0, 10.0)
X = np.linspace(-60, 60, 601)
BANDS = {
    "semicircle": hs.Semicircle(1.0, 10.0),
    "gaussian": hs.Gaussian(1.0, 10.0),
    "sum": hs.Lorentzian(1.0, 3.0, centre=-4.0) + hs.Lorentzian(0.5, 2.0, centre=5.0),
    "function": hs.Band(lambda omega: 1 / np.cosh((omega - 1) / 4)),
    "table": hs.Band.from_table(X, np.exp(-((X - 2) ** 2) / 200)),
}


def model(band, temperature, operators=(F, F), energy=1.0, biases=(2.0, -1.0), follows=True):
    leads = [
        hs.Lead(name, s, band, temperature, bias, band_follows_bias=follows)
        for name, s, bias in zip("LR", operators, biases, strict=True)
    ]
    return hs.Model(energy * F.T @ F, leads)


def true_error(expansion, band, temperature, bias, origin):
    """On a grid of its own, straight from the definition of C^±."""
    near = np.geomspace(1e-2 * temperature, 1e8, 4001)
    omega = np.r_[bias - near, bias + near, np.linspace(-30, 30, 6001)]
    gamma, errors = band(omega - origin), []
    for sign, eta, rates in [
        (1, expansion.eta_plus, expansion.gamma_plus),
        (-1, expansion.eta_minus, expansion.gamma_minus),
    ]:
        fit = (eta / (rates + 1j * sign * omega[:, None])).sum(axis=1).real
        errors.append(abs(fit - gamma * expit(-sign * (omega - bias) / temperature)).max())
    return max(errors) / gamma.max()


@pytest.mark.parametrize("ratio", [1e-4, 1.0, 30.0, 1e4, 1e7])
@pytest.mark.parametrize("accuracy", [1e-2, 1e-6, 1e-9])
def test_the_fit_reaches_its_accuracy_and_says_its_error(ratio, accuracy):
    found = hs.expansions(model(WIDE, 10 / ratio, biases=(0.0, 0.0)), accuracy=accuracy)["L"]
    error = true_error(found, WIDE, 10 / ratio, 0.0, 0.0)
    assert error <= accuracy
    assert found.error == pytest.approx(error, rel=0.1, abs=1e-13)


def test_the_papers_leads_take_19_exponents_and_one_fit(monkeypatch):
    assert len(hs.expansions(model(WIDE, 1e-3))["L"]) == 19
    refits = count_calls(monkeypatch, fermi_fit, "_least_squares")
    assert len(hs.expansions(model(hs.Lorentzian(3e-6, 1e-5), 1e-9))["L"]) == 19
    assert not refits


@pytest.mark.parametrize("name", BANDS)
@pytest.mark.parametrize(("expansion", "follows"), [("fit", True), ("fit", False), ("prony", True)])
def test_every_band_is_expanded_to_its_accuracy(name, expansion, follows):
    band = BANDS[name]
    found = hs.expansions(model(band, 0.01, follows=follows), accuracy=1e-4, expansion=expansion)[
        "L"
    ]
    # A table leaves Γ open between its points, here by 5e-5.
    assert true_error(found, band, 0.01, 2.0, 2.0 * follows) <= (
        1.5e-4 if name == "table" else 1.02e-4
    )
    assert found.gamma_plus.real.min() > 0
    assert len(found) <= (45 if name == "semicircle" else 17)


@pytest.mark.parametrize("expansion", ["fit", "pade", "matsubara", "prony"])
def test_the_correlation_function_is_the_fourier_integral(expansion):
    band, time = hs.Gaussian(1.0, 3.0), 0.7
    found = hs.expansions(
        model(band, 4.0), expansion=expansion, poles=200 if expansion == "matsubara" else None
    )["L"]
    exact = quad(
        lambda w: np.exp(1j * w * time) * band(w - 2) * expit((2 - w) / 4),
        -40,
        40,
        complex_func=True,
    )
    assert found.eta_plus @ np.exp(-found.gamma_plus * time) == pytest.approx(
        exact[0] / np.pi, abs=1e-5
    )


@pytest.mark.parametrize("name", ["semicircle", "gaussian"])
@pytest.mark.parametrize("operators", [(F, F), GAMMAS], ids=["level", "majorana"])
def test_currents_on_other_bands_match_scattering(name, operators):
    device = model(BANDS[name], 0.01, operators)
    state, exact = hs.steady_state(device, accuracy=1e-4), hs.scattering(device)
    for lead in "LR":
        assert state.current(lead) == pytest.approx(exact.current(lead), abs=1e-4)
        assert state.conductance("L", lead) == pytest.approx(exact.conductance("L", lead), abs=1e-3)


@pytest.mark.parametrize("name", ["sum", "function", "table"])
@pytest.mark.parametrize("follows", [True, False])
def test_every_observable_works_on_other_bands(name, follows):
    device = model(BANDS[name], 1.0, follows=follows)
    state, exact = hs.steady_state(device, accuracy=1e-4), hs.scattering(device)
    for ask in [
        lambda x: x.conductance("R", "L"),
        lambda x: x.heat_current("L"),
        lambda x: x.noise("L", "R"),
        lambda x: x.spectral_function(F, [-1.0, 2.0]),
    ]:
        assert ask(state) == pytest.approx(ask(exact), abs=1e-3)
    motion = hs.evolve(device, [1, 0], [30.0], accuracy=1e-4)
    assert motion.current("L") == pytest.approx([state.current("L")], abs=1e-7)


@pytest.mark.parametrize(
    ("band", "options"),
    [
        (WIDE, {"expansion": "prony", "accuracy": 1e-5}),
        (WIDE, {"expansion": "matsubara", "poles": 40}),
        (BANDS["gaussian"], {"accuracy": 1e-5}),
    ],
    ids=["prony", "matsubara", "truncated"],
)
@pytest.mark.parametrize("operators", [(F, F), GAMMAS], ids=["level", "majorana"])
def test_heat_is_right_where_the_fit_has_a_slow_tail(band, options, operators):
    device = model(band, 1.0, operators)
    state, exact = hs.steady_state(device, **options), hs.scattering(device)
    heat = [state.heat_current(lead) for lead in "LR"]
    assert heat == pytest.approx([exact.heat_current(lead) for lead in "LR"], abs=1e-4)
    joule = -sum(lead.bias * state.current(lead.name) for lead in device.leads)
    assert sum(heat) == pytest.approx(joule, abs=1e-8)


@pytest.mark.parametrize("offset", [0.0, 1e-9, 1e-4, 0.015, 0.025])
@pytest.mark.parametrize(("expansion", "poles"), [("fit", None), ("pade", 6), ("matsubara", 25)])
def test_a_band_pole_that_meets_a_fermi_pole(offset, expansion, poles):
    device = model(hs.Lorentzian(1.0, np.pi * (1 + offset)), 1.0, biases=(0.0, 2.0), follows=False)
    state, exact = hs.steady_state(device, expansion=expansion, poles=poles), hs.scattering(device)
    tolerance = 1e-4 if expansion == "matsubara" else 1e-5
    assert state.current("L") == pytest.approx(exact.current("L"), abs=tolerance)
    assert state.conductance("R", "L") == pytest.approx(exact.conductance("R", "L"), abs=tolerance)


def test_poles_that_meet_do_no_harm_at_tier_4():
    device = model(hs.Lorentzian(1.0, 3 * np.pi), 1.0)
    second, fourth = (hs.steady_state(device, tier=t, expansion="pade", poles=6) for t in (2, 4))
    assert fourth.current("L") == pytest.approx(second.current("L"), abs=1e-9)
    assert fourth.noise("L", "L") == pytest.approx(hs.scattering(device).noise("L", "L"), abs=1e-5)


def test_a_band_pole_on_a_matsubara_pole_that_is_not_kept():
    found = hs.expansions(
        model(hs.Lorentzian(1.0, 21 * np.pi), 1.0), expansion="matsubara", poles=9
    )
    assert abs(found["L"].eta_plus).max() < 1e3


def test_zero_temperature_says_what_it_ran():
    with pytest.warns(hs.HeomssWarning, match=r"temperature = 0 runs as T = 0\.0001"):
        state = hs.steady_state(model(WIDE, 0, GAMMAS, energy=0.0, biases=(0.0, 0.0)))
    assert state.conductance("L", "L") == pytest.approx(1 / np.pi, abs=2e-5)


def test_an_accuracy_out_of_reach_is_reported_with_the_best():
    with pytest.raises(hs.InputError, match=r"'L'.*can't reach.*256 poles give"):
        hs.expansions(model(WIDE, 1e-3), expansion="matsubara")
    with pytest.raises(hs.InputError, match="the best is"):
        hs.expansions(model(hs.Band(lambda omega: abs(omega) < 5), 1.0))
    rounded = hs.Band.from_table(X, np.exp(-(X**2) / 200).round(4))
    with pytest.warns(hs.HeomssWarning, match=r"1e-06 can't be reached.*error \d"):
        assert len(hs.expansions(model(rounded, 1.0))["L"]) < 12
    with pytest.warns(hs.HeomssWarning, match=r"20 poles.*miss Γf by up to 27%"):
        hs.expansions(model(WIDE, 1e-3), expansion="pade", poles=20)
    with pytest.raises(hs.TooLargeError, match="lower `poles`"):
        hs.expansions(model(WIDE, 1.0), poles=10**9)


def test_explicit_exponents_in_any_order_move_with_the_bias():
    device = model(WIDE, 1.0)
    found = hs.expansions(device.with_bias({"L": 0.0}))["L"]
    band = hs.Exponents(
        found.eta_plus, found.gamma_plus, found.eta_minus[::-1], found.gamma_minus[::-1]
    )
    given, state = hs.steady_state(model(band, None)), hs.steady_state(device)
    assert given.conductance("L", "R") == pytest.approx(state.conductance("L", "R"), abs=1e-12)
    with pytest.raises(hs.InputError, match=r"'L'.*no conductance"):
        hs.steady_state(model(band, None, follows=False)).conductance("R", "L")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hs.Exponents([1], [1 + 1j], [1], [1 + 1j]), "not paired"),
        (lambda: hs.Exponents([1], [-1], [1], [-1]), "grows"),
        (lambda: hs.Exponents([1, 1], [1], [1], [1]), "equally long"),
        (lambda: hs.Exponents([np.nan], [1], [1], [1]), "finite"),
        (lambda: hs.Band(lambda omega: np.sqrt(1 - omega**2)), "nan at ω = -1"),
        (lambda: hs.Band(lambda omega: 1.0), "fall to zero"),
        (lambda: hs.Band(lambda omega: 0 * omega), "zero at every"),
        (lambda: hs.Band([1, 2]), "from_table"),
        (lambda: hs.Band.from_table([1, 2, 2, 3], [0, 1, 1, 0]), "ω = 2 twice"),
    ],
)
def test_a_bad_band_is_refused_by_cause(build, message):
    with pytest.raises(hs.InputError, match=message):
        build()


def test_the_plot_lays_the_fit_over_the_band_and_its_transform():
    from matplotlib import pyplot

    axes = hs.expansions(model(BANDS["gaussian"], 0.1), accuracy=1e-4)["L"].plot()
    for panel in axes[0]:
        wanted, fit = (line.get_ydata() for line in panel.lines[:2])
        assert 0 < abs(wanted - fit).max() < 1e-3 * abs(wanted).max()
    pyplot.close(axes[0, 0].figure)
