"""The expressions of the control language, evaluated as far as that is possible without a circuit.

They differ from those of `.param`: comparisons are words, `%` works on whole numbers, `^` groups to
the right, and a value can be a vector.
"""

import math
import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from orchestrator.netlist.expression import literal
from orchestrator.netlist.tokens import Cursor

MAX_LENGTH = 10_000
"""Longer vectors are left to ngspice."""

SIGNAL = r"(?:[a-z_]\w*\.)?(?:v|i|vdb|vm|vp|vr|vi) ?\([^()]*\)|@[^\s\[]+\[\w+\]|\"[^\"]*\""
TOKEN = re.compile(rf"{SIGNAL}|(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?[a-z]*|[a-z_][\w.#]*|\S")

_MAX_DEPTH = 60
_MAX_FORMULA = 4000


@dataclass(frozen=True, slots=True)
class Drawn:
    """A value that only the block's own draws decide, as an expression for a `.param`."""

    formula: str


Scalar = float | Drawn | None
Known = Scalar | tuple[Scalar, ...]
"""None stands for what only ngspice can tell."""

_LEVELS = ["or |", "and", "eq = ne gt lt ge le", "+ -", "* / %"]
PRECEDENCE = {word: level for level, words in enumerate(_LEVELS, 1) for word in words.split()}
_SIGN, _POWER = 6, 7

_OPERATORS: dict[str, tuple[Callable[[float, float], float], str]] = {
    "+": (operator.add, "({}+{})"),
    "-": (operator.sub, "({}-{})"),
    "*": (operator.mul, "({}*{})"),
    "/": (operator.truediv, "({}/{})"),
    "%": (lambda x, y: math.floor(abs(x)) % math.floor(abs(y)), ""),
    "^": (lambda x, y: math.pow(abs(x), y) if x >= 0 or y % 2 == 0 else math.nan, "pow({},{})"),
    "eq": (operator.eq, "({}=={})"),
    "=": (operator.eq, "({}=={})"),
    "ne": (operator.ne, "({}!={})"),
    "gt": (operator.gt, "({}>{})"),
    "lt": (operator.lt, "({}<{})"),
    "ge": (operator.ge, "({}>={})"),
    "le": (operator.le, "({}<={})"),
    "and": (lambda x, y: bool(x and y), "({}&&{})"),
    "or": (lambda x, y: bool(x or y), "({}||{})"),
    "|": (lambda x, y: bool(x or y), "({}||{})"),
    "max": (max, "max({},{})"),
    "min": (min, "min({},{})"),
}
_FUNCTIONS: dict[str, tuple[Callable[[float], float], str]] = {
    **{n: (getattr(math, n), f"{n}({{}})") for n in ("sqrt", "exp", "log10", "floor", "ceil")},
    "abs": (abs, "abs({})"),
    "mag": (abs, "abs({})"),
    "real": (float, "{}"),
    "ln": (math.log, "ln({})"),
    "log": (math.log, "ln({})"),
    "nint": (round, "nint({})"),
    "pos": (lambda x: x > 0, "({}>0)"),
    "-": (operator.neg, "(0-{})"),
    "not": (operator.not_, "({}==0)"),
}
_REDUCTIONS: dict[str, Callable[[Sequence[float]], float]] = {
    **dict.fromkeys(("vecmax", "maximum"), max),
    **dict.fromkeys(("vecmin", "minimum"), min),
    "mean": lambda values: sum(values) / len(values),
}


class Names(Protocol):
    def __call__(self, name: str, index: int | None = None, /) -> Known:
        """The value of a vector or signal, or of one of its elements."""


def evaluate(text: str, names: Names) -> Known:
    """The value of an expression. Every name in it is asked for, whatever comes of it."""
    tokens = TOKEN.findall(text)
    parser = _Evaluation(tokens, names)
    try:
        value = parser.conditional()
        parser.expect("")
    except SyntaxError:
        for token in tokens:
            if _is_name(token):
                names(token)
        return None
    return value


def is_constant(value: Known) -> bool:
    return all(isinstance(each, float) for each in _elements(value))


def is_true(value: Known) -> bool | None:
    return any(_elements(value)) if is_constant(value) else None


def _elements(value: Known) -> tuple[Scalar, ...]:
    return value if isinstance(value, tuple) else (value,)


def _packed(elements: Sequence[Scalar]) -> Known:
    return elements[0] if len(elements) == 1 else tuple(elements)


