"""The run directory."""

from orchestrator.store.run import Run, RunLike, Samples, open_run
from orchestrator.store.summary import Failure, Findings, MetricSummary, SpecSummary, Summary

__all__ = [
    "Failure",
    "Findings",
    "MetricSummary",
    "Run",
    "RunLike",
    "Samples",
    "SpecSummary",
    "Summary",
    "open_run",
]
