"""What differs between two revisions: cards, sigmas and settings, and all that does not line up."""

import json
import re
from collections.abc import Iterable, Iterator
from difflib import SequenceMatcher
from typing import Any

import numpy as np

from orchestrator.comparison.baseline import Baseline
from orchestrator.comparison.result import Basis, CornerChange, Edit
from orchestrator.errors import some
from orchestrator.files.cache import digest
from orchestrator.files.numbers import engineering
from orchestrator.methods.influence import slopes
from orchestrator.model import Model
from orchestrator.netlist.cards import logical_lines
from orchestrator.report.summary import limits_text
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


def edits_of(base: Baseline, new: Baseline, corners: dict[str, str]) -> Iterator[Edit]:
    """Specs, settings and cards. A card that changed at several corners is listed for the first."""
    before, after = _specs(base), _specs(new)
    for name in after | before:
        if before.get(name) != after.get(name):
            yield Edit(f"specs.{name}", before.get(name), after.get(name))
    yield from edits_between(base.circuit.settings, new.circuit.settings)
    cards: dict[str, Edit] = {}
    for name, old in corners.items():
        for edit in edits_between(base.circuit.parts[old], new.circuit.parts[name]):
            cards.setdefault(edit.what, edit)
    yield from cards.values()


def _specs(revision: Baseline) -> dict[str, str]:
    return {name.lower(): limits_text(*limits) for name, limits in revision.header.specs.items()}


def notes_on(
    base: Baseline, new: Baseline, basis: Basis, found: dict[str, CornerChange]
) -> Iterator[str]:
    yield from _pairing(base, new, basis)
    for role, revision in (("base", base), ("new", new)):
        if not revision.header.complete:
            yield f"The {role} run is incomplete."
        if not all(corner.trusted for corner in revision.header.corners.values()):
            yield f"The {role} run's estimate is not to be trusted; its warnings say why."
    yield from _one_sided("corner", base.header.corners, new.header.corners, compared=found)
    yield from _one_sided("metric", _metrics(base), _metrics(new), compared=())
    yield from _changed_specs(base, new, basis)
    unjudged = {
        name: None
        for corner in found.values()
        for name, change in corner.metrics.items()
        if name in new.header.specs and change.judgement is None and basis != "intervals"
    }
    if unjudged:
        yield f"{some(unjudged)}: no spread to measure a margin in, so only the yield is tested."
    for tool, version in new.header.versions.items():
        if "ngspice" in tool and (old := base.header.versions.get(tool, version)) != version:
            yield f"The simulator changed too: {tool} {old} to {version}."


def _pairing(base: Baseline, new: Baseline, basis: Basis) -> Iterator[str]:
    old, now = base.header, new.header
    if basis == "intervals":
        method = now.method if base.columns else old.method
        yield f"The points of {method} are no random sample, so the runs cannot be paired."
    elif basis == "independent":
        reason = "they share no draws of any variable"
        if old.method != now.method:
            reason = f"one is {old.method} and the other {now.method}"
        elif old.seed != now.seed:
            reason = f"their seeds differ ({old.seed} and {now.seed})"
        elif old.lot != now.lot:
            reason = "their sampling plans differ"
        yield f"The runs cannot be paired, as {reason}. Pairs would show far smaller changes."
    else:
        few, many = sorted(min(c.samples for c in side.corners.values()) for side in (old, now))
        if few < many:
            yield f"One run has {many:,} samples, of which only the first {few:,} have a pair."
        shared = {name for name, _ in base.circuit.draws.items() & new.circuit.draws.items()}
        if apart := [name for name in new.circuit.draws | base.circuit.draws if name not in shared]:
            yield f"{len(shared):,} variables share their draws; these do not: {some(apart)}."


def _metrics(revision: Baseline) -> list[str]:
    corners = revision.header.corners.values()
    return list({name.lower(): None for corner in corners for name in corner.metrics})


def _one_sided(
    noun: str, before: Iterable[str], after: Iterable[str], *, compared: Iterable[str]
) -> Iterator[str]:
    old, now = list(before), list(after)
    if compared and len(old) == len(now) == 1:
        if old != now:
            yield f"The {noun} {now[0]} is compared with the base's {old[0]}."
        return
    for role, own, other in (("base", old, now), ("new run", now, old)):
        if alone := [name for name in own if name not in other]:
            yield f"Not compared, as only the {role} has it: {noun} {some(alone)}."


def _changed_specs(base: Baseline, new: Baseline, basis: Basis) -> Iterator[str]:
    before, after = (
        {name.lower(): limits for name, limits in side.header.specs.items()} for side in (base, new)
    )
    if changed := [name for name in after | before if before.get(name) != after.get(name)]:
        outcome = "Both revisions are held to the new specs"
        if basis == "intervals":
            outcome = "Each run is held to its own, so they may differ for that reason alone"
        yield f"The specs changed for {some(changed)}. {outcome}."
