"""Chunks spread over cores by joblib.

Local workers are threads. A model keeps a simulator process for each thread that calls it, so the
threads only wait on pipes, and nothing is pickled.
"""

import contextlib
import threading
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import joblib
import numpy as np
from numpy.typing import NDArray

from orchestrator.errors import InputError
from orchestrator.execution.chunks import Chunk, Pace, simulate_chunk
from orchestrator.model import Model

MAX_JOBS = 1024
ROUND_SECONDS = 5.0
"""About the least that a trip through an idle queue costs."""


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
    def _parallel(self) -> Any:
        """A `joblib.Parallel` that yields results as they come."""

    @abstractmethod
    def _task(self, model: Model, start: int, points: NDArray[np.float32]) -> Any:
        """A `joblib.delayed` call that gives a `Chunk`."""

    def accepts(self, seconds: float) -> bool:
        """Whether to take on a batch that would keep one core busy for so long."""
        return True

    def simulate(
        self, model: Model, points: NDArray[np.float32], deliver: Callable[[Chunk], None]
    ) -> None:
        """Hand each chunk to `deliver`, in this thread, as it finishes."""
        about = model.about
        fresh = Pace(about.seconds, self.chunk_seconds, about.least_rows)
        pace = self._paces.setdefault(about.identity, fresh)
        spans = pace.split(len(points), self.count)
        chunks = self._parallel()(self._task(model, span.start, points[span]) for span in spans)
        try:
            for chunk in chunks:
                pace.note(chunk)
                deliver(chunk)
        finally:
            with warnings.catch_warnings(action="ignore"):  # joblib's, about abandoned tasks
                chunks.close()


class Cores(Workers):
    """The cores of this machine."""

    def __init__(self, jobs: int) -> None:
        super().__init__()
        self._jobs = jobs
        self.stopped = threading.Event()

    @property
    def count(self) -> int:
        return self._jobs

    def _parallel(self) -> Any:
        return joblib.Parallel(
            self._jobs, backend="threading", batch_size=1, return_as="generator_unordered"
        )

    def _task(self, model: Model, start: int, points: NDArray[np.float32]) -> Any:
        def simulate() -> Chunk | None:
            if self.stopped.is_set():  # a simulator started now would outlive the run
                return None
            return simulate_chunk(model, start, points.astype(np.float64))

        return joblib.delayed(simulate)()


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
