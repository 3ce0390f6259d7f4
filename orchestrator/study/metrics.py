"""The `metrics` key: ngspice expressions, and functions written in Python."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, ValidationInfo, WithJsonSchema

from orchestrator.study.values import Mistake, kind_of, to_path

_FORM = "write {python: FILE.py:FUNCTION}"
_GIVEN = "<callable>"
"""In a stored study, it stands for the file of a function that was given from Python."""


@dataclass(frozen=True, slots=True)
class PythonMetric:
    """A function from a sample's waveforms to a number. Nothing is read or run to make one."""

    file: Path | None
    name: str
    function: Callable[..., Any] | None = None
    """The function itself, if it was given from Python. A stored study does not have it."""

    def __str__(self) -> str:
        return f"{self.file or _GIVEN}:{self.name}"


def _to_metric(value: Any, info: ValidationInfo) -> str | PythonMetric:
    if isinstance(value, str | PythonMetric):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, Mapping):
        for key in value.keys() - {"python"}:
            raise Mistake(f"unknown key '{key}'; {_FORM}", key)
        value = value.get("python")
    elif not callable(value):
        raise ValueError(f"expected text or {{python: FILE.py:FUNCTION}}, found {kind_of(value)}")
    if callable(value):
        return PythonMetric(None, getattr(value, "__name__", type(value).__name__), value)
    text = os.fspath(value) if isinstance(value, str | os.PathLike) else ""
    if not (found := re.fullmatch(r"\s*(.+?)\s*::?\s*(<?\w+>?)\s*", text)):
        raise ValueError(f"expected a file and a function, found {kind_of(value)}; {_FORM}")
    return PythonMetric(None if found[1] == _GIVEN else to_path(found[1], info), found[2])


def _plain(metric: str | PythonMetric) -> Any:
    return metric if isinstance(metric, str) else {"python": str(metric)}


_PYTHON = {
    "type": "object",
    "properties": {"python": {"type": "string"}},
    "required": ["python"],
    "additionalProperties": False,
}

Metric = Annotated[
    str | PythonMetric,
    PlainValidator(_to_metric),
    PlainSerializer(_plain),
    WithJsonSchema({"anyOf": [{"type": "string"}, _PYTHON]}),
]
