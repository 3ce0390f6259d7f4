"""The conditions that a deck steps through by itself, as corners of its study."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from math import prod

from orchestrator.control.changes import TEMPERATURE, Target
from orchestrator.errors import InputError, Place, nearest_or_all
from orchestrator.netlist.calls import RANDOM_CALL
from orchestrator.netlist.cards import Card
from orchestrator.netlist.expression import literal
from orchestrator.netlist.hierarchy import Definition
from orchestrator.netlist.reader import Deck
from orchestrator.study import Corner, Study
from orchestrator.study.corners import MAX_CORNERS, corner_name

Conditions = Mapping[Target, float]

_SUPPLY = re.compile(r"\w*v_?(dd|cc|ss|ee|pwr|sup|bat)\w*!?|\w*supply\w*|[ad]?v_?(power|rail)\w*")


class MoreCornersError(InputError):
    """The deck steps through conditions that the study's corner leaves open."""

    def __init__(self, corners: dict[str, Corner], place: Place) -> None:
        super().__init__(f"the deck has corners of its own: {', '.join(corners)}", place)
        self.corners = corners


class Roles:
    """Which of a deck's sources and parameters set an operating condition."""

    def __init__(self, top: Definition) -> None:
        self._top = top

    def is_condition(self, target: Target) -> bool:
        if target[0] == "alter":
            return target[2] == "value" and target[1] in self._supplies
        if target[0] == "param" and target[1] in self._top.parameters:
            return (
                target[1] == "temp"
                or bool(_SUPPLY.fullmatch(target[1]))
                or self._is_deep(target[1])
            )
        return target == TEMPERATURE

    @cached_property
    def _supplies(self) -> set[str]:
        return {
            card.head
            for card in self._top.body
            if card.head[0] == "v"
            and any(_SUPPLY.fullmatch(word.text.lstrip("/")) for word in card.words[:3])
        }

    def _is_deep(self, name: str) -> bool:
        """Whether a parameter sets the temperature, a supply, or a size that mismatch follows."""
        names, count = {name}, 0
        while count < len(names):
            count = len(names)
            users = [p for p in self._top.parameters.values() if p.names & names]
            if any(parameter.draws for parameter in users):
                return True
            names.update(parameter.name for parameter in users)
        return any(
            card.head in (".temp", ".model", *self._supplies)
            or card.head[0] in "xmn"
            or (card.head == ".option" and "temp" in card.keyed)
            or RANDOM_CALL.search(card.text)
            for card in self._top.body
            if any(re.search(rf"[{{'=].*\b{re.escape(n)}\b", card.text) for n in card.names & names)
        )


def conditions_of(study: Study, corner: Corner) -> dict[Target, float]:
    """What the study sets at this corner."""
    parameters = {**study.parameters, **corner.parameters}
    found: dict[Target, float] = {("param", n.lower()): value for n, value in parameters.items()}
    found |= {("alter", name.lower(), "value"): value for name, value in corner.sources.items()}
    temperature = study.temperature if corner.temperature is None else corner.temperature
    return found if temperature is None else {**found, TEMPERATURE: temperature}


def without(corner: Corner, targets: Iterable[Target]) -> Corner:
    names = {(target[0], target[1]) for target in targets}
    return Corner(
        temperature=None if TEMPERATURE in names else corner.temperature,
        parameters={
            n: v for n, v in corner.parameters.items() if ("param", n.lower()) not in names
        },
        sources={n: v for n, v in corner.sources.items() if ("alter", n.lower()) not in names},
        sections=corner.sections,
    )


def all_corners(
    study: Study, axes: Sequence[Sequence[Conditions]], place: Place
) -> dict[str, Corner]:
    """Each of the study's corners at each of the deck's conditions that it does not set itself."""
    too_many = InputError(f"the deck steps through over {MAX_CORNERS:,} corners", place)
    if prod(map(len, axes)) > MAX_CORNERS:
        raise too_many
    corners: dict[str, Corner] = {}
    for stem, corner in (study.corners or {"": Corner()}).items():
        given = conditions_of(study, corner)
        for combination in product(*axes):
            left = {t: value for each in combination for t, value in each.items() if t not in given}
            temperature = left.pop(TEMPERATURE, None)
            added = Corner(
                temperature=temperature,
                parameters={t[1]: value for t, value in left.items() if t[0] == "param"},
                sources={t[1]: value for t, value in left.items() if t[0] == "alter"},
            )
            corners["_".join(filter(None, [stem, corner_name(added)]))] = Corner(
                temperature=corner.temperature if temperature is None else temperature,
                parameters={**corner.parameters, **added.parameters},
                sources={**corner.sources, **added.sources},
                sections=corner.sections,
            )
            if len(corners) > MAX_CORNERS:
                raise too_many
    return corners


def with_sources(deck: Deck, values: Mapping[str, float], place: Place) -> Deck:
    """The deck with these DC values on its top-level sources."""
    cards, depth, left = list(deck.cards), 0, {n.lower(): value for n, value in values.items()}
    sources = []
    for at, card in enumerate(cards if values else ()):
        depth += (card.head == ".subckt") - (card.head == ".ends")
        if depth == 0 and card.head[0] in "vi":
            sources.append(card.head)
            if card.head in left:
                cards[at] = _with_dc(card, left.pop(card.head))
    for name in left:
        raise InputError(f"the deck has no source '{name}'{nearest_or_all(name, sources)}", place)
    return replace(deck, cards=tuple(cards))


def _with_dc(card: Card, value: float) -> Card:
    words = card.words[3:]
    texts = [word.text for word in words]
    field = card.keyed.get("dc")
    if "dc" in texts[:-1]:
        field = words[texts.index("dc") + 1]
    elif words and not field and (texts[0][0] in "{'" or literal(texts[0]) is not None):
        field = words[0]
    elif len(words) == 1 and not field and texts[0] not in ("ac", "dc"):
        field = words[0]  # a parameter without braces
    if field:
        return Card(f"{card.text[: field.start]}{value!r}{card.text[field.end :]}", card.place)
    end = card.words[min(2, len(card.words) - 1)].end
    return Card(f"{card.text[:end]} dc {value!r}{card.text[end:].removesuffix(' dc')}", card.place)
