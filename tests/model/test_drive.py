import dataclasses
import math

import numpy as np
import pytest
from scipy.interpolate import interp1d

import heomss as hs
from heomss.base.fingerprint import fingerprint
from heomss.model.driven import over_times
from heomss.modelfile.drives import model_in_time
from heomss.modelfile.modelfile import read_model_file

(D,) = hs.fermions(1)
BAND = hs.Lorentzian(0.1, 10.0)
OPTIONS = {"tier": 2, "accuracy": 1e-3}


def shaken(names):
    def device(t):
        leads = [hs.Lead(x, D, BAND, 0.5, (x == "L") * (0.5 + np.sin(2 * t))) for x in names]
        return hs.Model((1 + np.cos(2 * t)) * D.T @ D, leads)

    return hs.driven(device, np.pi)


@pytest.mark.parametrize("names", ["LR", "RL", "MLR"])
def test_replace_keeps_the_drive_on_each_lead_by_its_name(names):
    right = shaken(names)
    replaced = dataclasses.replace(shaken("LR"), leads=right.leads)
    got, expected = (hs.steady_state(x, **OPTIONS).current("L") for x in (replaced, right))
    assert got == pytest.approx(expected, rel=1e-8)
    assert dataclasses.replace(replaced, drive=None).drive is None


def test_replace_refuses_what_contradicts_the_drive():
    model, (a, _) = shaken("LR"), hs.fermions(2)
    left, right = model.leads
    for changes, cause in [
        ({"leads": [right]}, "moves the bias of lead 'L'"),
        ({"leads": [dataclasses.replace(left, band_follows_bias=False)]}, "whose band follows"),
        ({"hamiltonian": a.T @ a, "leads": [hs.Lead("L", a, BAND, 0.5)]}, "acts on 2 states"),
        ({"drive": np.cos}, "heomss.driven"),
    ]:
        with pytest.raises(hs.InputError, match=cause):
            dataclasses.replace(model, **changes)


START, WIDTH = 3.217, 1e-6
KNOTS = START + WIDTH * np.array([-1.0, 0.0, 1.0])
# Each has the area 1.
FOLLOWED = {
    "ufuncs": lambda t: (0 < np.subtract(t, START) < WIDTH) / WIDTH,
    "mod": lambda t: (np.mod(t + 1, 5.5) < WIDTH) / WIDTH,
    "table": lambda t: np.interp(t, KNOTS, [0, 1 / WIDTH, 0]),
    "lookup": lambda t: [0, 1 / WIDTH, 0, 0][np.searchsorted(KNOTS, t)],
    "index": lambda t: [0, 0, (t % 4 < WIDTH) / WIDTH][int(t / 4)],
    "where": lambda t: np.where(np.abs(t**2 - 9) < 3 * WIDTH, 1 / WIDTH, 0.0),
    "clip": lambda t: np.clip(1 - abs(t - START) / WIDTH, 0, None) / WIDTH,
    "crest": lambda t: (np.sin(t / 2) > np.cos(1e-3 / 4)) / 1e-3,
    "branch": lambda t: 0.0 if t < 7 else np.exp(-np.pi * ((8 - t) / WIDTH) ** 2) / WIDTH,
    "steps": lambda t: (np.tanh((t - 2) / WIDTH) - np.tanh((t - 2) / WIDTH - 3)) / 6 / WIDTH,
    "heaviside": lambda t: np.heaviside(WIDTH / 2 - np.abs(START - t), 0) / WIDTH,
}
HIDDEN = {
    "float": lambda t: (START < float(t) < START + WIDTH) / WIDTH,
    "math": lambda t: math.exp(-math.pi * ((math.fabs(t) - START) / WIDTH) ** 2) / WIDTH,
    "scipy": lambda t: interp1d(KNOTS, [0, 1 / WIDTH, 0], bounds_error=False, fill_value=0)(t),
}
LEAD = hs.Lead("L", D, BAND, 0.5)


def gated(pulse):
    return lambda t: hs.Model(pulse(t) * D.T @ D, [LEAD])


