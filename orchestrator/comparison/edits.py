"""What differs between two revisions: their cards, their sigmas and their studies' settings."""

import json
import re
from collections.abc import Iterator
from difflib import SequenceMatcher
from typing import Any

import numpy as np

from orchestrator.comparison.result import Edit
from orchestrator.files.cache import digest
from orchestrator.files.numbers import engineering
from orchestrator.methods.influence import slopes
from orchestrator.model import Model
from orchestrator.netlist.cards import logical_lines
from orchestrator.study import Study

_SETTINGS = ("parameters", "temperature", "corners", "variation")
_ASSIGNMENT = re.compile(r"(\w+)=(.*?)(?= \w+=|$)")
_LONG_NUMBER = re.compile(r"(?<![\w.])\d+(?:\.\d+)?e[-+]?\d+(?![\w.])")
_RESULT = re.compile(r"^let (\S+) = \{\$\w+\}\.(sy_m\d+)$", re.M)
_VECTOR = re.compile(r"\bsy_m\d+")
_PLUMBING = ("set", "setplot", "print", "echo", "quit", ".control", ".endc", ".end")
_BLOCK, _MOST_VARIABLES, _MOST_TEXT = 256, 4096, 100


def settings_of(study: Study) -> dict[str, str]:
    """By dotted key, all that the study says of the circuit. Paths, which move, are left out."""
    data = study.to_json()
    chosen = {key: data[key] for key in _SETTINGS if key in data}
    if isinstance(data["circuit"], dict) and "generator" in data["circuit"]:
        chosen["circuit"] = data["circuit"]
    return dict(_flattened(chosen, ""))


def _flattened(data: Any, path: str) -> Iterator[tuple[str, str]]:
    if isinstance(data, list) and any(isinstance(item, dict) for item in data):
        data = dict(enumerate(data))
    if isinstance(data, dict):
        for key, item in data.items():
            yield from _flattened(item, f"{path}.{key}" if path else key)
    elif isinstance(data, float):
        yield path, engineering(data, digits=9)
    elif data != []:
        yield path, data if isinstance(data, str) else json.dumps(data)


def cards_of(deck: str) -> dict[str, str]:
    """Each card by its name. A model is only a digest, as a baseline must not carry a PDK."""
    cards: dict[str, str] = {}
    scope: list[str] = []
    for card, _ in logical_lines(_in_the_users_names(deck.lower().partition("\n")[2]), "deck"):
        words = re.sub(r"\s*=\s*", "=", _LONG_NUMBER.sub(_short, card.text)).split()
        if words[0] in _PLUMBING:
            continue
        if words[0] == ".ends":
            scope = scope[:-1]
            continue
        for name, text in _named(words):
            key = " in ".join([name, *reversed(scope)])
            cards[key] = f"{cards[key]}; {text}" if key in cards else text
        if words[0] == ".subckt":
            scope += words[1:2]
    return cards


def _in_the_users_names(deck: str) -> str:
    """The deck numbers its results, so that one more metric would seem to change them all."""
    names = {vector: metric for metric, vector in _RESULT.findall(deck)}
    return _VECTOR.sub(lambda found: names.get(found[0], found[0]), _RESULT.sub("", deck))


def _short(number: re.Match[str]) -> str:
    return engineering(float(number[0]), digits=9)


def _named(words: list[str]) -> Iterator[tuple[str, str]]:
    if words[0] == ".param":
        yield from ((f".param {n}", text) for n, text in _ASSIGNMENT.findall(" ".join(words[1:])))
    elif words[0] == "let":
        name, _, expression = " ".join(words[1:]).partition("=")
        yield f"let {name}", expression
    elif words[0] == ".model":
        yield " ".join(words[:2]), f"card {digest(words[2:])[:8]}"
    else:
        length = {".subckt": 2, "meas": 3}.get(words[0], 1)
        yield " ".join(words[:length]), " ".join(words[length:])


def sigmas_of(model: Model) -> dict[str, str]:
    """How far each physical value moves, to first order. The nominal deck does not show that."""
    count = len(model.about.variables)
    if count > _MOST_VARIABLES:
        return {}
    variance = np.zeros(len(model.about.quantities))
    for start in range(0, count, _BLOCK):
        columns = np.arange(start, min(start + _BLOCK, count))
        variance += (slopes(model.realise, columns, count, 1.0) ** 2).sum(axis=1)
    return {
        f"σ of {quantity.name}": engineering(float(sigma), digits=3)
        for quantity, sigma in zip(model.about.quantities, np.sqrt(variance), strict=True)
    }


def edits_between(base: dict[str, str], new: dict[str, str]) -> Iterator[Edit]:
    """Entries that were added, removed or changed; of a changed one, the words that differ."""
    for key in new | base:
        before, after = base.get(key), new.get(key)
        if before == after:
            continue
        if before and after and not key.startswith(("let ", ".model")):
            before, after = _differing(before.split(), after.split())
        yield Edit(key, _cut(before), _cut(after))


def _differing(before: list[str], after: list[str]) -> tuple[str, str]:
    spans = [op for op in SequenceMatcher(None, before, after).get_opcodes() if op[0] != "equal"]
    return (
        " ".join(word for _, start, stop, _, _ in spans for word in before[start:stop]),
        " ".join(word for _, _, _, start, stop in spans for word in after[start:stop]),
    )


def _cut(text: str | None) -> str | None:
    return text if text is None or len(text) <= _MOST_TEXT else f"{text[: _MOST_TEXT - 1]}…"
