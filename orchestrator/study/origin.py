"""Where a study was written, and its mistakes told in those terms."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from orchestrator.errors import InputError, Place, SpiceYieldError, did_you_mean
from orchestrator.study.values import Mistake, kind_of

Keys = tuple[str | int, ...]

MAX_REPORTED = 8

_EXPECTED = {
    "dict_type": "a mapping (key: value)",
    "model_type": "a mapping (key: value)",
    "tuple_type": "a list",
    "list_type": "a list",
    "string_type": "text",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
}


@dataclass(frozen=True, slots=True)
class Origin:
    """A study's file, the folder that its paths start from, and the line of each key."""

    file: str = "study"
    folder: Path = field(default_factory=Path.cwd)
    lines: Mapping[Keys, int] = field(default_factory=dict)
    resolved: bool = False
    """Whether its paths have been expanded already, so that a `$` in one is only a character."""
    warnings: tuple[str, ...] = ()

    def place(self, keys: Keys) -> Place:
        """The line of a key path or, where it was left out, of its nearest ancestor."""
        folded = tuple(key.lower() if isinstance(key, str) else key for key in keys)
        while folded and folded not in self.lines:
            folded = folded[:-1]
        return Place(self.file, self.lines.get(folded))


def explain(
    error: ValidationError, data: Mapping[str, Any], origin: Origin, under: Keys = ()
) -> InputError:
    """One error that lists each mistake in `data`, found at the keys `under`, in file order."""
    found: dict[Keys, str] = {}
    for details in error.errors():
        keys, cause = _cause(details)
        found.setdefault(under + _written(keys, data), cause)
    mistakes = sorted(
        (
            InputError(f"{_dotted(keys)}: {cause}" if keys else cause, origin.place(keys))
            for keys, cause in found.items()
        ),
        key=lambda mistake: (mistake.place and mistake.place.line) or 0,
    )
    first, *others = mistakes[:MAX_REPORTED]
    return InputError("\n".join([first.cause, *map(str, others)]), first.place)


def _cause(details: ErrorDetails) -> tuple[Keys, str]:
    keys, kind, context = details["loc"], details["type"], details.get("ctx", {})
    given = details["input"]
    if isinstance(error := context.get("error"), Exception):
        keys += error.keys if isinstance(error, Mistake) else ()
        return keys, error.cause if isinstance(error, SpiceYieldError) else str(error)
    if kind == "missing":
        return keys[:-1], f"'{keys[-1]}' is required"
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", context["expected"])
        advice = did_you_mean(str(given).lower(), choices) or f"; choose {context['expected']}"
        return keys, f"{kind_of(given)} is not known{advice}"
    if kind in _EXPECTED:
        return keys, f"expected {_EXPECTED[kind]}, found {kind_of(given)}"
    if kind == "extra_forbidden":
        return keys, "unknown key"
    return keys, f"{details['msg'].replace('Input should', 'must')}, found {kind_of(given)}"


def _written(keys: Keys, data: Any) -> Keys:
    """The keys that the user wrote, without those that pydantic adds for unions and lists."""
    kept: list[str | int] = []
    for key in keys:
        listed = range(len(data)) if isinstance(data, list | tuple) else ()
        if key in (data if isinstance(data, Mapping) else listed):
            data = data[key]
            kept.append(key)
    return tuple(kept)


def _dotted(keys: Sequence[str | int]) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).lstrip(".")
