"""A deck and all that it includes, as one list of cards."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from orchestrator.errors import InputError, Place, nearest_or_all
from orchestrator.files.text import read_text
from orchestrator.netlist.cards import Card, logical_lines
from orchestrator.netlist.control import is_directive
from orchestrator.netlist.dialect import normalised, repaired
from orchestrator.netlist.macros import without_beaten_values
from orchestrator.netlist.scripts import (
    holds_only_commands,
    is_marked_script,
    may_repeat,
    refuse_undone_changes,
)
from orchestrator.netlist.search import FileSearch, MissingFileError
from orchestrator.netlist.spiceinit import (
    behaviour_of,
    commands_in,
    for_inlined_includes,
    read_settings,
    start_up_commands,
)
from orchestrator.netlist.traps import title_warnings, value_warnings
from orchestrator.pdk.copies import Found

MAX_INCLUDE_DEPTH = 50
MAX_INCLUDES = 20_000
MAX_CARDS = 5_000_000

_SECTION = re.compile(
    r"^[ \t]*\.lib[ \t]+([^\s;$]+)[ \t]*(?:[;$].*)?$|^[ \t]*\.endl.*$", re.IGNORECASE | re.MULTILINE
)
_REFERENCE = re.compile(r"\S+\s+(?:\"([^\"]*)\"|'([^']*)'|(\S+))\s*(.*)")
_DATA_FILE = re.compile(r"(file\s*=\s*)\"([^\"]+)\"")


@dataclass(frozen=True, slots=True)
class Deck:
    """A circuit with its includes in place and its text repaired."""

    place: Place
    """The file of the circuit: the deck, or the file that it loads with `source`."""
    title: str
    cards: tuple[Card, ...]
    control: tuple[Card, ...]
    """The commands of its `.control` blocks as written, included and sourced ones in place."""
    settings: tuple[str, ...]
    """Commands that ngspice needs before it reads the cards."""
    sections: frozenset[str]
    """The library sections that it asks for."""
    warnings: tuple[str, ...]
    files: Mapping[str, str] = field(default_factory=dict)
    """The file that was read for each name that does not simply lead to it."""
    directives: tuple[Card, ...] = ()
    """The cards that ask for output or for several runs, which ngspice is never given."""

    @property
    def behaviour(self) -> str:
        """ngspice's compatibility mode, such as `hsa`."""
        return behaviour_of(self.settings)


def read_deck(
    path: Path, sections: Mapping[str, str] | None = None, paths: Mapping[str, Path] | None = None
) -> Deck:
    """Read a deck, taking each library section named in `sections` as the one it maps to.

    `paths` says where the folders that the deck names are on this machine.
    """
    return parse_deck(read_text(path), str(path), path.parent, sections, paths)


def parse_deck(
    text: str,
    name: str,
    folder: Path,
    sections: Mapping[str, str] | None = None,
    paths: Mapping[str, Path] | None = None,
) -> Deck:
    """Like `read_deck`, for text whose includes start from `folder`."""
    search = FileSearch(folder, paths)
    settings, notes = read_settings(search)
    swaps = {old.lower(): new.lower() for old, new in (sections or {}).items()}
    reader = _Reader(search, swaps, settings)
    circuit = reader.read_top(_Source.titled(text, name, folder / Path(name).name))
    behaviour = behaviour_of(reader.settings)
    cards, warnings = repaired([c for c in reader.cards if not is_directive(c)], behaviour)
    cards, beaten = without_beaten_values(cards)
    if not cards:
        raise InputError("the deck has no circuit in it", Place(name))
    return Deck(
        place=Place(circuit.name),
        title=circuit.title,
        cards=tuple(cards),
        control=tuple(reader.control),
        settings=tuple(
            for_inlined_includes(reader.settings) if reader.sources else reader.settings
        ),
        sections=frozenset(reader.requested),
        warnings=(
            *search.warnings,
            *circuit.warnings,
            *reader.warnings,
            *value_warnings(reader.own_cards, behaviour),
            *warnings,
            *beaten,
            *notes,
        ),
        files=search.taken,
        directives=tuple(filter(is_directive, reader.cards)),
    )


