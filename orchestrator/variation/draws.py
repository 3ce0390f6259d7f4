"""The deck's random calls as named variables, with a record of where each was drawn."""

from collections.abc import Callable
from dataclasses import dataclass, field

from orchestrator.errors import Place
from orchestrator.model import Distribution, Level, Variable
from orchestrator.netlist.dialect import Quirks, has_pspice_functions
from orchestrator.netlist.hierarchy import Parameter
from orchestrator.variation.formula import Graph, Node, Value, nominal_of

_DISTRIBUTIONS: dict[str, Distribution] = {
    "agauss": "normal",
    "gauss": "normal",
    "aunif": "uniform",
    "unif": "uniform",
    "limit": "two-point",
}


@dataclass(frozen=True, slots=True)
class Site:
    """Where a value is wanted, which names the draws that are made for it."""

    owner: str
    """A device, an instance, a top-level model or parameter; or empty, for a shared draw."""
    label: str
    place: Place
    device: str = ""
    """The device or instance that has the draw to itself; empty if the whole die shares it."""
    through: Parameter | None = None
    """The top-level random parameter being expanded, if any."""


@dataclass
class Draws:
    """The random calls of one deck."""

    graph: Graph
    enabled: bool
    shared: frozenset[str]
    """Top-level random parameters that are drawn once."""
    behaviour: str = ""
    quirks: Quirks = field(default_factory=Quirks)
    sites: dict[str, Site] = field(default_factory=dict)
    switched_off: dict[str, list[Node]] = field(default_factory=dict)
    """By the name of a parameter that is 0: the random values that it cancels."""
    relative_to_zero: list[Site] = field(default_factory=list)
    without_comma: list[Site] = field(default_factory=list)
    negative_spreads: set[Site] = field(default_factory=set)
    signed_powers: list[Site] = field(default_factory=list)
    """Draws in a B source whose even powers come out negative."""
    expanded: set[Parameter] = field(default_factory=set)
    """The parameters and functions that something has needed."""
    moves: dict[tuple[str, str], Callable[[Value], Value]] = field(default_factory=dict)
    """By instance and parameter: what the study's process model does to its value."""
    _uses: dict[str, int] = field(default_factory=dict)

    def operation(self, name: str) -> str:
        """What an operator or a function stands for in this compatibility mode."""
        if name == "^":
            return "^hs" if "hs" in self.behaviour else "^lt" if "lt" in self.behaviour else "pwr"
        if has_pspice_functions(self.behaviour):
            return {"pwr": "pow", "sy_pwr": "pwr"}.get(name, name)
        return name

    def silenced(self, graph: Graph) -> "Draws":
        """The same reading of the deck, with every call at its nominal value."""
        return Draws(graph, False, frozenset(), self.behaviour, self.quirks)

    def draw(self, function: str, arguments: list[Value], site: Site) -> Value:
        nominal, width, *sigmas = arguments
        if not self.enabled or (sigmas and nominal_of(sigmas[0]) <= 0):
            return nominal
        if sigmas and nominal_of(width) < 0:
            self.negative_spreads.add(site)
        if function in ("gauss", "unif"):
            if nominal == 0.0 and width != 0.0:
                self.relative_to_zero.append(site)
            width = self.graph.apply("*", nominal, width)
        if sigmas:
            width = self.graph.apply("/", width, sigmas[0])
        return self.graph.shifted(nominal, width, self.variate(function, site))

    def variate(self, function: str, site: Site) -> Node:
        stem = name = f"{site.owner}.{site.label}" if site.owner else site.label
        while self.graph.has(name):
            self._uses[stem] = self._uses.get(stem, 1) + 1
            name = f"{stem}#{self._uses[stem]}"
        self.sites[name] = site
        self.graph.deck_names.add(name)
        level: Level = "device" if site.device else "die"
        distribution = _DISTRIBUTIONS[function]
        return self.graph.variate(Variable(name, level, site.device, site.label, distribution))
