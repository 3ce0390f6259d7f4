"""From a file, or from plain data, to a validated study."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from orchestrator.errors import InputError, Place
from orchestrator.files.text import is_unicode, read_text
from orchestrator.study.document import MAX_BYTES, read_document
from orchestrator.study.origin import Origin
from orchestrator.study.study import Study

StudyLike = Study | Mapping[str, Any] | str | os.PathLike[str]

_BEYOND_ASCII = re.compile(r"[^\x00-\x7fµ°±]")  # these signs are the same in most code pages
_DECK_SUFFIXES = (".cir", ".sp", ".spi", ".spice", ".net", ".ckt")


def load_study(source: StudyLike) -> Study:
    """Read and validate a study, without simulating it or running any of its Python.

    Args:
        source: The path of a YAML file, or a mapping with the same keys.

    Example:
        >>> spiceyield.load_study(study).specs["out"].max
        1.015
    """
    if isinstance(source, Study):
        return source
    if isinstance(source, Mapping):
        return Study(**{str(key): value for key, value in source.items()})
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (keeps a bad ~name)
    place = Place(str(path))
    if path.suffix.lower() in _DECK_SUFFIXES and path.is_file():
        raise InputError("this is a deck, not a study; `spiceyield init` writes one for it", place)
    text = read_text(path, limit=MAX_BYTES)
    data, lines = read_document(text, str(path))
    if not isinstance(data, dict):
        raise InputError("a study is a mapping of keys, such as 'circuit: amplifier.cir'", place)
    if data.get("name") is None:
        data["name"] = path.stem
    origin = Origin(str(path), path.parent.resolve(), lines, warnings=_guesses(path, text))
    return Study(origin, **data)


def _guesses(path: Path, text: str) -> tuple[str, ...]:
    """A few letters do not tell one code page from another, so a name may come out garbled."""
    lines = enumerate((re.split(r"(?:^|\s)#", line)[0].strip() for line in text.split("\n")), 1)
    doubtful = [(number, line) for number, line in lines if _BEYOND_ASCII.search(line)]
    return tuple(
        f"{Place(str(path), number)}: the file is not UTF-8, so its code page is a guess, and this "
        f"line is read as '{line[:80]}'; save it as UTF-8"
        for number, line in doubtful[:1]
        if not is_unicode(path)
    )
