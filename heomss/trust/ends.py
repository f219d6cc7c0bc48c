"""A model file's oscillators and islands are cut off. No state may lean on such an end."""

import numpy as np

from heomss.model.model import Model, ends_of

_OCCUPIED = 1e-3  # results then err by a few times that, which is near the default tolerance


def check_ends(model: Model, rho: np.ndarray) -> list[str]:
    """A warning for each end that ρ reaches, at any time."""
    populations = rho.diagonal(axis1=-2, axis2=-1).real
    return [
        text.format(f"{share:.2g}")
        for text, states in ends_of(model)
        if (share := (populations @ states).max()) > _OCCUPIED
    ]
