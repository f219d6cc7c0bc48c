"""What steady states and motions have in common."""

from collections.abc import Sequence

from heomss.errors import InputError, warn
from heomss.hierarchy.hierarchy import Hierarchy
from heomss.model import Model
from heomss.results.diagnostics import Diagnostics


class Result:
    """A solved model, how it was solved, and the warnings that it has given so far."""

    def __init__(self, model: Model, diagnostics: Diagnostics, warnings: Sequence[str]) -> None:
        self.model, self.diagnostics = model, diagnostics
        self.warnings = tuple(dict.fromkeys(warnings))

    def _index(self, lead: str) -> int:
        return self.model.leads.index(self.model.lead(lead))

    def _warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings += (message,)
            warn(message)

    def _labels(self, hierarchy: Hierarchy, indices: Sequence[tuple]) -> list[int]:
        """The hierarchy's numbers of indices (lead, σ, κ) or (lead, σ, κ, channel)."""
        if len(indices) > hierarchy.top:
            raise InputError(f"tier {hierarchy.top} holds no ADO with {len(indices)} indices")
        known, labels = hierarchy.indices, []
        for index in indices:
            if not isinstance(index, tuple | list) or len(index) not in (3, 4):
                raise InputError(
                    f"an index is (lead, σ, κ) or (lead, σ, κ, channel), not {index!r}"
                )
            lead, sign, term, channel = (*index, 0)[:4]
            own = known.lead == self._index(lead)
            found = own & (known.sign == sign) & (known.term == term) & (known.channel == channel)
            if not found.any():
                raise InputError(
                    f"there is no index {index!r}: σ is +1 or -1, κ runs from 0 to "
                    f"{known.term[own].max()}, and the channel from 0 to {known.channel[own].max()}"
                )
            labels.append(int(found.argmax()))
        return labels
