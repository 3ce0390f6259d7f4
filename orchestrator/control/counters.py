"""The vectors of a loop or a branch that no result goes into, and that are so no metrics."""

import re
from collections.abc import Callable, Iterator

from orchestrator.control.syntax import (
    Branch,
    Statement,
    flattened,
    heads,
    inputs,
    opening,
    read_by,
    written_by,
)
from orchestrator.control.values import PRECEDENCE, SIGNAL
from orchestrator.netlist.cards import Card
from orchestrator.netlist.control import JUMPS


def counters_of(statement: Statement, is_fixed: Callable[[str], bool]) -> set[str]:
    """`is_fixed` tells whether a name comes in with a value that is the same in every sample."""
    if not heads(statement).isdisjoint(JUMPS):
        return set()
    assigned = {name for card in flattened([statement]) for name in written_by(card)}
    counters = set(assigned)

    def is_counted(card: Card) -> bool:
        called = re.findall(r"(\w+) ?\(", card.text)
        names = read_by(card) - PRECEDENCE.keys() - {"not", *called}
        is_plain = card.head != "meas" and not re.search(rf"(?<!\w)(?:{SIGNAL})", card.text)
        return is_plain and all(n in counters if n in assigned else is_fixed(n) for n in names)

    def results(each: Statement, *, is_steered: bool) -> Iterator[str]:
        is_steered = is_steered or not is_counted(opening(each))
        yield from written_by(opening(each)) if is_steered else ()
        if not isinstance(each, Card):
            for inner in (*each.body, *(each.otherwise if isinstance(each, Branch) else ())):
                yield from results(inner, is_steered=is_steered)

    counters -= {name for name in inputs(statement) & assigned if not is_fixed(name)}
    while found := counters.intersection(results(statement, is_steered=False)):
        counters -= found
    return counters
