"""The Fock space of a few modes, with sparse operators."""

import functools

import numpy as np
from scipy.sparse import csr_array

from heomss.base.errors import TooLargeError

MOST_MODES = 10  # with dense matrices
MOST_DENSE_STATES = 2**MOST_MODES
MOST_SPARSE_MODES = 18  # of a model that is folded: each state that it keeps then takes 100 MB


@functools.cache
def annihilators(modes: int) -> tuple[csr_array, ...]:
    """Each mode's annihilator with its Jordan-Wigner string. The first mode is the highest bit."""
    if modes > MOST_SPARSE_MODES:
        raise TooLargeError(
            f"{modes} modes are too many for the memory: they have 2^{modes} states. Lower the "
            f"number of modes to {MOST_SPARSE_MODES} or fewer"
        )
    states, signs, found = np.arange(2**modes), np.ones(2**modes), []
    for bit in 2 ** np.arange(modes)[::-1]:
        filled = states[states & bit > 0]
        found.append(csr_array((signs[filled], (filled - bit, filled)), shape=(2**modes,) * 2))
        signs[filled] *= -1
    return tuple(found)


@functools.cache
def majorana_matrices(modes: int) -> tuple[csr_array, ...]:
    """All f + f†, and then all −i(f − f†). Each has one element in every row."""
    lowering = annihilators(modes)
    return (*(csr_array(f + f.T) for f in lowering), *(csr_array(1j * (f.T - f)) for f in lowering))


def require_fock_space(modes: int, purpose: str) -> None:
    """Refuse what a quadratic model can give only through its many-body states."""
    if modes > MOST_MODES:
        raise TooLargeError(
            f"{purpose} needs Fock space, where {modes} modes have 2^{modes} states and only "
            f"{MOST_MODES} modes fit. Without it a quadratic model gives currents, noise, spectra "
            "and one-body observables; `lowest(k)` keeps its k lowest quasiparticles"
        )
