"""A study's parameters and temperature, written into the deck and made random."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from orchestrator.errors import InputError, Place, did_you_mean
from orchestrator.netlist.cards import Card
from orchestrator.netlist.control import first_analysis
from orchestrator.netlist.dialect import Quirks
from orchestrator.netlist.hierarchy import Definition, definitions
from orchestrator.netlist.macros import without_macros
from orchestrator.netlist.reader import Deck
from orchestrator.study import Corner, Study
from orchestrator.variation.draws import Draws, Site
from orchestrator.variation.elaborate import check_limits
from orchestrator.variation.formula import Graph, Value, nominal_of
from orchestrator.variation.loaded import as_loaded
from orchestrator.variation.marginals import marginal
from orchestrator.variation.scope import Scope

TEMPERATURE = "sy_temperature"
"""The parameter that carries the study's temperature."""

_SETS_TEMPERATURE = re.compile(r"(options?|set)\b.*[ ,]temp ?=|dc .*\btemp\b", re.IGNORECASE)
_TEMPER = re.compile(r"\btemper\b")
_TEMPERATURE_OPTION = re.compile(r"(?<=[ ,])temp ?= ?(\{[^}]*\}|'[^']*'|[^\s,]+)[ ,]*")


def with_parameters(deck: Deck, values: Mapping[str, float], place: Place) -> Deck:
    """The deck with these top-level parameters; in ngspice the last plain definition wins."""
    cards = (Card(f".param {name}={value!r}", place) for name, value in values.items())
    return replace(deck, cards=(*without_macros(deck.cards, values), *cards))


def with_temperature(deck: Deck, temperature: float | str, place: Place) -> Deck:
    """The deck at this temperature; in ngspice the last `.temp` beats all else."""
    return replace(deck, cards=(*deck.cards, Card(f".temp {temperature}", place)))


def under_conditions(deck: Deck, study: Study, corner: Corner) -> tuple[Deck, Deck]:
    """The deck at the study's parameters and temperature, or at the corner's.

    First as the user would edit it, for the proof; then as we need it, to vary the temperature.
    """
    for section in corner.sections:
        if section.lower() not in deck.sections:
            advice = did_you_mean(section.lower(), deck.sections)
            cause = f"the deck reads no .lib section '{section}' to replace{advice}"
            raise InputError(cause, study.place("corners"))
    top = definitions(deck.cards)
    for values, key in ((study.parameters, "parameters"), (corner.parameters, "corners")):
        for name, value in values.items():
            place = study.place(key, name)
            if name.lower() not in top.parameters and not _is_wanted(name.lower(), top):
                raise _unknown_parameter(name, top, place)
            deck = with_parameters(deck, {name.lower(): value}, place)
    temperature = study.temperature if corner.temperature is None else corner.temperature
    overwrites = _temper_overwrites_altermod(deck, study)
    given, place = deck, study.place("temperature")
    if temperature is not None or study.variation.temperature or overwrites:
        deck, overruling = _at_temperature(deck, temperature, place)
        given = with_temperature(given, overruling, place) if overruling else given
    if overwrites:
        cards = (
            Card(_TEMPER.sub(TEMPERATURE, card.text), card.place) if card.head == ".model" else card
            for card in deck.cards
        )
        given = deck = replace(deck, cards=tuple(cards))  # a repair, so the proof has it too
    return given, replace(deck, warnings=(*deck.warnings, *_overruled(deck, study, corner)))


def _overruled(deck: Deck, study: Study, corner: Corner) -> Iterator[str]:
    """Warnings where a condition that the study sets does not hold."""
    variation = study.variation
    spreads = {**variation.parameters, "temperature": variation.temperature}
    values = {**corner.parameters, "temperature": corner.temperature}
    for name, value in values.items():
        spread = spreads.get(name.lower())
        if value is not None and spread and spread.is_absolute:
            yield (
                f"{name} = {value:g} has no effect, since its variation has values of its own; "
                "to vary it about each corner's, give sigma without mean, or low and high in %"
            )
    if any(
        given is not None
        for given in (study.temperature, corner.temperature, variation.temperature)
    ):
        commands = study.analysis or [card.text for card in deck.control]
        for text in list(filter(_SETS_TEMPERATURE.match, commands))[:1]:
            yield f"'{text}' overrules the study's temperature from there on"


