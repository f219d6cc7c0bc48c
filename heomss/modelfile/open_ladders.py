"""The lengths of those oscillators and islands that a model file leaves to heomss."""

import dataclasses
from collections.abc import Sequence

from heomss.base.errors import InputError, TooLargeError, collected_warnings
from heomss.folding.cuts import cut_losses
from heomss.modelfile.description import Description
from heomss.modelfile.expressions import Values
from heomss.modelfile.forms import FockForm

_LOSS = 2e-4  # a small part of any usual tolerance. Levels that aren't reached are folded away.
_GROWTH = 1.4
_MOST_LEVELS = 256


def with_enough_levels(description: Description, points: Sequence[Values]) -> Description:
    """The description, with each open ladder long enough at all these values of the parameters."""
    for values in points:
        while short := _too_short(description, values):
            ladders = [x.raised(_GROWTH, 2) if x.name in short else x for x in description.ladders]
            for ladder in (x for x in ladders if x.name in short and len(x.numbers) > _MOST_LEVELS):
                raise TooLargeError(
                    f"system: {ladder.name!r} needs more than {_MOST_LEVELS} levels. Check that "
                    "its energy rises with its number; or damp it, or lower the bias"
                )
            description = dataclasses.replace(description, ladders=tuple(ladders))
    return description


def _too_short(description: Description, values: Values) -> set[str]:
    try:
        with collected_warnings():
            model = FockForm(description).model(values)
    except TooLargeError:
        raise
    except InputError:  # it is reported where that point is solved
        return set()
    pairs = zip(description.ladders, cut_losses(model), strict=True)
    return {ladder.name for ladder, loss in pairs if ladder.open and loss.worst > _LOSS}
