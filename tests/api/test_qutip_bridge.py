import dataclasses

import numpy as np
import pytest
import qutip
from qutip.core.environment import LorentzianEnvironment
from qutip.solver.heom import (
    Bath,
    DrudeLorentzPadeBath,
    FermionicBath,
    HEOMSolver,
    LorentzianBath,
    LorentzianPadeBath,
    UnderDampedBath,
)

import heomss as hs
from devices import COARSE

A, B = (qutip.fdestroy(2, i) for i in range(2))
BOND = 0.8j * A.dag() * B + 0.5 * np.exp(0.4j) * A * B
H = A.dag() * A - 0.5 * B.dag() * B + 2 * A.dag() * A * B.dag() * B + BOND + BOND.dag()
D = qutip.destroy(2)
N = D.dag() * D
SIDES = {"L": 0.5, "R": -0.5}


def qutip_current(ados, tag):
    total = 0
    for label in ados.filter(level=1, tags=[tag]):
        (term,) = ados.exps(label)
        plus = term.type == term.types["+"]
        total += (1j if plus else -1j) * (
            (term.Q if plus else term.Q.dag()) * ados.extract(label)
        ).tr()
    return total


@COARSE
@pytest.mark.parametrize(
    "baths",
    [
        [
            LorentzianPadeBath(A + 0.3j * B, 1.0, 4.0, 1.0, 1.0, 1, tag="L"),
            LorentzianBath(B, 0.6, 5.0, -1.0, 2.0, 1, tag="R"),
        ],
        [
            (LorentzianEnvironment(1.0, 0.5, 1.0, 4.0, omega0=-1.0).approx_by_pade(1, tag="L"), A),
            FermionicBath(B, [0.3 + 0.1j], [2 - 1j], [0.4 + 0.1j], [2 + 1j], tag="R"),
        ],
        [
            LorentzianPadeBath(q, 1.0, 4.0, mu, 1.0, 0, tag=tag)
            for q, mu, tag in [(A, 1, "L"), (B, 1, "L"), (B, -1, "R")]
        ],
    ],
    ids=["lorentzians", "environment and exponents", "two channels"],
)
def test_the_state_and_currents_are_qutips(engine, baths):
    rho, ados = HEOMSolver(H, baths, max_depth=2).steady_state()
    state = hs.steady_state(hs.from_qutip(H, baths), tier=2, engine=engine)
    assert np.allclose(state.rho, rho.full(), rtol=0, atol=1e-9)
    for tag in "LR":
        assert state.current(tag) == pytest.approx(qutip_current(ados, tag), abs=1e-9)


@pytest.mark.parametrize(
    ("kind", "expansion"), [(LorentzianPadeBath, "pade"), (LorentzianBath, "matsubara")]
)
def test_its_gamma_is_twice_the_coupling(kind, expansion):
    (theirs,) = (model := hs.from_qutip(H, kind(A, 2.0, 5.0, 1.5, 1.0, 7))).leads
    ours = hs.Model(H, [hs.Lead("0", A, hs.Lorentzian(1.0, 5.0), 1.0, 1.5)])
    first, second = (
        hs.expansions(model)["0"],
        hs.expansions(ours, expansion=expansion, poles=7)["0"],
    )
    assert theirs.bias == 1.5
    for name in ("eta_plus", "eta_minus", "gamma_plus"):
        assert np.allclose(getattr(first, name), getattr(second, name), rtol=1e-11, atol=0)


def exact_current(band, temperature, voltage, **keywords):
    leads = [hs.Lead(x, D, band, temperature, s * voltage, **keywords) for x, s in SIDES.items()]
    return hs.scattering(hs.Model(N, leads)).current("L")


@pytest.mark.parametrize(("kind", "poles"), [(LorentzianBath, 10), (LorentzianPadeBath, 3)])
def test_too_few_poles_give_an_honest_bar_and_a_warning(kind, poles):
    baths = [kind(D, 0.01, 1.0, 2 * s, 0.026, poles, tag=x) for x, s in SIDES.items()]
    with pytest.warns(hs.HeomssWarning, match="Raise QuTiP's Nk"):
        state = hs.steady_state(hs.from_qutip(N, baths))
    error = abs(state.current("L") - exact_current(hs.Lorentzian(0.005, 1.0), 0.026, 2.0))
    assert 0.05 * state.current("L") < error < state.error.current("L") < 3 * error
    with pytest.warns(hs.HeomssWarning, match="far off"):
        hs.steady_state(hs.from_qutip(N, baths), tier=2)


