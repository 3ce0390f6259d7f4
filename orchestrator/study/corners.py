"""The `corners` section, where a list in place of a value stands for a corner with each."""

from collections.abc import Iterator, Mapping
from itertools import product
from math import prod
from typing import Annotated, Any

from pydantic import Field, TypeAdapter

from orchestrator.study.values import Mistake, Number, Section, Several

MAX_CORNERS = 1000

Temperature = Annotated[Number, Field(gt=-273.15)]


class Corner(Section):
    """One set of operating conditions and library sections."""

    temperature: Temperature | None = None
    parameters: dict[str, Number] = Field(default_factory=dict)
    sections: dict[str, str] = Field(default_factory=dict)
    sources: dict[str, Number] = Field(default_factory=dict)


class CornerSet(Section):
    """A corner. Lists in place of values give a corner for every combination of them."""

    name: str = Field("", description="The name, when `corners` is a list and not a mapping.")
    temperature: Several[Temperature] = Field((), description="In °C.")
    parameters: dict[str, Several[Number]] = Field(
        default_factory=dict, description="Values for `.param`s, over those of the study."
    )
    sections: dict[str, Several[str]] = Field(
        default_factory=dict,
        description="For a `.lib` section that the deck names, the one to read in its place.",
    )
    sources: dict[str, Several[Number]] = Field(
        default_factory=dict, description="DC values for the deck's top-level sources, by name."
    )

    def expand(self, name: str) -> Iterator[tuple[str, Corner]]:
        """Each combination, named after the values that tell it from the others."""
        axes: dict[tuple[str, str], tuple[Any, ...]] = {
            **{("sections", key): values for key, values in self.sections.items()},
            **{("parameters", key): values for key, values in self.parameters.items()},
            **{("sources", key): values for key, values in self.sources.items()},
            **({("temperature", ""): self.temperature} if self.temperature else {}),
        }
        count = prod(len(values) for values in axes.values())
        if not 0 < count <= MAX_CORNERS:
            raise Mistake(f"this gives {count:,} corners; 1 to {MAX_CORNERS:,} are allowed", name)
        for combination in product(*axes.values()):
            fields: dict[str, Any] = {"parameters": {}, "sections": {}, "sources": {}}
            words = [name] if name else []
            for ((kind, key), values), value in zip(axes.items(), combination, strict=True):
                if kind == "temperature":
                    fields[kind] = value
                else:
                    fields[kind][key] = value
                if len(values) > 1 or not name:
                    words.append(_word(kind, key, value))
            yield "_".join(words) or "nominal", Corner(**fields)


def corner_name(corner: Corner) -> str:
    """Its values, as in `vdd=1.62_125C`."""
    words = [_word("", key, value) for key, value in (corner.parameters | corner.sources).items()]
    if corner.temperature is not None:
        words.append(_word("temperature", "", corner.temperature))
    return "_".join(words)


def _word(kind: str, key: str, value: Any) -> str:
    if kind == "sections":
        return str(value)
    return f"{value:g}C" if kind == "temperature" else f"{key}={value:g}"


def expand_corners(data: Any) -> dict[str, Corner]:
    """The corners of a mapping by name, of a list, or of one unnamed set of conditions."""
    if isinstance(data, list | tuple):
        sets = [(item.name, item) for item in TypeAdapter(list[CornerSet]).validate_python(data)]
    elif isinstance(data, Mapping) and data and set(data) <= set(Corner.model_fields):
        sets = [("", CornerSet.model_validate(data))]
    else:
        if isinstance(data, Mapping):
            data = {name: _plain(corner) for name, corner in data.items()}
        sets = list(TypeAdapter(dict[str, CornerSet]).validate_python(data).items())
    corners: dict[str, Corner] = {}
    for stem, conditions in sets:
        for name, corner in conditions.expand(stem):
            if name in corners:
                raise Mistake(f"two corners are named '{name}'", stem)
            if len(corners) == MAX_CORNERS:
                raise Mistake(f"there are more than {MAX_CORNERS:,} corners", stem)
            corners[name] = corner
    return corners


def _plain(corner: Any) -> Any:
    if isinstance(corner, Corner):
        return corner.model_dump()
    return {} if corner is None else corner
