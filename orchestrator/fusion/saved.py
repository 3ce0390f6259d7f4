"""A fused model as a JSON file, and its predictions for a new table."""

import csv
import io
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from orchestrator.arrays import Floats
from orchestrator.errors import InputError, Place, some
from orchestrator.estimators.fusion.polynomial import Polynomial
from orchestrator.files.atomic import write_atomic
from orchestrator.files.fields import inert
from orchestrator.files.tables import Table, read_table, table_of
from orchestrator.files.text import read_text
from orchestrator.fusion.answers import ModelAnswer
from orchestrator.fusion.stages import unit_factor

FORMAT = 1

# An input counts as out of range once it is past the samples by this share of their span.
_LEEWAY = 0.25


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class _Input(_Part):
    name: str
    unit: str = ""
    centre: float
    scale: float = Field(gt=0)
    min: float
    max: float


class _SavedTerm(_Part):
    inputs: Annotated[tuple[str, ...], Field(min_length=1, max_length=2)]
    coefficient: float


class _SavedModel(_Part):
    format: int
    kind: Literal["polynomial"]
    response: str
    unit: str = ""
    error: float | None = None
    intercept: float
    inputs: tuple[_Input, ...] = Field(min_length=1)
    terms: tuple[_SavedTerm, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _terms_use_its_inputs(self) -> Self:
        used = {name for term in self.terms for name in term.inputs}
        if unknown := used - {given.name for given in self.inputs}:
            raise ValueError(f"its terms use {some(sorted(unknown))}, which are not its inputs")
        return self


@dataclass(frozen=True, slots=True)
class Predictions:
    """What `apply_model` predicts.

    Example:
        >>> spiceyield.save_model(spiceyield.fuse_model(early, late, metric="y"), "model.json")
        >>> spiceyield.apply_model("model.json", late).to_csv().splitlines()[0]
        'a,b,y,predicted_y'
    """

    response: str
    unit: str
    values: Floats
    """One for each row of `table`; NaN where an input is missing."""
    table: Table
    warnings: tuple[str, ...]

    def to_csv(self) -> str:
        """The table's own columns, and then the prediction."""
        table = self.table
        units = [*(table.units.get(name) for name in table.names), self.unit]
        names = zip((*table.names, f"predicted_{self.response}"), units, strict=True)
        columns = [list(map(inert, table.labels(name))) for name in table.names]
        columns.append(["" if np.isnan(value) else repr(value) for value in self.values.tolist()])
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(inert(f"{name} ({unit})" if unit else name) for name, unit in names)
        writer.writerows(zip(*columns, strict=True))
        return text.getvalue()


def save_model(answer: ModelAnswer, path: str | os.PathLike[str]) -> None:
    """Write a fused model as JSON, for `apply_model` or for any other program.

    The file has `format` (1), `kind` (`polynomial`), `response`, `unit`, `error`, `intercept`,
    `inputs` (each with `name`, `unit`, `centre`, `scale`, `min` and `max`) and `terms` (each with
    the names of its `inputs`, and a `coefficient`). The prediction is `intercept` plus, for each
    term, its `coefficient` times the product of `(value - centre) / scale` over its inputs.

    Args:
        answer: From `fuse_model`.
        path: The file to write.

    Example:
        >>> spiceyield.save_model(spiceyield.fuse_model(early, late, metric="y"), "model.json")
    """
    model, names = answer.result.fused.model, answer.inputs
    described = zip(names, answer.units, model.centres, model.scales, answer.ranges, strict=True)
    saved = _SavedModel(
        format=FORMAT,
        kind="polynomial",
        response=answer.column.metric,
        unit=answer.column.unit,
        error=answer.result.fused.error,
        intercept=model.intercept,
        inputs=tuple(
            _Input(name=name, unit=unit, centre=centre, scale=scale, min=low, max=high)
            for name, unit, centre, scale, (low, high) in described
        ),
        terms=tuple(
            _SavedTerm(inputs=tuple(names[index] for index in term), coefficient=coefficient)
            for term, coefficient in zip(model.terms, model.coefficients, strict=True)
        ),
    )
    write_atomic(Path(path), saved.model_dump_json(indent=2) + "\n")


def apply_model(
    model: str | os.PathLike[str], table: str | os.PathLike[str] | Mapping[str, ArrayLike]
) -> Predictions:
    """What a saved model predicts for each row of a table.

    Args:
        model: The file that `save_model` wrote.
        table: Has a column for each of the model's inputs.

    Example:
        >>> spiceyield.save_model(spiceyield.fuse_model(early, late, metric="y"), "model.json")
        >>> spiceyield.apply_model("model.json", {"a": [1, 2], "b": [0, 1]}).values.round()
        array([2., 3.])
    """
    saved = _load(Path(model))
    rows = (
        table_of(table, "the columns given")
        if isinstance(table, Mapping)
        else read_table(Path(table))
    )
    inputs = np.column_stack([_column(rows, given) for given in saved.inputs])
    index = {given.name: place for place, given in enumerate(saved.inputs)}
    polynomial = Polynomial(
        centres=np.array([given.centre for given in saved.inputs]),
        scales=np.array([given.scale for given in saved.inputs]),
        terms=tuple(tuple(index[name] for name in term.inputs) for term in saved.terms),
        coefficients=np.array([term.coefficient for term in saved.terms]),
        intercept=saved.intercept,
    )
    values = polynomial.predict(inputs)
    warnings = list(rows.notes)
    if lacking := int(np.isnan(values).sum()):
        warnings.append(f"{lacking:,} of {len(rows):,} rows lack an input, and get no prediction")
    beyond = [
        given.name
        for given, column in zip(saved.inputs, inputs.T, strict=True)
        for leeway in [_LEEWAY * (given.max - given.min)]
        if np.any((column < given.min - leeway) | (column > given.max + leeway))
    ]
    if beyond:
        warnings.append(f"some values of {some(beyond)} lie far outside those that were fitted")
    return Predictions(saved.response, saved.unit, values, rows, tuple(warnings))


def _column(table: Table, given: _Input) -> Floats:
    name = table.find(given.name)
    unit = table.units.get(name, "")
    return table.numbers(name) * (unit_factor(unit, given.unit, name) if unit else 1.0)


def _load(path: Path) -> _SavedModel:
    place, wrong = Place(str(path)), "this is not a model saved by `fuse model`"
    text = read_text(path)
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{wrong}: {error}", place) from None
    if isinstance(data, dict) and data.get("format", FORMAT) != FORMAT:
        cause = f"the model has format {data['format']}, and this version reads format {FORMAT}"
        raise InputError(cause, place)
    try:
        return _SavedModel.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"]))
        raise InputError(f"{wrong}: {where}{': ' * bool(where)}{first['msg']}", place) from None
