"""The graded generator for users' own linear algebra, without the empty halves of its cells."""

import numpy as np
from scipy.sparse import csr_array

from heomss.generator.whole_matrix import Written
from heomss.graded.generator import GradedGenerator
from heomss.graded.space import READINGS
from heomss.graded.state import State
from heomss.system.charges import Charge


def written_graded(state: State, sector: frozenset[Charge] | None) -> Written:
    """L of a state's hierarchy, among the Hermitian operators of a sector."""
    generator = GradedGenerator(
        state.equation, state.space.ados, state.generator.engine, sector, True
    )
    space, system = generator.space, state.equation.system
    used = (READINGS[space.reading[space.element]] != 0).ravel()

    def rows() -> csr_array:
        matrix = generator.matrix().tocsr()[space.share(used)][:, used]
        matrix.eliminate_zeros()
        return matrix

    def rho(x: np.ndarray) -> np.ndarray:
        cells = np.zeros(len(used), x.dtype)
        cells[used] = x
        return system.to_user_basis(space.rho(cells, len(system.energies)))

    return Written(int(used.sum()), space.ados.top, space.ranks, rows, rho)
