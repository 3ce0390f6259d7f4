"""From a file, or from plain data, to a validated study."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from orchestrator.errors import InputError, Place
from orchestrator.files.text import read_text
from orchestrator.study.document import MAX_BYTES, read_document
from orchestrator.study.origin import Origin
from orchestrator.study.study import Study

StudyLike = Study | Mapping[str, Any] | str | os.PathLike[str]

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
    data, lines = read_document(read_text(path, limit=MAX_BYTES), str(path))
    if not isinstance(data, dict):
        raise InputError("a study is a mapping of keys, such as 'circuit: amplifier.cir'", place)
    if data.get("name") is None:
        data["name"] = path.stem
    return Study(Origin(str(path), path.parent.resolve(), lines), **data)
