"""SPICE-in-the-loop yield estimation.

Each name is imported when it is first used, so that `--help` and the simulator processes, which
import this package too, start at once.
"""

from importlib import import_module

TYPE_CHECKING = False
if TYPE_CHECKING:
    from orchestrator.cluster.status import cancel, status
    from orchestrator.cluster.submit import submit, wait
    from orchestrator.commands.check import check
    from orchestrator.commands.estimate import estimate
    from orchestrator.commands.examples import copy_examples
    from orchestrator.commands.export import export
    from orchestrator.commands.init import init
    from orchestrator.commands.replay import replay
    from orchestrator.commands.run import Interrupted, run
    from orchestrator.comparison.compare import compare, save_baseline
    from orchestrator.errors import InputError, SimulationError, SpiceYieldError
    from orchestrator.fusion import (
        apply_model,
        fuse_density,
        fuse_mean,
        fuse_model,
        fuse_yield,
        save_model,
    )
    from orchestrator.joint_yield.analyse import joint
    from orchestrator.pdk.install import install_pdks
    from orchestrator.pdk.inventory import list_pdks
    from orchestrator.process.covariance import equivalent_covariance
    from orchestrator.process.fit import fit_process
    from orchestrator.process.what_if import what_if
    from orchestrator.report.html import redraw_report
    from orchestrator.sampling.attribution import attribute
    from orchestrator.sampling.inputs import points_of
    from orchestrator.sampling.progress import Listener
    from orchestrator.store import Run, Summary, open_run
    from orchestrator.study import Spec, Study, load_study

_HOMES = {
    "errors": ("InputError", "SimulationError", "SpiceYieldError"),
    "store": ("Run", "Summary", "open_run"),
    "study": ("Spec", "Study", "load_study"),
    "sampling.attribution": ("attribute",),
    "commands.check": ("check",),
    "comparison.compare": ("compare", "save_baseline"),
    "process.covariance": ("equivalent_covariance",),
    "commands.estimate": ("estimate",),
    "commands.examples": ("copy_examples",),
    "commands.export": ("export",),
    "process.fit": ("fit_process",),
    "fusion": (
        "apply_model",
        "fuse_density",
        "fuse_mean",
        "fuse_model",
        "fuse_yield",
        "save_model",
    ),
    "commands.init": ("init",),
    "sampling.inputs": ("points_of",),
    "joint_yield.analyse": ("joint",),
    "pdk.install": ("install_pdks",),
    "pdk.inventory": ("list_pdks",),
    "sampling.progress": ("Listener",),
    "commands.replay": ("replay",),
    "report.html": ("redraw_report",),
    "commands.run": ("Interrupted", "run"),
    "cluster.status": ("cancel", "status"),
    "cluster.submit": ("submit", "wait"),
    "process.what_if": ("what_if",),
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
    "estimate",
    "export",
    "fit_process",
    "fuse_density",
    "fuse_mean",
    "fuse_model",
    "fuse_yield",
    "init",
    "install_pdks",
    "joint",
    "list_pdks",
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
