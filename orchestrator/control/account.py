"""How a testbench's loops were read, for its author."""

import re
from collections.abc import Iterator, Sequence

from orchestrator.control.changes import TEMPERATURE, Target
from orchestrator.control.loops import Choice, differences, pass_signature
from orchestrator.control.stepping import Stepping
from orchestrator.control.steps import Visit
from orchestrator.control.syntax import simulates
from orchestrator.control.trace import BlockTracer
from orchestrator.errors import Place
from orchestrator.model import LoopReading
from orchestrator.netlist.cards import Card


def named(targets: Sequence[Target]) -> str:
    names = ("temperature" if t == TEMPERATURE else ".".join(t[1:]) for t in targets)
    return ", ".join(dict.fromkeys(name.removesuffix(".value") for name in names))


def stepping_reading(each: Stepping) -> LoopReading:
    return LoopReading(
        str(each.card.place), each.kind, named([each.target]) * (each.kind == "corners")
    )


def loop_readings(tracer: BlockTracer, choice: Choice) -> list[LoopReading]:
    found = {loop: (kind, "") for loop, kind in tracer.left_to_ngspice.items()}
    for visit in tracer.visits:
        if simulates(visit.loop) and visit.passes:
            differing = differences(visit, visit.kept) if visit.kind != "search" else []
            kind = "corners" if visit in choice.passes else visit.kind
            if found.get(visit.loop, ("",))[0] != "corners":
                found[visit.loop] = (kind, named(differing))
    ordered = sorted(found, key=lambda loop: (loop.card.place.file, loop.card.place.line or 0))
    return [LoopReading(str(loop.card.place), *found[loop]) for loop in ordered]


def open_loops(commands: Sequence[Card]) -> tuple[Place, ...]:
    """Where the loops are that only a result can end."""
    is_open = re.compile(r"(while|dowhile|label) .*|repeat")
    return tuple(dict.fromkeys(card.place for card in commands if is_open.fullmatch(card.text)))


def first_pass_warnings(visits: Sequence[Visit]) -> Iterator[str]:
    """A `reset` at the end of a pass undoes what was set before the loop, seldom on purpose."""
    for visit in visits:
        signatures = [pass_signature(steps) for steps in visit.passes]
        if visit.kind != "monte-carlo" or signatures[0] in signatures[1:] or visit.kept == [0]:
            continue
        first = {t: s for step in visit.passes[0] for t, s in (step.circuit or {}).items()}
        later = {t for step in visit.passes[visit.kept[0]] for t in step.circuit or {}}
        for target in [target for target in first if target not in later][:1]:
            yield (
                f"{first[target].card.place}: '{first[target].card.text}' holds in the first pass "
                f"of the loop at line {visit.loop.card.place.line} only, as `reset` undoes it; "
                "the samples are like the later passes"
            )
