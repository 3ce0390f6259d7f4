"""A circuit that is a numpy formula, for tests of all that stands between a study and a model."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from orchestrator.commands.run import sample_into
from orchestrator.execution.workers import local_workers
from orchestrator.model import Description, Quantity, Rows, Status, Variable
from orchestrator.sampling.prepare import Prepared
from orchestrator.sampling.progress import Listener
from orchestrator.study import Study


@dataclass
class Formula:
    """`y` is a standard normal plus `shift`, and `last` is the last variable."""

    shift: float = 0.0
    names: str = "abc"
    status_of: Callable[[np.ndarray], np.ndarray] = lambda points: np.zeros(len(points))
    before: Callable[[int], None] = lambda simulated: None
    """Called ahead of each chunk, with the count so far."""
    engine: str = "in-place"
    seconds: float = 0.01
    simulated: int = 0
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @property
    def about(self):
        return Description(
            identity=f"{self.names} {self.shift}",
            engine=self.engine,
            variables=tuple(Variable(name) for name in self.names),
            quantities=tuple(Quantity(name, 1.0) for name in self.names),
            nominal={"y": self.shift, "last": 0.0},
            seconds=self.seconds,
            deck="* a formula\n.end\n",
        )

    def simulate(self, points):
        self.before(self.simulated)
        with self._lock:
            self.simulated += len(points)
        y = 0.6 * points[:, 0] + 0.8 * points[:, 1] + self.shift
        values = np.column_stack([y, points[:, -1]])
        status = self.status_of(points).astype(np.int8)
        values[status >= Status.ERROR] = np.nan
        values[status == Status.MISSING, 0] = np.nan
        notes = {int(row): "singular matrix" for row in np.flatnonzero(status >= Status.ERROR)}
        return Rows(values, status, notes)

    def realise(self, points):
        return 1 + 0.01 * points

    def to_json(self):
        return {"kind": "formula"}

    def close(self):
        pass


class Recorder(Listener):
    def __init__(self):
        self.progress, self.notices, self.warnings = [], [], []
        self.advance = self.progress.append
        self.notice = self.notices.append
        self.warning = self.warnings.append


def formula_study(models, **keys):
    """A `Formula`, or one for each corner, whose `y` must stay below 2 unless told otherwise."""
    corners = dict.fromkeys(models) if isinstance(models, dict) else None
    study = Study(**{"circuit": "f.cir", "specs": {"y": {"max": 2}}, "corners": corners, **keys})
    return Prepared(study, models if corners else {"nominal": models})


def run_formula(folder, models, *, jobs=1, listener=None, set_aside=False, **keys):
    with local_workers(jobs) as workers:
        prepared = formula_study(models, **keys)
        return sample_into(folder, prepared, workers, listener, set_aside=set_aside)


def same_rows(first, second):
    """Whether two runs hold the very same samples."""

    def rows(run):
        for corner in run.corners:
            samples = run.samples(corner)
            columns = [samples.status, samples.passed, *samples.metrics.values()]
            yield corner, samples.notes, [column.tobytes() for column in columns]

    return list(rows(first)) == list(rows(second))
