"""What a loop is for, told by what differs between its passes.

| What differs | The loop is | One sample is |
|---|---|---|
| Only the draws | Monte Carlo | One pass |
| Temperature or supply, and nothing combines the passes | Corners | One pass at each |
| Anything else that is known beforehand | A sweep | All passes |
| What an earlier pass found | A search | All passes |

A supply is a source whose name or node is like `vdd`. A parameter that sizes devices gives corners
too. A loop gives corners only if it holds all the analyses and has at most 32 values.
"""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, field

from orchestrator.control.changes import Target
from orchestrator.control.steps import Step, Visit
from orchestrator.control.syntax import heads, simulates, written_by
from orchestrator.errors import InputError, Place
from orchestrator.model import LoopKind
from orchestrator.netlist.control import LOOPS

NUMBERED_PLOT = re.compile(r"\b(op|dc|ac|tran|noise|sp|tf)(\d+\b|\{)")

MAX_UNROLLED_ANALYSES = 300
MAX_UNROLLED_STEPS = 20_000
MAX_UNROLLED_MEASUREMENTS = 64
"""Passes of a loop that only measures or prints, such as one over the bits of a bus."""
MAX_CORNERS = 32
"""More values than this are a sweep."""


def pass_signature(steps: Sequence[Step]) -> int:
    """Equal for two passes that simulate and measure the same, but for their draws."""
    return hash(
        tuple(
            (step.signature, frozenset((t, s.signature) for t, s in (step.circuit or {}).items()))
            for step in steps
            if step.simulates or step.card.head == "meas"
        )
    )


def feeds_back(visit: Visit, number: int) -> bool:
    """Whether this pass sets or simulates the circuit by what another has found."""
    return any(
        source.passes.get(visit, number) != number
        for step in visit.passes[number]
        for acting in ([step, *step.circuit.values()] if step.circuit is not None else [])
        for source in acting.analyses
    )


def read_loop(visit: Visit, forced: LoopKind | None, *, must_unroll: bool) -> bool:
    """Decide a loop's kind, corners apart, and its passes. False if ngspice is to run it whole."""
    steps = [step for each in visit.passes for step in each]
    is_open = any(step.may_leave for step in steps)
    can_unroll = visit.is_complete and not is_open and len(steps) <= MAX_UNROLLED_STEPS
    visit.kept = list(range(len(visit.passes)))
    if not simulates(visit.loop):
        reports = not heads(visit.loop).isdisjoint(("meas", "print", "echo"))
        is_short = reports and len(visit.passes) <= MAX_UNROLLED_MEASUREMENTS
        return can_unroll and (must_unroll or is_short or not any(s.analyses for s in steps))

    is_search = any(feeds_back(visit, number) for number in visit.kept)
    typical = None if is_search or forced == "sweep" else _typical_passes(visit, forced)
    if typical:
        visit.kind, visit.kept = "monte-carlo", typical
        return True
    if forced == "monte-carlo" or (forced == "corners" and (is_search or not can_unroll)):
        cause = f"`loops` cannot make this loop {forced}, since a result steers its passes"
        raise InputError(cause, visit.loop.card.place)
    if is_search or is_open or not visit.passes:
        visit.kind = "search"
        return can_unroll and (must_unroll or not visit.passes)
    analyses = sum(step.simulates for step in steps)
    return can_unroll and (must_unroll or analyses <= MAX_UNROLLED_ANALYSES)


def _typical_passes(visit: Visit, forced: LoopKind | None) -> list[int] | None:
    """For a Monte Carlo loop, a pass of each kind that it repeats.

    The first is passed over where there is a choice. It often runs the nominal circuit, and only in
    a later one does it show which lines add up all passes.
    """
    signatures = [pass_signature(steps) for steps in visit.passes]
    counts = Counter(signatures)
    if len(signatures) < 2:
        # A run count of 1, as while a deck is tried out.
        own = [step for each in visit.passes for step in each if list(step.passes)[-1] is visit]
        stores = any(step.output and step.output.how == "stored" for step in own)
        is_counted = visit.redraws and stores and "while" in visit.loop.card.head
        return [0] if signatures and (is_counted or forced == "monte-carlo") else None
    if forced == "monte-carlo":
        return [1]
    later = {signature: n for n, signature in reversed(list(enumerate(signatures))) if n}
    if not visit.redraws:
        is_plain = visit.is_complete and not any(step.may_leave for step in visit.passes[0])
        return [1] if len(counts) == 1 and is_plain else None
    if min(counts[signature] for signature in later) > 1:
        return sorted(later.values())
    return (
        [1] if len(signatures) == 2 and _draws(visit.passes[1]) > _draws(visit.passes[0]) else None
    )


def _draws(steps: Sequence[Step]) -> bool:
    return any(
        "sy_draw" in change.card.text for s in steps for change in (s.circuit or {}).values()
    )


