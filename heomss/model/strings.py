"""Notice operators that lack their Jordan-Wigner strings.

Operators of two fermion modes anticommute; those of two tensor factors commute.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import coo_array, csr_array

from heomss.base.errors import warn
from heomss.model.operators import generic_vectors, nonzero, numbers_of

_LARGEST_DENSE = 64  # states, up to which dense products are the quicker


def warn_of_missing_strings(couplings: Sequence[tuple[str, np.ndarray]]) -> None:
    """Warn if two coupling operators commute, or two of the modes that they sum."""
    if not (couplings := [(name, s) for name, s in couplings if numbers_of(s).any()]):
        return
    # One generic vector tests an operator identity without products of large matrices.
    probe = generic_vectors(couplings[0][1].shape[0])
    distinct = {(s @ probe).tobytes(): (name, s) for name, s in reversed(couplings)}.values()
    wholes = [(name, place, s) for place, (name, s) in enumerate(reversed(distinct))]
    terms = [(name, *term) for name, _, s in wholes for term in _modes_of(s)]
    pairs = itertools.chain(itertools.combinations(wholes, 2), itertools.combinations(terms, 2))
    for (first, one, a), (second, other, b) in pairs:
        if one != other and _commute(a, b, probe):
            where = f"lead {first!r}" if first == second else f"leads {first!r} and {second!r}"
            warn(
                f"two modes in the coupling operators of {where} commute, where different fermion "
                "modes anticommute. They probably lack Jordan-Wigner strings: build them with "
                "heomss.fermions (hs.fermions)"
            )
            return


def _modes_of(operator: np.ndarray) -> Iterator[tuple[int, np.ndarray | csr_array]]:
    """The operator's terms on single factors of a product basis, each with its factor's stride.

    Such a term links every state in which that mode is empty to the state one stride further.
    """
    size, (rows, columns) = operator.shape[0], nonzero(operator).nonzero()
    offsets, lower = abs(rows - columns), np.minimum(rows, columns)
    for stride in np.unique(offsets).tolist():
        if not stride or size % (2 * stride):
            continue
        own, empty = offsets == stride, np.flatnonzero(np.arange(size) // stride % 2 == 0)
        if np.array_equal(np.unique(lower[own]), empty):
            places = (rows[own], columns[own])
            part = coo_array((operator[places], places), shape=operator.shape)
            yield stride, part.tocsr() if size > _LARGEST_DENSE else part.toarray()


def _commute(a: np.ndarray | csr_array, b: np.ndarray | csr_array, probe: np.ndarray) -> bool:
    size = 1e-10 * abs(a).max() * abs(b).max()
    for other in (b, b.conj().T):
        ab, ba = a @ (other @ probe), other @ (a @ probe)
        if not abs(ab - ba).max() < size < abs(ab).max():
            return False
    # A Majorana operator commutes with itself.
    x, y = a @ probe, b @ probe
    return bool(abs(np.vdot(x, y)) < (1 - 1e-10) * np.linalg.norm(x) * np.linalg.norm(y))
