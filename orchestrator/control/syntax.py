"""The control language as a tree, and what can be told of a statement from its text alone."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from orchestrator.errors import InputError
from orchestrator.netlist.cards import Card
from orchestrator.netlist.control import ANALYSES, JUMPS, LOOPS, SHOWS, settings_in

MAX_NESTING = 40

SIMULATES = (*ANALYSES, "run")
ALTERS = ("alter", "altermod", "alterparam", "option")

_ASSIGNMENT = re.compile(r"let ([^=\[]+?) ?(?:\[(.*?)\])? ?= ?(.+)")
_WORD = re.compile(r"(\$[?#]?(?!&))?(?<![\w@])([a-z_]\w*)")
_SIGNAL = re.compile(r"(?<!\w)(?:v|i|vdb|vm|vp|vr|vi) ?\([^()$]*\)")


@dataclass(frozen=True, eq=False)
class Branch:
    card: Card
    body: "Block"
    otherwise: "Block" = ()


@dataclass(frozen=True, eq=False)
class Loop:
    """One of the four loops, or what lies between a `label` and the last `goto` back to it."""

    card: Card
    body: "Block"


Statement = Card | Branch | Loop
Block = tuple[Statement, ...]


@dataclass(frozen=True, slots=True)
class Assignment:
    """`let name[index] = expression`"""

    name: str
    index: str | None
    expression: str


def assignment(text: str) -> Assignment | None:
    found = _ASSIGNMENT.fullmatch(text)
    return Assignment(*found.groups()) if found else None


def argument(card: Card) -> str:
    """All that follows a command's name."""
    return card.text[len(card.head) :].strip()


def opening(statement: Statement) -> Card:
    return statement if isinstance(statement, Card) else statement.card


def parse_block(cards: Iterable[Card]) -> Block:
    """The tree of some commands. Like ngspice, it passes over a stray `end` or `else`."""
    openings: list[Card] = []
    arms: list[list[list[Statement]]] = [[[]]]
    for card in cards:
        if card.head == "if" or card.head in LOOPS:
            if len(openings) == MAX_NESTING:
                cause = f"blocks are nested deeper than the limit of {MAX_NESTING}"
                raise InputError(cause, card.place)
            openings.append(card)
            arms.append([[]])
        elif card.head == "else":
            if openings and openings[-1].head == "if":
                arms[-1][1:] = [[]]
        elif card.head != "end":
            _refuse_inner_continue(card, openings)
            arms[-1][-1].append(card)
        elif openings:
            start, blocks = openings.pop(), [_with_goto_loops(arm) for arm in arms.pop()]
            closed = Branch(start, *blocks) if start.head == "if" else Loop(start, blocks[0])
            arms[-1][-1].append(closed)
    unclosed = (each for level in arms[1:] for arm in level for each in flattened(arm))
    if any(card.head not in SHOWS for card in unclosed):
        cause = f"this '{openings[0].head}' is not closed by 'end', so ngspice would never run it"
        raise InputError(cause, openings[0].place)
    return _with_goto_loops(arms[0][0])


def _refuse_inner_continue(card: Card, openings: Sequence[Card]) -> None:
    """ngspice's `if` takes the signal of a `continue` for a label, and loses count of its level."""
    if card.head == "continue" and openings and openings[-1].head == "if":
        loops = [at for at, each in enumerate(openings) if each.head in LOOPS]
        if loops and loops[-1] > 0:
            raise InputError(
                "ngspice applies a `continue` under an `if` to the outermost block, not to its own "
                "loop; put the rest of the pass under `else`",
                card.place,
            )


def _with_goto_loops(block: Sequence[Statement]) -> Block:
    statements = list(block)
    for at in reversed(range(len(statements))):
        label = statements[at]
        if isinstance(label, Card) and label.head == "label":
            later = range(at + 1, len(statements))
            ends = [n for n in later if any(leads_to(j, label) for j in exits(statements[n]))]
            if ends:
                loop = Loop(label, tuple(statements[at + 1 : ends[-1] + 1]))
                if _depth(loop) > 2 * MAX_NESTING:
                    raise InputError("too many loops are nested through goto", label.place)
                statements[at : ends[-1] + 1] = [loop]
    return tuple(statements)


def _depth(statement: Statement) -> int:
    return 0 if isinstance(statement, Card) else 1 + max(map(_depth, _inner(statement)), default=0)


def _inner(statement: Branch | Loop) -> Block:
    return statement.body + (statement.otherwise if isinstance(statement, Branch) else ())


def flattened(block: Iterable[Statement]) -> Iterator[Card]:
    """The lines of a tree."""
    for statement in block:
        yield opening(statement)
        if isinstance(statement, Card):
            continue
        yield from flattened(statement.body)
        if isinstance(statement, Branch) and statement.otherwise:
            yield Card("else", statement.card.place)
            yield from flattened(statement.otherwise)
        if statement.card.head != "label":
            yield Card("end", statement.card.place)


