"""The elaborated circuit: every instance, and on each of its cards the values that we set."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from orchestrator.netlist.cards import Card, Field
from orchestrator.netlist.expression import literal
from orchestrator.netlist.hierarchy import Definition
from orchestrator.netlist.tolerances import OWN_MODEL
from orchestrator.variation.behavioural import Pieces
from orchestrator.variation.draws import Site
from orchestrator.variation.formula import Value, nominal_of
from orchestrator.variation.scope import Scope

GROUND = ("0", "gnd")


@dataclass(eq=False)
class Instance:
    """One use of a subcircuit, or the top level."""

    definition: Definition
    scope: Scope
    parent: "Instance | None" = None
    multiplier: float = 1.0
    """The product of the `m=` that ngspice applies to this instance and to those around it."""
    lines: "list[DeckLine]" = field(default_factory=list)
    models: dict[str, list[Card]] = field(default_factory=dict)
    """The model cards declared here by name; a binned model has several."""
    used_models: "dict[object, DeckLine]" = field(default_factory=dict)
    """Those cards that a device uses, and the copies that single devices need."""
    wraps_one_device: bool = False
    ports: dict[str, str] = field(default_factory=dict)
    """By the name of each port, the node that it is tied to."""
    global_nodes: frozenset[str] = frozenset()

    def node(self, local: str) -> str:
        """What ngspice calls a node of this instance."""
        if local in GROUND:
            return "0"
        return local if local in self.global_nodes else self.ports.get(local) or self.name_of(local)

    def name_of(self, local: str) -> str:
        return f"{self.scope.path}.{local}" if self.parent else local

    def around(self, definition: Definition | None) -> "Instance":
        """The nearest instance of `definition`, from this one outwards."""
        if self.definition is definition or self.parent is None:
            return self
        return self.parent.around(definition)

    def walk(self) -> "Iterator[DeckLine]":
        """Every line in this instance and in those inside it."""
        for line in self.lines:
            yield line
            if line.inner:
                yield from line.inner.walk()


@dataclass(eq=False)
class DeckLine:
    """A card as it stands in one instance."""

    card: Card
    instance: Instance
    edits: dict[Field, Value | Pieces] = field(default_factory=dict)
    inner: Instance | None = None
    """The instance that an X line makes."""
    model_word: Field | None = None
    models: "list[DeckLine]" = field(default_factory=list)
    """A device's model card; several if its size is random and may cross between bins."""
    choice: Value = 0.0
    """Which of the `models` it uses."""
    base: "DeckLine | None" = None
    """The card that a model is `ako:`, a kind of."""
    alias: str | None = None
    """The name under which a bin, or a copy of a model card, is written."""

    @property
    def name(self) -> str:
        return self.instance.name_of(self.card.head)

    @property
    def spice_name(self) -> str:
        """What ngspice calls the device."""
        return f"{self.card.head[0]}.{self.name}" if self.instance.parent else self.name

    @property
    def is_device(self) -> bool:
        return self.card.head[0] not in ".x"

    @property
    def count(self) -> float:
        """The nominal value of its `m=`."""
        return self.nominal("m") or 1.0

    def nominal(self, key: str) -> float | None:
        """The nominal value of a `key=`, if the card has one that we can evaluate."""
        value = self.value(self.card.keyed[key]) if key in self.card.keyed else None
        return None if value is None else nominal_of(value)

    def site(self, label: str) -> Site:
        instance, place = self.instance, self.card.place
        if instance.wraps_one_device:
            return Site(instance.scope.path, label, place, instance.scope.path)
        if self.card.head == ".model":
            # Inside an instance the bin is left out, so that resizing keeps the names.
            name = self.card.words[1].text
            if name.startswith(OWN_MODEL):
                device = instance.name_of(name.removeprefix(OWN_MODEL))
                return Site(device, label, place, device)
            owner = instance.name_of(name.partition(".")[0]) if instance.parent else name
            return Site(owner, label, place, instance.scope.path)
        if self.card.head[0] == ".":
            return Site(instance.name_of(self.card.head[1:]), label, place, instance.scope.path)
        return Site(self.name, label, place, self.name)

    def field(self, key: str) -> Field:
        """The field with this key; if the card has none, a new one at its end."""
        end = len(self.card.text.rstrip(") ") if self._is_bracketed else self.card.text)
        return self.card.keyed.get(key) or Field(key, "", end, end)

    def value(self, field: Field) -> Value | None:
        """The number in a field. None if it is absent, or only the simulator can evaluate it."""
        if field in self.edits:
            edit = self.edits[field]
            return None if isinstance(edit, list) else edit
        scope = self.instance.scope
        if (number := literal(field.text, atto=scope.draws.quirks.reads_atto)) is not None:
            return number
        if not field.text or scope.is_live(field.text):
            return None
        return scope.value(field.text, self.site(field.key or "value"))

    @property
    def _is_bracketed(self) -> bool:
        last = self.card.fields[-1]
        return self.card.head == ".model" and ")" in self.card.text[last.end :]
