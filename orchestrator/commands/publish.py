"""A session's samples, summary and report, written into its run directory."""

from dataclasses import replace
from pathlib import Path

from orchestrator.errors import SpiceYieldError
from orchestrator.sampling.session import Session
from orchestrator.sampling.summarise import summarise
from orchestrator.store import Run, directory
from orchestrator.store.summary import strict_json


def publish(session: Session, folder: Path) -> Run:
    """Works for a session that was cut short as well: its summary says that it is not complete."""
    from orchestrator.report.html import write_report

    session.save_rows()
    session.even_out()
    manifest = directory.manifest_of(session.study, session.prepared.models)
    if not session.inputs_saved:  # again, after an interrupt, this would delete them
        directory.write_study(folder, manifest, session.study)
        session.save_inputs()
    for index, (corner, trial) in enumerate(session.trials.items()):
        passed = ~session.outcomes(corner).failed
        weights = trial.result.weights if trial.result else None
        directory.write_samples(folder, index, trial.about, trial.rows, passed, weights)
    run = Run(folder, session.study, summarise(session), manifest)
    directory.write_summary(folder, run.summary)  # safe, whatever becomes of the extras
    if session.complete:
        run = _with_extras(run, session)
        directory.write_summary(folder, run.summary)
        for evaluator in session.evaluators.values():
            evaluator.parts.compact()
    write_report(run)
    return run


def _with_extras(run: Run, session: Session) -> Run:
    from orchestrator.sampling.attribution import attribute

    attribution, fused = strict_json(attribute(run)), None
    if run.plain and run.study.method.prior is not None:
        from orchestrator.fusion.prior import fuse_with_prior

        try:
            fused = strict_json(fuse_with_prior(run))
        except SpiceYieldError as error:
            session.warn(f"the prior could not be used: {error}")
        else:
            for text in fused.pop("warnings", ()):
                session.warn(text)
    warnings = tuple(session.warnings)
    summary = replace(run.summary, attribution=attribution, fused=fused, warnings=warnings)
    return replace(run, summary=summary)
