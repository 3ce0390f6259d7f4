"""What `check` found, in words and tables."""

from collections.abc import Iterator

from orchestrator.commands.check import Check
from orchestrator.commands.tune import SAFE_SHIFT, Tuning
from orchestrator.display.blocks import Block, Grid, Line, Row, files_read
from orchestrator.display.console import by_level, counted, duration, placed_from_here, quantity
from orchestrator.display.units import infer_units
from orchestrator.sampling.judging import meets

MOST_VARIABLES = 24


def check_blocks(found: Check, *, every: bool = False) -> Iterator[Block]:
    """With `every`, no variable is left out."""
    if rows := list(_metric_rows(found)):
        grid = Grid(["corner", "metric", "nominal", "min", "max", "spec"], rows, left=2)
        grid = grid if found.study.specs else grid.without("min", "max", "spec")
        yield grid if found.study.corners else grid.without("corner")
    for corner, about in found.corners.items():
        if errors := ", ".join(f"{name} {error:.1%}" for name, error in about.fit_error.items()):
            where = f" (corner {corner})" if found.study.corners else ""
            yield Line(f"RMS error of one fitted cell{where}: {errors}")
    yield from files_read(found.files)
    yield from (Line(placed_from_here(str(loop))) for loop in found.loops)
    for name, metric in found.study.python_metrics.items():
        yield Line(f"Runs Python for {name}: {metric}", "unsure")
    split = by_level(found.variables)
    yield Line(counted(len(found.variables), "random variable") + (split and f": {split}"))
    if listed := found.variables if every else found.variables[:MOST_VARIABLES]:
        cells = [
            (v.name, v.level, v.distribution + (f", cut at {v.truncate:g}σ" if v.truncate else ""))
            for v in listed
        ]
        yield Grid(["variable", "level", "distribution"], cells, left=3)
    if more := len(found.variables) - len(listed):
        yield Line(f"and {more:,} more, which --all lists", "muted")


def expected_time(found: Check) -> Line:
    engines = " and ".join(dict.fromkeys(about.engine for about in found.corners.values()))
    return Line(
        f"Expected run time: {duration(found.seconds)} on {counted(found.cores, 'core')} for "
        f"{counted(found.simulations, 'simulation')} ({found.study.method.name}, {engines} engine)"
    )


def tuning_blocks(tuning: Tuning) -> Iterator[Block]:
    rows: list[Row] = [
        [" + ".join(trial.settings), "", "", Line(trial.metric, "bad")]
        if trial.gain is None
        else [" + ".join(trial.settings), f"{trial.gain:.2f}×", f"{trial.shift:.2g}σ", trial.metric]
        for trial in tuning.trials
    ]
    yield Grid(["setting", "gain", "largest shift", "in"], rows, left=1)
    basis = f"on {counted(tuning.samples, 'paired sample')}"
    if not tuning.solver:
        yield Line(f"No setting is both faster and within {SAFE_SHIFT}σ {basis}.")
        return
    yield Line(f"Fastest within {SAFE_SHIFT}σ {basis}; put this in the study:")
    yield Line(f"solver: {{{', '.join(f'{name}: true' for name in tuning.solver)}}}")


def _metric_rows(found: Check) -> Iterator[Row]:
    for corner, about in found.corners.items():
        units = infer_units(about.deck)
        for name, value in about.nominal.items():
            unit = units.get(name.lower(), "")
            judged: Row = ["", "", ""]
            if spec := found.study.specs.get(name):
                verdict = "met" if meets(spec, value) else Line("MISSED", "bad")
                judged = [quantity(spec.min, unit), quantity(spec.max, unit), verdict]
            yield [corner, name, quantity(value, unit, 6), *judged]
