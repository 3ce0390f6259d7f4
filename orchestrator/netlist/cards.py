"""A deck's logical lines, and the fields on them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from orchestrator.errors import InputError, Place

NAME = re.compile(r"(?<![\w.])[a-z_][\w.]*")

_COMMENT = re.compile(r"\"[^\"]*\"|(;|//|(?<=[\s,])\$)")
_COMMAND_COMMENT = re.compile(r"\"[^\"]*\"|(;|//|\$(?:\s|$))")
_WORD = re.compile(r"[^\s=(),{}'\"]+")
_GAP = re.compile(r"[\s(),]*")
_EQUALS = re.compile(r"\s*=(?!=)\s*")
_PLAIN_VALUE = re.compile(r"[\w.+-]+(?=\s|$)")
_STRUCTURE = re.compile(r"[(){}\[\]'\"]|[\s,]+")
_ASSIGNMENT = re.compile(r"(?<![=<>!])=(?!=)")
_NEXT_KEY = re.compile(r"[\w.]+\s*=(?!=)|params:")


@dataclass(frozen=True, slots=True)
class Field:
    """A word on a card, or the value of a `key=value`, with where it stands in the card's text."""

    key: str | None
    text: str
    start: int
    end: int


@dataclass(frozen=True, eq=False)
class Card:
    """One statement: its continuation lines joined, its comments gone."""

    text: str
    place: Place

    @cached_property
    def head(self) -> str:
        """The device's name, or the dot command."""
        word = _WORD.match(self.text)
        return word[0] if word else self.text

    @cached_property
    def names(self) -> frozenset[str]:
        """Every word that could name a parameter or a function."""
        return frozenset(NAME.findall(self.text))

    @cached_property
    def fields(self) -> tuple[Field, ...]:
        # Only here does ngspice let an expression without braces run on across blanks.
        is_single = self.head in (".param", ".subckt") and len(_ASSIGNMENT.findall(self.text)) == 1
        loose = is_single or self.head[0] == "b"
        return tuple(_fields(self, loose))

    @cached_property
    def words(self) -> tuple[Field, ...]:
        """The fields without a key, the head first."""
        return tuple(f for f in self.fields if f.key is None and f.text != "params:")

    @cached_property
    def keyed(self) -> dict[str, Field]:
        return {field.key: field for field in self.fields if field.key}


def logical_lines(
    text: str, file: str, first_line: int = 1, *, pspice: bool = False
) -> Iterator[tuple[Card, bool]]:
    """Each statement of `text` in its own letter case, and whether it is a control command.

    With `pspice`, a word may start with `$`, as its nodes do.
    """
    pieces: list[str] = []
    start, in_control, is_command, runs_on = 0, False, False, False
    for number, line in enumerate(text.split("\n"), first_line):
        line = line.strip()
        hidden_command = line.startswith("*#") and line[2:].lstrip()[:1].isalpha()
        if hidden_command:
            line = line[2:].lstrip()
        elif not line or line[0] in "*#$;":
            continue
        if ";" in line or "$" in line or "//" in line:
            line = _without_comment(line, _COMMAND_COMMENT if in_control or pspice else _COMMENT)
            if not line:
                continue
        if pieces and (line[0] == "+" or runs_on):
            pieces.append(line.removeprefix("+").removesuffix("\\\\").strip())
        else:
            if pieces:
                yield Card(" ".join(pieces), Place(file, start)), is_command
            opening = line[:8].lower()
            in_control = in_control and not opening.startswith(".endc")
            pieces, start = [line.removesuffix("\\\\")], number
            is_command = in_control or hidden_command
            in_control = in_control or opening == ".control"
        runs_on = line.endswith("\\\\")
    if in_control:
        raise InputError("a .control block is not closed by .endc", Place(file, start))
    if pieces:
        yield Card(" ".join(pieces), Place(file, start)), is_command


def _without_comment(line: str, pattern: re.Pattern[str]) -> str:
    for match in pattern.finditer(line):
        names_a_path = line[:4].lower() in (".inc", ".lib") and match[0] != ";"
        if match[1] and not (names_a_path and line[match.end() : match.end() + 1].strip()):
            return line[: match.start()].rstrip()
    return line


def _fields(card: Card, loose: bool) -> Iterator[Field]:
    text, at = card.text, 0
    while (at := _gap_end(text, at)) < len(text):
        word = _WORD.match(text, at)
        equals = _EQUALS.match(text, word.end() if word else at)
        if equals:
            key, start = word[0] if word else "", equals.end()
            plain = None if loose else _PLAIN_VALUE.match(text, start)
            at = plain.end() if plain else _value_end(card, start, loose)
            yield Field(key, text[start:at], start, at)
        else:
            start = at
            at = word.end() if word else max(_value_end(card, at, False, single=True), at + 1)
            yield Field(None, text[start:at], start, at)


def _gap_end(text: str, at: int) -> int:
    gap = _GAP.match(text, at)
    return gap.end() if gap else at


def _value_end(card: Card, start: int, loose: bool, *, single: bool = False) -> int:
    """Where the value at `start` ends; with `single`, where its first bracket or quote closes."""
    text, depth, quote = card.text, 0, ""
    for match in _STRUCTURE.finditer(text, start):
        mark = match[0]
        if quote:
            quote = "" if mark == quote else quote
        elif mark in "'\"":
            quote = mark
        elif mark in "({[":
            depth += 1
        elif mark in ")}]":
            if depth == 0:
                return match.start()
            depth -= 1
        elif depth == 0 and (not loose or _NEXT_KEY.match(text, match.end())):
            return match.start()
        if single and depth == 0 and not quote:
            return match.end()
    if depth or quote:
        raise InputError(f"a bracket or quote is not closed in '{text[start:][:60]}'", card.place)
    return len(text.rstrip(", "))
