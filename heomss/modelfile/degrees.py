"""Whether a model file is a straight line in a parameter, as read from its formulas."""

import ast
from collections.abc import Collection

from heomss.modelfile.description import Description
from heomss.modelfile.expressions import Expression, syntax_tree
from heomss.modelfile.tokens import CONJUGATE

_CURVED = 2  # stands for any higher degree, and for what is no polynomial


def is_straight(described: Description, name: str, given: Collection[str]) -> bool:
    """Whether two models give all others by interpolation, while the rest of `given` stay."""
    degrees = {name: 1}
    functions = [x for lead in described.leads for x in (*lead.sizes, *lead.pairing.values())]
    functions += [x for bath in described.bosons for x in (*bath.sizes.values(), bath.temperature)]
    numbers = [*described.all_but_biases(), *(lead.bias for lead in described.leads)]
    try:
        for other, expression in described.parameters.items():
            if other not in given and (degree := _degree(expression, degrees)):
                degrees[other] = degree
        return not any(_degree(x, degrees) for x in functions) and all(
            _degree(x, degrees) < _CURVED for x in (*numbers, *described.observables.values())
        )
    except RecursionError:  # a sum of thousands of terms
        return False


def _degree(expression: Expression, degrees: dict[str, int]) -> int:
    if not expression.names & degrees.keys():
        return 0

    def word(node: ast.AST) -> str:
        return str(expression.words[int(node.id[1:])]) if isinstance(node, ast.Name) else ""

    def of(node: ast.AST) -> int:
        match node:
            case ast.Name():
                return degrees.get(word(node), 0)
            case ast.UnaryOp(operand=operand):
                return of(operand)
            case ast.BinOp(left, ast.Add() | ast.Sub(), right):
                return max(of(left), of(right))
            case ast.BinOp(left, ast.Mult(), right) if word(right) != CONJUGATE:
                return of(left) + of(right)
            case ast.BinOp(left, ast.Div(), right) if word(right) != CONJUGATE:
                return of(left) + _CURVED * of(right)
            case ast.Subscript(stem, index):
                family = (x for name, x in degrees.items() if name.startswith(word(stem)))
                return max(family, default=0) + _CURVED * of(index)
            case ast.Call(args=[ast.Compare(comparators=[ends]), term]):
                return of(term) + _CURVED * of(ends)
            case ast.Call(function, [argument]) if word(function) == "dag":
                return of(argument)
        return _CURVED * any(map(of, ast.iter_child_nodes(node)))

    return of(syntax_tree(list(expression.words)))