class _Source:
    """A file, cut into its `.lib` sections and what stands outside them."""

    def __init__(self, text: str, name: str, path: Path, *, is_script: bool = False) -> None:
        self.text, self.name, self.path, self.is_script = text, name, path, is_script
        self.title = ""
        self.warnings: list[str] = []
        self.spans: dict[str | None, list[tuple[int, int]]] = {None: []}
        opening, outside = None, 0
        for mark in _SECTION.finditer(text):
            if mark[1]:
                opening = mark
            elif opening:
                self.spans[None].append((outside, opening.start()))
                self.spans.setdefault(opening[1].lower(), [(opening.end(), mark.start())])
                opening, outside = None, mark.end()
        self.spans[None].append((outside, len(text)))

    @classmethod
    def titled(cls, text: str, name: str, path: Path) -> "_Source":
        """A file that ngspice is given, or sources: its first line is a title."""
        if is_marked_script(text):
            return cls(text, name, path, is_script=True)
        # ngspice passes over blank lines before the title.
        body = text.lstrip()
        line = text[: len(text) - len(body)].count("\n") + 1
        title = body.partition("\n")[0]
        # An include is the one card that ngspice acts on even in the title's place.
        is_card = title.lower().startswith((".inc", ".lib")) or title.lower().strip() == ".control"
        source = cls("\n" * (line - 1) + body[0 if is_card else len(title) :], name, path)
        source.title = title.strip()
        source.warnings = [] if is_card else title_warnings(title, Place(name, line))
        return source

    def lines(
        self, section: str | None, *, pspice: bool, in_control: bool = False
    ) -> list[tuple[Card, bool]]:
        lines: list[tuple[Card, bool]] = []
        for start, end in self.spans[section]:
            text, first = self.text[start:end], self.text.count("\n", 0, start) + 1
            if in_control or self.is_script:
                lines += [(card, True) for card in commands_in(text, self.name, first)]
            else:
                lines += logical_lines(text, self.name, first, pspice=pspice)
        return lines


_Trail = tuple[tuple[Path, str | None], ...]
"""The files and sections that are being read, the outermost first."""


