"""The commands that move a loaded circuit to a sample without parsing anything."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from orchestrator.netlist.cards import Field
from orchestrator.netlist.control import is_testbench
from orchestrator.spice.slots import Slots
from orchestrator.variation.behavioural import Pieces
from orchestrator.variation.circuit import Instance, Line
from orchestrator.variation.elaborate import is_number
from orchestrator.variation.formula import Node, Value

_MAIN_PARAMETER = {"r": "resistance", "c": "capacitance", "l": "inductance", "k": "coefficient"}
_MAIN_PARAMETER |= dict.fromkeys("efgh", "gain") | dict.fromkeys("dqjz", "area")
_WAVEFORMS = ("pulse", "sin", "pwl", "exp", "sffm", "am")
_SOURCE_VALUES = {"dc": ["dc"], "ac": ["acmag", "acphase"]}
_BEHAVIOURAL_KEYS = ("value", "vol", "cur", "q")
_PLAIN_NAME = re.compile(r"[\w.:#/\[\]-]+")


@dataclass(frozen=True, slots=True)
class Target:
    """A parameter of a device or of its model that takes a random value."""

    line: Line
    device: Line
    parameter: str
    node: Node

    @property
    def on_model(self) -> bool:
        return self.line is not self.device


@dataclass
class Alterations:
    commands: list[str] = field(default_factory=list)
    targets: list[Target] = field(default_factory=list)
    choices: list[int] = field(default_factory=list)
    """Columns that choose a bin. A sample that leaves its nominal bins must be loaded afresh."""
    obstacle: str | None = None
    """Why the circuit cannot be altered in place."""


def alterations(top: Instance, slots: Slots) -> Alterations:
    result = Alterations()
    seen: set[Line] = set()
    for line in top.walk():
        if isinstance(line.choice, Node):
            result.choices.append(slots.column(line.choice))
        models = [model for model in line.models[:1] if model not in seen]
        seen.update(models)
        for owner in [] if is_testbench(line.card) else [line, *models]:
            for edited, value in owner.edits.items():
                command = _command(owner, line, edited, value, result.targets)
                if command is None:
                    name = edited.key or "a value"
                    cause = f"{owner.card.place}: {name} of {line.name} cannot be altered in place"
                    result.obstacle = result.obstacle or cause
                elif command:
                    result.commands.append(slots.template(command))
    result.commands = list(dict.fromkeys(result.commands))
    return result


def _command(
    owner: Line, device: Line, edited: Field, value: Value | Pieces, targets: list[Target]
) -> Pieces | None:
    """The command for one field: empty if none is needed, None if none would do."""
    if isinstance(value, list):
        return None if any(isinstance(piece, Node) for piece in value) else []
    if not isinstance(value, Node):
        return []
    head = device.card.head
    if head == ".temp" or (head == ".option" and edited.key == "temp"):
        return ["option temp=", value]
    if not device.is_device or not _PLAIN_NAME.fullmatch(device.name):
        return None
    if owner is device and head[0] in "vi" and edited.key is None:
        return _source_command(device, edited, value)
    parameter = edited.key or _MAIN_PARAMETER.get(head[0])
    is_polynomial = head[0] in "efgh" and sum(map(is_number, device.card.words[3:])) > 3
    if owner is device and (parameter in _BEHAVIOURAL_KEYS or is_polynomial):
        return None
    if parameter is None:
        return None
    targets.append(Target(owner, device, parameter, value))
    verb = "alter" if owner is device else "altermod"
    return [f"{verb} {device.spice_name} {parameter}=", value]


def _source_command(source: Line, edited: Field, value: Node) -> Pieces | None:
    keyword, words = next(group for group in _source_groups(source) if edited in group[1])
    if keyword in _WAVEFORMS:
        numbers = [source.value(word) for word in words]
        listed = [piece for number in numbers if number is not None for piece in (number, " ")]
        whole = len(listed) == 2 * len(numbers)
        return [f"alter {source.spice_name} {keyword} = [ ", *listed, "]"] if whole else None
    parameters = _SOURCE_VALUES.get(keyword, [])[words.index(edited) :]
    return [f"alter {source.spice_name} {parameters[0]}=", value] if parameters else None


def _source_groups(source: Line) -> Iterator[tuple[str, list[Field]]]:
    """Each keyword of a source with the values after it; a leading value is the DC one."""
    keyword, words = "dc", list[Field]()
    for word in source.card.words[3:]:
        is_keyword = word.text in _WAVEFORMS or word.text in _SOURCE_VALUES
        if not is_keyword and (is_number(word) or source.instance.scope.find(word.text)):
            words.append(word)
        else:
            yield keyword, words
            keyword, words = word.text, []
    yield keyword, words
