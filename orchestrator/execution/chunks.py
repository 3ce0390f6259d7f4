"""The unit of work: a few tenths of a second of one core."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.errors import SimulationError
from orchestrator.model import Model, Rows, Status

SHORTEST_SECONDS = 0.01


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
