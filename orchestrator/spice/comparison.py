"""Whether two simulations of one point agree, to within what the solver and rounding allow."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.files.numbers import engineering
from orchestrator.spice.assemble import Assembly
from orchestrator.spice.passes import Passes
from orchestrator.spice.protocol import Job, Stage, Vector
from orchestrator.spice.reference import SET_UP, answers_to, without_noise
from orchestrator.spice.supervisor import Answers, Detail
from orchestrator.spice.template import deck_text
from orchestrator.variation.loaded import Question


class Reading(NamedTuple):
    """A metric, or a node's voltage at one end of an analysis."""

    name: str
    analysis: int = 0
    """Counted from 1; 0 for a metric."""
    at_end: bool = False

    def __str__(self) -> str:
        where = f"at the {'end' if self.at_end else 'start'} of analysis {self.analysis}"
        return f"v({self.name}) {where}" if self.analysis else self.name


Observed = dict[Reading, float]
"""Empty if the point could not be simulated."""


@dataclass(frozen=True, slots=True)
class Disagreement:
    """Two values of one reading; without a reading, only one of two simulations succeeded."""

    reading: Reading | None = None
    ours: float = 0.0
    theirs: float = 0.0

    def __str__(self) -> str:
        if self.reading is None:
            return "whether it can be simulated"
        ours, theirs = (engineering(value, digits=6) for value in (self.ours, self.theirs))
        return f"{self.reading} ({ours} against {theirs})"


@dataclass(frozen=True, slots=True)
class Tolerance:
    """Two solutions of the same equations may differ by this much."""

    relative: float
    voltage: float


OF_THE_SOLVER = Tolerance(2e-3, 2e-5)
OF_ANOTHER_START = Tolerance(2e-2, 5e-3)
"""Wide enough for all that `bypass` makes of another first guess, but not for another state."""
OF_ROUNDING = Tolerance(1e-4, 2e-6)
"""Fine enough to show one alteration among many that had no effect."""


class Comparer:
    """Holds other results against those of an assembly's own deck, loaded afresh."""

    def __init__(self, assembly: Assembly, passes: Passes) -> None:
        self.assembly, self.program, self.passes = assembly, assembly.program, passes
        self._reloaded: dict[bytes, Observed] = {}
        origin = np.zeros(len(self.program.formula.variables))
        if self._was_assembled_at(origin):
            nominal, metrics = assembly.nominal, assembly.metrics.values()
            values = [_number(nominal.plots[each.plot].get(each.vector)) for each in metrics]
            self._reloaded[origin.tobytes()] = self._readings(values, nominal, self.program.stages)

    def _was_assembled_at(self, point: Floats) -> bool:
        """Whether the assembler's own simulation was the very one that `reloaded` would make."""
        return (
            self.passes.simulator.kind == "library"
            and without_noise(self.program.deck) == deck_text(self.assembly.lines)
            and self.row_at(point).tolist() == [it.nominal for it in self.assembly.slots.columns]
        )

    def reloaded(self, point: Floats) -> Observed:
        if point.tobytes() not in self._reloaded:
            self._reloaded[point.tobytes()] = self.observe(self.program.reloading(), point)
        return self._reloaded[point.tobytes()]

    def run(self, job: Job, row: Floats) -> Answers:
        return self.passes.run(_steady(job), row)[0]

    def foresee(self, job: Job, *rows: Floats) -> None:
        """That the job will be run on these rows, in turn if they are several."""
        self.passes.foresee(_steady(job), *rows)

    def foresee_reloads(self, points: Iterable[Floats]) -> None:
        for point in points:
            if point.tobytes() not in self._reloaded:
                self.foresee(self.program.reloading(), self.row_at(point))

    def row_at(self, point: Floats) -> Floats:
        row: Floats = self.program.formula(point[None])[0]
        return row

    def loaded(self, questions: Sequence[Question], row: Floats) -> list[float | None]:
        """What ngspice loads from our deck."""

        def printed(commands: str) -> list[str]:
            job = Job(self.program.deck, (Stage(f"{SET_UP}\n{commands}"),))
            return self.run(job, row).details[0].log

        return answers_to(questions, printed)

    def observe(self, job: Job, point: Floats) -> Observed:
        return self.observed_in_turn(job, [point])[0]

    def observed_in_turn(self, job: Job, points: Sequence[Floats]) -> list[Observed]:
        """In one simulator, so that what a sample leaves behind shows in the next."""
        answers = self.passes.run(_steady(job), *map(self.row_at, points))
        return [self.observed(each, job.stages) for each in answers]

    def observed(self, answers: Answers, stages: tuple[Stage, ...]) -> Observed:
        if answers.failures:
            return {}
        values = answers.values[0, self.program.metrics].tolist()
        return self._readings(values, answers.details[0], stages)

    def _readings(self, values: list[float], detail: Detail, stages: Sequence[Stage]) -> Observed:
        observed = dict(zip(map(Reading, self.assembly.metrics), values, strict=True))
        plots = zip(stages, detail.plots, strict=True)
        for number, plot in enumerate((p for s, p in plots if s.kind == "analysis"), 1):
            for name, vector in plot.items():
                if vector.is_voltage and not re.search(r"#|sy_", name):
                    observed[Reading(name, number)] = vector.real[0]
                    observed[Reading(name, number, at_end=True)] = vector.real[-1]
        return observed

    def difference(
        self, point: Floats, other: Observed, tolerance: Tolerance
    ) -> Disagreement | None:
        """How `other` differs from our reloaded deck at `point`; None if it does not."""
        ours = self.reloaded(point)
        differing = self._differing(ours, other, tolerance)
        if differing and len(point):
            # A latch at its tipping point, or an oscillator's last phase, turns on rounding alone.
            nudge = 1e-9 * np.random.default_rng(0).standard_normal(len(point))
            for around in ([point + nudge], [point - nudge, point + 1e3 * nudge]):
                self.foresee_reloads(around)
                for nearby in around:
                    differing -= self._differing(ours, self.reloaded(nearby), tolerance)
                if not differing:
                    break
        if None in differing:
            return Disagreement()
        return next(
            (Disagreement(key, ours[key], other[key]) for key in ours if key in differing), None
        )

    def _differing(
        self, ours: Observed, other: Observed, tolerance: Tolerance
    ) -> set[Reading | None]:
        if bool(ours) != bool(other):
            return {None}
        differing: set[Reading | None] = set()
        for key in ours.keys() & other.keys():
            first, second = ours[key], other[key]
            if not key.analysis:
                # A metric near zero, such as an offset, is judged against how far it can move.
                seen = [each[key] for each in self._reloaded.values() if key in each]
                slack = tolerance.relative * np.nanmax(np.abs([0.0, *seen, second]))
                if not self.program.formula.variables:
                    continue  # then nothing shows its scale, and nothing will be sampled
            else:
                slack = tolerance.voltage + tolerance.relative * max(abs(first), abs(second))
            if np.isnan(first) != np.isnan(second) or abs(first - second) > slack:
                differing.add(key)
        return differing


def _number(vector: Vector | None) -> float:
    return vector.real[0] if vector and vector.is_number else float("nan")


def _steady(job: Job) -> Job:
    return job._replace(deck=without_noise(job.deck))
