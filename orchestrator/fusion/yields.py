"""`fuse yield`: the late-stage yield from a few pass/fail results."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Bools
from orchestrator.display.console import percent
from orchestrator.errors import InputError, Place, some
from orchestrator.estimators.fusion.bernoulli import FusedYield, fuse_counts, fuse_verdicts
from orchestrator.estimators.fusion.priors import DISAGREEMENT
from orchestrator.files.fields import FAILED, PASSED, is_missing
from orchestrator.files.tables import Table, match_name
from orchestrator.fusion.answers import YieldAnswer
from orchestrator.fusion.stages import (
    Stages,
    check_corner,
    conversion,
    disagreement,
    once,
    units_of_limits,
)
from orchestrator.sampling.judging import inside
from orchestrator.sampling.sources import Source, SourceLike, choose_corner, load_corners
from orchestrator.study import Spec

Count = tuple[int, int]
"""Passes, and samples."""
_COUNT = re.compile(r"\s*(-?\d{1,12})\s*(?:/|of)\s*(-?\d{1,12})\s*")
_SHARE = re.compile(r"\s*([+-]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][+-]?\d+)?|nan)\s*(%?)\s*")
_HEADINGS = (
    *("passed", "pass", "pass/fail", "pass_fail", "p/f", "pf", "verdict", "good", "ok"),
    *("failed", "fail", "result", "outcome", "status"),
)


@dataclass(frozen=True, slots=True)
class _PassRate:
    share: float
    total: int | None
    verdicts: Bools | None = None


def fuse_yield(
    early: SourceLike | Count | float,
    late: SourceLike | Count,
    *,
    limits: Mapping[str, Spec] | None = None,
    column: str | None = None,
    corner: str | None = None,
    early_corner: str | None = None,
) -> YieldAnswer:
    """The late-stage yield, from a few pass/fail results and the early stage's yield.

    Samples are judged by the first that there is of `limits`, a table's pass/fail column, the late
    run's specs and the early run's. A sample without a measurement or a verdict fails.

    Args:
        early: A run, a table, a count as `(450, 500)` or `"450/500"`, or a share as `0.9` or
            `"90%"`.
        late: A run, a table or a count.
        limits: Specs by metric. By default a run's own, or a table's pass/fail column.
        column: That column, if its heading does not tell.
        corner: Only this corner. By default a sample passes if it does so in every corner.
        early_corner: The early corner to borrow from.

    Example:
        >>> round(spiceyield.fuse_yield(0.8988, (16, 20)).result.fused.estimate, 3)
        0.845
        >>> spiceyield.fuse_yield(early, late, limits={"y": {"max": 3}}).result.total
        20
    """
    stages = [_open(early, "early"), _open(late, "late")]
    earlies, lates = (stage if isinstance(stage, list) else [] for stage in stages)
    earlies, lates, warnings = _pick_corners(earlies, lates, corner, early_corner)
    sources = lates + earlies
    if (limits or column) and not sources:
        raise InputError("limits and columns apply to runs and tables, not to plain numbers")

    def tally(stage: _PassRate | list[Source], corners: list[Source]) -> _PassRate:
        if isinstance(stage, _PassRate):
            return stage
        owner = next((source for source in sources if source.specs and not limits), sources[0])
        criteria = Criteria(limits or owner.specs, owner, bool(limits), column)
        passed, notes = judge_corners(corners, criteria)
        warnings.extend([*corners[0].warnings, *notes])
        return _PassRate(float(passed.mean()), len(passed), passed)

    before, after = tally(stages[0], earlies), tally(stages[1], lates)
    if after.total is None:
        raise InputError(f"the late stage needs its number of samples: write 16/20, not {late}")
    if before.verdicts is not None and after.verdicts is not None:
        repeated = Stages(earlies[0], lates[0]).repeated
        result = fuse_verdicts(before.verdicts, after.verdicts, repeated=repeated)
    else:
        passed = round(after.share * after.total)
        result = fuse_counts(before.share, passed, after.total, early_total=before.total)
    return YieldAnswer(result, before.total, once(warnings + _cautions(result)))


def _open(given: SourceLike | Count | float, stage: str) -> _PassRate | list[Source]:
    if isinstance(given, str) and (match := _COUNT.fullmatch(given)):
        given = int(match[1]), int(match[2])
    elif isinstance(given, str) and (match := _SHARE.fullmatch(given)):
        given = float(match[1].replace(",", ".")) / (100 if match[2] else 1)
    if isinstance(given, tuple):
        passed, total = given
        if not 0 <= passed <= total or total < 1:
            raise InputError(
                f"{passed}/{total} cannot be the {stage} passes out of all samples; write as 16/20"
            )
        return _PassRate(passed / total, total)
    if isinstance(given, int | float):
        if stage == "early" and not 0 <= given <= 1:
            raise InputError(f"the early yield must be from 0 to 1, as 0.9 or 90%, not {given:g}")
        return _PassRate(float(given), None)
    return load_corners(given)


def _pick_corners(
    earlies: list[Source], lates: list[Source], corner: str | None, early_corner: str | None
) -> tuple[list[Source], list[Source], list[str]]:
    check_corner(corner, earlies, lates)
    if corner and lates:
        lates = [choose_corner(lates, corner)]
    if len(earlies) < 2:
        return earlies, lates, []
    if early_corner or corner:
        return [choose_corner(earlies, early_corner or corner)], lates, []
    known = {source.corner or "": source for source in earlies}
    namesakes = [match_name(source.corner or "", known) for source in lates]
    if lates and all(namesakes):
        return [known[name] for name in namesakes if name], lates, []
    warning = (
        f"the early yield is that of passing in all of the corners {some(known)}; "
        "--early-corner picks one"
    )
    return earlies, lates, [warning]


def _cautions(result: FusedYield) -> list[str]:
    cautions = []
    if result.agreement < DISAGREEMENT:
        what = f"the yield, {percent(result.early)} against {result.passed:,} of {result.total:,}"
        cautions.append(disagreement(what, result.agreement, "go by the late samples alone"))
    if result.fused.estimate in (0, 1):
        seen = "failed" if result.fused.estimate else "passed"
        cautions.append(
            f"no sample that counts has {seen}, so go by the interval, not the estimate"
        )
    return cautions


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
