"""Circuits behind one folder of rows, so that a search that is started again finds its work."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.errors import InputError, Place
from orchestrator.execution.workers import Cores, core_count
from orchestrator.model import Model, Rows
from orchestrator.sampling.evaluator import Evaluator
from orchestrator.sampling.progress import Listener, Progress
from orchestrator.store.parts import Parts

Die = Mapping[str, float]
"""Normals by the names of their streams, which outlast a change of sizes. The rest are 0."""

_BRIEF_SECONDS = 0.05
"""A batch that takes less is not worth starting more simulators for."""


class RowStore:
    """Simulates what `folder` does not hold yet, and counts all that is asked for."""

    def __init__(
        self, folder: Path, timeout: float | None, jobs: int | None, listener: Listener | None
    ) -> None:
        if folder.exists() and not folder.is_dir():
            raise InputError("this is a file; the results need a folder", Place(str(folder)))
        self.folder, self.listener, self._timeout = folder, listener or Listener(), timeout
        self.cores, self.one_core = Cores(core_count(jobs)), Cores(1)
        self.count = self._simulated = 0

    @contextlib.contextmanager
    def open(self, model: Model) -> Iterator["StoredCircuit"]:
        """At the end, however it comes, the rows are saved and the simulators ended."""
        parts = Parts(self.folder, model.about, self._timeout)
        with contextlib.closing(model):
            try:
                yield StoredCircuit(self, Evaluator(model, parts, self._heard))
            finally:
                parts.flush()

    def close(self) -> None:
        self.cores.stopped.set()

    def _heard(self, rows: Rows, simulated: bool) -> None:
        if count := len(rows.status):
            self.count += count
            self._simulated += count * simulated
            self.listener.advance(Progress(self.count, 0, self._simulated, None))


class StoredCircuit:
    """One circuit at one corner, as a function from points to points by metrics."""

    def __init__(self, store: RowStore, evaluator: Evaluator) -> None:
        self._store, self._evaluator, self.about = store, evaluator, evaluator.model.about

    def __call__(self, points: Floats) -> Floats:
        rounded, store = points.astype(np.float32), self._store
        batch = self._evaluator.look_up(rounded)
        brief = len(points) * self.about.seconds < _BRIEF_SECONDS
        self._evaluator.simulate(batch, rounded, store.one_core if brief else store.cores)
        return batch.rows.values

    def point(self, die: Die) -> Floats:
        return np.array([die.get(variable.stream, 0.0) for variable in self.about.variables])

    def die(self, point: Floats) -> Die:
        streams = (variable.stream for variable in self.about.variables)
        return dict(zip(streams, point.tolist(), strict=True))
