"""Calls of functions, found and rewritten in a card's text."""

import re
from collections.abc import Callable, Iterable

from orchestrator.errors import InputError, Place
from orchestrator.netlist.cards import Card
from orchestrator.netlist.expression import MAX_NESTING, unquoted

MAX_CALLS = 2000
MAX_EXPANSION = 500_000
"""Characters in one card, once its functions and random calls are written out."""

RANDOM_FUNCTIONS = {"agauss": 3, "gauss": 3, "aunif": 2, "unif": 2, "limit": 2}
"""ngspice's random functions, with the number of arguments of each."""

RANDOM_CALL = re.compile(rf"(?<![\w.])({'|'.join(RANDOM_FUNCTIONS)}) ?\(")

POWER = re.compile(r"\*\*|\^|(?<![\w.])(?:pow|pwrs?) ?\(")
"""What a B source computes otherwise than a `.param` does, for a negative base."""

_RAISED = re.compile(r"\s*(?:\*\*|\^)\s*([+-]?\s*(?:[\d.]+e[+-])?[\w.]*)\s*([({])?")

Rewrite = Callable[[str, list[str]], str | None]


def arguments_at(text: str, start: int) -> tuple[list[str], int] | None:
    """The arguments that begin at `start`, past the parenthesis, and where the call ends."""
    arguments, depth = [], 0
    for mark in re.compile(r"[(){},]").finditer(text, start):
        if mark[0] in "({":
            depth += 1
            if depth > MAX_NESTING:
                break
        elif depth and mark[0] != ",":
            depth -= 1
        elif not depth:
            arguments.append(text[start : mark.start()].strip())
            start = mark.end()
            if mark[0] != ",":
                return arguments, start
    return None


def exponent_at(text: str, at: int) -> tuple[str, int] | None:
    """If what ends at `at` is raised to a power: the exponent, and where that ends."""
    raised = _RAISED.match(text, at)
    if raised is None:
        return None
    bracket = arguments_at(text, raised.end()) if raised[2] else None
    end = bracket[1] if bracket else raised.end(1)
    return text[raised.start(1) : end], end


def rewrite_calls(text: str, functions: Iterable[str], rewrite: Rewrite) -> str:
    """Replace each call of one of `functions` by what `rewrite` makes of it, innermost first."""
    for call in _calls(text, functions):
        found = arguments_at(text, call.end())
        if found and (new := rewrite(call[1], found[0])) is not None:
            text = _within_limit(text[: call.start()] + new + text[found[1] :])
    return text


def _calls(text: str, functions: Iterable[str]) -> list[re.Match[str]]:
    """From the last to the first, so that rewriting one leaves the others where they are."""
    calls = list(re.finditer(rf"(?<![\w.])({'|'.join(functions)})\s*\(", text))
    if len(calls) > MAX_CALLS:
        raise InputError(f"a card passes the limit of {MAX_CALLS:,} random calls")
    return calls[::-1]


def _within_limit(text: str) -> str:
    if len(text) > MAX_EXPANSION:
        raise InputError(f"nested calls expand past the limit of {MAX_EXPANSION:,} characters")
    return text


def with_draws_fixed(
    text: str, normal: float = 0, uniform: float = 0, sign: float = 0, *, pasted: bool = False
) -> str:
    """`text` with nothing left for ngspice to draw: each random call takes the given variate.

    ngspice pastes a random parameter into a B source as text, and there writes each draw as a
    bare number, sign and all. With `pasted`, calls without a spread remain so that it still does.
    """
    if "gauss" not in text and "unif" not in text and "limit" not in text:
        return text
    if text.startswith((".param", ".subckt")):
        text = _with_draws_braced(Card(text, Place("")))
    for call in _calls(text, RANDOM_FUNCTIONS):
        function, found = call[1], arguments_at(text, call.end())
        if found is None or len(found[0]) != RANDOM_FUNCTIONS[function]:
            continue
        variate = normal if "gauss" in function else sign if function == "limit" else uniform
        value, end = _value(function, found[0], variate), found[1]
        if pasted and (raised := exponent_at(text, end)):
            power, end = f"**({unquoted(raised[0])})", raised[1]
            keeps_sign = f"(agauss(-1,0,1)**2<0)*({value}<0)"
            value = f"(({keeps_sign})?(0-abs{value}{power}):({value}{power}))"
        elif pasted:
            value = f"(agauss(0,0,1)+{value})"
        text = _within_limit(text[: call.start()] + value + text[end:])
    return text


def _value(function: str, arguments: list[str], variate: float) -> str:
    nominal, spread, *sigmas = (f"({unquoted(argument)})" for argument in arguments)
    if not variate:
        return f"(0+{nominal})"
    if function in ("gauss", "unif"):
        spread = f"{nominal}*{spread}"
    if sigmas:
        spread = f"{spread}*({sigmas[0]}>0)/({sigmas[0]}+({sigmas[0]}==0))"
    return f"({nominal}+{spread}*({variate!r}))"


def _with_draws_braced(card: Card) -> str:
    """A random parameter may go on after its closing brace, but a plain one may not."""
    text = card.text
    for field in reversed(card.fields):
        if field.key and RANDOM_CALL.search(field.text):
            text = f"{text[: field.start]}{{{unquoted(field.text)}}}{text[field.end :]}"
    return text
