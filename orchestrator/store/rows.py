"""Simulated rows as Parquet files that show when they have been damaged."""

import hashlib
import json
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from orchestrator.files.atomic import write_atomic
from orchestrator.model import Rows
from orchestrator.store.arrow import texts_to_arrow, to_arrow, to_numpy

Columns = Mapping[str, NDArray[Any]]

_METRIC = "metric_"


class DamagedError(Exception):
    """A file of the run directory does not hold what was written to it."""


def write_rows(
    path: Path, rows: Rows, metrics: Sequence[str], extra: Columns, label: Mapping[str, Any]
) -> None:
    """Store `rows` beside `extra` columns, under a `label` of plain data."""
    columns = {**extra, "status": rows.status}
    columns |= {_METRIC + name: rows.values[:, i] for i, name in enumerate(metrics)}
    arrays = [*map(to_arrow, columns.values()), texts_to_arrow(rows.notes, len(rows.status))]
    table = pa.Table.from_arrays(arrays, [*columns, "note"])
    text = json.dumps(label)
    table = table.replace_schema_metadata({"label": text, "digest": _digest(columns, text)})
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, use_dictionary=["note", "status"], write_page_checksum=True)
    write_atomic(path, sink.getvalue().to_pybytes())


def read_rows(content: bytes) -> tuple[Rows, Columns, dict[str, Any]]:
    """The rows, extra columns and label that `write_rows` stored."""
    source = pa.BufferReader(content)
    try:
        table = pq.ParquetFile(source, page_checksum_verification=True).read(use_threads=False)
        columns = {name: to_numpy(table[name]) for name in table.column_names if name != "note"}
        text = table.schema.metadata[b"label"].decode()
        intact = table.schema.metadata[b"digest"].decode() == _digest(columns, text)
        noted = table["note"].null_count < table.num_rows
        texts = table["note"].to_pylist() if noted else []
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise DamagedError from error
    if not intact:
        raise DamagedError
    status = columns.pop("status")
    metrics = [columns.pop(name) for name in list(columns) if name.startswith(_METRIC)]
    values = np.column_stack(metrics) if metrics else np.empty((len(status), 0))
    notes = {row: sys.intern(note) for row, note in enumerate(texts) if note is not None}
    return Rows(values, status, notes), columns, json.loads(text)


def _digest(columns: Columns, label: str) -> str:
    digest = hashlib.sha256(json.dumps([label, *columns]).encode())
    for column in columns.values():
        digest.update(column.dtype.str.encode() + column.tobytes())
    return digest.hexdigest()


def no_rows(metrics: int) -> Rows:
    return Rows(np.empty((0, metrics)), np.empty(0, np.int8))


def join_rows(pieces: Sequence[Rows]) -> Rows:
    """One or more sets of rows, end to end."""
    starts = np.cumsum([0, *(len(piece.status) for piece in pieces)]).tolist()
    return Rows(
        np.concatenate([piece.values for piece in pieces]),
        np.concatenate([piece.status for piece in pieces]),
        {
            start + row: note
            for start, piece in zip(starts, pieces, strict=False)
            for row, note in piece.notes.items()
        },
    )


def take_rows(rows: Rows, indices: NDArray[np.intp]) -> Rows:
    """The rows at `indices`, which may repeat."""
    noted = np.flatnonzero(np.isin(indices, list(rows.notes))) if rows.notes else indices[:0]
    notes = {row: rows.notes[int(indices[row])] for row in noted.tolist()}
    return Rows(rows.values[indices], rows.status[indices], notes)
