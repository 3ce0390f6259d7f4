"""`fuse yield`: the late-stage yield from a few pass/fail results."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from orchestrator.arrays import Bools
from orchestrator.display.console import percent
from orchestrator.errors import InputError
from orchestrator.estimators.fusion.bernoulli import FusedYield, fuse_counts, fuse_verdicts
from orchestrator.estimators.fusion.priors import DISAGREEMENT
from orchestrator.files.tables import match_name
from orchestrator.fusion.answers import YieldAnswer
from orchestrator.fusion.stages import Stages, check_corner, disagreement, once, some
from orchestrator.fusion.verdicts import Criteria, judge_corners
from orchestrator.sampling.sources import Source, SourceLike, choose_corner, load_corners
from orchestrator.study import Spec

Count = tuple[int, int]
"""Passes, and samples."""

_COUNT = re.compile(r"\s*(-?\d{1,12})\s*(?:/|of)\s*(-?\d{1,12})\s*")
_SHARE = re.compile(r"\s*([+-]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][+-]?\d+)?|nan)\s*(%?)\s*")


@dataclass(frozen=True, slots=True)
class _Tally:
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
    """Fuse the late yield with the early one.

    Either stage may be a count, as `(16, 20)` or `"16/20"`, and the early one a share, as `0.9`
    or `"90%"`. Samples are judged by `limits`, or else by a run's specs or by a table's pass/fail
    `column`. Without a `corner`, a sample passes if it does so in every corner.
    """
    stages = [_open(early, "early"), _open(late, "late")]
    earlies, lates = (stage if isinstance(stage, list) else [] for stage in stages)
    earlies, lates, warnings = _pick_corners(earlies, lates, corner, early_corner)
    sources = lates + earlies
    if (limits or column) and not sources:
        raise InputError("limits and columns apply to runs and tables, not to plain numbers")

    def tally(stage: _Tally | list[Source], corners: list[Source]) -> _Tally:
        if isinstance(stage, _Tally):
            return stage
        owner = next((source for source in sources if source.specs and not limits), sources[0])
        criteria = Criteria(limits or owner.specs, owner, bool(limits), column)
        passed, notes = judge_corners(corners, criteria)
        warnings.extend([*corners[0].warnings, *notes])
        return _Tally(float(passed.mean()), len(passed), passed)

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


def _open(given: SourceLike | Count | float, stage: str) -> _Tally | list[Source]:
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
        return _Tally(passed / total, total)
    if isinstance(given, int | float):
        if stage == "early" and not 0 <= given <= 1:
            raise InputError(f"the early yield must be from 0 to 1, as 0.9 or 90%, not {given:g}")
        return _Tally(float(given), None)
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
