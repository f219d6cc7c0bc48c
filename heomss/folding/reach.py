"""The low states that a model's biases, temperatures and jumps can reach, and its sketch there."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from heomss.base.errors import TooLargeError
from heomss.base.memory import available_memory, readable
from heomss.baths.leads import stand_in_for
from heomss.folding.exits import Exits, Side, particle_number
from heomss.folding.sketch import Outline, Scales, Sketch
from heomss.folding.spectrum import Eigenproblem
from heomss.model.bands.shapes import Flat, Lorentzian
from heomss.model.model import Model, with_leads
from heomss.model.operators import compact

NEGLIGIBLE = 1e-4  # of the flux that matters: less than this may go to the states that are left out
# In T, beside ln(T/Γ): beyond it, thermal activation is negligible even beside cotunnelling.
_DEPTH = 15.0
_FLAT = 1e-3  # a flat band's stand-in errs so at the highest transition; kept ones lie far lower
_COPIES = 14  # of all x|a⟩, at the peak: functions of H on them, and the mixtures
ROUGH = 1e-3  # the tolerance of a function of H that only serves an estimate


@dataclass(frozen=True, eq=False)
class Base:
    """The lowest eigenstates, and the virtual steps from them to all others."""

    states: np.ndarray  # (basis state, state)
    images: np.ndarray  # (basis state, exit, state) x|a⟩
    resolved: np.ndarray  # (2, basis state, exit, state) R x|a⟩, outside of these states
    sketch: Sketch
    escape: np.ndarray  # (state,) the rate of jumps to other states

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """Those by way of all other states."""
        return self.sketch.amplitudes(self.images, self.resolved)

    @cached_property
    def height(self) -> float:
        """A typical energy of those states."""
        resolved = self.resolved.mean(axis=0)
        return float(abs(np.vdot(resolved, self.images)) / (np.linalg.norm(resolved) ** 2 + 1e-300))

    @cached_property
    def coherences(self) -> np.ndarray:
        """The elements of ρ between all other states and these, as (2, basis state, state).

        In the first part an excitation is made by a step among these states, and taken back by a
        step out. In the second the same excitation is left by either step.
        """
        sketch, resolved = self.sketch, self.resolved.mean(axis=0)
        steps = sketch.loops(self.height) * sketch.elements * self.outline.populations
        back = np.tensordot(resolved[:, sketch.exits.adjoint_of], steps, ((1, 2), (0, 1)))
        return np.array([back, np.tensordot(resolved, steps.conj(), ((1, 2), (0, 2)))])

    @cached_property
    def strengths(self) -> np.ndarray:
        """Those of cotunnelling through all states."""
        return self.sketch.strengths(self.amplitudes)

    @cached_property
    def outline(self) -> Outline:
        return self.sketch.outline(self.strengths)

    @property
    def leak(self) -> float:
        """The flux of jumps to other states, over the flux that matters."""
        return float(self.escape @ self.outline.populations) / self.sketch.flux(self.outline)


class LowStates:
    """Energies count from the mean bias where H conserves particles, and else from zero."""

    def __init__(
        self, model: Model, like: "LowStates | None" = None, engine: str | None = None
    ) -> None:
        """A model that is `like` a neighbour's takes that one's origin, stand-ins and engine."""
        self.spectrum: Eigenproblem
        self.origin: float = 0.0
        engine = like.spectrum.engine if like else engine
        self.width: float = like.width if like else _stand_in_width(model)
        self.model = model = _without_flat_bands(model, self.width)
        same = like and not like.origin and like.model.hamiltonian is model.hamiltonian
        self.spectrum = like.spectrum if like and same else _spectrum_of(model.hamiltonian, engine)
        biases = [lead.bias for lead in model.leads] or [0.0]
        origin = like.origin if like else (max(biases) + min(biases)) / 2
        number = particle_number(model, self.spectrum.sector_of) if origin else None
        if number is not None:
            shift = sparse.diags_array(origin * number, format="csr")
            self.spectrum, self.origin = Eigenproblem(model.hamiltonian - shift, engine), origin
        self.exits = Exits.of(model, self.origin)
        self._bases: dict[int, Base] = {}
        self._steps: dict[tuple[int, float], np.ndarray] = {}

    @cached_property
    def scales(self) -> Scales:
        ground = self.spectrum.lowest(self.spectrum.whole_levels(1))[1]
        return Scales.of(self.exits, np.sqrt((abs(self.exits.on(ground)) ** 2).mean(axis=2)))

    def window(self, most: int) -> tuple[int, bool]:
        """How many states can be reached, and whether that is all: it is no more than `most`."""
        spectrum, scales = self.spectrum, self.scales
        depth = _DEPTH + math.log(1 + scales.temperature / (scales.couplings.max() or np.inf))
        energies, populations, count = spectrum.energies(1)[:1], np.ones(1), 0
        while True:
            tops = energies + scales.temperature * (depth + np.log(populations + 1e-300))
            filled = np.log(populations + 1e-300) > -depth
            needed = spectrum.count_below(tops[filled].max() + scales.reach, most)
            if count and self.base(count).leak > NEGLIGIBLE:
                needed = max(needed, spectrum.whole_levels(2 * count))
            if needed <= count:
                return count, True
            if needed > most:
                return spectrum.whole_levels(most), False
            self._bases.clear()
            base = self.base(count := needed)
            energies, populations = base.sketch.energies, base.outline.populations

    def base(self, count: int) -> Base:
        """That of so many states."""
        if count not in self._bases:
            if self.spectrum.is_sparse:  # each can take a gigabyte
                self._bases.clear()
            self.require_room(count)
            self._bases[count] = self._base(count)
        return self._bases[count]

    def require_room(self, count: int) -> None:
        """Refuse so many eigenstates, if the steps from them wouldn't fit in the memory."""
        elements = self.spectrum.size * len(self.exits.operators) * count
        needed = _COPIES * self.spectrum.matrix.dtype.itemsize * elements
        if needed > 10**9 and needed > (free := available_memory()):
            raise TooLargeError(
                f"to fold {self.spectrum.size:,} states onto {count} needs about "
                f"{readable(needed)} of memory, but {readable(free)} is free. Lower the number of "
                "modes, or the biases and temperatures"
            )

    def steps(self, count: int, tolerance: float = ROUGH) -> np.ndarray:
        """√(−F′) x|a⟩ outside of so many eigenstates, as (basis state, exit, state)."""

        def root(y: np.ndarray) -> np.ndarray:
            return np.sqrt(
                self.exits.each(Side.weight, np.maximum(abs(y), self.scales.temperature))
            )

        if (count, tolerance) not in self._steps:
            energies, states = self.spectrum.lowest(count)
            origins, images = energies - self.exits.potentials[:, None], self.exits.on(states)
            found = self.spectrum.apply([root], origins, images, count, tolerance)[0]
            self._steps = {(count, tolerance): found}
        return self._steps[count, tolerance]

    def _base(self, count: int) -> Base:
        (energies, states), exits = self.spectrum.lowest(count), self.exits
        images, origins = exits.on(states), energies - exits.potentials[:, None]
        resolved = self.spectrum.apply(self.scales.resolvents(), origins, images, count, ROUGH)
        elements = np.tensordot(states.conj().T, images, 1).swapaxes(0, 1)
        jumps, escape = np.zeros((count, count)), np.zeros(count)
        for jump in self.model.jumps:
            within = states.conj().T @ (image := compact(jump.operator) @ states)
            jumps += jump.rate * abs(within) ** 2
            escape += jump.rate * (abs(image - states @ within) ** 2).sum(axis=0)
        sketch = Sketch(exits, self.scales, energies, elements, jumps)
        return Base(states, images, resolved, sketch, escape)


_last: list[tuple[Any, Eigenproblem]] = []


def _spectrum_of(hamiltonian: Any, engine: str | None) -> Eigenproblem:
    """The points of a sweep along a bias share it."""
    if not (_last and _last[0][0] is hamiltonian and _last[0][1].engine == engine):
        _last[:] = [(hamiltonian, Eigenproblem(hamiltonian, engine))]
    return _last[0][1]


def _stand_in_width(model: Model) -> float:
    flat = [lead.band for lead in model.leads if isinstance(lead.band, Flat)]
    return stand_in_for(flat[0], model, _FLAT).parts[0].width if flat else 0.0


def _without_flat_bands(model: Model, width: float) -> Model:
    """The shifts by the kept and by the dropped states both diverge, so they need the same band."""

    def finite(band: Flat) -> Any:
        return Lorentzian(band.coupling, width, -width) + Lorentzian(band.coupling, width, width)

    leads = [
        dataclasses.replace(x, band=finite(x.band)) if isinstance(x.band, Flat) else x
        for x in model.leads
    ]
    return with_leads(model, leads) if width else model
