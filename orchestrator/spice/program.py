"""A compiled circuit as plain data: all that it takes to simulate any sample, on any engine."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.spice.protocol import Job, Stage
from orchestrator.variation.formula import Formula

Engine = Literal["in-place", "reload", "batch"]

ANOTHER_START = "option noopiter"
"""Finds the operating point by gmin stepping, not by Newton's method from zero."""

_RESET = re.compile(r"^reset$", re.MULTILINE)


def safer_options(deck: str) -> str:
    """For a second try. Gmin stepping would lose the state that a `.nodeset` chooses."""
    start = "option" if "\n.nodeset " in deck else ANOTHER_START
    return f"{start} itl1=1000 itl2=500 itl4=200 method=gear"


def in_open_loops(cause: str, loops: Sequence[object]) -> str:
    """A time-out, with the loops that may be to blame."""
    return f"{cause}, perhaps as the loop at {' or '.join(map(str, loops))} never ends"


@dataclass(frozen=True)
class Program:
    """Templates are filled from a row, which `formula` makes from a point."""

    formula: Formula
    deck: str
    stages: tuple[Stage, ...]
    settings: tuple[str, ...]
    metrics: tuple[int, ...] = ()
    """Where each metric stands among the values that the stages read."""
    watched: tuple[int, ...] = ()
    """Likewise the voltages of weakly held nodes, which should lie within `plausible`."""
    supplies: tuple[int, ...] = ()
    """Likewise those of a few firmly held nodes, which widen that range for their sample."""
    plausible: tuple[float, float] = (0.0, 0.0)
    quantities: tuple[int, ...] = ()
    """Where each quantity stands in the row."""
    positive: tuple[tuple[str, int], ...] = ()
    """The quantities that are not physical unless positive, and where they stand."""
    choices: tuple[int, ...] = ()
    alters: tuple[Stage, ...] = ()
    early_stop: tuple[str, ...] = ()
    """Cards that end a transient once it has been measured."""
    printout: tuple[str, ...] = ()
    """Commands that run a sample and print its metrics by name."""
    resident_deck: str = ""
    """The template of the deck that stays loaded, if that is not `deck`."""
    open_loops: tuple[str, ...] = ()
    """Where the loops are that only a result can end."""

    def nominal_row(self) -> Floats:
        return self.formula(np.zeros((1, len(self.formula.variables))))

    def filled(self, row: Floats) -> str:
        return self.deck.format(*row.tolist())

    def reloading(self, options: str = "") -> Job:
        """Load each sample's own deck, and solve it with these options."""
        return Job(self.deck, with_options(self.stages, options))

    def in_place(self) -> Job:
        template = self.resident_deck or self.deck
        deck = template.format(*self.nominal_row()[0].tolist()).removesuffix(".end")
        cards = "\n".join([*self.early_stop, ".end"])
        # The commands that start a sample also do all that a `reset` within it would.
        start = "\n".join(stage.commands for stage in self.alters if stage.kind == "strict")
        stages = (s._replace(commands=_RESET.sub(lambda _: start, s.commands)) for s in self.stages)
        return Job(deck + cards, (*self.alters, *stages), resident=True)


def with_options(stages: Sequence[Stage], options: str) -> tuple[Stage, ...]:
    """The options come after the user's own, which the first stage holds."""
    first, *rest = stages
    return (first._replace(commands=f"{first.commands}\n{options}".strip()), *rest)
