"""The work and the memory of the sparse generator, with the arrays that grow as states⁴."""

from collections.abc import Iterable, Iterator

from heomss.ados.layout import Family, Layout
from heomss.ados.realform import RealForm
from heomss.generator import needs
from heomss.generator.needs import COMPLEX, INDEX, LARGEST_DENSE, REAL, SHORT, Arrays, Size
from heomss.generator.problem import Problem

_LARGEST_INVERTED = 2000  # and up to which they do for the many solves of shift-invert
_PASSES_TO_ASSEMBLE = 20  # measured, in products with the matrix


def count(problem: Problem, layout: Layout, limit: float, vectors: int, solutions: int) -> Size:
    """See `size.count`."""
    top, dressed = needs.top_of(problem), problem.options.closure == "dressed"
    dressed, jumps = dressed or problem.system.has_jumps, 0.0
    unknowns = reduced = entries = largest_block = families = stored = 0
    blocks = needs.work_of_system(problem)
    for n in range(top + 1):
        tier, reduced = layout.tier(n), unknowns
        unknowns, families = unknowns + tier.rows, families + len(tier.families)
        own, block = needs.entries_of(problem, layout, n)
        entries, largest_block = entries + own, max(largest_block, block)
        if n < top or dressed:
            groups = needs.groups_by_form(problem, layout, n)
            blocks += needs.block_work(problem, groups)
            if not problem.system.has_many_states:
                stored += sum(size * form.width**2 for form, size in groups.items())
        # Measured: see studies/benchmark.py. A dot's blocks are small beside their labels.
        memory = 12 * entries + (56 + 8 * (vectors + solutions)) * unknowns
        memory += 300 * reduced + (24 if needs.is_dot(problem) else 8) * stored
        work, held = needs.of_large_jumps(problem, layout, n)
        jumps, memory = jumps + work, memory + held
        if memory > limit and families > needs.FAMILIES_TO_COUNT:
            break
    direct = factorises(problem, layout, n)
    passing = 10 * reduced**2 + 40 * entries if direct else 0
    if not needs.is_dot(problem) and n == top:
        steps = list(_steps(problem, layout, direct, reduced))
        memory += sum(step.held for step in steps)
        passing = max(passing, *(step.passing for step in steps))
    return Size(
        "sparse",
        unknowns,
        entries,
        longest_vector=unknowns,
        largest_block=largest_block,
        assembly=_PASSES_TO_ASSEMBLE * entries,
        blocks=blocks,
        product=entries + jumps,
        memory=memory + passing,
        repeated=next(needs.of_system(problem, layout)).held,
        whole=n == top,
    )


def factorises(problem: Problem, layout: Layout, tier: int) -> bool:
    """Whether the method solves by factorising the reduced matrix, rather than by GMRES."""
    method = problem.options.method
    if problem.model.drive or needs.has_large_jumps(problem):
        return False
    if method in ("direct", "krylov"):
        return method == "direct"
    reduced = sum(layout.tier(n).rows for n in range(min(tier, problem.indices.depth)))
    return reduced <= (LARGEST_DENSE if method == "auto" else _LARGEST_INVERTED)


def _steps(problem: Problem, layout: Layout, direct: bool, reduced: int) -> Iterator[Arrays]:
    """The work arrays of each step of a solve."""
    top, dressed = needs.top_of(problem), needs.is_dressed(problem)
    yield from needs.of_system(problem, layout)
    links: set[tuple] = set()
    per_entry = needs.real_entries_per_complex(problem)
    for n in range(1, top + 1):
        yield from _of_couplings(layout, n, links)
    yield from of_self_energy(problem, layout, range(top if direct else 0, top + dressed))
    # With many states S is diagonal, as under a hard cut.
    dressed = needs.has_blocks_on_top(problem) and not problem.system.has_many_states
    if direct and (dressed or reduced <= LARGEST_DENSE):
        yield _of_elimination(layout, top, dressed, per_entry)
    if direct and reduced > LARGEST_DENSE:
        yield _of_complement(layout, top, dressed, per_entry)


