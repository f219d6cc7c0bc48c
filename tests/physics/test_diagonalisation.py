"""Every sign at once: on a few discrete lead modes, the whole hierarchy is exact."""

import numpy as np
import pytest

import heomss as hs
from oracles import random_models
from oracles.diagonalisation import ClosedSystem, DiscreteLead

A, B = hs.fermions(2)
LEADS = [
    DiscreteLead("L", A + 0.3j * B + 0.2 * A @ B.T @ B, [-0.7, 1.1], [0.5, 0.8], [0.9, 0.35]),
    DiscreteLead("R", B + 0.6 * np.exp(0.4j) * B.T, [0.4], [0.7], [0.2]),
]
HAMILTONIAN = random_models.interacting(5).hamiltonian
TIMES = [0.0, 0.3, 1.0, 2.7]
KET = np.array([0, 0.6, 0.8j, 0])
RHO = 0.7 * np.outer(KET, KET.conj()) + np.diag([0.2, 0, 0, 0.1])


def evolve(initial, engine):
    model = hs.Model(HAMILTONIAN, [lead.as_exponents() for lead in LEADS])
    return hs.evolve(model, initial, TIMES, tier=6, engine=engine)


def test_currents_and_rho(engine):
    closed, motion = ClosedSystem(HAMILTONIAN, LEADS), evolve(RHO, engine)
    wholes = [closed.evolve(RHO, time) for time in TIMES]
    np.testing.assert_allclose(motion.rho, [closed.reduce(x) for x in wholes], rtol=0, atol=1e-9)
    for lead in "LR":
        currents = [closed.current(x, lead) for x in wholes]
        assert max(map(abs, currents)) > 0.01
        np.testing.assert_allclose(motion.current(lead), currents, rtol=0, atol=1e-9)


@pytest.mark.parametrize("later", [A, B, B.T])
def test_an_odd_correlation_function(later, engine):
    """⟨s(t) a†(0)⟩ = tr[s exp(tL)(a†ρ)]."""
    closed = ClosedSystem(HAMILTONIAN, LEADS)
    expected = [np.trace(closed.lift(later) @ closed.evolve(A.T @ RHO, time)) for time in TIMES]
    assert max(map(abs, expected)) > 0.01
    np.testing.assert_allclose(evolve(A.T @ RHO, engine).expect(later), expected, rtol=0, atol=1e-9)
