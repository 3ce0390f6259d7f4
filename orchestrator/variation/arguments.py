"""`variation.devices` on a subcircuit's own parameters, such as the length of a PDK's resistor.

These must be moved before the instance is elaborated, so a rehearsal finds the instances first.
"""

from collections.abc import Callable, Iterator
from functools import partial

from orchestrator.errors import Place
from orchestrator.netlist.hierarchy import Definition
from orchestrator.study.variation import Variation
from orchestrator.variation.circuit import Instance
from orchestrator.variation.devices import by_device, total_of
from orchestrator.variation.draws import Draws, Site
from orchestrator.variation.elaborate import elaborate
from orchestrator.variation.formula import Graph, Value, nominal_of
from orchestrator.variation.levels import Deviation, deviations
from orchestrator.variation.scope import Scope

_OF_DEVICES = {"vth", "tox", "mobility", "value"}


def declared_parameters(variation: Variation, top: Definition) -> set[str]:
    """The varied parameters that some subcircuit may declare."""
    levels = (level for entry in variation.devices for level in entry.levels.values())
    names = {name for level in levels for name in level.parameters} - _OF_DEVICES
    cards = (c for d in top.subcircuits.values() for c in (d.header, *d.declarations) if c)
    return {name for card in cards for name in names & card.names} if names else set()


def vary_arguments(
    variation: Variation, scope: Scope, scale: float, place: Callable[..., Place]
) -> list[Deviation]:
    """Arrange for the instances of `scope` to be moved. Gives the deviations left for devices."""
    quiet = Draws(Graph(), False, frozenset(), scope.draws.behaviour)
    lines = list(elaborate(Scope(quiet, scope.definition)).walk())
    names = declared_parameters(variation, scope.definition)
    takes = {line.name: _taken_by(line.inner, names) for line in lines if line.inner}
    instances = {line.name: line.inner for line in lines if line.inner and takes[line.name]}
    candidates = [line.name for line in lines if line.is_device or line.name in instances]
    found = list(deviations(variation, candidates, place))
    moved = {
        (d.entry, d.device, d.parameter) for d in found if d.parameter in takes.get(d.device, ())
    }
    kept = [
        d for d in found if not any((d.entry, o, d.parameter) in moved for o in _around(d.device))
    ]
    own = (d for d in kept if (d.entry, d.device, d.parameter) in moved)
    for path, parameters in by_device(own).items():
        area = _area(instances[path], scale)
        for name, parts in parameters.items():
            total = partial(total_of, scope.draws.graph, place, parts, area)
            unit = scale if name in ("l", "w") else 1.0
            scope.draws.moves[path, name] = partial(_moved, scope.draws.graph, total, unit)
    return [deviation for deviation in kept if deviation.device not in instances]


def _taken_by(instance: Instance, names: set[str]) -> set[str]:
    """Where there are transistors inside, `l`, `w` and their other parameters mean theirs."""
    declared = names & instance.definition.parameters.keys()
    transistors = [line.card for line in instance.walk() if line.card.head[0] == "m" and declared]
    return declared.difference(*({"l", "w", *card.keyed} for card in transistors))


def _around(name: str) -> Iterator[str]:
    while "." in name:
        name = name.rpartition(".")[0]
        yield name


def _area(instance: Instance, scale: float) -> float | None:
    if not {"l", "w"} <= instance.definition.parameters.keys():
        return None
    area = instance.scope.value("l*w", Site("", "", instance.definition.parameters["l"].place))
    return nominal_of(area) * instance.multiplier * (scale * 1e6) ** 2 or None


def _moved(graph: Graph, total: Callable[[float], Value], unit: float, value: Value) -> Value:
    return graph.apply("+", value, graph.apply("/", total(abs(nominal_of(value)) * unit), unit))
