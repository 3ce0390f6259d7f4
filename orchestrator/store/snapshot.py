"""The files of a run as they were when it was opened, whatever is then run into its folder."""

import contextlib
import io
from collections.abc import Iterable
from pathlib import Path
from typing import IO

from orchestrator.errors import InputError, Place

MOST_BYTES = 64 * 2**20
"""How much of a run is held in memory. Files beyond that are only known again by their stamps."""

Stamp = tuple[int, int, int]


def stamp_of(path: Path) -> Stamp | None:
    """Changes when the file is replaced; None if there is none."""
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_ino, found.st_size, found.st_mtime_ns


class Snapshot:
    def __init__(self) -> None:
        self._held: dict[Path, bytes] = {}
        self._stamps: dict[Path, tuple[Path, Stamp | None]] = {}
        self._room = MOST_BYTES

    def take(self, paths: Iterable[Path]) -> None:
        """Add some files, the most needed first."""
        for path in paths:
            if path in self._stamps:
                continue
            self._stamps[path] = path.absolute(), (stamp := stamp_of(path))
            if stamp is not None and stamp[1] <= self._room:
                with contextlib.suppress(OSError):  # reported if the file is ever needed
                    self._held[path] = path.read_bytes()
                    self._room -= stamp[1]

    def open(self, path: Path) -> IO[bytes]:
        """Raises OSError for a file that could not be read in the first place."""
        if path in self._held:
            return io.BytesIO(self._held[path])
        where, stamp = self._stamps[path]
        if stamp_of(where) != stamp:
            raise InputError(
                "the file has been replaced since this run was opened, and was too large to keep "
                "in memory; give each run a folder of its own, or open this one again",
                Place(str(path)),
            )
        return where.open("rb")

    def read(self, path: Path) -> bytes:
        with self.open(path) as stream:
            return stream.read()
