"""A compiled deck as a function from points to rows of metrics."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic import TypeAdapter

from orchestrator.arrays import Floats
from orchestrator.errors import SimulationError
from orchestrator.files.numbers import engineering
from orchestrator.model import Description, Rows, Status
from orchestrator.spice.batch import with_control
from orchestrator.spice.operating_point import replace_false_solutions
from orchestrator.spice.pool import Pool
from orchestrator.spice.program import Program, in_open_loops, safer_options
from orchestrator.spice.protocol import Job
from orchestrator.spice.supervisor import Answers, Supervisor
from orchestrator.spice.waveforms import Recorder, Waveforms

_UNSETTLED = "no DC solution was found, so the operating point is from a start-up transient"


@dataclass(frozen=True)
class _Stored:
    program: Program
    about: Description
    timeout: float
    kind: Literal["spice"] = "spice"


@dataclass(frozen=True, slots=True)
class _Retry:
    options: str
    cause: str
    """What went wrong without them, as the end of the row's note."""


class SpiceModel:
    """A `Model` that ngspice evaluates."""

    def __init__(self, program: Program, about: Description, timeout: float) -> None:
        self.program, self.about, self.timeout = program, about, timeout
        kind: Literal["library", "batch"] = "batch" if about.engine == "batch" else "library"
        self._pool = Pool(kind, program.settings, about.identity)

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "SpiceModel":
        stored = TypeAdapter(_Stored).validate_python(data)
        return cls(stored.program, stored.about, stored.timeout)

    def to_json(self) -> dict[str, Any]:
        stored = _Stored(self.program, self.about, self.timeout)
        data: dict[str, Any] = TypeAdapter(_Stored).dump_python(stored, mode="json")
        return data

    @property
    def running_version(self) -> str:
        """Of this machine's ngspice, which need not be the one that it was compiled with."""
        with self._pool.simulator() as simulator:
            return simulator.version

    def realise(self, points: Floats) -> Floats:
        return self.program.formula(points)[:, self.program.quantities]

    def simulate(self, points: Floats) -> Rows:
        return self.solved(points)[0]

    def solved(
        self, points: Floats, seen: dict[bytes, Waveforms] | None = None
    ) -> tuple[Rows, dict[int, str]]:
        """The rows and, for those that had to be solved again, the options that they needed."""
        with self._pool.simulator() as simulator:
            return self.solved_by(simulator if seen is None else Recorder(simulator, seen), points)

    def solved_by(self, simulator: Supervisor, points: Floats) -> tuple[Rows, dict[int, str]]:
        answers, notes, retries = self._solve(simulator, self.program.formula(points))
        notes |= {row: f"solved with `{it.options}` after{it.cause}" for row, it in retries.items()}
        values = answers.values[:, self.program.metrics]
        values[~np.isfinite(values)] = np.nan
        status = np.where(np.isnan(values).any(axis=1), Status.MISSING, Status.OK).astype(np.int8)
        for row, (ending, cause) in answers.failures.items():
            status[row], notes[row] = ending, cause
            if ending == Status.TIMEOUT and self.program.open_loops:
                notes[row] = in_open_loops(cause, self.program.open_loops)
        return Rows(values, status, notes), {row: it.options for row, it in retries.items()}

    def close(self) -> None:
        self._pool.close()

    def sample_deck(self, point: Floats, header: Sequence[str] = ()) -> str:
        """One sample as a deck that prints its metrics under `ngspice -b`, solved as here."""
        return self.printing_deck(point, header, self._options_for(point))

    def printing_deck(self, point: Floats, header: Sequence[str], options: str) -> str:
        row = self.program.formula(np.reshape(point, (1, -1)))[0]
        comments = [*header]
        if self.program.settings:
            comments.append(f"Simulated with a .spiceinit of: {'; '.join(self.program.settings)}")
        title, cards = self.program.filled(row).split("\n", 1)
        deck = "\n".join([title, *(f"* {' '.join(text.split())}" for text in comments), cards])
        prelude, *rest = (command.format(*row.tolist()) for command in self.program.printout)
        settings = [f"pre_{command}" for command in self.program.settings]
        return with_control(deck, [*settings, prelude, options, *rest])

    def waveforms(self, point: Floats) -> Waveforms:
        """Of one sample, to the end of each analysis."""
        job = self.program.reloading(self._options_for(point))._replace(detail="whole")
        rows = self.program.formula(np.reshape(point, (1, -1)))
        with self._pool.simulator() as simulator:
            answers = simulator.run(job, rows, self.timeout)
        if answers.failures:
            raise SimulationError(f"the sample cannot be simulated: {answers.failures[0][1]}")
        return Waveforms.of(job.stages, answers.details[0].plots)

    def traced(self, points: Floats) -> tuple[Rows, dict[int, Waveforms]]:
        """The rows, and the waveforms of those that simulated."""
        seen: dict[bytes, Waveforms] = {}
        rows, retried = self.solved(points, seen)
        filled = self.program.formula(points)
        return rows, {
            row: self.waveforms(points[row]) if row in retried else seen[filled[row].tobytes()]
            for row in np.flatnonzero(rows.status < Status.ERROR).tolist()
        }

    @cached_property
    def _in_place(self) -> Job:
        return self.program.in_place()

    def _solve(
        self, simulator: Supervisor, rows: Floats
    ) -> tuple[Answers, dict[int, str], dict[int, _Retry]]:
        program, notes, retries = self.program, dict[int, str](), dict[int, _Retry]()
        reads = sum(stage.reads for stage in program.stages)
        answers = Answers(np.full((len(rows), reads), np.nan))

        def run(job: Job, chosen: Sequence[int]) -> None:
            found = simulator.run(job, rows[list(chosen)], self.timeout)
            answers.values[list(chosen)] = found.values
            answers.failures |= {chosen[row]: why for row, why in found.failures.items()}
            notes.update((chosen[row], _UNSETTLED) for row in found.unsettled)

        impossible = self._impossible(rows)
        possible = np.ones(len(rows), dtype=bool)
        possible[list(impossible)] = False
        in_place = possible & ~rows[:, program.choices].any(axis=1)
        if self.about.engine == "in-place":
            run(self._in_place, np.flatnonzero(in_place).tolist())
            possible &= ~in_place
        run(program.reloading(), np.flatnonzero(possible).tolist())

        failed, answers.failures = answers.failures, {}
        safer = safer_options(program.deck)
        run(program.reloading(safer), list(failed))
        for row, (_, cause) in failed.items():
            if row in answers.failures:
                answers.failures[row] = failed[row]
            else:
                retries[row] = _Retry(safer, f": {cause}")

        def again(job: Job, chosen: list[int]) -> Floats:
            return simulator.run(job, rows[chosen], self.timeout).values

        for row, false in replace_false_solutions(program, again, answers.values).items():
            what = f"a false operating point ({engineering(false.voltage, 'V', 3)})"
            if false.options:
                retries[row] = _Retry(false.options, f" {what}")
            else:
                retries.pop(row, None)
                answers.failures[row] = (
                    Status.ERROR,
                    f"the sweep jumps to {what}; use smaller steps",
                )
        answers.failures |= impossible
        return answers, notes, retries

    def _impossible(self, rows: Floats) -> dict[int, tuple[Status, str]]:
        """Rows with a value that no device can have, which ngspice might accept all the same."""
        names = dict(zip(self.program.quantities, self.about.quantities, strict=True))
        faulty = ~np.isfinite(rows)
        positive = [column for _, column in self.program.positive]
        faulty[:, positive] |= rows[:, positive] <= 0
        found = {}
        for row in np.flatnonzero(faulty.any(axis=1)).tolist():
            column = int(faulty[row].argmax())
            name = names[column].name if column in names else "a value"
            problem = "negative" if rows[row, column] <= 0 else "not a number"
            found[row] = Status.ERROR, f"the draw is not physical: {name} is {problem}"
        return found

    def _options_for(self, point: Floats) -> str:
        """The options that this sample needed, if it had to be solved again."""
        return self.solved(np.reshape(point, (1, -1)))[1].get(0, "")

    def with_warnings(self, *warnings: str) -> "SpiceModel":
        self.about = replace(self.about, warnings=(*self.about.warnings, *warnings))
        return self
