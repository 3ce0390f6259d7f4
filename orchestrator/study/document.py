"""YAML as people write it, read with the scalars of YAML 1.2 and the line of every key."""

import re
from typing import Any

import yaml

from orchestrator.errors import InputError, Place
from orchestrator.study.origin import Keys

MAX_BYTES = 2**20
MAX_VALUES = 200_000
"""Counted with aliases expanded, which is how a few lines can stand for billions."""
MAX_DEPTH = 32

_INTEGER = re.compile(r"[-+]?[0-9]{1,30}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_PASTED = (
    (re.compile(r"[\u00a0\u2007\u202f\u3000]"), " "),
    (re.compile(r"(?m)[\u200b\x0c]|^```\w*$"), ""),
    (
        re.compile(r"(?m)(?:^|(?<=[\s\[{,]))[\u201c\u201e]([^\u201c\u201d\n]*)[\u201d\u201c]"),
        r'"\1"',
    ),
    (
        re.compile(r"(?m)(?:^|(?<=[\s\[{,]))[\u2018\u201a]([^\u2018\u2019\n]*)[\u2019\u2018]"),
        r"'\1'",
    ),
    (re.compile(r"(?m)^([ \t]*)[\u2013\u2014] "), r"\1- "),
)
_HINTS = (
    (r"\"[^\"]*\\", "a backslash is special in double quotes; use single quotes"),
    (r"[:\[,-]\s*[*@%`&!]", "put quotes round a value that starts with * @ % & or !"),
    (r"[{\[].*\$\{", "put quotes round a path with ${...} inside { } or [ ]"),
    (r"^\s*[\w.]+:\S", "put a space after the colon"),
    (r"^\s*\w+\s*=", "write 'key: value', not 'key = value'"),
    (r"[{\[].*\w\[", "put quotes round a name with [ ] inside { } or [ ]"),
)


def read_document(text: str, file: str) -> tuple[Any, dict[Keys, int]]:
    """The data in `text`, and the line of each key path, its keys in lower case."""
    for pattern, plain in _PASTED:
        text = pattern.sub(plain, text)
    if "\t" not in text:
        return _read(text, file)
    # YAML forbids tabs, and the editor's tab width is unknown: all that make sense must agree.
    readings, refusals = [], []
    for width in (8, 4, 2):
        try:
            readings.append(_read(text.expandtabs(width), file))
        except InputError as error:
            refusals.append(error)
    if not readings:
        raise refusals[0]
    if any(lines != readings[0][1] for _, lines in readings):
        line = text.count("\n", 0, text.index("\t")) + 1
        raise InputError(
            "tabs and spaces are mixed so that the nesting is ambiguous; indent with spaces",
            Place(file, line),
        )
    return readings[0]


def _read(text: str, file: str) -> tuple[Any, dict[Keys, int]]:
    try:
        root = yaml.compose(text, Loader=yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, file) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError("this line holds a control character", Place(file, line)) from None
    except RecursionError:
        raise InputError(f"nested more than {MAX_DEPTH} deep", Place(file)) from None
    builder = _Builder(file)
    return (None if root is None else builder.build(root, ())), builder.lines


def _syntax_error(error: yaml.MarkedYAMLError, text: str, file: str) -> InputError:
    mark = error.problem_mark
    if error.context_mark and re.search("flow|quoted|simple key", error.context or ""):
        mark = error.context_mark  # where the bracket or quote was opened
    row = mark.line if mark else 0
    source = "".join(text.split("\n")[row : row + 1])
    hint = next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, source)), "")
    if not hint and re.search("block|mapping values", f"{error.context} {error.problem}"):
        hint = "; check the indentation, and the colon of the line before"
    if "single document" in (error.context or ""):
        return InputError("a study file holds one document; this is a second", Place(file, row + 1))
    return InputError(f"not valid YAML: {error.problem}{hint}", Place(file, row + 1))


class _Builder:
    def __init__(self, file: str) -> None:
        self.file = file
        self.lines: dict[Keys, int] = {}
        self.values = 0

    def build(self, node: yaml.Node, keys: Keys) -> Any:
        self.values += 1
        if self.values > MAX_VALUES:
            raise self.error(f"with its aliases the file has over {MAX_VALUES:,} values", node)
        if len(keys) > MAX_DEPTH:
            raise self.error(f"nested more than {MAX_DEPTH} deep, or inside itself", node)
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, keys, merges=0)
        if isinstance(node, yaml.SequenceNode):
            for index, item in enumerate(node.value):
                self.lines[*keys, index] = item.start_mark.line + 1
            return [self.build(item, (*keys, index)) for index, item in enumerate(node.value)]
        assert isinstance(node, yaml.ScalarNode)
        return node.value if node.style else _scalar(node.value)

    def mapping(self, node: yaml.Node, keys: Keys, merges: int) -> dict[str, Any]:
        self.values += 1
        if not isinstance(node, yaml.MappingNode) or merges > MAX_DEPTH or self.values > MAX_VALUES:
            raise self.error("'<<' must name mappings that do not merge without end", node)
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        first_at: dict[str, int] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self.error("a key must be a plain name; put quotes round it", key)
            name, line = key.value, key.start_mark.line + 1
            if name in first_at:
                raise self.error(f"'{name}' is given twice, first on line {first_at[name]}", key)
            first_at[name] = line
            if name == "<<":
                for source in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    merged = self.mapping(source, keys, merges + 1) | merged
            else:
                self.lines[*keys, name.lower()] = line
                own[name] = self.build(value, (*keys, name.lower()))
        return merged | own

    def error(self, cause: str, node: yaml.Node) -> InputError:
        return InputError(cause, Place(self.file, node.start_mark.line + 1))


def _scalar(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _FLOAT.fullmatch(text) else text
