"""Every row ever simulated on one circuit, found again by the point that it was simulated at.

Each writer has files of its own and replaces them whole, so any number can share a folder on any
file system, without locks. A row that two of them simulated is the same row, and is read once.
"""

import contextlib
import hashlib
import secrets
import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from orchestrator.arrays import Bools
from orchestrator.model import Description, Rows, Status, continues
from orchestrator.store.layout import Points, circuit_folder
from orchestrator.store.rows import (
    DamagedError,
    join_rows,
    no_rows,
    read_rows,
    take_rows,
    write_rows,
)

Keys = NDArray[np.uint64]

FLUSH_SECONDS = 1.0
PART_BYTES = 2**20
"""A writer saves its part again as it grows, up to this size, so that slow runs leave few files."""
MAX_SMALL_PARTS = 32


def keys_of(points: Points) -> Keys:
    """The 8-byte BLAKE2b digest of each point, as little-endian float32."""
    data = (points + np.float32(0)).astype("<f4", copy=False).tobytes()  # -0 is 0
    size = 4 * points.shape[1]
    digests = [
        hashlib.blake2b(data[start : start + size], digest_size=8).digest()
        for start in range(0, len(data), size)
    ]
    return np.frombuffer(b"".join(digests), dtype="<u8")


class Parts:
    """The rows of one circuit in the run directory `folder`.

    It finds those that were stored when it was opened, by writers whose name starts with `writer`.
    """

    def __init__(
        self, folder: Path, about: Description, timeout: float | None, writer: str = ""
    ) -> None:
        self._folder = circuit_folder(folder, about.identity)
        self._identity, self._metrics = about.identity, about.metrics
        simulator = f"{about.engine} {about.versions.get('ngspice', '')}".strip()
        self._label = {"identity": about.identity, "simulator": simulator, "timeout": timeout}
        self._prefix = f"part-{writer}"
        self._flushed = time.monotonic()
        self._unsaved = False
        self._growing: list[tuple[Keys, Rows]] = []
        self._path = self._new_path()
        self.damaged: list[Path] = []
        self.foreign: set[str] = set()
        """The other engines and versions of ngspice whose rows are there, and are not used."""
        self._keys, self._rows = self._merge(self._read(path) for path in self._files())

    def __len__(self) -> int:
        return len(self._keys)

    def find(self, keys: Keys) -> tuple[Bools, Rows]:
        """Which of `keys` are stored, and the rows of those."""
        at = np.searchsorted(self._keys, keys)
        found = at < len(self._keys)
        found[found] = self._keys[at[found]] == keys[found]
        return found, take_rows(self._rows, at[found])

    def add(self, keys: Keys, rows: Rows) -> None:
        self._growing.append((keys, rows))
        self._unsaved = True
        if time.monotonic() - self._flushed >= FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        if not self._unsaved:
            return
        keys = np.concatenate([keys for keys, _ in self._growing])
        rows = join_rows([rows for _, rows in self._growing])
        write_rows(self._path, rows, self._metrics, {"key": keys}, self._label)
        self._growing = [(keys, rows)]
        self._flushed, self._unsaved = time.monotonic(), False
        if keys.nbytes + rows.values.nbytes >= PART_BYTES:
            self._growing, self._path = [], self._new_path()

    def set_damaged_aside(self) -> None:
        for path in self.damaged:
            with contextlib.suppress(OSError):
                path.replace(path.with_suffix(".damaged"))

    def compact(self) -> None:
        """Merge the many small parts that the tasks of a finished cluster run leave."""
        with contextlib.suppress(OSError):  # another process is at it, or the disk is full
            small = [path for path in self._files() if path.stat().st_size < PART_BYTES // 8]
            if len(small) <= MAX_SMALL_PARTS:
                return
            parts = {path: part for path in small if (part := self._read(path))}
            self._growing, self._path = [self._merge(parts.values())], self._new_path()
            self._unsaved = True
            self.flush()
            for path in parts:
                path.unlink()

    def _new_path(self) -> Path:
        return self._folder / f"{self._prefix}{secrets.token_hex(8)}.parquet"

    def _files(self) -> list[Path]:
        return sorted(self._folder.glob(f"{self._prefix}*.parquet"))

    def _read(self, path: Path) -> tuple[Keys, Rows] | None:
        try:
            rows, extra, label = read_rows(path.read_bytes())
        except OSError:  # replaced or merged since it was listed; at worst it is simulated again
            return None
        except DamagedError:
            self.damaged.append(path)
            return None
        if not continues(self._identity, label["identity"]):
            return None
        if label["simulator"] != self._label["simulator"]:
            self.foreign.add(label["simulator"])
            return None
        if label["timeout"] == self._label["timeout"]:
            return extra["key"], rows
        finished = np.flatnonzero(rows.status != Status.TIMEOUT)
        return extra["key"][finished], take_rows(rows, finished)

    def _merge(self, parts: Iterable[tuple[Keys, Rows] | None]) -> tuple[Keys, Rows]:
        """Sorted by key, each key once. A row that simulated outranks one that did not."""
        none = np.empty(0, np.uint64), no_rows(len(self._metrics))
        all_keys, all_rows = zip(none, *filter(None, parts), strict=True)
        keys, rows = np.concatenate(all_keys), join_rows(all_rows)
        del all_keys, all_rows
        order = np.lexsort((rows.status, keys))
        keys, first = np.unique(keys[order], return_index=True)
        return keys, take_rows(rows, order[first])
