"""Values held against the specs. A value passes if its margin to each limit is 0 or more."""

from collections.abc import Mapping, Sequence

import numpy as np

from orchestrator.arrays import Bools, Floats
from orchestrator.methods.problem import Limit, Outcomes
from orchestrator.model import Rows, Status
from orchestrator.study import Spec


def limits_of(specs: Mapping[str, Spec]) -> tuple[Limit, ...]:
    limits = []
    for metric, spec in specs.items():
        if spec.min is not None:
            limits.append(Limit(metric, "min", spec.min))
        if spec.max is not None:
            limits.append(Limit(metric, "max", spec.max))
    return tuple(limits)


def judge(rows: Rows, metrics: Sequence[str], limits: Sequence[Limit]) -> Outcomes:
    margins = np.empty((len(rows.status), len(limits)))
    for column, limit in enumerate(limits):
        margins[:, column] = limit.margins(rows.values[:, metrics.index(limit.metric)])
    return Outcomes(margins, rows.status >= Status.ERROR)


def inside(values: Floats, spec: Spec | None) -> Bools:
    """Which values pass. One that is missing does not, unless there is no spec."""
    margins = [limit.margins(values) for limit in limits_of({"": spec} if spec else {})]
    outcomes = Outcomes(
        np.reshape(margins, (len(margins), len(values))).T, np.zeros(len(values), bool)
    )
    return ~outcomes.failed


def meets(spec: Spec, value: float | None) -> bool:
    return bool(inside(np.array([value], float), spec)[0])


def bounds_of(spec: Spec | None) -> tuple[float, float]:
    """The limits, infinite where there are none."""
    low, high = (spec.min, spec.max) if spec else (None, None)
    return -np.inf if low is None else low, np.inf if high is None else high
