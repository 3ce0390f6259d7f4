"""From a study to its compiled circuits, and to all that can be refused before sampling."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from orchestrator.circuits.models import build_model, restore_model
from orchestrator.circuits.pyspice import netlist_of
from orchestrator.control.conditions import MoreCornersError
from orchestrator.errors import InputError, SpiceYieldError, nearest_or_all
from orchestrator.execution.workers import core_count
from orchestrator.methods.problem import Limit
from orchestrator.model import Description, Model, Proving, Variable
from orchestrator.sampling.judging import limits_of
from orchestrator.sampling.progress import Listener
from orchestrator.sampling.twin_corners import twin_warnings
from orchestrator.store.layout import Manifest, Points, read_model
from orchestrator.store.run import all_variables, columns_of
from orchestrator.study import Netlist, PythonCircuit, Spec, Study, StudyLike, load_study
from orchestrator.study.methods import MAX_SAMPLES

MAX_LIVE_CORNERS = 3
"""With more, a corner's simulators end after each of its turns, or they would fill the memory."""

NOTHING_VARIES = (
    "nothing varies: no agauss() or the like reaches a device, and the study's 'variation' adds "
    "nothing. Switch on the PDK's mismatch, or give 'variation.devices' or 'variation.parameters'"
)
NOTHING_MEASURED = "nothing is measured: give 'metrics' in the study, or .meas cards in the deck"


@dataclass(frozen=True)
class Prepared:
    """A study whose specs are spelled as its metrics are, and its circuit at each corner."""

    study: Study
    models: dict[str, Model]
    remarks: tuple[str, ...] = ()
    """Warnings about the study as a whole."""

    @property
    def limits(self) -> tuple[Limit, ...]:
        return limits_of(self.study.specs)

    @cached_property
    def variables(self) -> tuple[Variable, ...]:
        return all_variables([model.about for model in self.models.values()])

    @property
    def warnings(self) -> tuple[str, ...]:
        """The circuits' warnings, each once, with its corners unless all have it."""
        heard: dict[str, list[str]] = {}
        for corner, model in self.models.items():
            for text in dict.fromkeys(model.about.warnings):
                heard.setdefault(text, []).append(corner)
        return self.remarks + tuple(
            text if len(corners) == len(self.models) else self.at(", ".join(corners), text)
            for text, corners in heard.items()
        )

    def own_columns(self, corner: str, points: Points) -> Points:
        """What one corner sees of points on the `variables` of all."""
        about = self.models[corner].about
        if about.variables == self.variables:
            return points
        return points[:, columns_of(about, self.variables)]

    def rest(self, corner: str) -> None:
        """A corner's turn has ended."""
        if len(self.models) > MAX_LIVE_CORNERS:
            self.models[corner].close()

    def at(self, corner: str, text: str) -> str:
        """`text`, said of one corner."""
        return f"corner {corner}: {text}" if self.study.corners else text


def resolve_study(
    source: StudyLike,
    *,
    method: str | None = None,
    samples: int | None = None,
    seed: int | None = None,
) -> Study:
    """The study, with the command line's choices in place of its own."""
    study = load_study(source)
    if method is not None and method != study.method.name:
        try:
            study = study.revised(method={"name": method, "cells": study.method.cells})
        except InputError as error:
            raise InputError(f"--method: {error.cause}") from None
    changes: dict[str, Any] = {}
    if isinstance(study.circuit, PythonCircuit):
        changes["circuit"] = Netlist(text=netlist_of(study.circuit.source))
    if samples is not None:
        if not 1 <= samples <= MAX_SAMPLES:
            raise InputError(f"--samples must be from 1 to a billion, not {samples}")
        changes["method"] = study.method.model_copy(update={"samples": samples})
    if seed is not None:
        if not 0 <= seed < 2**63:
            raise InputError(f"--seed must be from 0 to 2^63 - 1, not {seed}")
        changes["seed"] = seed
    return study.revised(**changes) if changes else study


@contextlib.contextmanager
def prepare(
    study: Study, *, engine: str = "auto", jobs: int | None = None, progress: Listener | None = None
) -> Iterator[Prepared]:
    """Compile every corner. Inside, numpy has one thread, so no result depends on the cores."""
    proving = proving_for(progress, jobs)
    with contextlib.ExitStack() as stack:
        stack.enter_context(threadpool_limits(1, "blas"))
        while True:
            try:
                models = _models(study, engine, proving, stack)
                break
            except MoreCornersError as more:
                study = study.revised(corners=more.corners)
        spelled = [_spelled_specs(study, model.about) for model in models.values()]
        remarks = (*study.origin.warnings, *twin_warnings(models))
        yield Prepared(study.revised(specs=spelled[0]), models, remarks)


def proving_for(listener: Listener | None, jobs: int | None = None) -> Proving:
    """A listener that is no subclass, and was written for the first release, has no `proving`."""
    return Proving(core_count(jobs), getattr(listener, "proving", Listener().proving))


def _models(
    study: Study, engine: str, proving: Proving, stack: contextlib.ExitStack
) -> dict[str, Model]:
    models = {}
    for name, corner in study.conditions.items():
        try:
            models[name] = build_model(study, corner, engine=engine, proving=proving)
        except SpiceYieldError as error:
            if corner is None or isinstance(error, MoreCornersError):
                raise
            place = error.place or study.place("corners", name)
            raise type(error)(f"{error.cause} (at corner {name})", place) from None
        stack.callback(models[name].close)
        if len(study.corners) > MAX_LIVE_CORNERS:
            models[name].close()
    return models


@contextlib.contextmanager
def restore(folder: Path, study: Study, manifest: Manifest) -> Iterator[Prepared]:
    """As `prepare`, from the circuits that are frozen in the run directory `folder`."""
    with contextlib.ExitStack() as stack:
        models = {}
        for name, identity in manifest.corners.items():
            models[name] = restore_model(read_model(folder, identity))
            stack.callback(models[name].close)
        stack.enter_context(one_blas_thread())
        yield Prepared(study, models)


def one_blas_thread() -> contextlib.AbstractContextManager[object]:
    """Sums that are split over threads round differently from one machine to the next."""
    import scipy.linalg  # noqa: F401 (has a BLAS of its own, which must be loaded to be limited)

    limit: contextlib.AbstractContextManager[object] = threadpool_limits(1, "blas")
    return limit


def _spelled_specs(study: Study, about: Description) -> dict[str, Spec]:
    spelling = {metric.lower(): metric for metric in about.metrics}
    for name in study.specs:
        if name.lower() in spelling:
            continue
        advice = nearest_or_all(name, about.metrics)
        cause = (
            f"the spec '{name}' names no metric{advice if spelling else f'; {NOTHING_MEASURED}'}"
        )
        raise InputError(cause, study.place("specs", name))
    return {spelling[name.lower()]: spec for name, spec in study.specs.items()}


def require_something_to_sample(prepared: Prepared) -> None:
    study = prepared.study
    for corner, model in prepared.models.items():
        if not model.about.variables:
            # The deck's warnings often hold the reason, such as a switch of the PDK left off.
            cause = "\n".join([prepared.at(corner, NOTHING_VARIES), *model.about.warnings])
            written = ("variation",) in study.origin.lines
            raise InputError(cause, study.place("variation" if written else "circuit"))
        if not model.about.metrics:
            raise InputError(NOTHING_MEASURED, study.place("circuit"))
