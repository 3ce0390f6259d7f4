"""The points of a run in sample order, written and read a block at a time."""

import contextlib
import secrets
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from orchestrator.arrays import Floats, Ints
from orchestrator.errors import InputError, Place
from orchestrator.store.layout import REPAIR

BLOCK_VALUES = 2**20


class InputsWriter:
    """Collects points in a hidden draft, which `commit` puts in place."""

    def __init__(self, path: Path, width: int) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._path = path
        self._draft = path.with_name(f".{secrets.token_hex(8)}.tmp")
        self._schema = pa.schema({"point": pa.list_(pa.float32(), width)})
        self._file = self._draft.open("wb")
        self._writer = pq.ParquetWriter(
            self._file,
            self._schema,
            compression="none",
            use_dictionary=False,
            write_statistics=False,
            write_page_checksum=True,
        )

    def append(self, points: NDArray[np.float32]) -> None:
        width = points.shape[1]
        column = pa.FixedSizeListArray.from_arrays(pa.array(points.ravel()), width)
        table = pa.table([column], schema=self._schema)
        self._writer.write_table(table, row_group_size=max(1, BLOCK_VALUES // width))

    def commit(self) -> None:
        self._writer.close()
        self._file.close()
        self._draft.replace(self._path)

    def discard(self) -> None:
        """Remove the draft, if it was not committed."""
        for stream in (self._writer, self._file):
            with contextlib.suppress(OSError):  # the disk may be full
                stream.close()
        self._draft.unlink(missing_ok=True)


def read_inputs(path: Path, indices: Ints) -> Floats:
    """The points of the samples `indices`."""
    try:
        with path.open("rb") as stream:
            file = pq.ParquetFile(stream, page_checksum_verification=True)
            width = file.schema_arrow.field("point").type.list_size
            sizes = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
            starts = np.cumsum([0, *sizes])
            blocks = np.searchsorted(starts, indices, side="right") - 1
            points = np.empty((len(indices), width))
            for block in np.unique(blocks).tolist():
                column = file.read_row_group(block, use_threads=False)["point"].combine_chunks()
                stored = column.flatten().to_numpy().reshape(-1, width)
                points[blocks == block] = stored[indices[blocks == block] - starts[block]]
    except (pa.ArrowException, OSError, KeyError, ValueError):
        raise InputError(f"the file is missing or damaged; {REPAIR}", Place(str(path))) from None
    return points
