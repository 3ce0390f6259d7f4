"""Random values inside expressions that only the simulator can finish, such as a B source's."""

import re

from orchestrator.errors import InputError
from orchestrator.netlist.calls import RANDOM_FUNCTIONS, arguments_at
from orchestrator.netlist.cards import NAME
from orchestrator.netlist.expression import unquoted
from orchestrator.variation.draws import Site
from orchestrator.variation.formula import Value
from orchestrator.variation.scope import Scope

Pieces = list[str | Value]

BEHAVIOURAL_KEYS = ("value", "vol", "cur", "q")
"""ngspice makes a B source of a device with one of these, even if it is a plain number."""

_MENTION = re.compile(rf"({NAME.pattern})( ?\()?")


def with_values(text: str, scope: Scope, site: Site) -> Pieces:
    """`text` with each random parameter and call replaced by its value, and the rest as it is."""
    pieces: Pieces = []
    copied = at = 0
    while mention := _MENTION.search(text, at):
        name, at = mention[1], mention.end()
        call = arguments_at(text, at) if mention[2] else None
        end = call[1] if call else mention.end(1)
        whole = text[mention.start() : end]
        if call and name in ("v", "i"):
            at = end
        elif scope.varies([name]):
            inner = (
                with_values(_expansion(name, call, scope, site), scope, site)
                if scope.is_live(whole)
                else [scope.value(whole, site)]
            )
            pieces += [text[copied : mention.start()], "(", *inner, ")"]
            copied = at = end
    return [*pieces, text[copied:]]


def _expansion(name: str, call: tuple[list[str], int] | None, scope: Scope, site: Site) -> str:
    found = scope.find_function(name) if call else scope.find(name)
    if found is None or name in RANDOM_FUNCTIONS:
        raise InputError(
            f"the arguments of {name}() cannot depend on a voltage, the time or the temperature",
            site.place,
        )
    actual = dict(zip(found[1].arguments or (), call[0] if call else (), strict=False))
    body = unquoted(found[1].text)
    return NAME.sub(lambda word: f"({actual[word[0]]})" if word[0] in actual else word[0], body)