def rewritten(block: Block, rewrite: Callable[[Card], Sequence[Card]]) -> Block:
    """The tree with each line replaced. A line that opens a block must give exactly one."""
    statements: list[Statement] = []
    for each in block:
        if isinstance(each, Card):
            statements += rewrite(each)
            continue
        (card,) = rewrite(each.card)
        each = replace(each, card=card, body=rewritten(each.body, rewrite))
        if isinstance(each, Branch):
            each = replace(each, otherwise=rewritten(each.otherwise, rewrite))
        statements.append(each)
    return tuple(statements)


@lru_cache(maxsize=4096)
def heads(statement: Statement) -> frozenset[str]:
    """The commands that occur in a statement."""
    return frozenset(card.head for card in flattened([statement]))


def simulates(statement: Statement) -> bool:
    return not heads(statement).isdisjoint(SIMULATES)


def levels(jump: Card) -> int:
    """How many loops a `break` or `continue` leaves."""
    return max(1, int(count)) if (count := argument(jump)).isdecimal() else 1


def leads_to(jump: Card, statement: Statement) -> bool:
    label = opening(statement)
    is_label = (jump.head, label.head) == ("goto", "label")
    return is_label and argument(jump).split()[:1] == argument(label).split()[:1]


@lru_cache(maxsize=4096)
def exits(statement: Statement) -> tuple[Card, ...]:
    """The jumps that can leave a statement, as seen from outside it."""
    if isinstance(statement, Card):
        return (statement,) if statement.head in JUMPS else ()
    arms = [statement.body, *([statement.otherwise] if isinstance(statement, Branch) else [])]
    jumps = [
        jump
        for arm in arms
        for each in arm
        for jump in exits(each)
        if not any(leads_to(jump, target) for target in (statement, *arm))
    ]
    if statement.card.head not in LOOPS:
        return tuple(jumps)
    return tuple(
        jump if jump.head == "goto" else Card(f"{jump.head} {levels(jump) - 1}", jump.place)
        for jump in jumps
        if jump.head == "goto" or levels(jump) > 1
    )


def written_by(card: Card) -> list[str]:
    """The vectors that a line assigns, and with a `$` the variables."""
    words = argument(card).split()
    if let := assignment(card.text):
        return [let.name]
    if card.head == "set":
        return [f"${name}" for name, _ in settings_in(card.text)]
    if card.head in ("foreach", "strcmp"):
        return [f"${name}" for name in words[:1]]
    return {"meas": words[1:2], "compose": words[:1]}.get(card.head, [])


def read_by(card: Card) -> set[str]:
    """The words on a line that could name a vector, and with a `$` the variables."""
    text = argument(card)
    if let := assignment(card.text):
        text = f"{let.index or ''} {let.expression} {let.name if '$' in let.name else ''}"
    elif card.head in ("meas", "compose"):
        text = text.split(" ", 2 if card.head == "meas" else 1)[-1]
    elif card.head in SHOWS or card.head in ("label", "goto"):
        return set()
    elif card.head in ("set", "foreach"):
        text = " ".join(re.findall(r"\$\S+", text))
    return names_in(text)


def names_in(text: str) -> set[str]:
    return {"$" * bool(sign) + name for sign, name in _WORD.findall(_SIGNAL.sub("", text))}


@lru_cache(maxsize=4096)
def inputs(statement: Statement) -> frozenset[str]:
    """The names that a statement may read before it has assigned them."""
    exposed: set[str] = set()

    def follow(block: Block, assigned: set[str]) -> set[str]:
        for each in block:
            exposed.update(read_by(opening(each)) - assigned)
            assigned |= set(written_by(opening(each)))
            if isinstance(each, Branch):
                assigned |= follow(each.body, {*assigned}) & follow(each.otherwise, {*assigned})
            elif isinstance(each, Loop):
                follow(each.body, assigned)
        return assigned

    follow((statement,), set())
    return frozenset(exposed)


@lru_cache(maxsize=4096)
def steering(block: Block) -> frozenset[str]:
    """The names that can decide what a block simulates or measures."""
    names: set[str] = set()

    def matters(statement: Statement) -> bool:
        card = opening(statement)
        if isinstance(statement, Card):
            is_setting = card.head == "set" and "$temp" in written_by(card)
            found = card.head in (*SIMULATES, *ALTERS, *JUMPS, "reset", "meas") or is_setting
            found = found or not names.isdisjoint(written_by(card))
        else:
            found = sum(map(matters, _inner(statement))) > 0
        if found:
            names.update(read_by(card))
        return found

    count = -1
    while count < len(names):
        count = len(names)
        for statement in block:
            matters(statement)
    return frozenset(names)
