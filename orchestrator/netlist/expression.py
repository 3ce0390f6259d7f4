"""The expressions of `.param` and of braces, parsed by ngspice's rules of precedence."""

import re
from dataclasses import dataclass
from functools import lru_cache

from orchestrator.errors import InputError
from orchestrator.files.numbers import SUFFIXES
from orchestrator.netlist.tokens import Cursor

MAX_NESTING = 100

COMMA_MISSING = "gauss?"
"""Stands for `gauss(x, spread sigmas)`, of which ngspice makes x. Its one argument is x."""


@dataclass(frozen=True, slots=True)
class Call:
    """A function or an operator applied to its arguments."""

    function: str
    arguments: tuple["Expression", ...]


Expression = float | str | Call
"""A number, the name of a parameter, or a call."""

_NUMBER = r"(\d++\.?\d*+|\.\d++)(?:e([+-]?\d{1,4}))?(meg|mil|[tgkmunpfa])?"
_LITERAL = re.compile(rf"([+-]?){_NUMBER}\w*")
_TOKEN = re.compile(rf"{_NUMBER}[a-z_]*|[a-z_][\w.]*|\*\*|[<>=!]=|<>|&&|\|\||\S")
_SPELLINGS = {"**": "^", "<>": "!=", "=": "==", "{": "(", "}": ")"}
_PRECEDENCE = {
    operator: level
    for level, operators in enumerate(["||", "&&", "== != < > <= >=", "+ -", "* / % \\", "^"], 1)
    for operator in operators.split()
}


def literal(text: str, *, atto: bool = False) -> float | None:
    """The value that ngspice reads from a plain number on a card; None for anything else.

    With `atto`, as in newer versions, the suffix `a` is 1e-18 and not a unit to pass over.
    """
    match = _LITERAL.fullmatch(text)
    if match is None:
        return None
    sign, digits, exponent, suffix = match.groups()
    number = float(f"{sign}{digits}e{exponent or 0}")
    power = -18 if atto and suffix == "a" else SUFFIXES.get(suffix, 0)
    return number * (25.4e-6 if suffix == "mil" else 10.0**power)


@lru_cache(maxsize=2**16)
def parse(text: str, *, atto: bool = False) -> Expression:
    """The tree of an expression in lower case. Braces and quotes count as parentheses."""
    parser = _Parser(text, atto)
    tree = parser.conditional()
    parser.expect("")
    return tree


def unquoted(text: str) -> str:
    """`text` with its braces and quotes turned into parentheses."""
    return re.sub(r"'([^']*)'", r"(\1)", text).replace("{", "(").replace("}", ")")


class _Parser(Cursor):
    def __init__(self, text: str, atto: bool) -> None:
        super().__init__([_SPELLINGS.get(m[0], m[0]) for m in _TOKEN.finditer(unquoted(text))])
        self.text, self.atto = text, atto

    def unexpected(self) -> InputError:
        what = f"'{self.ahead[-1]}' is out of place" if self.ahead[-1] else "it ends too soon"
        return InputError(f"cannot read the expression {self.text[:80]}: {what}")

    def conditional(self) -> Expression:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise InputError(f"an expression is nested deeper than the limit of {MAX_NESTING}")
        tree = self.binary(1, leading=True)
        if self.take("?"):
            chosen = self.conditional()
            self.expect(":")
            tree = Call("ternary_fcn", (tree, chosen, self.conditional()))
        self.depth -= 1
        return tree

    def binary(self, least: int, *, leading: bool = False) -> Expression:
        # ngspice reads a leading sign as 0 ± ..., so -2^2 is -4, while 1*-2^2 is (-2)^2.
        left = 0.0 if leading and self.ahead[-1] in ("+", "-") else self.operand()
        while _PRECEDENCE.get(operator := self.ahead[-1], 0) >= least:
            self.ahead.pop()
            left = Call(operator, (left, self.binary(_PRECEDENCE[operator] + 1)))
        return left

    def operand(self) -> Expression:
        signs = []
        while self.ahead[-1] in ("+", "-", "!"):
            signs.append(self.ahead.pop())
        tree = self.atom()
        for sign in reversed(signs):
            tree = Call("==" if sign == "!" else sign, (0.0, tree))
        return tree

    def atom(self) -> Expression:
        if self.take("("):
            tree = self.conditional()
            self.expect(")")
            return tree
        token = self.ahead[-1]
        if (number := literal(token.replace("mil", "m"), atto=self.atto)) is not None:
            self.ahead.pop()
            return number
        if not re.match(r"[a-z_]", token):
            raise self.unexpected()
        self.ahead.pop()
        if not self.take("("):
            return token
        arguments: list[Expression] = []
        while not self.take(")"):
            if token in ("gauss", "agauss") and len(arguments) == 2 and self.ahead[-1] != ",":
                self.conditional()
                self.expect(")")
                return Call(COMMA_MISSING, (arguments[0],))
            if arguments:
                self.expect(",")
            arguments.append(self.conditional())
        return Call(token, tuple(arguments))
