"""The `m=` of a subcircuit instance, which ngspice handles by editing the subcircuit.

Going through the calls in order, it adds `m={m}` to each card of a subcircuit that is called with
`m=` and does not declare it. That replaces a card's own `m=`, and holds for all instances.
"""

from collections.abc import Iterable, Sequence

from orchestrator.netlist.cards import Card
from orchestrator.netlist.hierarchy import Definition
from orchestrator.variation.circuit import DeckLine, Instance
from orchestrator.variation.loaded import Probe, Question, as_loaded


def keep_multipliers(top: Instance, cards: Sequence[Card]) -> None:
    """Give `m=1` to the calls that need it to stay multiplied in our deck.

    There, instances may have subcircuits of their own, and in another order than in `cards`.
    """
    calls = [(line, line.inner.definition) for line in top.walk() if line.inner]
    by_card = {line.card: (line.instance.definition, callee) for line, callee in calls}
    multiplied: set[Definition] = set()
    for card in filter(by_card.__contains__, cards):
        caller, callee = by_card[card]
        if ("m" in card.keyed or caller in multiplied) and "m" not in callee.parameters:
            multiplied.add(callee)
    affected = {
        callee
        for callee in multiplied
        if any(c.head[0] == "x" or (c.head[0] != "." and "m" in c.keyed) for c in callee.body)
    }
    for line, callee in calls:
        is_passed_on = callee in multiplied and line.instance.definition in multiplied
        if "m" not in line.card.keyed and (callee in affected or is_passed_on):
            line.edits[line.field("m")] = 1.0


def multiplier_warnings(probe: Probe, devices: Iterable[DeckLine]) -> list[str]:
    """A warning where the `m=` of a device and of the instances around it do not multiply."""
    written = {
        device: device.count * device.instance.multiplier
        for device in devices
        if device.instance.parent and device.card.head[0] not in "vehkab"
    }
    doubted = [d for d in written if d.count != 1 or d.instance.multiplier != 1]
    loaded = probe.values([Question(device.spice_name, "m") for device in doubted])
    lost = [
        (device, count)
        for device, count in zip(doubted, loaded, strict=True)
        if count is not None and as_loaded(written[device], count) != written[device]
    ]
    return [
        f"{device.card.place}: ngspice simulates {device.name} with m={count:g}, though the m= on "
        f"it and around it multiply to {written[device]:g}"
        + f" ({len(lost)} devices in all)"
        * (len(lost) > 1)
        + ": an outer m= replaces an inner one, except with `set ngbehavior=hsa`. To multiply "
        "them, declare m on the .subckt line and write m={...*m} inside"
        for device, count in lost[:1]
    ]
