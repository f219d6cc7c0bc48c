"""The numbers of a model's probes along one curve, by their keys."""

import itertools
from typing import NamedTuple

import numpy as np

from heomss.model.model import Model
from heomss.observables.noise import fano_factor
from heomss.output.keys import Key
from heomss.probes import DERIVATIVES, FLOWS, KINDS
from heomss.trust.error_bars import ErrorBars
from heomss.trust.folded_task import loss_of
from heomss.trust.watched import SMALL, Wanted

_OVER_THE_MEAN = 1.5  # the height of a wave, over its root mean square


class ProbeTable(NamedTuple):
    """Each key names a probe. Its array is (value or bar, point), and NaN if it wasn't solved."""

    model: Model  # with its probes
    numbers: dict[Key, np.ndarray]

    @staticmethod
    def of(model: Model, wanted: Wanted, bars: ErrorBars) -> "ProbeTable":
        """From the end of a search."""
        own, numbers = bars.numbers[bars.setting], dict[Key, np.ndarray]()
        loss, probing = loss_of(own), wanted.probing
        assert probing

        def with_bars(kind: str) -> np.ndarray:
            # What the dropped states carry is estimated at the ends of the curve, for all of it.
            lost = (loss.relative + loss.natural) * own[f"sizes of {kind}"]
            widths = _shared(bars.of(lambda x: x[kind]), abs(own[kind]), own[f"sizes of {kind}"])
            widths += own[f"rounding of {kind}"] + lost
            return np.stack([own[kind], widths], axis=-2)

        flows = dict(zip(KINDS, with_bars(FLOWS), strict=True))
        unknown = np.full((2, len(probing.biases)), np.nan)
        zero = np.zeros(unknown.shape) + np.c_[[0.0, 0.0 if bars.known else np.nan]]
        for (i, probe), lead in itertools.product(enumerate(probing.leads), model.leads):
            numbers["conductance", lead.name, probe.name] = zero
            numbers["conductance", probe.name, lead.name] = zero if lead.probe else unknown
            for pair in itertools.permutations((lead.name, probe.name)):
                numbers["noise", *pair] = zero if lead.probe else unknown
            if lead.name == probe.name:
                numbers["conductance", lead.name, lead.name] = flows["conductance"][i]
                numbers["noise", lead.name, lead.name] = (
                    flows["noise"][i] if wanted.noise else unknown
                )
                numbers |= {(x, lead.name): flows[x][i] for x in ("current", "heat_current")}
        for name, both in zip(
            probing.slopes, with_bars(DERIVATIVES) if probing.slopes else (), strict=True
        ):
            for probe, current, heat in zip(probing.leads, *both, strict=True):
                numbers["derivative", name, "current", probe.name] = current
                numbers["derivative", name, "heat_current", probe.name] = heat
                numbers["differential_conductance", probe.name, name] = current
        for name in (x.name for x in probing.leads):
            numbers["fano", name] = _fano(numbers["noise", name, name], numbers["current", name])
        return ProbeTable(model, numbers)


def _fano(noise: np.ndarray, current: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        fano = np.vectorize(fano_factor)(noise[0], current[0])
        return np.array([fano, (noise[1] + fano * current[1]) / abs(current[0])])


def _shared(bars: np.ndarray, values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Two settings' curves cross by chance, so no point counts as better known than most are."""
    relative = bars / (np.maximum(values, SMALL * sizes) + 1e-300)
    typical = _OVER_THE_MEAN * np.sqrt((relative**2).mean(axis=-1, keepdims=True))
    return np.maximum(bars, values * np.minimum(typical, relative.max(axis=-1, keepdims=True)))
