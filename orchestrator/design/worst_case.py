"""Each metric at so many sigmas, with the likeliest die that has that value."""

import contextlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.circuits.models import restore_deck
from orchestrator.commands.run import Folder, run_folder
from orchestrator.design.audit import AuditedQuantiles
from orchestrator.design.quantile import MetricQuantile, Side
from orchestrator.design.stored import RowStore
from orchestrator.display.console import printable, quantity
from orchestrator.display.units import infer_units
from orchestrator.errors import InputError
from orchestrator.estimators.sigma import equivalent_sigma
from orchestrator.files.atomic import write_atomic
from orchestrator.model import Model
from orchestrator.sampling.prepare import (
    Prepared,
    one_blas_thread,
    prepare,
    require_something_to_sample,
    resolve_study,
)
from orchestrator.sampling.progress import Listener
from orchestrator.shown import Shown
from orchestrator.store.layout import write_json
from orchestrator.store.summary import FORMAT, strict_json
from orchestrator.study import Study, StudyLike

CASES = "worst-cases.json"
MOST_SIGMA = 10
_DEFAULT_SIGMA = 3.0
_LISTED = 10
_COPY = re.compile(r"_copy\d+\.")


@dataclass(frozen=True, slots=True, kw_only=True)
class WorstCase:
    """One tail of one metric at one corner.

    Example:
        >>> low, high = spiceyield.worst_case(study).cases
        >>> high.side, round(high.value, 2), high.met, round(high.die["r2.value"])
        ('max', 1.02, False, 2)
    """

    metric: str
    side: Side
    """`max` for the upper tail, and `min` for the lower."""
    corner: str
    value: float | None
    """The quantile; None if the metric cannot be measured that far out."""
    low: float | None
    high: float | None
    """Its 95% interval."""
    nominal: float | None
    unit: str
    limit: float | None
    """The spec on this side, if there is one."""
    met: bool | None
    """Whether the interval is within the limit. None if it is on both sides, or if it is within
    but not trusted."""
    trusted: bool
    doubts: tuple[str, ...]
    """Why it is not trusted."""
    die: dict[str, float]
    """The likeliest die that has the value: each variable's normal, in sigmas."""
    devices: dict[str, float]
    """What that die adds to the nominal value of each parameter of a device."""
    deck: Path | None = None
    """That die for plain ngspice. A gate-level model has none."""

    @property
    def deviations(self) -> list[tuple[str, float]]:
        """The variables that the die moves noticeably, with their sigmas, largest first."""
        moved = sorted(self.die.items(), key=lambda item: -abs(item[1]))
        return [(name, z) for name, z in moved if abs(z) > 0.05 * abs(moved[0][1])]


@dataclass(frozen=True, slots=True, repr=False, kw_only=True)
class WorstCases(Shown):
    """What `worst_case` found. `print` shows it, and so does a notebook.

    Example:
        >>> found = spiceyield.worst_case(study, sigma=2)
        >>> found.sigma, [case.side for case in found.cases], found.simulations < 300
        (2.0, ['min', 'max'], True)
    """

    format: int = FORMAT
    name: str
    sigma: float
    cases: tuple[WorstCase, ...]
    simulations: int
    folder: Path
    streams: dict[str, str]
    """The name by which each variable is drawn, and so found again in a revision."""
    warnings: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        """As `--json` prints it, and as `worst-cases.json` holds it."""
        data: dict[str, Any] = strict_json(self) | {"folder": str(self.folder)}
        for case in data["cases"]:
            case["deck"] = case["deck"] and str(case["deck"])
        return data


