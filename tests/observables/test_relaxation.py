import numpy as np
import pytest

import heomss as hs
from devices import FEW, anderson, chain, level


def test_rates_are_the_eigenvalues_nearest_to_zero(engine):
    model = chain(interaction=1.0, temperature=3.0)
    values = np.linalg.eigvals(hs.liouvillian(model, tier=2, **FEW).to_scipy().toarray())
    nearest = values[np.argsort(abs(values))][1:4]
    modes = hs.steady_state(model, tier=2, engine=engine, **FEW).relaxation_rates(3)
    assert np.allclose(modes.rates, np.sort(-nearest.real), rtol=0, atol=1e-8)
    assert np.allclose(
        np.sort(abs(modes.frequencies)), np.sort(abs(nearest.imag)), rtol=0, atol=1e-8
    )


def test_the_weight_tells_a_lifetime_from_a_bath_mode(engine):
    model = level(energy=0.0, temperature=1.0, voltage=0.0, coupling=1e-4)
    modes = hs.steady_state(model, tier=2, engine=engine, **FEW).relaxation_rates(2)
    assert modes.rates[0] == pytest.approx(4e-4, rel=1e-3)  # the golden rule: 2Γ for each lead
    assert modes.rates[1] == pytest.approx(np.pi, rel=0.03)
    assert modes.weights[0] > 0.99 > 0.01 > modes.weights[1]


@pytest.mark.parametrize("method", ["direct", "krylov"])
def test_all_modes_of_a_tiny_hierarchy_but_no_more(engine, method):
    model, options = level(temperature=5.0), {"tier": 1, "expansion": "pade", "poles": 1}
    values = np.linalg.eigvals(hs.liouvillian(model, **options).to_scipy().toarray())
    state = hs.steady_state(model, engine=engine, method=method, **options)
    for count in (8, 9):
        modes = state.relaxation_rates(count)
        sizes = np.sort(np.hypot(modes.rates, modes.frequencies))
        assert np.allclose(sizes, np.sort(abs(values))[1 : count + 1], rtol=1e-8)
    assert np.allclose(modes.rates, np.sort(-values.real)[1:], rtol=1e-8)
    with pytest.raises(hs.InputError, match="only 9 modes"):
        state.relaxation_rates(10)


def test_a_growing_mode_warns():
    with pytest.warns(hs.HeomssWarning, match="unphysical"):
        state = hs.steady_state(anderson(0.05, 0.2), tier=3, accuracy=1e-3)
    with pytest.warns(hs.HeomssWarning, match="a mode grows"):
        assert state.relaxation_rates(2).rates[0] < 0
