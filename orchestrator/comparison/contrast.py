"""Two revisions held against each other: which samples pair, which tests apply, what they find.

The 5% of false alarms is shared equally among the tests (Bonferroni): one for each yield, and one
for each limit at each corner. The p-values are multiplied by their number. A paired yield is left
unsettled only if more samples broke than were fixed. Under a plan, a lot counts as one sample.
Sobol and Latin hypercube points are treated as independent, which gives away their gain.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from orchestrator.arrays import Bools, Floats, Ints
from orchestrator.comparison.baseline import Baseline
from orchestrator.comparison.differences import edits_of, notes_on
from orchestrator.comparison.result import Basis, Comparison, CornerChange, Flip, Revision
from orchestrator.errors import InputError, some
from orchestrator.estimators.change import Criterion, Judgement
from orchestrator.estimators.metric_change import Limits, MetricChange, Shift, compare_metric
from orchestrator.estimators.yield_change import (
    YieldChange,
    compare_counts,
    compare_flips,
    compare_intervals,
    counted_failure,
)
from orchestrator.sampling.judging import inside
from orchestrator.store import MetricSummary
from orchestrator.study import Spec
from orchestrator.study.methods import METHODS


@dataclass(frozen=True, slots=True)
class _CornerRows:
    """One revision at one corner, with its metrics spelled as the new revision spells them."""

    metrics: dict[str, Floats]
    missed: dict[str, Bools]
    errored: Bools
    failed: Bools
    lots: Ints | None


@dataclass(frozen=True, slots=True)
class _Match:
    """A corner that both revisions have."""

    old: str
    """The base's name for it."""
    metrics: dict[str, str]
    """The base's spelling of each metric that both measure."""


@dataclass(frozen=True, slots=True)
class _Found:
    corners: dict[str, CornerChange]
    overall: YieldChange | None
    tests: int
    identical: bool


def contrast(base: Baseline, new: Baseline, *, tolerance: float) -> Comparison:
    """Where samples allow it, both revisions are held to the new one's specs."""
    corners, basis = _shared_corners(base, new), _basis(base, new)
    matches = {
        name: _Match(old, _shared_metrics(base, old, new, name)) for name, old in corners.items()
    }
    counts = _count(base, corners.values()), _count(new, corners)
    if basis == "paired":
        counts = min(counts), min(counts)
    if basis == "intervals":
        found = _by_intervals(base, new, matches, tolerance)
    else:
        found = _by_samples(base, new, matches, counts, basis, tolerance)
    return Comparison(
        base=_revision(base, counts[0]),
        new=_revision(new, counts[1]),
        basis=basis,
        tolerance=tolerance,
        tests=found.tests,
        corners=found.corners,
        overall=found.overall,
        identical=found.identical,
        trusted=all(c.trusted for side in (base, new) for c in side.header.corners.values()),
        units=new.header.units,
        edits=tuple(edits_of(base, new, corners)),
        notes=tuple(notes_on(base, new, basis, found.corners)),
    )


def _shared_corners(base: Baseline, new: Baseline) -> dict[str, str]:
    """The base's name for each corner of the new revision that both have."""
    before, after = list(base.header.corners), list(new.header.corners)
    if len(before) == len(after) == 1:
        return {after[0]: before[0]}
    if shared := {corner: corner for corner in after if corner in before}:
        return shared
    raise InputError(f"the runs have no corner in common: {_both(before, after)}")


def _shared_metrics(base: Baseline, old: str, new: Baseline, corner: str) -> dict[str, str]:
    before, after = list(base.header.corners[old].metrics), list(new.header.corners[corner].metrics)
    spelled = {name.lower(): name for name in before}
    if shared := {name: spelled[name.lower()] for name in after if name.lower() in spelled}:
        return shared
    raise InputError(f"the runs have no metric in common: {_both(before, after)}")


def _both(before: list[str], after: list[str]) -> str:
    return f"the base has {some(before)}, and the new one has {some(after)}"


def _basis(base: Baseline, new: Baseline) -> Basis:
    if not (base.columns and new.columns):
        return "intervals"
    shared = base.circuit.draws.items() & new.circuit.draws.items()
    return "paired" if shared and base.header.lot == new.header.lot else "independent"


def _count(revision: Baseline, corners: Iterable[str]) -> int:
    count = min(revision.header.corners[corner].samples for corner in corners)
    if count < 1:
        raise InputError(f"'{revision.header.name}' has no samples yet; run it to its end")
    return count


def _revision(revision: Baseline, samples: int) -> Revision:
    folder = None if revision.folder is None else str(revision.folder)
    return Revision(revision.header.name, revision.header.method, samples, folder)


