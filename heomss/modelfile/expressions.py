"""Arithmetic on numbers and operators. Python's `ast` parses it; nothing is ever executed."""

import ast
import cmath
import functools
import math
import operator
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from heomss.base.checks import one_of, real_number
from heomss.base.errors import InputError, blame
from heomss.model.fock import MOST_DENSE_STATES
from heomss.model.timing import Traced
from heomss.modelfile.polynomials import Polynomial
from heomss.modelfile.products import counted_products, product
from heomss.modelfile.ranges import MOST_WORDS, Formula, Sum, Values, indexed
from heomss.modelfile.tokens import CONJUGATE, MOST_DEPTH, SUM, Token, is_name, tokens

CONSTANTS = {"pi": cmath.pi, "π": cmath.pi}
_HIGHEST_OPERATOR_POWER, _LARGEST_EXPONENT = 64, 300.0
DRIVEN = "drive.parameters."  # the keys whose values may hold the time
TOO_LARGE = "a power or product is too large to compute"
# Python's signs in place of ours. Those of a sum bind more loosely than any arithmetic.
_SIGNS = {sign: sign for sign in ("**", *"*+-/()[],")} | {"=": "==", "..": "|"}

# A value is a float, a complex number, or an operator: a square array or a `Polynomial`.


@dataclass(frozen=True)
class Expression:
    """The value of one key of a model file, parsed once and evaluated at every point."""

    key: str
    names: frozenset[str]
    _formula: Formula
    _sums: Sequence[Sum] = ()
    words: Sequence[Token] = ()
    unit: str | None = None  # that a whole value was written in

    def __call__(self, values: Values) -> Any:
        try:
            room = MOST_WORDS
            for own in self._sums:
                room = own.room_after(room, dict(values))
            return self._formula(values)
        except InputError as error:
            raise type(error)(f"{self.key}: {error}") from None
        except ZeroDivisionError:
            cause = "it divides by zero"
        except (OverflowError, FloatingPointError):
            cause = TOO_LARGE
        raise InputError(f"{self.key}: {cause}")

    def real(self, values: Values) -> float:
        """The value, which must be a real number."""
        value = self(values)
        if abs(value.imag) > 1e-14 * abs(value.real):
            raise InputError(f"{self.key}: must be a real number, not {value:g}")
        return value.real

    def matrix(self, values: Values, dimension: int) -> Any:
        """The value as an operator: a dense one, unless it has too many states."""
        with np.errstate(over="raise", invalid="raise", under="ignore"), counted_products():
            value = self(values)
        matrix = value * sparse.eye_array(dimension) if is_number(value) else value
        if sparse.issparse(matrix):
            matrix = matrix.toarray() if dimension <= MOST_DENSE_STATES else matrix.tocsr()
        # Sparse products overflow in silence, and the checks that follow square the elements.
        if not abs(matrix).max() < 1e100:
            raise InputError(f"{self.key}: {TOO_LARGE}")
        return matrix


def parse(
    given: Any, key: str, parameters: Collection[str], modes: Collection[str] = ()
) -> Expression:
    """A number, or a string of arithmetic in the given names."""
    with blame(key):
        if isinstance(given, str):
            words = tokens(given)
        elif isinstance(given, int | float) and not isinstance(given, bool):
            words = [real_number(given, "it")] if isinstance(given, float) else tokens(str(given))
        else:
            raise InputError(f"must be a number, or an expression in quotes, not {given!r:.60}")
        compiler, sums = _Compiler(words, [*parameters, *modes]), list[Sum]()
        if key.startswith(DRIVEN):
            compiler.functions = _EVERY_FUNCTION | {"exp": _saturating_exp}
        formula = compiler.compile(syntax_tree(words), _Scope((), sums, 0))
    return Expression(key, frozenset(compiler.used), formula, sums, words)


def syntax_tree(words: list[Token]) -> ast.expr:
    """The syntax tree, in which `_7` stands for word 7. So `lambda` is a name like any other."""
    code = " ".join(_SIGNS.get(str(word), f"_{i}") for i, word in enumerate(words))
    if "( )" in code or "[ ]" in code:
        raise InputError("a pair of brackets is empty")
    try:
        return ast.parse(code, mode="eval").body
    except (RecursionError, MemoryError):
        raise InputError("the expression is too long, or nested too deeply") from None
    except SyntaxError:
        raise InputError("a sign + - * / or ** lacks a value on one side") from None


class _Scope(NamedTuple):
    """Where a node lies."""

    indices: tuple[str, ...]  # of the sums round it
    sums: list[Sum] | None  # gains the sums that are found; None within an index or a range
    depth: int


