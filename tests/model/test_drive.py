import dataclasses

import numpy as np
import pytest

import heomss as hs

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
