"""PSpice's `DEV` and `LOT` tolerances on a `.model` card, rewritten as ngspice's random calls.

`LOT` is one draw for all the devices of a model, and `DEV` one for each. Both are uniform over
± the amount or, with `/GAUSS`, normal with the amount as sigma. Lots with the same number, as in
`LOT/1`, share their draw. ngspice itself ignores all of this.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from orchestrator.errors import InputError
from orchestrator.netlist.cards import Card, Field
from orchestrator.netlist.expression import literal, unquoted

OWN_MODEL = "sy_own_"
"""Begins the name of a model card that was copied for one device; the device's name follows."""

_TOLERANCE = re.compile(
    r"[ ,](dev|lot)(?:/(\d))?(?:/([a-z]\w*))?(?: ?= ?| )([\d.][\w.+-]*+|\{[^{}]*\}) ?(%)?"
)
_DEFAULT = re.compile(r"[ ,]distribution ?= ?(\w+)")
_DRAWS = {"uniform": "aunif(0,1)", "gauss": "agauss(0,1,1)"}
_PASSIVES = {"res": "r", "cap": "c", "ind": "l"}
"""Each type has a parameter of this name, by which PSpice multiplies the device's value."""

Path = tuple[Card, ...]
"""The `.subckt` cards around a card."""


@dataclass(frozen=True, slots=True)
class _Model:
    card: Card
    """Without its tolerances."""
    lot: dict[str, str]
    """By parameter: an expression for its value in this lot."""
    device: dict[str, str]
    """By parameter: an expression for its value in one device."""


def with_tolerances_drawn(cards: Sequence[Card]) -> Sequence[Card]:
    """The cards, with a random call for each tolerance."""
    if not any(map(_has_tolerance, cards)):
        return cards
    options = " ".join(card.text for card in cards if card.head.startswith(".opt"))
    default = (["uniform", *_DEFAULT.findall(options)])[-1]
    paths = list(_paths(cards))
    lots: dict[Path, dict[str, Card]] = {(): {}}
    models = {
        (path, card.words[1].text): _read(card, default, lots[()], lots.setdefault(path, {}))
        if _has_tolerance(card)
        else None
        for card, path in zip(cards, paths, strict=True)
        if card.head == ".model" and len(card.words) > 2
    }
    result = [*lots[()].values()]
    for card, path in zip(cards, paths, strict=True):
        if card.head == ".subckt":
            result += [card, *lots.get(path, {}).values()]
        elif card.head.startswith(".opt"):
            result.append(Card(_DEFAULT.sub("", card.text), card.place))
        elif card.head == ".model" and len(card.words) > 2:
            model = models[path, card.words[1].text]
            result.append(_card_of(model, model.lot) if model else card)
        else:
            result += _device(card, path, models) if card.head[0] in "rcldqjmzsw" else [card]
    return result


def _has_tolerance(card: Card) -> bool:
    mentions = card.head == ".model" and ("dev" in card.text or "lot" in card.text)
    return mentions and _TOLERANCE.search(card.text, card.text.find("=")) is not None


def _paths(cards: Sequence[Card]) -> Iterator[Path]:
    path: Path = ()
    for card in cards:
        path = (*path, card)[-50:] if card.head == ".subckt" else path
        yield path
        path = path[:-1] if card.head == ".ends" else path


def _read(card: Card, default: str, numbered: dict[str, Card], own: dict[str, Card]) -> _Model:
    """The `.param`s that hold the draws of its lots go into `numbered` or `own`."""
    first, *pieces = _TOLERANCE.split(card.text)
    text, lot, device = first, dict[str, str](), dict[str, str]()
    for level, number, law, amount, percent, rest in zip(*[iter(pieces)] * 6, strict=True):
        before = Card(text, card.place)
        key, nominal = before.fields[-1].key, f"({unquoted(before.fields[-1].text)})"
        if (
            not key
            or len(before.words) < 3
            or (law or default) not in _DRAWS
            or (level == "dev" and number)
        ):
            cause = "a tolerance follows its parameter, as DEV, DEV/GAUSS, LOT or LOT/1/UNIFORM"
            raise InputError(cause, card.place)
        draw = _DRAWS[law or default]
        if level == "lot":
            name = f"lot{number}_{law or default}" if number else f"{before.words[1].text}_{key}"
            name = re.sub(r"\W", "_", name)
            shared = Card(f".param sy_{name}={{{draw}}} lot_{name}={{sy_{name}}}", card.place)
            (numbered if number else own)[name], draw = shared, f"lot_{name}"
        shift = f"+({unquoted(amount)})*{draw}" + f"*{nominal}/100" * bool(percent)
        device[key] = device.get(key, nominal) + shift
        if level == "lot":
            lot[key] = lot.get(key, nominal) + shift
        text += rest if rest[:1] in " )," else f" {rest}"
    plain = Card(text, card.place)
    if len(plain.words) < 3 or not device.keys() <= plain.keyed.keys():
        raise InputError("a model is written as .model name type (key=value dev=5%)", card.place)
    return _Model(plain, lot, device)


def _card_of(model: _Model, values: dict[str, str], name: str = "") -> Card:
    card = model.card
    called, kind = card.words[1:3]
    changes = {card.keyed[key]: f"{{{value}}}" for key, value in values.items()}
    changes[called] = name or called.text
    if letter := _PASSIVES.get(kind.text):
        changes[kind] = letter
        if factor := card.keyed.get(letter):  # it has gone into the devices' values
            changes.pop(factor, None)
            start = card.text.rindex(letter, 0, factor.start)
            changes[Field(letter, "", start, factor.end)] = ""
    return _changed(card, changes)


def _device(card: Card, path: Path, models: dict[tuple[Path, str], _Model | None]) -> list[Card]:
    named = (
        (word, models[path[:depth], word.text])
        for word in reversed(card.words[3:])
        for depth in range(len(path), -1, -1)
        if (path[:depth], word.text) in models
    )
    word, model = next(named, (None, None))
    if word is None or model is None:
        return [card]
    values, changes, copies = dict(model.device), dict[Field, str](), []
    letter = _PASSIVES.get(model.card.words[2].text)
    if letter in model.card.keyed:
        factor = values.pop(letter, unquoted(model.card.keyed[letter].text))
        value = next((each for each in card.words[3:] if each != word), None)
        if value is None:
            raise InputError(f"{card.head} needs a value, for {word.text} to scale", card.place)
        number = literal(value.text)
        size = unquoted(value.text) if number is None else repr(number)
        # With the value in braces, ngspice finds the model only if that comes first.
        first, second = sorted((word, value), key=lambda field: field.start)
        key = "inductance" if letter == "l" else letter
        changes, word = {first: word.text, second: f"{key}={{({size})*({factor})}}"}, first
    if any(value != model.lot.get(key) for key, value in values.items()):
        changes[word] = OWN_MODEL + card.head
        copies.append(_card_of(model, values, changes[word]))
    return [_changed(card, changes), *copies]


def _changed(card: Card, changes: dict[Field, str]) -> Card:
    text = card.text
    for field in sorted(changes, key=lambda field: -field.start):
        text = text[: field.start] + changes[field] + text[field.end :]
    return Card(re.sub(r"  +", " ", text), card.place)