def worst_case(
    study: StudyLike,
    out: Folder | None = None,
    *,
    sigma: float | None = None,
    jobs: int | None = None,
    progress: Listener | None = None,
) -> WorstCases:
    """For each limit at each corner, the metric's true quantile and the likeliest die that has it.

    Without specs, it takes both tails of every metric.

    Args:
        study: The path of its file, a mapping with the same keys, or a `Study`.
        out: The folder for the dies and their decks; by default `runs/<study name>-worst-case`.
        sigma: How rare, as a one-sided normal quantile. By default the study's target, else 3.
        jobs: How many cores to use; by default, all.
        progress: True for a bar, or a `Listener`.

    Example:
        >>> found = spiceyield.worst_case(study, "runs/six", sigma=6)
        >>> [(round(case.value, 2), case.deck.name) for case in found.cases]
        [(0.96, 'out-min.cir'), (1.04, 'out-max.cir')]
    """
    resolved = resolve_study(study)
    sigma = _sigma(resolved, sigma)
    folder = folder_for(resolved, out, "worst-case").absolute()
    with (
        contextlib.closing(RowStore(folder, resolved.timeout, jobs, progress)) as store,
        prepare(resolved, jobs=jobs, progress=progress) as prepared,
        one_blas_thread(),
    ):
        require_something_to_sample(prepared)
        cases: list[WorstCase] = []
        for corner in prepared.models:
            cases += _at_corner(prepared, corner, store, sigma, cases)
    doubts = (
        prepared.at(case.corner, f"the {case.side} of {case.metric} is not to be trusted: {doubt}")
        for case in cases
        for doubt in case.doubts
    )
    found = WorstCases(
        name=resolved.name,
        sigma=sigma,
        cases=tuple(cases),
        simulations=store.count,
        folder=folder,
        streams={variable.name: variable.stream for variable in prepared.variables},
        warnings=(*prepared.warnings, *doubts),
    )
    write_json(folder / CASES, found.to_json())
    for warning in found.warnings:
        store.listener.warning(warning)
    return found


def folder_for(study: Study, out: Folder | None, command: str) -> Path:
    """`out`, or a folder beside that of the study's run."""
    folder = run_folder(study, out)
    return folder.with_name(f"{folder.name}-{command}") if out is None else folder


def within(value: float | None, side: Side, limit: float | None) -> bool | None:
    """Whether a value meets a limit; None without one."""
    if limit is None:
        return None
    return value is not None and (value <= limit if side == "max" else value >= limit)


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _sigma(study: Study, given: float | None) -> float:
    if given is not None:
        if not 0 < given <= MOST_SIGMA:
            raise InputError(f"--sigma must be above 0 and at most {MOST_SIGMA}, not {given:g}")
        return given
    if study.target is None:
        return _DEFAULT_SIGMA
    sigma = study.target.sigma or equivalent_sigma(study.target.failure) or 0.0
    if not 0 < sigma <= MOST_SIGMA:
        cause = f"the target is {sigma:.3g}σ; give a --sigma above 0 and at most {MOST_SIGMA}"
        raise InputError(cause, study.place("target"))
    return sigma


def _at_corner(
    prepared: Prepared, corner: str, store: RowStore, sigma: float, earlier: list[WorstCase]
) -> list[WorstCase]:
    model, study = prepared.models[corner], prepared.study
    metrics, sides = model.about.metrics, tuple[Side, ...](("min", "max"))
    tails: list[tuple[str, Side, float | None]]
    tails = [(it.metric, it.side, it.value) for it in prepared.limits]
    tails = tails or [(metric, side, None) for metric in metrics for side in sides]
    cases: list[WorstCase] = []

    def sampling(metric: int, side: Side) -> None:
        doing = f"no model holds for the {side} of {metrics[metric]}; sampling it with high-sigma"
        store.listener.notice(prepared.at(corner, doing))

    with store.open(model) as circuit:
        search = AuditedQuantiles(circuit, model.about.variables, sigma, study.seed, sampling)
        for metric, side, limit in tails:
            found = search.quantile(metrics.index(metric), side)
            case = _case(model, corner, metric, side, limit, found)
            if found.dies and (deck := restore_deck(model.to_json())):
                stem = "-".join([metric, side, *[corner] * bool(study.corners)])
                path = _unused(store.folder, stem, [it.deck for it in (*earlier, *cases)])
                header = [printable(line) for line in _header(study, case, sigma)]
                with contextlib.closing(deck):
                    write_atomic(path, deck.sample_deck(found.dies[0], header))
                case = replace(case, deck=path)
            cases.append(case)
    return cases


