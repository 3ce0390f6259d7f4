"""The points of a run in sample order, written and read a block at a time."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from orchestrator.arrays import Floats, Ints
from orchestrator.errors import InputError, Place
from orchestrator.files.atomic import open_atomic
from orchestrator.store.arrow import to_arrow, to_numpy
from orchestrator.store.layout import REPAIR, Points, inputs_file
from orchestrator.store.snapshot import Snapshot

BLOCK_VALUES = 2**20


@contextlib.contextmanager
def inputs_writer(path: Path, width: int) -> Iterator[Callable[[Points], None]]:
    """A function that appends points. The file appears if the block ends without an error."""
    schema = pa.schema({"point": pa.list_(pa.float32(), width)})
    plain = {"compression": "none", "use_dictionary": False, "write_statistics": False}
    with (
        open_atomic(path) as file,
        pq.ParquetWriter(file, schema, write_page_checksum=True, **plain) as writer,
    ):

        def append(points: Points) -> None:
            column = pa.FixedSizeListArray.from_arrays(to_arrow(points.ravel()), width)
            table = pa.Table.from_arrays([column], schema=schema)
            writer.write_table(table, max(1, BLOCK_VALUES // width))

        yield append


class _Discarded(Exception):
    """Ends a writer without its file."""


class InputDrafts:
    """The points of a run as it goes. They replace those in `folder` only if they are saved."""

    def __init__(self, folder: Path) -> None:
        self.saved = False
        self._folder = folder
        self._writers: dict[int | None, Callable[[Points], None]] = {}
        self._stack = contextlib.ExitStack()

    def append(self, corner: int | None, points: Points) -> None:
        """Add to the points of one corner or, for None, to those that all share."""
        if corner not in self._writers:
            writer = inputs_writer(inputs_file(self._folder, corner), points.shape[1])
            self._writers[corner] = self._stack.enter_context(writer)
        self._writers[corner](points)

    def save(self) -> None:
        self._stack.close()
        self.saved = True

    def close(self) -> None:
        with contextlib.suppress(_Discarded), self._stack:
            raise _Discarded


def read_inputs(path: Path, indices: Ints, snapshot: Snapshot | None = None) -> Floats:
    """The points of the samples `indices`."""
    try:
        with snapshot.open(path) if snapshot else path.open("rb") as stream:
            file = pq.ParquetFile(stream, page_checksum_verification=True)
            width = file.schema_arrow.field("point").type.list_size
            sizes = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
            starts = np.cumsum([0, *sizes])
            blocks = np.searchsorted(starts, indices, side="right") - 1
            points = np.empty((len(indices), width))
            for block in np.unique(blocks).tolist():
                column = file.read_row_group(block, use_threads=False)["point"]
                stored = to_numpy(pa.concat_arrays(column.chunks).values).reshape(-1, width)
                points[blocks == block] = stored[indices[blocks == block] - starts[block]]
    except InputError:
        raise
    except (pa.ArrowException, OSError, KeyError, TypeError, ValueError):
        raise InputError(f"the file is missing or damaged; {REPAIR}", Place(str(path))) from None
    return points
