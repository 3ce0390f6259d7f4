"""A circuit behind its store: what is stored is looked up, and the rest is simulated and stored.

Resuming, extending, judging by new specs and requeueing on a cluster are all this one mechanism.
"""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from orchestrator.arrays import Bools, Ints
from orchestrator.errors import SimulationError
from orchestrator.execution.workers import Chunk, Workers
from orchestrator.model import Model, Rows, Status
from orchestrator.sampling.monitor import Monitor
from orchestrator.sampling.prepare import Prepared
from orchestrator.store.layout import Points
from orchestrator.store.parts import Keys, Parts, keys_of
from orchestrator.store.rows import take_rows

HOPELESS = 100
"""This many errors without one success end a run. A timeout, being dear, counts as several."""
TIMEOUT_WEIGHT = 5


@dataclass(frozen=True, slots=True)
class Lookup:
    """The rows of some points, filled in as they become `known`."""

    keys: Keys
    rows: Rows
    known: Bools

    @property
    def leading(self) -> int:
        """How many rows are known before the first that is not."""
        return len(self.known) if self.known.all() else int(self.known.argmin())

    def head(self, count: int) -> Rows:
        return self.rows if count == len(self.known) else take_rows(self.rows, np.arange(count))

    def put(self, at: Ints, rows: Rows) -> None:
        self.rows.values[at] = rows.values
        self.rows.status[at] = rows.status
        self.rows.notes.update({int(at[row]): note for row, note in rows.notes.items()})
        self.known[at] = True


class Deferred(Exception):
    """These `points` are not stored, and there are no workers that will simulate them now."""

    def __init__(self, points: Points) -> None:
        super().__init__()
        self.points = points


class Evaluator:
    """Tells `heard` of all rows as they become known, and whether they were simulated for it."""

    def __init__(
        self, model: Model, parts: Parts, heard: Callable[[Rows, bool], None] = lambda *_: None
    ) -> None:
        self.model = model
        self.parts = parts
        self._heard = heard
        self._succeeded = False
        self._futility = 0
        self._reasons: Counter[str] = Counter()

    def look_up(self, points: Points) -> Lookup:
        keys, count = keys_of(points), len(points)
        values = np.full((count, len(self.model.about.metrics)), np.nan)
        batch = Lookup(keys, Rows(values, np.zeros(count, np.int8)), np.zeros(count, bool))
        found, rows = self.parts.find(keys)
        batch.put(np.flatnonzero(found), rows)
        self._watch(rows)
        self._heard(rows, False)
        return batch

    def simulate(self, batch: Lookup, points: Points, workers: Workers | None) -> None:
        """Fill in the rest of `batch`."""
        wanted = np.flatnonzero(~batch.known)
        if not len(wanted):
            return
        if workers is None or not workers.accepts(len(wanted) * self.model.about.seconds):
            raise Deferred(points[wanted])

        def deliver(chunk: Chunk) -> None:
            at = wanted[chunk.start : chunk.start + len(chunk.rows.status)]
            batch.put(at, chunk.rows)
            self.parts.add(batch.keys[at], chunk.rows)
            self._heard(chunk.rows, True)
            self._watch(chunk.rows)

        workers.simulate(self.model, points[wanted], deliver)

    def require_a_success(self) -> None:
        if self._reasons and not self._succeeded:
            reason, _ = self._reasons.most_common(1)[0]
            tried = self._reasons.total()
            raise SimulationError(f"none of the first {tried:,} samples simulated: {reason}")

    def _watch(self, rows: Rows) -> None:
        self._succeeded = self._succeeded or bool((rows.status < Status.ERROR).any())
        if self._succeeded:
            return
        for row, status in enumerate(rows.status.tolist()):
            self._reasons[rows.notes.get(row, Status(status).name.lower())] += 1
            self._futility += TIMEOUT_WEIGHT if status == Status.TIMEOUT else 1
        if self._futility >= HOPELESS:
            self.require_a_success()


@contextlib.contextmanager
def open_evaluators(
    prepared: Prepared, folder: Path, monitor: Monitor, *, read_only: bool = False
) -> Iterator[dict[str, Evaluator]]:
    """Each corner behind its rows in `folder`. New rows are saved there, however this ends."""
    evaluators = {}
    for corner, model in prepared.models.items():
        parts = Parts(folder, model.about, prepared.study.timeout)
        for path in parts.damaged:
            monitor.warn(f"{path} is damaged; its samples are simulated again")
        if parts.foreign and not len(parts):
            others = ", ".join(sorted(parts.foreign))
            text = f"the stored rows of another engine or ngspice ({others}) are not used"
            monitor.listener.notice(prepared.at(corner, text))
        if not read_only:
            parts.set_damaged_aside()
        evaluators[corner] = Evaluator(model, parts, partial(monitor.count, corner))
    try:
        yield evaluators
    except BaseException:
        with contextlib.suppress(OSError):  # would hide the error that is on its way
            save_rows(evaluators)
        raise
    save_rows(evaluators)


def save_rows(evaluators: Mapping[str, Evaluator]) -> None:
    for evaluator in evaluators.values():
        evaluator.parts.flush()
