"""What a deck holds and shows: enough to write the study that its author would.

The metrics are what the deck measures, prints, plots or writes, if it varies; of a curve, its peak,
or else its least or mean value; failing those, its nodes. A mismatch switch at 0 is set to 1, or
else the section with `_mm` or `_mismatch` after its name is taken.
"""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from orchestrator.control.changes import targets_of
from orchestrator.control.conditions import MoreCornersError
from orchestrator.control.draws import draws_anything
from orchestrator.control.metrics import METRIC, Prominence, Script
from orchestrator.control.outputs import as_name
from orchestrator.control.reading import top_level_nodes
from orchestrator.control.syntax import argument, written_by
from orchestrator.errors import InputError
from orchestrator.model import QUIETLY, Proving
from orchestrator.netlist.calls import RANDOM_CALL
from orchestrator.netlist.cards import Card
from orchestrator.netlist.control import ANALYSES, SHOWS
from orchestrator.netlist.hierarchy import definitions
from orchestrator.netlist.reader import Deck, read_deck
from orchestrator.spice.compile import first_look
from orchestrator.spice.loading import Loaded, load
from orchestrator.study import Corner, Study
from orchestrator.variation.bins import declared_model
from orchestrator.variation.circuit import DeckLine, Instance
from orchestrator.variation.draws import Draws, Site
from orchestrator.variation.elaborate import elaborate, fill_in
from orchestrator.variation.formula import Graph, Node, formula_of, nominal_of
from orchestrator.variation.scope import Scope

_STATISTICAL_SECTIONS = ("{}_mismatch", "{}_mm")
_SWITCH = re.compile(r"(\w+_)?(sw|switch|mm|mc|mis\w*|stat\w*|monte\w*|en|enable|on|ok)(_\w+)?")
_RAILS = re.compile(r"/?(gnd.*|.?v(dd|ss|cc|ee|pwr|gnd).*)")
_MOST_NODES = 16
_REDUCTIONS = {
    "peak": "vecmax({0})",
    "least": "vecmin({0})",
    "mean": "mean({0})",
    "peak_mag": "vecmax(mag({0}))",
    "least_mag": "vecmin(mag({0}))",
}
_CLEARLY, _AT_ALL = 1e-4, 1e-9
"""How far a figure must move, as a share of its waveform's size, to be said to vary."""


@dataclass(frozen=True, slots=True)
class DeckSurvey:
    analyses: tuple[str, ...]
    parameters: dict[str, float]
    """The deck's own top-level parameters, apart from the random ones."""
    switches: tuple[str, ...]
    """The parameters that turn its statistics on."""
    sections: dict[str, str]
    """For a library section that it reads, the one that adds mismatch."""
    has_statistics: bool
    """Whether it or its PDK has any, on or off."""
    devices: tuple[str, ...]
    own_devices: tuple[str, ...]
    """Those that a made-up spread can go on: not inside a macromodel, nor set by the block."""


@dataclass(frozen=True, slots=True)
class ShownMetric:
    """A number that a deck shows, or that sums up a curve that it shows."""

    name: str
    expression: str
    """As a study would write it."""
    reference: str
    """The same by the name that it has in the testbench, which holds wherever it stands."""
    nominal: float

    def repeats(self, other: "ShownMetric") -> bool:
        is_close = math.isclose(self.nominal, other.nominal, rel_tol=1e-3)
        return is_close and self.expression == other.expression


def is_switch(name: str) -> bool:
    """Whether a parameter is named like one that turns statistics on."""
    return _SWITCH.fullmatch(name) is not None


def survey_deck(path: Path) -> DeckSurvey:
    deck = read_deck(path)
    survey, has_mismatch = _surveyed(deck)
    if has_mismatch or survey.switches:
        return survey
    sections = dict(_statistical_sections(path, deck))
    return (
        replace(_surveyed(read_deck(path, sections))[0], sections=sections) if sections else survey
    )


def _statistical_sections(path: Path, deck: Deck) -> Iterator[tuple[str, str]]:
    for section in sorted(deck.sections):
        for other in (form.format(section) for form in _STATISTICAL_SECTIONS):
            with suppress(InputError):
                if read_deck(path, {section: other}):
                    yield section, other
                    break


