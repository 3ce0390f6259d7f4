"""A run's samples as one table, in which equal runs give equal bytes."""

import contextlib
import csv
import io
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from orchestrator.errors import InputError, Place
from orchestrator.files.atomic import open_atomic
from orchestrator.files.fields import inert
from orchestrator.model import Status
from orchestrator.sampling.inputs import points_of
from orchestrator.store import Run, RunLike, layout, open_run

BLOCK_VALUES = 2**19

_STATUS_WORDS = np.array([status.name.lower() for status in Status])


def export(run: RunLike, file: str | os.PathLike[str], *, inputs: bool = False) -> Path:
    """Write a row for each sample at each corner, as `Run.table` gives them.

    Args:
        run: A run, or its directory.
        file: Ends in `.csv` or `.parquet`.
        inputs: Give each variable a column that holds its standard normal.

    Example:
        >>> spiceyield.export(run, "rows.csv").read_text().splitlines()[0]
        'sample,corner,status,passed,out,settled'
    """
    path = Path(file)
    writers = {".csv": _csv_writer, ".parquet": _parquet_writer}
    if path.suffix.lower() not in writers:
        raise InputError("the file's name must end in .csv or .parquet", Place(str(path)))
    opened = open_run(run)
    if (opened.folder / layout.SAMPLES).resolve() in path.resolve().parents:
        raise InputError("this folder belongs to the run; export elsewhere", Place(str(path)))
    schema = _schema(opened, inputs)
    with open_atomic(path) as stream, writers[path.suffix.lower()](stream, schema) as write:
        for corner in opened.corners:
            for block in _blocks(opened, corner, schema, inputs):
                write(block)
    return path


def sample_table(run: Run, inputs: bool) -> pa.Table:
    schema = _schema(run, inputs)
    blocks = [block for corner in run.corners for block in _blocks(run, corner, schema, inputs)]
    return pa.concat_tables(blocks or [schema.empty_table()])


def _weighted(run: Run) -> bool:
    """A weight column marks rows that must not be taken for random draws, as a grid's are not."""
    return not run.study.method.traits.random


def _metric_names(run: Run) -> list[str]:
    return list(dict.fromkeys(name for corner in run.corners for name in run.about(corner).metrics))


def _schema(run: Run, inputs: bool) -> pa.Schema:
    columns = {"sample": pa.int64(), "corner": pa.string(), "status": pa.string()}
    columns["passed"] = pa.bool_()
    if _weighted(run):
        columns["weight"] = pa.float64()
    named = [("metric_", name) for name in _metric_names(run)]
    named += [("input_", variable.name) for variable in run.variables] if inputs else []
    for prefix, name in named:
        while name in columns:
            name = prefix + name
        columns[name] = pa.float64()
    return pa.schema(columns)


def _blocks(run: Run, corner: str, schema: pa.Schema, inputs: bool) -> Iterator[pa.Table]:
    samples, metrics = run.samples(corner), _metric_names(run)
    own = [variable.name for variable in run.about(corner).variables]
    weights = samples.weights
    if weights is None:
        weights = np.full(len(samples), 1.0 if run.plain else np.nan)
    size = max(256, BLOCK_VALUES // len(schema))
    for start in range(0, len(samples), size):
        at = np.arange(start, min(start + size, len(samples)))
        absent = np.full(len(at), np.nan)
        numbers = [weights[at]] if _weighted(run) else []
        numbers += [samples.metrics[m][at] if m in samples.metrics else absent for m in metrics]
        if inputs:
            normals = dict(zip(own, points_of(run, corner, at).T, strict=True))
            numbers += [normals.get(variable.name, absent) for variable in run.variables]
        columns = [at, [corner] * len(at), _STATUS_WORDS[samples.status[at]], samples.passed[at]]
        columns += [pa.array(column, mask=np.isnan(column)) for column in numbers]
        yield pa.table(columns, schema=schema)


@contextlib.contextmanager
def _parquet_writer(stream: IO[bytes], schema: pa.Schema) -> Iterator[Callable[[pa.Table], None]]:
    with pq.ParquetWriter(stream, schema, use_dictionary=["corner", "status"]) as writer:
        yield writer.write_table


@contextlib.contextmanager
def _csv_writer(stream: IO[bytes], schema: pa.Schema) -> Iterator[Callable[[pa.Table], None]]:
    def put(rows: Iterable[Iterable[object]]) -> None:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(rows)
        stream.write(text.getvalue().encode(errors="replace"))

    def write(block: pa.Table) -> None:
        sample, corner, status, passed, *numbers = (column.to_pylist() for column in block.columns)
        words = ["true" if each else "false" for each in passed]
        put(zip(sample, [inert(corner[0])] * len(corner), status, words, *numbers, strict=True))

    put([[inert(name) for name in schema.names]])
    yield write
