"""The steady state at one tier and one expansion: L x = 0 with tr ρ = 1."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from heomss.ados.hierarchy import Hierarchy
from heomss.ados.readout import read_rho, write_rho
from heomss.base.errors import InputError, NotUniqueError, SolverError
from heomss.baths.expansion import Expansion
from heomss.engines.base import FULL_EFFORT, Effort, Engine
from heomss.generator.assembly import assemble
from heomss.generator.problem import Biased, Problem
from heomss.generator.protocol import Change, Generator
from heomss.generator.size import factorises, require_room
from heomss.linear.extrapolation import Trail
from heomss.linear.resolvent import Resolvent, Solution
from heomss.model.model import Model
from heomss.solvers.facts import Facts
from heomss.solvers.initial import Snapshot

# Names a right-hand side that recurs along a sweep: None for the state, a lead for its bias, a
# parameter by its name, or an output's row of Lᵀ as ("row", number).
SolveKey = int | str | tuple[str, int] | None
# From so many points on, a sweep's own solutions give a better guess than the tier below.
_POINTS_TO_EXTRAPOLATE = 3
_VECTORS_OF_SHIFT_INVERT = 8
_WORST_NULL_VECTOR = 1e-7  # the residual that a linear solve may leave too


@dataclass(frozen=True, eq=False)
class Guesses:
    """Where GMRES can start: from earlier biases at this tier, or from the tier below."""

    trails: Mapping[SolveKey, Trail] = field(default_factory=dict)
    below: Mapping[SolveKey, np.ndarray] = field(default_factory=dict)

    def __call__(self, key: SolveKey, generator: Generator) -> np.ndarray | None:
        trail = self.trails.get(key, Trail())
        if key in self.below and len(trail.positions) < _POINTS_TO_EXTRAPOLATE:
            # It may lack its top tier, or have been stored by a solve of another size.
            long_enough = len(self.below[key]) >= generator.hierarchy.slices[-1].start
            if all(generator.hierarchy.ranks.each(long_enough)):
                return self.below[key]
        return trail.predict(generator.position, generator.hierarchy.ranks)


@dataclass(frozen=True, eq=False)
class SteadyPoint:
    """A steady state. Each response costs one more solve with the same preconditioner."""

    problem: Problem  # at the biases that the generator was assembled for
    model: Model  # at this point's biases, as are the expansions
    expansions: tuple[Expansion, ...]
    resolvent: Resolvent
    solution: Solution
    guesses: Guesses
    effort: Effort  # of the responses
    solved: dict[SolveKey, np.ndarray]

    @property
    def generator(self) -> Generator:
        return self.resolvent.reduced.generator

    @property
    def hierarchy(self) -> Hierarchy:
        return self.generator.hierarchy

    @property
    def harmonics(self) -> int | None:
        """Those of a periodic state."""
        return None

    @property
    def facts(self) -> Facts:
        return Facts.of(
            self.problem,
            engine=self.generator.engine.name,
            ranks=self.hierarchy.ranks.size,
            method=self.method,
            storage=self.generator.storage,
            unknowns=self.hierarchy.unknowns,
            iterations=self.solution.iterations,
            residual=self.solution.residual,
            harmonics=self.harmonics,
        )

    @property
    def method(self) -> str:
        """The method that ran."""
        asked = self.problem.options.method
        return asked if asked != "auto" else "direct" if self.resolvent.direct else "krylov"

    @cached_property
    def rho(self) -> np.ndarray:
        """ρ in the user's basis."""
        hierarchy = self.hierarchy
        return read_rho(hierarchy, hierarchy.ranks.join(self.solution.x[hierarchy.slices[0]]))

    def snapshot(self) -> Snapshot:
        """All its ADOs, for a transient to start from."""
        gaussian = self.problem.system.majoranas is not None
        return Snapshot(self.problem, self.model, self.hierarchy, self.whole(), gaussian)

    def whole(self, vectors: int = 1) -> np.ndarray:
        """The state's vector with its top tier. If that must be made, so many such must fit."""
        if not self.resolvent.reduced.top.stored:
            task = (self.problem, self.hierarchy.layout, self.generator.engine)
            require_room(*task, vectors, self.generator.storage)
        return self.resolvent.reduced.completed(self.solution.x)

    def source(self, change: Change) -> np.ndarray:
        """−(∂L) x, for `respond`."""
        return -self.resolvent.reduced.top.derivative(change, self.solution.x)

    def respond(self, b: np.ndarray, key: SolveKey = None) -> np.ndarray:
        """The x of L x = b with tr ρ = 0. One that has a `key` guides later solves."""
        return self._solved_by(self.resolvent, b, key)

    def respond_transposed(self, row: np.ndarray, key: SolveKey = None) -> np.ndarray:
        """The whole y with y · b = row · `respond`(b) for every b. The row may end early."""
        size = self.resolvent.reduced.size if self.hierarchy.top > 1 else self.hierarchy.size
        return self._solved_by(self._transposed, np.pad(row, (0, size - len(row))), key)

    @property
    def transposes_freely(self) -> bool:
        """Whether a solve with Lᵀ takes over all that was made for L."""
        return self.resolvent.reduced.top.stored and not self.resolvent.direct

    def _solved_by(self, resolvent: Resolvent, b: np.ndarray, key: SolveKey) -> np.ndarray:
        if key is None:
            return resolvent.solve(b, None, self.effort).x
        guess = None if resolvent.direct else self.guesses(key, self.generator)
        x = resolvent.solve(b, guess, self.effort).x
        self.solved[key] = x if len(x) == len(self.solution.x) else x[: len(self.solution.x)].copy()
        return self.solved[key]

    @cached_property
    def _transposed(self) -> Resolvent:
        return self.resolvent.transposed()


