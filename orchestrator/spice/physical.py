"""Drawn values that no device can have, such as a negative length."""

import numpy as np

from orchestrator.model import Variable
from orchestrator.spice.program import Program
from orchestrator.spice.slots import Slots
from orchestrator.spice.template import quantity_name
from orchestrator.variation.circuit import Instance
from orchestrator.variation.formula import Node, upstream

_SIZES = ("l", "w", "area", "m", "tox", "toxe", "toxp", "u0", "uo", "mulu0")
_VALUES = (None, "r", "c", "resistance", "capacitance", "cap", "inductance")
_TRIAL_VALUES = 2_000_000


def positive_quantities(top: Instance, slots: Slots) -> tuple[tuple[str, int], ...]:
    """Sizes, and the passive values that the study moves. A deck's own statistics may give a
    negative resistor, as they do in plain ngspice."""
    drawn_by_deck = top.scope.draws.sites

    def is_declared(node: Node) -> bool:
        sources = (each.source for each in upstream([node]))
        return any(isinstance(s, Variable) and s.name not in drawn_by_deck for s in sources)

    found = {}
    for device in top.walk():
        for line in (device, *device.models[:1]) if device.is_device else ():
            for field, value in line.edits.items():
                if not isinstance(value, Node) or value.nominal <= 0 or value not in slots.columns:
                    continue
                is_passive = line.card.head[0] in "rcl" and field.key in _VALUES
                if field.key in _SIZES or (is_passive and is_declared(value)):
                    found[slots.columns[value]] = quantity_name(line, field)
    return tuple((name, column) for column, name in found.items())


def unphysical_warnings(program: Program) -> list[str]:
    """A warning if such values are common enough to turn up in an ordinary run."""
    if not program.positive:
        return []
    count = len(program.formula.variables)
    size = (min(5000, max(20, _TRIAL_VALUES // (count + len(program.formula.steps)))), count)
    rows = program.formula(np.random.default_rng(0).standard_normal(size))
    negative = rows[:, [column for _, column in program.positive]] <= 0
    if not negative.any():
        return []
    name, _ = program.positive[int(negative.sum(axis=0).argmax())]
    return [
        f"about {negative.any(axis=1).mean():.2%} of the draws are not physical, most often with a "
        f"negative {name}; they count as failures. Use a smaller sigma, `truncate` or a lognormal"
    ]
