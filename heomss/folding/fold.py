"""A model on some of its states, and the way back to all of them."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from heomss.base.errors import TooLargeError
from heomss.base.memory import available_memory, readable
from heomss.folding.exits import Side
from heomss.folding.reach import ROUGH, LowStates
from heomss.model.environment import Jump
from heomss.model.model import Model, parity_of, unchecked
from heomss.model.operators import compact
from heomss.system.eigenbasis import without_noise

RARE = 0.01  # a population below which a state's coherences with the dropped ones are left out
_MOST_DRESSED = 64  # eigenstates. So many leave little to the others, and their sketch is dear.
_FINE = 1e-5  # of Γ: the tolerance of the shift
_UNCOUPLED = 1e-7  # of an operator's largest element: what is left of it is as good as zero


@dataclass(frozen=True, eq=False)
class Fold:
    """ρ of the whole model is Σ_k U_k ρ U_k†, where U_0 is nearly the kept states themselves.

    Each further U is the little that one kind of virtual step takes to the dropped states.
    """

    whole: Model
    maps: np.ndarray  # (k, basis state, kept state) the U_k
    exact: (
        int  # so many of the kept states, the first, are eigenstates. The others are nearly empty.
    )

    @property
    def states(self) -> int:
        return self.maps.shape[2]

    def reduce(self, operator: Any) -> np.ndarray:
        """The operator with the same mean in the kept states' ρ."""
        operator = compact(operator)
        return without_noise(sum(u.conj().T @ (operator @ u) for u in self.maps))

    def project(self, operator: Any) -> np.ndarray:
        """Its elements between the kept states."""
        return without_noise(self.maps[0].conj().T @ (compact(operator) @ self.maps[0]))

    def spread(self, operator: Any) -> float:
        """How far an operator's mean can move, if only the kept eigenstates are filled."""
        own = self.project(operator)[: self.exact, : self.exact]
        return 2 * float(np.linalg.norm(own - own.trace() / len(own) * np.eye(len(own)), 2))

    def outwards(self, operator: Any, rho: np.ndarray) -> float:
        """The size of what an operator takes from the kept states' ρ to the dropped states."""
        image = compact(operator) @ (kept := self.maps[0])
        rest = image - kept @ (kept.conj().T @ image)
        return float(np.sqrt(abs(np.vdot(rest, rest @ rho))))

    def lift(self, rho: np.ndarray) -> np.ndarray:
        """A ρ of the kept states, in the basis that H was given in."""
        size = self.maps.shape[1]
        if (needed := 64 * size**2) > 10**8 and needed > (free := available_memory()):
            raise TooLargeError(
                f"ρ of {size:,} states needs {readable(needed)} of memory, but {readable(free)} is "
                "free. Ask for expectation values, with `expect`"
            )
        return np.hstack(list(self.maps @ rho)) @ np.hstack(list(self.maps)).conj().T


class KeptStates(NamedTuple):
    """Orthonormal states, between which H is diagonal. The first `exact` are eigenstates."""

    energies: np.ndarray  # (state,)
    states: np.ndarray  # (basis state, state)
    exact: int


class Parts(NamedTuple):
    """The matrices of a folded model."""

    hamiltonian: np.ndarray
    operators: dict[tuple[int, int], np.ndarray]  # by (lead, channel)
    baths: list[np.ndarray]
    jumps: list[np.ndarray]
    maps: np.ndarray  # as in a `Fold`

    def turned(self, turn: np.ndarray) -> "Parts":
        """In another basis of the kept states."""

        def new(x: np.ndarray) -> np.ndarray:
            return turn.conj().T @ x @ turn

        operators = {key: new(s) for key, s in self.operators.items()}
        others = [*map(new, self.baths)], [*map(new, self.jumps)]
        return Parts(new(self.hamiltonian), operators, *others, self.maps @ turn)


def parts_of(reach: LowStates, kept: KeptStates, tolerance: float = _FINE) -> Parts:
    """The model's own matrices between the kept states, and in H the shift by the others."""
    model, (_, states, exact) = reach.model, kept

    def between(operator: Any) -> np.ndarray:
        return states.conj().T @ (compact(operator) @ states)

    operators = {
        (i, c): between(s) for i, x in enumerate(model.leads) for c, s in enumerate(x.operators)
    }
    images = reach.exits.on(states)
    hamiltonian = between(model.hamiltonian) + _shift(reach, kept, images, tolerance)
    steps = reach.steps(exact, tolerance if tolerance < _FINE else ROUGH)
    steps = steps - np.tensordot(states, np.tensordot(states.conj().T, steps, 1), 1)
    maps = np.zeros((1 + steps.shape[1], *states.shape), steps.dtype)
    maps[0], maps[1:, :, :exact] = states, steps.swapaxes(0, 1)
    if exact <= _MOST_DRESSED:
        base = reach.base(exact)
        dressing = base.coherences.sum(axis=0) / (base.outline.populations + RARE)
        maps[0, :, :exact] += dressing - states @ (states.conj().T @ dressing)
    norms, turn = np.linalg.eigh(sum(u.conj().T @ u for u in maps))
    maps = maps @ (turn / np.sqrt(norms) @ turn.conj().T)
    baths, jumps = (
        [between(x.operator) for x in model.bosons],
        [between(x.operator) for x in model.jumps],
    )
    return Parts((hamiltonian + hamiltonian.conj().T) / 2, operators, baths, jumps, maps)


def _shift(reach: LowStates, kept: KeptStates, images: np.ndarray, tolerance: float) -> np.ndarray:
    """δH = −Σ_x x† F(H − E + μ) x through all states, less what the kept ones give."""
    (energies, states, exact), exits, least = kept, reach.exits, reach.scales.temperature

    def shift(y: np.ndarray) -> np.ndarray:
        return exits.each(Side.shift, np.maximum(abs(y), least))

    # A higher state is only passed through, at the energy of the state that the system came from.
    origins = np.minimum(energies, energies[exact - 1]) - exits.potentials[:, None]
    whole = reach.spectrum.apply([shift], origins, images, exact, tolerance)[0]
    higher = np.tensordot(states[:, exact:].conj().T, images, 1)
    own = shift(energies[exact:, None, None] - origins) * higher
    over = ((0, 1), (0, 1))
    return np.tensordot(higher.conj(), own, over) - np.tensordot(images.conj(), whole, over)


def model_of(whole: Model, parts: Parts) -> Model:
    """The model of these matrices, with the bands and rates of the whole one."""

    def cleaned(part: np.ndarray, operator: Any) -> np.ndarray:
        return without_noise(part) * (abs(part).max() > _UNCOUPLED * abs(operator).max())

    leads = [
        dataclasses.replace(
            x, operators=[cleaned(parts.operators[i, c], s) for c, s in enumerate(x.operators)]
        )
        for i, x in enumerate(whole.leads)
    ]
    bosons = [
        dataclasses.replace(bath, operator=cleaned((q + q.conj().T) / 2, bath.operator))
        for bath, q in zip(whole.bosons, parts.baths, strict=True)
    ]
    jumps = [
        Jump(cleaned(part, x.operator), x.rate, odd=_is_odd(whole, x))
        for x, part in zip(whole.jumps, parts.jumps, strict=True)
    ]
    with unchecked(True):
        return Model(without_noise(parts.hamiltonian), leads, jumps=jumps, bosons=bosons)


def _is_odd(model: Model, jump: Jump) -> bool:
    operator, signs = jump.operator, parity_of(model)[0]
    row, column = divmod(int(abs(operator).argmax()), len(signs))
    return bool(signs[row] != signs[column])
