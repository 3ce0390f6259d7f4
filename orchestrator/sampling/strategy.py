"""A study's method made ready for its circuits, so that its mistakes show before any sampling."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from orchestrator.errors import InputError, Place
from orchestrator.estimators.details import Details
from orchestrator.methods.dispatch import build_design, check_plan, check_prior, validate
from orchestrator.methods.problem import FixedDesign
from orchestrator.sampling.prepare import Prepared
from orchestrator.store import open_run
from orchestrator.store.layout import Points
from orchestrator.study import Study

if TYPE_CHECKING:
    from orchestrator.methods.stopping import StoppingRule

BATCH_VALUES = 2**22
"""Points times variables in one batch of a fixed design, which bounds its memory."""
BATCH_POINTS = 50_000
TURN_SECONDS = 20
"""Corners take turns, so that an interrupted run has an answer for each."""


@dataclass(frozen=True, slots=True)
class Strategy:
    """A study's circuits, and a method that was found to suit them."""

    prepared: Prepared
    rule: "StoppingRule | None"
    """The design and when to stop it; None for an adaptive method."""

    @classmethod
    def of(cls, prepared: Prepared) -> "Strategy":
        if not prepared.study.method.adaptive:
            return cls(prepared, fixed_rule(prepared))
        validate_adaptive(prepared)
        return cls(prepared, None)

    @property
    def budget(self) -> int:
        """The most samples at each corner."""
        return self.rule.design.count if self.rule else self.prepared.study.method.samples

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.prepared.warnings + (self.rule.design.warnings if self.rule else ())


def fixed_rule(prepared: Prepared) -> "StoppingRule":
    """The design that all corners share, on the variables of any, and when to stop it."""
    from orchestrator.methods.stopping import StoppingRule

    study, variables = prepared.study, prepared.variables
    names = [variable.name for variable in variables]
    whole = [m for m in prepared.models.values() if [v.name for v in m.about.variables] == names]
    with _blaming(study, "method"):
        design = build_design(
            study.method,
            variables,
            study.seed,
            plan=study.variation.plan,
            realise=whole[0].realise if whole else None,
        )
    if not study.specs:
        return StoppingRule(design)
    return StoppingRule(design, study.method.precision, study.target)


def design_batches(
    prepared: Prepared, design: FixedDesign, start: int, stop: int, cores: int | None = None
) -> Iterator[tuple[int, Points]]:
    """Samples `start` to `stop`, as the first index and the points of each batch for `cores`."""
    size = max(4 * (cores or 1), min(BATCH_POINTS, BATCH_VALUES // len(prepared.variables)))
    if cores is not None and len(prepared.models) > 1:
        slowest = max(model.about.seconds for model in prepared.models.values())
        size = min(size, cores * max(20, int(TURN_SECONDS / max(slowest, 1e-7))))
    for first in range(start, stop, size):
        yield first, design.points(first, min(first + size, stop)).astype(np.float32)


def validate_adaptive(prepared: Prepared) -> None:
    study = prepared.study
    with _blaming(study, "variation", "plan"):
        check_plan(study.method, study.variation.plan)
    with _blaming(study, "method"):
        for model in prepared.models.values():
            validate(study.method, model.about.variables, prepared.limits)


def validate_prior(study: Study) -> None:
    if study.method.prior is None:
        return
    if study.method.adaptive:
        for corner in study.conditions:
            prior_details(study, corner)
    else:
        with _blaming_prior(study):
            _check_corners(study.method.prior, study)


def _check_corners(prior: Path, study: Study) -> None:
    from orchestrator.sampling.sources import load_corners

    corners = [source.corner for source in load_corners(prior)]
    if len(corners) > 1 and not set(study.conditions) <= set(corners):
        raise InputError(
            f"it has the corners {', '.join(map(str, corners))}; it needs either a single "
            "corner or every corner of this study",
            Place(str(prior)),
        )


def prior_details(study: Study, corner: str) -> Details | None:
    """What the prior run found at the corner of this name or, without one, at its worst."""
    if study.method.prior is None:
        return None
    with _blaming_prior(study):
        summary = open_run(study.method.prior).summary
        details = summary.corners.get(corner, summary).details
        check_prior(study.method, details)
    return details


@contextlib.contextmanager
def _blaming(study: Study, *keys: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(error.cause, error.place or study.place(*keys)) from None


@contextlib.contextmanager
def _blaming_prior(study: Study) -> Iterator[None]:
    keys = ("prior",) if ("prior",) in study.origin.lines else ("method", "prior")
    try:
        yield
    except InputError as error:
        if error.place and error.place.file == study.origin.file:
            raise
        raise InputError(f"prior: {error}", study.place(*keys)) from None
