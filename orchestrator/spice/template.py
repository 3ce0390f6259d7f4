"""The elaborated circuit as a small self-contained deck, with places for a sample's values.

The hierarchy stays, so ngspice flattens it and names things as it does for the user. Each
instance gets a subcircuit cut down to what it uses, and instances that come out alike share one.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from orchestrator.errors import Place
from orchestrator.netlist.calls import with_draws_fixed
from orchestrator.netlist.cards import NAME, Field
from orchestrator.netlist.control import is_testbench
from orchestrator.netlist.hierarchy import Definition
from orchestrator.spice.feeds import all_feeds, feeds_of
from orchestrator.spice.slots import Slots, escaped
from orchestrator.variation.behavioural import BEHAVIOURAL_KEYS, Pieces
from orchestrator.variation.bins import EDGES
from orchestrator.variation.circuit import DeckLine, Instance
from orchestrator.variation.formula import Node, Value

TITLE = "* spiceyield"

Lines = list[tuple[str, Place]]
"""Templates, each with the line of the user's that it came from."""

_READ_BY_NGSPICE = ("scale", "temp", "tnom")


def deck_text(lines: Lines, *extra: str) -> str:
    return "\n".join([TITLE, *(text for text, _ in lines), *extra, ".end"])


def write_template(
    top: Instance, slots: Slots, *, wanted: Iterable[str], prune: bool, fed: bool = False
) -> Lines:
    """The deck's lines. With `prune`, only parameters that it or `wanted` names are kept.

    With `fed`, behavioural elements take their random values from sources.
    """
    writer = _Writer(top, slots, fed)
    body = writer.body(top)
    declared = {**top.definition.functions, **top.definition.parameters}
    needed = {*wanted, *_READ_BY_NGSPICE, *(() if prune else declared)}
    needed.update(name for text, _ in body for name in NAME.findall(text))
    waiting = list(needed & declared.keys())
    while waiting:
        more = declared[waiting.pop()].names - needed
        needed |= more
        waiting += more & declared.keys()
    kept = [*top.definition.functions.values(), *top.definition.parameters.values()]
    return [(_fixed(p.declaration), p.place) for p in kept if p.name in needed] + body


def _fixed(text: str) -> str:
    return escaped(with_draws_fixed(text))


@dataclass
class _Contents:
    """What one instance's subcircuit holds besides its own lines."""

    models: dict[str, DeckLine] = field(default_factory=dict)
    subcircuits: dict[tuple[Definition, tuple[str, ...]], tuple[str, Lines]] = field(
        default_factory=dict
    )
    passed: dict[Node, str] = field(default_factory=dict)
    """Random values, which come in as parameters so that instances can share a subcircuit."""


