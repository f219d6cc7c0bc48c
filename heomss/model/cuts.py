"""Where a model file has cut off the ladder of an oscillator or an island."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Later:
    """A function's value, made when it is first asked for, or when it goes to another process."""

    def __init__(self, make: Callable[[], Any] | None, value: Any = None) -> None:
        self._make, self._value = make, value

    def __call__(self) -> Any:
        if make := self._make:
            self._make, self._value = None, make()
        return self._value

    def __reduce__(self) -> tuple:
        return Later, (None, self())


class Cut(NamedTuple):
    """`raised` gives the model with a far longer ladder, and each basis state's place in that."""

    name: str
    island: bool
    length: int  # the ladder's states
    ends: np.ndarray  # (basis state,) whether it lies at the cut
    raised: Later

    @property
    def remedy(self) -> str:
        return f'{"widen its range" if self.island else "give it more levels"}, or write "auto"'

    def __str__(self) -> str:
        return f"the {'island' if self.island else 'oscillator'} {self.name!r}"
