"""Which ADO a user's indices name."""

from collections.abc import Sequence

import numpy as np

from heomss.ados.indices import Indices
from heomss.base.errors import InputError
from heomss.model.model import Model, reservoir_number


def labels_of(
    indices: Sequence[tuple],
    model: Model,
    known: Indices,
    tier: int,
    merged_into: np.ndarray | None = None,
) -> list[int]:
    """A hierarchy's numbers of indices (lead or bath, σ, κ) or (lead, σ, κ, channel)."""
    if len(indices) > tier:
        raise InputError(f"tier {tier} holds no ADO with {len(indices)} indices")
    labels = []
    for index in indices:
        if not isinstance(index, tuple | list) or len(index) not in (3, 4):
            raise InputError(f"an index is (lead, σ, κ) or (lead, σ, κ, channel), not {index!r}")
        lead, sign, term, channel = (*index, 0)[:4]
        number, leads = reservoir_number(model, lead), len(model.leads)
        if merged_into is not None:
            number = merged_into[number] if number < leads else number - leads + known.leads
        own = known.lead == number
        found = own & (known.sign == sign) & (known.term == term) & (known.channel == channel)
        if not found.any():
            raise InputError(
                f"there is no index {index!r}: σ is +1 or -1, κ runs from 0 to "
                f"{known.term[own].max(initial=0)}, and the channel from 0 to "
                f"{known.channel[own].max(initial=0)}"
                + ". A bath's real rates have σ = 0"
                * (number >= known.leads)
            )
        labels.append(int(found.argmax()))
    return labels
