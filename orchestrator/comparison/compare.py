"""Did this revision get worse?"""

import math
from pathlib import Path

from orchestrator.commands.run import Folder, run, run_folder
from orchestrator.comparison.baseline import Baseline
from orchestrator.comparison.contrast import contrast
from orchestrator.comparison.result import Comparison
from orchestrator.comparison.revisions import RevisionLike, baseline_of, open_revision
from orchestrator.errors import InputError
from orchestrator.estimators.change import TOLERANCE
from orchestrator.sampling.progress import Listener
from orchestrator.study import Study


def compare(
    base: RevisionLike,
    new: RevisionLike,
    out: Folder | None = None,
    *,
    tolerance: float = TOLERANCE,
    samples: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    progress: Listener | None = None,
) -> Comparison:
    """Test `new` for a drop in yield, or a margin that shrank by more than `tolerance` sigmas.

    Each is a run, a baseline file or a study. Studies are run first, with `samples` and `seed` if
    given, into `out/base` and `out/new`, or else where `run` would put them.
    """
    if not (math.isfinite(tolerance) and tolerance >= 0):
        raise InputError(f"--tolerance is in sigmas, and must be 0 or more, not {tolerance}")
    opened = {"base": open_revision(base), "new": open_revision(new)}
    studies = [revision for revision in opened.values() if isinstance(revision, Study)]
    if not studies and (samples, seed) != (None, None):
        raise InputError("--samples and --seed are for studies, and neither revision is one")

    # Two revisions often have one name, and then neither may take the other's run directory.
    clash = len({_folder(revision) for revision in opened.values()}) == 1

    def finished(role: str) -> Baseline:
        revision = opened[role]
        if isinstance(revision, Baseline):
            return revision
        study = revision.revised(name=f"{revision.name}-{role}") if clash else revision
        folder = None if out is None else Path(out, role)
        return baseline_of(
            run(study, folder, samples=samples, seed=seed, jobs=jobs, progress=progress)
        )

    return contrast(finished("base"), finished("new"), tolerance=tolerance)


def _folder(revision: Baseline | Study) -> Path | None:
    folder = run_folder(revision, None) if isinstance(revision, Study) else revision.folder
    return folder and folder.resolve()
