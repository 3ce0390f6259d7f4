"""The start-up proof: our deck is the user's, and the fast engine gives the slow one's answers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.errors import InputError
from orchestrator.files.numbers import engineering
from orchestrator.spice.assemble import Assembly
from orchestrator.spice.nominal import run_once
from orchestrator.spice.protocol import Job, Stage
from orchestrator.spice.reference import Reference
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


class Prover:
    """Compares what simulators make of one assembly."""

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
                slack = max(slack, self._rounding(ours, first))
            else:
                slack = tolerance.voltage + tolerance.relative * max(abs(first), abs(second))
            if np.isnan(first) != np.isnan(second) or abs(first - second) > slack:
                differing.add(name)
        return differing

    def _rounding(self, ours: Observed, value: float) -> float:
        """What is left of a metric that cancels exactly, when nothing shows its true scale."""
        moves = any(point.strip(b"\0") for point in self._reloaded)
        return 0.0 if moves else max(1e-9, abs(value))


def misread_value(assembly: Assembly, reference: Reference, row: Floats) -> InputError | None:
    """The first random value that ngspice reads otherwise than we do, if there is one."""
    for target in assembly.alterations.targets[:2000]:
        ask = reference.model_value if target.on_model else reference.instance_value
        theirs = ask(target.device.spice_name, target.parameter)
        ours = float(row[assembly.slots.columns[target.node]])
        if theirs is None or target.parameter in ("l", "w", "ad", "as", "pd", "ps", "u0"):
            continue  # ngspice reports these in other units than they are written in
        if abs(theirs - ours) > 1e-4 * max(abs(theirs), abs(ours)):
            return InputError(
                f"ngspice reads {target.parameter} of {target.device.name} as {theirs:g}, and "
                f"spiceyield as {ours:g}; rewrite the expression with plain parentheses",
                target.line.card.place,
            )
    return None


def measure_warnings(assembly: Assembly, ours: Mapping[str, float], theirs: Answers) -> list[str]:
    """Where the deck's own `.meas` cards give something else than the commands made of them."""
    printed = {
        found[1]: float(found[2])
        for line in theirs.details[0].log
        if (found := re.match(r"\s*(\S+?)\s*=\s*([-+]?\d\.\d+e[-+]\d+)", line))
    }
    warnings = []
    for name, result in assembly.metrics.items():
        value, own = ours.get(name, np.nan), printed.get(name)
        if result.card.head == ".meas" and own and not abs(value - own) <= 1e-3 * abs(own):
            place = result.place
            warnings.append(
                f"{place}: {name} is nominally {value:.6g} here but {own:.6g} in plain ngspice. "
                "Measurements carry 7 digits, so take a small difference in one .meas (trig/targ)"
            )
    return warnings
