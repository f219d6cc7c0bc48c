"""A model file's many-body states: its modes, and then its oscillators and islands."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from heomss.model.fock import annihilators
from heomss.model.operators import nonzero
from heomss.model.parity import changes
from heomss.modelfile.surroundings import Ladder

_MOST_DENSE_STATES = 64


class Space:
    """Operators by their names, and what each one counts in each basis state."""

    def __init__(self, modes: Sequence[str], ladders: Sequence[Ladder]) -> None:
        lowering, sizes = (
            annihilators(len(modes)),
            [2 ** len(modes), *(len(x.numbers) for x in ladders)],
        )
        self.size = math.prod(sizes)

        def placed(place: int, own: Any) -> Any:
            before, after = (
                sparse.eye_array(math.prod(x)) for x in (sizes[:place], sizes[place + 1 :])
            )
            return (
                sparse.csr_array(sparse.kron(sparse.kron(before, own), after)) if ladders else own
            )

        self.operators = {name: placed(0, f) for name, f in zip(modes, lowering, strict=True)}
        self.numbers = {name: (f.T @ f).diagonal() for name, f in self.operators.items()}
        self._odd = sum(self.numbers.values(), np.zeros(self.size)) % 2
        for place, ladder in enumerate(ladders, 1):
            steps = np.ones(sizes[place] - 1) if ladder.island else np.sqrt(ladder.numbers[1:])
            counter = placed(place, sparse.diags_array(np.array(ladder.numbers, float)))
            self.operators[ladder.name] = placed(place, sparse.diags_array(steps, offsets=1))
            self.numbers[ladder.name] = counter.diagonal()
            if ladder.island:  # n() of it is not its x†x
                self.operators[ladder.name].counter = counter
        if self.size <= _MOST_DENSE_STATES and not any(x.island for x in ladders):
            self.operators = {name: x.toarray() for name, x in self.operators.items()}

    def changes_parity(self, matrix: Any) -> np.ndarray:
        """For each element of an operator that isn't zero, whether it does."""
        return changes(self._odd, nonzero(matrix))

    def at_the_ends(self, ladder: Ladder) -> np.ndarray:
        """For each basis state, whether it lies where a ladder is cut."""
        numbers = ladder.numbers
        return np.isin(self.numbers[ladder.name], [numbers[-1], *numbers[: ladder.island]])

    def within(self, ladder: Ladder) -> np.ndarray:
        """The basis states that a shorter ladder of one name has too, in their order."""
        return np.flatnonzero(np.isin(self.numbers[ladder.name], ladder.numbers))
