"""Walk a deck's hierarchy, and find every field that something random reaches."""

import re
from collections.abc import Iterator
from functools import lru_cache

from orchestrator.errors import InputError, did_you_mean
from orchestrator.netlist.cards import NAME, Card, Field
from orchestrator.netlist.control import is_testbench
from orchestrator.netlist.expansion import check_expansions
from orchestrator.netlist.expression import literal
from orchestrator.netlist.hierarchy import MAX_SUBCIRCUIT_DEPTH, Definition, Parameter
from orchestrator.variation.behavioural import BEHAVIOURAL_KEYS, with_values
from orchestrator.variation.circuit import DeckLine, Instance
from orchestrator.variation.draws import Site
from orchestrator.variation.formula import Node, nominal_of, variables_of
from orchestrator.variation.scope import TOO_DEEP, Scope

MAX_LINES = 2_000_000
WAVEFORMS = ("pulse", "sin", "sine", "pwl", "exp", "sffm", "am")

# Where the nodes end, on the cards that may name a parameter without braces.
_FIRST_VALUE = dict.fromkeys("rclvik", 3) | dict.fromkeys("fh", 4) | dict.fromkeys("eg", 5)
_KEYWORDS = (*WAVEFORMS, "dc", "ac", "poly", "table")
_BIN = re.compile(r"\.\d+$")


def elaborate(scope: Scope) -> Instance:
    """The instances under the top level whose parameters `scope` holds."""
    check_limits(scope.definition)
    cards = (card for card in scope.definition.body if card.head == ".global")
    global_nodes = frozenset(word.text for card in cards for word in card.words[1:])
    top = Instance(scope.definition, scope, global_nodes=global_nodes)
    _fill(top, 0)
    return top


def fill_in(line: DeckLine) -> DeckLine:
    """Set each field of `line` that depends on something random."""
    card, scope = line.card, line.instance.scope
    for field, names in expressions(card):
        try:
            if not scope.varies(names):
                continue
        except RecursionError:
            raise InputError(TOO_DEEP, card.place) from None
        site = line.site(field.key if field.key and card.head[0] != "b" else "value")
        if _is_for_the_simulator(card, field, scope):
            line.edits[field] = with_values(field.text, scope, site)
        else:
            line.edits[field] = scope.value(field.text, site)
    return line


def _is_for_the_simulator(card: Card, field: Field, scope: Scope) -> bool:
    if card.head[0] == "b" or field.text[0] == "[" or scope.is_live(field.text):
        return True
    is_behavioural = card.head[0] in "efghc" and field.key in BEHAVIOURAL_KEYS
    return is_behavioural and scope.pastes_a_power(field.text)


@lru_cache(maxsize=2**14)
def expressions(card: Card) -> tuple[tuple[Field, frozenset[str]], ...]:
    """The fields that may hold an expression, each with the names in it."""
    bare = set(card.words[first_value(card) :])
    if card.head == ".temp":
        bare = set(card.words[1:])
    return tuple(
        (field, frozenset(names))
        for field in card.fields
        if field.key is not None
        or field.text[0] in "{'"
        or (field in bare and field.text not in _KEYWORDS)
        if not field.text.startswith('"') and (names := NAME.findall(field.text))
    )


def _fill(instance: Instance, depth: int) -> None:
    cards = list(_active_cards(instance))
    devices = sum(card.head[0] != "." for card in cards)
    instance.wraps_one_device = instance.parent is not None and devices == 1
    for card in cards:
        if card.head == ".model":
            name = (*card.text.split(" ", 2), "")[1]
            for key in {name, _BIN.sub("", name)}:
                instance.models.setdefault(key, []).append(card)
    for card in cards:
        if card.head[0] == "x":
            instance.lines.append(_call(DeckLine(card, instance), depth))
        elif is_testbench(card):
            instance.lines.append(DeckLine(card, instance))
        elif card.head != ".model":
            instance.lines.append(fill_in(DeckLine(card, instance)))


