"""Rows held against the specs."""

from collections.abc import Mapping, Sequence

import numpy as np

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
        above = rows.values[:, metrics.index(limit.metric)] - limit.value
        margins[:, column] = above if limit.side == "min" else -above
    return Outcomes(margins, rows.status >= Status.ERROR)


def meets(spec: Spec, value: float | None) -> bool:
    if value is None:
        return False
    return (spec.min is None or value >= spec.min) and (spec.max is None or value <= spec.max)
