"""Chunks of a few tenths of a second each, spread over cores by joblib.

Local workers are threads. A model keeps a simulator process for each thread that calls it, so the
threads only wait on pipes, and nothing is pickled.
"""

import contextlib
import math
import threading
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np
from numpy.typing import NDArray

from orchestrator.arrays import Floats
from orchestrator.errors import InputError, SimulationError
from orchestrator.model import Model, Rows, Status

SHORTEST_SECONDS = 0.01
AnyFloats = NDArray[np.floating[Any]]

MAX_JOBS = 1024
ROUND_SECONDS = 5.0
"""About the least that a trip through an idle queue costs."""


@dataclass(frozen=True, slots=True)
class Chunk:
    """The rows of the points from `start` on, and how long they took."""

    start: int
    rows: Rows
    seconds: float


class Pace:
    """Sizes chunks to last `target` seconds, by what a sample has lately cost."""

    def __init__(self, seconds: float, target: float, least: int = 1) -> None:
        self.target = target
        self.least = least
        self.seconds = max(seconds, 1e-7)

    def note(self, chunk: Chunk) -> None:
        each = chunk.seconds / len(chunk.rows.status)
        # A short chunk is dear for its overhead, and making the next shorter would only add more.
        if each < self.seconds or chunk.seconds > self.target:
            self.seconds += min(0.5, chunk.seconds / self.target) * (each - self.seconds)

    def split(self, count: int, workers: int) -> Iterator[slice]:
        """Chunks shrink towards the end of a batch, so that all workers finish together."""
        start = 0
        while start < count:
            smallest = min(SHORTEST_SECONDS / self.seconds, count / workers)
            fair = max(smallest, (count - start) / (3 * workers))
            size = max(self.least, math.ceil(min(fair, self.target / self.seconds)))
            stop = min(count, start + size)
            yield slice(start, stop)
            start = stop


def simulate_chunk(model: Model, start: int, points: Floats) -> Chunk:
    began = time.perf_counter()
    rows = model.simulate(points)
    seconds = time.perf_counter() - began
    if (rows.status == Status.ERROR).all():
        _require_nominal(model)
    return Chunk(start, rows, seconds)


def _require_nominal(model: Model) -> None:
    """Errors that the machine causes must not be stored as failures of the circuit."""
    nominal = model.simulate(np.zeros((1, len(model.about.variables))))
    if nominal.status[0] == Status.ERROR:
        reason = nominal.notes.get(0, "no reason was given")
        raise SimulationError(f"even the nominal circuit no longer simulates: {reason}")


class Workers(ABC):
    """Somewhere to simulate."""

    chunk_seconds = 0.4
    """Long enough to hide the cost of handing a chunk over, short enough to lose when killed."""

    def __init__(self) -> None:
        self._paces: dict[str, Pace] = {}

    @property
    @abstractmethod
    def count(self) -> int:
        """How many chunks run at once."""

    @abstractmethod
    def _chunks(
        self, model: Model, points: AnyFloats, spans: Iterator[slice]
    ) -> Generator[Chunk, None, None]:
        """A chunk for each of the `spans` of `points`, as they finish."""

    def accepts(self, seconds: float) -> bool:
        """Whether to take on a batch that would keep one core busy for so long."""
        return True

    def simulate(self, model: Model, points: AnyFloats, deliver: Callable[[Chunk], None]) -> None:
        """Hand each chunk to `deliver`, in this thread, as it finishes."""
        about = model.about
        fresh = Pace(about.seconds, self.chunk_seconds, about.least_rows)
        pace = self._paces.setdefault(about.identity, fresh)
        spans = pace.split(len(points), self.count)
        with contextlib.closing(self._chunks(model, points, spans)) as chunks:
            for chunk in chunks:
                pace.note(chunk)
                deliver(chunk)


class Cores(Workers):
    """The cores of this machine."""

    def __init__(self, jobs: int) -> None:
        super().__init__()
        self._jobs = jobs
        self.stopped = threading.Event()

    @property
    def count(self) -> int:
        return self._jobs

    def _chunks(
        self, model: Model, points: AnyFloats, spans: Iterator[slice]
    ) -> Generator[Chunk, None, None]:
        def simulate(span: slice) -> Chunk | None:
            if self.stopped.is_set():  # a simulator started now would outlive the run
                return None
            return simulate_chunk(model, span.start, points[span].astype(np.float64))

        parallel = joblib.Parallel(
            self._jobs, backend="threading", batch_size=1, return_as="generator_unordered"
        )
        chunks = parallel(joblib.delayed(simulate)(span) for span in spans)
        try:
            for chunk in chunks:  # noqa: UP028 (`yield from` would close it outside the filter)
                yield chunk
        finally:
            with warnings.catch_warnings(action="ignore"):  # joblib's, about abandoned tasks
                chunks.close()


class SpareCore(Cores):
    """The core of a cluster's driver job, for batches that are done sooner than queued."""

    def __init__(self, allowance: float) -> None:
        super().__init__(1)
        self._allowance = allowance
        self._began: float | None = None

    def accepts(self, seconds: float) -> bool:
        self._began = self._began or time.monotonic()
        left = self._allowance - (time.monotonic() - self._began)
        return seconds < min(left, ROUND_SECONDS)


def core_count(jobs: int | None = None) -> int:
    """`jobs`, or all the cores that affinity and cgroup limits leave to this process."""
    if jobs is None or jobs == -1:
        return int(joblib.cpu_count())
    if not 1 <= jobs <= MAX_JOBS:
        raise InputError(f"--jobs must be from 1 to {MAX_JOBS}, not {jobs}")
    return jobs


@contextlib.contextmanager
def local_workers(jobs: int | None = None) -> Iterator[Workers]:
    cores = Cores(core_count(jobs))
    try:
        yield cores
    finally:
        cores.stopped.set()
