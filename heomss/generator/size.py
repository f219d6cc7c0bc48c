"""Choose the form of the generator, and refuse what fits in none, before anything is allocated."""

from heomss.ados.layout import Layout
from heomss.base.errors import InputError, TooLargeError
from heomss.base.memory import memory_per_rank, readable
from heomss.engines.base import Engine
from heomss.generator import sparse_size
from heomss.generator.factored import size as factored_size
from heomss.generator.factored.generator import NO_ENTRIES
from heomss.generator.jumps import LARGE_JUMPS, ONLY_KRYLOV
from heomss.generator.needs import Size, has_large_jumps
from heomss.generator.problem import Problem
from heomss.generator.protocol import Generator

FORMS = {"sparse": sparse_size.count, "factored": factored_size.count}
_BYTES_AT_START = {"scipy": 90e6, "petsc": 130e6}  # Python and its libraries, after a small solve
_BYTES_ALWAYS_THERE = 5e6  # asking the system for so little takes longer than the solve
# Of a state with its conductances, and of a transient or a spectrum, which need whole vectors.
_FEW_PRODUCTS, _MANY_PRODUCTS = 44, 500


def bytes_at_start(engine: Engine) -> float:
    """What the idle processes take, over all ranks."""
    return engine.ranks.size * _BYTES_AT_START[engine.name]


def bytes_needed(size: Size, engine: Engine) -> int:
    """The peak of a solve with its processes, over all ranks."""
    return int(size.memory + (engine.ranks.size - 1) * size.repeated + bytes_at_start(engine))


def factorises(problem: Problem, generator: Generator) -> bool:
    """Whether the method solves by factorising the reduced matrix, rather than by GMRES."""
    options, layout = problem.options, generator.hierarchy.layout
    is_sparse = generator.storage == "sparse"
    return is_sparse and sparse_size.factorises(problem, layout, options.tier or 0)


def require_room(
    problem: Problem, layout: Layout, engine: Engine, vectors: int = 0, storage: str | None = None
) -> Size:
    """The size in the form that will run. A hierarchy that wouldn't fit is refused."""
    first = storage or _forms(problem)[0]
    small = count(problem, layout, _BYTES_ALWAYS_THERE, vectors, storage=first)
    if small.memory < _BYTES_ALWAYS_THERE and small.entries < engine.largest_index:
        return small
    available = engine.ranks.size * memory_per_rank(engine.ranks)
    size = count(problem, layout, available, vectors, storage=storage)
    if cause := obstacle(problem, size, engine, available):
        raise TooLargeError(cause + what_would_fit(problem, layout, engine, available, vectors))
    return size


def what_would_fit(
    problem: Problem, layout: Layout, engine: Engine, available: float, vectors: int = 0
) -> str:
    """A sentence to follow an `obstacle`: the highest lower tier that has none."""
    text = ". Not even tier 1 fits"
    for tier in range(1, problem.options.tier or 0):
        lower = problem.at(tier, problem.options.closure)
        size = count(lower, layout, available, vectors)
        if obstacle(lower, size, engine, available):
            break
        text = f". Tier {tier} would fit, in {readable(bytes_needed(size, engine))}"
    return text if problem.options.tier != 1 else ""


def count(
    problem: Problem,
    layout: Layout,
    limit: float,
    vectors: int = 0,
    solutions: int = 0,
    storage: str | None = None,
) -> Size:
    """The size in the fastest form that fits `limit` bytes, or else in the smallest.

    It has room for so many more whole vectors, and solutions. Beyond the limit it may be partial.
    """
    sizes = []
    for form in [storage] if storage else _forms(problem):
        sizes.append(size := FORMS[form](problem, layout, limit, vectors, solutions))
        if form == "sparse" and size.memory < min(limit, _BYTES_ALWAYS_THERE):
            return size
    if fitting := [size for size in sizes if size.memory <= limit]:
        products = _MANY_PRODUCTS if vectors else _FEW_PRODUCTS
        return min(fitting, key=lambda x: x.assembly + products * x.product)
    return min(sizes, key=lambda size: (not size.whole, size.memory))


def _forms(problem: Problem) -> list[str]:
    """Those that the options allow."""
    options = problem.options
    preconditioner = options.petsc_options.get("pc_type", "none")
    needs_entries = options.method == "direct" or preconditioner not in ("none", "python")
    if problem.model.drive and (needs_entries or options.method == "shift-invert"):
        raise InputError(ONLY_KRYLOV.format("a drive"))
    if needs_entries and has_large_jumps(problem):
        raise InputError(ONLY_KRYLOV.format(LARGE_JUMPS))
    if needs_entries and options.storage == "factored":
        raise InputError(NO_ENTRIES)
    if options.storage == "auto":
        return ["sparse"] if needs_entries else list(FORMS)
    return [options.storage]


def obstacle(problem: Problem, size: Size, engine: Engine, available: float) -> str | None:
    """Why a solve of that size can't run, and what would help."""
    options, ranks = problem.options, engine.ranks.size
    more = "" if size.whole else "more than "
    unknowns = f"{size.unknowns:,}" if size.unknowns < 10**12 else f"{size.unknowns:.2e}"
    has = f"tier {options.tier} with {len(problem.indices)} exponents has {more}{unknowns} unknowns"
    remedy = "Lower the tier, or the number of poles or modes"
    if not options.poles and problem.accuracy < 1e-4:
        remedy += ", or raise `accuracy` (to 1e-4, say)"
    if options.method == "direct":
        remedy = f"Use the method 'krylov'. {remedy}"
    elif options.storage == "sparse":
        remedy = f"Leave `storage` out. {remedy}"
    if bytes_needed(size, engine) - bytes_at_start(engine) > available:
        memory = readable(bytes_needed(size, engine))
        return (
            f"{has} and needs {more or 'about '}{memory} of memory, but {readable(available)} is "
            f"available. {remedy}; or run on more machines"
        )
    if max(size.longest_vector, size.largest_block / ranks) > engine.largest_index:
        return (
            f"{has}, too many for this PETSc's 32-bit indices. {remedy}; or use more ranks, or "
            "a PETSc built with 64-bit indices"
        )
    return None
