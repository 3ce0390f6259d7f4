"""A run directory, opened for reading. It needs none of the files that the study named."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from orchestrator.arrays import Bools, Floats, Ints
from orchestrator.errors import InputError, Place, nearest_or_all
from orchestrator.model import Description, Variable
from orchestrator.shown import Shown
from orchestrator.store import layout
from orchestrator.store.layout import Manifest
from orchestrator.store.snapshot import Snapshot, stamp_of
from orchestrator.store.summary import Summary
from orchestrator.study import Study
from orchestrator.study.origin import Origin

if TYPE_CHECKING:
    import pyarrow

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Samples:
    """The samples of one corner. Row i is sample i.

    Example:
        >>> samples = run.samples()
        >>> int((~samples.passed).sum()) == run.summary.failures, samples.metrics["out"].shape
        (True, (400,))
    """

    metrics: dict[str, Floats]
    """NaN where there is no measurement."""
    status: NDArray[np.int8]
    passed: Bools
    weights: Floats | None = None
    """Each sample's weight under the true process, where an adaptive method gives one."""
    notes: dict[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.status)


@dataclass(frozen=True, eq=False, repr=False)
class Run(Shown):
    """The results of a study. Where a `corner` is left out, it is the worst, or the only one.

    It keeps its own rows, even if its folder is then moved, deleted or run into again. `print`
    shows its answer, and so does a notebook.

    Attributes:
        folder: The run directory.
        study: The study, as it was run.
        summary: The answer.

    Example:
        >>> run.summary.simulations, run.corners
        (400, ('nominal',))
        >>> run.table().column_names
        ['sample', 'corner', 'status', 'passed', 'out', 'settled']
    """

    folder: Path
    study: Study
    summary: Summary
    manifest: Manifest
    _descriptions: dict[str, Description] = field(default_factory=dict)
    _files: Snapshot = field(default_factory=Snapshot)

    def __post_init__(self) -> None:
        corners, folder = range(len(self.corners)), self.folder
        homes = [layout.circuit_folder(folder, each) for each in self.manifest.corners.values()]
        self._files.take(home / layout.ABOUT for home in homes)
        self._files.take(layout.samples_file(folder, corner) for corner in corners)
        self._files.take(home / layout.MODEL for home in homes)
        self._files.take(layout.inputs_file(folder, corner) for corner in (None, *corners))

    def __fspath__(self) -> str:
        """A run stands for its folder wherever a path is wanted, as in a study's `prior`."""
        return str(self.folder)

    @property
    def corners(self) -> tuple[str, ...]:
        """Their names; `nominal` for a study without any."""
        return tuple(self.manifest.corners)

    @property
    def versions(self) -> dict[str, str]:
        """Of ngspice, Python and the libraries that made it."""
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
            advice = nearest_or_all(str(corner), self.corners)
            raise InputError(f"the run has no corner '{corner}'{advice}", Place(str(self.folder)))
        return corner

    def about(self, corner: str | None = None) -> Description:
        """The circuit at a corner: its variables, its nominal metrics and its deck."""
        corner = self.corner_named(corner)
        if corner not in self._descriptions:
            self._descriptions[corner] = self._circuit_file(corner, layout.ABOUT, Description)
        return self._descriptions[corner]

    def model_json(self, corner: str | None = None) -> dict[str, Any]:
        return self._circuit_file(self.corner_named(corner), layout.MODEL, dict[str, Any])

    def table(self, *, inputs: bool = False) -> "pyarrow.Table":
        """A row for each sample at each corner, with the columns of `export`.

        With `inputs`, each variable gets a column too. `to_pandas()` makes a DataFrame of it.
        """
        from orchestrator.commands.export import sample_table

        return sample_table(self, inputs)

    def samples(self, corner: str | None = None) -> Samples:
        """The samples of one corner, as arrays."""
        from orchestrator.store.rows import DamagedError, read_rows  # pyarrow is slow to import

        corner = self.corner_named(corner)
        path = layout.samples_file(self.folder, self.corners.index(corner))
        try:
            rows, extra, label = read_rows(self._files.read(path))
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
        path = layout.inputs_file(self.folder, None if self.plain else self.corners.index(corner))
        points = read_inputs(path, indices, self._files)
        return points[:, columns_of(self.about(corner), self.variables)] if self.plain else points

    def _circuit_file(self, corner: str, name: str, kind: type[T]) -> T:
        home = layout.circuit_folder(self.folder, self.manifest.corners[corner])
        return layout.read_json(home / name, kind, self._files.read)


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
    """Open a run directory. It needs none of the study's files, and nothing in it is executed.

    Args:
        path: The directory, or its `summary.json`.

    Example:
        >>> spiceyield.open_run("runs/divider").summary.failures == run.summary.failures
        True
    """
    if isinstance(path, Run):
        return path
    folder = layout.home_of(Path(path))
    manifest = layout.read_manifest(folder)
    if (stamp := stamp_of(folder / layout.SUMMARY)) is None:
        raise InputError(
            "this run has not finished; `spiceyield status` shows how far it is, and running the "
            "study again continues it",
            Place(str(folder)),
        )
    summary = layout.read_json(folder / layout.SUMMARY, Summary)
    run = Run(folder, read_study(folder, manifest), summary, manifest)
    # A new run removes the summary first, so an unchanged one vouches for the rest.
    return run if stamp_of(folder / layout.SUMMARY) == stamp else open_run(folder)


def is_run(path: Path) -> bool:
    """Whether `path` is meant for a run directory, as opposed to a study or a table."""
    return layout.home_of(path).is_dir()
