"""A deck under a study's variation, from its cards to every value that moves."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from orchestrator.errors import InputError
from orchestrator.netlist.cards import NAME, Card
from orchestrator.netlist.reader import Deck
from orchestrator.study import Corner, Study
from orchestrator.variation.arguments import declared_parameters, vary_arguments
from orchestrator.variation.bins import ModelBinder
from orchestrator.variation.circuit import DeckLine, Instance
from orchestrator.variation.devices import vary_devices
from orchestrator.variation.elaborate import elaborate, expressions
from orchestrator.variation.formula import Node
from orchestrator.variation.levels import Deviation, deviations
from orchestrator.variation.loaded import Probe, as_loaded
from orchestrator.variation.multipliers import keep_multipliers, multiplier_warnings
from orchestrator.variation.scope import Scope
from orchestrator.variation.traps import some
from orchestrator.variation.wiring import wiring_warnings

_SIGNAL = re.compile(r"(?<![\w.])[vi]\([^()]*\)")


@dataclass(frozen=True, slots=True)
class Varied:
    top: Instance
    warnings: list[str]


def vary(deck: Deck, scope: Scope, study: Study, corner: Corner, probe: Probe) -> Varied:
    variation, scale = study.variation, _scale(deck, scope, probe)
    per_finger = _option(deck, scope, "wnflag")
    if per_finger is None:
        per_finger = "hs" in deck.behaviour or "spe" in deck.behaviour
    left, done = None, list[Deviation]()
    if declared_parameters(variation, scope.definition):
        left, done = vary_arguments(variation, scope, probe, scale, study.place)
    top = elaborate(scope)
    keep_multipliers(top, deck.cards)
    binder = ModelBinder(scope.draws.graph, probe, scale=scale, per_finger=bool(per_finger))
    devices = [line for line in top.walk() if line.is_device]
    for device in devices:
        binder.bind(device)
    if left is None:
        left = list(deviations(variation, [device.name for device in devices], study.place))
    warnings = multiplier_warnings(probe, devices)
    warnings += vary_devices(left, done, devices, binder, study.place)
    warnings += [
        f"the size of {device.name} ({len({*binder.beyond_bins})} devices in all) can vary beyond "
        "the bins of its model, where ngspice would refuse it; the outermost bin is used there"
        for device in binder.beyond_bins[:1]
    ]
    temperatures = (study.temperature, corner.temperature, variation.temperature)
    warnings += wiring_warnings(top, sets_temperature=temperatures != (None, None, None))
    if unused := _unused(corner.parameters, top, deck, study):
        warnings.append(f"nothing in the circuit uses {some(unused)}, so a corner cannot change it")
    return Varied(top, warnings)


def _unused(parameters: Collection[str], top: Instance, deck: Deck, study: Study) -> list[str]:
    """Those that no device, model, analysis or metric depends on."""
    if not parameters:
        return []
    definitions = {top.definition, *(line.inner.definition for line in top.walk() if line.inner)}
    texts = [*(card.text for card in deck.control), *(study.analysis or ()), str(study.metrics)]
    names: set[str] = set()
    for definition in definitions:
        for card in definition.body:
            if card.head[0] != ".":
                names.update(*(mentioned for _, mentioned in expressions(card)))
            elif card.head != ".global":
                texts.append(card.text)
        if definition.parent:
            texts += [card.text for card in (definition.header, *definition.declarations) if card]
    names.update(NAME.findall(_SIGNAL.sub("", " ".join(texts).lower())))
    used = top.scope.names_behind(names)
    return [name for name in parameters if name.lower() not in used]


def _scale(deck: Deck, scope: Scope, probe: Probe) -> float:
    """`.option scale` holds wherever it stands, and ngspice knows which of several wins."""
    options = (card.text for card in deck.cards if card.head == ".option")
    if not any("scale" in text for text in (*options, *deck.settings)):
        return 1.0
    return as_loaded(_option(deck, scope, "scale"), probe.scale())


def _option(deck: Deck, scope: Scope, name: str) -> float | None:
    """An option's value, from the deck's cards or else from its settings."""
    for card in (*scope.definition.body, *(Card(text, deck.place) for text in deck.settings)):
        if card.head in (".option", "option", "set") and name in card.keyed:
            value = DeckLine(card, Instance(scope.definition, scope)).value(card.keyed[name])
            if isinstance(value, Node):
                raise InputError(f"the option {name} cannot be random", card.place)
            return value
    return None
