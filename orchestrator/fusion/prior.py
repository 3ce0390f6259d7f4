"""A Monte Carlo study with `prior: RUN`: its fused figures, beside the plain ones."""

from pathlib import Path
from typing import cast

from orchestrator.errors import InputError
from orchestrator.fusion.means import fuse_mean
from orchestrator.fusion.yields import fuse_yield
from orchestrator.store import Run
from orchestrator.store.summary import Fused, FusedPassRate


def fuse_with_prior(run: Run, prior: Path) -> tuple[Fused, list[str]]:
    """The `fused` part of the summary. What cannot be fused is a warning: the run still stands."""
    fused: Fused = {"prior": str(prior), "yield": None, "means": []}
    warnings: list[str] = []
    if run.study.specs:
        try:
            found = fuse_yield(prior, run).to_json()
            warnings += found.pop("warnings")
            fused["yield"] = cast(FusedPassRate, found)
        except InputError as error:
            warnings.append(f"the yield is not fused with the prior: {error}")
    try:
        found = fuse_mean(prior, run).to_json()
        fused["means"] = found["means"]
        warnings += found["warnings"]
    except InputError as error:
        warnings.append(f"the means are not fused with the prior: {error}")
    return fused, warnings
