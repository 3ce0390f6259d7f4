"""Whether two simulations of one point agree, to within what the solver and rounding allow."""

import re
from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.files.numbers import engineering
from orchestrator.spice.assemble import Assembly
from orchestrator.spice.nominal import run_once
from orchestrator.spice.protocol import Job, Stage
from orchestrator.spice.supervisor import Answers, Supervisor

Observed = dict[str, float]
"""The metrics, and each node's voltage at both ends of each analysis; empty if it failed."""

_FAILED = "whether it can be simulated"


@dataclass(frozen=True, slots=True)
class Tolerance:
    """Two solutions of the same equations may differ by this much."""

    relative: float
    voltage: float


OF_THE_SOLVER = Tolerance(2e-3, 2e-5)
OF_ROUNDING = Tolerance(1e-4, 2e-6)
"""Fine enough to show one alteration among many that had no effect."""


class Comparer:
    """Holds other results against those of an assembly's own deck, loaded afresh."""

    def __init__(self, assembly: Assembly, simulator: Supervisor, timeout: float) -> None:
        self.assembly, self.program = assembly, assembly.program
        self.simulator, self.timeout = simulator, timeout
        self._reloaded: dict[bytes, Observed] = {}

    def reloaded(self, point: Floats) -> Observed:
        if point.tobytes() not in self._reloaded:
            self._reloaded[point.tobytes()] = self.observe(self.program.reloading(), point)
        return self._reloaded[point.tobytes()]

    def observe(self, job: Job, point: Floats) -> Observed:
        row = self.program.formula(point[None])
        return self.observed(run_once(self.simulator, job, row, self.timeout), job.stages)

    def observed(self, answers: Answers, stages: tuple[Stage, ...]) -> Observed:
        if answers.failures:
            return {}
        values = answers.values[0, self.program.metrics].tolist()
        observed = dict(zip(self.assembly.metrics, values, strict=True))
        plots = zip(stages, answers.details[0].plots, strict=True)
        for number, plot in enumerate((p for s, p in plots if s.kind == "analysis"), 1):
            for name, vector in plot.items():
                if vector.is_voltage and not re.search(r"#|sy_", name):
                    observed[f"v({name}) at the start of analysis {number}"] = vector.real[0]
                    observed[f"v({name}) at the end of analysis {number}"] = vector.real[-1]
        return observed

    def difference(self, point: Floats, other: Observed, tolerance: Tolerance) -> str | None:
        """How `other` differs from our reloaded deck at `point`, in words; None if it does not."""
        ours = self.reloaded(point)
        differing = self._differing(ours, other, tolerance)
        if differing and len(point):
            # A latch at its tipping point, or an oscillator's last phase, turns on rounding alone.
            nudge = 1e-9 * np.random.default_rng(0).standard_normal(len(point))
            for nearby in (point + nudge, point - nudge, point + 1e3 * nudge):
                differing -= self._differing(ours, self.reloaded(nearby), tolerance)
        name = next((name for name in (_FAILED, *ours) if name in differing), None)
        if name is None or name == _FAILED:
            return name
        first, second = (engineering(each[name], digits=6) for each in (ours, other))
        return f"{name} ({first} against {second})"

    def _differing(self, ours: Observed, other: Observed, tolerance: Tolerance) -> set[str]:
        if bool(ours) != bool(other):
            return {_FAILED}
        differing = set()
        for name in ours.keys() & other.keys():
            first, second = ours[name], other[name]
            if name in self.assembly.metrics:
                # A metric near zero, such as an offset, is judged against how far it can move.
                seen = [each[name] for each in self._reloaded.values() if name in each]
                slack = tolerance.relative * np.nanmax(np.abs([0.0, *seen, second]))
                if not self.program.formula.variables:
                    continue  # then nothing shows its scale, and nothing will be sampled
            else:
                slack = tolerance.voltage + tolerance.relative * max(abs(first), abs(second))
            if np.isnan(first) != np.isnan(second) or abs(first - second) > slack:
                differing.add(name)
        return differing
