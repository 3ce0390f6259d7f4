"""A study's deck at one corner: read from its files, its testbench cut to one sample."""

from dataclasses import dataclass, replace
from pathlib import Path

from orchestrator.control.conditions import with_sources, without
from orchestrator.control.reading import BlockReading, read_testbench, with_reading
from orchestrator.errors import InputError
from orchestrator.netlist.cards import Card
from orchestrator.netlist.prelude import with_sizes_written
from orchestrator.netlist.reader import Deck, parse_deck, read_deck
from orchestrator.spice.measures import with_measured_expressions
from orchestrator.spice.osdi import modules_used, with_libraries
from orchestrator.study import Corner, Netlist, Study
from orchestrator.variation.conditions import under_conditions


@dataclass(frozen=True, slots=True)
class Loaded:
    corner: Corner
    reading: BlockReading
    written: Deck
    """As it stands in its files."""
    given: Deck
    """As its author would edit it for this corner, which the proof holds `deck` against."""
    deck: Deck
    """What is compiled. Its `control` holds the commands of one sample."""
    keeps_block: bool
    """Whether the block, run as it is written, should give the numbers of a sample."""

    def for_its_block(self, study: Study) -> Deck:
        """The circuit on which the author's block runs, and sets its own conditions."""
        corner = without(self.corner, self.reading.conditions)
        cards = (*self.written.cards, *self.reading.stepped)
        # After an analysis, no command is taken for a setting of the deck.
        control = (Card("op", self.written.place), *self.written.control)
        deck = replace(self.written, cards=cards, control=control, settings=self.deck.settings)
        return under_conditions(_with_sources(deck, study, corner), study, corner)[0]


def load(study: Study, corner: Corner) -> Loaded:
    written = _read(study, corner)
    options = (Card(f".option {word}", study.place("solver")) for word in study.solver.options)
    written = replace(written, cards=(*written.cards, *options))
    reading = read_testbench(written, study, corner)
    sample = _with_sources(with_reading(written, reading), study, corner)
    deck = with_measured_expressions(sample if study.analysis else with_sizes_written(sample))
    commands = deck.control
    deck = with_libraries(deck, modules_used(deck))
    # The commands of `analysis` stand as they are, whatever the study's temperature.
    given, deck = under_conditions(
        replace(deck, control=()) if study.analysis else deck, study, corner
    )
    deck = replace(deck, control=commands) if study.analysis else deck
    keeps_block = not reading.overruled and commands == sample.control
    return Loaded(corner, reading, written, given, deck, keeps_block)


def _read(study: Study, corner: Corner) -> Deck:
    if isinstance(study.circuit, Netlist):
        text = study.circuit.text
        return parse_deck(text, "the netlist", study.folder, corner.sections, study.paths)
    if isinstance(study.circuit, Path) and study.circuit.exists():
        return read_deck(study.circuit, corner.sections, study.paths)
    raise InputError(f"cannot find the deck {study.circuit}", study.place("circuit"))


def _with_sources(deck: Deck, study: Study, corner: Corner) -> Deck:
    return with_sources(deck, corner.sources, study.place("corners")) if corner.sources else deck