def area(model):
    drive = model.drive
    mean = model.hamiltonian + np.tensordot(drive.fourier(0)[0, :-1].real, drive.terms, 1)
    return mean[1, 1].real * drive.edges[-1]


@pytest.mark.parametrize("name", FOLLOWED)
def test_a_pulse_is_found_however_it_is_spelt(name):
    model, notes = over_times(gated(FOLLOWED[name]), np.array([9.5]))
    assert area(model) == pytest.approx(1, rel=1e-4)
    assert not notes and not model.drive.notes


@pytest.mark.parametrize("name", HIDDEN)
def test_a_pulse_that_is_hidden_is_warned_of_once_and_found_by_a_breakpoint(name):
    with pytest.warns(hs.HeomssWarning, match="Give `breakpoints`") as said:
        motion = hs.evolve(gated(HIDDEN[name]), [1, 0], [9.5], **OPTIONS)
    assert len(said) == len(motion.warnings) == 1
    model, _ = over_times(gated(HIDDEN[name]), np.array([9.5]), [START])
    assert area(model) == pytest.approx(1, rel=1e-4) and not model.drive.notes


def test_each_of_many_times_is_a_sample_of_a_hidden_drive():
    times = np.linspace(0, 10, 2001)
    model, _ = over_times(gated(lambda t: 1e3 * (abs(float(t) - times[703]) < 5e-4)), times)
    assert area(model) == pytest.approx(1, rel=1e-6)


def test_a_periodic_state_keeps_the_warning_until_breakpoints_are_given(tmp_path):
    device = gated(lambda t: math.cos(2 * t))
    with pytest.warns(hs.HeomssWarning, match="breakpoints") as said:
        hs.periodic_state(device, np.pi, **OPTIONS).save(tmp_path / "state.npz")
    assert len(said) == 1
    with pytest.warns(hs.HeomssWarning, match="breakpoints"):
        assert hs.load(tmp_path / "state.npz").model.drive.blind
    assert not hs.periodic_state(device, np.pi, breakpoints=[], **OPTIONS).warnings
    with pytest.raises(hs.InputError, match="breakpoints must be"):
        hs.driven(device, np.pi, breakpoints="1")


def test_a_tall_pulse_does_not_swallow_the_rest_of_the_hamiltonian():
    def device(t):
        pulse = 1e9 * (1 < t < 1 + 1e-9)
        return hs.Model(np.diag([pulse, 0.01 * (2 + np.sin(t))]), [LEAD])

    model, _ = over_times(device, np.array([2.0]))
    assert area(model) == pytest.approx(0.01 * (5 - np.cos(2)), rel=1e-6)


def test_a_pulse_in_a_later_period_alone_is_not_periodic():
    with pytest.raises(hs.InputError, match="not periodic"):
        hs.driven(gated(lambda t: np.cos(t) + (8 < t < 8.001)), 2 * np.pi)


def test_drives_that_differ_only_briefly_have_other_fingerprints():
    def of(delay=0.3, phase=0.0):
        def pulses(t):
            late = 2.95 + delay < t % 6 < 2.96 + delay
            return np.cos(np.pi * t / 3) + (2.95 < t % 6 < 2.96) + late * np.cos(t % 6 + phase)

        return fingerprint(hs.driven(gated(pulses), 6.0).drive)

    assert of() == of()
    assert len({of(), of(delay=0.30001), of(phase=1e-3)}) == 3


def test_a_files_pulse_is_found_also_behind_other_parameters(tmp_path):
    (path := tmp_path / "pulse.toml").write_text(
        '[parameters]\nx = 0\ny = "x**2/1e-12"\n[system]\nmodes = ["d"]\n'
        'hamiltonian = "1e6*exp(-pi*y)*n(d)"\n[drive.parameters]\nx = "time - 3.217"\n'
        '[leads.L]\noperators = ["d"]\ncoupling = 0.1\nwidth = 10\ntemperature = 1\n'
    )
    model = model_in_time(read_model_file(path, {}), None, np.array([9.5]))
    assert area(model) == pytest.approx(1, rel=1e-4) and not model.drive.notes
