import numpy as np
import pytest
from scipy.linalg import expm

import heomss as hs
from devices import anderson, chain, level, majorana, two_leads
from heomss.system.eigenbasis import diagonalise
from heomss.system.quadratic import gaussian_state, is_free


@pytest.mark.parametrize(("model", "count"), [(level(), 2), (majorana(0.0), 2), (chain(5), 10)])
def test_a_quadratic_model_is_recognised(model, count):
    assert len(diagonalise(model).majoranas) == count


def test_an_interaction_is_noticed_however_it_enters():
    a, b = hs.fermions(2)
    assisted = two_leads(a.T @ a, [a, b], a @ b.T @ b, 1.0, 1.0)
    for model in (anderson(), chain(3, interaction=1e-7), assisted):
        assert diagonalise(model).majoranas is None


def test_wick_restores_a_thermal_state_from_its_one_body_part():
    model = chain(3)
    free = diagonalise(model).majoranas
    thermal = expm(-0.7 * model.hamiltonian)
    thermal /= np.trace(thermal)
    many_body = free[0] @ free[1] @ free[2] @ free[3]
    assert np.allclose(
        gaussian_state(thermal + 0.01 * many_body, free), thermal, rtol=0, atol=1e-13
    )
    assert is_free(model.hamiltonian, free)
    assert not is_free(many_body, free)


@pytest.mark.parametrize(("hopping", "shift"), [(3e-4, 1.0), (1e-6, 1.0), (1.0, 3e3), (1.0, 1e6)])
@pytest.mark.parametrize("interaction", [0.0, 0.5])
@pytest.mark.parametrize("turned", [False, True])
def test_no_site_and_no_interaction_is_lost_in_rounding(hopping, shift, interaction, turned):
    c = hs.fermions(4)
    n, bonds = [x.T @ x for x in c], sum(c[i].T @ c[i + 1] for i in range(3))
    hamiltonian = shift * sum(n) + hopping * (bonds + bonds.T + interaction * n[2] @ n[3])
    order = np.ix_(*[np.roll(range(16), 3 * turned)] * 2)
    lead = hs.Lead("L", c[0][order], hs.Lorentzian(0.1, 5.0), 1.0)
    found = diagonalise(hs.Model(hamiltonian[order], [lead])).majoranas
    if found is None:
        assert interaction or turned  # the hierarchy then solves it, with no shortcut
    else:
        assert len(found) == 8 and not interaction