def _of_couplings(layout: Layout, n: int, seen: set[tuple]) -> Iterator[Arrays]:
    """`CouplingWriter`'s links from tier n that are not among those `seen`, and its stencils."""
    for family in layout.tier(n).families.values():
        form, numbers, entries, held = family.form, 0, 0, 0
        for kind in family.kinds:
            # A parent with equal halves is stored in one of three ways, which together fill two
            # patterns.
            ways = 3 if n > 1 and _has_equal_halves(layout, family, kind) else 1
            reach = sum(int(half.sum()) for half in layout.reach(kind, form))
            own = reach * (4 if family.shape != "equal" else 2) * min(ways, 2)
            numbers, entries = numbers + 4 * ways, entries + own
            if (kind, form, ways) not in seen:
                seen.add((kind, form, ways))
                held += own * (2 * INDEX + 4 * ways * REAL)
        # A stencil's values exist unsorted and sorted, beside the last stencil's.
        yield Arrays(held, entries * (3 * numbers * REAL + 6 * INDEX))


def of_self_energy(problem: Problem, layout: Layout, tiers: Iterable[int]) -> Iterator[Arrays]:
    """What the whole blocks Σ(z) of some tiers are made from."""
    if not problem.system.has_many_states:
        for form in {f.form for n in tiers for f in layout.tier(n).families.values()}:
            yield from _of_tables(layout, form)


def _of_tables(layout: Layout, form: RealForm) -> Iterator[Arrays]:
    """`SelfEnergy`'s tables for one form, and the making of one real block from them."""
    tables = [0]
    for kind, child in layout.child_forms(form):
        left, right = layout.reach(kind, child)
        tables += [int((left + right) @ half) for half in (left, right)]
    # `outer_rows` holds three indices for each entry, two factors and their product.
    yield Arrays(sum(tables) * (COMPLEX + INDEX), max(tables) * 2 * (COMPLEX + INDEX))
    # `RealForm.block` holds the complex block, its product with E, and copies of that with both.
    elements, copies = len(form.rows), 1 + len(form.element)
    yield Arrays(0, COMPLEX * (elements**2 + elements * form.width + copies * form.width**2))


def _of_elimination(layout: Layout, top: int, dressed: bool, per_entry: float) -> Arrays:
    """What up S⁻¹ down is made from. `per_entry` counts the entries of down and of up."""
    families = layout.tier(top).families.values()
    if dressed:  # S⁻¹ is spelled out for every ADO, from index arrays of the same length
        entries = sum(family.size * family.form.width**2 for family in families)
        return Arrays(entries * (INDEX + SHORT), entries * 4 * INDEX)
    # `DensePattern` multiplies out a row of up with two of down, by `outer_rows`.
    products = sum(family.size * _products(family, per_entry) for family in families)
    return Arrays(products * (REAL + SHORT), products * (2 * REAL + 2 * INDEX + SHORT))


def _of_complement(layout: Layout, top: int, dressed: bool, per_entry: float) -> Arrays:
    """up S⁻¹ down as a sparse matrix: each ADO of the top links all its parents with each other."""
    below = layout.tier(top - 1)
    entries = sum(family.size * family.form.width**2 for family in below.families.values())
    for family in layout.tier(top).families.values():
        widths = [layout.parent_width(family, kind) for kind in family.kinds]
        apart = sum(widths) ** 2 - sum(width**2 for width in widths)
        products = _products(family, per_entry) * (top - 1) // top
        entries += family.size * (apart if dressed else min(apart, products))
    # `joined` holds it as a piece, as a parcel and joined to the rest, with owners and holders.
    entries = min(entries, below.rows**2)
    return Arrays(0, entries * (4 * (REAL + 2 * SHORT) + 2 * INDEX))


def _products(family: Family, per_entry: float) -> int:
    return int(2 * (family.entries * per_entry / 2) ** 2 / family.form.width)


def _has_equal_halves(layout: Layout, family: Family, without: int) -> bool:
    plus, minus, _ = layout.parts(tuple(x - (i == without) for i, x in enumerate(family.counts)))
    return plus == minus
