"""`variation.devices` on a subcircuit's own parameters, such as the length of a PDK's resistor.

The size of a wrapped transistor is among them, so that its areas, its perimeters and its mismatch
follow. These must be moved before the instance is elaborated, so a rehearsal finds them first.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from orchestrator.errors import Place
from orchestrator.netlist.cards import NAME
from orchestrator.netlist.hierarchy import Definition
from orchestrator.study.variation import Variation
from orchestrator.variation.circuit import DeckLine, Instance
from orchestrator.variation.devices import as_the_pdks, by_device, total_of
from orchestrator.variation.draws import Site
from orchestrator.variation.elaborate import elaborate
from orchestrator.variation.formula import Graph, Value, nominal_of
from orchestrator.variation.levels import Deviation, deviations
from orchestrator.variation.loaded import Probe, Sizes
from orchestrator.variation.scope import Scope

_OF_DEVICES = {"vth", "tox", "mobility", "value"}
_SIZES = {"l", "w"}


@dataclass(frozen=True, slots=True)
class _Argument:
    """A parameter of an instance that carries a deviation."""

    instance: Instance
    name: str
    size: float | None = None
    """The nominal size of the transistor, where it is that which the study varies."""
    slope: float = 1.0
    """How far the size moves for a unit of the parameter."""


def declared_parameters(variation: Variation, top: Definition) -> set[str]:
    """The varied parameters that some subcircuit may declare."""
    levels = (level for entry in variation.devices for level in entry.levels.values())
    names = {name for level in levels for name in level.parameters} - _OF_DEVICES
    cards = (c for d in top.subcircuits.values() for c in (d.header, *d.declarations) if c)
    sizes = names & _SIZES if top.subcircuits else set()
    return sizes | {name for card in cards for name in names & card.names} if names else set()


def vary_arguments(
    variation: Variation, scope: Scope, probe: Probe, scale: float, place: Callable[..., Place]
) -> tuple[list[Deviation], list[Deviation]]:
    """Arrange for the instances of `scope` to be moved.

    Gives the deviations that are left for devices, and those that are thus done.
    """
    rehearsal = elaborate(Scope(scope.draws.silenced(Graph()), scope.definition))
    lines = {line.name: line for line in rehearsal.walk()}
    names = declared_parameters(variation, scope.definition)
    arguments = {
        (line.name, name): argument
        for line in lines.values()
        for name, argument in _arguments(line, names)
    }
    owners = {owner for owner, _ in arguments}
    candidates = [name for name, line in lines.items() if line.is_device or name in owners]
    found = list(deviations(variation, candidates, place))
    done, left = _sorted_out(found, arguments)
    sizes = Sizes(probe, {_first_device(lines[part.device]) for part in done if part.pelgrom})
    for owner, parameters in by_device(done).items():
        line = lines[owner]
        area = _area(line.inner, sizes, scale) if line.inner else sizes.area(line, scale)
        for name, parts in parameters.items():
            argument, unit = arguments[owner, name], scale if name in _SIZES else 1.0
            named = parts if line.inner else [as_the_pdks(line, part) for part in parts]
            total = partial(total_of, scope.draws.graph, place, named, area)
            move = partial(_moved, scope.draws.graph, total, argument, unit)
            scope.draws.moves[argument.instance.scope.path, argument.name] = move
    return [part for part in left if lines[part.device].is_device], done


def _sorted_out(
    found: list[Deviation], arguments: dict[tuple[str, str], _Argument]
) -> tuple[list[Deviation], list[Deviation]]:
    """The deviations that move arguments, and the others. What lies inside follows by itself."""
    movers = {
        (part.entry, argument.instance.scope.path, part.parameter): part.device
        for part in found
        if (argument := arguments.get((part.device, part.parameter)))
    }
    done, left = list[Deviation](), list[Deviation]()
    for part in found:
        outer = (movers.get((part.entry, path, part.parameter)) for path in _around(part.device))
        if all(mover in (None, part.device) for mover in outer):
            (done if (part.device, part.parameter) in arguments else left).append(part)
    return done, left


def _arguments(line: DeckLine, names: set[str]) -> Iterator[tuple[str, _Argument]]:
    """By varied parameter of an instance or a transistor, the argument that carries it."""
    if line.inner:
        for name in _taken_by(line.inner, names):
            yield name, _Argument(line.inner, name)
    elif line.card.head[0] == "m" and line.instance.parent:
        for size in names & _SIZES:
            if argument := _behind(line, size):
                yield size, argument


def _taken_by(instance: Instance, names: set[str]) -> set[str]:
    """Where there are transistors inside, `l`, `w` and their other parameters mean theirs."""
    declared = names & instance.definition.parameters.keys()
    transistors = [line.card for line in instance.walk() if line.card.head[0] == "m" and declared]
    return declared.difference(*({*_SIZES, *card.keyed} for card in transistors))


def _behind(transistor: DeckLine, size: str) -> _Argument | None:
    """The parameter that sizes a wrapper's one transistor, if anything else depends on it."""
    instance, field = transistor.instance, transistor.field(size)
    scope, parameters = instance.scope, instance.definition.parameters
    inputs = scope.names_behind(NAME.findall(field.text)) & parameters.keys()
    name = size if size in inputs else min(inputs) if len(inputs) == 1 else None
    if name is None or sum(line.card.head[0] == "m" for line in instance.walk()) > 1:
        return None
    texts = [each.text for each in transistor.card.fields if each.key and each != field]
    texts += [line.card.text for line in instance.lines if line is not transistor]
    texts += [card.text for cards in instance.models.values() for card in cards[:1]]
    nominal = transistor.nominal(size)
    if not nominal or name not in scope.names_behind(NAME.findall(" ".join(texts))):
        return None
    site = Site("", "", transistor.card.place)
    before = nominal_of(scope.value(name, site))
    doubled = Scope(
        scope.draws,
        scope.definition,
        parent=scope.parent,
        path=scope.path,
        arguments=scope.arguments,
    )
    doubled.fix(name, 2 * before)
    change = nominal_of(doubled.value(field.text, site)) - nominal
    return _Argument(instance, name, nominal, change / before) if change and before else None


def _around(name: str) -> Iterator[str]:
    while "." in name:
        name = name.rpartition(".")[0]
        yield name


def _first_device(line: DeckLine) -> DeckLine:
    return (
        next((each for each in line.inner.walk() if each.is_device), line) if line.inner else line
    )


def _area(instance: Instance, sizes: Sizes, scale: float) -> float | None:
    if not instance.definition.parameters.keys() >= _SIZES:
        return None
    area = instance.scope.value("l*w", Site("", "", instance.definition.parameters["l"].place))
    devices = [line for line in instance.walk() if line.is_device]
    count = sizes.count(devices[0]) if devices else instance.multiplier
    return nominal_of(area) * count * (scale * 1e6) ** 2 or None


def _moved(
    graph: Graph, total: Callable[[float], Value], argument: _Argument, unit: float, value: Value
) -> Value:
    shift = total(abs(argument.size or nominal_of(value)) * unit)
    return graph.apply("+", value, graph.apply("/", shift, unit * argument.slope))