def solve_steady(
    problem: Problem,
    biased: Biased,
    engine: Engine,
    effort: Effort = FULL_EFFORT,
    below: Mapping[SolveKey, np.ndarray] | None = None,
    storage: str | None = None,
) -> SteadyPoint:
    """Assemble and solve. `below` holds what a point of the tier below has `solved`."""
    vectors = _VECTORS_OF_SHIFT_INVERT * (problem.options.method == "shift-invert")
    generator = assemble(problem, problem.steady_layout, engine, vectors, storage).at(biased.moved)
    require_unique_state(problem)
    direct = factorises(problem, generator)
    resolvent = Resolvent.of(generator, direct, border=problem.rate)
    return _solve(problem, biased, resolvent, Guesses(below=below or {}), effort)


def move_steady(
    before: SteadyPoint,
    problem: Problem,
    biased: Biased,
    below: Mapping[SolveKey, np.ndarray] | None = None,
) -> SteadyPoint:
    """Solve at other biases, without assembling. The problem is its own, perhaps `gated`."""
    generator = before.generator.at(biased.moved)
    if problem.system is before.problem.system:
        problem = before.problem
    else:
        problem = dataclasses.replace(problem, options=before.problem.options)
        require_unique_state(problem)
        generator = generator.with_energies(problem.system)
    trails, size = dict(before.guesses.trails), before.resolvent.reduced.size
    for key, x in () if before.resolvent.direct else before.solved.items():
        trail = trails.get(key, Trail())
        trails[key] = trail.extended(before.generator.position, x[:size].copy())
    resolvent = before.resolvent.at(generator)
    return _solve(problem, biased, resolvent, Guesses(trails, below or {}), before.effort)


def recut_steady(point: SteadyPoint, closure: str, effort: Effort) -> SteadyPoint:
    """Solve under another closure, without assembling."""
    problem = point.problem.at(point.problem.options.tier or 0, closure)
    generator = point.generator.closed_by(closure)
    resolvent = Resolvent.of(generator, point.resolvent.direct, border=problem.rate)
    biased = Biased(point.model, point.expansions, generator.moved)
    return _solve(problem, biased, resolvent, Guesses(below=point.solved), effort)


def _solve(
    problem: Problem, biased: Biased, resolvent: Resolvent, guesses: Guesses, effort: Effort
) -> SteadyPoint:
    reduced = resolvent.reduced
    if problem.options.method == "shift-invert":
        solution = _by_shift_invert(resolvent, problem.rate)
    else:
        b = np.zeros(reduced.size)
        b[reduced.hierarchy.slices[0]] = reduced.border.source
        guess = None if resolvent.direct else guesses(None, reduced.generator)
        solution = resolvent.solve(b, guess, effort._replace(tolerance=effort.for_state))
    model, expansions, _ = biased
    solved: dict[SolveKey, np.ndarray] = {None: solution.x}
    return SteadyPoint(problem, model, expansions, resolvent, solution, guesses, effort, solved)


def _by_shift_invert(unshifted: Resolvent, rate: float) -> Solution:
    generator, shift, iterations = unshifted.reduced.generator, 1e-10 * rate, []
    hierarchy, resolvent = generator.hierarchy, unshifted.at(generator, shift)

    def inverse(b: np.ndarray) -> np.ndarray:
        solution = resolvent.solve_shifted(b)
        iterations.append(solution.iterations)
        return solution.x

    start = np.zeros(hierarchy.size)
    start[hierarchy.slices[0]] = write_rho(hierarchy, np.eye(len(hierarchy.system.energies)))
    values, vectors = generator.engine.eigenpairs(generator.apply, inverse, shift, start, 1)
    vector = vectors[abs(values).argmin()]
    # One more step sheds what rounding left of the fastest modes.
    x = inverse((vector / resolvent.trace(vector)).real)
    x /= resolvent.trace(x)
    own = np.concatenate([generator.within(n).apply(x[t]) for n, t in enumerate(hierarchy.slices)])
    residual = hierarchy.ranks.norm(generator.apply(x)) / (rate + hierarchy.ranks.norm(own))
    if not residual <= _WORST_NULL_VECTOR:
        raise SolverError(
            f"shift-invert did not converge to a null vector: its residual is {residual:.1e}. "
            "Try the method 'krylov'"
        )
    reduced = unshifted.reduced
    return Solution(x if reduced.top.stored else x[: reduced.size], sum(iterations), residual)


def require_unique_state(problem: Problem) -> None:
    """Refuse a model that has no steady state, or many."""
    if problem.system.conserves_something:
        raise NotUniqueError(
            "the steady state is not unique: something is conserved that no lead changes, such "
            "as the occupation of a level coupled to nothing, or a spin. Couple it to a lead or "
            "remove it, or use `evolve` from a chosen state"
            + ". Jumps may also lead into two traps, of which neither has a way out"
            * problem.system.has_jumps
        )
    for lead, expansion in zip(problem.model.leads, problem.expansions, strict=True):
        if (expansion.terms.rates.real <= 0).any():
            raise InputError(
                f"lead {lead.name!r} has an exponent that doesn't decay, so there is no steady "
                "state: use `evolve`"
            )
