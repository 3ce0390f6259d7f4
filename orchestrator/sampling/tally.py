"""The running count of a session, for whoever listens."""

from collections import Counter

from orchestrator.estimators.estimate import Estimate
from orchestrator.model import Rows
from orchestrator.sampling.judging import judge
from orchestrator.sampling.prepare import Prepared
from orchestrator.sampling.progress import Listener, Progress


class Tally:
    """Samples and failures by corner, in whatever order they become known."""

    def __init__(self, prepared: Prepared, budget: int, listener: Listener, *, plain: bool) -> None:
        self._models = prepared.models
        self._limits = prepared.limits if plain else ()
        self._listener = listener
        self._budget = budget * len(prepared.models)
        self._simulated = 0
        self._interim: dict[str, Estimate] = {}
        self._done: Counter[str] = Counter()
        self._failed: Counter[str] = Counter()

    @property
    def progress(self) -> Progress:
        yields = [1 - self._failed[corner] / done for corner, done in self._done.items()]
        worst = min(yields) if yields and self._limits else None
        if self.worst_interim is not None:
            worst = 1 - self.worst_interim.estimate
        return Progress(self._done.total(), self._budget, self._simulated, worst)

    @property
    def worst_interim(self) -> Estimate | None:
        return max(self._interim.values(), key=lambda found: found.estimate, default=None)

    def interim(self, corner: str, failure: Estimate) -> None:
        """An adaptive method's estimate so far."""
        self._interim[corner] = failure

    def count(self, corner: str, rows: Rows, simulated: bool) -> None:
        if not len(rows.status):
            return
        outcomes = judge(rows, self._models[corner].about.metrics, self._limits)
        self._failed[corner] += int(outcomes.failed.sum())
        self._done[corner] += len(rows.status)
        self._simulated += len(rows.status) if simulated else 0
        self._listener.advance(self.progress)

    def release(self, unspent: int) -> None:
        """A corner has finished with some of its budget left."""
        self._budget -= unspent
