"""A run directory, opened for reading. It needs none of the files that the study named."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.arrays import Bools, Floats, Ints
from orchestrator.errors import InputError, Place, nearest_or_all
from orchestrator.model import Description, Variable
from orchestrator.store import layout
from orchestrator.store.layout import Manifest
from orchestrator.store.summary import Summary
from orchestrator.study import Study
from orchestrator.study.origin import Origin


@dataclass(frozen=True, slots=True)
class Samples:
    """The samples of one corner. Row i is sample i."""

    metrics: dict[str, Floats]
    """NaN where there is no measurement."""
    status: NDArray[np.int8]
    passed: Bools
    weights: Floats | None = None
    """Each sample's weight under the true process, where an adaptive method gives one."""
    notes: dict[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.status)


@dataclass(frozen=True, eq=False)
class Run:
    """The results of a study. Where a `corner` is left out, it is the worst, or the only one."""

    folder: Path
    study: Study = field(repr=False)
    summary: Summary = field(repr=False)
    manifest: Manifest = field(repr=False)
    _descriptions: dict[str, Description] = field(default_factory=dict, repr=False)

    @property
    def corners(self) -> tuple[str, ...]:
        return tuple(self.manifest.corners)

    @property
    def versions(self) -> dict[str, str]:
        return self.manifest.versions

    @property
    def plain(self) -> bool:
        """Whether the samples are equally weighted draws from the true process."""
        return not self.study.method.adaptive

    @property
    def variables(self) -> tuple[Variable, ...]:
        """Those of any corner. A corner's points have the columns `about(corner).variables`."""
        return all_variables([self.about(corner) for corner in self.corners])

    @property
    def exit_status(self) -> int:
        """130 if it was interrupted, 1 if its target is not shown to be met, and otherwise 0."""
        summary = self.summary
        return int(summary.earned_verdict not in (None, "met")) if summary.complete else 130

    def corner_named(self, corner: str | None) -> str:
        """The name that `corner` stands for; an InputError if the run has no such corner."""
        if corner is None:
            return self.summary.worst_corner or self.corners[0]
        if corner not in self.corners:
            advice = nearest_or_all(corner, self.corners)
            raise InputError(f"the run has no corner '{corner}'{advice}", Place(str(self.folder)))
        return corner

    def about(self, corner: str | None = None) -> Description:
        corner = self.corner_named(corner)
        if corner not in self._descriptions:
            identity = self.manifest.corners[corner]
            self._descriptions[corner] = layout.read_description(self.folder, identity)
        return self._descriptions[corner]

    def model_json(self, corner: str | None = None) -> dict[str, Any]:
        return layout.read_model(self.folder, self.manifest.corners[self.corner_named(corner)])

    def samples(self, corner: str | None = None) -> Samples:
        from orchestrator.store.rows import DamagedError, read_rows  # pyarrow is slow to import

        corner = self.corner_named(corner)
        path = layout.samples_file(self.folder, self.corners.index(corner))
        try:
            rows, extra, label = read_rows(path)
            if label["identity"] != self.manifest.corners[corner]:
                raise DamagedError
        except (DamagedError, OSError):
            cause = f"the file is missing or damaged; {layout.REPAIR}"
            raise InputError(cause, Place(str(path))) from None
        metrics = dict(zip(label["metrics"], rows.values.T.copy(), strict=True))
        return Samples(metrics, rows.status, extra["passed"], extra.get("weight"), rows.notes)

    def stored_points(self, corner: str | None, indices: Ints) -> Floats:
        """The points of a run of any method but monte-carlo, which draws them again instead."""
        from orchestrator.store.inputs import read_inputs

        corner = self.corner_named(corner)
        if not self.plain:
            return read_inputs(layout.inputs_file(self.folder, self.corners.index(corner)), indices)
        points = read_inputs(layout.inputs_file(self.folder, None), indices)
        return points[:, columns_of(self.about(corner), self.variables)]


RunLike = Run | str | os.PathLike[str]


def all_variables(circuits: list[Description]) -> tuple[Variable, ...]:
    """The variables of several corners, each name once."""
    named: dict[str, Variable] = {}
    for about in circuits:
        for variable in about.variables:
            named.setdefault(variable.name, variable)
    return tuple(named.values())


def columns_of(about: Description, variables: tuple[Variable, ...]) -> list[int]:
    """Where the variables of one corner stand among those of all."""
    column = {variable.name: index for index, variable in enumerate(variables)}
    return [column[variable.name] for variable in about.variables]


def restore_study(data: dict[str, Any], path: Path, study_folder: str) -> Study:
    """A study as `Study.to_json` left it in the file `path`."""
    return Study(Origin(str(path), Path(study_folder), resolved=True), **data)


def read_study(folder: Path, manifest: Manifest) -> Study:
    data = layout.read_json(folder / layout.STUDY, dict[str, Any])
    return restore_study(data, folder / layout.STUDY, manifest.study_folder)


def open_run(path: RunLike) -> Run:
    """The run in the directory `path`, or the one that a `summary.json` belongs to."""
    if isinstance(path, Run):
        return path
    folder = layout.home_of(Path(path))
    manifest = layout.read_manifest(folder)
    if not (folder / layout.SUMMARY).exists():
        raise InputError(
            "this run has not finished; `spiceyield status` shows how far it is, and running the "
            "study again continues it",
            Place(str(folder)),
        )
    summary = layout.read_json(folder / layout.SUMMARY, Summary)
    return Run(folder, read_study(folder, manifest), summary, manifest)
