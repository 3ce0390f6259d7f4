"""The files that ngspice opens by itself: code models' data, and compiled libraries."""

import hashlib
import re
from collections.abc import Iterable
from pathlib import Path

from orchestrator.errors import InputError, Place

_DATA_FILE = re.compile(r"file ?= ?\"([^\"]+)\"")
_LIBRARY = re.compile(r"(?:osdi|codemodel) '(.+)'")


def contents_of(texts: Iterable[str], settings: Iterable[str]) -> list[str | None]:
    """A digest of each file that these cards and settings name; None for one that is not there."""
    names = [name for text in texts if '"' in text for name in _DATA_FILE.findall(text)]
    names += [name for setting in settings for name in _LIBRARY.findall(setting)]
    return [_digest(Path(name)) for name in dict.fromkeys(names)]


def refuse_missing(lines: Iterable[tuple[str, Place]]) -> None:
    """ngspice would go on without the file, and its source would never move."""
    for text, place in lines:
        for name in _DATA_FILE.findall(text) if '"' in text else ():
            if _digest(Path(name)) is None:
                raise InputError(f"cannot read the data file {name}", place)


def _digest(path: Path) -> str | None:
    try:
        if not path.is_file():  # opening a pipe could wait for ever
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        return None