def _call(line: DeckLine, depth: int) -> DeckLine:
    card, outer = line.card, line.instance
    if depth >= MAX_SUBCIRCUIT_DEPTH:
        raise InputError(
            f"subcircuits are nested deeper than the limit of {MAX_SUBCIRCUIT_DEPTH} here; "
            "does one contain itself?",
            card.place,
        )
    name = card.words[-1].text
    definition = outer.definition.subcircuit(name)
    if definition is None or definition.header is None:
        advice = did_you_mean(name, outer.around(None).definition.subcircuits)
        raise InputError(f"the subcircuit '{name}' is not defined{advice}", card.place)
    nodes, ports = len(card.words) - 2, len(definition.header.words) - 2
    if nodes != ports:
        raise InputError(f"{card.head} has {nodes} nodes, but {name} has {ports}", card.place)
    arguments = {
        key: Parameter(key, field.text, card.place)
        for key, field in card.keyed.items()
        if key in definition.parameters
    }
    draws = outer.scope.draws
    scope = Scope(draws, definition, parent=outer.scope, path=line.name, arguments=arguments)
    line.inner = Instance(definition, scope, outer, outer.multiplier)
    tied = zip(definition.header.words[2:], card.words[1:], strict=False)
    line.inner.ports = {port.text: outer.node(word.text) for port, word in tied}
    line.inner.global_nodes = outer.global_nodes
    if "m" in card.keyed and "m" not in arguments:
        count = line.value(card.keyed["m"]) or 1.0
        line.inner.multiplier *= nominal_of(count)
        if isinstance(count, Node):
            line.edits[card.keyed["m"]] = count
    _fill(line.inner, depth + 1)
    return line


def _active_cards(instance: Instance) -> Iterator[Card]:
    """The cards of the body that its `.if` blocks let through."""
    # For each open block: whether this branch is taken, and whether any was or none may be.
    blocks: list[tuple[bool, bool, Card]] = []
    for card in instance.definition.body:
        active = not blocks or blocks[-1][0]
        if card.head == ".if":
            taken = active and _holds(card, instance)
            blocks.append((taken, taken or not active, card))
        elif card.head in (".elseif", ".else", ".endif"):
            if not blocks:
                raise InputError(f"{card.head} has no .if before it", card.place)
            _, settled, opening = blocks.pop()
            if card.head != ".endif":
                taken = not settled and (card.head == ".else" or _holds(card, instance))
                blocks.append((taken, settled or taken, opening))
        elif active:
            yield card
    if blocks:
        raise InputError("this .if is not closed by .endif", blocks[-1][2].place)


def _holds(card: Card, instance: Instance) -> bool:
    site = Site(instance.scope.path, "if", card.place)
    condition = instance.scope.value(card.text[len(card.head) :], site)
    if isinstance(condition, Node) and _follows_a_moved_argument(condition, instance.scope):
        return condition.nominal != 0
    if isinstance(condition, Node):
        raise InputError(
            "this condition is random, but every sample must have the same devices; "
            "choose between values with `condition ? a : b` instead",
            card.place,
        )
    return condition != 0


def _follows_a_moved_argument(condition: Node, scope: Scope) -> bool:
    """A PDK chooses among its cards by the drawn size, which a process deviation leaves alone."""
    draws = scope.draws
    is_moved = any((scope.path, name) in draws.moves for name in scope.definition.parameters)
    return is_moved and not any(v.name in draws.sites for v in variables_of(condition))


@lru_cache(maxsize=1)
def check_limits(top: Definition) -> None:
    """Refuse a circuit too large to write out or to flatten before any time goes into it."""
    sizes: dict[Definition, int] = {}

    def size(definition: Definition) -> int:
        if definition not in sizes:
            sizes[definition] = total = 0
            for card in definition.body:
                is_call = card.head[0] == "x"
                if is_call and len(card.words) < 2:
                    raise InputError(f"{card.head} names no subcircuit", card.place)
                inner = definition.subcircuit(card.words[-1].text) if is_call else None
                total += (card.head != ".model") + (size(inner) if inner else 0)
                if total > MAX_LINES:
                    cause = f"the flattened circuit passes the limit of {MAX_LINES:,} lines"
                    raise InputError(cause, card.place)
            sizes[definition] = total
        return sizes[definition]

    try:
        check_expansions(top)
        size(top)
    except RecursionError:
        raise InputError(
            f"subcircuits, {TOO_DEEP}", (top.body or top.declarations)[0].place
        ) from None


def first_value(card: Card) -> int:
    """The position of the first word after a device's nodes, if it may be a value."""
    letter, words = card.head[0], [word.text for word in card.words]
    if words[3:4] == ["poly"] and letter in "efgh" and words[4:5] and words[4].isdigit():
        return 5 + int(words[4]) * (2 if letter in "eg" else 1)
    return _FIRST_VALUE.get(letter, len(words))


def is_number(field: Field) -> bool:
    """Whether a word is a value, as opposed to a keyword or the name of a node or a model."""
    return field.text[0] in "{'" or literal(field.text) is not None