def _case(
    model: Model, corner: str, metric: str, side: Side, limit: float | None, found: MetricQuantile
) -> WorstCase:
    names = (variable.name for variable in model.about.variables)
    return WorstCase(
        metric=metric,
        side=side,
        corner=corner,
        value=finite(found.value),
        low=finite(found.low),
        high=finite(found.high),
        nominal=model.about.nominal[metric],
        unit=infer_units(model.about.deck).get(metric.lower(), ""),
        limit=limit,
        met=_met(found, side, limit),
        trusted=not found.doubts,
        doubts=found.doubts,
        die=dict(zip(names, found.dies[0].tolist(), strict=True)) if found.dies else {},
        devices=_device_changes(model, found.dies[0]) if found.dies else {},
    )


def _met(found: MetricQuantile, side: Side, limit: float | None) -> bool | None:
    if found.doubts:
        return within(finite(found.value), side, limit) and None
    first, second = (within(finite(end), side, limit) for end in (found.low, found.high))
    return first if first == second else None


def _device_changes(model: Model, point: Floats) -> dict[str, float]:
    """In the order of the die's largest deviations, and then of the move for their own spread."""
    draws = np.random.default_rng(0).standard_normal((200, len(point)))
    nominal, own, *others = model.realise(np.vstack([np.zeros_like(point), point, draws]))
    sigmas = np.abs(own - nominal) / np.maximum(np.std(others, axis=0), 1e-300)
    leading = np.argsort(-np.abs(point), kind="stable")[:_LISTED]
    alone = np.where(leading[:, None] == np.arange(len(point)), point, 0.0)
    moved = np.abs(model.realise(alone) - nominal) > 0.01 * np.std(others, axis=0)
    cause = np.where(moved.any(axis=0), moved.argmax(axis=0), _LISTED)
    order = [at for at in np.lexsort((-sigmas, cause)).tolist() if sigmas[at] > 0.01]
    names = _device_terms(model, nominal)
    return {names[at]: float(own[at] - nominal[at]) for at in order}


def _device_terms(model: Model, nominal: Floats) -> list[str]:
    """The quantities' names. A device's private copy of a model card goes by the device's name."""
    names = [quantity.name for quantity in model.about.quantities]
    copies = [at for at, name in enumerate(names) if _COPY.search(name)]
    owners: dict[int, list[str]] = {}
    devices = np.array([variable.device or "" for variable in model.about.variables])
    for device in filter(None, set(devices.tolist()) if copies else ()):
        moved = model.realise(1.0 * (devices == device)[None])[0] != nominal
        for at in np.array(copies)[moved[copies]].tolist():
            owners.setdefault(at, []).append(device)
    for at, (device, *others) in owners.items():
        if not others and (name := f"{device}.{names[at].rpartition('.')[2]}") not in names:
            names[at] = name
    return names


def _unused(folder: Path, stem: str, taken: list[Path | None]) -> Path:
    stem = re.sub(r"[^\w=+.-]|^\.", "_", stem, flags=re.ASCII)[:120]
    while (path := folder / f"{stem}.cir") in taken:
        stem += "_"
    return path


def _header(study: Study, case: WorstCase, sigma: float) -> Iterator[str]:
    where = f" at corner {case.corner}" if study.corners else ""
    yield f"The likeliest die of {study.name}{where} at {sigma:.4g} sigma."
    yield f"The {case.side} of {case.metric} there is {quantity(case.value, digits=7)}."
    yield from (f"Not to be trusted: {doubt}." for doubt in case.doubts)
    yield "Largest deviations:"
    yield from (f"  {name}: {z:+.2f} sigma" for name, z in case.deviations[:_LISTED])
