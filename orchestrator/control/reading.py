"""A study's testbench, read: its loops, its corners, and what one sample at a corner runs."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from orchestrator.control.account import (
    first_pass_warnings,
    loop_readings,
    named,
    open_loops,
    stepping_reading,
)
from orchestrator.control.changes import TEMPERATURE
from orchestrator.control.commands import Surroundings
from orchestrator.control.conditions import (
    Conditions,
    MoreCornersError,
    Roles,
    all_corners,
    conditions_of,
)
from orchestrator.control.draws import RANDOM_CALL, Macro
from orchestrator.control.loops import (
    NUMBERED_PLOT,
    Choice,
    corners_of,
)
from orchestrator.control.metrics import Script, ScriptWriter
from orchestrator.control.sample import BlockDraw, Slice, as_parameters, draws_of
from orchestrator.control.stepping import Stepping, stepping
from orchestrator.control.steps import Visit
from orchestrator.control.syntax import Block, Loop, parse_block, simulates
from orchestrator.control.trace import BlockTracer
from orchestrator.errors import InputError, Place
from orchestrator.model import LoopKind, LoopReading
from orchestrator.netlist.cards import NAME, Card
from orchestrator.netlist.control import (
    ANALYSES,
    CHANGES,
    FLOW,
    LOOPS,
    RUN_ORDER,
    SHOWS,
    safe_commands,
)
from orchestrator.netlist.dialect import normalised
from orchestrator.netlist.expression import unquoted
from orchestrator.netlist.hierarchy import Definition, definitions
from orchestrator.netlist.reader import Deck
from orchestrator.study import Corner, Study
from orchestrator.variation.conditions import with_parameters
from orchestrator.variation.draws import Draws, Site
from orchestrator.variation.formula import Graph, nominal_of
from orchestrator.variation.scope import Scope

_NODE_COUNTS = {"m": 4, "e": 4, "g": 2, "q": 3, "j": 3, "k": 0, "a": 0, ".": 0}


@dataclass(frozen=True)
class BlockReading:
    """What a study's testbench comes to at one corner."""

    block: Block
    """As its author wrote it, short of what is never run."""
    script: Script
    parameters: tuple[Card, ...]
    """The `.param` cards that the script needs."""
    stepped: tuple[Card, ...]
    """Those that a `.step` stands for."""
    draws: tuple[BlockDraw, ...]
    conditions: Conditions
    """What the passes of a loop set, and the corner sets in their place."""
    overruled: bool
    """Whether the study sets something otherwise than the block does."""
    requested: frozenset[str]
    """The names that the study's metrics and specs use."""
    unrolled: Mapping[Loop, int | None]
    """The loops whose passes are told apart; for Monte Carlo, with the last pass that is used."""
    loops: tuple[LoopReading, ...]
    endless: tuple[Place, ...]
    """The loops that are not known to end."""
    warnings: tuple[str, ...]


def read_testbench(deck: Deck, study: Study, corner: Corner) -> BlockReading:
    """Raises `MoreCornersError` if the deck steps through what the corner leaves open."""
    cards, warnings = safe_commands(_commands(deck, study), strict=study.analysis is not None)
    block, top = parse_block(cards), definitions(deck.cards)
    stepped = [card for card in deck.directives if card.head in (".step", ".temp")]
    forced = _forced(study, [*stepped, *(c for c in cards if c.head in (*LOOPS, "label"))])
    steppings = [stepping(card, deck.cards, forced.get(card.place)) for card in stepped]
    given = conditions_of(study, corner)
    surroundings = _surroundings(deck, top, cards, given)
    tracer = BlockTracer(_with_an_analysis(block, deck), surroundings, forced)
    if not any(step.simulates for step in tracer.machine.steps):  # they stand in a dead branch
        tracer = BlockTracer((*block, Card("run", deck.place)), surroundings, forced)
    steps = tracer.machine.steps
    wanted = {name.lower() for name in study.specs.keys() - study.metrics.keys()}
    wanted.update(NAME.findall(" ".join(study.expressions.values()).lower()))

    choices = corners_of(steps, Roles(top).is_condition, wanted, forced)
    _refuse_unmet_wishes(forced, tracer.visits, choices[0])
    axes: list[list[Conditions]]
    axes = [[{s.target: value} for value in s.values] for s in steppings if s.kind == "corners"]
    axes.append([choice.conditions for choice in choices])
    if any(target not in given for axis in axes for target in axis[0]):
        raise MoreCornersError(all_corners(study, axes, deck.place), deck.place)
    choice = _choice_at(given, choices)

    lines = " ".join(card.text for card in cards if card.head not in SHOWS)
    is_plain = not (
        any(card.head in FLOW for card in cards)
        or RANDOM_CALL.search(lines)
        or surroundings.functions
        or tracer.machine.memory.register.variates
    )
    part = Slice(steps, choice, is_plain=is_plain)
    numbered = NUMBERED_PLOT.search(" ".join([lines, *wanted] if not is_plain else [lines]))
    kept = part.steps(wanted, keeps_numbers=numbered is not None)
    draws, parameters = draws_of(kept, tracer.machine.memory.register)
    written = as_parameters(kept)
    writer = ScriptWriter(
        part, [s for s in kept if s not in written], surroundings.nodes, is_plain=is_plain
    )
    writer.attach(deck.directives)
    own = {t for step in kept for t in step.changes} - choice.conditions.keys()
    varied = [("param", name) for name in study.variation.parameters]
    varied += [TEMPERATURE] * bool(study.variation.temperature)
    return BlockReading(
        block=block,
        script=writer.script,
        parameters=(*parameters, *written.values()),
        stepped=tuple(_stepped_parameters(steppings)),
        draws=tuple(draws),
        conditions=choice.conditions,
        overruled=not own.isdisjoint({*given, *varied}) or not _is_at(given, choice),
        requested=frozenset(wanted),
        unrolled={
            visit.loop: max(visit.kept) + 1 if visit.kind == "monte-carlo" else None
            for visit in tracer.visits
        },
        loops=(*map(stepping_reading, steppings), *loop_readings(tracer, choice)),
        endless=open_loops(writer.script.commands),
        warnings=(*warnings, *dict.fromkeys(tracer.warnings), *first_pass_warnings(tracer.visits)),
    )


