"""How each point of a sweep was solved. A field of `Diagnostics` needs no mention here.

Its type decides: a number is a column of the result file, and a word is in the point's note.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from heomss.api.results.diagnostics import Diagnostics, of_rates

_FIELDS = dataclasses.fields(Diagnostics)
WORDS = {x.name: x.default for x in _FIELDS if x.type is str}  # with what older files imply
NUMBERS = tuple(x.name for x in _FIELDS if x.type is not str)
_OVER_A_GRID = [
    (x.name, str if x.type is str else Any, dataclasses.field(default=x.default)) for x in _FIELDS
]
_Fields: Any = dataclasses.make_dataclass("_Fields", _OVER_A_GRID, frozen=True, eq=False)


@dataclasses.dataclass(frozen=True, eq=False)
class CurveDiagnostics(_Fields):
    """The `Diagnostics` of a curve, with an array over the grid for each number.

    A word that differs between points, such as the closure, lists its values joined by "+".

    Examples
    --------
    >>> import heomss as hs
    >>> (d,) = hs.fermions(1)
    >>> band = hs.Lorentzian(coupling=0.5, width=10.0)
    >>> leads = [hs.Lead("L", d, band, 1.0, bias=2.0), hs.Lead("R", d, band, 1.0, bias=-2.0)]
    >>> model = hs.Model(0.3 * d.T @ d, leads)
    >>> curve = hs.bias_sweep(model, [1.0, 2.0, 3.0], split={"L": 1})
    >>> curve.diagnostics.tier.tolist()
    [2, 2, 2]
    """

    def __str__(self) -> str:
        if self.theory == "rates":
            return of_rates(self.unknowns.max(), np.nansum(self.seconds))
        error, tiers = self.error_estimate, self.tier[self.tier > 0]
        lowest = f"{tiers.min()} to " if tiers.size and np.ptp(tiers) else ""
        return (
            f"tier {lowest}{self.tier.max()}, {self.exponents.max()} exponents, "
            f"{self.unknowns.max():,} unknowns, {self.method} on {self.engine}, "
            f"{float(f'{np.nansum(self.seconds):.2g}'):g} s"
            f"{'' if error is None else f', currents ± {np.nanmax(error):.2g}'}"
        )


def gather(numbers: Mapping[str, np.ndarray], words: Sequence[Mapping]) -> CurveDiagnostics:
    """From each number over the grid, with NaN where it is unknown, and each point's words."""
    fields: dict[str, Any] = {name: "+".join(sorted({x[name] for x in words})) for name in WORDS}
    for name, kind in ((x.name, x.type) for x in _FIELDS if x.name in NUMBERS):
        values = numbers[name]
        if kind not in (int, float, bool) and np.isnan(values).all():
            fields[name] = None
        elif kind in (bool, bool | None):
            fields[name] = values == 1
        else:
            fields[name] = np.nan_to_num(values).astype(np.int64) if kind is int else values
    return CurveDiagnostics(**fields)