def _surveyed(deck: Deck) -> tuple[DeckSurvey, bool]:
    """Also whether any device has a draw of its own."""
    draws = Draws(Graph(), True, frozenset(), deck.behaviour)
    stepped = [c.words[2].text for c in deck.directives if c.text.startswith(".step param ")]
    added = (Card(f".param {name}=1", deck.place) for name in stepped)
    scope = Scope(draws, definitions([*added, *deck.cards]))
    top = elaborate(scope)
    devices = [line for line in top.walk() if line.is_device]
    random = [node for device in devices for node in _random_values(device)]

    def is_mismatch(nodes: list[Node]) -> bool:
        sites = (draws.sites.get(variable.name) for variable in formula_of(nodes).variables)
        return any(site and site.device and not site.through for site in sites)

    off = {
        name: nodes
        for name, nodes in draws.switched_off.items()
        if is_switch(name) and name in scope.definition.parameters
    }
    switches = [] if is_mismatch(random) else [name for name in off if is_mismatch(off[name])]
    commands = [card for card in deck.control if card.head not in SHOWS]
    cards = (*(line.card for line in top.lines if line.card.head[0] == "."), *commands)
    altered = {t[1] for card in commands for t in targets_of(card) if t[0] != "option"}
    altered |= {name for name, p in scope.definition.parameters.items() if p.names & altered}
    return DeckSurvey(
        analyses=tuple(
            dict.fromkeys(c.text.lstrip(".") for c in cards if c.head.lstrip(".") in ANALYSES)
        ),
        parameters=dict(_own_parameters(scope, deck.place.file, stepped)),
        switches=tuple(switches or ([] if random else off)),
        sections={},
        has_statistics=any(RANDOM_CALL.search(card.text) for card in deck.cards)
        or draws_anything(
            [replace(c, text=argument(c)) if c.head == "define" else c for c in commands], {}
        ),
        devices=tuple(device.name for device in devices),
        own_devices=tuple(
            device.name
            for device in devices
            if not _in_macromodel(device.instance, deck.place.file)
            and altered.isdisjoint({device.spice_name, *device.card.names})
            and (device.card.head[0] != "m" or {"w", "l"} <= device.card.keyed.keys())
        ),
    ), is_mismatch(random)


def _own_parameters(scope: Scope, file: str, stepped: list[str]) -> Iterator[tuple[str, float]]:
    for name, parameter in scope.definition.parameters.items():
        if parameter.place.file == file and name not in stepped and not scope.varies([name]):
            with suppress(InputError):
                yield name, nominal_of(scope.value(name, Site("", name, parameter.place)))


def _random_values(device: DeckLine) -> list[Node]:
    """On the device, and on a card of its model."""
    model = declared_model(device)
    cards = [fill_in(DeckLine(model.cards[0], model.owner))] if model else []
    values = [value for line in (device, *cards) for value in line.edits.values()]
    pieces = (
        piece for value in values for piece in (value if isinstance(value, list) else [value])
    )
    return [piece for piece in pieces if isinstance(piece, Node)]


def _in_macromodel(instance: Instance, own_file: str) -> bool:
    """A macromodel has controlled sources or, in a file of its own, more than transistors."""
    header = instance.definition.header
    if header is None or instance.parent is None:
        return False
    letters = {card.head[0] for card in instance.definition.body} - {"."}
    is_foreign = header.place.file != own_file and not letters <= set("mxc")
    return bool(letters & set("efghba")) or is_foreign or _in_macromodel(instance.parent, own_file)


def only_measures(study: Study) -> bool:
    """Whether the deck has a `meas` and shows nothing, which leaves no metric to be chosen."""
    loaded = _first_corner(study)
    cards = (*loaded.deck.cards, *loaded.deck.control)
    return not loaded.reading.script.shown and any(c.head in (".meas", "meas") for c in cards)