def test_enough_poles_give_a_small_bar_and_no_warning():
    baths = [LorentzianPadeBath(D, 0.01, 1.0, 2 * s, 0.026, 9, tag=x) for x, s in SIDES.items()]
    state = hs.steady_state(hs.from_qutip(N, baths))
    error = abs(state.current("L") - exact_current(hs.Lorentzian(0.005, 1.0), 0.026, 2.0))
    assert error < state.error.current("L") < 1e-3 * state.current("L")


def test_the_error_of_exponents_of_unknown_origin_is_not_zero():
    baths = [FermionicBath(D, [x], [2.0], [1 - x], [2.0]) for x in (0.3, 0.6)]
    state = hs.steady_state(hs.from_qutip(N, baths))
    assert state.diagnostics.error_estimate is None
    assert np.isnan(state.error.current("0"))


def environments(voltage, centre):
    return [
        (LorentzianEnvironment(1.0, s * voltage, 1.0, 4.0, centre, tag=x).approx_by_pade(6), D)
        for x, s in SIDES.items()
    ]


@pytest.mark.parametrize("centre", [None, 2.0, 1.0], ids=["follows", "fixed", "fixed at a bias"])
def test_a_sweep_moves_the_band_only_if_it_has_no_centre_of_its_own(centre):
    curve = hs.bias_sweep(hs.from_qutip(N, environments(2.0, centre)), [2.0, 6.0], split=SIDES)
    _, ados = HEOMSolver(N, environments(6.0, centre), max_depth=2).steady_state()
    theirs = qutip_current(ados, ("L", "Pade Truncation"))
    band = hs.Lorentzian(0.5, 4.0, centre or 0.0)
    exact = exact_current(band, 1.0, 6.0, band_follows_bias=centre is None)
    assert curve.current("L")[1] == pytest.approx(theirs, abs=1e-9)
    assert curve.current("L")[1] == pytest.approx(exact, rel=1e-5)


def test_a_band_that_is_centred_on_its_bias_can_be_told_to_stay():
    leads = hs.from_qutip(N, environments(0.0, 0.0)).leads
    model = hs.Model(N, [dataclasses.replace(x, band_follows_bias=False) for x in leads])
    exact = exact_current(hs.Lorentzian(0.5, 4.0), 1.0, 6.0, band_follows_bias=False)
    curve = hs.bias_sweep(model, [6.0], split=SIDES)
    assert curve.current("L")[0] == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize(
    ("tags", "names"),
    [
        ((1, 0), ["1", "0"]),
        ((1, None), ["1", "1_"]),
        ((None, "0"), ["0_", "0"]),
        (("", None), ["0", "1"]),
        ((("lead", 1), ("lead", 2)), ["('lead', 1)", "('lead', 2)"]),
    ],
)
def test_any_tags_keep_their_leads_apart(tags, names):
    pairs = zip(tags, (1.0, -1.0), strict=True)
    model = hs.from_qutip(N, [LorentzianPadeBath(D, 1, 4, mu, 1, 4, tag=x) for x, mu in pairs])
    assert [lead.name for lead in model.leads] == names
    first = tags[0] or names[0]
    state = hs.steady_state(model.with_bias({first: 2.0, names[1]: -2.0}), tier=2)
    exact = exact_current(hs.Lorentzian(0.5, 4.0), 1.0, 4.0)
    assert state.current(first) == pytest.approx(exact, rel=1e-4)


def test_a_bath_without_the_attribute_is_named_by_its_exponents():
    bath = Bath(LorentzianPadeBath(D, 1, 4, 1.5, 1, 4, tag="L").exponents)
    assert hs.from_qutip(N, bath).lead("L").bias == 1.5


