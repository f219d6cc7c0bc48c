"""Models on a few states, against the same on all and against perturbation theory."""

import pickle
from importlib.resources import files

import numpy as np
import pytest
from scipy import integrate

import heomss as hs
from heomss.base.options import Options
from heomss.folding.exits import Side
from heomss.folding.plan import foldings

CHAIN = files("heomss") / "examples/spinful-chain.toml"
MODES = A, B, C = hs.fermions(3)
NUMBERS = [f.T @ f for f in MODES]
QUICK = {"tier": 2, "accuracy": 1e-4}


def trio(gate=0.5, hop=20.0, bias=2.0, coupling=0.1, temperature=1.0, band=None, **more):
    """Two interacting levels, linked through a high one that the left lead sees too."""
    a, b, c = NUMBERS
    link = hop * (A.T @ C + 0.5 * B.T @ C)
    band = band or hs.Lorentzian(coupling, 1000.0)
    leads = [hs.Lead("L", A + 0.5 * C, band, temperature, bias), hs.Lead("R", B, band, 1.0)]
    return hs.Model((gate + 1) * a + 0.3 * b + 400 * c + 2 * a @ b + link + link.T, leads, **more)


def kept(model, **options):
    """How many states an automatic choice starts from."""
    first = next(foldings(model, Options(**options)), None)
    return first.fold.states if first else len(model.hamiltonian)


def flows(result):
    return np.array([result.current("L"), *(result.conductance(x, "L") for x in "LR")])


@pytest.fixture(scope="module")
def folded():
    return hs.steady_state(trio())


def test_the_bars_reach_the_whole_model(folded):
    whole = hs.steady_state(trio(), states="all", tolerance=1e-3)
    assert (folded.diagnostics.states, whole.diagnostics.states) == (4, 8)
    assert folded.diagnostics.converged
    assert (abs(flows(folded) - flows(whole)) < flows(folded.error)).all()
    assert (abs(folded.rho - whole.rho) < folded.error.rho).all()
    for n in NUMBERS:
        assert abs(folded.expect(n) - whole.expect(n)) < folded.error.expect(n) < 0.01
        assert folded.expect(n) == pytest.approx(np.trace(n @ folded.rho).real, abs=1e-12)
    assert np.trace(folded.rho) == pytest.approx(1) and np.linalg.eigvalsh(folded.rho)[0] > -1e-12


def test_the_shift_decides_the_sign_of_the_chains_distant_conductance():
    """All 64 states give these at tier 2. Without the shift, four give 0.743 and +0.0074."""
    with pytest.warns(hs.HeomssWarning, match="60 of the 64 states are folded away"):
        model = hs.read_model(CHAIN)
        leads = [
            hs.Lead(x.name, x.operators, hs.Lorentzian(3.0, 1e4), 2.5, x.bias) for x in model.leads
        ]
        state = hs.steady_state(hs.Model(model.hamiltonian, leads), states=4, **QUICK)
    assert flows(state) * [1, 2 * np.pi, 2 * np.pi] == pytest.approx(
        [0.7629, 0.779, -0.0163], abs=0.006
    )


@pytest.mark.parametrize("band", [hs.Lorentzian(0.7, 30.0, 5.0), hs.Semicircle(0.7, 30.0)])
@pytest.mark.parametrize("charge", [1, -1])
def test_the_shift_is_its_integral(band, charge):
    side, heights = Side(band, 0.0, 1.0, 0, charge, offset=2.0), np.array([0.3, 17.0, 4000.0])
    exact = [
        sum(
            integrate.quad(lambda x, y=y: band(2 + charge * x) / (x + y), *ends)[0]
            for ends in ((0, 30 - 2 * charge), (30 - 2 * charge, np.inf))
        )
        for y in heights
    ]
    assert np.pi * side.shift(heights) == pytest.approx(exact, rel=5e-4)


def test_a_flat_band_folds_as_a_wide_one_does():
    flat, wide = (
        hs.steady_state(trio(band=band), states=4, tier=2, accuracy=1e-5)
        for band in (hs.Flat(0.1), hs.Lorentzian(0.1, 3e5))
    )
    assert flows(flat) == pytest.approx(flows(wide), rel=1e-3)


def test_states_that_carry_the_current_stay():
    """In a valley the path through the doubly filled state is a third of the amplitude."""
    a, b, c = NUMBERS
    band = hs.Lorentzian(0.05, 1e4)
    leads = [hs.Lead("L", [A, B], band, 1.0, 2.0), hs.Lead("R", [A, B], band, 1.0)]
    link = 100 * A.T @ C
    model = hs.Model(-100 * (a + b) + 300 * a @ b + 3e4 * c + link + link.T, leads)
    assert kept(model) == 4
    with pytest.warns(hs.HeomssWarning, match="folded away"):
        fewer = hs.steady_state(model, states=3, tier=2, accuracy=1e-8)
    rate = 2 / np.pi * 0.05**2 * 2.0  # the golden rule's, for a unit amplitude
    down, up = 1 / 101, 1 / 199
    enough = hs.steady_state(model, states=4, tier=2, accuracy=1e-8)
    assert enough.current("L") == pytest.approx(
        rate * (down**2 + up**2 + (down + up) ** 2), rel=0.02
    )
    assert fewer.current("L") < 0.7 * enough.current("L")


