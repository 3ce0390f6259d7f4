"""Whether a study's own variation arrives in ngspice as it was asked for, and has an effect."""

from collections import defaultdict
from collections.abc import Collection, Iterator

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.errors import InputError
from orchestrator.spice.alters import AlteredParameter
from orchestrator.spice.comparison import Comparer
from orchestrator.spice.proof import far_points
from orchestrator.spice.reference import Reference
from orchestrator.variation.formula import variables_of
from orchestrator.variation.traps import some

_MOST_VALUES = 2000
_MOST_TRIALS = 24
_ALWAYS_USED = {"l", "w", "value"}


def prove_devices(comparer: Comparer, reference: Reference, others: Collection[str]) -> None:
    """Each value that `variation.devices` moves, loaded from our deck and from the user's.

    ngspice reports many in other units, so they are held to move in the same proportion as ours.
    `others` are the variables that come from elsewhere.
    """
    program, columns = comparer.program, comparer.assembly.slots.columns
    targets = list(_moved_by_devices(comparer, others))
    if not targets:
        return
    origin, row = program.nominal_row()[0], program.formula(far_points(program)[-1][None])[0]
    targets = [t for t in targets if not (t.on_model and row[list(program.choices)].any())]
    targets = targets[:: 1 + len(targets) // _MOST_VALUES]
    questions = [target.question for target in targets]
    loaded = zip(reference.values(questions), comparer.loaded(questions, row), strict=True)
    for target, (before, after) in zip(targets, loaded, strict=True):
        nominal, drawn = origin[columns[target.node]], row[columns[target.node]]
        if before is None or after is None or drawn * nominal < 0:
            continue
        wanted = before * drawn / nominal if nominal else before + drawn
        if abs(after - wanted) > 2e-5 * abs(wanted) + 1e-3 * abs(wanted - before):
            raise InputError(
                f"the study's variation should move {target.parameter} of {target.device.name} "
                f"from {before:g} to {wanted:g} in a trial, but ngspice loads {after:g}",
                target.line.card.place,
            )


def idle_warnings(comparer: Comparer, others: Collection[str], own: Collection[str]) -> list[str]:
    """Warnings for what is varied and changes nothing. `own` are the study's parameters."""
    program = comparer.program
    reaching = {variable.name for variable in program.formula.variables}
    unused = [name for name in own if name not in reaching]
    warnings = [f"nothing in the circuit uses {some(unused)}, so it varies nothing"] * bool(unused)
    if not reaching or not comparer.assembly.metrics:
        return warnings
    nominal = comparer.reloaded(np.zeros(len(reaching)))
    if all(comparer.reloaded(point) == nominal for point in far_points(program)):
        return [*warnings, "the variation moves no metric and no node voltage"]
    trials = list(_trials(comparer, others, own))[:_MOST_TRIALS]
    for _, row in trials:
        comparer.foresee(program.reloading(), row)
    if trials:
        still = _response(comparer, program.nominal_row()[0])
        warnings += [
            f"{what} moves no metric, voltage or current, so it varies nothing here"
            for what, row in trials
            if _response(comparer, row) == still
        ]
    return warnings


def _moved_by_devices(comparer: Comparer, others: Collection[str]) -> Iterator[AlteredParameter]:
    if any(variable.name not in others for variable in comparer.program.formula.variables):
        for target in comparer.assembly.alterations.targets:
            if any(variable.name not in others for variable in variables_of(target.node)):
                yield target


def _trials(
    comparer: Comparer, others: Collection[str], own: Collection[str]
) -> Iterator[tuple[str, Floats]]:
    """Rows in which one thing alone has moved: a parameter, or a parameter of one model."""
    program, columns = comparer.program, comparer.assembly.slots.columns
    names = [variable.name for variable in program.formula.variables]
    for name in own if len(names) > 1 else ():
        if name in names:
            yield name, program.formula(2.0 * (np.array([names]) == name))[0]
    groups: dict[tuple[str, str], list[AlteredParameter]] = defaultdict(list)
    for target in _moved_by_devices(comparer, others):
        varied = {v.parameter for v in variables_of(target.node) if v.name not in others}
        if target.parameter not in ("delvto", "mulu0") and (left := varied - _ALWAYS_USED):
            model = target.device.model_word.text if target.device.model_word else ""
            groups[" and ".join(sorted(left)), model].append(target)
    far = program.formula(far_points(program)[0][None])[0]
    for (parameter, _), targets in groups.items():
        row, moved = program.nominal_row()[0], [columns[target.node] for target in targets]
        row[moved] = far[moved]
        devices, key = some(target.device.name for target in targets), targets[0].parameter
        spelled = parameter if key == parameter else f"{parameter} ({key})"
        yield f"{targets[0].line.card.place}: {spelled} of {devices}", row


def _response(comparer: Comparer, row: Floats) -> object:
    answers = comparer.run(comparer.program.reloading(), row)
    return (
        object() if answers.failures else (answers.values.tobytes(), repr(answers.details[0].plots))
    )
