"""Which of the solver's speed settings a study can afford: each tried on the same few samples."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.errors import SpiceYieldError
from orchestrator.model import Model
from orchestrator.sampling.prepare import (
    Prepared,
    prepare,
    require_something_to_sample,
    resolve_study,
)
from orchestrator.spice.nominal import NO_KLU
from orchestrator.study import Study, StudyLike

SETTINGS = ("bypass", "klu", "warm_start")
SAFE_SHIFT = 0.02
"""In sigmas of a metric. At 3σ it moves a failure probability by about 7%."""
WORTH_WHILE = 1.05
"""A smaller gain cannot be told from the noise of a timing."""

_PLAIN_SAMPLES, _TAIL_SAMPLES, _TAIL = 24, 12, 4.0
_SECONDS_TO_TIME, _TURNS = 0.6, 6
_SEED = 0


@dataclass(frozen=True, slots=True)
class SettingTrial:
    """Some settings of `solver`, against none of them.

    Example:
        >>> [trial.settings for trial in spiceyield.tune(study).trials][:3]
        [('bypass',), ('klu',), ('warm_start',)]
    """

    settings: tuple[str, ...]
    gain: float | None
    """How many times as fast a sample is; None if it cannot be simulated that way."""
    shift: float
    """The largest change of any metric in any sample, in units of the metric's σ."""
    metric: str
    """The metric that moved most, or else why nothing could be simulated."""

    @property
    def is_useful(self) -> bool:
        return self.shift < SAFE_SHIFT and (self.gain or 0) >= WORTH_WHILE


@dataclass(frozen=True, slots=True)
class Tuning:
    """What `tune` found.

    Example:
        >>> set(spiceyield.tune(study).solver) <= {"bypass", "klu", "warm_start"}
        True
    """

    trials: tuple[SettingTrial, ...]
    samples: int
    """How many were paired at each corner."""

    @property
    def solver(self) -> dict[str, bool]:
        """The study's `solver` section that is fastest among the safe ones."""
        useful = [trial for trial in self.trials if trial.is_useful]
        best = max(useful, key=lambda trial: trial.gain or 0, default=None)
        return dict.fromkeys(best.settings if best else (), True)


@dataclass(frozen=True, slots=True)
class _Baseline:
    points: Floats
    values: Floats
    sigmas: Floats


def tune(study: StudyLike, *, engine: str = "auto") -> Tuning:
    """Try the solver's speed settings on paired samples, tail ones among them.

    It only advises. A run never chooses by a timing, so its rows stay reproducible.

    Args:
        study: The path of its file, a mapping with the same keys, or a `Study`.
        engine: `auto`, `reload` or `batch`.

    Example:
        >>> spiceyield.tune(study).trials[0].shift < 0.02
        True
    """
    given = resolve_study(study)
    with prepare(_with(given, ()), engine=engine) as prepared:
        require_something_to_sample(prepared)
        baselines = {corner: _baseline(model) for corner, model in prepared.models.items()}
        trials = [_trial(prepared, (name,), baselines, engine) for name in SETTINGS]
        useful = tuple(trial.settings[0] for trial in trials if trial.is_useful)
        if len(useful) > 1:
            trials.append(_trial(prepared, useful, baselines, engine))
    return Tuning(tuple(trials), max(len(each.points) for each in baselines.values()))


def _with(study: Study, settings: tuple[str, ...]) -> Study:
    chosen = {name: name in settings for name in SETTINGS}
    return study.revised(solver=study.solver.model_copy(update=chosen))


def _baseline(model: Model) -> _Baseline:
    """Plain samples for the sigmas, and then both tails along each metric's slope."""
    shape = (_PLAIN_SAMPLES, len(model.about.variables))
    points = np.random.default_rng(_SEED).standard_normal(shape)
    values = np.ma.masked_invalid(model.simulate(points).values)
    slopes = np.linalg.lstsq(points, (values - values.mean(axis=0)).filled(0))[0].T
    lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
    # With many variables the fitted slope is a poor guide, so some wide samples stand beside it.
    tails = _TAIL * (slopes / np.where(lengths > 0, lengths, 1))[: _TAIL_SAMPLES // 3]
    wide = 2.5 * points[: _TAIL_SAMPLES - 2 * len(tails)]
    points = np.vstack([points, tails, -tails, wide])
    return _Baseline(points, model.simulate(points).values, values.std(axis=0).filled(0))


def _side_by_side(plain: Model, tried: Model, points: Floats) -> tuple[Floats, float, float]:
    """The values of `tried`, and the seconds of each.

    They take turns on a few samples at a time, so that whatever else the machine does slows both.
    """
    for model in (plain, tried):
        model.simulate(points[:1])  # starts its simulator
    values, turns = list[Floats](), list[list[float]]()
    while not turns or np.sum(turns) < _SECONDS_TO_TIME:
        values.clear()
        for some in np.array_split(points, _TURNS):
            start = time.perf_counter()
            plain.simulate(some)
            middle = time.perf_counter()
            values.append(tried.simulate(some).values)
            turns.append([middle - start, time.perf_counter() - middle])
    before, after = np.transpose(turns)
    seconds = float(np.median(before))
    return np.vstack(values), seconds, seconds / float(np.median(before / after))


def _trial(
    plain: Prepared, settings: tuple[str, ...], baselines: Mapping[str, _Baseline], engine: str
) -> SettingTrial:
    seconds, shifts = np.zeros(2), dict[str, float]()
    try:
        with prepare(_with(plain.study, settings), engine=engine) as prepared:
            if NO_KLU in prepared.warnings:
                return SettingTrial(settings, None, 0.0, NO_KLU)
            for corner, model in prepared.models.items():
                baseline = baselines[corner]
                values, *taken = _side_by_side(plain.models[corner], model, baseline.points)
                seconds += taken
                for name, shift in zip(model.about.metrics, _shifts(values, baseline), strict=True):
                    shifts[name] = max(shift, shifts.get(name, 0.0))
                for each in (plain, prepared):
                    each.rest(corner)
    except SpiceYieldError as error:
        return SettingTrial(settings, None, np.inf, error.cause)
    worst = max(shifts, key=shifts.__getitem__)
    return SettingTrial(settings, float(seconds[0] / seconds[1]), shifts[worst], worst)


def _shifts(values: Floats, baseline: _Baseline) -> list[float]:
    """By metric. One that is measured on one side only, or moves and has no σ, shifts endlessly."""
    moved = np.abs(values - baseline.values)
    moved[np.isnan(values) != np.isnan(baseline.values)] = np.inf
    moved[np.isnan(moved) | (moved <= 1e-9 * np.abs(baseline.values))] = 0.0
    largest = moved.max(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        shifts: list[float] = np.where(largest > 0, largest / baseline.sigmas, 0.0).tolist()
    return shifts
