"""The running count and the warnings of a run, for whoever listens."""

from collections import Counter

from orchestrator.estimators.estimate import Estimate
from orchestrator.model import Rows
from orchestrator.sampling.judging import judge
from orchestrator.sampling.prepare import Prepared
from orchestrator.sampling.progress import Listener, Progress
from orchestrator.sampling.strategy import Strategy


class Monitor:
    """Counts samples and failures by corner, in whatever order they become known.

    Without a `strategy` the points are the caller's own, so there is no budget and no yield.
    """

    def __init__(
        self, prepared: Prepared, listener: Listener | None, strategy: Strategy | None = None
    ) -> None:
        self.listener = listener or Listener()
        self.warnings: list[str] = []
        self._models = prepared.models
        self._limits = prepared.limits if strategy and strategy.rule else ()
        self._budget = strategy.budget * len(prepared.models) if strategy else 0
        self._simulated = 0
        self._interim: dict[str, Estimate] = {}
        self._done: Counter[str] = Counter()
        self._failed: Counter[str] = Counter()
        self.warn(*(strategy.warnings if strategy else ()))

    def warn(self, *texts: str) -> None:
        """Pass each warning on once, and keep it for the summary."""
        for text in texts:
            if text not in self.warnings:
                self.warnings.append(text)
                self.listener.warning(text)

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
        self.listener.advance(self.progress)

    def release(self, unspent: int) -> None:
        """A corner has finished with some of its budget left."""
        self._budget -= unspent