class _Compiler:
    """Turns a syntax tree into a formula, and notes the names that it uses."""

    def __init__(self, words: list[Token], known: list[str]) -> None:
        self._words, self._known, self.used = words, known, set[str]()
        self.functions = _EVERY_FUNCTION

    def compile(self, node: ast.expr, scope: _Scope) -> Formula:
        if scope.depth > 3 * MOST_DEPTH:
            raise InputError("the expression is nested too deeply")
        scope = scope._replace(depth=scope.depth + 1)
        match node:
            case ast.Name():
                return self._name(self._word(node), scope)
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.compile(operand, scope)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return _apply(operator.neg, self.compile(operand, scope))
            case ast.Subscript(value=ast.Name() as stem, slice=index):
                return self._indexed(str(self._word(stem)), index, scope)
            case ast.Call(args=[ast.Compare(left=index, comparators=[ends]), term]):
                return self._sum(str(self._word(index)), ends, term, scope)
            case ast.Call(args=[ast.Compare()]):
                raise InputError(f"a sum lacks its term: it is written as in {SUM}")
            case ast.Call(func=ast.Name() as function, args=[argument], keywords=[]):
                return _apply(self._function(self._word(function)), self.compile(argument, scope))
            case ast.BinOp():
                # A long sum leans left in the tree. Walking along it keeps the depth small.
                steps = []
                while isinstance(node, ast.BinOp):
                    steps.append(self._step(node, scope))
                    node = node.left
                return functools.partial(_chain, self.compile(node, scope), steps[::-1])
        raise InputError("a sign * or ** lacks a value on one side")

    def _word(self, node: Any) -> Token:
        return self._words[int(node.id[1:])]

    def _name(self, word: Token, scope: _Scope) -> Formula:
        if word == CONJUGATE:
            raise InputError("h.c. follows nothing that it could be the Hermitian conjugate of")
        if word in self._known:
            self.used.add(str(word))
        return _leaf(word, [*scope.indices, *self._known])

    def _step(self, node: ast.BinOp, scope: _Scope) -> tuple[Callable, Formula]:
        operation = _OPERATIONS[type(node.op)]
        if isinstance(node.right, ast.Name) and self._word(node.right) == CONJUGATE:
            return lambda value, _: operation(value, _adjoint(value)), lambda values: None
        return operation, self.compile(node.right, scope)

    def _function(self, name: Token) -> Callable[[Any], Any]:
        if name in self._known or name in CONSTANTS:
            raise InputError(f"{name} is not a function: write {name}*(...) for a product")
        if name == "sum":
            raise InputError(f"a sum is written as in {SUM}")
        if name == "hc":
            raise InputError("write (x + h.c.) for x plus its Hermitian conjugate, or dag(x)")
        return self.functions[one_of(name, self.functions, "function")]

    def _indexed(self, stem: str, index: ast.expr, scope: _Scope) -> Formula:
        family = [x for x in self._known if x.startswith(stem) and x[len(stem) :].isdecimal()]
        if not family:
            raise InputError(
                f"{stem}[...] stands for a name such as {stem}1 or {stem}2, but there is none. "
                f'Declare modes as "{stem}[1..N]"; for a product, use * and round brackets'
            )
        self.used.update(family)
        return functools.partial(indexed, stem, self.compile(index, scope._replace(sums=None)))

    def _sum(self, index: str, ends: Any, term: ast.expr, scope: _Scope) -> Formula:
        if scope.sums is None:
            raise InputError("an index or the end of a range can't hold a sum")
        if index in (*self._known, *scope.indices, *FUNCTIONS, *CONSTANTS):
            raise InputError(f"the name {index!r} is taken: give the sum another index")
        first, last = (self.compile(x, scope._replace(sums=None)) for x in (ends.left, ends.right))
        scope.sums.append(own := Sum(index, first, last, bool(scope.indices)))
        own.term = self.compile(term, _Scope((*scope.indices, index), own.inner, scope.depth))
        own.words = sum(isinstance(x, ast.Name) for x in ast.walk(term))
        return functools.partial(own.total, _finite_sum)


def _leaf(word: Token, known: list[str]) -> Formula:
    if not isinstance(word, str) or word in CONSTANTS:
        value = CONSTANTS[word] if isinstance(word, str) else word
        return lambda values: value
    if word in FUNCTIONS:
        raise InputError(f"{word} is a function: write {word}(...)")
    if word in ("i", "j", "I", "im") and word not in known:
        raise InputError(f"unknown name {word!r}; the imaginary unit is written 1j")
    return operator.itemgetter(known_name(word, known, "name"))


def known_name(name: str, known: Collection[str], what: str) -> str:
    """The name if it is known. A slip of case is the likeliest, so it is suggested first."""
    if name not in known:
        for other in known:
            if other.casefold() == name.casefold():
                raise InputError(f"unknown {what} {name!r}; did you mean {other!r}?")
    return one_of(name, known, what)