def test_what_the_bias_or_a_jump_reaches_stays():
    assert kept(trio(bias=900.0)) == kept(trio(jumps=[hs.Jump(C.T, 0.01)])) == 8
    assert kept(trio()) == 4 < kept(trio(), tolerance=1e-5)


def test_a_common_bias_is_no_bias():
    model = trio()
    moved = hs.Model(model.hamiltonian + 900 * sum(NUMBERS), model.leads).with_bias(
        {"L": 902, "R": 900}
    )
    low, high = (hs.steady_state(x, states=4, **QUICK) for x in (model, moved))
    assert flows(high) == pytest.approx(flows(low), rel=1e-7)


def test_a_degenerate_level_is_not_split():
    a, b, c = NUMBERS
    lead = hs.Lead("L", [A, B, C], hs.Lorentzian(0.01, 100.0), 1.0)
    model = hs.Model(a + b + c + 500 * (a @ b + b @ c + c @ a), [lead])
    state = hs.steady_state(model, states=2, **QUICK)
    assert state.diagnostics.states == 4
    assert [state.expect(n) for n in NUMBERS] == pytest.approx([1 / (3 + np.e)] * 3, rel=0.02)


@pytest.mark.parametrize(
    "more",
    [
        {"jumps": [hs.Jump(np.diag([1, 0, 1, 0, 0, 0, 0, 0]) @ A, 0.01)]},
        {"bosons": [hs.BosonBath("b", NUMBERS[0], hs.Drude(0.05, 2.0), 1.0)]},
    ],
)
def test_jumps_and_bosons_fold_too(more):
    few, whole = (
        hs.steady_state(trio(**more), states=x, tier=2, accuracy=1e-5) for x in (4, "all")
    )
    assert flows(few) == pytest.approx(flows(whole), rel=3e-3)


@pytest.mark.parametrize("name", ["gate", "hop", "bias", "coupling", "temperature"])
def test_derivatives_follow_the_moving_states(name):
    centre = {"gate": 0.5, "hop": 20.0, "bias": 2.0, "coupling": 0.1, "temperature": 1.0}[name]
    options = {"states": 4, "tier": 2, "accuracy": 1e-6, "observables": {"c": NUMBERS[2]}}

    def at(step):
        return trio(**{name: centre + step})

    slope = hs.steady_state(at(0), derivatives={name: at}, **options).derivative(name)
    up, down = (hs.steady_state(at(x * centre), **options) for x in (1e-3, -1e-3))
    assert slope.current("L") == pytest.approx(
        (up.current("L") - down.current("L")) / 2e-3 / centre, rel=2e-4
    )
    change = up.expect(NUMBERS[2]) - down.expect(NUMBERS[2])
    assert slope.expect(NUMBERS[2]) == pytest.approx(change / 2e-3 / centre, rel=2e-4)


def test_a_result_is_repeated_stored_and_asked_for_more(folded, tmp_path):
    graded = hs.steady_state(trio(), closure="graded")
    for state, more in ((graded, []), (folded, ["states"])):
        setting = {x: getattr(state.diagnostics, x) for x in ("tier", "closure", "accuracy", *more)}
        again = hs.steady_state(trio(), **setting)
        assert again.current("L") == pytest.approx(state.current("L"), rel=1e-7)
    folded.save(tmp_path / "state.npz")
    for other in (hs.load(tmp_path / "state.npz"), pickle.loads(pickle.dumps(folded))):
        assert np.array_equal(other.rho, folded.rho)
        assert other.error.expect(NUMBERS[2]) == pytest.approx(folded.error.expect(NUMBERS[2]))
    assert 0 < folded.error.noise("L", "L") < 0.02 * folded.noise("L", "L")
    assert folded.ado(("L", 1, 0)).shape == (8, 8)
    peak = folded.spectral_function(C, np.linspace(400, 403, 61))
    assert peak.max() > 1  # that of a dropped state


def test_a_quench_starts_from_all_states():
    before = hs.steady_state(trio(), states=4, **QUICK)
    motion = hs.evolve(trio(gate=1.0), before, [0.0])
    assert motion.diagnostics.states == 8
    assert motion.current("L")[0] == pytest.approx(before.current("L"), rel=5e-3)


def test_sweeps_and_rate_equations_fold():
    grid, weak = {"gate": [0.0, 1.0]}, lambda gate: trio(gate, coupling=0.02)
    few, whole = (hs.sweep(weak, grid, theory="rates", states=x) for x in (4, "all"))
    assert few.diagnostics.states.tolist() == [4, 4]
    assert few.current("L") == pytest.approx(whole.current("L"), rel=5e-3)
    curve = hs.sweep(weak, grid, states=4, **QUICK)
    assert curve.expect(NUMBERS[0]) == pytest.approx(whole.expect(NUMBERS[0]), rel=0.1)


def test_what_cannot_be_folded_is_refused_by_name():
    with pytest.raises(hs.InputError, match="a drive can't be folded"):
        hs.periodic_state(lambda t: trio(np.cos(t)), 2 * np.pi, states=4)
    with pytest.raises(hs.InputError, match="states"):
        hs.steady_state(trio(), states="some")
    with pytest.raises(hs.InputError, match="folds no states"):
        hs.evolve(trio(), np.eye(8)[0], [1.0], states=4)
