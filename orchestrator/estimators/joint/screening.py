"""What the request and the rows must be like for a copula to be fitted."""

from collections.abc import Sequence

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.errors import InputError, nearest_or_all
from orchestrator.estimators.joint.families import CANDIDATES, GAUSSIAN

LEAST_ROWS = 20
_HEAVY_TIES = 0.1


def check_options(metrics: int, *, family: str | None, surface: bool) -> None:
    """Refuse what limits on this many metrics cannot give."""
    if metrics < 2 and (surface or family):
        raise InputError(f"a {'surface' if surface else 'copula'} needs limits on two metrics")
    if family is not None and family not in CANDIDATES:
        advice = nearest_or_all(family, CANDIDATES)
        raise InputError(f"there is no copula '{family}'{advice}")
    if metrics > 2 and family not in (None, GAUSSIAN.name):
        raise InputError(f"the {family} copula takes two metrics; for more there is the gaussian")


def check_rows(names: Sequence[str], values: Floats) -> None:
    """Refuse rows by metrics that are too few, or in which a metric has no order to speak of."""
    measured = np.isfinite(values)
    if (rows := int(measured.all(axis=1).sum())) < LEAST_ROWS:
        scarcest = names[int(measured.sum(axis=0).argmin())]
        lacking = (
            f" (of {len(values):,}; '{scarcest}' is missing most)" if rows < len(values) else ""
        )
        raise InputError(
            f"too few rows: a copula needs {LEAST_ROWS} with a value for every limited metric, "
            f"and there are {rows}{lacking}"
        )
    for name, column in zip(names, values[measured.all(axis=1)].T, strict=True):
        distinct = np.unique(column)
        if len(distinct) == 1:
            raise InputError(
                f"'{name}' is constant (always {distinct[0]:g}), so it depends on nothing; "
                "set limits on the other metrics only"
            )
        if len(distinct) == 2:
            raise InputError(
                f"'{name}' is binary (only {distinct[0]:g} and {distinct[1]:g}), and a copula "
                "needs continuous metrics; limit the quantity that decides it, or leave it out"
            )


def heavy_ties(names: Sequence[str], values: Floats) -> list[str]:
    """A warning for each metric in which one value holds so many rows that ranks mean little."""
    warnings = []
    for name, column in zip(names, values.T, strict=True):
        distinct, ties = np.unique(column, return_counts=True)
        if ties.max() > max(_HEAVY_TIES * len(column), 3):
            warnings.append(
                f"'{name}' has heavy ties: {ties.max() / len(column):.0%} of the rows are "
                f"{distinct[ties.argmax()]:g}, among {len(distinct):,} distinct values. A copula "
                "fitted to such ranks is unreliable"
            )
    return warnings


def missing_values(names: Sequence[str], values: Floats) -> list[str]:
    """A warning for each metric that some rows lack."""
    return [
        f"'{name}' has no value in {count:,} of {len(values):,} rows, which count as failing"
        for name, count in zip(names, np.sum(~np.isfinite(values), axis=0), strict=True)
        if count
    ]