@COARSE
@pytest.mark.parametrize(
    "form",
    [qutip.QobjEvo(H), [H], [0.5 * H, [0.25 * H, 2]], qutip.liouvillian(H)],
    ids=["QobjEvo", "list", "terms", "commutator"],
)
def test_every_constant_form_of_the_hamiltonian_gives_qutips_state(form):
    baths = [LorentzianPadeBath(q, 1.0, 4.0, mu, 1.0, 1) for q, mu in [(A, 1.0), (B, -1.0)]]
    rho, _ = HEOMSolver(H, baths, max_depth=2).steady_state()
    state = hs.steady_state(hs.from_qutip(form, baths), tier=2)
    assert np.allclose(state.rho, rho.full(), rtol=0, atol=1e-9)


PARITY = (1j * np.pi * (A.dag() * A + B.dag() * B)).expm().tidyup()
MIXED = [
    LorentzianPadeBath(A, 1.0, 4.0, 1.0, 1.0, 1, tag="L"),
    DrudeLorentzPadeBath(A.dag() * A, 0.2, 1.0, 1.0, 1, tag="drude"),
    UnderDampedBath(A.dag() * B + B.dag() * A, 0.3, 0.8, 1.5, 1.0, 0),
]


@COARSE
def test_a_liouvillian_and_bosonic_baths_give_qutips_state():
    jumps = [0.5 * A.dag() * B, 0.4 * A.dag() * A + 0.2j * B.dag() * B, 0.6 * PARITY * B]
    rho, _ = HEOMSolver(qutip.liouvillian(H, jumps), MIXED, max_depth=2).steady_state()
    model = hs.from_qutip(qutip.liouvillian(H, jumps), MIXED)
    assert [bath.name for bath in model.bosons] == ["drude", "2"]
    assert np.allclose(hs.steady_state(model, tier=2).rho, rho.full(), rtol=0, atol=1e-9)
    with pytest.warns(hs.HeomssWarning, match="gives it the sign"):
        unsigned = hs.from_qutip(qutip.liouvillian(H, [*jumps[:2], 0.6 * B]), MIXED)
    assert np.allclose(hs.steady_state(unsigned, tier=2).rho, rho.full(), rtol=0, atol=1e-9)


@COARSE
@pytest.mark.parametrize(("levels", "rate"), [(2, 0.3), (3, 0.3), (2, 1e-7)])
def test_jumps_keep_their_meaning_beside_an_oscillator(levels, rate):
    a, b, parity, hamiltonian = (x & qutip.qeye(levels) for x in (A, B, PARITY, H))
    mode = qutip.qeye([2, 2]) & qutip.destroy(levels)
    hamiltonian += mode.dag() * mode + 0.5 * a.dag() * a * (mode + mode.dag())
    generator = qutip.liouvillian(
        hamiltonian, [rate**0.5 * x for x in (mode, parity * b, parity * a)]
    )
    bath = LorentzianPadeBath(a, 1.0, 4.0, 1.0, 1.0, 1)
    rho, _ = HEOMSolver(generator, bath, max_depth=2).steady_state()
    state = hs.steady_state(hs.from_qutip(generator, bath), tier=2)
    assert np.allclose(state.rho, rho.full(), rtol=0, atol=1e-9)


@COARSE
@pytest.mark.parametrize("form", ["list", "QobjEvo", "Liouvillian"])
def test_a_hamiltonian_in_time_gives_qutips_motion(form):
    terms, start = [H, [BOND + BOND.dag(), lambda t: np.sin(2 * t)]], qutip.fock_dm([2, 2], [0, 0])
    moving = qutip.QobjEvo(terms)
    moving = qutip.liouvillian(moving, [0.5 * A.dag() * B]) if form == "Liouvillian" else moving
    tight = {"atol": 1e-11, "rtol": 1e-10, "progress_bar": ""}
    theirs = HEOMSolver(moving, MIXED[:2], max_depth=2, options=tight).run(start, [0, 1.5])
    function = hs.from_qutip(terms if form == "list" else moving, MIXED[:2])
    motion = hs.evolve(function, start, [1.5], tier=2)
    assert np.allclose(motion.rho[0], theirs.states[1].full(), rtol=0, atol=1e-7)


