"""SPICE-in-the-loop yield estimation.

Each name is imported when it is first used, so that `--help` and the simulator processes, which
import this package too, start at once.
"""

from importlib import import_module

TYPE_CHECKING = False
if TYPE_CHECKING:
    from orchestrator.errors import InputError, SimulationError, SpiceYieldError
    from orchestrator.store import Run, Summary, open_run
    from orchestrator.study import Spec, Study, load_study
    from orchestrator.workflows.attribution import attribute
    from orchestrator.workflows.baseline import save_baseline
    from orchestrator.workflows.check import check
    from orchestrator.workflows.compare import compare
    from orchestrator.workflows.covariance import equivalent_covariance
    from orchestrator.workflows.examples import copy_examples
    from orchestrator.workflows.export import export
    from orchestrator.workflows.fit_process import fit_process
    from orchestrator.workflows.fuse import (
        apply_model,
        fuse_density,
        fuse_mean,
        fuse_model,
        fuse_yield,
        save_model,
    )
    from orchestrator.workflows.init import init
    from orchestrator.workflows.inputs import points_of
    from orchestrator.workflows.joint import joint
    from orchestrator.workflows.progress import Listener
    from orchestrator.workflows.replay import replay
    from orchestrator.workflows.report import redraw_report
    from orchestrator.workflows.run import Interrupted, run
    from orchestrator.workflows.status import cancel, status
    from orchestrator.workflows.submit import submit, wait
    from orchestrator.workflows.what_if import what_if

_HOMES = {
    "errors": ("InputError", "SimulationError", "SpiceYieldError"),
    "store": ("Run", "Summary", "open_run"),
    "study": ("Spec", "Study", "load_study"),
    "workflows.attribution": ("attribute",),
    "workflows.baseline": ("save_baseline",),
    "workflows.check": ("check",),
    "workflows.compare": ("compare",),
    "workflows.covariance": ("equivalent_covariance",),
    "workflows.examples": ("copy_examples",),
    "workflows.export": ("export",),
    "workflows.fit_process": ("fit_process",),
    "workflows.fuse": (
        "apply_model",
        "fuse_density",
        "fuse_mean",
        "fuse_model",
        "fuse_yield",
        "save_model",
    ),
    "workflows.init": ("init",),
    "workflows.inputs": ("points_of",),
    "workflows.joint": ("joint",),
    "workflows.progress": ("Listener",),
    "workflows.replay": ("replay",),
    "workflows.report": ("redraw_report",),
    "workflows.run": ("Interrupted", "run"),
    "workflows.status": ("cancel", "status"),
    "workflows.submit": ("submit", "wait"),
    "workflows.what_if": ("what_if",),
}

__all__ = [
    "InputError",
    "Interrupted",
    "Listener",
    "Run",
    "SimulationError",
    "Spec",
    "SpiceYieldError",
    "Study",
    "Summary",
    "apply_model",
    "attribute",
    "cancel",
    "check",
    "compare",
    "copy_examples",
    "equivalent_covariance",
    "export",
    "fit_process",
    "fuse_density",
    "fuse_mean",
    "fuse_model",
    "fuse_yield",
    "init",
    "joint",
    "load_study",
    "open_run",
    "points_of",
    "redraw_report",
    "replay",
    "run",
    "save_baseline",
    "save_model",
    "status",
    "submit",
    "wait",
    "what_if",
]


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