def top_scope(
    deck: Deck, study: Study, quirks: Quirks, temperature: Callable[[], float]
) -> tuple[Scope, dict[str, Value]]:
    """The deck's top-level parameters, and the values of those that the study makes random.

    `temperature` asks ngspice for the nominal one.
    """
    top, variation = definitions(deck.cards), study.variation
    random = {name for name, parameter in top.parameters.items() if parameter.draws}
    shared = random if variation.share == "all" else set(variation.share)
    for name in shared - random:
        cause = f"'{name}' is not a top-level .param that calls a random function"
        raise InputError(cause + did_you_mean(name, random), study.place("variation", "share"))
    check_limits(top)
    graph = Graph()
    scope = Scope(Draws(graph, variation.netlist, frozenset(shared), deck.behaviour, quirks), top)
    plain = Scope(scope.draws.silenced(graph), top)
    spreads = [(n, n, s, ["parameters", n]) for n, s in variation.parameters.items()]
    if variation.temperature:
        spreads.append((TEMPERATURE, "temperature", variation.temperature, ["temperature"]))
    varied = {}
    for name, label, spread, keys in spreads:
        place = study.place("variation", *keys)
        if name not in top.parameters:
            raise _unknown_parameter(name, top, place)
        nominal = nominal_of(plain.value(name, Site("", name, place)))
        if name == TEMPERATURE:
            nominal = as_loaded(nominal, temperature())
        law = marginal(label, spread, nominal, place)
        variate = graph.variate(law.variable)
        if law.logarithmic:
            factor = graph.apply("exp", graph.apply("*", law.width, variate))
            varied[name] = graph.apply("*", law.centre, factor)
        else:
            varied[name] = graph.shifted(law.centre, law.width, variate)
        scope.fix(name, varied[name])
    return scope, varied


def _temper_overwrites_altermod(deck: Deck, study: Study) -> bool:
    """ngspice evaluates a model's `temper` expressions anew for each analysis, which undoes the
    testbench's `altermod`. Where the temperature stays put, it can be written in instead."""
    commands = [text.lower() for text in study.analysis or (card.text for card in deck.control)]
    sweeps = [card.text for card in deck.cards if card.head == ".dc"]
    return (
        any(command.startswith("altermod") for command in commands)
        and not any(re.search(r"\btemp\b", command) for command in (*commands, *sweeps))
        and any(card.head == ".model" and "temper" in card.names for card in deck.cards)
    )


def _is_wanted(name: str, top: Definition) -> bool:
    """Whether the deck uses the parameter and leaves it to the study to define."""
    use = re.compile(rf"[={{'][^=}}]*(?<![\w.]){re.escape(name)}(?![\w.]| ?=)")
    return any(use.search(card.text) for card in (*top.body, *top.declarations)) or any(
        name not in inner.parameters and _is_wanted(name, inner)
        for inner in top.subcircuits.values()
    )


def _unknown_parameter(name: str, top: Definition, place: Place) -> InputError:
    advice = did_you_mean(name.lower(), top.parameters)
    return InputError(f"the deck has no top-level .param '{name}'{advice}", place)


def _at_temperature(deck: Deck, temperature: float | None, place: Place) -> tuple[Deck, str]:
    """The deck with one say on its temperature, in place of all those it had.

    Also that temperature, if the study or a command overrules the deck's cards.
    """
    settings = _TEMPERATURE_OPTION.findall(" ".join(deck.settings))
    written = {"": ["27", *settings][-1]}

    def without(card: Card) -> Card:
        if card.head == ".temp":
            written[card.head] = card.text.removeprefix(".temp").strip(" =")
            return Card("", card.place)
        if card.head in (".option", "option", "options", "set"):
            source = ".option" if card.head == ".option" else "command"
            written.update((source, value) for value in _TEMPERATURE_OPTION.findall(card.text))
            text = _TEMPERATURE_OPTION.sub("", card.text).rstrip(", ")
            return Card("" if text == card.head else text, card.place)
        return card

    first = first_analysis(deck.control)
    cards = [card for card in map(without, deck.cards) if card.text]
    if any(_SETS_TEMPERATURE.match(c.text) for c in deck.control[first:] if c.head != "dc"):
        first = 0  # the block steps through temperatures, and its first is one of them
    prelude = [card for card in map(without, deck.control[:first]) if card.text]
    own = next(written[key] for key in ("command", ".temp", ".option", "") if key in written)
    value = own if temperature is None else repr(temperature)
    cards += [Card(f".param {TEMPERATURE}={value}", place), Card(f".temp {{{TEMPERATURE}}}", place)]
    deck = replace(deck, cards=tuple(cards), control=(*prelude, *deck.control[first:]))
    return deck, value if temperature is not None or "command" in written else ""