def test_a_bosonic_environment_is_fitted_and_given_exponents_have_no_bar():
    environment, spin = qutip.OhmicEnvironment(1.0, 0.02, 3.0, 1, tag="b"), qutip.sigmax()
    ours = hs.Model(N, bosons=[hs.BosonBath("b", spin, hs.Ohmic(0.02, 3.0), 1.0)])
    state, same = (hs.steady_state(x) for x in (hs.from_qutip(N, (environment, spin)), ours))
    assert abs(state.expect(N) - same.expect(N)) < state.error.expect(N)
    given = hs.steady_state(hs.from_qutip(N, DrudeLorentzPadeBath(spin, 0.02, 1.0, 1.0, 2)))
    assert np.isnan(given.error.expect(N)) and given.diagnostics.error_estimate is None


def test_operators_without_strings_warn():
    lower, identity = qutip.destroy(2), qutip.qeye(2)
    operators = qutip.tensor(lower, identity), qutip.tensor(identity, lower)
    with pytest.warns(hs.HeomssWarning, match="hs.fermions"):
        hs.from_qutip(A.dag() * A, [LorentzianBath(q, 1.0, 5.0, 0.0, 1.0, 1) for q in operators])


@pytest.mark.parametrize(
    ("hamiltonian", "baths", "message"),
    [
        (H, (LorentzianEnvironment(1.0, 0.0, 1.0, 4.0), A), "no exponents"),
        (H, [LorentzianBath(A, 1, 5, mu, 1, 1, tag="L") for mu in (0, 1)], "a tag of its own"),
        (H, FermionicBath(A, [1], [1 + 1j], [1], [2], tag="L"), "'L'.*not paired"),
        (-qutip.liouvillian(H, [A]), LorentzianBath(A, 1, 5, 0, 1, 1), "negative rate"),
        (qutip.spre(H), LorentzianBath(A, 1, 5, 0, 1, 1), "keep its trace"),
        ([H, [H, "cos(t)"]], LorentzianBath(A, 1, 5, 0, 1, 1), "give a qutip.QobjEvo"),
        ([H, N], LorentzianBath(A, 1, 5, 0, 1, 1), "same shape"),
    ],
)
def test_what_cannot_be_taken_is_refused(hamiltonian, baths, message):
    with pytest.raises(hs.InputError, match=message):
        hs.from_qutip(hamiltonian, baths)


@pytest.mark.parametrize(("tag", "name"), [("ph", "ph"), (None, "0"), (("a", "b"), "('a', 'b')")])
def test_a_fitted_environment_keeps_its_name(tag, name):
    environment = qutip.UnderDampedEnvironment(T=1.0, lam=0.2, gamma=0.5, w0=1.0, tag=tag)
    series = environment.approximate("matsubara", Nk=1)
    fitted, _ = series.approximate("prony", np.linspace(0, 40, 100), Nr=3)
    assert hs.from_qutip(qutip.sigmax(), (fitted, qutip.sigmaz())).bosons[0].name == name


def test_a_series_whose_poles_meet_is_refused_by_that_cause():
    series = qutip.DrudeLorentzEnvironment(1.0, 0.1, 2 * np.pi).approximate("pade", Nk=8)
    with pytest.raises(hs.InputError, match="meets a pole of its series"):
        hs.from_qutip(qutip.sigmax(), (series, qutip.sigmaz()))


@pytest.mark.parametrize("form", ["table", "function"])
def test_a_short_pulse_in_a_qobjevo_is_found(form):
    def pulse(t, start):
        return 50.0 * (start <= t < start + 0.02)

    times = np.linspace(0, 100, 10001)
    shape = pulse if form == "function" else np.array([pulse(t, 30.075) for t in times])
    moving = qutip.QobjEvo([[qutip.sigmax(), shape]], {"start": 30.08}, tlist=times, order=0)
    faint = qutip.ExponentialBosonicEnvironment([1e-12], [1.0], [], [])
    motion = hs.evolve(hs.from_qutip(moving, (faint, qutip.sigmaz())), [1, 0], [100], tier=1)
    assert motion.rho[0, 1, 1].real == pytest.approx(np.sin(1.0) ** 2, abs=1e-6)
