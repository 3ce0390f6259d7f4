"""From test-structure measurements to a nested process model."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from orchestrator.arrays import Floats
from orchestrator.errors import InputError, did_you_mean
from orchestrator.estimators.nested_anova import degrees_of_freedom, nested_anova
from orchestrator.files.fields import unit_scale
from orchestrator.files.tables import Table, read_table, table_of
from orchestrator.process.fitted import REPEAT, FittedParameter, ProcessFit
from orchestrator.process.structures import Structures, read_structures

_KNOWN = ("vth", "l", "w", "tox", "mobility", "value")
# The test structure's own size sets these, or their unit differs from one model card to the next.
_SCALING = ("mobility", "value")
# A mean beyond these cannot be in volts or metres.
_LARGEST = {"vth": 20.0, "l": 1e-3, "w": 1e-2, "tox": 1e-6}
_FEW_DEGREES = 5
_WILD_SIGMAS = 8


def fit_process(
    table: str | os.PathLike[str] | Mapping[str, ArrayLike],
    *,
    levels: Mapping[str, str] | None = None,
    parameters: Mapping[str, str] | None = None,
    relative: Sequence[str] = (),
    match: Sequence[str] = (),
) -> ProcessFit:
    """The covariance at each level of a process, from measurements of test structures.

    The estimates are the moments of a nested analysis of variance (Henderson's first method), which
    are unbiased for the variances. Rows that share their innermost label are dies if that label is
    a `lot` or a `wafer`, and devices if it is a `die` or a `group`. If it is a `device`, they are
    repeated measurements, whose noise is shown as `repeat` and kept out of the block. A covariance
    that comes out indefinite has its negative eigenvalues set to zero, with a warning.

    Args:
        table: A row for each device. Columns named `lot`, `wafer`, `die`, `group` or `device` say
            where it was measured, and the other numeric ones are device parameters.
        levels: The column of each level that is called otherwise.
        parameters: Fit only these, each from the column given.
        relative: The parameters that the `variation` block states as percentages.
        match: Globs on the devices that the block is for.

    Example:
        >>> fit = spiceyield.fit_process(wafers, match="mn*")
        >>> fit.variation()["devices"][0]["match"]
        ['mn*']
    """
    data = table_of(table, "the table") if isinstance(table, Mapping) else read_table(Path(table))
    found = read_structures(data, levels or {}, parameters or {})
    wanted = {name.lower() for name in relative}
    for name in sorted(wanted - found.columns.keys()):
        raise InputError(f"no parameter '{name}' was fitted{did_you_mean(name, found.columns)}")
    warnings = [*found.notes, *_doubts(found, data)]
    values = found.values * [unit_scale(unit) or 1.0 for unit in found.stated]
    measured = tuple(
        _measured(name, column, unit, name in wanted, warnings)
        for name, column, unit in zip(found.columns, values.T, found.stated, strict=True)
    )
    components = dict(zip(found.units, nested_anova([*found.units.values()], values), strict=True))
    warnings += [
        f"the {level} level is small beside the noise of those below it: its covariance came out "
        "indefinite, and its negative eigenvalues were set to zero"
        for level, component in components.items()
        if component.clipped
    ]
    if not any(part.covariance.any() for level, part in components.items() if level != REPEAT):
        raise InputError("repeated measurements of one device explain all of the spread")
    return ProcessFit(
        parameters=measured,
        levels=components,
        counts={level: int(unit.max()) + 1 for level, unit in found.units.items()},
        match=tuple(match) or ("r*" if list(found.columns) == ["value"] else "m*",),
        warnings=tuple(warnings),
    )


def _measured(
    name: str, values: Floats, unit: str, relative: bool, notes: list[str]
) -> FittedParameter:
    """A parameter whose unit is not known can only be given in percent."""
    mean, spread = float(np.nanmean(values)), float(np.nanstd(values))
    unknown = unit_scale(unit) is None if unit else abs(mean) > _LARGEST.get(name, np.inf)
    if relative and abs(mean) <= spread:
        raise InputError(f"{name} lies about zero, so its sigma cannot be a percentage")
    if unknown and not relative:
        relative = abs(mean) > spread
        outcome = "as percentages of its mean" if relative else "as they are"
        notes.append(
            f"{name} is not in SI units, so its sigmas are given {outcome}; a heading such as "
            "'vth (mV)' or 'l (nm)' has a column converted"
        )
    return FittedParameter(name, mean, relative or (name in _SCALING and abs(mean) > spread))


def _doubts(found: Structures, table: Table) -> Iterator[str]:
    if others := [name for name in found.columns if name not in _KNOWN]:
        yield (
            f"the block takes {', '.join(others)} for instance or model parameters of that name; "
            "choose and rename columns as in --parameter vth=VT_LIN"
        )
    for level, freedom in zip(
        found.units, degrees_of_freedom([*found.units.values()]), strict=True
    ):
        if freedom < _FEW_DEGREES:
            yield f"the {level} level has only {freedom} degrees of freedom: mind its interval"
    for column, values in zip(found.columns.values(), found.values.T, strict=True):
        if missing := int(np.isnan(values).sum()):
            yield f"column '{column}' lacks {missing:,} values; the rest of those rows is used"
        distance = np.abs(values - np.nanmedian(values))
        sigma = np.nanquantile(distance, 0.9) / 1.645
        wild = np.flatnonzero(distance > _WILD_SIGMAS * sigma)
        if len(wild):
            yield (
                f"column '{column}' has {len(wild):,} values beyond {_WILD_SIGMAS} sigma, the "
                f"first on line {table.lines[wild[0]]}; they count, so empty any faulty readings"
            )
