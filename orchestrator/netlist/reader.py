"""A deck and all that it includes, as one list of cards."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from orchestrator.errors import InputError, Place, nearest_or_all
from orchestrator.files.text import expand_path, read_text
from orchestrator.netlist.cards import Card, logical_lines
from orchestrator.netlist.dialect import normalised, repaired
from orchestrator.netlist.macros import without_beaten_values
from orchestrator.netlist.spiceinit import (
    behaviour_of,
    for_inlined_includes,
    read_settings,
    start_up_command,
)
from orchestrator.netlist.traps import title_warnings, value_warnings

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
    title: str
    cards: tuple[Card, ...]
    control: tuple[Card, ...]
    """The commands of its `.control` blocks, as written."""
    settings: tuple[str, ...]
    """Commands that ngspice needs before it reads the cards."""
    sections: frozenset[str]
    """The library sections that it asks for."""
    warnings: tuple[str, ...]

    @property
    def behaviour(self) -> str:
        """ngspice's compatibility mode, such as `hsa`."""
        return behaviour_of(self.settings)


def read_deck(path: Path, sections: Mapping[str, str] | None = None) -> Deck:
    """Read a deck, taking each library section named in `sections` as the one it maps to."""
    return parse_deck(read_text(path), str(path), path.parent, sections)


def parse_deck(
    text: str, name: str, folder: Path, sections: Mapping[str, str] | None = None
) -> Deck:
    """Like `read_deck`, for text whose includes start from `folder`."""
    # ngspice passes over blank lines before the title.
    body = text.lstrip()
    title_line = text[: len(text) - len(body)].count("\n") + 1
    title = body.partition("\n")[0]
    settings, notes = read_settings(folder)
    behaviour = behaviour_of(settings)
    swaps = {old.lower(): new.lower() for old, new in (sections or {}).items()}
    reader = _Reader(folder, swaps, pspice="ps" in behaviour)
    # An include is the one card that ngspice acts on even in the title's place.
    includes = title.lower().startswith((".inc", ".lib"))
    source = _Source("\n" * (title_line - 1) + body[0 if includes else len(title) :], name, folder)
    reader.read(source, None, ())
    cards, warnings = repaired(reader.cards, behaviour)
    cards, beaten = without_beaten_values(cards)
    if not cards:
        raise InputError("the deck has no circuit in it", Place(name))
    return Deck(
        place=Place(name),
        title=title.strip(),
        cards=tuple(cards),
        control=tuple(reader.control),
        settings=(
            *(for_inlined_includes(settings) if reader.includes else settings),
            *reader.settings,
        ),
        sections=frozenset(reader.requested),
        warnings=(
            *([] if includes else title_warnings(title, Place(name, title_line))),
            *value_warnings(reader.own_cards, behaviour),
            *warnings,
            *beaten,
            *notes,
        ),
    )


class _Source:
    """A file, cut into its `.lib` sections and what stands outside them."""

    def __init__(self, text: str, name: str, folder: Path) -> None:
        self.text, self.name, self.folder = text, name, folder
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

    def lines(self, section: str | None, *, pspice: bool) -> list[tuple[Card, bool]]:
        return [
            line
            for start, end in self.spans[section]
            for line in logical_lines(
                self.text[start:end], self.name, self.text.count("\n", 0, start) + 1, pspice=pspice
            )
        ]


class _Reader:
    def __init__(self, folder: Path, sections: Mapping[str, str], *, pspice: bool) -> None:
        self.folder, self.sections, self.pspice = folder, sections, pspice
        self.sources: dict[Path, _Source] = {}
        self.includes = 0
        self.cards: list[Card] = []
        self.own_cards: list[Card] = []
        self.control: list[Card] = []
        self.settings: list[str] = []
        self.requested: set[str] = set()

    def read(
        self, source: _Source, section: str | None, trail: tuple[tuple[str, str | None], ...]
    ) -> None:
        trail = (*trail, (source.name, section))
        for card, is_command in source.lines(section, pspice=self.pspice):
            head = card.head.lower()
            if is_command and head.startswith(("pre_", "osdi", "codemodel")):
                self.settings += filter(None, [start_up_command(card, source.folder)])
            elif is_command:
                self.control.append(normalised(card))
            elif head.startswith(".inc") or head == ".lib":
                self.include(card, source, trail)
            else:
                if all(name is None for _, name in trail):
                    self.own_cards.append(card)
                self.cards.append(_with_data_files(normalised(card), source.folder))

    def include(
        self, card: Card, parent: _Source, trail: tuple[tuple[str, str | None], ...]
    ) -> None:
        self.includes += 1
        for count, limit, what in (
            (len(trail), MAX_INCLUDE_DEPTH, "levels of includes"),
            (self.includes, MAX_INCLUDES, "includes"),
            (len(self.cards), MAX_CARDS, "cards"),
        ):
            if count > limit:
                raise InputError(f"the deck passes the limit of {limit:,} {what}", card.place)
        name, section = _reference(card, lambda name: self.locate(name, parent, card).is_file())
        path = self.locate(name, parent, card)
        if not path.is_file():
            raise InputError(f"cannot find '{name}' (looked for {path})", card.place)
        path = path.resolve()
        if path not in self.sources:
            self.sources[path] = _Source(read_text(path), str(path), path.parent)
        source = self.sources[path]
        if section is not None:
            self.requested.add(section)
            section = self.sections.get(section, section)
            if section not in source.spans:
                known = [name for name in source.spans if name]
                advice = nearest_or_all(section, known)
                raise InputError(f"{path.name} has no section '{section}'{advice}", card.place)
        if (source.name, section) in trail:
            raise InputError(f"{path.name} includes itself, in a cycle", card.place)
        self.read(source, section, trail)

    def locate(self, name: str, parent: _Source, card: Card) -> Path:
        """Beside the including file, else beside the deck; else the same in any letter case."""
        paths = [expand_path(name, base, card.place) for base in (parent.folder, self.folder)]
        for path in paths:
            if path.is_file():
                return path
        return next(filter(None, map(_in_any_case, paths)), paths[0])


def _reference(card: Card, exists: Callable[[str], bool]) -> tuple[str, str | None]:
    """The file and section of an `.include` or `.lib`, whose path may have unquoted blanks."""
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


def _in_any_case(path: Path) -> Path | None:
    if path.exists():
        return path
    folder = _in_any_case(path.parent)
    if folder is None or not folder.is_dir():
        return None
    matches = [entry for entry in folder.iterdir() if entry.name.lower() == path.name.lower()]
    return matches[0] if len(matches) == 1 else None


def _with_data_files(card: Card, folder: Path) -> Card:
    """A code model's data file by its full path, because ngspice runs in a scratch folder."""
    if '"' not in card.text:
        return card

    def absolute(match: re.Match[str]) -> str:
        return f'{match[1]}"{expand_path(match[2], folder, card.place)}"'

    return Card(_DATA_FILE.sub(absolute, card.text), card.place)
