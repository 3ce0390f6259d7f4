"""The samples worth a closer look: the worst of each metric, and those that went wrong."""

import re
import shlex
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from orchestrator.display.blocks import Block, Grid, Line, PageSection, Row
from orchestrator.display.console import counted, quantity
from orchestrator.model import Status
from orchestrator.report.diagnostics import cause_of
from orchestrator.sampling.judging import bounds_of
from orchestrator.store import Run, Samples
from orchestrator.study import Spec

_NUMBER = re.compile(r"(?<![\w.])[-+]?\d[\d.]*(?:e[-+]?\d+)?")
_CAUSES = 20
_OUTCOMES = {
    Status.OK: "solved again",
    Status.MISSING: "not measured",
    Status.ERROR: "error",
    Status.TIMEOUT: "timeout",
}


@dataclass(frozen=True, slots=True)
class Extreme:
    corner: str
    sample: int
    value: float
    excess: float
    """How far outside the spec it is (negative inside); without a spec, from the median."""


def worst_samples(
    samples: dict[str, Samples], metric: str, spec: Spec | None, count: int
) -> list[Extreme]:
    """The `count` worst measured values of `metric` over these corners, the very worst first."""
    found = []
    for corner, table in samples.items():
        values = table.metrics.get(metric, np.empty(0))
        measured = np.flatnonzero(np.isfinite(values))
        if not len(measured):
            continue
        kept = values[measured]
        low, high = bounds_of(spec) if spec else (float(np.median(kept)),) * 2
        excess = np.maximum(low - kept, kept - high)
        last = max(0, len(kept) - count)
        near = np.flatnonzero(excess >= np.partition(excess, last)[last])
        for row in near[np.argsort(-excess[near], kind="stable")[:count]]:
            found.append(Extreme(corner, int(measured[row]), float(kept[row]), float(excess[row])))
    return sorted(found, key=lambda extreme: -extreme.excess)[:count]


def replay_command(folder: str, sample: int, corner: str | None) -> Line:
    words = ["spiceyield", "replay", folder, "--sample", str(sample)]
    words += ["--corner", corner] if corner else []
    return Line(shlex.join([*words, "--out", f"sample-{sample}.cir"]), "code")


def _replay(run: Run, sample: int, corner: str) -> Line:
    return replay_command(str(run.folder), sample, corner if run.summary.corners else None)


def _trimmed(run: Run, grid: Grid) -> Grid:
    """Less the corners of a run without any, and the replays of a model that has no deck."""
    replayable = run.model_json().get("kind") != "gates"
    return grid.without(
        *([] if run.summary.corners else ["corner"]), *([] if replayable else ["replay"])
    )


def worst_section(run: Run, samples: dict[str, Samples], units: dict[str, str]) -> PageSection:
    """For plain samples the worst values; a rare-event run's are merely its farthest guesses."""
    names = list(run.study.specs or run.summary.metrics)
    rows: list[Row] = []
    for name in names:
        spec = run.study.specs.get(name)
        for one in worst_samples(samples, name, spec, max(1, min(5, 12 // len(names)))):
            value = Line(quantity(one.value, units[name]), "bad" if spec and one.excess > 0 else "")
            replay = _replay(run, one.sample, one.corner)
            rows.append([name, one.corner, str(one.sample), value, replay])
    grid = _trimmed(run, Grid(("metric", "corner", "sample", "value", "replay"), rows, left=5))
    blocks: list[Block] = [grid] if rows else []
    for region in run.summary.details.get("regions", ())[:5]:
        if region["sample"] is not None and "replay" in grid.headers:
            blocks.append(Line(f"The most likely failure with {cause_of(region, run, units)}:"))
            blocks.append(_replay(run, region["sample"], run.corner_named(None)))
    if rows and not run.plain:
        blocks.insert(
            0, Line("The method went looking for these; they may be very unlikely.", "muted")
        )
    return PageSection("Worst samples", blocks)


def errors_section(run: Run, samples: dict[str, Samples]) -> PageSection:
    """What the simulator said, with messages that differ only in their numbers taken as one."""
    causes: dict[tuple[Status, str], list[tuple[str, int]]] = defaultdict(list)
    for corner, table in samples.items():
        for sample in sorted({*np.flatnonzero(table.status).tolist(), *table.notes}):
            cause = _NUMBER.sub("", table.notes.get(sample, ""))
            causes[Status(table.status[sample]), cause].append((corner, sample))
    if not causes:
        clean = [Line("Every sample was simulated and measured.")]
        return PageSection("Simulator errors", clean if run.summary.simulations else [])
    ranked = sorted(
        causes.items(), key=lambda item: (-min(item[0][0], Status.ERROR), -len(item[1]))
    )
    rows: list[Row] = []
    for (status, _), members in ranked[:_CAUSES]:
        corner, sample = members[0]
        outcome = Line(_OUTCOMES[status], "bad" if status else "")
        message = _message(samples[corner], sample)
        rows.append([outcome, f"{len(members):,}", message, corner, _replay(run, sample, corner)])
    headers = ("outcome", "samples", "first message", "corner", "replay")
    blocks: list[Block] = [_trimmed(run, Grid(headers, rows, left=5))]
    if len(ranked) > _CAUSES:
        blocks.append(Line(f"And {counted(len(ranked) - _CAUSES, 'rarer message')}.", "muted"))
    return PageSection("Simulator errors", blocks)


def _message(samples: Samples, sample: int) -> str:
    lacking = (name for name, values in samples.metrics.items() if np.isnan(values[sample]))
    return (samples.notes.get(sample) or f"no value for {', '.join(lacking)}")[:400]
