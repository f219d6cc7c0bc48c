"""The part of a wire that its leads reach. The rest carries no current, and never relaxes."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from heomss.model.quadratic import Quadratic, normal_modes

# Levels that are closer than this part of the largest count as one. Left apart, their many
# combinations that hardly couple would make the eigenvectors of M parallel.
_DEGENERATE = 1e-11
# A mode with a smaller amplitude at every lead carries under 10⁻¹⁸ of the coupling.
_UNREACHED = 1e-9


@dataclass(frozen=True, eq=False)
class Reach:
    """Two real, orthonormal bases that H doesn't mix, as (Majorana, vector)."""

    reached: np.ndarray
    dark: np.ndarray
    motion: np.ndarray  # A among the reached vectors


def find_reach(hamiltonian: Quadratic, ports: np.ndarray) -> Reach:
    """Split each level of H into what couples to the ports and what doesn't."""
    energies, vectors = normal_modes(hamiltonian)
    units = ports / (np.linalg.norm(ports, axis=0) + 1e-300)
    couplings, close = np.hstack([units.real, units.imag]), _DEGENERATE * energies[-1]
    reached, dark, blocks = [], [], []
    for level in np.split(np.arange(len(energies)), 1 + np.flatnonzero(np.diff(energies) > close)):
        basis = vectors[:, level].reshape(len(vectors), -1)
        motion = np.kron(np.diag(energies[level]), [[0, 1], [-1, 0]])
        seen = basis.T @ couplings
        if turns := energies[level[0]] > close:  # only at zero can a Majorana be left out alone
            seen = np.hstack([seen, motion @ seen / energies[level[0]]])
        rotation, sizes, _ = np.linalg.svd(seen)
        count = int((sizes > _UNREACHED).sum())
        count += count % 2 * bool(turns)
        kept = rotation[:, :count]
        reached.append(basis @ kept)
        dark.append(basis @ rotation[:, count:])
        blocks.append(kept.T @ motion @ kept)
    motion = block_diag(*blocks)
    return Reach(np.hstack(reached), np.hstack(dark), (motion - motion.T) / 2)
