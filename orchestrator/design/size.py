"""Choose a study's design parameters for its target, and verify the choice."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from scipy.special import ndtr, ndtri

from orchestrator.commands.run import Folder
from orchestrator.design.candidates import AssessedDesign, DesignCandidates
from orchestrator.design.local import TOLERANCE
from orchestrator.design.quantile import Side
from orchestrator.design.search import SizeSearch
from orchestrator.design.space import DesignSpace
from orchestrator.design.stored import RowStore
from orchestrator.design.verify import aim_beyond, verify
from orchestrator.design.worst_case import finite, folder_for
from orchestrator.errors import InputError, Place
from orchestrator.files.atomic import write_atomic
from orchestrator.methods.problem import Limit
from orchestrator.sampling.prepare import one_blas_thread, resolve_study
from orchestrator.sampling.progress import Listener
from orchestrator.shown import Shown
from orchestrator.store import Run
from orchestrator.store.layout import REPORT, write_json
from orchestrator.store.summary import FORMAT, Failure, Verdict, strict_json
from orchestrator.study import StudyLike

SIZING, PARAMETERS = "sizing.json", "parameters.yaml"
_ATTEMPTS = 3
_UNTARGETED = 3.0


@dataclass(frozen=True, slots=True, kw_only=True)
class SizedLimit:
    """One limit at one corner, before and after. Its sigmas are the search's own estimates.

    Example:
        >>> design = {"parameters": {"spread": {"min": 8, "max": 20}}}
        >>> limit = spiceyield.size(study | {"design": design}, "runs/sized").limits[0]
        >>> limit.side, round(limit.sigma_before), round(limit.sigma_after)
        ('min', 2, 3)
    """

    metric: str
    side: Side
    corner: str
    limit: float
    nominal_before: float | None
    nominal_after: float | None
    sigma_before: float
    sigma_after: float
    """How far away the limit is; negative if most dies miss it."""
    share: float
    """Of the failure probability that is left."""
    in_conflict: bool
    """Whether the target is not met because this limit and another want opposite changes."""


@dataclass(frozen=True, slots=True, repr=False, kw_only=True)
class Sizing(Shown):
    """What `size` chose. `print` shows it, and so does a notebook.

    Example:
        >>> design = {"parameters": {"spread": {"min": 8, "max": 20}}}
        >>> sized = spiceyield.size(study | {"design": design}, "runs/sized")
        >>> sized.parameters, sized.bounds, sized.verdict
        ({'spread': 8.0}, {'spread': 'min'}, None)
    """

    format: int = FORMAT
    name: str
    parameters: dict[str, float]
    failure: Failure | None
    verdict: Verdict | None
    """That of the verification."""
    simulations: int
    """Of the search and of every verification."""
    designs: int
    """How many were compiled."""
    cost: float | None
    start: dict[str, float]
    start_cost: float | None
    out_of_reach: bool
    """Whether no sizes were found that meet the target, so that these are the safest."""
    limits: tuple[SizedLimit, ...]
    bounds: dict[str, Side]
    """The parameters that ended on a bound."""
    paste: str
    """The lines to put in the study."""
    warnings: tuple[str, ...]
    folder: Path
    verification: Run
    """The run that gave the verdict. Its `study` has the chosen sizes."""

    def to_json(self) -> dict[str, Any]:
        """As `--json` prints it, and as `sizing.json` holds it."""
        folders = {"folder": str(self.folder), "verification": str(self.verification.folder)}
        plain = {name: getattr(self, name) for name in self.__dataclass_fields__} | folders
        data: dict[str, Any] = strict_json(plain)
        return data


def size(
    study: StudyLike,
    out: Folder | None = None,
    *,
    jobs: int | None = None,
    progress: Listener | None = None,
) -> Sizing:
    """Choose the `design` parameters so that the target is met and `minimize` is least.

    Without `minimize`, it makes failure least likely. Called again, it continues from `out`.

    Args:
        study: The path of its file, a mapping with the same keys, or a `Study`.
        out: The folder for the work and the results; by default `runs/<study name>-size`.
        jobs: How many cores to use; by default, all.
        progress: True for a bar, or a `Listener`.

    Example:
        >>> design = {"parameters": {"spread": {"min": 1, "max": 20, "step": 1}}}
        >>> loosest = {"design": design | {"minimize": "-spread"}, "target": {"sigma": 4.5}}
        >>> sized = spiceyield.size(study | loosest, "runs/loosest")
        >>> sized.parameters, sized.verdict
        ({'spread': 4.0}, 'met')
    """
    from orchestrator.design.size_view import write_page

    resolved = resolve_study(study)
    space, folder = DesignSpace(resolved), folder_for(resolved, out, "size").absolute()
    _require_room(folder)
    with (
        contextlib.closing(RowStore(folder, resolved.timeout, jobs, progress)) as store,
        one_blas_thread(),
        contextlib.closing(DesignCandidates(space, store)) as candidates,
    ):
        target = resolved.target and resolved.target.failure
        search = SizeSearch(candidates, aim_beyond(target) if target else _UNTARGETED)
        first = search.first()
        best, runs = search.best(first), list[Run]()
        for attempt in range(1, _ATTEMPTS + 1):
            runs += verify(candidates.at(best.sizes), best.sigma, store, attempt)
            reached = best.sigma >= search.aim - TOLERANCE
            short = _shortfall(runs[-1])
            if not (short and reached and space.has_cost) or attempt == _ATTEMPTS:
                break
            search.aim = best.sigma + short
            if (better := search.improve(best, 0.2)).sizes == best.sizes:
                reached = False
                break
            best = better
        unmet = runs[-1].summary.verdict in ("missed", "inconclusive")
        conflicts = search.conflicts(best) if unmet else set()
    limits = tuple(_limits(candidates, first, best, conflicts))
    sized = _sizing(candidates, first, best, runs, reached, limits)
    write_json(folder / SIZING, sized.to_json())
    write_atomic(folder / PARAMETERS, sized.paste)
    write_page(sized, folder / REPORT)
    for warning in sized.warnings:
        store.listener.warning(warning)
    return sized


def _require_room(folder: Path) -> None:
    taken = [name for name in (REPORT, PARAMETERS) if (folder / name).exists()]
    if taken and not (folder / SIZING).exists():
        cause = f"this would overwrite its {' and '.join(taken)}; choose another --out"
        raise InputError(cause, Place(str(folder)))


def _shortfall(run: Run) -> float:
    """The sigmas to add, so that another verification is likely to meet the target."""
    failure, target = run.summary.failure, run.summary.target
    if failure is None or target is None or failure.high <= target or not failure.estimate:
        return 0.0
    high, estimate = (float(ndtri(min(p, 0.9))) for p in (failure.high, failure.estimate))
    return high - float(ndtri(target)) + (high - estimate) / 1.5


def _sizing(
    candidates: DesignCandidates,
    first: AssessedDesign,
    best: AssessedDesign,
    runs: list[Run],
    reached: bool,
    limits: tuple[SizedLimit, ...],
) -> Sizing:
    space, store, summary = candidates.space, candidates.store, runs[-1].summary
    sides: tuple[Side, Side] = ("min", "max")
    bounds = {
        it.name: side
        for it, value in zip(space.parameters, best.sizes, strict=True)
        for side, end in zip(sides, (it.low, it.high), strict=True)
        if value == it.allowed(end)
    }
    return Sizing(
        name=space.study.name,
        parameters=space.named(best.sizes),
        failure=summary.failure,
        verdict=summary.verdict,
        simulations=store.count + sum(run.summary.simulations for run in runs),
        designs=len(candidates),
        cost=best.cost if space.has_cost else None,
        start=space.named(first.sizes),
        start_cost=first.cost if space.has_cost else None,
        out_of_reach=summary.verdict == "missed" and not reached,
        limits=limits,
        bounds=bounds,
        paste=yaml.safe_dump(_plain(space.keys(best.sizes)), sort_keys=False),
        warnings=(*_remarks(candidates, first), *summary.warnings),
        folder=store.folder,
        verification=runs[-1],
    )


def _plain(value: Any) -> Any:
    """A generator's options may hold paths, where they were given from Python."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return str(value) if isinstance(value, Path) else value


