"""Metrics that are read from a phase after it has wrapped, as that of an unstable loop has.

The testbench is run again with ngspice's continuous phase in place of `vp()` and `ph()`.
"""

import math
import re

import numpy as np

from orchestrator.spice.comparison import Comparer, Reading
from orchestrator.spice.protocol import Stage
from orchestrator.variation.traps import some

_VOLTAGE_PHASE = re.compile(r"(?<![\w.])vp ?\(([^()]*)\)")
_PHASE = re.compile(r"(?<![\w.])(?:ph|phase) ?\(")
_TRIALS, _SCALE = 3, 2.5


def phase_warnings(comparer: Comparer) -> list[str]:
    """Tried at the nominal point, and at a few far ones on either side of it."""
    job = comparer.program.reloading()
    continuous = job._replace(stages=tuple(map(_continuous, job.stages)))
    if continuous == job or not comparer.assembly.metrics:
        return []
    count = len(comparer.program.formula.variables)
    far = _SCALE * np.random.default_rng(0).standard_normal((_TRIALS if count else 0, count))
    points = (np.zeros(count), *far, *-far)
    comparer.foresee_reloads(points)
    for point in points:
        comparer.foresee(continuous, comparer.row_at(point))
    jumps = []
    for point in points:
        ours, other = comparer.reloaded(point), comparer.observe(continuous, point)
        for name in comparer.assembly.metrics:
            wrapped, whole = (each.get(Reading(name), math.nan) for each in (ours, other))
            if abs(wrapped - whole) > 0.05 * max(abs(wrapped), abs(whole), 1):
                jumps.append((abs(wrapped - whole), name, wrapped, whole))
    if not jumps:
        return []
    _, name, wrapped, whole = max(jumps)
    return [
        f"{comparer.assembly.metrics[name].place}: vp() and ph() wrap at 180°, so "
        f"{some(jump[1] for jump in jumps)} can be a whole turn off, and an unstable loop can "
        f"pass: in one trial {name} is {wrapped:.4g}, but {whole:.4g} with the continuous phase. "
        "Measure cph(v(...)) instead"
    ]


def _continuous(stage: Stage) -> Stage:
    commands = []
    for command in stage.commands.split("\n"):
        if command.startswith("meas "):  # it takes vectors, and no expressions
            for number, phase in enumerate(list(_VOLTAGE_PHASE.finditer(command))):
                commands.append(f"let sy_phase{number} = cph(v({phase[1]}))")
                command = command.replace(phase[0], f"sy_phase{number}")
        commands.append(_PHASE.sub("cph(", _VOLTAGE_PHASE.sub(r"cph(v(\1))", command)))
    return stage._replace(commands="\n".join(commands))