class _Writer:
    def __init__(self, top: Instance, slots: Slots, fed: bool) -> None:
        self.slots, self.fed = slots, fed
        self.contents: dict[Instance, _Contents] = {top: _Contents()}
        self.bin_sets: dict[tuple[DeckLine, ...], str] = {}

    def body(self, instance: Instance) -> Lines:
        contents = self.contents.setdefault(instance, _Contents())
        lines = [
            (self.call(line, line.inner) if line.inner else self.card(line, {}), line.card.place)
            for line in instance.lines
            if not is_testbench(line.card)
        ]
        feeds = (feed for line in instance.lines if self.fed for feed in all_feeds(line))
        lines += [(feed.source, feed.device.card.place) for feed in feeds]
        models = [
            (self.model(name, line), line.card.place) for name, line in contents.models.items()
        ]
        inner = [line for _, text in contents.subcircuits.values() for line in text]
        return [*models, *inner, *lines]

    def call(self, line: DeckLine, inner: Instance) -> str:
        definition, header = inner.definition, inner.definition.header
        assert header is not None
        body = self.body(inner)
        passed = self.contents.pop(inner).passed
        known = self.contents[line.instance.around(definition.parent)].subcircuits
        key = (definition, tuple(text for text, _ in body))
        if key not in known:
            name = f"{header.words[1].text}_sy{sum(d is definition for d, _ in known)}"
            known[key] = name, _subcircuit(name, definition, passed.values(), body)
        text = self.card(line, {line.card.words[-1]: escaped(known[key][0])})
        return text + "".join(f" {n}={self.slots.template([v])}" for v, n in passed.items())

    def model(self, name: str, line: DeckLine) -> str:
        changes = {line.card.words[1]: escaped(name)}
        if line.alias is not None:
            # A bin's limits would only let ngspice overrule our choice.
            for edge in filter(None, map(line.card.keyed.get, EDGES)):
                start = line.card.text.rindex(edge.key or "", 0, edge.start)
                changes[replace(edge, start=start)] = ""
        return self.card(line, changes)

    def card(self, line: DeckLine, changes: dict[Field, str]) -> str:
        """The card with its edits, and with the templates in `changes` for some other fields."""
        if line.model_word:
            changes[line.model_word] = self.model_name(line)
        for edited, value in line.edits.items():
            if edited.key not in EDGES or line.alias is None:
                key = "" if edited.text else f" {edited.key}="
                changes[edited] = key + self.value(line, edited, value)
        text, pieces, at = line.card.text, [], 0
        for changed in sorted(changes, key=lambda changed: changed.start):
            pieces += [_fixed(text[at : changed.start]), changes[changed]]
            at = changed.end
        return "".join([*pieces, _fixed(text[at:])])

    def value(self, line: DeckLine, edited: Field, value: Value | Pieces) -> str:
        passed = self.contents[line.instance].passed
        pieces: Pieces = value if isinstance(value, list) else [value]
        for node in pieces:
            if isinstance(node, Node):
                self.slots.column(node, quantity_name(line, edited))
                passed.setdefault(node, f"sy_{len(passed)}")
        if self.fed and (feeds := feeds_of(line, edited)):
            terms = (feeds[p].term if isinstance(p, Node) else [p] for p in pieces)
            pieces = [piece for term in terms for piece in term]
        if line.instance.parent:
            pieces = [passed[piece] if isinstance(piece, Node) else piece for piece in pieces]
        text = self.slots.template(pieces)
        is_bare = edited.text[:1] not in "{'[" and line.card.head[0] != "b"
        is_formula = isinstance(pieces[0], str) or edited.key in BEHAVIOURAL_KEYS
        needs_braces = is_bare if isinstance(value, list) else is_formula
        return f"{{{{{text}}}}}" if needs_braces else text

    def declare_bases(self, model: DeckLine, seen: set[DeckLine]) -> None:
        if (base := model.base) and base not in seen:
            self.declare_bases(base, {*seen, base})
            self.contents[base.instance].models[base.card.words[1].text] = base

    def model_name(self, device: DeckLine) -> str:
        first = device.models[0]
        self.declare_bases(first, {first})
        models = self.contents[first.instance].models
        name = first.alias or first.card.words[1].text
        if not isinstance(device.choice, Node):
            models[name] = first
            return escaped(name)
        stem = self.bin_sets.setdefault(tuple(device.models), f"{name}_set{len(self.bin_sets)}_")
        models.update((f"{stem}{number}", model) for number, model in enumerate(device.models))
        return f"{escaped(stem)}{{{self.slots.column(device.choice)}:.0f}}"


def quantity_name(line: DeckLine, edited: Field) -> str:
    """The name of a field, such as `x1.m0.delvto`."""
    if line.card.head == ".model":
        return f"{line.instance.name_of(line.alias or line.card.words[1].text)}.{edited.key}"
    owner = line.name.removeprefix(".")
    if edited.key:
        return f"{owner}.{edited.key}"
    place = [f for f in line.card.fields if f in line.edits and not f.key].index(edited)
    return f"{owner}.value{place + 1 if place else ''}"


def _subcircuit(name: str, definition: Definition, passed: Iterable[str], body: Lines) -> Lines:
    header = definition.header
    assert header is not None
    ports = " ".join(word.text for word in header.words[2:])
    defaults = [f"{key}={value.text}" for key, value in header.keyed.items()]
    opening = " ".join([".subckt", name, ports, *defaults, *(f"{slot}=0" for slot in passed)])
    declarations = [(_fixed(card.text), card.place) for card in definition.declarations]
    return [(_fixed(opening), header.place), *declarations, *body, (".ends", header.place)]