def _limits(
    candidates: DesignCandidates,
    first: AssessedDesign,
    best: AssessedDesign,
    conflicts: set[tuple[str, Limit]],
) -> Iterator[SizedLimit]:
    before, after = first.by_limit(), best.by_limit()
    total = math.fsum(ndtr(-it) for it in after.values())
    for at, corner in enumerate(candidates.prepared.models):
        for limit in candidates.prepared.limits:
            yield SizedLimit(
                metric=limit.metric,
                side=limit.side,
                corner=corner,
                limit=limit.value,
                nominal_before=finite(first.nominals[at][limit.metric]),
                nominal_after=finite(best.nominals[at][limit.metric]),
                sigma_before=before[corner, limit],
                sigma_after=after[corner, limit],
                share=float(ndtr(-after[corner, limit])) / total if total else 0.0,
                in_conflict=(corner, limit) in conflicts,
            )


def _remarks(candidates: DesignCandidates, first: AssessedDesign) -> Iterator[str]:
    if first.sizes != candidates.space.start:
        yield "the given sizes could not be simulated, so the search began from others"
    if refused := list(candidates.refused.values()):
        tried = f"{len(refused)} of the {len(candidates)} designs tried"
        yield f"{tried} did not simulate, and were passed over; the first: {refused[0].cause}"
