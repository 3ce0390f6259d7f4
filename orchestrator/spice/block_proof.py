"""The proof of a testbench: its author's own block, in plain ngspice, gives the same numbers.

The block runs as written, loops and all. Its draws are pinned and its output is left out; it echoes
each result where it has it, and leaves a Monte Carlo loop after the pass that a sample stands for.

It is skipped where the study overrules what the block sets.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from functools import partial

import numpy as np

from orchestrator.control.draws import as_let, with_variates
from orchestrator.control.metrics import Readout
from orchestrator.control.reading import BlockReading
from orchestrator.control.syntax import Block, Branch, Loop, opening, simulates
from orchestrator.control.values import evaluate
from orchestrator.errors import InputError
from orchestrator.files.cache import digest, recall, remember
from orchestrator.model import Distribution, Variable
from orchestrator.netlist.calls import with_draws_fixed
from orchestrator.netlist.cards import Card
from orchestrator.netlist.control import ANALYSES, SHOWS
from orchestrator.spice.comparison import OF_THE_SOLVER, Comparer, Reading
from orchestrator.spice.nominal import run_once
from orchestrator.spice.passes import Passes
from orchestrator.spice.protocol import Job
from orchestrator.spice.reference import Reference, without_noise
from orchestrator.spice.slots import escaped
from orchestrator.spice.supervisor import Supervisor
from orchestrator.spice.template import deck_text

TILT = 1.3
"""Where all the block's draws are pinned, in sigmas, besides at 0."""

_ECHO = re.compile(r"sy_readout ((?:\d+ )+)is (\S+)\s*")
_PATIENCE, _LONGEST_WAIT = 100, 1200.0
"""The block may take so many times as long as one sample, up to so many seconds."""

_Spot = tuple[Card, str, bool]


def prove_block(
    reading: BlockReading, plain: Reference, comparer: Comparer, drawn: Collection[str]
) -> list[str]:
    """Raises where a metric differs. `plain` holds the circuit; the block draws `drawn`."""
    readouts = {n: r for n, r in reading.script.readouts.items() if n in comparer.assembly.metrics}
    if not readouts or not any(map(simulates, reading.block)):
        return []
    spots = list(dict.fromkeys(map(_spot, readouts.values())))
    is_drawn = np.array([variable.name in drawn for variable in comparer.program.formula.variables])
    pinned = (0.0, TILT) if is_drawn.any() else (0.0,)
    comparer.foresee_reloads(z * is_drawn for z in pinned)
    decks = [_deck_with_block(plain, _Instrumented(reading, spots, z)) for z in pinned]
    for z, echoed in zip(pinned, _echoes_of(decks, plain, comparer.passes), strict=True):
        keys = {
            name: " ".join(map(str, [spots.index(_spot(r)), *(n + 1 for _, n in r.passes)]))
            for name, r in readouts.items()
        }
        theirs = {name: echoed[key] for name, key in keys.items() if key in echoed}
        if z == 0 and not theirs:
            ours = comparer.reloaded(0.0 * is_drawn)
            measured = [name for name in readouts if not np.isnan(ours.get(Reading(name), np.nan))]
            return [
                f"{readouts[name].line.place}: plain ngspice gives no value for {name}, so there "
                "is nothing to check it against"
                for name in measured[:1]
            ]
        _compare(theirs, readouts, comparer, z * is_drawn)
    return []


def _spot(readout: Readout) -> _Spot:
    return readout.line, readout.expression, readout.is_after


def _compare(
    theirs: Mapping[str, float],
    readouts: Mapping[str, Readout],
    comparer: Comparer,
    point: np.ndarray,
) -> None:
    ours = comparer.reloaded(point)
    # What we hold to be missing, such as a window past the data, ngspice may give a number for.
    observed = {
        Reading(name): value
        for name, value in theirs.items()
        if not np.isnan(ours.get(Reading(name), np.nan))
        or (value and ours and readouts[name].passes)
    }
    what = comparer.difference(point, observed, OF_THE_SOLVER) if observed else None
    if what and what.reading:
        raise InputError(
            f"one sample of this block does not give what plain ngspice gives here: {what}. "
            "Say how its loops are to be read under `loops`, or give one sample's commands under "
            "`analysis`",
            readouts[what.reading.name].line.place,
        )


