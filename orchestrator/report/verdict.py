"""The answer of a run in one sentence, and the few lines that qualify it."""

from collections.abc import Callable
from functools import partial

from orchestrator.display.blocks import Line, Tone
from orchestrator.display.console import (
    ABSENT,
    counted,
    interval,
    percent,
    probability,
    probability_form,
    with_interval,
)
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.sigma import equivalent_sigma
from orchestrator.store import Run
from orchestrator.store.summary import Failure

_OPENINGS: dict[str | None, tuple[str, Tone]] = {
    "met": ("Target met", "good"),
    "missed": ("Target missed", "bad"),
    "inconclusive": ("Inconclusive", "unsure"),
    None: ("", ""),
}
_STOPPED = {"precision": "the precision was reached", "target": "the verdict was decided"}


def headline(run: Run) -> Line:
    """The verdict, with its interval and its target."""
    summary = run.summary
    opening, tone = _OPENINGS[summary.earned_verdict]
    if not summary.complete:
        opening, tone = "Incomplete run", "unsure"
    elif not summary.trusted:
        opening = f"{opening}, and not to be trusted" if opening else "Not to be trusted"
        tone = "bad" if summary.verdict == "missed" else "unsure"
    claim = (
        _no_yield(run) if summary.failure is None else _claim(run, summary.failure) + _against(run)
    )
    return Line(f"{opening}: {claim}." if opening else f"{claim[0].upper()}{claim[1:]}.", tone)


def interval_name(run: Run) -> str:
    """A grid draws nothing at random, so its interval is no matter of confidence."""
    return "bracket" if run.study.method.traits.bracketed else "95% interval"


def _no_yield(run: Run) -> str:
    samples = counted(run.summary.samples, "sample")
    if run.study.specs:
        return f"there is no estimate yet, after {samples}"
    metrics = counted(len(run.summary.metrics), "metric")
    return f"{samples} of {metrics}, with no specs to judge a yield by"


def _claim(run: Run, failure: Failure) -> str:
    over = f" over {len(run.corners):,} corners" if len(run.corners) > 1 else ""
    name, target = interval_name(run), run.summary.target
    if run.plain:
        passing = failure.complement()
        show = _telling_apart(percent, passing, None if target is None else 1 - target)
        if failure.estimate == 0:
            return f"the yield{over} is at least {show(passing.low)} ({name}; no sample failed)"
        return f"the yield{over} is {show(passing.estimate)} ({name} {interval(passing, show)})"
    subject = f"the failure probability{over}"
    show = _telling_apart(probability_form(failure), failure, target)
    if failure.estimate == 0:
        return f"{subject} is below {show(failure.high)} ({name}; no failure was found)"
    if failure.bound:
        subject = f"the failure probability, summed{over},"
    far = "" if failure.sigma is None else f", or {failure.sigma:.2f}σ"
    return f"{subject} is {show(failure.estimate)} ({name} {interval(failure, show)}){far}"


def _against(run: Run) -> str:
    target = run.study.target
    if target is None:
        return ""
    if target.yield_ is None:
        return f", against a target of {target.sigma:g}σ ({probability(target.failure)} failing)"
    return f", against a target {'' if run.plain else 'yield '}of {100 * target.yield_:.12g}%"


def _telling_apart(
    form: Callable[..., str], estimate: Estimate, target: float | None
) -> Callable[[float], str]:
    """`form`, with digits enough that the interval's ends and the target all read differently."""
    values = {estimate.low, estimate.high} | (set() if target is None else {target})
    for extra in range(4):
        if len({float(form(value, extra).rstrip("%")) for value in values}) == len(values):
            break
    return partial(form, extra=extra)


def qualifiers(run: Run) -> list[Line]:
    """What failed, where, and what that means for an array."""
    summary, lines = run.summary, []
    failure = summary.failure
    if failure and run.plain and summary.failures:
        where = " in some corner" if len(run.corners) > 1 else ""
        far = "" if failure.sigma is None else f", which is {sigmas(failure)}"
        total = counted(summary.samples, "sample")
        lines.append(f"{summary.failures:,} of {total} failed{where}{far}.")
    if lost := _lost(run):
        lines.append(lost)
    if failure and len(run.corners) > 1 and summary.worst_corner:
        lines.append(f"The worst corner is '{summary.worst_corner}'.")
    if doubted := [name for name, found in summary.corners.items() if not found.trusted]:
        lines.append(f"The estimate is not to be trusted at {', '.join(doubted)}.")
    if failure and failure.bound:
        lines.append("The sum errs on the safe side: a die that fails at two corners counts twice.")
    if summary.array:
        cells, working = summary.array.cells, with_interval(summary.array.working)
        if failure and failure.estimate == 0:
            working = f"at least {percent(summary.array.working.low)}"
        lines.append(f"An array of {cells:,} such cells, without redundancy, yields {working}.")
    if summary.stopped_early:
        reason = _STOPPED.get(summary.stopped_early, summary.stopped_early)
        lines.append(f"Stopped early: {reason}.")
    if ruled_out := summary.details.get("ruled_out"):
        lines.append(ruled_out)
    return [Line(line) for line in lines]


def _lost(run: Run) -> str:
    summary = run.summary
    parts = [
        f"{counted(count, 'simulation')} {what}"
        for count, what in (
            (summary.errors, "ended in an error or timed out"),
            (summary.missing, "could not measure a spec's metric"),
        )
        if count
    ]
    outcome = "; each counts as a failure." if run.study.specs else "."
    return " and ".join(parts) + outcome if parts else ""


def sigmas(failure: Estimate) -> str:
    """A failure probability as `1.73σ`; where none was seen, what its bound shows."""
    if (sigma := equivalent_sigma(failure.estimate)) is not None:
        return f"{sigma:.2f}σ"
    least = equivalent_sigma(failure.high)
    return ABSENT if least is None else f"> {least:.2f}σ"


def recipe(run: Run) -> Line:
    """How the answer was reached."""
    summary = run.summary
    parts = (
        summary.name,
        summary.method,
        counted(summary.simulations, "simulation"),
        counted(summary.variables, "variable"),
        f"{summary.engine} engine",
        f"seed {summary.seed}",
    )
    return Line(" · ".join(parts), "muted")
