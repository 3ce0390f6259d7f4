"""Which model card a device uses. Among the bins of a model, that depends on its size."""

import re
from dataclasses import dataclass

import numpy as np

from orchestrator.errors import InputError, Place
from orchestrator.files.numbers import engineering
from orchestrator.netlist.cards import Card, Field
from orchestrator.variation.circuit import DeckLine, Instance
from orchestrator.variation.elaborate import fill_in
from orchestrator.variation.formula import Graph, Node, Value, nominal_of, range_of
from orchestrator.variation.loaded import Probe

EDGES = ("lmin", "lmax", "wmin", "wmax")
_EDGE_FIELD = re.compile(r"(?<=[ (,])[lw]m(?:in|ax) ?= ?(?:\{[^{}]*\}|'[^']*'|[^\s,)]+)")

# Before this word come the nodes, which may be named like a model. Sources have no model.
_FIRST_MODEL_WORD = dict.fromkeys("an", 2) | dict.fromkeys("viefghbk", 10**6)
_SLACK = 1e-9  # ngspice counts a size within 1 nm of a bin as inside it
_REACH = 12.0  # in sigmas: bins that a random size cannot reach within this are left out


@dataclass(frozen=True, slots=True)
class _Bin:
    card: Card
    edges: tuple[float, ...]

    def meets(self, lengths: tuple[float, float], widths: tuple[float, float]) -> bool:
        lmin, lmax, wmin, wmax = self.edges
        return (
            lmin - _SLACK < lengths[1]
            and lengths[0] < lmax + _SLACK
            and wmin - _SLACK < widths[1]
            and widths[0] < wmax + _SLACK
        )


class ModelBinder:
    """Gives devices their model cards."""

    def __init__(self, graph: Graph, probe: Probe, *, scale: float, per_finger: bool) -> None:
        self.graph, self.probe, self.scale, self.per_finger = graph, probe, scale, per_finger
        self.beyond_bins: list[DeckLine] = []
        """Devices whose random size can leave the range of their model."""
        self._bins: dict[Card, list[_Bin]] = {}
        self._nominal: dict[object, _Bin] = {}

    def bind(self, device: DeckLine) -> None:
        """Find the device's model, if it has one, for the size that it has now."""
        if (model := declared_model(device)) is None:
            return
        device.model_word = model.word
        if exact := [c for c in model.cards if c.text.startswith(f".model {model.word.text} ")]:
            device.models = [_use(model.owner, exact[0], binned=False)]
        else:
            self._bind_bins(device, model.owner, model.cards)

    def _bind_bins(self, device: DeckLine, owner: Instance, cards: list[Card]) -> None:
        length, width = self._size(device)
        bins = self._bins_of(owner, cards)
        home = self._nominal_bin(device, bins, nominal_of(length), nominal_of(width))
        lengths, widths = range_of(length, _REACH), range_of(width, _REACH)
        reached = [home]
        if isinstance(length, Node) or isinstance(width, Node):
            reached += [b for b in reversed(bins) if b is not home and b.meets(lengths, widths)]
            # A size beyond every bin, as half of all minimum lengths are, keeps the outermost.
            lmin, wmin = (min(b.edges[i] for b in reached) for i in (0, 2))
            lmax, wmax = (max(b.edges[i] for b in reached) for i in (1, 3))
            near = (*range_of(length, 4), *range_of(width, 4))
            if (
                near[0] < lmin - _SLACK
                or near[2] < wmin - _SLACK
                or near[1] > lmax
                or near[3] > wmax
            ):
                self.beyond_bins.append(device)
            length, width = self._clamp(length, lmin, lmax), self._clamp(width, wmin, wmax)
        device.models = [_use(owner, b.card, binned=True) for b in reached]
        device.choice = 0.0
        for number, other in reversed(list(enumerate(reached))):
            inside = self._inside(length, width, other) if len(reached) > 1 else 1.0
            device.choice = self.graph.apply("ternary_fcn", inside, float(number), device.choice)

    def _size(self, device: DeckLine) -> tuple[Value, Value]:
        length, width = (device.value(device.field(key)) for key in "lw")
        if length is None or width is None:
            cause = f"{device.name} needs l= and w=, because its model is binned"
            raise InputError(cause, device.card.place)
        flag = device.value(device.field("wnflag"))
        if self.per_finger if flag is None else flag:
            width = self.graph.apply("/", width, device.value(device.field("nf")) or 1.0)
        return self.graph.apply("*", length, self.scale), self.graph.apply("*", width, self.scale)

    def _bins_of(self, owner: Instance, cards: list[Card]) -> list[_Bin]:
        if cards[0] in self._bins:
            return self._bins[cards[0]]
        bins, constant = [], True
        for card in cards:
            edges = DeckLine(_edges_only(card), owner)
            values = [edges.value(edges.field(key)) for key in EDGES]
            constant = constant and (owner.parent is None or edges.card.names <= {*EDGES, "edges"})
            if None not in values:
                bins.append(_Bin(card, tuple(nominal_of(value or 0.0) for value in values)))
        if constant:
            self._bins[cards[0]] = bins
        return bins

    def _nominal_bin(self, device: DeckLine, bins: list[_Bin], length: float, width: float) -> _Bin:
        key = (id(bins[0].card) if bins else None, length, width)
        if key not in self._nominal:
            fitting = [b for b in reversed(bins) if b.meets((length, length), (width, width))]
            if not fitting:
                size = f"L = {engineering(length, 'm')}, W = {engineering(width, 'm')}"
                cause = f"no bin of the model of {device.name} covers {size}{_reach_of(bins)}"
                raise InputError(cause, _sized_at(device))
            if len(fitting) > 1:
                # On an edge the choice depends on ngspice's version and mode, so ask it.
                chosen = [self.probe.model_value(device.spice_name, key) or 0.0 for key in EDGES]
                fitting.sort(key=lambda b: not np.allclose(b.edges, chosen, rtol=1e-4, atol=0))
            self._nominal[key] = fitting[0]
        return self._nominal[key]

    def _clamp(self, size: Value, low: float, high: float) -> Value:
        return self.graph.apply("min", self.graph.apply("max", size, low), high)

    def _inside(self, length: Value, width: Value, where: _Bin) -> Value:
        apply = self.graph.apply
        lmin, lmax, wmin, wmax = where.edges
        inside: Value = 1.0
        for size, low, high in ((length, lmin, lmax), (width, wmin, wmax)):
            inside = apply("*", inside, apply(">", size, low - _SLACK))
            inside = apply("*", inside, apply("<", size, high + _SLACK))
        return inside


