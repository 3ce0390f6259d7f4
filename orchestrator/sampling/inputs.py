"""The normals behind the samples of a run."""

from collections.abc import Sequence

import numpy as np

from orchestrator.arrays import Floats, Ints
from orchestrator.errors import InputError, Place
from orchestrator.methods.monte_carlo import MonteCarlo
from orchestrator.store import RunLike, open_run
from orchestrator.store.run import columns_of


def points_of(run: RunLike, corner: str | None, indices: Ints | Sequence[int]) -> Floats:
    """The normals of some samples, with a column for each of `run.about(corner).variables`.

    Args:
        run: A run, or its directory.
        corner: None for the worst.
        indices: The samples' numbers, from 0.

    Example:
        >>> spiceyield.points_of(run, None, [0, 7]).shape
        (2, 3)
    """
    run = open_run(run)
    corner, wanted = run.corner_named(corner), np.asarray(indices)
    about, count = run.about(corner), run.summary.at(corner).samples
    if len(outside := wanted[(wanted < 0) | (wanted >= count)]):
        cause = f"the run has no sample {outside[0]}; its {count:,} samples are numbered from 0"
        raise InputError(cause, Place(str(run.folder)))
    if not len(wanted):
        return np.empty((0, len(about.variables)))
    study, variables, wanted = run.study, run.variables, wanted.astype(np.int64)
    if not study.method.traits.independent:
        return run.stored_points(corner, wanted)
    design = MonteCarlo(variables, study.method.samples, study.seed, plan=study.variation.plan)
    points = design.points_at(wanted).astype(np.float32)
    if about.variables != variables:
        points = points[:, columns_of(about, variables)]
    return points.astype(np.float64)
