"""The flat band, against the wide-band formulas in closed form."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import digamma, expit

import heomss as hs

(d,) = hs.fermions(1)
up, dn = hs.fermions(2)
LEFT, RIGHT, EPS = 0.3, 0.2, 1.0


def level(bias=1.5, hot=0.8, cold=0.5, eps=EPS, wire=False, **how):
    hamiltonian = hs.Quadratic(np.array([[eps]])) if wire else eps * d.T @ d
    mode = hamiltonian.mode(0) if wire else d
    left = hs.Lead("L", mode, hs.Flat(LEFT), hot, bias, **how)
    return hs.Model(hamiltonian, [left, hs.Lead("R", mode, hs.Flat(RIGHT), cold)])


def dot(band):
    n, m = up.T @ up, dn.T @ dn
    sides = (("L", 1.0), ("R", -1.0))
    return hs.Model(4 * n @ m - n - m, [hs.Lead(x, [up, dn], band, 0.5, v) for x, v in sides])


def filling(bias, temperature):
    """∫ A f of the broadened level."""
    if not temperature:
        return 0.5 - np.arctan((EPS - bias) / (LEFT + RIGHT)) / np.pi
    z = 0.5 + (LEFT + RIGHT + 1j * (EPS - bias)) / (2 * np.pi * temperature)
    return 0.5 - digamma(z).imag / np.pi


def formulas(bias=1.5, hot=0.8, cold=0.5):
    """The current and the occupation."""
    left, right, total = filling(bias, hot), filling(0.0, cold), LEFT + RIGHT
    return 2 * LEFT * RIGHT / total * (left - right), (LEFT * left + RIGHT * right) / total


def heat(bias=1.5, hot=0.8, cold=0.5):
    def density(x):
        transmission = 4 * LEFT * RIGHT / ((x - EPS) ** 2 + (LEFT + RIGHT) ** 2)
        return (x - bias) * transmission * (expit((bias - x) / hot) - expit(-x / cold))

    return quad(density, -40, 40, points=[0, EPS], epsabs=1e-12)[0] / (2 * np.pi)


def test_scattering_is_exactly_flat():
    for model in (level(), level(wire=True)):
        assert abs(hs.scattering(model).current("L") - formulas()[0]) < 1e-11
    state = hs.scattering(level())
    assert abs(state.expect(d.T @ d) - formulas()[1]) < 1e-10
    assert abs(state.heat_current("L") - heat()) < 1e-10
    slope = (formulas(1.5 + 1e-5)[0] - formulas(1.5 - 1e-5)[0]) / 2e-5
    assert abs(state.conductance("L", "L") - slope) < 1e-9


@pytest.mark.parametrize("wire", [False, True])
@pytest.mark.parametrize("accuracy", [1e-2, 1e-4, 1e-6])
def test_results_reach_the_accuracy_and_lie_within_their_bars(accuracy, wire):
    state = hs.steady_state(level(wire=wire), accuracy=accuracy, tolerance=0.5)
    for name, exact in (("current", formulas()[0]), ("heat_current", heat())):
        error = abs(getattr(state, name)("L") - exact)
        assert error < accuracy * LEFT and error < getattr(state.error, name)("L")


@pytest.mark.parametrize("storage", ["sparse", "factored"])
def test_both_forms_of_the_generator(storage):
    state = hs.steady_state(level(), tier=2, accuracy=1e-5, storage=storage)
    assert abs(state.expect(d.T @ d) - formulas()[1]) < 1e-5


def test_gmres_keeps_the_heat_under_the_widest_bands():
    state = hs.steady_state(level(), tier=2, accuracy=1e-9, method="krylov")
    assert abs(state.heat_current("L") - heat()) < 1e-8


def test_zero_temperature():
    with pytest.warns(hs.HeomssWarning, match="temperature = 0"):
        state = hs.steady_state(level(hot=0.0, cold=0.0, wire=True))
    assert abs(state.current("L") - formulas(1.5, 0.0, 0.0)[0]) < 1e-6


def test_a_finer_fit_is_wider_and_nearby_models_share_one():
    def rates(accuracy=1e-4, **changes):
        return hs.expansions(level(**changes), accuracy=accuracy)["R"].gamma_plus

    assert abs(rates(1e-6).imag).max() == pytest.approx(10 * abs(rates().imag).max())
    assert np.array_equal(rates(), rates(bias=2.0, eps=0.5))
    assert np.array_equal(rates(), rates(band_follows_bias=False))
    assert abs(rates(bias=100.0).imag).max() > 100 / np.sqrt(1e-4)


def test_an_interacting_dot_is_the_limit_of_ever_wider_lorentzians():
    def numbers(band):
        state = hs.steady_state(dot(band), tier=2, accuracy=1e-6)
        return np.array([state.current("L"), state.heat_current("L"), state.expect(up.T @ up)])

    narrow, wide = (numbers(hs.Lorentzian(0.1, width)) for width in (2e3, 4e3))
    flat = numbers(hs.Flat(0.1))
    assert abs(flat - (2 * wide - narrow)).max() < 1e-6 < abs(flat - wide).max()


def test_merged_leads_give_the_conductance():
    model = level(0.0, 0.5, 0.5)
    state = hs.steady_state(model, tier=3, closure="dressed", accuracy=1e-3)
    assert state._record.choice.memo.merged
    slope = (formulas(1e-5, 0.5)[0] - formulas(-1e-5, 0.5)[0]) / 2e-5
    assert state.conductance("L", "L") == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize("wire", [False, True])
def test_a_hot_lead_fills_a_level_exponentially(wire):
    model, times = level(0.0, 1.0, 1.0, eps=0.0, wire=wire), np.array([0.01, 0.5, 2.0])
    empty = [0.0] if wire else [1, 0]
    motion = hs.evolve(model, empty, times)
    assert abs(motion.current("L") - LEFT * np.exp(-2 * (LEFT + RIGHT) * times)).max() < 1e-6
    assert not motion.warnings
    with pytest.warns(hs.HeomssWarning, match="no wide-band limit at that instant"):
        hs.evolve(model, empty, [0.0, 0.1], accuracy=1e-4)


@pytest.mark.parametrize("wire", [False, True])
def test_a_quench_beyond_the_width_warns(wire):
    state = hs.steady_state(level(wire=wire), tier=2, accuracy=1e-3)
    assert not hs.evolve(level(bias=3.0, wire=wire), state, [0.0, 0.1]).warnings
    with pytest.warns(hs.HeomssWarning, match="flat only to"):
        hs.evolve(level(bias=200.0, wire=wire), state, [0.01])


def test_level_shifts_that_diverge_are_refused():
    empty, spin_up, spin_down = np.eye(3)
    hops = [np.outer(empty, spin_up), np.outer(empty, spin_down)]
    infinite_u = hs.Model(np.diag([0.0, 1.0, 1.0]), [hs.Lead("L", hops, hs.Flat(0.1), 1.0)])
    assisted = [up + 0.1 * up @ dn.T @ dn, dn + 0.1 * dn @ up.T @ up]
    correlated = hs.Model(up.T @ up, [hs.Lead("L", assisted, hs.Flat(0.1), 1.0)])
    for model in (infinite_u, correlated):
        with pytest.raises(hs.InputError, match=r"no wide-band limit.*'L'"):
            hs.steady_state(model)


def test_states_and_sweeps_are_stored(tmp_path):
    state = hs.steady_state(level(), accuracy=1e-3)
    state.save(tmp_path / "state.npz")
    again = hs.load(tmp_path / "state.npz")
    assert again.model.lead("L").band == hs.Flat(LEFT)
    assert again.noise("L", "L") == pytest.approx(state.noise("L", "L"))
    job = {"split": {"L": 1}, "output": tmp_path / "curve.csv", "accuracy": 1e-3}
    first = hs.bias_sweep(level(), [1.0], **job)
    longer = hs.bias_sweep(level(), [1.0, 30.0], **job)
    assert longer.diagnostics.seconds[0] == first.diagnostics.seconds[0]
    assert abs(longer.current("L")[1] - formulas(30.0)[0]) < 1e-3 * LEFT
    other = hs.Model(EPS * d.T @ d, [hs.Lead("L", d, hs.Flat(0.4), 0.8), level().lead("R")])
    with pytest.raises(hs.InputError, match="another model"):
        hs.bias_sweep(other, [1.0, 30.0], **job)


def test_the_heat_of_a_lead_whose_mode_jumps_has_no_limit_and_is_refused_alone():
    def chain(band, loss=0.1):
        leads = [hs.Lead("L", up, band, 0.5, 1.0), hs.Lead("R", dn, band, 0.5)]
        hamiltonian = up.T @ up + 0.4 * (up.T @ dn + dn.T @ up)
        return hs.Model(hamiltonian, leads, jumps=[hs.Jump(up, loss)])

    narrow, wide = (hs.steady_state(chain(hs.Lorentzian(LEFT, w))) for w in (1e3, 1e4))
    growth = wide.heat_current("L") - narrow.heat_current("L")
    assert abs(growth) == pytest.approx(0.1 * LEFT * np.log(10) / np.pi, rel=0.02)
    state = hs.steady_state(chain(hs.Flat(LEFT)))
    assert state.diagnostics.converged
    assert state.heat_current("R") == pytest.approx(wide.heat_current("R"), rel=1e-3)
    with pytest.raises(hs.InputError, match="heat of lead 'L' has no wide-band limit"):
        state.heat_current("L")
    curve = hs.sweep(lambda loss: chain(hs.Flat(LEFT), loss), {"loss": [0.0, 0.1]})
    assert np.isnan(curve.heat_current("L")).tolist() == [False, True]


def test_a_solve_is_corrected_where_the_fastest_ados_keep_a_residual(engine):
    """A three-site Kitaev chain in µeV, at 30 mK."""
    a, b, c = hs.fermions(3)
    bonds = 10 * a.T @ (b + b.T) + 30 * b.T @ (c + c.T)
    leads = [hs.Lead("L", a, hs.Flat(2.0), 2.5852, 20.0), hs.Lead("R", c, hs.Flat(2.0), 2.5852)]
    model = hs.Model(bonds + bonds.T, leads)
    state, exact = hs.steady_state(model, tier=2, engine=engine), hs.scattering(model)
    assert state.conductance("L", "L") == pytest.approx(exact.conductance("L", "L"), rel=1e-5)
    assert state.conductance("R", "R") == pytest.approx(exact.conductance("R", "R"), rel=1e-5)