@dataclass(frozen=True, slots=True)
class DeclaredModel:
    word: Field
    owner: Instance
    cards: list[Card]


def declared_model(device: DeckLine) -> DeclaredModel | None:
    """The model that a device names, looked for in the definitions that enclose its own."""
    for word in reversed(device.card.words[_FIRST_MODEL_WORD.get(device.card.head[0], 3) :]):
        owner = _declaring(device.instance, word.text)
        if word.text in owner.models:
            return DeclaredModel(word, owner, owner.models[word.text])
    return None


def _declaring(instance: Instance, model: str) -> Instance:
    while model not in instance.models and instance.parent:
        instance = instance.parent.around(instance.definition.parent)
    return instance


def _use(owner: Instance, card: Card, *, binned: bool) -> DeckLine:
    if card not in owner.used_models:
        owner.used_models[card] = fill_in(DeckLine(card, owner))
        for name in re.findall(r"\bako: ?([^\s(]+)", card.text):
            home = _declaring(owner, name)
            if name in home.models:
                owner.used_models[card].base = _use(home, home.models[name][0], binned=False)
        if binned:
            # Under a name of its own, the bin is ours to choose: `alter` would choose wrongly.
            owner.used_models[card].alias = card.words[1].text.replace(".", "_bin")
    return owner.used_models[card]


def _edges_only(card: Card) -> Card:
    """A card with just the limits of a bin, since parsing hundreds of whole ones is slow."""
    return Card(" ".join(["edges", *_EDGE_FIELD.findall(card.text)]), card.place)


def _reach_of(bins: list[_Bin]) -> str:
    if not bins:
        return ""
    edges = zip((min, max, min, max), zip(*(each.edges for each in bins), strict=True), strict=True)
    reach = (engineering(extreme(values), "m") for extreme, values in edges)
    return "; they reach from L = {} to {} and W = {} to {}".format(*reach)


def _sized_at(device: DeckLine) -> Place:
    """The line that sized the device: for a PDK's wrapper, the user's own."""
    instance = device.instance
    sizes = [p for key, p in instance.scope.arguments.items() if key in ("l", "w")]
    return sizes[0].place if sizes else device.card.place
