"""A revision of a circuit, simulated at the worst-case dies of an earlier one."""

import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter

from orchestrator.design.worst_case import CASES, WorstCase, WorstCases, finite, within
from orchestrator.errors import InputError, Place, some
from orchestrator.execution.workers import core_count
from orchestrator.sampling.function import CircuitFunction
from orchestrator.sampling.prepare import Prepared, prepare, resolve_study
from orchestrator.shown import Shown
from orchestrator.store.summary import FORMAT
from orchestrator.study import StudyLike


@dataclass(frozen=True, slots=True)
class RecheckedCase:
    """A revision at the die of one worst case.

    Example:
        >>> case = spiceyield.check_at(study, spiceyield.worst_case(study)).cases[0]
        >>> round(case.value - case.before.value, 6), case.met
        (0.0, False)
    """

    before: WorstCase
    value: float | None
    """None if it could not be measured."""
    limit: float | None
    """The revision's own spec."""
    met: bool | None


@dataclass(frozen=True, slots=True, repr=False)
class Recheck(Shown):
    """What `check_at` found. `print` shows it, and so does a notebook.

    Example:
        >>> found = spiceyield.check_at(study, spiceyield.worst_case(study))
        >>> found.sigma, found.new, found.gone
        (3.0, (), ())
    """

    name: str
    sigma: float
    cases: tuple[RecheckedCase, ...]
    new: tuple[str, ...]
    """The variables that the dies know nothing of. They were held at their nominal values."""
    gone: tuple[str, ...]
    """Those of the dies that the revision does not have."""
    warnings: tuple[str, ...]


def check_at(
    study: StudyLike,
    at: WorstCases | str | os.PathLike[str],
    *,
    engine: str = "auto",
    jobs: int | None = None,
) -> Recheck:
    """Simulate a revision at the dies that `worst_case` found, once for each.

    Args:
        study: The revision: the path of its file, a mapping with the same keys, or a `Study`.
        at: What `worst_case` returned, or its folder.
        engine: `auto`, `reload` or `batch`.
        jobs: How many cores to use; by default, all.

    Example:
        >>> _ = spiceyield.worst_case(study, "runs/dies")
        >>> tighter = spiceyield.check_at(study | {"parameters": {"spread": 5}}, "runs/dies")
        >>> [(round(case.value, 2), case.met) for case in tighter.cases]
        [(0.99, True), (1.01, True)]
    """
    earlier, cores = at if isinstance(at, WorstCases) else _read(Path(at)), core_count(jobs)
    with prepare(resolve_study(study), engine=engine, jobs=cores) as prepared:
        cases = [
            case
            for corner in prepared.models
            for case in _at_corner(prepared, corner, earlier, cores)
        ]
    if not cases:
        wanted = some(dict.fromkeys(f"{it.metric} at {it.corner}" for it in earlier.cases))
        cause = f"the study has none of the metrics and corners that there are dies for: {wanted}"
        raise InputError(cause, Place(str(earlier.folder)))
    streams = {variable.stream for variable in prepared.variables}
    known = set(earlier.streams.values())
    new = tuple(variable.name for variable in prepared.variables if variable.stream not in known)
    gone = tuple(name for name, stream in earlier.streams.items() if stream not in streams)
    warnings = (*prepared.warnings, *_gaps(prepared, earlier, cases, gone))
    return Recheck(prepared.study.name, earlier.sigma, tuple(cases), new, gone, warnings)


def _read(folder: Path) -> WorstCases:
    path = folder if folder.is_file() else folder / CASES
    if not path.is_file():
        cause = "there are no worst cases here; `spiceyield worst-case STUDY --out DIR` finds them"
        raise InputError(cause, Place(str(folder)))
    try:
        found = TypeAdapter(WorstCases).validate_python(json.loads(path.read_bytes()))
    except ValueError:
        cause = "this is not what `spiceyield worst-case` wrote; run that again"
        raise InputError(cause, Place(str(path))) from None
    if found.format > FORMAT:
        raise InputError("a newer spiceyield wrote this", Place(str(path)))
    return found


def _at_corner(
    prepared: Prepared, corner: str, earlier: WorstCases, cores: int
) -> Iterator[RecheckedCase]:
    model = prepared.models[corner]
    spelling = {metric.lower(): metric for metric in model.about.metrics}
    cases = [
        case
        for case in earlier.cases
        if case.corner == corner and case.die and case.metric.lower() in spelling
    ]
    if not cases:
        return
    names = {stream: name for name, stream in earlier.streams.items()}
    columns = [names.get(variable.stream, "") for variable in model.about.variables]
    points = np.array([[case.die.get(name, 0.0) for name in columns] for case in cases])
    with CircuitFunction(Prepared(prepared.study, {corner: model}), cores) as circuit:
        values = circuit.simulate(points).values if columns else model.simulate(points).values
    for case, row in zip(cases, values.tolist(), strict=True):
        metric = spelling[case.metric.lower()]
        value = finite(row[model.about.metrics.index(metric)])
        limit = getattr(prepared.study.specs.get(metric), case.side, None)
        yield RecheckedCase(case, value, limit, within(value, case.side, limit))


def _gaps(
    prepared: Prepared, earlier: WorstCases, cases: list[RecheckedCase], gone: tuple[str, ...]
) -> Iterator[str]:
    """What the dies do not tell of this revision."""
    checked = [case.before for case in cases]
    for case in earlier.cases:
        subject = f"the {case.side} of {case.metric}"
        lost = sum(case.die.get(name, 0.0) ** 2 for name in gone)
        whole = sum(z**2 for z in case.die.values())
        if case not in checked:
            cause = "the study lacks its corner or its metric" if case.die else "it has no die"
            yield f"{subject} at corner {case.corner} is not checked: {cause}"
        elif lost > 0.05 * whole:
            cause = f"{lost / whole:.0%} of its die lay in variables that are gone"
            yield prepared.at(case.corner, f"{subject} is no longer a worst case: {cause}")
        elif not case.trusted:
            yield prepared.at(case.corner, f"{subject} was not to be trusted when it was found")
    had = {(case.corner, case.metric.lower(), case.side) for case in earlier.cases}
    for corner in prepared.models:
        for limit in prepared.limits:
            if (corner, limit.metric.lower(), limit.side) not in had:
                yield prepared.at(corner, f"there is no die for the {limit.side} of {limit.metric}")
