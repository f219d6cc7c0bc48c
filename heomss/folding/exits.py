"""The ways in which the system can leave an excitation in a lead or a bosonic bath."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.sparse import csgraph

from heomss.model.bands.shapes import Shape, breakpoints_of
from heomss.model.environment import is_coupled
from heomss.model.model import Model, acting_operators
from heomss.model.operators import compact, nonzero
from heomss.model.probes import leads_by_probe
from heomss.model.spectra import SpectralDensity, grid_of

_NODES, _WEIGHTS = legendre.leggauss(8)  # on each panel, of which none spans more than a factor e
_BELOW, _ABOVE = 24, 12  # in ln y, from a band's width: where F is tabulated
_PER_FOLD = 6  # points for each factor e. A cubic between them errs by 10⁻⁶ of Γ.
_IN_A_GAP = 1e-3  # of Γ's peak: the least that an estimate takes Γ to be


@dataclass(frozen=True, eq=False)
class Side:
    """A lead's electrons, a lead's holes, or a bath's bosons. Their energy ω counts from μ."""

    shape: Any  # Γ or J
    potential: float  # μ: the bias for electrons, and minus that for holes
    temperature: float
    lead: int | None = None
    charge: int = 0  # what an excitation takes into the lead
    offset: float = 0.0  # of the Fermi level, from the band's origin

    def density(self, omega: np.ndarray) -> np.ndarray:
        """Γ of an excitation of the energy ω."""
        return self.shape(self.offset + (self.charge or 1) * omega)

    @property
    def span(self) -> float:
        """The energy up to which it has most of its weight."""
        marks = breakpoints_of(self.shape) if self.charge else grid_of(self.shape)
        return float(abs(marks).max())

    def typical(self, reach: float) -> float:
        """The largest Γ of the excitations up to an energy."""
        if not self.charge:
            omega = reach * np.linspace(0.1, 1, 10)
            return float(np.max(self.density(omega) / np.tanh(omega / reach)))
        peak = self.shape(breakpoints_of(self.shape)).max()
        return float(max(self.density(reach * np.linspace(-1, 1, 9)).max(), _IN_A_GAP * peak))

    def shift(self, y: np.ndarray) -> np.ndarray:
        """F(y) = (1/π) ∫₀^∞ dω Γ(ω)/(ω + y), for y > 0."""
        first, values, slopes = self._table
        place = np.clip((np.log(y) - first) * _PER_FOLD, 0, len(values) - 1.001)
        i = place.astype(int)
        t, rise = place - i, values[i + 1] - values[i]
        a, b = slopes[i] / _PER_FOLD - rise, rise - slopes[i + 1] / _PER_FOLD
        return values[i] + t * (rise + (1 - t) * (a + t * (b - a)))

    def weight(self, y: np.ndarray) -> np.ndarray:
        """−F′(y): how likely the system is to be in a state that lies y too high."""
        first, _, slopes = self._table
        logarithms = np.log(np.maximum(-slopes, 1e-300))
        return (
            np.exp(np.interp((np.log(y) - first) * _PER_FOLD, range(len(slopes)), logarithms)) / y
        )

    @functools.cached_property
    def _table(self) -> tuple[float, np.ndarray, np.ndarray]:
        try:
            return _recalled_table(self.shape, self.charge, self.offset)
        except TypeError:  # a user's function needn't have a hash
            return _table(self.shape, self.charge, self.offset)


def _table(shape: Any, charge: int, offset: float) -> tuple[float, np.ndarray, np.ndarray]:
    """The first ln y of an even grid, and on it F and ∂F/∂ln y."""
    marks = charge * (breakpoints_of(shape) - offset) if charge else grid_of(shape)
    middle = round(math.log(abs(marks).max() or 1.0))
    edges = np.exp(np.arange(middle - _BELOW - _ABOVE, middle + _ABOVE + _BELOW))
    edges = np.unique(np.append(edges, marks[marks > 0]))
    halves = np.diff(edges)[:, None] / 2
    omega = (edges[:-1, None] + halves * (_NODES + 1)).ravel()
    weights = (halves * _WEIGHTS).ravel() * shape(offset + (charge or 1) * omega) / np.pi
    y = np.exp(middle - _BELOW + np.arange((_BELOW + _ABOVE) * _PER_FOLD) / _PER_FOLD)
    inverse = 1 / np.add.outer(y, omega)
    return middle - _BELOW, inverse @ weights, -y * (inverse**2 @ weights)


_recalled_table = functools.lru_cache(maxsize=32)(_table)


