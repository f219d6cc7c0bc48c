"""An expression as a sum of products of powers of parameters, without their numbers."""

import ast
import contextlib
import math
from collections.abc import Mapping

from heomss.modelfile.expressions import CONSTANTS, DRIVEN, Expression, syntax_tree

Term = frozenset[tuple[str, float]]  # parameters and their exponents

# No parameter can be called so.
THE_TIME, PI, IMAGINARY = " time", " pi", " imaginary"
_NUMBER: Term = frozenset()
_MOST_TERMS = 100  # of a product of sums: so many tell as much as all
_TYPED_PI = 1e-3  # 3.14 and 6.28 are that near


def terms_of(
    expression: Expression, parameters: Mapping[str, Expression]
) -> tuple[list[Term], list[tuple[str, Term]]]:
    """Its own terms, and those within functions, each with the function's name."""
    words, arguments = expression.words, list[tuple[str, Term]]()

    def word(node: ast.expr) -> object:
        return words[int(node.id[1:])] if isinstance(node, ast.Name) else None

    def terms(node: ast.expr) -> list[Term]:
        found: dict[Term, None] = {}
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            found |= dict.fromkeys(terms(node.right))
            node = node.left
        return list(dict.fromkeys([*factors(node), *reversed(found)]))

    def factors(node: ast.expr) -> list[Term]:
        match node:
            case ast.Name() if word(node) == "time" and expression.key.startswith(DRIVEN):
                return [frozenset({(THE_TIME, 1.0)})]
            case ast.Name() if (name := word(node)) in parameters:
                return [frozenset({(str(name), 1.0)})]
            case ast.Name() if constant := _constant(word(node)):
                return [frozenset({(constant, 1.0)})]
            case ast.Subscript(value=stem):
                family = (x for x in expression.names if x.rstrip("0123456789") == word(stem))
                own = [frozenset({(x, 1.0)}) for x in sorted(family) if x in parameters]
                return own or [_NUMBER]
            case ast.UnaryOp(operand=inner) | ast.Call(args=[ast.Compare(), inner]):
                return terms(inner)
            case ast.Call(func=function, args=[inner]):
                if (exponent := {"dag": 1, "n": 2, "sqrt": 0.5}.get(str(word(function)))) is None:
                    if word(function) == "abs":
                        return terms(inner)
                    arguments.extend((str(word(function)), x) for x in terms(inner))
                    return [_NUMBER]
                return [raised(x, exponent) for x in terms(inner)]
            case ast.BinOp(op=ast.Pow(), left=base, right=power):
                if isinstance(number := word(power), float):
                    return [raised(x, number) for x in terms(base)]
                return [_NUMBER] if [*map(plain, terms(base))] == [_NUMBER] else []
            case ast.BinOp(op=operation, left=left, right=right):
                sign = -1 if isinstance(operation, ast.Div) else 1
                first, second = (terms(x)[:_MOST_TERMS] for x in (left, right))
                return [product(a, raised(b, sign)) for a in first for b in second]
        return [_NUMBER]

    own: list[Term] = []
    with contextlib.suppress(RecursionError):  # a product of a thousand factors tells nothing
        own = terms(syntax_tree(list(words)))
    return own, arguments


def plain(term: Term) -> Term:
    """Without its constants."""
    return frozenset(x for x in term if x[0] not in (PI, IMAGINARY))


def _constant(word: object) -> str | None:
    if isinstance(word, float):
        is_pi = any(math.isclose(word, k * math.pi, rel_tol=_TYPED_PI) for k in (1, 2))
        return PI if is_pi else None
    return IMAGINARY if isinstance(word, complex) else PI if word in CONSTANTS else None


def product(a: Term, b: Term) -> Term:
    """That of two terms."""
    exponents = dict(a)
    for name, exponent in b:
        exponents[name] = exponents.get(name, 0.0) + exponent
    return frozenset(x for x in exponents.items() if x[1])


def raised(term: Term, power: float) -> Term:
    """A power of a term."""
    return frozenset((name, exponent * power) for name, exponent in term if exponent * power)
