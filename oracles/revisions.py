"""Revisions made of given numbers, so that whole comparisons can be repeated by the thousand."""

import numpy as np

from orchestrator.comparison.baseline import Baseline, CircuitRecord, Columns, CornerRecord, Header
from orchestrator.store import MetricSummary


def revision(corners, specs, *, seed=1, lot=1, name="amp"):
    """`corners` holds each metric's values by corner. Revisions of one `seed` are paired."""
    unknown = MetricSummary(nominal=None, mean=None, std=None, missing=0)
    counts = {corner: len(next(iter(metrics.values()))) for corner, metrics in corners.items()}
    records = {
        corner: CornerRecord(
            identity=name,
            samples=counts[corner],
            failure=None,
            metrics=dict.fromkeys(metrics, unknown),
        )
        for corner, metrics in corners.items()
    }
    header = Header(
        name=name,
        method="monte-carlo",
        seed=seed,
        complete=True,
        lot=lot,
        specs=specs,
        units={},
        versions={},
        corners=records,
    )
    makeup = CircuitRecord(
        draws={"x": str(seed)}, settings={}, parts={corner: {} for corner in corners}
    )
    columns = {
        corner: Columns(metrics, np.zeros(counts[corner], bool))
        for corner, metrics in corners.items()
    }
    return Baseline(header, makeup, columns)
