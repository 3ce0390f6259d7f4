"""A deck under a study's variation, from its cards to every value that moves."""

from dataclasses import dataclass

from orchestrator.errors import InputError
from orchestrator.netlist.cards import Card
from orchestrator.netlist.reader import Deck
from orchestrator.study import Study
from orchestrator.variation.bins import ModelBinder, Probe
from orchestrator.variation.circuit import Instance, Line
from orchestrator.variation.devices import vary_devices
from orchestrator.variation.elaborate import elaborate
from orchestrator.variation.formula import Node
from orchestrator.variation.scope import Scope


@dataclass(frozen=True, slots=True)
class Varied:
    top: Instance
    warnings: list[str]


def vary(deck: Deck, scope: Scope, study: Study, probe: Probe) -> Varied:
    top = elaborate(scope)
    scale = _option(top, deck, "scale") or 1.0
    per_finger = _option(top, deck, "wnflag")
    if per_finger is None:
        per_finger = "hs" in deck.behaviour or "spe" in deck.behaviour
    binder = ModelBinder(scope.draws.graph, probe, scale=scale, per_finger=bool(per_finger))
    devices = [line for line in top.walk() if line.is_device]
    for device in devices:
        binder.bind(device)
    if study.variation.devices or study.variation.groups:
        vary_devices(study.variation, devices, binder, study.place)
    warnings = [
        f"the size of {device.name} ({len({*binder.beyond_bins})} devices in all) can vary beyond "
        "the bins of its model, where ngspice would refuse it; the outermost bin is used there"
        for device in binder.beyond_bins[:1]
    ]
    return Varied(top, warnings)


def _option(top: Instance, deck: Deck, name: str) -> float | None:
    """An option's value, from the deck's cards or else from its settings."""
    settings = [Line(Card(text, deck.place), top) for text in deck.settings]
    for line in (*top.lines, *settings):
        if line.card.head in (".option", "option", "set") and name in line.card.keyed:
            value = line.value(line.card.keyed[name])
            if isinstance(value, Node):
                raise InputError(f"the option {name} cannot be random", line.card.place)
            return value
    return None