def _is_name(token: str) -> bool:
    return re.match(r"[a-z_@\"]", token) is not None and token not in PRECEDENCE


def _applied(rule: tuple[Callable[..., float], str], *operands: Known) -> Known:
    """An operation, element by element. As in ngspice, a short vector repeats its last value."""
    function, form = rule

    def one(*values: Scalar) -> Scalar:
        if any(value is None for value in values):
            return None
        if any(isinstance(value, Drawn) for value in values):
            formula = form.format(
                *(v.formula if isinstance(v, Drawn) else f"({v!r})" for v in values)
            )
            return Drawn(formula) if 0 < len(formula) < _MAX_FORMULA else None
        try:
            result = float(function(*values))
        except (ArithmeticError, ValueError):
            return None
        return result if math.isfinite(result) else None

    if any(operand is None for operand in operands):
        return None
    columns = [_elements(operand) for operand in operands]
    rows = range(max(map(len, columns)))
    return _packed([one(*(each[min(row, len(each) - 1)] for each in columns)) for row in rows])


def _called(function: str, arguments: list[Known]) -> Known:
    first = arguments[0]
    if len(arguments) == 2 and function in ("max", "min"):
        return _applied(_OPERATORS[function], *arguments)
    if len(arguments) != 1 or first is None:
        return None
    if function in _FUNCTIONS:
        return _applied(_FUNCTIONS[function], first)
    if function == "length":
        return float(len(_elements(first)))
    if function in ("vector", "unitvec") and isinstance(first, float) and abs(first) <= MAX_LENGTH:
        count = max(1, int(abs(first)))
        return _packed([float(n) if function == "vector" else 1.0 for n in range(count)])
    numbers = [each for each in _elements(first) if isinstance(each, float)]
    return (
        _REDUCTIONS[function](numbers) if function in _REDUCTIONS and is_constant(first) else None
    )


def element(vector: Known, index: int) -> Scalar:
    elements = _elements(vector)
    return elements[index] if 0 <= index < len(elements) else None


def with_element(vector: Known, index: int | None, value: Known) -> Known:
    elements = list(_elements(vector))
    if vector is None or index is None or isinstance(value, tuple):
        return None
    if 0 <= index < len(elements):
        elements[index] = value
    return _packed(elements)


def as_index(value: Known) -> int | None:
    return math.floor(value + 0.5) if isinstance(value, float) else None


class _Evaluation(Cursor):
    """A precedence-climbing parser that computes as it goes."""

    def __init__(self, tokens: list[str], names: Names) -> None:
        super().__init__(tokens)
        self.names = names

    def conditional(self) -> Known:
        test = self.binary(1)
        if not self.take("?"):
            return test
        self.depth += 1
        chosen = self.conditional()
        self.expect(":")
        other = self.conditional()
        self.depth -= 1
        if isinstance(test, float):
            return chosen if test else other
        return _applied((lambda c, x, y: x if c else y, "({}?{}:{})"), test, chosen, other)

    def binary(self, least: int) -> Known:
        self.depth += 1
        if self.depth > _MAX_DEPTH:
            raise SyntaxError
        if self.ahead[-1] in ("-", "not"):
            left = _applied(_FUNCTIONS[self.ahead.pop()], self.binary(_SIGN))
        else:
            left = self.indexed()
        if self.take("^"):
            left = _applied(_OPERATORS["^"], left, self.binary(_POWER))
        while PRECEDENCE.get(word := self.ahead[-1], 0) >= least:
            self.ahead.pop()
            left = _applied(_OPERATORS[word], left, self.binary(PRECEDENCE[word] + 1))
        self.depth -= 1
        return left

    def indexed(self) -> Known:
        if self.take("("):
            value = self.conditional()
            self.expect(")")
        elif not self.ahead[-1]:
            raise SyntaxError
        elif (number := literal(token := self.ahead.pop())) is not None:
            value = number if math.isfinite(number) else None
        elif not _is_name(token):
            raise SyntaxError
        elif self.take("("):
            arguments = [self.conditional()]
            while self.take(","):
                arguments.append(self.conditional())
            self.expect(")")
            value = _called(token, arguments)
        elif self.take("["):
            index = self.index()
            value = self.names(token, index)
            value = None if index is None else value
        else:
            value = self.names(token)
        while self.take("["):
            index = self.index()
            value = None if index is None else element(value, index)
        return value

    def index(self) -> int | None:
        index = as_index(self.conditional())
        self.expect("]")
        return index