class _Reader:
    def __init__(
        self, search: FileSearch, sections: Mapping[str, str], settings: Sequence[str]
    ) -> None:
        self.search, self.sections, self.settings = search, sections, list(settings)
        self.sources: dict[tuple[Path, str | None], _Source] = {}
        self.includes = 0
        self.cards: list[Card] = []
        self.own_cards: list[Card] = []
        self.control: list[Card] = []
        self.requested: set[str] = set()
        self.warnings: list[str] = []
        self.sourced: _Sourced | None = None

    def read_top(self, source: _Source) -> _Source:
        """Read the file that ngspice is given. Returns the one that holds the circuit."""
        self.read(source, None, ())
        if self.sourced is None:
            return source
        stray = _circuit_cards(self.cards)
        if devices := [card for card in stray if card.head[0] != "."]:
            raise _second_circuit(self.sourced.source, devices[0].place.file, self.sourced.place)
        self.warnings += [
            f"{card.place}: ngspice ignores '{card.head}' here, since the circuit is the one that "
            "`source` loads"
            for card in stray[:1]
        ]
        refuse_undone_changes(self.control, self.sourced.resets)
        self.cards = self.sourced.cards
        return self.sourced.source

    def read(
        self, source: _Source, section: str | None, trail: _Trail, *, in_control: bool = False
    ) -> None:
        trail = (*trail, (source.path.resolve(), section))
        pspice = "ps" in behaviour_of(self.settings)
        lines = source.lines(section, pspice=pspice, in_control=in_control)
        for card, is_command in lines:  # a `pre_` command holds for all that stands before it too
            if is_command and card.head.lower().startswith("pre_") and not self.search.heed(card):
                self.settings += start_up_commands(card, source.path, self.search)
        for card, is_command in lines:
            head = card.head.lower()
            if head.startswith(".inc") or head == ".lib":
                self.include(card, source, trail, in_control=is_command)
            elif not is_command:
                if all(name is None for _, name in trail):
                    self.own_cards.append(card)
                self.cards.append(self.with_data_files(normalised(card), source))
            elif head.startswith("pre_") or self.search.heed(card):
                continue
            elif head in ("osdi", "codemodel"):
                self.settings += start_up_commands(card, source.path, self.search)
            elif head == "source":
                self.source(card, source, trail)
            else:
                self.control.append(normalised(card))

    def include(self, card: Card, parent: _Source, trail: _Trail, *, in_control: bool) -> None:
        found, section = self.locate(card, parent, trail)
        path = found.path.resolve()
        if (path, found.text) not in self.sources:
            text = read_text(path) if found.text is None else found.text
            self.sources[path, found.text] = _Source(text, str(path), path)
        source = self.sources[path, found.text]
        if section is not None:
            self.requested.add(section)
            section = self.sections.get(section, section)
            if section not in source.spans:
                known = [name for name in source.spans if name]
                advice = nearest_or_all(section, known)
                raise InputError(f"{path.name} has no section '{section}'{advice}", card.place)
        if (path, section) in trail:
            raise InputError(f"{path.name} includes itself, in a cycle", card.place)
        self.read(source, section, trail, in_control=in_control)

    def source(self, card: Card, parent: _Source, trail: _Trail) -> None:
        """The commands of a sourced file run here. Its cards, if it has any, are the circuit."""
        path = self.locate(card, parent, trail)[0].path.resolve()
        if (path, None) in trail:
            raise InputError(f"{path.name} sources itself, in a cycle", card.place)
        if self.sourced is None:  # what a script sets before it loads the circuit holds for that
            modes = (c for c in self.control if re.match(r"set ng(behavior|_\w+)\b", c.text))
            given = (start_up_commands(mode, path, self.search) for mode in modes)
            self.settings += [c for each in given for c in each if c not in self.settings]
        if holds_only_commands(text := read_text(path)):
            source = _Source(text, str(path), path, is_script=True)
        else:
            source = _Source.titled(text, str(path), path)
        outer, self.cards, start = self.cards, [], len(self.control)
        self.read(source, None, trail)
        cards, self.cards = self.cards, outer
        if not _circuit_cards(cards):
            return
        if self.sourced and self.sourced.source.path != path:
            raise _second_circuit(source, self.sourced.source.name, card.place)
        is_again = self.sourced is not None or may_repeat(self.control[:start])
        self.sourced = self.sourced or _Sourced(source, card.place, cards)
        if is_again:
            self.control.insert(start, Card("reset", card.place))
            self.sourced.resets.append(self.control[start])

    def locate(self, card: Card, parent: _Source, trail: _Trail) -> tuple[Found, str | None]:
        """The file and the section that a card names."""
        self.includes += 1
        for count, limit, what in (
            (len(trail), MAX_INCLUDE_DEPTH, "levels of includes"),
            (self.includes, MAX_INCLUDES, "includes"),
            (len(self.cards), MAX_CARDS, "cards"),
        ):
            if count > limit:
                raise InputError(f"the deck passes the limit of {limit:,} {what}", card.place)
        name, section = _reference(card, lambda name: self.search.has(name, parent.path))
        return self.search.find(name, parent.path, card.place), section

    def with_data_files(self, card: Card, parent: _Source) -> Card:
        """A code model's data file by its full path, because ngspice runs in a scratch folder."""
        if '"' not in card.text:
            return card

        def absolute(match: re.Match[str]) -> str:
            try:
                path = self.search.find(match[2], parent.path, card.place).path
            except MissingFileError:  # no fault unless the model is used
                path = parent.path.parent / match[2]
            return f'{match[1]}"{path.absolute()}"'

        return Card(_DATA_FILE.sub(absolute, card.text), card.place)


@dataclass(frozen=True, slots=True)
class _Sourced:
    """The circuit that a script loads."""

    source: _Source
    place: Place
    cards: list[Card]
    resets: list[Card] = field(default_factory=list)
    """The commands that stand for loading it again."""


def _circuit_cards(cards: Sequence[Card]) -> list[Card]:
    return [card for card in cards if card.head not in (".control", ".endc", ".end", ".title")]


def _second_circuit(source: _Source, first: str, place: Place) -> InputError:
    return InputError(
        f"`source` loads {source.path.name}, a second circuit beside that of {Path(first).name}; "
        "a study has one circuit, so write one for each",
        place,
    )


def _reference(card: Card, exists: Callable[[str], bool]) -> tuple[str, str | None]:
    """The file and section of an `.include`, `.lib` or `source`; its path may have blanks."""
    match = _REFERENCE.fullmatch(card.text)
    if match is None:
        raise InputError(f"{card.head} needs the name of a file", card.place)
    name, rest = match[1] or match[2] or match[3] or "", match[4]
    is_library = card.head.lower() == ".lib"
    if match[3] and rest and not exists(name):
        name, rest = card.text[match.start(3) :], ""
        if is_library and not exists(name):
            name, rest = name.rsplit(maxsplit=1)
    return name, rest.split()[0].strip("\"'").lower() if is_library and rest else None
