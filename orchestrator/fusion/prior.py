"""A Monte Carlo study with `prior: RUN`: its fused figures, beside the plain ones."""

from pathlib import Path
from typing import Any

from orchestrator.errors import InputError
from orchestrator.fusion import fuse_mean, fuse_yield
from orchestrator.store import Run
from orchestrator.study import Study


def fuse_with_prior(run: Run) -> dict[str, Any]:
    """The `fused` part of the summary. What cannot be fused is a warning: the run still stands."""
    prior = _prior_of(run.study)
    fused: dict[str, Any] = {"prior": str(prior), "yield": None, "means": []}
    warnings: list[str] = []
    if run.study.specs:
        try:
            fused["yield"] = fuse_yield(prior, run).to_json()
            warnings += fused["yield"].pop("warnings")
        except InputError as error:
            warnings.append(f"the yield is not fused with the prior: {error}")
    try:
        means = fuse_mean(prior, run).to_json()
        fused["means"] = means["means"]
        warnings += means["warnings"]
    except InputError as error:
        warnings.append(f"the means are not fused with the prior: {error}")
    return fused | {"warnings": list(dict.fromkeys(warnings))}


def _prior_of(study: Study) -> Path:
    if study.method.prior is None:
        raise InputError("the study names no prior", study.place("method"))
    return study.method.prior
