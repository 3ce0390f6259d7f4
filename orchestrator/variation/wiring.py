"""Warnings where ngspice wires or reads a device otherwise than its card says."""

import re
from collections.abc import Iterator
from itertools import islice

from orchestrator.variation.circuit import GROUND, DeckLine, Instance
from orchestrator.variation.traps import some

_ATTO = re.compile(r"([+-]?[\d.]++(?:e[+-]?\d+)?)a[a-z]*")


def wiring_warnings(top: Instance, *, sets_temperature: bool) -> list[str]:
    """One warning for each kind of trap. With `sets_temperature`, the study sets or varies it."""
    lines = list(top.walk())
    kinds = (_bypassed_ports(lines), _attos(lines), _own_temperatures(lines * sets_temperature))
    return [text for found in kinds for text in islice(found, 1)]


def _own_temperatures(lines: list[DeckLine]) -> Iterator[str]:
    found = [line for line in lines if line.is_device and line.nominal("temp") is not None]
    if found:
        yield (
            f"{found[0].card.place}: the study's temperature changes nothing in "
            f"{some(line.name for line in found)}, as temp= fixes a device's own; remove it, or "
            "write dtemp= for a difference"
        )


def _bypassed_ports(lines: list[DeckLine]) -> Iterator[str]:
    """A port that is named like ground or like a global node is that node."""
    for line in lines:
        if (inner := line.inner) is None:
            continue
        for port, outside in inner.ports.items():
            is_spared = port == "gnd" and not inner.scope.draws.quirks.grounds_gnd_ports
            if inner.node(port) != outside and not is_spared:
                what = "grounds" if port in GROUND else "ties to the global node of that name"
                yield (
                    f"{line.card.place}: ngspice {what} the port {port} of "
                    f"{line.card.words[-1].text}, though {line.name} ties it to {outside}; "
                    "give the port another name"
                )


def _attos(lines: list[DeckLine]) -> Iterator[str]:
    """`1A` of current and `500a` of capacitance cannot both be what they seem."""
    for line in lines:
        reads_atto = line.instance.scope.draws.quirks.reads_atto
        if line.card.head[0] != ("i" if reads_atto else "c"):
            continue
        for found in filter(None, (_ATTO.fullmatch(word.text) for word in line.card.words[3:])):
            if found[1].strip("+-0."):
                atto, plain = f"{found[1]}e-18", found[1]
                read, meant = (atto, plain) if reads_atto else (plain, atto)
                yield (
                    f"{line.card.place}: this version of ngspice reads {found[0]} on {line.name} "
                    f"as {read}; if {meant} is meant, write that"
                )
