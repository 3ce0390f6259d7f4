"""Where the variance of each of a run's metrics comes from."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.estimators.attribution import Attribution, attribute_variance, unit_variates
from orchestrator.estimators.response_surface import ResponseSurface, fit_surfaces
from orchestrator.sampling.inputs import points_of
from orchestrator.store import Run, RunLike, open_run

# More samples than this would not change a share in its second digit.
_MOST_SAMPLES = 20_000
_LEAST_SAMPLES = 1000
_MOST_VALUES = 10**7
_POOR = 0.9


def attribute(run: RunLike, corner: str | None = None) -> dict[str, Attribution] | None:
    """Where the variance of each metric comes from.

    It is None for a rare-event method, whose samples say little of the bulk of the distribution.

    Args:
        run: A run, or its directory.
        corner: By default, the worst.

    Example:
        >>> shares = spiceyield.attribute(run)["out"].variables
        >>> round(shares["r1.value"], 1), round(shares["r2.value"], 1)
        (0.5, 0.5)
    """
    run = open_run(run)
    if not run.plain:
        return None
    variables = run.about(corner).variables
    found = {
        name: attribute_variance(surface, variables)
        for name, surface in fit_metrics(run, corner, run.samples(corner).metrics).items()
    }
    used = _samples_used(run, corner)
    return {
        name: replace(shares, note="; ".join(_caveats(shares, used, len(variables))))
        for name, shares in found.items()
    } or None


def fit_metrics(
    run: Run, corner: str | None, metrics: Mapping[str, Floats]
) -> dict[str, ResponseSurface]:
    """A surface over the run's unit variates for each of `metrics` that varies."""
    variables, count = run.about(corner).variables, _samples_used(run, corner)
    rows, lattice = np.arange(count), not run.study.method.traits.random
    if run.study.variation.plan is not None or lattice:
        # Neighbouring samples are alike in these, so the first few would not span the rest.
        rows = np.sort(np.random.default_rng(0).permutation(run.summary.samples)[:count])
    points = points_of(run, corner, rows)
    values = np.column_stack([column[rows] for column in metrics.values()])
    # A grid that spans fewer components than variables cannot tell whose square is whose.
    curved = not lattice or bool(np.linalg.matrix_rank(points, rtol=1e-5) == len(variables))
    surfaces = fit_surfaces(unit_variates(variables, points), values, curved=curved)
    return {name: fit for name, fit in zip(metrics, surfaces, strict=True) if fit is not None}


def _samples_used(run: Run, corner: str | None) -> int:
    affordable = max(_MOST_VALUES // len(run.about(corner).variables), _LEAST_SAMPLES)
    return min(run.summary.samples, _MOST_SAMPLES, affordable)


def _caveats(shares: Attribution, used: int, variables: int) -> Iterator[str]:
    if shares.r2 < _POOR:
        cause = (
            "many variables may each add too little to be found in so few samples"
            if shares.samples < 2 * variables
            else "the metric is far from quadratic, or noisy"
        )
        yield f"the fit leaves {1 - shares.r2:.0%} of the variance unexplained: {cause}"
    if shares.samples < used:
        yield f"the {1 - shares.samples / used:.1%} of samples without a value are left out"
