"""The spread and the yield if one level of the process had less variance."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats, Ints
from orchestrator.display.units import units_of
from orchestrator.errors import InputError, Place, nearest_or_all
from orchestrator.estimators.attribution import unit_variates
from orchestrator.estimators.response_surface import ResponseSurface
from orchestrator.methods.dispatch import build_design
from orchestrator.methods.stopping import StoppingRule
from orchestrator.model import LEVELS, Rows, Status
from orchestrator.process.scenarios import Performance, Scenario, WhatIf, narrowed
from orchestrator.sampling.attribution import fit_metrics
from orchestrator.sampling.function import open_problem
from orchestrator.sampling.inputs import points_of
from orchestrator.sampling.judging import judge, limits_of
from orchestrator.sampling.progress import Listener
from orchestrator.store import Run, RunLike, open_run
from orchestrator.store.rows import join_rows

_BATCH_VALUES = 2**22
# All that a fit misses may lie in the level that is cut, so even a few percent can mislead.
_TRUSTED = 0.99

ByLevel = dict[str, Rows]


@dataclass(frozen=True, slots=True)
class _Fit:
    surface: ResponseSurface
    logarithmic: bool = False

    def moved(self, values: Floats, before: Floats, after: Floats) -> Floats:
        """Each sample moves as the fit does, and keeps what the fit leaves unexplained."""
        change = self.surface.predict(after) - self.surface.predict(before)
        return values * np.exp(change) if self.logarithmic else values + change


def what_if(
    run: RunLike,
    levels: Sequence[str] = (),
    *,
    cut: float = 0.9,
    simulate: bool = True,
    jobs: int | None = None,
    progress: Listener | None = None,
) -> WhatIf:
    """The spread and the yield if one level of the process had less variance.

    The run's own draws are narrowed, so that luck largely cancels between the scenarios.

    The fit of each metric, or of its logarithm if that fits better, predicts the change. Uniform
    and truncated variables shrink with their bounds, and a two-point variable stays at its nominal
    in the share `cut` of its draws.

    Args:
        run: A run, or its directory.
        levels: Each is cut in turn; by default, all that the run has.
        cut: The share of the level's variance that goes.
        simulate: Confirm what each metric's fit predicts, on the circuit that the run stored. That
            runs its Python metrics too.
        jobs: How many cores to use; by default, all.
        progress: True for a bar, or a `Listener`.

    Example:
        >>> found = spiceyield.what_if(run, cut=0.75)
        >>> round(found.scenarios[0].simulated.std["out"] / found.baseline.std["out"], 2)
        0.5
    """
    run = open_run(run)
    chosen = _checked_levels(run, [levels] if isinstance(levels, str) else levels, cut)
    fits = {corner: _fit(run, corner) for corner in run.corners}
    predicted = {corner: _predict(run, corner, fits[corner], chosen, cut) for corner in run.corners}
    simulated = {
        corner: _simulate(run, corner, chosen, cut, jobs, progress)
        for corner in (run.corners if simulate else ())
    }
    scenarios = tuple(
        Scenario(
            level,
            _outlook(run, predicted, level),
            _outlook(run, simulated, level) if simulate else None,
        )
        for level in chosen
    )
    spreads = {name: metric.std for name, metric in run.summary.metrics.items()}
    warnings = tuple(dict.fromkeys(_warnings(run, chosen, fits, simulated)))
    baseline = Performance(spreads, run.summary.failure)
    return WhatIf(cut, run.summary.samples, baseline, scenarios, warnings, units_of(run))


def _checked_levels(run: Run, levels: Sequence[str], cut: float) -> list[str]:
    place, method = Place(str(run.folder)), run.study.method
    if not 0 < cut <= 1:
        raise InputError(f"the cut must be above 0 and at most 100%, not {100 * cut:g}%")
    if not method.traits.random:
        raise InputError(
            f"a what-if narrows random draws, which {method.name} does not make; run the study "
            "with monte-carlo, sobol or latin-hypercube",
            place,
        )
    if not run.summary.complete:
        raise InputError("the run is not complete; run its study again to finish it", place)
    found = {variable.level for variable in run.variables}
    present: list[str] = [level for level in LEVELS if level in found]
    for level in levels:
        if level not in present:
            advice = nearest_or_all(level, present)
            raise InputError(f"nothing in the run varies at level '{level}'{advice}", place)
    return list(dict.fromkeys(levels)) or present


def _batches(run: Run, corner: str) -> Iterator[tuple[Ints, Floats]]:
    count, size = run.summary.samples, max(_BATCH_VALUES // len(run.variables), 1)
    for start in range(0, count, size):
        rows = np.arange(start, min(start + size, count))
        yield rows, points_of(run, corner, rows)


def _fit(run: Run, corner: str) -> dict[str, _Fit]:
    """A metric of one sign may fit better in its logarithm, as leakage does."""
    metrics = run.samples(corner).metrics
    fits = {name: _Fit(surface) for name, surface in fit_metrics(run, corner, metrics).items()}
    logarithms = {
        name: np.log(np.abs(metrics[name]))
        for name in fits
        if np.nanmin(metrics[name]) > 0 or np.nanmax(metrics[name]) < 0
    }
    for name, surface in (fit_metrics(run, corner, logarithms) if logarithms else {}).items():
        if surface.r2 > fits[name].surface.r2:
            fits[name] = _Fit(surface, logarithmic=True)
    return fits


def _predict(
    run: Run, corner: str, fits: Mapping[str, _Fit], levels: Sequence[str], cut: float
) -> ByLevel:
    samples, about = run.samples(corner), run.about(corner)
    values = {level: np.column_stack(list(samples.metrics.values())) for level in levels}
    for rows, points in _batches(run, corner):
        before = unit_variates(about.variables, points)
        for level in levels:
            after = unit_variates(about.variables, narrowed(about.variables, points, level, cut))
            for name, fit in fits.items():
                moved = fit.moved(samples.metrics[name][rows], before, after)
                values[level][rows, about.metrics.index(name)] = moved
    return {level: Rows(values[level], samples.status) for level in levels}


def _simulate(
    run: Run,
    corner: str,
    levels: Sequence[str],
    cut: float,
    jobs: int | None,
    progress: Listener | None,
) -> ByLevel:
    about = run.about(corner)
    pieces: dict[str, list[Rows]] = {level: [] for level in levels}
    with open_problem(run, corner, run.folder, jobs=jobs, progress=progress) as circuit:
        for _, points in _batches(run, corner):
            for level in levels:
                pieces[level].append(circuit.measure(narrowed(about.variables, points, level, cut)))
    return {level: join_rows(pieces[level]) for level in levels}


def _outlook(run: Run, corners: Mapping[str, ByLevel], level: str) -> Performance:
    study, values = run.study, corners[run.corner_named(None)][level].values
    spreads = dict(zip(run.about().metrics, map(_std, values.T), strict=True))
    if not study.specs:
        return Performance(spreads, None)
    failed = [
        judge(rows[level], run.about(corner).metrics, limits_of(study.specs)).failed
        for corner, rows in corners.items()
    ]
    design = build_design(study.method, run.variables, study.seed, plan=study.variation.plan)
    rule = StoppingRule(design, study.method.precision, study.target)
    return Performance(spreads, rule.estimate(np.any(failed, axis=0)))


def _std(values: Floats) -> float | None:
    measured = values[np.isfinite(values)]
    return float((measured - measured[0]).std(ddof=1)) if len(measured) > 1 else None


def _warnings(
    run: Run,
    levels: Sequence[str],
    fits: Mapping[str, Mapping[str, _Fit]],
    simulated: Mapping[str, ByLevel],
) -> Iterator[str]:
    for name in run.about().metrics:
        worst = min((fit[name].surface.r2 for fit in fits.values() if name in fit), default=1.0)
        if worst < _TRUSTED:
            yield f"the fit explains only {worst:.1%} of {name}, so trust the simulated figures"
    if run.summary.errors or run.summary.missing:
        yield "samples that could not be simulated or measured are predicted to fail again"
    if any(v.distribution == "two-point" and v.level in levels for v in run.variables):
        yield "a two-point variable is cut by leaving that share of its draws at the nominal"
    statuses = [rows.status for corner in simulated.values() for rows in corner.values()]
    if errors := sum(int((status >= Status.ERROR).sum()) for status in statuses):
        yield f"{errors:,} of the new simulations did not finish, and count as failures"
