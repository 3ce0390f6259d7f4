"""A run or a table, taken as columns of numbers from equally weighted samples."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from orchestrator.arrays import Floats, Ints
from orchestrator.errors import InputError, Place, nearest_or_all
from orchestrator.files.tables import Table, match_name, no_such_column, read_table, table_of
from orchestrator.store import Run, open_run
from orchestrator.study import Spec

SourceLike = str | os.PathLike[str] | Run | Mapping[str, ArrayLike]
"""A run, the path of a run or of a table, or columns by name."""

_WEIGHT = re.compile(r"(log|sample|importance)?[ _]?weights?", re.IGNORECASE)
_BOOKKEEPING = re.compile(
    r"(sample|chip|die|part|device|unit|dut|lot|wafer|site|run|serial|row|(soft|hard)?[ _]?bin)"
    r"[ _]?(id|no\.?|nr|number|#)?|id|index|no\.?|#|corner|status|passed|weight|__index_level_0__",
    re.IGNORECASE,
)


class NoValuesError(InputError):
    """No sample has a value in the columns that were asked for."""


@dataclass(frozen=True, slots=True)
class Measured:
    """The samples that have a value in each of some columns."""

    values: Floats
    """Samples by columns, all finite."""
    rows: Ints
    """Which samples of the source these are."""
    missing: int
    warnings: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Source:
    """The samples of one corner or configuration."""

    label: str
    table: Table
    metrics: tuple[str, ...]
    """What was measured: a run's metrics, or a table's columns of numbers but for its indices."""
    corner: str | None = None
    run: Run | None = None
    nominal: dict[str, float] = field(default_factory=dict)
    specs: dict[str, Spec] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.table)

    @property
    def variables(self) -> tuple[str, ...]:
        """A run's random variables, which can be read as columns of standard normals."""
        about = self.run.about(self.corner) if self.run else None
        return tuple(variable.name for variable in about.variables) if about else ()

    def find(self, name: str) -> str:
        """The column or variable that `name` means, whatever its case or spacing."""
        found = match_name(name, self.table.columns) or match_name(name, self.variables)
        if found is None:
            known = self.metrics + self.variables or self.table.names
            raise InputError(no_such_column(name, known), Place(self.label))
        return found

    def numbers(self, names: Sequence[str]) -> Floats:
        """Samples by `names`, with NaN where a value is missing or the simulation failed."""
        found = [self.find(name) for name in names]
        drawn: dict[str, Floats] = {}
        if self.run and not self.table.columns.keys() >= set(found):
            from orchestrator.sampling.inputs import points_of

            points = points_of(self.run, self.corner, np.arange(len(self)))
            drawn = dict(zip(self.variables, points.T, strict=True))
        return np.column_stack(
            [self.table.numbers(n) if n in self.table.columns else drawn[n] for n in found]
        )

    def measured(self, names: Sequence[str]) -> Measured:
        """The samples that have all of `names`, and a warning that counts those that do not."""
        values = self.numbers(names)
        absent = np.isnan(values)
        rows = np.flatnonzero(~absent.any(axis=1))
        lacking = [names[int(index)] for index in np.flatnonzero(absent.any(axis=0))]
        what = " or ".join(f"'{name}'" for name in lacking[:3]) + " or others" * (len(lacking) > 3)
        if not len(rows):
            raise NoValuesError(f"every sample lacks a value of {what}", Place(self.label))
        missing = len(self) - len(rows)
        warning = (
            f"{self.label}: {missing:,} of {len(self):,} samples have no value of {what}; "
            f"only the other {len(rows):,} are fitted"
        )
        return Measured(values[rows], rows, missing, (warning,) if missing else ())


def load_source(source: SourceLike, corner: str | None = None) -> Source:
    """One corner of a run or table. If it has several and none is named, a run's worst."""
    return choose_corner(load_corners(source), corner)


