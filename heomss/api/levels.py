"""The lowest many-body energies of a device on its own, and their fermion parities."""

import heapq

import numpy as np

from heomss.base.errors import TooLargeError
from heomss.exact.keldysh import free_particles
from heomss.exact.particles import Sites
from heomss.folding.spectrum import Eigenproblem
from heomss.model.condensate import at_rest, changed, superconductors
from heomss.model.model import (
    Model,
    fermion_parity,
    is_sparse,
    is_wire,
    parity_of,
    twin_of,
    with_dense_matrices,
    with_leads,
)
from heomss.model.one_body import from_matrix
from heomss.model.quadratic import Quadratic, as_hamiltonian, normal_modes
from heomss.superconducting.levels import (
    Lowest,
    interacting_levels,
    quadratic_with_levels,
    with_continuum,
)

_MOST_OF_A_SPARSE_MODEL, _MOST_OF_A_WIRE = 256, 100_000  # levels: more take many minutes


def lowest_levels(model: Model, count: int, engine: str | None, budget: float) -> Lowest:
    """So many of the eigenvalues of H, or all if it has fewer, and the parity of each."""
    if superconductors(model):
        return _below_the_gap(model, count, budget)
    model = twin_of(model) or model
    if is_wire(model) or is_sparse(model):
        most = _MOST_OF_A_WIRE if is_wire(model) else _MOST_OF_A_SPARSE_MODEL
        if count > most:
            raise TooLargeError(f"{count:,} levels are too many for this model: ask for {most:,}")
    if is_wire(model):
        return Lowest(*_of_quasiparticles(model.hamiltonian, count))
    (signs, rotation), hamiltonian = parity_of(model), model.hamiltonian
    if rotation is not None:
        hamiltonian = (rotation.conj().T @ hamiltonian @ rotation) * (signs[:, None] == signs)
    else:
        signs = fermion_parity(model)
    energies, states = Eigenproblem(hamiltonian, engine).lowest(count)
    return Lowest(energies, signs[abs(states).argmax(axis=0)])


def _below_the_gap(model: Model, count: int, budget: float) -> Lowest:
    """Those of the device with its superconductors. A Dynes broadening would only blur them."""
    if count > _MOST_OF_A_WIRE:
        raise TooLargeError(f"{count:,} levels are too many: ask for {_MOST_OF_A_WIRE:,}")
    model = at_rest(twin_of(model) or model)
    model = with_leads(model, [changed(x, dynes=0.0) for x in model.leads])
    if not is_wire(model):
        model = with_dense_matrices(model, "a gap")
        if not isinstance(free := free_particles(changed(model, jumps=(), bosons=())), Sites):
            return interacting_levels(model, count, budget)
        leads = [changed(x, operators=[*map(from_matrix, x.operators)]) for x in model.leads]
        model = changed(model, hamiltonian=as_hamiltonian(free.operator), leads=tuple(leads))
    found = _of_quasiparticles(quadratic_with_levels(model), count)
    return with_continuum(*found, min(x.gap for x in superconductors(model)), count)


def _of_quasiparticles(hamiltonian: Quadratic, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each set leads to two dearer ones: with the next added, or put in the place of the last."""
    (energies, vectors), modes = normal_modes(hamiltonian), hamiltonian.modes
    paired = vectors.reshape(2, modes, -1).swapaxes(0, 1).reshape(2 * modes, -1)
    ground = int(np.linalg.slogdet(paired)[0])
    found, waiting = [(0.0, ground)], [(energies[0], 0, -ground)]
    while waiting and len(found) < count:
        energy, last, parity = heapq.heappop(waiting)
        found.append((energy, parity))
        if last + 1 < modes:
            more = energy + energies[last + 1]
            heapq.heappush(waiting, (more, last + 1, -parity))
            heapq.heappush(waiting, (more - energies[last], last + 1, parity))
    above, parities = np.transpose(found)
    return hamiltonian.constant.real - energies.sum() / 2 + above, parities.astype(int)