def _deck_with_block(plain: Reference, block: "_Instrumented") -> str:
    analyses = [c for c in plain.deck.cards if c.head[0] == "." and c.head[1:] in ANALYSES]
    cards = [with_draws_fixed(card.text) for card in analyses]
    return without_noise(deck_text(plain.lines, *cards, ".control", *block.lines(), ".endc"))


def _echoes_of(decks: Sequence[str], plain: Reference, passes: Passes) -> list[dict[str, float]]:
    """What each block echoes. One run serves all the corners that a loop stands for."""
    kind, settings = passes.simulator.kind, plain.deck.settings
    timeout = max(plain.timeout, min(_PATIENCE * plain.timeout, _LONGEST_WAIT))
    with ExitStack() as stack:
        runs = []
        for deck in decks:
            key = digest([deck, settings, kind, passes.simulator.version])
            simulator = stack.enter_context(closing(Supervisor(kind, settings)))
            runs.append((key, partial(_run, deck, key, simulator, timeout)))
            passes.begin(*runs[-1])
        return [passes.finish(*run) for run in runs]


def _run(deck: str, key: str, simulator: Supervisor, timeout: float) -> dict[str, float]:
    if (stored := recall("blocks", key)) is None:
        answers = run_once(simulator, Job(escaped(deck), ()), np.empty(0), timeout)
        found = filter(None, map(_ECHO.fullmatch, answers.details[0].log))
        stored = {echo[1].strip(): echo[2] for echo in found}
        if not answers.failures:
            remember("blocks", key, stored)
    return {spot: float(value) for spot, value in stored.items()}


class _Instrumented:
    """The author's block with a counter on each loop, and an echo at each spot."""

    def __init__(self, reading: BlockReading, spots: Sequence[_Spot], z: float) -> None:
        self._reading, self._spots, self._z = reading, spots, z
        self._counters: list[str] = []

    def lines(self) -> list[str]:
        body = list(self._block(self._reading.block, ()))
        return [*(f"let {name} = 0" for name in ("sy_value", *self._counters)), *body]

    def _block(self, block: Block, counters: tuple[str, ...]) -> Iterator[str]:
        for statement in block:
            card = opening(statement)
            yield from self._echoes(card, counters, is_after=False)
            if isinstance(statement, Loop):
                yield from self._loop(statement, counters)
            elif isinstance(statement, Branch):
                yield self._pinned(card)
                yield from self._block(statement.body, counters)
                otherwise = list(self._block(statement.otherwise, counters))
                yield from ["else", *otherwise, "end"] if otherwise else ["end"]  # or it crashes
            elif card.head not in SHOWS:
                yield self._pinned(card)
            yield from self._echoes(card, counters, is_after=True)

    def _loop(self, loop: Loop, outer: tuple[str, ...]) -> Iterator[str]:
        counter = f"sy_pass{len(self._counters)}"
        self._counters.append(counter)
        is_counted = loop in self._reading.unrolled
        yield from [f"let {counter} = 0", self._pinned(loop.card), f"let {counter} = {counter} + 1"]
        body = list(self._block(loop.body, (*outer, counter) if is_counted else outer))
        last = self._reading.unrolled.get(loop)
        if loop.card.head == "label":
            yield from body if last is None else [f"if {counter} le {last}", *body, "end"]
        else:
            yield from [] if last is None else [f"if {counter} gt {last}", "break", "end"]
            yield from [*body, "end"]

    def _echoes(self, card: Card, counters: tuple[str, ...], *, is_after: bool) -> Iterator[str]:
        for number, (line, expression, after) in enumerate(self._spots):
            if line is card and after == is_after:
                passes = "".join(f" $&{counter}" for counter in counters)
                yield from ["let sy_value = vector(2)", f"let sy_value = real({expression})"]
                yield from [
                    "if length(sy_value) eq 1",
                    f"echo sy_readout {number}{passes} is $&sy_value",
                ]
                yield "end"

    def _pinned(self, card: Card) -> str:
        def variate(distribution: Distribution, given: str) -> str:
            law = Variable("", distribution=distribution)
            return f"({float(law.variate(np.array(self._z)))!r} + 0 * real({given}))"

        return with_variates(as_let(card).text, card.place, variate, _constant)


def _constant(text: str) -> float | None:
    value = evaluate(text, lambda name, index=None: None)
    return value if isinstance(value, float) else None