def differences(visit: Visit, numbers: Sequence[int]) -> list[Target]:
    """The changes to the circuit in which these passes differ."""
    circuits = [[s.circuit for s in visit.passes[n] if s.circuit is not None] for n in numbers]
    targets = dict.fromkeys(target for each in circuits for circuit in each for target in circuit)
    return [
        target
        for target in targets
        if len({frozenset(target in c and c[target].signature for c in e) for e in circuits}) > 1
    ]


@dataclass(frozen=True, slots=True)
class Choice:
    """One corner of a block: the pass of each loop that it takes, and the conditions there."""

    passes: Mapping[Visit, int] = field(default_factory=dict)
    conditions: Mapping[Target, float] = field(default_factory=dict)
    is_general: bool = True
    """Whether nothing else follows the conditions, so that the pass could run at others."""


def corners_of(
    steps: Sequence[Step],
    is_condition: Callable[[Target], bool],
    wanted: Set[str],
    forced: Mapping[Place, LoopKind],
) -> list[Choice]:
    """The corners of a trace. Only loops that hold all of its analyses can make any.

    `wanted` are the names that the study's own metrics and specs use.
    """

    def choices(analyses: list[Step], depth: int) -> list[Choice]:
        around = {next(iter(list(step.passes)[depth:]), None) for step in analyses}
        visit = around.pop() if len(around) == 1 else None
        if visit is None:
            return [Choice()]
        inside = [[step for step in analyses if step.passes[visit] == n] for n in visit.kept]
        if len(inside) == 1:
            return choices(inside[0], depth + 1)
        wish = forced.get(visit.loop.card.place)
        differing = differences(visit, visit.kept)
        targets = [
            t for t in differing if is_condition(t) or (wish == "corners" and _can_be_set(t))
        ]
        conditions = [_conditions(each, targets) for each in inside]
        is_apart = len({tuple(c.items()) for c in conditions if c}) == len(conditions)
        is_natural = len(conditions) <= MAX_CORNERS and not _is_combined(visit, steps, wanted)
        if wish == "sweep" or visit.kind == "search" or not (is_apart and (wish or is_natural)):
            return [Choice()]
        is_general = targets == differing and _measures_alike(visit)
        return [
            Choice(
                {visit: number, **inner.passes},
                {**own, **inner.conditions},
                is_general and inner.is_general,
            )
            for number, own, each in zip(visit.kept, conditions, inside, strict=True)
            for inner in choices(each, depth + 1)
        ]

    def is_kept(step: Step) -> bool:
        return all(number in visit.kept for visit, number in step.passes.items())

    found = choices([step for step in steps if step.simulates and is_kept(step)], 0)
    # Inner loops that are corners in one pass and not in another leave no one set of conditions.
    return found if len({frozenset(choice.conditions) for choice in found}) == 1 else [Choice()]


def _is_combined(visit: Visit, steps: Sequence[Step], wanted: Set[str]) -> bool:
    """Whether the block or the study computes one figure from several passes."""
    if visit.kind == "monte-carlo":
        return False  # its statistics are the study's job

    def computes(step: Step) -> bool:
        if step.output is None:
            return step.card.head in ("let", "meas", "if", *LOOPS)
        is_list = re.fullmatch(r"[\w.${}]+", step.output.expression) is not None
        return step.output.how == "printed" and not is_list

    stored = {step.output.name for each in visit.passes for step in each if step.output}
    results = {n for s in steps if s.analyses and not _stores(s) for n in written_by(s.card)}
    is_wanted = bool(stored & wanted - results) or any(map(NUMBERED_PLOT.match, wanted))
    return is_wanted or any(step.spans(visit) and computes(step) for step in steps)


def _can_be_set(target: Target) -> bool:
    """Whether a study's corner can stand for such a change."""
    is_source = target[0] == "alter" and target[1][:1] in "vi" and target[2] == "value"
    return is_source or (target[0] == "param" and " " not in target[1])


def _conditions(analyses: Sequence[Step], targets: Sequence[Target]) -> dict[Target, float]:
    """The value of each target, if these analyses all have the same known ones."""
    conditions = {}
    for target in targets:
        changes = [(step.circuit or {}).get(target) for step in analyses]
        values = {change and change.changes[target] for change in changes}
        is_undone = any(
            target in step.changes or "reset" in heads(step.written) for step in analyses
        )
        value = values.pop() if len(values) == 1 and not is_undone else None
        if not isinstance(value, float):
            return {}
        conditions[target] = value
    return conditions


def _measures_alike(visit: Visit) -> bool:
    def measuring(steps: Sequence[Step]) -> tuple[int, ...]:
        return tuple(s.signature for s in steps if s.analyses and not s.output and not _stores(s))

    return len({measuring(visit.passes[number]) for number in visit.kept}) == 1


def _stores(step: Step) -> bool:
    return (
        step.card.head in ("set", "setplot", "destroy") or "[" in step.card.text.partition("=")[0]
    )
