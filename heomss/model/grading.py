"""The fermion parity of a model with jumps, bosons or a drive, and so which jumps are odd."""

from collections.abc import Sequence

import numpy as np

from heomss.base.errors import InputError
from heomss.model.drive import NOISE_OF_A_TERM
from heomss.model.environment import ODD_BATH, BosonBath, Jump
from heomss.model.operators import generic_vectors, nonzero
from heomss.model.parity import changes, find_parity, fock_parity, two_colours

_ROUNDING = 1e-10  # of a product of two operators


def find_grading(
    hamiltonian: np.ndarray,
    couplings: Sequence[tuple[str, np.ndarray]],
    bosons: Sequence[BosonBath],
    jumps: Sequence[Jump],
    driven: Sequence[np.ndarray],
) -> tuple[np.ndarray, np.ndarray | None]:
    """As `find_parity`. Without leads, only a jump that is said to be odd brings fermions in."""
    keeps, rotation = nonzero(hamiltonian), None
    flips = sum((nonzero(s) for _, s in couplings), keeps != keeps)
    if couplings:
        signs, rotation = find_parity(hamiltonian, couplings)
        if rotation is not None:
            keeps = signs[:, None] == signs
            flips = ~keeps

    def pattern(x: np.ndarray, noise: float = 1e-13) -> np.ndarray:
        size = abs(x if rotation is None else rotation.conj().T @ x @ rotation)
        return size > noise * size.max()

    for term in driven:
        if two_colours(keeps := keeps + pattern(term, NOISE_OF_A_TERM), flips) is None:
            raise InputError("the drive breaks fermion parity: H must be even at every time")
    for bath in bosons:
        keeps = keeps + pattern(bath.operator)
        if two_colours(keeps, flips) is None or _anticommutes(bath.operator, couplings):
            raise InputError(f"bath {bath.name!r}: {ODD_BATH}")
    for place, jump in sorted(enumerate(jumps), key=lambda pair: pair[1].odd is None):
        own = pattern(jump.operator)
        ways = {False: (keeps + own, flips), True: (keeps, flips + own)}
        ways = {
            odd: x
            for odd, x in ways.items()
            if jump.odd in (None, odd) and two_colours(*x) is not None
        }
        if not ways:
            said = {None: "neither even nor odd", True: "not odd", False: "not even"}[jump.odd]
            raise InputError(
                f"jump {place}: its operator is {said} in the fermion operators. Give its even "
                "and its odd part a jump each"
            )
        odd = _is_odd(jump, place, couplings, ways) if len(ways) > 1 else next(iter(ways))
        keeps, flips = ways[odd]
    found = two_colours(keeps, flips)
    assert found is not None
    return found, rotation


def _is_odd(
    jump: Jump,
    place: int,
    couplings: Sequence[tuple[str, np.ndarray]],
    ways: dict[bool, tuple[np.ndarray, np.ndarray]],
) -> bool:
    """For a jump between states that nothing else links. The wrong sign would act at a distance."""
    if (odd := _anticommutes(jump.operator, couplings)) is not None:
        return odd
    signs = fock_parity(jump.operator.shape[0])
    for odd, (keeps, flips) in ways.items():
        agrees = changes(signs, flips).all() and not changes(signs, keeps).any()
        if len(signs).bit_count() == 1 and agrees:
            return odd
    raise InputError(
        f"jump {place}: nothing tells whether its operator is even or odd in the fermion "
        "operators. Say so, as in heomss.Jump(operator, rate, odd=True)"
    )


def _anticommutes(x: np.ndarray, couplings: Sequence[tuple[str, np.ndarray]]) -> bool | None:
    """Whether it anticommutes with all the leads' operators, or commutes; None for neither."""
    probe, commutes, anticommutes = generic_vectors(x.shape[0]), True, True
    for s in (y for _, c in couplings for y in (c, c.conj().T)):
        ab, ba, small = x @ (s @ probe), s @ (x @ probe), _ROUNDING * abs(x).max() * abs(s).max()
        commutes &= bool(abs(ab - ba).max() < small)
        anticommutes &= bool(abs(ab + ba).max() < small)
    return False if commutes else anticommutes or None
