"""The commands that move a loaded circuit to a sample without parsing anything."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from orchestrator.errors import Place
from orchestrator.netlist.cards import Card, Field
from orchestrator.netlist.control import is_testbench
from orchestrator.spice.feeds import feeds_of
from orchestrator.spice.slots import Slots
from orchestrator.variation.behavioural import BEHAVIOURAL_KEYS, Pieces
from orchestrator.variation.circuit import DeckLine, Instance
from orchestrator.variation.elaborate import WAVEFORMS, is_number
from orchestrator.variation.formula import Node, Value
from orchestrator.variation.loaded import Question
from orchestrator.variation.settings import MAIN_PARAMETERS

_SOURCE_VALUES = {"dc": ["dc"], "ac": ["acmag", "acphase"]}
_PLAIN_NAME = re.compile(r"[\w.:#/\[\]<>!+-]+")


@dataclass(frozen=True, slots=True)
class AlteredParameter:
    """A parameter of a device or of its model that takes a random value."""

    line: DeckLine
    device: DeckLine
    parameter: str
    node: Node

    @property
    def on_model(self) -> bool:
        return self.line is not self.device

    @property
    def question(self) -> Question:
        return Question(self.device.spice_name, self.parameter, self.on_model)

    def is_set_by(self, name: str, key_or_value: str) -> bool:
        """Whether a command that goes on with these two words sets this parameter."""
        if self.on_model:
            return (name, key_or_value) == (self.line.card.words[1].text, self.parameter)
        main = MAIN_PARAMETERS.get(self.device.card.head[0], ())
        sets_main = key_or_value in main or not key_or_value[0].isalpha()
        return name == self.device.spice_name and (
            key_or_value == self.parameter or (sets_main and self.parameter in main)
        )


@dataclass
class Alterations:
    commands: list[str] = field(default_factory=list)
    targets: list[AlteredParameter] = field(default_factory=list)
    choices: list[int] = field(default_factory=list)
    """Columns that choose a bin. A sample that leaves its nominal bins must be loaded afresh."""
    obstacle: str | None = None
    """Why the circuit cannot be altered in place."""
    has_feeds: bool = False


def alterations(top: Instance, slots: Slots) -> Alterations:
    result = Alterations()
    seen: set[DeckLine] = set()
    for line in top.walk():
        if isinstance(line.choice, Node):
            result.choices.append(slots.column(line.choice))
        models = [model for model in line.models[:1] if model not in seen]
        seen.update(models)
        for owner in [] if is_testbench(line.card) else [line, *models]:
            for edited, value in owner.edits.items():
                if feeds := feeds_of(owner, edited):
                    result.commands += [slots.template(feed.command) for feed in feeds.values()]
                    result.has_feeds = True
                    continue
                command = _command(owner, line, edited, value, result.targets)
                if command is None:
                    name = edited.key or "a value"
                    cause = f"{owner.card.place}: {name} of {line.name} cannot be altered in place"
                    result.obstacle = result.obstacle or cause
                elif command:
                    result.commands.append(slots.template(command))
    result.commands = list(dict.fromkeys(result.commands))
    return result


def overwritten(targets: Sequence[AlteredParameter], commands: Sequence[Card]) -> list[str]:
    """Warnings where the testbench sets a value that is also random, and so undoes its draw."""
    warnings: dict[tuple[Place, str], str] = {}
    for card in commands:
        verb, *words = re.findall(r"[^\s=@\[\]]+", card.text.lstrip("."))
        if verb in ("alter", "altermod", "dc") and len(words) > 1:
            for target in [each for each in targets if each.is_set_by(*words[:2])][:1]:
                warnings[card.place, words[0]] = (
                    f"{card.place}: this {verb} overwrites the random {target.parameter} of "
                    f"{words[0]}, which does not vary from there on"
                )
    return list(warnings.values())


def _command(
    owner: DeckLine,
    device: DeckLine,
    edited: Field,
    value: Value | Pieces,
    targets: list[AlteredParameter],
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
        return _source_command(device, edited, value, targets)
    parameter = edited.key or next(iter(MAIN_PARAMETERS.get(head[0], ())), None)
    is_polynomial = head[0] in "efgh" and bool({"poly", "table"} & device.card.names)
    if owner is device and (parameter in BEHAVIOURAL_KEYS or is_polynomial):
        return None
    if parameter is None:
        return None
    targets.append(AlteredParameter(owner, device, parameter, value))
    verb = "alter" if owner is device else "altermod"
    return [f"{verb} {_quoted(device)} {parameter}=", value]


def _source_command(
    source: DeckLine, edited: Field, value: Node, targets: list[AlteredParameter]
) -> Pieces | None:
    keyword, words = next(group for group in _source_groups(source) if edited in group[1])
    if keyword in WAVEFORMS:
        numbers = [source.value(word) for word in words]
        listed = [piece for number in numbers if number is not None for piece in (number, " ")]
        whole = len(listed) == 2 * len(numbers)
        return [f"alter {_quoted(source)} {keyword} = [ ", *listed, "]"] if whole else None
    parameters = _SOURCE_VALUES.get(keyword, [])[words.index(edited) :]
    targets += [AlteredParameter(source, source, parameter, value) for parameter in parameters[:1]]
    return [f"alter {_quoted(source)} {parameters[0]}=", value] if parameters else None


def _quoted(device: DeckLine) -> str:
    """Single quotes keep the `<` of an instance array from being taken for a redirection."""
    return (
        f"'{device.spice_name}'" if "<" in device.name or ">" in device.name else device.spice_name
    )


def _source_groups(source: DeckLine) -> Iterator[tuple[str, list[Field]]]:
    """Each keyword of a source with the values after it; a leading value is the DC one."""
    keyword, words = "dc", list[Field]()
    for word in source.card.words[3:]:
        is_keyword = word.text in WAVEFORMS or word.text in _SOURCE_VALUES
        if not is_keyword and (is_number(word) or source.instance.scope.find(word.text)):
            words.append(word)
        else:
            yield keyword, words
            keyword, words = word.text, []
    yield keyword, words
