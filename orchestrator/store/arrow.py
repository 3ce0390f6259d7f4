"""Between numpy and Arrow by their buffers, since Arrow's own conversions import all of pandas."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


def to_arrow(column: NDArray[Any]) -> pa.Array:
    """A column of numbers or truths."""
    data = np.packbits(column, bitorder="little") if column.dtype == bool else column
    buffer = pa.py_buffer(np.ascontiguousarray(data))
    return pa.Array.from_buffers(pa.from_numpy_dtype(column.dtype), len(column), [None, buffer])


def texts_to_arrow(texts: Mapping[int, str], length: int) -> pa.Array:
    """A column that is null wherever `texts` has no row."""
    encoded = {row: texts[row].encode(errors="replace") for row in sorted(texts)}
    is_given, sizes = np.zeros(length, bool), np.zeros(length + 1, np.int32)
    is_given[list(encoded)] = True
    sizes[1:][is_given] = list(map(len, encoded.values()))
    parts = np.packbits(is_given, bitorder="little"), sizes.cumsum(dtype=np.int32)
    buffers = [*map(pa.py_buffer, parts), pa.py_buffer(b"".join(encoded.values()))]
    return pa.Array.from_buffers(pa.string(), length, buffers)


def to_numpy(column: pa.Array | pa.ChunkedArray) -> NDArray[Any]:
    """Raises `TypeError` unless it is all numbers or all truths."""
    if isinstance(column, pa.ChunkedArray):
        column = pa.concat_arrays(column.chunks or [pa.nulls(0, column.type)])
    if column.null_count or not pa.types.is_primitive(column.type):
        raise TypeError(f"a column of {column.type} with {column.null_count} nulls")
    if column.type != pa.bool_():
        return np.from_dlpack(column)
    bits = np.unpackbits(np.frombuffer(column.buffers()[1] or b"", np.uint8), bitorder="little")
    return bits[column.offset :][: len(column)].astype(bool)
