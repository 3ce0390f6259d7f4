"""The kinds of value that a study holds, and the base of its sections."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import CoreSchema, core_schema

from orchestrator.errors import InputError, did_you_mean
from orchestrator.files.numbers import parse_number
from orchestrator.files.paths import expand_path

T = TypeVar("T")
NUMBER_SCHEMA = {"type": ["number", "string"]}


class Mistake(ValueError):
    """Raised by a validator to blame `keys`, a path below the section that it validates."""

    def __init__(self, cause: str, *keys: str | int) -> None:
        super().__init__(cause)
        self.keys = keys


class Section(BaseModel):
    """A mapping of the study file: frozen, and strict about its keys."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping) or cls.model_config.get("extra") != "forbid":
            return data
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key, value in data.items():
            if key not in known:
                raise Mistake(_unknown_key(str(key), value, known), key)
        # A heading with nothing under it, such as `specs:` above commented lines, is not there.
        return {key: value for key, value in data.items() if value is not None}


def _unknown_key(key: str, value: object, known: list[str]) -> str:
    if value is None and ":" in key:
        return f"'{key}' needs a space after the colon"
    if value is None and key[:1].isdigit():
        return f"a comma split a value before '{key}'; write numbers like 10000 or 1.5"
    advice = did_you_mean(key.lower(), known) or f"; the keys here are {', '.join(known)}"
    return f"unknown key '{key}'{advice}"


def to_number(value: object) -> float:
    """A finite number, given as one or as text such as `10mV`."""
    if isinstance(value, str):
        if value.rstrip().endswith("%"):
            raise ValueError(f"'{value}' has nothing to be a percentage of here; give a number")
        return parse_number(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"expected a number, found {kind_of(value)}")
    return parse_number(str(value)) if isinstance(value, int) else _finite(float(value))


def _finite(number: float) -> float:
    if not math.isfinite(number):
        raise ValueError(f"expected a finite number, found {number}")
    return number


def kind_of(value: object) -> str:
    """What a value is, in the words of a study file."""
    if value is None:
        return "nothing"
    if isinstance(value, Mapping):
        return "a mapping"
    if isinstance(value, list | tuple):
        return "a list"
    return str(value).lower() if isinstance(value, bool) else f"'{str(value)[:60]}'"


@dataclass(frozen=True, slots=True)
class Amount:
    """A number, or a share of a nominal value that is not known yet: `2%` is (0.02, True)."""

    value: float
    relative: bool = False

    def of(self, nominal: float) -> float:
        """The amount itself; a share is taken of the size of `nominal`."""
        return self.value * abs(nominal) if self.relative else self.value

    @classmethod
    def parse(cls, value: object) -> "Amount":
        if isinstance(value, Amount):
            return value
        if isinstance(value, str) and value.rstrip().endswith("%"):
            try:
                percent = parse_number(value.rstrip()[:-1])
            except InputError:
                raise ValueError(f"'{value}' is not a percentage; write it like 2.5%") from None
            return cls(float(f"{percent / 100:.15g}"), relative=True)
        return cls(to_number(value))

    def _plain(self) -> float | str:
        return f"{self.value * 100:.15g}%" if self.relative else self.value

    @classmethod
    def __get_pydantic_core_schema__(cls, _: Any, __: GetCoreSchemaHandler) -> CoreSchema:
        serializer = core_schema.plain_serializer_function_ser_schema(cls._plain)
        return core_schema.no_info_plain_validator_function(cls.parse, serialization=serializer)

    @classmethod
    def __get_pydantic_json_schema__(cls, *_: Any) -> dict[str, Any]:
        return dict(NUMBER_SCHEMA)


def _to_whole(value: object) -> int:
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    number = to_number(value)
    if not number.is_integer():
        raise ValueError(f"expected a whole number, found {value}")
    return int(number)


def _to_share(value: object) -> float:
    amount = Amount.parse(value)
    if 0 < amount.value < 1:
        return amount.value
    advice = f"; did you mean {value}%?" if not amount.relative and 1 <= amount.value < 100 else ""
    raise ValueError(f"{value} must lie between 0 and 100%, the ends excluded{advice}")


def to_path(value: object, info: ValidationInfo) -> Path:
    """An absolute path; a relative one starts from the folder of the context, an `Origin`."""
    if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\0" in str(value):
        raise ValueError(f"expected a path, found {kind_of(value)}")
    if info.context and info.context.resolved:
        return Path(value)
    folder = info.context.folder if info.context else Path.cwd()
    path = expand_path(value, folder) if isinstance(value, str) else folder / value
    return Path(os.path.realpath(path.parent), path.name)  # a linked deck keeps its own folder


def _to_list(value: object) -> object:
    return [value] if isinstance(value, str | os.PathLike | Real) else value


class _OrOneItem:
    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> dict[str, Any]:
        several = handler(schema)
        return {"anyOf": [several, several["items"]]}


Number = Annotated[float, BeforeValidator(to_number), WithJsonSchema(NUMBER_SCHEMA)]
Whole = Annotated[int, BeforeValidator(_to_whole), WithJsonSchema({"type": ["integer", "string"]})]
Share = Annotated[float, BeforeValidator(_to_share), WithJsonSchema(NUMBER_SCHEMA)]
"""Strictly between 0 and 1, written `0.99` or `99%`."""
UserPath = Annotated[
    Path, PlainValidator(to_path), PlainSerializer(str), WithJsonSchema({"type": "string"})
]
Several = Annotated[tuple[T, ...], BeforeValidator(_to_list), _OrOneItem()]
"""A list, where one item may stand without the brackets."""
