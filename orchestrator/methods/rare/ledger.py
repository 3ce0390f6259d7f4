"""The budget of simulations, and searches that share each batch of it."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from orchestrator.arrays import Bools, Floats, Ints
from orchestrator.methods.problem import Problem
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


Search = Generator[Floats, Trials, T]
"""Yields the variates that it wants simulated next, is sent their trials, and returns a `T`."""


class Ledger:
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
        outcomes = self.problem.evaluate(normals)
        samples = np.arange(self.spent, self.spent + len(normals))
        self.spent += len(normals)
        self.batches += 1
        points = self.process.variates(normals)
        return Trials(points, outcomes.margins, outcomes.errored, outcomes.failed, samples)

    def together(self, searches: Sequence[Search[T]], *, until: int) -> list[T]:
        """Run searches in step, a batch for each step, and give the results of those that end.

        Where a step would take the run past `until` simulations, the later searches are given up.
        """
        results: dict[int, T] = {}
        wanted: dict[int, Floats] = {}

        def advance(number: int, trials: Trials | None) -> None:
            try:
                search = searches[number]
                wanted[number] = next(search) if trials is None else search.send(trials)
            except StopIteration as end:
                results[number] = end.value

        for number in range(len(searches)):
            advance(number, None)
        while batch := self._affordable(wanted, until):
            wanted.clear()
            trials = self.simulate(self.process.normals(np.concatenate(list(batch.values()))))
            start = 0
            for number, points in batch.items():
                advance(number, trials[start : start + len(points)])
                start += len(points)
        return [results[number] for number in sorted(results)]

    def _affordable(self, wanted: dict[int, Floats], until: int) -> dict[int, Floats]:
        room, kept = min(until, self.samples) - self.spent, {}
        for number, points in wanted.items():
            if len(points) <= room:
                kept[number] = points
                room -= len(points)
        return kept
