"""A run's samples, summary and report, written into its directory."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from orchestrator.errors import SpiceYieldError
from orchestrator.sampling.evaluator import Evaluator, save_rows
from orchestrator.sampling.monitor import Monitor
from orchestrator.sampling.sampler import Sampled
from orchestrator.sampling.summarise import summarise
from orchestrator.store import Run, directory
from orchestrator.store.inputs import InputDrafts
from orchestrator.store.summary import strict_json


def publish(
    sampled: Sampled,
    folder: Path,
    evaluators: Mapping[str, Evaluator],
    drafts: InputDrafts,
    monitor: Monitor,
) -> Run:
    """Works for a run that was cut short as well: its summary says that it is not complete."""
    from orchestrator.report.html import write_report

    save_rows(evaluators)
    prepared = sampled.strategy.prepared
    manifest = directory.manifest_of(prepared.study, prepared.models)
    if not drafts.saved:  # again, after an interrupt, this would delete them
        directory.write_study(folder, manifest, prepared.study)
        drafts.save()
    for index, each in enumerate(sampled.corners.values()):
        weights = each.result.weights if each.result else None
        directory.write_samples(
            folder, index, each.about, each.rows, ~each.outcomes.failed, weights
        )
    run = Run(folder, prepared.study, summarise(sampled, monitor.warnings), manifest)
    monitor.warn(*run.summary.warnings)
    directory.write_summary(folder, run.summary)  # safe, whatever becomes of the extras
    if sampled.complete:
        run = _with_extras(run, monitor)
        directory.write_summary(folder, run.summary)
        for evaluator in evaluators.values():
            evaluator.parts.compact()
    write_report(run)
    return run


def _with_extras(run: Run, monitor: Monitor) -> Run:
    from orchestrator.sampling.attribution import attribute

    attribution, fused = strict_json(attribute(run)), None
    if run.plain and run.study.method.prior is not None:
        from orchestrator.fusion.prior import fuse_with_prior

        try:
            fused, doubts = fuse_with_prior(run, run.study.method.prior)
        except SpiceYieldError as error:
            monitor.warn(f"the prior could not be used: {error}")
        else:
            monitor.warn(*doubts)
    warnings = tuple(monitor.warnings)
    summary = replace(run.summary, attribution=attribution, fused=fused, warnings=warnings)
    return replace(run, summary=summary)
