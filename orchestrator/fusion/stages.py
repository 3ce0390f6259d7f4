"""An early and a late source side by side: the corners, columns, units and draws they share.

Two runs with one seed give a variable of one name the same draws, so their first samples are not
independent. The estimates use all early samples; the intervals lean only on those that the late run
does not repeat. Exports do not record their seed, and are taken to repeat.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from orchestrator.display.units import units_of
from orchestrator.errors import InputError, some
from orchestrator.files.fields import is_value, unit_scale
from orchestrator.files.tables import match_name
from orchestrator.fusion.answers import Column
from orchestrator.sampling.sources import (
    Source,
    SourceLike,
    choose_corner,
    is_export,
    load_corners,
)


@dataclass(frozen=True, slots=True)
class Stages:
    early: Source
    late: Source

    @property
    def metrics(self) -> tuple[str, ...]:
        """Those that both stages have, as the late one spells them."""
        known = dict.fromkeys(self.early.metrics)
        return tuple(name for name in self.late.metrics if match_name(name, known))

    @property
    def repeated(self) -> int:
        """How many of the first early samples may have their random draws in common with late ones.

        Runs with one seed give a variable of one name the same draws. An export does not say its
        seed, and the groups of one table may be the same chips, so both are taken to repeat.
        """
        early, late = self.early, self.late
        if early.run and late.run:
            same_seed = early.run.study.seed == late.run.study.seed
            shared = same_seed and not set(early.variables).isdisjoint(late.variables)
        else:
            shared = early.table.file == late.table.file or (_drawn(early) and _drawn(late))
        return min(len(early), len(late)) if shared else 0

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.early.warnings + self.late.warnings

    def shared_metrics(self) -> tuple[str, ...]:
        if not self.metrics:
            raise InputError(
                f"the stages have no column of numbers in common: {_listed(self.early)}, and "
                f"{_listed(self.late)}; give the same quantity the same name in both"
            )
        return self.metrics

    def only_metric(self, name: str | None) -> str:
        """`name`; without one, the only metric that the stages share, or that has a spec."""
        if name is not None:
            return self.late.find(name)
        shared = self.shared_metrics()
        specified = [metric for metric in shared if metric in self.late.specs]
        if len(shared) > 1 and len(specified) != 1:
            raise InputError(f"pick one of {some(shared)} with --metric")
        return (specified or shared)[0]

    def unit(self, name: str) -> str:
        """The unit in which a column is fused: the late stage's."""
        stated = _unit(self.late, name)
        return stated if stated or _drawn(self.late) else _unit(self.early, name)

    def inferred_unit(self, name: str) -> str:
        """What the deck of either stage, if it is a run, shows the unit to be."""
        runs = [(it.run, it.find(name)) for it in (self.late, self.early) if it.run]
        return next(filter(None, (units_of(run).get(metric) for run, metric in runs)), "")

    def column(self, name: str, shift: float | None) -> tuple[Column, int, tuple[str, ...]]:
        """A metric's values in both stages; how many early ones are `repeated`; and warnings."""
        early, late = self.early.measured([name]), self.late.measured([name])
        unit, factor = self.unit(name), conversion(self.early, self.late, name)
        nominals = [source.nominal.get(source.find(name)) for source in (self.early, self.late)]
        if shift is None and nominals[0] is not None and nominals[1] is not None:
            shift = nominals[1] - nominals[0]
        values = factor * early.values[:, 0], late.values[:, 0]
        column = Column(
            self.late.find(name), unit, self.late.corner, *values, shift, self.inferred_unit(name)
        )
        return column, int(np.sum(early.rows < self.repeated)), early.warnings + late.warnings


def open_stages(
    early: SourceLike, late: SourceLike, corner: str | None, early_corner: str | None
) -> Stages:
    """One late corner, and the early one that lends to it."""
    earlies, lates = load_corners(early), load_corners(late)
    check_corner(corner, earlies, lates)
    chosen = choose_corner(lates, corner)
    return paired(earlies, chosen, early_corner or (None if chosen.corner else corner))


def paired(earlies: Sequence[Source], late: Source, early_corner: str | None) -> Stages:
    """`late` with the early corner that was named, or else the only one, or else its namesake."""
    if early_corner is None and len(earlies) > 1:
        corners = [source.corner or "" for source in earlies]
        early_corner = match_name(late.corner, corners) if late.corner else None
        if early_corner is None:
            raise InputError(
                f"the early stage has the corners {some(corners)}; say with --early-corner which "
                f"of them {late.label} borrows from"
            )
    early = choose_corner(earlies, early_corner) if earlies[1:] else earlies[0]
    return Stages(_with_metrics_of(early, late), _with_metrics_of(late, early))


def _with_metrics_of(source: Source, other: Source) -> Source:
    """A column that has few numbers here is still meant as one, if it is a metric in the other."""
    table = source.table
    found = (match_name(name, table.columns) for name in other.metrics)
    spoilt = [name for name in found if name and name not in (*source.metrics, *table.numeric)]
    more = [name for name in spoilt if any(map(is_value, table.labels(name)))]
    return replace(source, metrics=(*source.metrics, *more)) if more else source


def check_corner(corner: str | None, *stages: Sequence[Source]) -> None:
    if corner is not None and not any(source.corner for stage in stages for source in stage):
        raise InputError(f"there is no corner '{corner}': neither stage has corners")


def conversion(source: Source, target: Source, name: str) -> float:
    """The factor that takes a column from the unit that `source` has it in to that of `target`.

    A run is in base units. A table that states no unit is taken to use the other's.
    """
    given, wanted = _unit(source, name), _unit(target, name)
    if given == wanted or not (given or _drawn(source)) or not (wanted or _drawn(target)):
        return 1.0
    return unit_factor(given, wanted, name)


def unit_factor(given: str, wanted: str, name: str) -> float:
    """The factor from one unit to another. No unit at all stands for the base unit."""
    scales = unit_scale(given), unit_scale(wanted)
    if given and wanted and given != wanted and (None in scales or given[-1] != wanted[-1]):
        raise InputError(f"'{name}' is given in {given} and in {wanted}; use one unit")
    return (scales[0] or 1.0) / (scales[1] or 1.0)


def units_of_limits(source: Source, names: Iterable[str]) -> list[str]:
    """A reminder wherever `1.2n` would be the wrong way to write a limit of 1.2 ns."""
    return [
        f"{source.label} gives '{name}' in {unit}, so its limits are read in {unit} too"
        for name in names
        if unit_scale(unit := _unit(source, name)) not in (None, 1.0)
    ]


def disagreement(what: str, p_value: float, consequence: str) -> str:
    chance = "p < 0.002" if p_value < 0.002 else f"p = {p_value:.2g}"
    return f"early and late data disagree on {what} ({chance}): {consequence}"


def once(warnings: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(warnings))


def _unit(source: Source, name: str) -> str:
    return source.table.units.get(match_name(name, source.table.columns) or "", "")


def _drawn(source: Source) -> bool:
    """Whether it is a run, or the export of one."""
    return source.run is not None or is_export(source.table)


def _listed(source: Source) -> str:
    return f"{source.label} has {some(source.metrics) or 'none'}"
