"""The `circuit` key: a deck's path, a generator, or a circuit given from Python."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
)

from orchestrator.study.values import Section, kind_of, to_path


class Generator(Section):
    """A circuit that the package builds. Its other keys are the generator's own options."""

    model_config = ConfigDict(extra="allow")

    generator: str = Field(description="The generator's name.")

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Netlist(Section):
    """A deck given as text. Its includes are found from the study's folder."""

    text: str


@dataclass(frozen=True, slots=True)
class PythonCircuit:
    """A PySpice `Circuit`, or a function that returns one. A run turns it into a `Netlist`."""

    source: Any


def _to_circuit(value: Any, info: ValidationInfo) -> "Path | Generator | Netlist | PythonCircuit":
    if isinstance(value, Generator | Netlist | PythonCircuit):
        return value
    if isinstance(value, Mapping):
        return (Netlist if set(value) == {"text"} else Generator).model_validate(value)
    if isinstance(value, str) and "\n" in value.strip():
        return Netlist(text=value)
    if isinstance(value, str | os.PathLike):
        return to_path(value, info)
    if callable(value) or type(value).__module__.startswith("PySpice") or hasattr(value, "gnd"):
        return PythonCircuit(value)
    raise ValueError(f"expected the path of a deck or {{generator: NAME}}, found {kind_of(value)}")


def _plain(circuit: object) -> Any:
    return circuit.model_dump(mode="json") if isinstance(circuit, Section) else str(circuit)


Circuit = Annotated[
    Path | Generator | Netlist | PythonCircuit,
    PlainValidator(_to_circuit),
    PlainSerializer(_plain),
    WithJsonSchema({"type": ["string", "object"]}),
]