def load_corners(source: SourceLike, *, by: str | None = None) -> list[Source]:
    """Every corner of a run, or a table split by its column `by`, which defaults to `corner`."""
    if isinstance(source, Mapping):
        return _split(table_of(source, "the columns given"), by)
    if not isinstance(source, Run):
        path = Path(os.path.expanduser(source))  # noqa: PTH111 (keeps a bad ~name)
        if path.suffix.lower() in (".yaml", ".yml"):
            raise InputError(
                "this is a study; run it, and name its run directory", Place(str(path))
            )
        if not path.is_dir() and path.name != "summary.json":
            return _split(read_table(path), by)
        source = open_run(path)
    return _corners_of(source)


def choose_corner(corners: Sequence[Source], name: str | None) -> Source:
    """The corner called `name`. A source without corners stands for any."""
    first = corners[0]
    named = {source.corner: source for source in corners if source.corner}
    if not named or (name is None and len(named) == 1):
        return first
    if name is None and first.run:
        worst = named[first.run.corner_named(None)]
        note = f"{worst.label}: this is the worst of {len(named)} corners; --corner picks another"
        return replace(worst, warnings=(*worst.warnings, note))
    found = match_name(name, named) if name else None
    if found is None:
        wrong = f"there is no corner '{name}'" if name else "pick one corner with --corner"
        advice = nearest_or_all(name or "", named)
        raise InputError(wrong + advice, Place(first.table.file))
    return named[found]


def is_export(table: Table) -> bool:
    """Whether `spiceyield export` wrote it."""
    return table.columns.keys() >= {"sample", "corner", "status", "passed"}


def _corners_of(run: Run) -> list[Source]:
    method, file = run.study.method, str(run.folder)
    if not run.plain:
        raise InputError(
            f"the samples of a {method.name} run are weighted towards failure, and cannot be "
            "counted as plain ones; use a monte-carlo run",
            Place(file),
        )
    if not method.traits.random:
        cause = "the points of a grid are not random and have no tails; use a monte-carlo run"
        raise InputError(cause, Place(file))
    warnings = []
    if not run.summary.complete:
        warnings.append(f"{file}: the run was interrupted; only the samples so far are used")
    if run.study.variation.plan:
        warnings.append(
            f"{file}: its samples share lots or wafers, but the intervals here take them for "
            "independent, and so are too narrow"
        )
    sources = []
    for name in run.corners:
        corner = name if run.study.corners else None
        metrics, nominal = run.samples(name).metrics, run.about(name).nominal
        sources.append(
            Source(
                label=f"{file} at {corner}" if corner else file,
                table=table_of(metrics, file),
                metrics=tuple(metrics),
                corner=corner,
                run=run,
                nominal={metric: value for metric, value in nominal.items() if value is not None},
                specs=run.study.specs,
                warnings=tuple(warnings),
            )
        )
    return sources


def _split(table: Table, by: str | None) -> list[Source]:
    for name in filter(_WEIGHT.fullmatch, table.names):
        if is_export(table) or not set(table.labels(name)) <= {"1", "1.0", "1,0"}:
            raise InputError(
                f"its column '{name}' shows that these are weighted samples, as of a rare-event "
                "run or a grid, which cannot be counted as plain ones; use a monte-carlo run",
                Place(table.file),
            )
    column = table.find(by) if by else match_name("corner", table.columns)
    metrics = tuple(name for name in table.numeric if name != column and not _counts(table, name))
    labels = np.array(table.labels(column) if column else [])
    whole = Source(table.file, table, metrics, warnings=table.notes)
    if set(labels) <= {"", "nominal"}:
        return [whole]
    for row in np.flatnonzero(labels == "")[:1]:
        cause = f"column '{column}' is empty, so the sample belongs to no group"
        raise InputError(cause, Place(table.file, int(table.lines[row])))
    return [
        replace(whole, label=f"{table.file} at {c}", table=table.where(labels == c), corner=c)
        for c in dict.fromkeys(labels.tolist())
    ]


def _counts(table: Table, name: str) -> bool:
    """Whether a column numbers the samples, as a data frame's nameless index does."""
    if name == "column 1" and len(table.names) > 1:
        return table.labels(name) == [str(row) for row in range(len(table))]
    return _BOOKKEEPING.fullmatch(name) is not None