def check_new_name(name: str, what: str) -> None:
    """Refuse a name for a parameter or mode that expressions couldn't use."""
    if not is_name(name):
        raise InputError(
            f"{name!r} can't name a {what}: use letters, digits and _, and begin with a letter"
        )
    if name in FUNCTIONS or name in CONSTANTS:
        taken = f"the function {name}()" if name in FUNCTIONS else "a constant"
        raise InputError(f"the name {name!r} is reserved for {taken}: rename the {what}")


def _apply(function: Callable[[Any], Any], argument: Formula) -> Formula:
    return lambda values: function(argument(values))


def _chain(first: Formula, steps: list[tuple[Callable, Formula]], values: Values) -> Any:
    value = first(values)
    for operation, operand in steps:
        value = operation(value, operand(values))
        if isinstance(value, float | complex) and not cmath.isfinite(abs(value)):
            raise OverflowError
    return value


def _finite_sum(a: Any, b: Any) -> Any:
    if isinstance(total := _add(a, b), float | complex) and not cmath.isfinite(abs(total)):
        raise OverflowError
    return total


def is_number(value: Any) -> bool:
    """Whether a value is a number and not an operator."""
    return isinstance(value, float | complex | Traced)


def _identity(like: Any) -> Any:
    if isinstance(like, Polynomial):
        return like.identity()
    size = like.shape[0]
    return sparse.eye_array(size, format="csr") if sparse.issparse(like) else np.eye(size)


def _add(a: Any, b: Any) -> Any:
    if is_number(a) == is_number(b):
        return a + b
    return a * _identity(b) + b if is_number(a) else a + b * _identity(a)


def _multiply(a: Any, b: Any) -> Any:
    return a * b if is_number(a) or is_number(b) else product(a, b)


def _divide(a: Any, b: Any) -> Any:
    if not is_number(b):
        raise InputError("it divides by an operator")
    return a / b if is_number(a) else a * (1 / b)


def _power(base: Any, exponent: Any) -> Any:
    if not is_number(exponent):
        raise InputError("an operator can't be an exponent")
    if is_number(base):
        return base**exponent
    if exponent not in range(_HIGHEST_OPERATOR_POWER + 1):
        raise InputError(
            f"the power of an operator must be a whole number from 0 to {_HIGHEST_OPERATOR_POWER}"
        )
    return functools.reduce(product, [base] * int(exponent.real), _identity(base))


def _adjoint(value: Any) -> Any:
    if isinstance(value, Polynomial):
        return value.adjoint()
    return value.conjugate() if is_number(value) else value.conj().T


def _occupation(mode: Any) -> Any:
    if is_number(mode):
        raise InputError("n() takes a mode, not a number")
    return mode.counter if hasattr(mode, "counter") else product(_adjoint(mode), mode)


def _of_number(function: Callable[[complex], complex], value: Any) -> float | complex:
    if not is_number(value):
        raise InputError(f"{function.__name__}() takes a number, not an operator")
    if isinstance(value, Traced):
        return getattr(np, function.__name__)(value)
    # Adding zero clears the sign of a zero imaginary part, which would pick sqrt's other branch.
    result = function(value + 0j)
    return result if result.imag else result.real


def _saturating_exp(value: Any) -> float | complex:
    """The far side of a smooth step in time mustn't overflow."""
    return _of_number(
        cmath.exp, min(value, _LARGEST_EXPONENT) if isinstance(value, float) else value
    )


def _of_real(name: str, function: Callable[[Any], float], value: Any) -> float:
    if not isinstance(value, float | Traced):
        raise InputError(f"{name}() takes a real number")
    return function(value)


_OPERATIONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: _add,
    ast.Sub: lambda a, b: _add(a, -b),
    ast.Mult: _multiply,
    ast.Div: _divide,
    ast.Pow: _power,
}
FUNCTIONS: dict[str, Callable[[Any], Any]] = {"dag": _adjoint, "n": _occupation} | {
    f.__name__: functools.partial(_of_number, f)
    for f in (cmath.sqrt, cmath.exp, cmath.sin, cmath.cos)
}
_SHAPES: dict[str, Callable[[float], float]] = {
    "step": lambda x: float(x > 0),
    "ramp": lambda x: 0.0 if x < 0 else 1.0 if x > 1 else x,
    "frac": lambda x: x % 1.0,
    "tanh": lambda x: np.tanh(x) if isinstance(x, Traced) else math.tanh(x),
    "abs": abs,
}
# The names of these are not reserved: a file's own parameter or mode hides one.
_EVERY_FUNCTION = FUNCTIONS | {k: functools.partial(_of_real, k, f) for k, f in _SHAPES.items()}
