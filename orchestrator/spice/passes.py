"""The single simulations of a start-up proof: each made once, and the slow ones side by side.

How long a pass takes decides only where and when it runs, never which passes there are.
"""

import time
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from orchestrator.arrays import Floats
from orchestrator.model import Proving
from orchestrator.spice.nominal import run_once
from orchestrator.spice.pool import Pool
from orchestrator.spice.protocol import Job
from orchestrator.spice.supervisor import Answers, Supervisor

SLOW_SECONDS = 0.2
"""A quicker pass is over before another simulator would have started and loaded the deck."""

_SECONDS_BETWEEN_REPORTS = 0.25
_Result = TypeVar("_Result")


class Pass(NamedTuple):
    answers: Answers
    seconds: float


class Passes:
    """For one thread, which is also the one that `tell` is called from."""

    def __init__(self, simulator: Supervisor, timeout: float, proving: Proving) -> None:
        self.simulator, self.timeout, self._tell = simulator, timeout, proving.tell
        self._threads = ThreadPoolExecutor(proving.cores)
        self._others = Pool(simulator.kind, simulator.settings)
        self._begun: dict[Hashable, Future[Any]] = {}
        self._counts: dict[Hashable, int] = {}
        self._made: dict[tuple[Job, bytes], Pass] = {}
        self._is_slow = False

    def close(self) -> None:
        """Whoever began other work ends its simulator too, or that work runs to its end."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._others.close(for_good=True)

    def begin(self, key: Hashable, work: Callable[[], object], passes: int = 1) -> None:
        """Start work that has a simulator of its own, as soon as a core is free."""
        if key not in self._begun:
            self._begun[key], self._counts[key] = self._threads.submit(work), passes

    def finish(self, key: Hashable, work: Callable[[], _Result]) -> _Result:
        self.begin(key, work)
        future: Future[_Result] = self._begun[key]
        while not future.done():
            self._report()
            wait([future], _SECONDS_BETWEEN_REPORTS)
        return future.result()

    def foresee(self, job: Job, *rows: Floats) -> None:
        """`run` will be asked for this."""
        if self._is_slow:
            self.begin(_key(job, rows), lambda: self._elsewhere(job, rows), len(rows))

    def run(self, job: Job, *rows: Floats) -> list[Answers]:
        """The job on each row in turn, in one simulator."""
        self.foresee(job, *rows)
        if (key := _key(job, rows)) not in self._begun:
            self._begun[key], self._counts[key] = Future(), len(rows)
            self._report()
            self._begun[key].set_result(self._in(self.simulator, job, rows))
        return self.finish(key, lambda: self._elsewhere(job, rows))

    def made(self, job: Job, row: Floats) -> Pass | None:
        return self._made.get((job, row.tobytes()))

    def _report(self) -> None:
        done = sum(count for key, count in self._counts.items() if self._begun[key].done())
        self._tell(done, sum(self._counts.values()))

    def _elsewhere(self, job: Job, rows: Sequence[Floats]) -> list[Answers]:
        with self._others.simulator() as simulator:
            return self._in(simulator, job, rows)

    def _in(self, simulator: Supervisor, job: Job, rows: Sequence[Floats]) -> list[Answers]:
        found = []
        for row in rows:
            start = time.perf_counter()
            found.append(run_once(simulator, job, row, self.timeout))
            seconds = time.perf_counter() - start
            self._made[job, row.tobytes()] = Pass(found[-1], seconds)
            self._is_slow |= seconds > SLOW_SECONDS
        return found


class Rerun(Supervisor):
    """A simulator that gives what a pass has given, in place of making it again."""

    def __init__(self, passes: Passes) -> None:
        self._passes = passes

    def run(self, job: Job, rows: Floats, timeout: float) -> Answers:
        made = self._passes.made(job, rows) if len(rows) == 1 else None
        if made is None:
            return self._passes.simulator.run(job, rows, timeout)
        return replace(made.answers, values=made.answers.values.copy())


def _key(job: Job, rows: Sequence[Floats]) -> Hashable:
    return job, *(row.tobytes() for row in rows)
