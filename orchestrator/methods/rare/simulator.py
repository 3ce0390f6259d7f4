"""Simulating within a budget, and running many searches side by side so that they share batches."""

from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from orchestrator.arrays import Bools, Floats, Ints
from orchestrator.methods.problem import Outcomes, Problem
from orchestrator.methods.rare.process import Process

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Trials:
    """Simulated points, as variates, with their outcomes and their numbers in the run."""

    points: Floats
    margins: Floats
    errored: Bools
    failed: Bools
    samples: Ints

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, rows: int | slice | Bools | Ints) -> "Trials":
        chosen = np.array([rows]) if isinstance(rows, int) else rows
        return Trials(
            self.points[chosen],
            self.margins[chosen],
            self.errored[chosen],
            self.failed[chosen],
            self.samples[chosen],
        )

    def join(*parts: "Trials") -> "Trials":
        columns = ([getattr(part, name) for part in parts] for name in Trials.__slots__)
        return Trials(*map(np.concatenate, columns))

    @property
    def missed_limits(self) -> Ints:
        """For each failing trial a limit that it misses, by preference one with a margin."""
        limits: Ints = np.where(self.margins < 0, 2, np.isnan(self.margins)).argmax(axis=1)
        return limits

    def ignoring(self, limits: Bools) -> "Trials":
        """As if those limits were not there."""
        margins = np.where(limits, np.inf, self.margins)
        return replace(self, margins=margins, failed=Outcomes(margins, self.errored).failed)

    def nearest(self) -> "Trials":
        """The one that is closest to the nominal."""
        return self[int(np.linalg.norm(self.points, axis=1).argmin())]


Search = Generator[Floats, Trials, T]
"""Yields the variates that it wants simulated next, is sent their trials, and returns a `T`."""


def ignoring(limits: Bools, search: Search[None]) -> Search[None]:
    """`search`, as if those limits were not there."""
    with closing(search), suppress(StopIteration):
        points = next(search)
        while True:
            points = search.send((yield points).ignoring(limits))


class Simulator:
    """Simulates for a method, numbering the samples and holding it to its budget."""

    def __init__(self, problem: Problem, samples: int) -> None:
        self.problem = problem
        self.process = Process(problem.variables)
        self.samples = samples
        self.spent = 0
        self.batches = 0

    @property
    def left(self) -> int:
        return self.samples - self.spent

    def simulate(self, normals: Floats) -> Trials:
        """One batch."""
        assert len(normals) <= self.left, "a method must not exceed its budget"
        outcomes = self.problem.evaluate(normals + 0.0)  # -0 is 0, also to the store
        samples = np.arange(self.spent, self.spent + len(normals))
        self.spent += len(normals)
        self.batches += 1
        points = self.process.variates(normals)
        return Trials(points, outcomes.margins, outcomes.errored, outcomes.failed, samples)

    def together(self, searches: Sequence[Search[T]], *, until: int) -> list[T]:
        """The results of those `searches` that end before the run has used `until` simulations."""
        results: dict[int, T] = {}

        def keep(number: int) -> Search[None]:
            results[number] = yield from searches[number]

        lockstep = Lockstep(self, until)
        for number in range(len(searches)):
            lockstep.start(keep(number))
        while lockstep.running:
            lockstep.step()
        return [results[number] for number in sorted(results)]


class Lockstep:
    """Searches that advance together, one batch for each step. More may start at any time."""

    def __init__(self, simulator: Simulator, until: int) -> None:
        self._simulator, self._until = simulator, min(until, simulator.samples)
        self._wanted: dict[Search[None], Floats] = {}
        self.abandoned = 0
        """How many searches were given up, since their next step would have passed `until`."""

    @property
    def running(self) -> bool:
        return bool(self._wanted)

    @property
    def left(self) -> int:
        """The simulations that no running search has asked for."""
        return self._until - self._simulator.spent - sum(map(len, self._wanted.values()))

    def start(self, search: Search[None]) -> None:
        self._queue(search, next(search, None))

    def step(self) -> None:
        batch, self._wanted = self._wanted, {}
        normals = self._simulator.process.normals(np.concatenate(list(batch.values())))
        trials, start = self._simulator.simulate(normals), 0
        for search, points in batch.items():
            own, start = trials[start : start + len(points)], start + len(points)
            try:
                self._queue(search, search.send(own))
            except StopIteration:
                continue

    def _queue(self, search: Search[None], points: Floats | None) -> None:
        if points is not None and len(points) <= self.left:
            self._wanted[search] = points
        elif points is not None:
            self.abandoned += 1
            search.close()
