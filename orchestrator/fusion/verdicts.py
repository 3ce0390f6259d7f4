"""Which samples of a run or a table pass."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Bools, Floats
from orchestrator.errors import InputError, Place
from orchestrator.files.cells import FAILED, PASSED, is_missing
from orchestrator.files.tables import Table, match_name
from orchestrator.fusion.stages import conversion, units_of_limits
from orchestrator.sampling.sources import Source
from orchestrator.study import Spec

_HEADINGS = (
    *("passed", "pass", "pass/fail", "pass_fail", "p/f", "pf", "verdict", "good", "ok"),
    *("failed", "fail", "result", "outcome", "status"),
)


@dataclass(frozen=True, slots=True)
class Criteria:
    """What samples are judged by."""

    specs: Mapping[str, Spec]
    owner: Source
    """The source in whose units the specs are stated."""
    binding: bool
    """The user gave them, so they override a stage's own specs and verdicts."""
    column: str | None = None
    """The pass/fail column of a table."""


def inside(values: Floats, spec: Spec) -> Bools:
    low, high = ends(spec)
    return (values >= low) & (values <= high)


def ends(spec: Spec) -> tuple[float, float]:
    return -math.inf if spec.min is None else spec.min, math.inf if spec.max is None else spec.max


def judge_corners(corners: Sequence[Source], criteria: Criteria) -> tuple[Bools, list[str]]:
    """Whether each sample passes in all of `corners`, and warnings about how that was found."""
    first = corners[0]
    if len(corners) > 1 and not first.run:
        numbered = match_name("sample", first.table.columns)
        if not numbered or any(
            corner.table.labels(numbered) != first.table.labels(numbered) for corner in corners
        ):
            cause = (
                "it has several corners, but not the same samples in each; pick one with --corner"
            )
            raise InputError(cause, Place(first.table.file))
    judged = [_judge(corner, criteria) for corner in corners]
    passed: Bools = np.logical_and.reduce([verdicts for verdicts, _ in judged])
    return passed, [warning for _, warnings in judged for warning in warnings]


def _judge(source: Source, criteria: Criteria) -> tuple[Bools, list[str]]:
    specs, owner, warnings = criteria.specs, criteria.owner, []
    measurable = bool(specs) and all(match_name(name, source.table.columns) for name in specs)
    if not criteria.binding and not source.run:
        column = criteria.column or _verdict_column(source.table)
        if column:
            verdicts = source.table.verdicts(column)
            return verdicts == 1, _unjudged(source, np.isnan(verdicts), "have no verdict")
    if not criteria.binding and source.specs and source.specs != specs:
        if measurable:
            warnings.append(f"{source.label} has other specs; it is judged by {owner.label}'s")
        else:
            warnings.append(f"{source.label} lacks a metric of the late specs; it keeps its own")
            specs, owner = source.specs, source
    elif not criteria.binding and not measurable:
        lack = "the run has no specs" if source.run else "found no pass/fail column (--column)"
        raise InputError(f"{lack}; give limits with --min and --max", Place(source.label))
    warnings += units_of_limits(owner, specs)
    values = source.numbers(list(specs)) * [conversion(source, owner, name) for name in specs]
    held = [inside(column, spec) for column, spec in zip(values.T, specs.values(), strict=True)]
    absent = np.isnan(values.sum(axis=1))
    return np.logical_and.reduce(held), warnings + _unjudged(source, absent, "lack a measurement")


def _unjudged(source: Source, absent: Bools, lack: str) -> list[str]:
    if absent.all():
        raise InputError(f"all {len(source):,} samples {lack}", Place(source.label))
    warning = f"{source.label}: {absent.sum():,} of {len(source):,} samples {lack}, and so fail"
    return [warning] if absent.any() else []


def _verdict_column(table: Table) -> str | None:
    """The column with a heading such as `passed`, or else the only one that reads as verdicts."""

    def words(name: str) -> set[str]:
        return {label.casefold() for label in table.labels(name) if not is_missing(label)}

    numeric = table.numeric
    binary = {"0", "1", "0.0", "1.0"}
    for heading in _HEADINGS:
        name = match_name(heading, table.columns)
        if name and (name not in numeric or words(name) <= binary):
            return name
    if len(table.names) == 1:
        return table.names[0] if not numeric or words(numeric[0]) <= binary else None
    found = [
        name
        for name in table.names
        if name not in numeric and (held := words(name)) and held <= {*PASSED, *FAILED}
    ]
    return found[0] if len(found) == 1 else None
