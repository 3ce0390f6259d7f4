"""Subcircuit definitions, and what each one declares."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

from orchestrator.errors import InputError, Place
from orchestrator.netlist.calls import RANDOM_CALL
from orchestrator.netlist.cards import NAME, Card

MAX_SUBCIRCUIT_DEPTH = 50

_FUNCTION = re.compile(r"\.(?:func|param) ([\w.]+) ?\(([^)]*)\) ?=? ?(.+)")


@dataclass(frozen=True)
class Parameter:
    """A `.param`, a `.func`, a subcircuit's default or an argument to it."""

    name: str
    text: str
    place: Place
    arguments: tuple[str, ...] | None = None
    """The names of a function's arguments."""

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(NAME.findall(self.text))

    @cached_property
    def draws(self) -> bool:
        """Whether it calls a random function itself, so that ngspice draws anew at each use."""
        return RANDOM_CALL.search(self.text) is not None

    @property
    def declaration(self) -> str:
        if self.arguments is None:
            return f".param {self.name}={self.text}"
        return f".func {self.name}({','.join(self.arguments)}) {self.text}"


@dataclass(eq=False)
class Definition:
    """A subcircuit, or the top level of the deck. It is parsed no further than it is used."""

    header: Card | None = None
    parent: "Definition | None" = None
    declarations: list[Card] = field(default_factory=list)
    body: list[Card] = field(default_factory=list)
    subcircuits: dict[str, "Definition"] = field(default_factory=dict)

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Defaults and `.param`s alike, which ngspice does not tell apart; the last one wins."""
        return {p.name: p for p in self._declared if p.arguments is None}

    @cached_property
    def functions(self) -> dict[str, Parameter]:
        return {p.name: p for p in self._declared if p.arguments is not None}

    @cached_property
    def order(self) -> dict[str, int]:
        """The order in which ngspice assigns a subcircuit's parameters: by depth of dependence."""
        depths: dict[str, int] = {}

        def depth(name: str) -> int:
            if name not in depths:
                depths[name] = 0
                needs = (self.parameters[name].names & self.parameters.keys()) - {name}
                depths[name] = max((depth(other) + 1 for other in needs), default=0)
            return depths[name]

        return {name: rank for rank, name in enumerate(sorted(self.parameters, key=depth))}

    def subcircuit(self, name: str) -> "Definition | None":
        """The definition that `name` means from inside this one."""
        if name in self.subcircuits or self.parent is None:
            return self.subcircuits.get(name)
        return self.parent.subcircuit(name)

    @cached_property
    def _declared(self) -> list[Parameter]:
        cards = [self.header, *self.declarations] if self.header else self.declarations
        return [parameter for card in cards for parameter in _parameters(card)]


def definitions(cards: Iterable[Card]) -> Definition:
    """The top level, with the subcircuits inside it."""
    current, depth = Definition(), 0
    for card in cards:
        if card.head == ".subckt":
            name = card.text.split(" ", 2)[1:2]
            if not name or (depth := depth + 1) > MAX_SUBCIRCUIT_DEPTH:
                cause = f"needs a name, and may be nested up to the limit of {MAX_SUBCIRCUIT_DEPTH}"
                raise InputError(f".subckt {cause}", card.place)
            inner = Definition(card, current)
            current.subcircuits.setdefault(name[0].partition("(")[0], inner)
            current = inner
        elif card.head == ".ends":
            if current.parent is None:
                raise InputError(".ends has no .subckt before it", card.place)
            current, depth = current.parent, depth - 1
        elif card.head in (".param", ".func"):
            current.declarations.append(card)
        else:
            current.body.append(card)
    if current.header:
        raise InputError("this .subckt is not closed by .ends", current.header.place)
    return current


def _parameters(card: Card) -> Iterator[Parameter]:
    if function := _FUNCTION.fullmatch(card.text):
        arguments = tuple(NAME.findall(function[2]))
        yield Parameter(function[1], function[3], card.place, arguments)
    elif card.head == ".param" and not card.keyed and len(card.words) > 1:
        raise InputError("a parameter is written as .param name=value", card.place)
    else:
        for name, value in card.keyed.items():
            yield Parameter(name, value.text, card.place)
