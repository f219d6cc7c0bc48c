import dataclasses
import json
import multiprocessing
import pickle
from pathlib import Path

import numpy as np
import pytest

import heomss as hs
from devices import COARSE, FEW, anderson, count_calls, level
from heomss.linear.resolvent import Resolvent

UP, DOWN = hs.fermions(2)
(D,) = hs.fermions(1)
WARM = {"temperature": 3.0, "coupling": 0.2}


@pytest.fixture(params=["file", "pickle"])
def stored(request, tmp_path):
    def through_file(state):
        state.save(tmp_path / "state")
        return hs.load(tmp_path / "state")

    return through_file if request.param == "file" else lambda x: pickle.loads(pickle.dumps(x))


def known(source):
    return [
        source.current("L"),
        source.heat_current("R"),
        source.conductance("L", "R"),
        source.expect(UP.T @ UP),
        source.fano("L"),
        *source.rho.ravel(),
    ]


@pytest.mark.parametrize("options", [{"tolerance": 0.05}, {"tier": 4, "accuracy": 1e-3}])
def test_what_was_computed_comes_back_without_a_solve(stored, options, monkeypatch):
    state = hs.steady_state(anderson(**WARM), **options)
    values, bars = known(state), known(state.error)
    solves = count_calls(monkeypatch, Resolvent, "solve")
    again = stored(stored(state))
    np.testing.assert_array_equal([known(again), known(again.error)], [values, bars])
    assert (again.diagnostics, repr(again), len(solves)) == (state.diagnostics, repr(state), 0)


@pytest.mark.parametrize("voltage", [0.0, 2.0])
def test_a_stored_state_answers_new_questions_and_starts_a_quench(stored, voltage):
    state = hs.steady_state(anderson(voltage=voltage, **WARM), tolerance=0.05)

    def more(x):
        quench = hs.evolve(anderson(level=-4.0, voltage=voltage, **WARM), x, [0.2])
        spectra = [y.spectral_function(UP, [-5.0]) for y in (x, x.error)]
        ado, rates = x.ado(("R", 1, 0)).ravel(), x.relaxation_rates(1).rates
        noise = [x.noise("L", "R"), x.error.noise("L", "R")]
        return np.r_[*spectra, ado, rates, noise, quench.current("L"), quench.error.current("L")]

    np.testing.assert_allclose(more(stored(state)), more(state), rtol=1e-4, atol=1e-9)


@COARSE
def test_the_stored_ados_spare_the_solve_and_wrong_ones_do_no_harm(stored):
    state = hs.steady_state(anderson(**WARM), tier=4, method="krylov", **FEW)
    again = stored(state)
    assert again._record.readings().point.solution.iterations <= 1 < state.diagnostics.iterations
    for guess in (again._record.guess[::-1], again._record.guess[:7]):
        other = hs.SteadyState(dataclasses.replace(again._record, guess=guess, solved=None))
        assert other.conductance("L", "L") == pytest.approx(state.conductance("L", "L"), rel=1e-7)


@pytest.mark.parametrize(
    "band",
    [
        hs.Lorentzian(0.2, 5.0, 1.0) + hs.Lorentzian(0.1, 3.0),
        hs.Gaussian(0.3, 5.0),
        hs.Band.from_table(x := np.linspace(-20, 20, 61), 0.3 * np.exp(-(x**2) / 30)),
        hs.Band(lambda omega: 0.3 / (1 + (omega / 4) ** 4)),
        hs.Exponents([0.25], [3.0 + 1j], [0.75], [3.0 - 1j]),
    ],
    ids=lambda band: type(band).__name__,
)
def test_every_kind_of_band_is_stored(stored, band):
    warm = 2.0 if callable(band) else None
    model = hs.Model(D.T @ D, [hs.Lead("L", D, band, warm, 1.0), hs.Lead("é,R", D, band, warm)])
    state = hs.steady_state(model, tier=2, accuracy=1e-3)
    again = stored(state)
    assert again.model.lead("é,R").band == band
    if callable(band):
        omega = np.linspace(-9, 9, 1001)
        np.testing.assert_allclose(
            again.model.leads[0].band(omega), band(omega), rtol=0, atol=1e-10
        )
    motion = pickle.loads(pickle.dumps(hs.evolve(model, again, [1.0])))
    assert motion.current("L") == pytest.approx([state.current("L")], rel=1e-6)


def test_a_state_of_format_1_loads_whole():
    state = hs.load(Path(__file__).parent / "state-format-1" / "anderson.npz")
    assert state.diagnostics.converged and state.model.lead("R").bias == -1.0
    saved = f"{state.current('L'):.8g} ± {state.error.current('L'):.1e}"
    assert saved == "0.029910684 ± 9.6e-05"  # as it was printed when it was saved
    np.testing.assert_allclose(
        known(state), known(hs.steady_state(state.model)), rtol=0.01, atol=1e-12
    )
    assert state.ado(("L", 1, 0)).any()


def test_a_bad_file_is_named(tmp_path):
    state, path = hs.steady_state(level()), tmp_path / "state.npz"
    state.save(path)
    whole, members = path.read_bytes(), dict(np.load(path))
    contents = json.loads(members["contents"].tobytes())

    def with_contents(**changes):
        text = np.frombuffer(json.dumps(contents | changes).encode(), np.uint8)
        np.savez(path, **members | {"contents": text})

    faults = [
        ("cut short", lambda: path.write_bytes(whole[: len(whole) // 2])),
        ("didn't write it", lambda: np.savez(path, a=[1])),
        ("damaged", lambda: np.savez(path, contents=np.array([print], object))),
        ("upgrade heomss", lambda: with_contents(format=2)),
        ("incomplete", lambda: with_contents(diagnostics={})),
    ]
    for message, spoil in faults:
        spoil()
        with pytest.raises(hs.InputError, match=f"state.npz: .*{message}"):
            hs.load(path)
    for place in (tmp_path, tmp_path / "no" / "folder"):
        with pytest.raises(hs.InputError, match="can't write there"):
            state.save(place)
    assert list(tmp_path.iterdir()) == [path]


def test_results_come_back_from_a_pool():
    model = level()
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        exact = pool.apply(hs.scattering, [model])
        state = pool.apply(hs.steady_state, [model])
        motion = pool.apply(hs.evolve, [model.with_bias({"L": 3.0}), state, [0.0, 1.0]])
        curve = pool.apply(hs.bias_sweep, [model, [2.0]], {"split": {"L": 0.5, "R": -0.5}})
    assert state.noise("L", "L") == pytest.approx(exact.noise("L", "L"), rel=1e-5)
    currents = [motion.current("L")[0], curve.current("L")[0]]
    assert currents == pytest.approx([exact.current("L")] * 2, rel=1e-5)
    later = hs.evolve(motion.model, motion, [0.0])
    assert later.current("L") == pytest.approx(motion.current("L")[-1:], rel=1e-7)
    assert 0 < curve.error.expect(D.T @ D)[0] < 1e-4