def _by_samples(
    base: Baseline,
    new: Baseline,
    matches: dict[str, _Match],
    counts: tuple[int, int],
    basis: Basis,
    tolerance: float,
) -> _Found:
    shared = {metric for match in matches.values() for metric in match.metrics}
    specs = {name: limits for name, limits in new.header.specs.items() if name in shared}
    limits = sum(limit is not None for pair in specs.values() for limit in pair)
    several = len(matches) > 1
    criterion = Criterion(len(matches) * (1 + limits) + several if specs else 0, tolerance)
    before = [_side(base, match.old, match.metrics, specs, counts[0]) for match in matches.values()]
    after = [
        _side(new, name, {metric: metric for metric in match.metrics}, specs, counts[1])
        for name, match in matches.items()
    ]
    corners = {
        name: _at_corner(old, now, specs, basis, criterion)
        for name, old, now in zip(matches, before, after, strict=True)
    }
    overall = None
    if specs and several:
        overall = _yield(_in_any_corner(before), _in_any_corner(after), basis, criterion)
    return _Found(corners, overall, criterion.tests, all(map(_same_samples, before, after)))


def _side(
    revision: Baseline, corner: str, spelling: dict[str, str], specs: dict[str, Limits], count: int
) -> _CornerRows:
    columns, lot = revision.columns[corner], revision.header.lot
    metrics = {name: columns.metrics[own][:count] for name, own in spelling.items()}
    missed = {
        name: ~inside(metrics[name], Spec(min=low, max=high))
        for name, (low, high) in specs.items()
        if name in metrics
    }
    errored = columns.errored[:count]
    failed = np.logical_or.reduce([errored, *missed.values()])
    return _CornerRows(
        metrics, missed, errored, failed, np.arange(count) // lot if lot > 1 else None
    )


def _in_any_corner(sides: list[_CornerRows]) -> _CornerRows:
    return replace(sides[0], failed=np.logical_or.reduce([side.failed for side in sides]))


def _at_corner(
    base: _CornerRows,
    new: _CornerRows,
    specs: dict[str, Limits],
    basis: Basis,
    criterion: Criterion,
) -> CornerChange:
    paired, lots = basis == "paired", (base.lots, new.lots)
    metrics = {
        name: compare_metric(
            base.metrics[name],
            values,
            specs.get(name, (None, None)),
            criterion,
            paired=paired,
            lots=lots,
        )
        for name, values in new.metrics.items()
    }
    if not specs:
        return CornerChange(None, metrics)
    flips = tuple(_flips(base, new)) if paired else ()
    return CornerChange(_yield(base, new, basis, criterion), metrics, flips)


def _yield(base: _CornerRows, new: _CornerRows, basis: Basis, criterion: Criterion) -> YieldChange:
    if basis == "paired":
        return compare_flips(base.failed, new.failed, criterion, lots=new.lots)
    if base.lots is None and new.lots is None:
        return compare_counts(base.failed, new.failed, criterion)
    before, after = (counted_failure(side.failed, side.lots) for side in (base, new))
    return compare_intervals(
        before, after, criterion, samples=min(len(base.failed), len(new.failed))
    )


def _flips(base: _CornerRows, new: _CornerRows) -> Iterator[Flip]:
    for sample in np.flatnonzero(base.failed != new.failed).tolist():
        broke = bool(new.failed[sample])
        failing = new if broke else base
        metric = next((name for name, missed in failing.missed.items() if missed[sample]), None)
        if metric is None or failing.errored[sample]:
            yield Flip(sample, broke, None, None, None)
        else:
            before, after = (float(side.metrics[metric][sample]) for side in (base, new))
            yield Flip(sample, broke, metric, before, after)


def _same_samples(base: _CornerRows, new: _CornerRows) -> bool:
    return np.array_equal(base.failed, new.failed) and all(
        np.array_equal(base.metrics[name], values, equal_nan=True)
        for name, values in new.metrics.items()
    )


def _by_intervals(
    base: Baseline, new: Baseline, matches: dict[str, _Match], tolerance: float
) -> _Found:
    criterion, corners, identical = Criterion(len(matches), tolerance), {}, True
    for name, match in matches.items():
        before, after = base.header.corners[match.old], new.header.corners[name]
        trusted = before.trusted and after.trusted
        identical &= before == after and trusted
        moments = {
            metric: _moments(before.metrics[own], after.metrics[metric])
            for metric, own in match.metrics.items()
        }
        change = None
        if before.failure and after.failure:
            # More points narrow a grid's bracket by no law that would tell how many are needed.
            known = filter(None, (METHODS.get(side.header.method) for side in (base, new)))
            grid = any(traits.bracketed for traits in known)
            samples = None if grid else max(before.samples, after.samples)
            change = compare_intervals(before.failure, after.failure, criterion, samples=samples)
            if not trusted and change.judgement.finding != "worse":
                change = replace(change, judgement=Judgement("unsettled", change.judgement.p_value))
        corners[name] = CornerChange(change, moments)
    return _Found(corners, None, criterion.tests, identical)


def _moments(base: MetricSummary, new: MetricSummary) -> MetricChange:
    return MetricChange(Shift(base.mean, new.mean), Shift(base.std, new.std), Shift())