@dataclass(frozen=True, eq=False)
class Exits:
    """Each s and s† of the leads, and each Q of the baths. The sides of a lead are neighbours."""

    operators: tuple[Any, ...]
    sides: tuple[Side, ...]
    side_of: np.ndarray  # (exit,)
    adjoint_of: np.ndarray  # (exit,)
    probes: tuple[list[int], ...] = ()  # for each probe, the leads that stand for it

    @staticmethod
    def of(model: Model, origin: float) -> "Exits":
        """Those of a model without flat bands, with all biases counted from an origin."""
        operators, sides, side_of, adjoint_of = list[Any](), list[Side](), list[int](), list[int]()
        for number, lead in enumerate(model.leads):
            offset = 0.0 if lead.band_follows_bias else lead.bias
            for s in map(compact, lead.operators):
                adjoint_of += [len(operators) + 1, len(operators)]
                side_of += [len(sides), len(sides) + 1]
                operators += [s, s.conj().T]
            sides += [
                Side(lead.band, q * (lead.bias - origin), lead.temperature or 0, number, q, offset)
                for q in (1, -1)
            ]
        for bath in filter(is_coupled, model.bosons):
            adjoint_of.append(len(operators))
            side_of.append(len(sides))
            operators.append(compact(bath.operator))
            sides.append(Side(bath.spectrum, 0.0, bath.temperature or 0.0))
        places = np.array(side_of), np.array(adjoint_of)
        return Exits(tuple(operators), tuple(sides), *places, leads_by_probe(model))

    @functools.cached_property
    def potentials(self) -> np.ndarray:
        """As (exit,)."""
        return np.array([side.potential for side in self.sides])[self.side_of]

    def on(self, vectors: np.ndarray) -> np.ndarray:
        """Each operator times some states, as (basis state, exit, state)."""
        return np.stack([x @ vectors for x in self.operators], axis=1)

    def each(self, function: Any, y: np.ndarray) -> np.ndarray:
        """A method of `Side`, on energies as (any, exit, state)."""
        values = np.empty(y.shape)
        for number, side in enumerate(self.sides):
            own = self.side_of == number
            values[:, own] = function(side, y[:, own])
        return values


def has_known_bands(model: Model) -> bool:
    """Whether all bands and spectra are functions, and not bare exponents."""
    shapes = [*(x.band for x in model.leads), *(x.spectrum for x in model.bosons)]
    return all(isinstance(x, Shape | SpectralDensity) for x in shapes)


def particle_number(model: Model, sector_of: np.ndarray) -> np.ndarray | None:
    """That of each basis state but for a constant, if H and the baths conserve it."""
    steps = [(s, 1) for lead in model.leads for s in lead.operators]
    steps += [(bath.operator, 0) for bath in model.bosons]
    links = np.hstack([_links(x, sector_of, step) for x, step in steps])
    step_of = {(a, b): step for a, b, step in links.T.tolist()}
    step_of |= {(b, a): -step for a, b, step in links.T.tolist()}
    graph, numbers = _graph(links, sector_of), np.zeros(sector_of.max() + 1)
    order, before = csgraph.breadth_first_order(graph, 0, directed=False)
    for sector in order[1:].tolist():
        numbers[sector] = numbers[before[sector]] + step_of[before[sector], sector]
    conserved = (numbers[links[1]] - numbers[links[0]] == links[2]).all()
    return numbers[sector_of] if conserved else None


def is_connected(model: Model, sector_of: np.ndarray) -> bool:
    """Whether the leads, baths and jumps link all sectors of H."""
    operators = [s for lead in model.leads for s in acting_operators(lead)]
    operators += [x.operator for x in model.bosons if is_coupled(x)]
    operators += [x.operator for x in model.jumps if x.rate]
    links = np.hstack([_links(x, sector_of, 0) for x in operators])
    return csgraph.connected_components(_graph(links, sector_of), directed=False)[0] == 1


def _links(operator: Any, sector_of: np.ndarray, step: int) -> np.ndarray:
    """As (3, link): the sectors of a row and of a column that it links, and the step."""
    rows, columns = (sector_of[x].astype(np.int64) for x in nonzero(operator).nonzero())
    pairs = np.unique(rows * len(sector_of) + columns)
    return np.array([*np.divmod(pairs, len(sector_of)), np.full(len(pairs), step)])


def _graph(links: np.ndarray, sector_of: np.ndarray) -> sparse.csr_array:
    places = tuple(links[:2].astype(np.int32))
    return sparse.csr_array((np.ones(links.shape[1]), places), shape=(sector_of.max() + 1,) * 2)
