"""The columns of `heomss response`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import heomss as hs
from heomss.base.errors import InputError, warn
from heomss.output.keys import Key

_PARTS = ("real", "imag")


class Summary(NamedTuple):
    """What a report says of several responses."""

    diagnostics: hs.Diagnostics
    warnings: Sequence[str]


def list_responses(model: hs.Model, operators: Sequence[Any], noise: bool) -> list[Key]:
    """The keys of all that the model has."""
    leads = [lead.name for lead in model.leads]
    moving = [lead.name for lead in model.leads if lead.band_follows_bias]
    keys: list[Key] = [("susceptibility", part) for part in _PARTS if operators]
    keys += [("admittance", a, b, part) for a in leads for b in moving for part in _PARTS]
    keys += [("noise", a, b) for a in leads for b in leads if noise]
    for name in (name for name in leads if name not in moving):
        refusal = f"lead {name!r}: its band stays put, so there is no admittance by its bias"
        if not keys:
            raise InputError(f"{refusal}. Let its band follow, or give [response] an operator")
        warn(refusal)
    return keys


def summary(state: hs.SteadyState) -> Summary:
    """Each response has its own setting. The one that fared worst or went highest is reported."""
    worst = max(
        state.response_diagnostics.values(),
        key=lambda x: (not x.physical, x.converged is False, x.tier, x.unknowns),
    )
    return Summary(worst, state.warnings)