def _commands(deck: Deck, study: Study) -> list[Card]:
    if study.analysis is None:
        return list(deck.control)
    commands = []
    for number, text in enumerate(study.analysis):
        place, lines = study.place("analysis", number), text.splitlines()
        for offset, line in enumerate(lines, len(lines) > 1):
            if line.strip() and not line.lstrip().startswith("*"):
                here = Place(place.file, place.line and place.line + offset)
                commands.append(normalised(Card(line.strip(), here)))
    return commands


def _with_an_analysis(block: Block, deck: Deck) -> Block:
    """A block that simulates nothing prepares for the deck's own analyses, and measures them."""
    if any(map(simulates, block)):
        return block
    before = [s for s in block if isinstance(s, Card) and s.head in CHANGES]
    return (*before, Card("run", deck.place), *(s for s in block if s not in before))


def _forced(study: Study, loops: Sequence[Card]) -> dict[Place, LoopKind]:
    forced: dict[Place, LoopKind] = {}
    for key, kind in study.loops.items():
        file, _, line = key.rpartition(":")
        places = [
            c.place for c in loops if str(c.place.line) == line and c.place.file.endswith(file)
        ]
        if len(set(places)) != 1:
            known = ", ".join(f"{Path(c.place.file).name}:{c.place.line}" for c in loops)
            cause = f"'{key}' names {'several loops' if places else 'no loop'}; there are"
            raise InputError(f"{cause} {known or 'none'}", study.place("loops", key))
        forced[places[0]] = kind
    return forced


def _surroundings(
    deck: Deck, top: Definition, cards: Sequence[Card], given: Conditions
) -> Surroundings:
    called = set(re.findall(r"([\w.]+) ?\(", " ".join(card.text for card in cards)))
    functions = top.functions if called and called & top.functions.keys() else {}
    kinds = [card.head[1:] for card in top.body if card.head[1:] in ANALYSES]
    return Surroundings(
        constants=_constants(deck, top, given),
        functions={
            (name, len(f.arguments or ())): Macro(f.arguments or (), unquoted(f.text))
            for name, f in functions.items()
        },
        nodes=top_level_nodes(top),
        analyses=sorted(kinds, key=RUN_ORDER.index) or ["op"],
    )


def top_level_nodes(top: Definition) -> dict[str, None]:
    return {
        word.text: None
        for card in top.body
        for word in card.words[
            1 : -1 if card.head[0] == "x" else 1 + _NODE_COUNTS.get(card.head[0], 2)
        ]
        if word.text not in ("0", "gnd", "poly", "value") and word.text[0] not in "{'"
    }


def _constants(deck: Deck, top: Definition, given: Conditions) -> dict[str, float]:
    """The values of `.csparam` that the deck alone decides."""
    cards = [card for card in top.body if card.head == ".csparam"]
    if not cards:
        return {}
    values = {target[1]: value for target, value in given.items() if target[0] == "param"}
    parameters = definitions(with_parameters(deck, values, deck.place).cards)
    scope, constants = Scope(Draws(Graph(), True, frozenset(), deck.behaviour), parameters), {}
    for card in cards:
        for name, field in card.keyed.items():
            with suppress(InputError):
                if not scope.varies(NAME.findall(field.text)):
                    constants[name] = nominal_of(
                        scope.value(field.text, Site("", name, card.place))
                    )
    return constants


def _refuse_unmet_wishes(
    forced: Mapping[Place, LoopKind], visits: Sequence[Visit], choice: Choice
) -> None:
    granted = {visit.loop.card.place for visit in choice.passes}
    for place in (visit.loop.card.place for visit in visits):
        if forced.get(place) == "corners" and place not in granted:
            raise InputError(
                "`loops` cannot make this loop corners: it must hold all the analyses, and each "
                "pass must have a temperature, parameter or source value of its own",
                place,
            )


def _is_at(given: Conditions, choice: Choice) -> bool:
    return all(given[target] == value for target, value in choice.conditions.items())


def _choice_at(given: Conditions, choices: Sequence[Choice]) -> Choice:
    """The pass at these conditions, or any one if the passes differ in nothing else."""
    choice = max(choices, key=lambda c: sum(given[t] == v for t, v in c.conditions.items()))
    if not (_is_at(given, choice) or choice.is_general):
        raise InputError(
            f"no pass of this loop runs at the study's {named(list(choice.conditions))}, and more "
            "than that differs between them; leave it to the loop, or give `analysis`",
            next(iter(choice.passes)).loop.card.place,
        )
    return choice


def _stepped_parameters(steppings: Sequence[Stepping]) -> Iterator[Card]:
    """Where a counter makes one run the nominal, that is the first, so the last is taken."""
    for each in steppings:
        if each.target[0] == "param":
            yield Card(f".param {each.target[1]}={each.values[-1]!r}", each.card.place)


def with_reading(deck: Deck, reading: BlockReading) -> Deck:
    """The deck with the script's parameters, and the script for its control block."""
    return replace(
        deck,
        cards=(*deck.cards, *reading.stepped, *reading.parameters),
        control=tuple(reading.script.commands),
        warnings=(*deck.warnings, *reading.warnings),
    )
