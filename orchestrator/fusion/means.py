"""`fuse mean`: late-stage means and standard deviations, at one corner or many."""

from collections.abc import Sequence

from orchestrator.errors import InputError, some
from orchestrator.estimators.fusion.moments import FusedMoments, fuse_moments
from orchestrator.estimators.fusion.priors import DISAGREEMENT
from orchestrator.fusion.answers import Column, MeanAnswer
from orchestrator.fusion.stages import (
    Stages,
    check_corner,
    disagreement,
    once,
    paired,
)
from orchestrator.sampling.sources import NoValuesError, SourceLike, choose_corner, load_corners


def fuse_mean(
    early: SourceLike,
    late: SourceLike,
    *,
    metrics: Sequence[str] = (),
    by: str | None = None,
    corner: str | None = None,
    early_corner: str | None = None,
    shift: float | None = None,
) -> MeanAnswer:
    """The late-stage mean and standard deviation, at one corner or many.

    Args:
        early: The early stage: a run or a table.
        late: The late stage: a run or a table.
        metrics: By default, all that both stages have.
        by: Group a table's rows by this column, as if by corner.
        corner: Only this corner.
        early_corner: The early corner to borrow from; by default, each late one's namesake.
        shift: What the late stage is known to add. Between two runs it defaults to the difference
            of their nominal values.

    Example:
        >>> [(column, moments)] = spiceyield.fuse_mean(early, late, metrics="y").means
        >>> moments.mean.fused.low < 0 < moments.mean.fused.high
        True
    """
    lates = load_corners(late, by=by)
    earlies = load_corners(early)
    if by and not earlies[0].run and by.casefold() in map(str.casefold, earlies[0].table.names):
        earlies = load_corners(early, by=by)
    check_corner(corner, earlies, lates)
    if corner:
        lates = [choose_corner(lates, corner)]
    means: list[tuple[Column, FusedMoments]] = []
    warnings: list[str] = []
    for source in lates:
        stages = paired(earlies, source, early_corner or (None if source.corner else corner))
        names = metrics or stages.shared_metrics()
        if shift and len(names) > 1:
            raise InputError("a shift belongs to one metric; name it with --metric")
        warnings += [*stages.warnings, *([] if metrics else _unshared(stages))]
        for name in names:
            try:
                column, repeated, notes = stages.column(name, shift)
            except NoValuesError as error:
                if metrics or (len(names) == 1 and len(lates) == 1):
                    raise
                warnings.append(f"{error}; it is left out")
                continue
            known = column.shift or 0.0
            moments = fuse_moments(column.early, column.late, shift=known, repeated=repeated)
            means.append((column, moments))
            warnings += notes
    if not means:
        raise InputError(f"no metric has values in both stages: {warnings[-1]}")
    for column, moments in means:
        warnings += moment_cautions(column, moments, tests=2 * len(means))
    return MeanAnswer(tuple(means), once(warnings))


def moment_cautions(column: Column, moments: FusedMoments, *, tests: int) -> list[str]:
    """`tests` is how many ways to disagree are being looked at, which share the false alarms."""
    subject = f"'{column.metric}'" + (f" at {column.corner}" if column.corner else "")
    cautions = [
        disagreement(f"the {name} of {subject}", moment.agreement, "fusion gains little there")
        for name, moment in (("mean", moments.mean), ("spread", moments.std))
        if moment.agreement < DISAGREEMENT / tests
    ]
    if moments.borrowed_spread and not moments.std.prior:
        cautions.append(f"{subject} is constant in both stages")
    elif moments.borrowed_spread:
        few = (
            "has a single late sample" if len(column.late) == 1 else "is constant in the late stage"
        )
        cautions.append(f"{subject} {few}, so its interval assumes the early spread")
    elif not moments.std.prior:
        cautions.append(f"{subject} is constant in the early stage, which lends it no spread")
    return cautions


def _unshared(stages: Stages) -> list[str]:
    shared = {stages.early.find(name) for name in stages.metrics} | set(stages.metrics)
    alone = [name for name in stages.late.metrics + stages.early.metrics if name not in shared]
    return [f"left out, as only one stage has numbers for them: {some(alone)}"] if alone else []
