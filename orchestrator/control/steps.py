"""What a trace of a control block is made of."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from orchestrator.control.changes import Target
from orchestrator.control.syntax import Loop, Statement, opening
from orchestrator.model import LoopKind
from orchestrator.netlist.cards import Card


@dataclass(frozen=True, slots=True)
class Output:
    """An expression that a line prints, plots, writes to a file or stores for later."""

    how: Literal["printed", "plotted", "stored", "summed"]
    expression: str
    name: str = ""
    """The vector that it is stored in."""


@dataclass(eq=False)
class Step:
    """One execution of a command, or of a whole statement whose course only ngspice can tell."""

    written: Statement
    resolved: Statement
    """With the values that are known by then filled in."""
    passes: Mapping["Visit", int]
    """The pass that each loop around it is in, the outermost first."""
    needs: set["Step"] = field(default_factory=set)
    """The steps whose effects it relies on."""
    declared_by: set["Step"] = field(default_factory=set)
    """The steps that created the vectors that it overwrites, and so decided their plot."""
    analyses: frozenset["Step"] = frozenset()
    """The simulating steps whose results go into it, itself included if it is one."""
    signature: int = 0
    """Equal for two steps that do the same but for their draws."""
    changes: dict[Target, float | None] = field(default_factory=dict)
    circuit: Mapping[Target, "Step"] | None = None
    """For a step that simulates, the changes that are in force."""
    may_leave: bool = False
    """Whether a result can make it end the pass or the loop."""
    output: Output | None = None
    shows: "Step | None" = None
    """For an output that is a bare name, the step that gave the name its value."""
    origins: Mapping[Card, Card] = field(default_factory=dict)
    """For a whole statement, the written line behind each resolved one."""
    counters: set[str] = field(default_factory=set)
    """For a whole statement, the vectors that it leaves the same in every sample."""

    @property
    def card(self) -> Card:
        return opening(self.resolved)

    @property
    def simulates(self) -> bool:
        return self.circuit is not None

    def spans(self, visit: "Visit") -> bool:
        """Whether it combines results of several passes."""
        return len({each.passes[visit] for each in self.analyses if visit in each.passes}) > 1


@dataclass(eq=False)
class Visit:
    """One execution of a loop, as far as it was followed."""

    loop: Loop
    redraws: bool
    passes: list[list[Step]] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    """What tells each pass from the others: the value of a `foreach`, or else its number."""
    is_complete: bool = False
    kind: LoopKind = "sweep"
    kept: list[int] = field(default_factory=list)
    """The passes that differ in more than their draws."""
