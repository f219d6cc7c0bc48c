"""The slowest modes of a graded generator, by shift-invert."""

import numpy as np

from heomss.base.errors import InputError
from heomss.engines.base import FULL_EFFORT
from heomss.graded.state import State
from heomss.observables.relaxation import Modes


def slowest_modes(state: State, count: int) -> Modes:
    """The eigenvalues nearest to zero, but for the steady state's.

    Vectors without a trace stay so, and on them the border does nothing.
    """
    space, resolvent, steady = state.space, state.resolvent, state.solution.x
    if count >= space.unknowns - 2:
        raise InputError(f"this hierarchy has only {space.unknowns} unknowns, and so fewer modes")

    def traceless(share: np.ndarray) -> np.ndarray:
        x = space.whole(share)
        return x - state.rho_of(x).trace().real * steady

    # A start without any symmetry, and the same on any number of ranks.
    start = space.fold(np.exp(1j * (np.arange(space.elements, dtype=float) ** 2 + 1)))
    values, vectors = state.generator.engine.eigenpairs(
        lambda x: space.share(resolvent.apply(space.whole(x))),
        lambda b: space.share(resolvent.solve(traceless(b), FULL_EFFORT).x),
        0.0,
        space.share(traceless(space.share(start))),
        count,
    )
    nearest = np.argsort(abs(values), kind="stable")[:count]
    order, weights = nearest[np.argsort(-values[nearest].real, kind="stable")], []
    for vector in vectors[order]:
        squares = sum(abs(space.unfold(space.whole(x))) ** 2 for x in (vector.real, vector.imag))
        weights.append(squares[: space.size[0]].sum() / squares.sum())  # type: ignore[index, union-attr]
    return Modes(-values[order].real, values[order].imag, np.array(weights))
