"""Calls of functions, found and rewritten in a card's text."""

import re
from collections.abc import Callable, Iterable

from orchestrator.errors import Place
from orchestrator.netlist.cards import Card
from orchestrator.netlist.expression import unquoted

RANDOM_FUNCTIONS = {"agauss": 3, "gauss": 3, "aunif": 2, "unif": 2, "limit": 2}
"""ngspice's random functions, with the number of arguments of each."""

RANDOM_CALL = re.compile(rf"(?<![\w.])({'|'.join(RANDOM_FUNCTIONS)}) ?\(")

Rewrite = Callable[[str, list[str]], str | None]


def arguments_at(text: str, start: int) -> tuple[list[str], int] | None:
    """The arguments that begin at `start`, past the parenthesis, and where the call ends."""
    arguments, depth = [], 0
    for mark in re.compile(r"[(){},]").finditer(text, start):
        if mark[0] in "({":
            depth += 1
        elif depth and mark[0] != ",":
            depth -= 1
        elif not depth:
            arguments.append(text[start : mark.start()].strip())
            start = mark.end()
            if mark[0] != ",":
                return arguments, start
    return None


def rewrite_calls(text: str, functions: Iterable[str], rewrite: Rewrite) -> str:
    """Replace each call of one of `functions` by what `rewrite` makes of it, innermost first."""
    opening = re.compile(rf"(?<![\w.])({'|'.join(functions)})\s*\(")
    for call in reversed(list(opening.finditer(text))):
        found = arguments_at(text, call.end())
        if found and (new := rewrite(call[1], found[0])) is not None:
            text = text[: call.start()] + new + text[found[1] :]
    return text


def with_draws_fixed(text: str, normal: float = 0, uniform: float = 0, sign: float = 0) -> str:
    """`text` with nothing left for ngspice to draw: each random call takes the given variate."""

    def fixed(function: str, arguments: list[str]) -> str | None:
        if len(arguments) != RANDOM_FUNCTIONS[function]:
            return None
        nominal, spread, *sigmas = (f"({unquoted(a)})" for a in arguments)
        variate = normal if sigmas else sign if function == "limit" else uniform
        if not variate:
            return f"(0+{nominal})"
        if function in ("gauss", "unif"):
            spread = f"{nominal}*{spread}"
        if sigmas:
            spread = f"{spread}*({sigmas[0]}>0)/({sigmas[0]}+({sigmas[0]}==0))"
        return f"({nominal}+{spread}*({variate!r}))"

    if "gauss" not in text and "unif" not in text and "limit" not in text:
        return text
    if text.startswith((".param", ".subckt")):
        text = _with_draws_braced(Card(text, Place("")))
    return rewrite_calls(text, RANDOM_FUNCTIONS, fixed)


def _with_draws_braced(card: Card) -> str:
    """A random parameter may go on after its closing brace, but a plain one may not."""
    text = card.text
    for field in reversed(card.fields):
        if field.key and RANDOM_CALL.search(field.text):
            text = f"{text[: field.start]}{{{unquoted(field.text)}}}{text[field.end :]}"
    return text