def candidates(study: Study, proving: Proving = QUIETLY) -> tuple[list[str], list[ShownMetric]]:
    """The metrics that the deck measures, and further ones that vary among what it shows.

    Where it measures and shows nothing that varies, they are its nodes.
    """
    loaded = _first_corner(study)
    script = loaded.reading.script
    nodes = _node_plots(loaded)
    shown = {**script.shown, **{name: text for name, (text, _) in nodes.items()}}
    script.attached += [
        (kind, Card(f"{METRIC} {n} = {t}", loaded.deck.place)) for n, (t, kind) in nodes.items()
    ]
    everything = replace(
        script,
        prominence={n: r for n, r in script.prominence.items() if n not in shown},
        attached=[
            (kind, each) for kind, c in script.attached for each in _with_reductions(c, shown)
        ],
    )
    commands = tuple(each for card in loaded.deck.control for each in _with_reductions(card, shown))
    loaded = replace(
        loaded,
        reading=replace(loaded.reading, script=everything),
        deck=replace(loaded.deck, control=commands),
    )
    values = first_look(loaded, study, proving)
    derived = {f"sy_{how}_{name}" for name in shown for how in _REDUCTIONS}
    always = {n for n in shown if script.prominence.get(n) == Prominence.ALWAYS}
    measured = [n for n in values if n not in derived and (n not in shown or n in always)]
    found = {
        name: candidate
        for name in shown.keys() - set(measured)
        if shown[name] not in {shown[other] for other in always} - {name}
        if (candidate := _candidate(name, script, shown[name], values))
    }
    own = [found[name] for name in script.shown if name in found]
    own = [each for at, each in enumerate(own) if not any(map(each.repeats, own[:at]))]
    return measured, own if own or measured else [found[name] for name in nodes if name in found]


def _first_corner(study: Study) -> Loaded:
    try:
        return load(study, next(iter(study.corners.values()), Corner()))
    except MoreCornersError as more:
        return load(study, next(iter(more.corners.values())))


def _node_plots(loaded: Loaded) -> dict[str, tuple[str, str]]:
    """By name, an expression and its analysis: outputs first, and supplies last."""
    cards = (*loaded.deck.cards, *loaded.deck.control)
    kinds = [c.head.lstrip(".") for c in cards if c.head.lstrip(".") in ANALYSES]
    kind = kinds[-1] if kinds else "op"
    if kind == "noise":
        return {"output_noise": ("onoise_total", kind)}
    top = definitions(loaded.deck.cards)
    nodes = sorted(top_level_nodes(top), key=lambda n: ("out" not in n, bool(_RAILS.fullmatch(n))))
    texts = {
        f"v_{as_name(node).removeprefix('value_')}": f'v("{node}")' for node in nodes[:_MOST_NODES]
    }
    sources = [card.head for card in top.body if re.fullmatch(r"v\w*", card.head)][:4]
    texts |= {f"i_{source}": f"i({source})" for source in sources}
    taken = loaded.reading.script.prominence
    return {name: (text, kind) for name, text in texts.items() if name not in taken}


def _with_reductions(card: Card, shown: Mapping[str, str]) -> Iterator[Card]:
    yield card
    name, _, text = argument(card).partition(" = ")
    if card.head != METRIC:
        name = text = "".join(written_by(card)[:1]) if card.head == "let" else ""
    if name in shown:
        for how, form in _REDUCTIONS.items():
            yield Card(f"{METRIC} sy_{how}_{name} = {form.format(text)}", card.place)


def _candidate(
    name: str, script: Script, text: str, values: Mapping[str, np.ndarray]
) -> ShownMetric | None:
    """The expression itself if it is a number, or else the first summary of it that varies."""
    text = re.sub(r'\("([^"(),]+)"\)', r"(\1)", text)
    reference = name if name in script.shown else text
    text = reference if "$" in text or "sy_" in text else text
    forms = {name: (name, "{0}")} if name in values else {}
    if not forms:
        is_real = f"sy_mean_{name}" in values
        short = re.sub(r"^v_", "", name)
        forms = {
            f"sy_{how}_{name}": (f"{how.removesuffix('_mag')}_{short}", form)
            for how, form in _REDUCTIONS.items()
            if f"sy_{how}_{name}" in values and is_real != how.endswith("_mag")
        }
    size = max((np.nanmax(np.abs([0.0, *values[key]])) for key in forms), default=0.0)
    for share in (_CLEARLY, _AT_ALL):
        for key, (label, form) in forms.items():
            nominal, *others = values[key].tolist()
            if np.isfinite(nominal) and any(
                abs(other - nominal) > share * size for other in others
            ):
                return ShownMetric(label, form.format(text), form.format(reference), nominal)
    return None
